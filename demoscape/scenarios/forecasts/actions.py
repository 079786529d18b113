"""What a scenario takes, moves and adds. Each action has a random stream of its own."""

from demoscape.ibm import animals as table
from demoscape.ibm.animals import DONE, FULL, Animals, add_animal, is_alive, remains
from demoscape.ibm.landscape import Landscape, cell_at, point_in
from demoscape.ibm.population import Population
from demoscape.ibm.removals import (
    NO_TICKET,
    draw_tickets,
    remove_below,
    ticket_limit,
    tickets_below,
)
from demoscape.ibm.traits import draw_measures
from demoscape.runtime.bundle import Floats2
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.random import below, derive, luck, poisson, uniform, weighted
from demoscape.scenarios.forecasts.clock import period_at
from demoscape.scenarios.forecasts.plans import (
    ALIVE,
    BY_MEAN,
    BY_RATE,
    HARVEST,
    HARVESTED,
    LOST,
    MOVED,
    RELEASE,
    RELEASED,
    REMOVAL,
    REMOVED,
    TRANSLOCATION,
    Deed,
    Ledger,
    Outlook,
    Plan,
)

_TAKING, _PLACING, _LIVING = table.HARVEST, table.SETTLEMENT, table.SURVIVAL
_ARRIVAL, _TAKEN = table.ARRIVAL, table.REMOVED
_WAS_MOVED = -1  # in the scratch `animals.rows`, so that none is moved twice in a period


@inlined
def key_of(deed: Deed, key: int) -> int:
    """The same in every scenario, so that all meet the same catastrophes."""
    if deed.kind == HARVEST and deed.stream == 0:
        return key
    return luck(key, _TAKING, -1 - deed.kind, deed.stream)


@inlined
def _is_in_zone(deed: Deed, atlas: Landscape, animals: Animals, i: int) -> bool:
    if len(deed.zone) == 0:
        return True
    cell = cell_at(atlas, animals.x[i, 0], animals.y[i, 0])
    return cell >= 0 and deed.zone[cell] > 0


@inlined
def is_aimed_at(deed: Deed, atlas: Landscape, animals: Animals, i: int) -> bool:
    own = animals.species[i] == deed.species and deed.groups[animals.group[i, 0]] > 0
    return own and _is_in_zone(deed, atlas, animals, i)


@inlined
def _number(deed: Deed, period: int, key: int) -> int:
    if deed.way == BY_MEAN:
        return poisson(luck(key, _TAKING, period, 0), deed.amount)
    return int(deed.amount)


@kernel
def _choose(
    outlook: Outlook, plan: Plan, deed: Deed, animals: Animals, ahead: int, key: int
) -> float:
    """Deal tickets to the animals that may be taken. Returns the level below which they are."""
    period, in_zone = period_at(outlook, ahead), 0
    holders = remaining = draw_tickets(animals, deed.species, period, key)
    for i in range(animals.count):
        if animals.scratch[i] == NO_TICKET:
            continue
        in_zone += _is_in_zone(deed, outlook.atlas, animals, i)
        spared = not is_aimed_at(deed, outlook.atlas, animals, i)
        spared |= deed.kind == TRANSLOCATION and animals.rows[i] == _WAS_MOVED
        for n in range(len(plan.reserves) * (deed.kind == HARVEST)):
            reserve = plan.reserves[n]
            spared |= reserve.active[ahead] > 0 and _is_in_zone(reserve, outlook.atlas, animals, i)
        if spared:
            animals.scratch[i] = NO_TICKET
            holders -= 1
    most = max(min(deed.at_most, in_zone - deed.leave, remaining - deed.leave_total), 0)
    if deed.way != BY_RATE:
        return ticket_limit(animals, min(_number(deed, period, key), most), holders)
    if tickets_below(animals, deed.amount) <= most:
        return deed.amount
    return ticket_limit(animals, most, holders)


@kernel
def _place(deed: Deed, atlas: Landscape, land: Landscape, key: int) -> tuple[float, float]:
    """Evenly over the part of its target that is habitat. Reading made sure that some is."""
    tries = 0
    while True:
        cell = deed.target[below(derive(key, 2 * tries), len(deed.target))]
        x, y = point_in(atlas, cell, derive(key, 2 * tries + 1))
        if cell_at(land, x, y) >= 0:
            return x, y
        tries += 1


