"""One trajectory of one community, by the same simulator that draws its past."""

import math

from demoscape.ibm.processes.dispersal import Dispersal
from demoscape.ibm.processes.life_table import set_life_table
from demoscape.ibm.processes.population import Community, Dynamics
from demoscape.ibm.simulator import (
    advance_species,
    apply_ceiling,
    exchange_dispersers,
    set_population,
    set_vital_rates,
)
from demoscape.ibm.state.animals import (
    Animals,
    Event,
    Fate,
    Status,
    abundance,
    drop_the_dead,
    remains,
)
from demoscape.ibm.state.landscape import Landscape, cell_at
from demoscape.ibm.state.traits import set_traits
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Ints
from demoscape.runtime.random import below, event_key, normal
from demoscape.scenarios.forecasts.individuals.actions import act, cull
from demoscape.scenarios.forecasts.individuals.clock import period_at, steps_before
from demoscape.scenarios.forecasts.individuals.inbreeding import (
    begin_genes,
    diversity,
    follow_rows,
    inherit,
)
from demoscape.scenarios.forecasts.individuals.rate_changes import (
    adjust_rates,
    draw_rate_changes,
    hold_at_cap,
    scale_ceiling,
)
from demoscape.scenarios.forecasts.individuals.state import (
    ALIVE,
    GROWTH,
    HETEROZYGOSITY,
    INBREEDING,
    MATURE,
    OCCUPIED,
    POSITION,
    ForecastSetup,
)
from demoscape.study.formulas.rates import Rate


@kernel
def assign_identities(identity: Ints, rows: Ints) -> None:
    """The sampler's animals have no identity, and their random keys need one."""
    for i in range(len(identity)):
        if identity[i] == 0:
            identity[i] = event_key(0, 0, -1, rows[i])


@kernel
def set_future_step(
    setup: ForecastSetup, community: Community, period: int, number: int, fresh: bool, key: int
) -> None:
    """Make `setup.step` the forecast's step of that number, from that period of the table.

    A `fresh` community has yet to take up this trajectory's coefficients.
    """
    step = setup.step
    step.period, step.trend = period, setup.last_trend + number * step.length
    step.slot = below(event_key(key, Event.YEARS, period, -1), setup.slots)
    step.next_slot = min(step.slot + 1, len(community.trend) - 1)
    for n in range(len(setup.effects)):
        spread = math.exp(setup.coefficients[setup.effects[n, 1]])
        setup.coefficients[setup.effects[n, 0]] = spread * normal(
            event_key(key, Event.YEARS, period, n)
        )
    if setup.slots == len(community.trend):  # every species starts afresh in each period
        step.next_slot = step.slot
    for species in range(len(community.members)):
        population = community.members[species]
        independent = population.dynamics == Dynamics.INDEPENDENT
        if independent:
            population.trend[step.next_slot] = step.trend + step.length
            population.density.changed = 1
        if fresh or independent or len(setup.effects):
            set_population(population, setup.coefficients)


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
        times, one.life_table.clamped = times + one.life_table.clamped, 0
    return times > 0


@kernel
def _record_places(setup: ForecastSetup, animals: Animals, ahead: int) -> None:
    drawn, cells = setup.map_of[ahead], animals.rows
    period_model, recorded = setup.plan.by_period[ahead], setup.recorded
    for species in range(recorded.periods.shape[1]):
        # Short loops that do not read what they write: one long one costs a third of a forecast.
        alive, area, total, known = 0, 0.0, 0.0, 0
        for i in range(animals.count):
            cells[alive] = cell_at(setup.extent, animals.x[i, 0], animals.y[i, 0])
            alive += animals.species[i] == species
        for n in range(alive):
            setup.holder[setup.square[cells[n]]] = n
        for n in range(alive):
            square = setup.square[cells[n]]
            area += period_model.square_area[square] * (1 - min(setup.holder[square] - n, 1))
        for n in range(alive if len(setup.gradient) else 0):
            if not math.isnan(setup.gradient[cells[n]]):
                total += setup.gradient[cells[n]]
                known += 1
        for n in range(alive if drawn >= 0 else 0):
            recorded.places[drawn, species, setup.block[cells[n]]] += 1
        row = recorded.periods[ahead, species]
        row[ALIVE], row[OCCUPIED], row[POSITION] = alive, area, total / known if known else math.nan


@kernel
def _record_parts(setup: ForecastSetup, animals: Animals, ahead: int) -> None:
    counts = setup.recorded.by_part[ahead]
    for i in range(animals.count):
        column = setup.sex[animals.group[i, 0]]
        if len(setup.part):
            column += 2 * setup.part[cell_at(setup.extent, animals.x[i, 0], animals.y[i, 0])]
        counts[animals.species[i], column] += 1


