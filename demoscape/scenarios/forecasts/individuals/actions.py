"""A scenario's removals, translocations and releases. Each action has its own random stream."""

from demoscape.ibm.processes.removals import (
    NO_PRIORITY,
    draw_priorities,
    priorities_below,
    priority_limit,
    remove_below,
)
from demoscape.ibm.state.animals import Animals, Event, Fate, Status, add_animal, is_alive, remains
from demoscape.ibm.state.landscape import Landscape, cell_at, point_in
from demoscape.ibm.state.traits import draw_measures
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats2
from demoscape.runtime.random import below, derive, event_key, poisson, uniform, weighted
from demoscape.scenarios.forecasts.individuals.clock import period_at
from demoscape.scenarios.forecasts.individuals.state import (
    ALIVE,
    HARVESTED,
    LOST,
    MOVED,
    RELEASED,
    REMOVED,
    ActionKind,
    Amount,
    CompiledAction,
    ForecastSetup,
)

_TAKING, _PLACING, _LIVING = Event.HARVEST, Event.SETTLEMENT, Event.SURVIVAL
_ARRIVAL, _TAKEN = Event.ARRIVAL, Fate.REMOVED
_WAS_MOVED = -1  # in the scratch `animals.rows`, so that none is moved twice in a period


@inlined
def key_of(action: CompiledAction, key: int) -> int:
    """The same in every scenario, so that all meet the same catastrophes."""
    if action.kind == ActionKind.HARVEST and action.stream == 0:
        return key
    return event_key(key, _TAKING, -1 - action.kind, action.stream)


@inlined
def _is_in_zone(setup: ForecastSetup, action: CompiledAction, animals: Animals, i: int) -> bool:
    if len(action.zone) == 0:
        return True
    cell = cell_at(setup.extent, animals.x[i, 0], animals.y[i, 0])
    return cell >= 0 and action.zone[cell] > 0


@inlined
def applies_as(
    setup: ForecastSetup, action: CompiledAction, animals: Animals, i: int, group: int
) -> bool:
    """To an animal of that group in the place of animal i, such as its young."""
    own = animals.species[i] == action.species and action.groups[group] > 0
    return own and _is_in_zone(setup, action, animals, i)


@inlined
def applies_to(setup: ForecastSetup, action: CompiledAction, animals: Animals, i: int) -> bool:
    return applies_as(setup, action, animals, i, animals.group[i, 0])


@inlined
def _number(action: CompiledAction, period: int, key: int) -> int:
    if action.way == Amount.MEAN:
        return poisson(event_key(key, _TAKING, period, 0), action.amount)
    return int(action.amount)


@kernel
def _choose(
    setup: ForecastSetup, action: CompiledAction, animals: Animals, ahead: int, key: int
) -> float:
    """Draw priorities for the animals that may be taken. Returns the level below which they are."""
    period, in_zone, reserves = period_at(setup, ahead), 0, setup.plan.reserves
    holders = remaining = draw_priorities(animals, action.species, period, key)
    for i in range(animals.count):
        if animals.scratch[i] == NO_PRIORITY:
            continue
        in_zone += _is_in_zone(setup, action, animals, i)
        retained = not applies_to(setup, action, animals, i)
        retained |= action.kind == ActionKind.TRANSLOCATION and animals.rows[i] == _WAS_MOVED
        for n in range(len(reserves) * (action.kind == ActionKind.HARVEST)):
            reserve = reserves[n]
            retained |= reserve.active[ahead] > 0 and _is_in_zone(setup, reserve, animals, i)
        if retained:
            animals.scratch[i] = NO_PRIORITY
            holders -= 1
    most = max(min(action.at_most, in_zone - action.leave, remaining - action.leave_total), 0)
    if action.way != Amount.RATE:
        return priority_limit(animals, min(_number(action, period, key), most), holders)
    if priorities_below(animals, action.amount) <= most:
        return action.amount
    return priority_limit(animals, most, holders)


@kernel
def _place(
    action: CompiledAction, extent: Landscape, land: Landscape, key: int
) -> tuple[float, float]:
    """Evenly over the part of its target that is habitat. Reading made sure that some is."""
    tries = 0
    while True:
        cell = action.target[below(derive(key, 2 * tries), len(action.target))]
        x, y = point_in(extent, cell, derive(key, 2 * tries + 1))
        if cell_at(land, x, y) >= 0:
            return x, y
        tries += 1


