"""One future of one community, by the same simulator that draws its past."""

import math

from demoscape.ibm.animals import (
    DONE,
    FULL,
    OUT_OF_RANGE,
    YEARS,
    Animals,
    abundance,
    forget_the_dead,
    remains,
)
from demoscape.ibm.dispersal import Dispersal
from demoscape.ibm.landscape import Landscape, cell_at
from demoscape.ibm.population import INDEPENDENT_PERIODS, Community
from demoscape.ibm.simulator import advance_species, set_population, set_vital_rates
from demoscape.ibm.traits import set_traits
from demoscape.runtime.bundle import Ints
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.random import below, luck, normal
from demoscape.scenarios.forecasts.actions import act, cull
from demoscape.scenarios.forecasts.clock import period_at, steps_before
from demoscape.scenarios.forecasts.plans import (
    ALIVE,
    OCCUPIED,
    POSITION,
    Ledger,
    Outlook,
    Plan,
    Stage,
)
from demoscape.scenarios.forecasts.pressures import adjust_rates, draw_pressures, hold_at_cap
from demoscape.study.rates import Rate


@kernel
def name_the_unnamed(identity: Ints, rows: Ints) -> None:
    """The sampler's animals have no identity, and their luck needs one."""
    for i in range(len(identity)):
        if identity[i] == 0:
            identity[i] = luck(0, 0, -1, rows[i])


@kernel
def set_future_step(
    outlook: Outlook, community: Community, period: int, number: int, fresh: bool, key: int
) -> None:
    """Make `outlook.step` the forecast's step of that number, from that period of the table.

    A `fresh` community has yet to take up this trajectory's coefficients.
    """
    step = outlook.step
    step.period, step.trend = period, outlook.last_trend + number * step.length
    step.slot = below(luck(key, YEARS, period, -1), outlook.slots)
    step.next_slot = min(step.slot + 1, len(community.trend) - 1)
    for n in range(len(outlook.effects)):
        spread = math.exp(outlook.coefficients[outlook.effects[n, 1]])
        outlook.coefficients[outlook.effects[n, 0]] = spread * normal(luck(key, YEARS, period, n))
    if outlook.slots == len(community.trend):  # every species starts afresh in each period
        step.next_slot = step.slot
    for species in range(len(community.members)):
        population = community.members[species]
        independent = population.dynamics == INDEPENDENT_PERIODS
        if independent:
            population.trend[step.next_slot] = step.trend + step.length
            population.density.changed = 1
        if fresh or independent or len(outlook.effects):
            set_population(population, outlook.coefficients)


@inlined
def _clamps(rate: Rate) -> int:
    times, rate.clamped = rate.clamped, 0
    return times


@inlined
def _kernel_clamps(dispersal: Dispersal) -> int:
    return _clamps(dispersal.scale) + _clamps(dispersal.drift) + _clamps(dispersal.preference)


@kernel
def was_clamped(community: Community) -> bool:
    """Whether any rate was held at the end of its range, since this was last asked."""
    times = 0
    for species in range(len(community.members)):
        one = community.members[species]
        times += _clamps(one.survival) + _clamps(one.juvenile_survival) + _clamps(one.recruitment)
        times += _clamps(one.density) + _clamps(one.immigration)
        times += _kernel_clamps(one.movement) + _kernel_clamps(one.natal)
    return times > 0


