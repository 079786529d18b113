"""One future of one community, by the same simulator that draws its past."""

import math

from demoscape.ibm.animals import DONE, YEARS, Animals, forget_the_dead
from demoscape.ibm.dispersal import Dispersal
from demoscape.ibm.landscape import cell_at
from demoscape.ibm.population import INDEPENDENT_PERIODS, Community
from demoscape.ibm.simulator import advance_species, set_population
from demoscape.runtime.bundle import Ints
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.random import below, luck, normal
from demoscape.scenarios.forecasts.actions import act, cull
from demoscape.scenarios.forecasts.plans import (
    ALIVE,
    OCCUPIED,
    POSITION,
    Ledger,
    Outlook,
    Plan,
    Stage,
)
from demoscape.study.rates import Rate


@kernel
def name_the_unnamed(identity: Ints, rows: Ints) -> None:
    """The sampler's animals have no identity, and their luck needs one."""
    for i in range(len(identity)):
        if identity[i] == 0:
            identity[i] = luck(0, 0, -1, rows[i])


@kernel
def set_future_step(
    outlook: Outlook, community: Community, ahead: int, fresh: bool, key: int
) -> None:
    """Make `outlook.step` the one that starts `ahead` periods after the last fitted one.

    A `fresh` community has yet to take up this trajectory's coefficients.
    """
    step, period = outlook.step, outlook.last_period + ahead
    step.period, step.trend = period, outlook.last_trend + ahead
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
            population.trend[step.next_slot] = step.trend + 1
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
def project(outlook: Outlook, plan: Plan, animals: Animals, key: int, ledger: Ledger) -> int:
    """Fill the ledger, the start included. Returns the periods reached within the cap."""
    record(outlook, plan.stages[0], animals, 0, ledger)
    for ahead in range(len(plan.stages) - 1):
        stage = plan.stages[ahead + 1]
        community = stage.community
        set_future_step(outlook, community, ahead, ahead == 0 or stage.fresh > 0, key)
        status = act(outlook, plan, animals, ahead, key, ledger)
        stress = outlook.stress[: len(outlook.stress) * plan.stressed]
        for species in community.order:
            if status == DONE:
                population = community.members[species]
                usual = population.immigration.ceiling
                population.immigration.ceiling = usual * outlook.inflow[species]
                status = advance_species(population, animals, outlook.step, stress, key)
                population.immigration.ceiling = usual
                cull(outlook, plan, animals, species, ahead, key, ledger)
        ledger.clamped |= was_clamped(community)
        forget_the_dead(animals, outlook.last_period + ahead + 1)
        if status != DONE or animals.count > outlook.most_animals:
            return ahead + 1
        record(outlook, stage, animals, ahead + 1, ledger)
    return len(plan.stages)