@kernel
def _translocate(
    setup: ForecastSetup, action: CompiledAction, animals: Animals, ahead: int, key: int
) -> int:
    limit, moved = _choose(setup, action, animals, ahead, key), 0
    period, land = period_at(setup, ahead), setup.plan.by_period[ahead + 1].community.landscape
    for i in range(animals.count):
        if animals.scratch[i] < limit:
            moved, animals.rows[i] = moved + 1, _WAS_MOVED
            if uniform(event_key(key, _LIVING, period, animals.identity[i])) < action.survival:
                own = event_key(key, _PLACING, period, animals.identity[i])
                animals.x[i, 0], animals.y[i, 0] = _place(action, setup.extent, land, own)
            else:
                animals.fate[i] = _TAKEN
    return moved


@kernel
def _release(
    setup: ForecastSetup, action: CompiledAction, animals: Animals, ahead: int, key: int
) -> Status:
    """The classes that the release leaves open follow the population's own shares."""
    population = setup.plan.by_period[ahead + 1].community.members[action.species]
    traits, period = population.traits, period_at(setup, ahead)
    for group in range(len(action.groups)):
        weight = 1.0 * action.groups[group]
        for trait in range(len(traits.levels) - 1):
            own = trait == 0 and traits.several_species
            # A class that the release names is certain, however rare it is in the wild.
            weight *= max(traits.shares[trait, traits.level[group, trait]], 0.0 if own else 1e-100)
        setup.weights[group] = weight
    # Not 0, from which founders and immigrants have their identities, and so their random keys.
    origin = derive(0, action.stream + 1)
    number = _number(action, period, key)
    setup.recorded.periods[ahead, action.species, RELEASED] += number
    for n in range(number):
        identity = event_key(origin, _ARRIVAL, period, n)
        if uniform(event_key(key, _LIVING, period, identity)) >= action.survival:
            continue
        group = weighted(event_key(key, _ARRIVAL, period, identity), setup.weights)
        own_key = event_key(key, _PLACING, period, identity)
        x, y = _place(action, setup.extent, population.landscape, own_key)
        i = add_animal(animals, action.species, identity, 0, period, group, x, y)
        if i < 0:
            return Status.FULL
        draw_measures(traits, animals, i, key)
    return Status.DONE


@kernel
def _lose(land: Landscape, animals: Animals, period: int, row: Floats2) -> None:
    for i in range(animals.count):
        if remains(animals, i, period) and cell_at(land, animals.x[i, 0], animals.y[i, 0]) < 0:
            animals.fate[i] = _TAKEN
            row[animals.species[i], LOST] += 1


@kernel
def act(setup: ForecastSetup, animals: Animals, ahead: int, key: int) -> Status:
    """All that follows a period's count and comes before breeding."""
    plan, row, period = setup.plan, setup.recorded.periods[ahead], period_at(setup, ahead)
    for i in range(animals.count if len(plan.actions) or ahead == 0 else 0):
        animals.rows[i] = 0
        row[animals.species[i], HARVESTED] += animals.fate[i] == _TAKEN  # the study's own removals
    for n in range(len(plan.actions)):
        action = plan.actions[n]
        counted, own = row[action.species, ALIVE], key_of(action, key)
        if not (action.active[ahead] and action.none_below <= counted < action.only_below):
            continue
        if action.kind == ActionKind.HARVEST:
            limit = _choose(setup, action, animals, ahead, own)
            row[action.species, HARVESTED] += remove_below(animals, limit)
        elif action.kind == ActionKind.TRANSLOCATION:
            row[action.species, MOVED] += _translocate(setup, action, animals, ahead, own)
        elif action.kind == ActionKind.RELEASE:
            status = _release(setup, action, animals, ahead, own)
            if status != Status.DONE:
                return status
    if plan.loses:
        _lose(plan.by_period[ahead + 1].community.landscape, animals, period, row)
    return Status.DONE


@kernel
def cull(setup: ForecastSetup, animals: Animals, species: int, ahead: int, key: int) -> None:
    """Remove a competitor once it has bred and moved, and before the others settle round it."""
    period, actions = period_at(setup, ahead + 1) - 1, setup.plan.actions
    for n in range(len(actions)):
        action = actions[n]
        is_removal = action.kind == ActionKind.REMOVAL and action.species == species
        if not (is_removal and action.active[ahead]):
            continue
        own = key_of(action, key)
        for i in range(animals.count):
            if not (is_alive(animals, i, period + 1) and applies_to(setup, action, animals, i)):
                continue
            if uniform(event_key(own, _TAKING, period, animals.identity[i])) < action.amount:
                animals.exit[i] = period
                setup.recorded.periods[ahead, species, REMOVED] += 1