@kernel
def record(outlook: Outlook, stage: Stage, animals: Animals, ahead: int, ledger: Ledger) -> None:
    """Count a table that holds only the living."""
    drawn, cells = outlook.map_of[ahead], animals.rows
    for species in range(ledger.periods.shape[1]):
        # Short loops that do not read what they write: one long one costs a third of a forecast.
        alive, area, total, known = 0, 0.0, 0.0, 0
        for i in range(animals.count):
            cells[alive] = cell_at(outlook.atlas, animals.x[i, 0], animals.y[i, 0])
            alive += animals.species[i] == species
        for n in range(alive):
            outlook.holder[outlook.square[cells[n]]] = n
        for n in range(alive):
            square = outlook.square[cells[n]]
            area += stage.square_area[square] * (1 - min(outlook.holder[square] - n, 1))
        for n in range(alive if len(outlook.gradient) else 0):
            if not math.isnan(outlook.gradient[cells[n]]):
                total += outlook.gradient[cells[n]]
                known += 1
        for n in range(alive if drawn >= 0 else 0):
            ledger.places[drawn, species, outlook.block[cells[n]]] += 1
        row = ledger.periods[ahead, species]
        row[ALIVE], row[OCCUPIED], row[POSITION] = alive, area, total / known if known else math.nan


@kernel
def set_shares(outlook: Outlook) -> None:
    """Of the classes, by which animals are released. All stages share them."""
    for species in range(len(outlook.community.members)):
        set_traits(outlook.community.members[species].traits, outlook.coefficients)


@kernel
def _forget_the_lost(land: Landscape, animals: Animals, species: int) -> None:
    """Those whose habitat is gone are no neighbours of the rest."""
    for i in range(animals.count):
        if animals.species[i] == species and cell_at(land, animals.x[i, 0], animals.y[i, 0]) < 0:
            animals.exit[i] = -1


@kernel
def _take_step(
    outlook: Outlook, plan: Plan, animals: Animals, ahead: int, key: int, ledger: Ledger
) -> int:
    community, step = plan.stages[ahead + 1].community, outlook.step
    for species in community.order:
        population = community.members[species]
        n = float(abundance(animals, species, step.period))
        if plan.loses:
            _forget_the_lost(community.landscape, animals, species)
        if not set_vital_rates(population, animals, step, n):
            return OUT_OF_RANGE
        adjust_rates(outlook, plan, population, animals, ahead, n, ledger)
        status = advance_species(population, animals, step, key)
        if status != DONE:
            return status
        if step.period + 1 == period_at(outlook, ahead + 1):
            cull(outlook, plan, animals, species, ahead, key, ledger)
        hold_at_cap(outlook, animals, species, step.period + 1, key, ledger)
    ledger.clamped |= was_clamped(community)
    return DONE


@kernel
def wait_a_period(
    outlook: Outlook, plan: Plan, animals: Animals, ahead: int, key: int, ledger: Ledger
) -> None:
    """In the middle of a long step, only the scenario changes the numbers."""
    period = period_at(outlook, ahead)
    for i in range(animals.count):
        animals.exit[i] += remains(animals, i, period)
    for species in range(len(outlook.community.members)):
        cull(outlook, plan, animals, species, ahead, key, ledger)


@kernel
def project(outlook: Outlook, plan: Plan, animals: Animals, key: int, ledger: Ledger) -> int:
    """Fill the ledger, the start included. Returns FULL if the table of animals is too short."""
    record(outlook, plan.stages[0], animals, 0, ledger)
    set_shares(outlook)
    fresh = True
    for ahead in range(len(plan.stages) - 1):
        stage, period = plan.stages[ahead + 1], period_at(outlook, ahead)
        fresh |= stage.fresh > 0
        draw_pressures(outlook, plan, ahead, key)
        if act(outlook, plan, animals, ahead, key, ledger) != DONE:
            return FULL
        first, end = steps_before(outlook, ahead), steps_before(outlook, ahead + 1)
        if first == end:
            wait_a_period(outlook, plan, animals, ahead, key, ledger)
            forget_the_dead(animals, period + 1)
        for number in range(first, end):
            set_future_step(outlook, stage.community, period, number, fresh, key)
            status = _take_step(outlook, plan, animals, ahead, key, ledger)
            if status != DONE:
                return status
            period, fresh = period + 1, False
            forget_the_dead(animals, period)
        record(outlook, stage, animals, ahead + 1, ledger)
    return DONE