@kernel
def record(setup: ForecastSetup, animals: Animals, ahead: int, key: int) -> None:
    """Count a table that holds only the living."""
    recorded, table = setup.recorded, setup.community.members[0].life_table
    if len(setup.square):
        _record_places(setup, animals, ahead)
    else:
        row = recorded.periods[ahead, 0]
        row[ALIVE], row[OCCUPIED], row[POSITION] = animals.count, math.nan, math.nan
    if recorded.by_part.shape[2]:
        _record_parts(setup, animals, ahead)
    if table.ages:
        mature = 0
        for i in range(animals.count):
            mature += table.adult[animals.group[i, 0]] > 0
        recorded.measures[ahead, 0, MATURE] = mature
    for species in range(recorded.periods.shape[1] if len(setup.genes.slot) else 0):
        row, own = (
            recorded.measures[ahead, species],
            event_key(key, Event.RECORDING, ahead, species),
        )
        row[HETEROZYGOSITY], row[INBREEDING] = diversity(setup.genes, animals, species, own)


@kernel
def _record_growth(setup: ForecastSetup, animals: Animals, ahead: int) -> None:
    """From the animals that the actions left, to those that the ceiling is yet to thin."""
    period, before = setup.step.period, 0
    for i in range(animals.count):
        before += animals.entry[i] <= period <= animals.exit[i] and animals.fate[i] == Fate.NATURAL
    after = abundance(animals, 0, period + 1)
    if before and after:
        setup.recorded.measures[ahead + 1, 0, GROWTH] = math.log(after / before)


@kernel
def set_shares(setup: ForecastSetup) -> None:
    """Of the classes, by which animals are released and counted. All period models share them."""
    for species in range(len(setup.community.members)):
        set_traits(setup.community.members[species].traits, setup.coefficients)
    if setup.community.members[0].life_table.ages:
        set_life_table(setup.community.members[0].life_table, setup.coefficients)


@kernel
def _drop_outside_habitat(land: Landscape, animals: Animals, species: int) -> None:
    """Those whose habitat is gone are no neighbours of the rest."""
    for i in range(animals.count):
        if animals.species[i] == species and cell_at(land, animals.x[i, 0], animals.y[i, 0]) < 0:
            animals.exit[i] = -1


@kernel
def _take_step(setup: ForecastSetup, animals: Animals, ahead: int, key: int) -> Status:
    community, step = setup.plan.by_period[ahead + 1].community, setup.step
    for species in community.order:
        population = community.members[species]
        n = float(abundance(animals, species, step.period))
        if setup.plan.loses:
            _drop_outside_habitat(community.landscape, animals, species)
        if len(population.ceiling.at):
            scale_ceiling(setup, population, ahead)
        if not set_vital_rates(population, animals, step, n, key):
            return Status.OUT_OF_RANGE
        adjust_rates(setup, population, animals, ahead, n, key)
        status = advance_species(population, animals, step, key)
        if status != Status.DONE:
            return status
        if len(setup.genes.slot):
            inherit(setup.genes, setup.mates.mate, animals, step.period, key)
        exchange_dispersers(population, animals, step, key)
        if population.life_table.ages:
            _record_growth(setup, animals, ahead)
        apply_ceiling(population, animals, step, key)
        if step.period + 1 == period_at(setup, ahead + 1):
            cull(setup, animals, species, ahead, key)
        hold_at_cap(setup, animals, species, step.period + 1, key)
    setup.recorded.clamped |= was_clamped(community)
    return Status.DONE


@kernel
def wait_a_period(setup: ForecastSetup, animals: Animals, ahead: int, key: int) -> None:
    """In the middle of a long step, only the scenario changes the numbers."""
    period = period_at(setup, ahead)
    for i in range(animals.count):
        animals.exit[i] += remains(animals, i, period)
    for species in range(len(setup.community.members)):
        cull(setup, animals, species, ahead, key)


@inlined
def _keep_the_living(setup: ForecastSetup, animals: Animals, period: int) -> None:
    drop_the_dead(animals, period)
    if len(setup.genes.slot):
        follow_rows(setup.genes, animals)


@kernel
def project(setup: ForecastSetup, animals: Animals, key: int) -> Status:
    """Record every period, the start included. Returns FULL if the table of animals is short."""
    set_shares(setup)
    if len(setup.genes.slot):
        begin_genes(setup.genes, animals, setup.coefficients, key)
    record(setup, animals, 0, key)
    fresh = True
    for ahead in range(len(setup.plan.by_period) - 1):
        period_model, period = setup.plan.by_period[ahead + 1], period_at(setup, ahead)
        fresh |= period_model.fresh > 0
        draw_rate_changes(setup, ahead, key)
        if act(setup, animals, ahead, key) != Status.DONE:
            return Status.FULL
        if len(setup.genes.slot):  # of those that were released
            inherit(setup.genes, setup.mates.mate, animals, period, key)
        first, end = steps_before(setup, ahead), steps_before(setup, ahead + 1)
        if first == end:
            wait_a_period(setup, animals, ahead, key)
            _keep_the_living(setup, animals, period + 1)
        for number in range(first, end):
            set_future_step(setup, period_model.community, period, number, fresh, key)
            status = _take_step(setup, animals, ahead, key)
            if status != Status.DONE:
                return status
            period, fresh = period + 1, False
            _keep_the_living(setup, animals, period)
        record(setup, animals, ahead + 1, key)
    return Status.DONE