@kernel
def _translocate(
    outlook: Outlook,
    deed: Deed,
    land: Landscape,
    animals: Animals,
    limit: float,
    period: int,
    key: int,
) -> int:
    moved = 0
    for i in range(animals.count):
        if animals.scratch[i] < limit:
            moved, animals.rows[i] = moved + 1, _WAS_MOVED
            if uniform(luck(key, _LIVING, period, animals.identity[i])) < deed.survival:
                own = luck(key, _PLACING, period, animals.identity[i])
                animals.x[i, 0], animals.y[i, 0] = _place(deed, outlook.atlas, land, own)
            else:
                animals.fate[i] = _TAKEN
    return moved


@kernel
def _release(
    outlook: Outlook,
    deed: Deed,
    population: Population,
    animals: Animals,
    number: int,
    period: int,
    key: int,
) -> int:
    """The classes that the release leaves open follow the population's own shares."""
    traits = population.traits
    for group in range(len(deed.groups)):
        weight = 1.0 * deed.groups[group]
        for trait in range(len(traits.levels) - 1):
            own = trait == 0 and traits.several_species
            # A class that the release names is certain, however rare it is in the wild.
            weight *= max(traits.shares[trait, traits.level[group, trait]], 0.0 if own else 1e-100)
        outlook.weights[group] = weight
    # Not 0, from which founders and immigrants have their identities, and so their luck.
    origin = derive(0, deed.stream + 1)
    for n in range(number):
        identity = luck(origin, _ARRIVAL, period, n)
        if uniform(luck(key, _LIVING, period, identity)) >= deed.survival:
            continue
        group = weighted(luck(key, _ARRIVAL, period, identity), outlook.weights)
        own_key = luck(key, _PLACING, period, identity)
        x, y = _place(deed, outlook.atlas, population.landscape, own_key)
        i = add_animal(animals, deed.species, identity, 0, period, group, x, y)
        if i < 0:
            return FULL
        draw_measures(traits, animals, i, key)
    return DONE


@kernel
def _lose(land: Landscape, animals: Animals, period: int, row: Floats2) -> None:
    for i in range(animals.count):
        if remains(animals, i, period) and cell_at(land, animals.x[i, 0], animals.y[i, 0]) < 0:
            animals.fate[i] = _TAKEN
            row[animals.species[i], LOST] += 1


@kernel
def act(
    outlook: Outlook, plan: Plan, animals: Animals, ahead: int, key: int, ledger: Ledger
) -> int:
    """All that follows a period's count and comes before breeding."""
    community, row = plan.stages[ahead + 1].community, ledger.periods[ahead]
    period, land = period_at(outlook, ahead), community.landscape
    for i in range(animals.count if len(plan.actions) or ahead == 0 else 0):
        animals.rows[i] = 0
        row[animals.species[i], HARVESTED] += animals.fate[i] == _TAKEN  # the study's own removals
    for n in range(len(plan.actions)):
        deed = plan.actions[n]
        counted, own = row[deed.species, ALIVE], key_of(deed, key)
        if not (deed.active[ahead] and deed.none_below <= counted < deed.only_below):
            continue
        if deed.kind == HARVEST:
            limit = _choose(outlook, plan, deed, animals, ahead, own)
            row[deed.species, HARVESTED] += remove_below(animals, limit)
        elif deed.kind == TRANSLOCATION:
            limit = _choose(outlook, plan, deed, animals, ahead, own)
            row[deed.species, MOVED] += _translocate(
                outlook, deed, land, animals, limit, period, own
            )
        elif deed.kind == RELEASE:
            number, population = _number(deed, period, own), community.members[deed.species]
            row[deed.species, RELEASED] += number
            if _release(outlook, deed, population, animals, number, period, own) != DONE:
                return FULL
    if plan.loses:
        _lose(land, animals, period, row)
    return DONE


@kernel
def cull(
    outlook: Outlook,
    plan: Plan,
    animals: Animals,
    species: int,
    ahead: int,
    key: int,
    ledger: Ledger,
) -> None:
    """Remove a competitor once it has bred and moved, and before the others settle round it."""
    period = period_at(outlook, ahead + 1) - 1
    for n in range(len(plan.actions)):
        deed = plan.actions[n]
        if deed.kind != REMOVAL or deed.species != species or not deed.active[ahead]:
            continue
        own = key_of(deed, key)
        for i in range(animals.count):
            aimed = is_alive(animals, i, period + 1) and is_aimed_at(
                deed, outlook.atlas, animals, i
            )
            if aimed and uniform(luck(own, _TAKING, period, animals.identity[i])) < deed.amount:
                animals.exit[i] = period
                ledger.periods[ahead, species, REMOVED] += 1
