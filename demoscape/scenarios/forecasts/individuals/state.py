"""A scenario for individuals, as the kernels see it."""

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Step
from demoscape.ibm.state.landscape import Landscape
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Struct
from demoscape.study.scenarios.request import Action, ForecastRequest, Scenario
from demoscape.study.schema.scenarios import AMOUNTS, RATE_CHANGES

# In the order in which they act. Their numbers fix what a seed gives.
KINDS = ("harvest", "translocation", "release", "scale", "catastrophe", "variation", "removal")
# What a scale, a catastrophe or a bad year multiplies.
ON_SURVIVAL, ON_MORTALITY, ON_ODDS, ON_RECRUITMENT, ON_IMMIGRATION = range(5)
MULTIPLIERS = 5
# The columns of `periods`. From HARVESTED on they are the `EVENTS` that follow a period's count.
ALIVE, OCCUPIED, POSITION, HARVESTED, RELEASED, MOVED, REMOVED, LOST = range(8)
COLUMNS = 8
NO_LIMIT = 1 << 60


class ActionKind(Choice):
    HARVEST = 0
    TRANSLOCATION = 1
    RELEASE = 2
    SCALE = 3
    CATASTROPHE = 4
    VARIATION = 5
    REMOVAL = 6


class Amount(Choice):
    MEAN = 0
    NUMBER = 1
    RATE = 2


class CompiledAction(Struct):
    """One action on one species."""

    kind: int
    stream: int  # its place among the scenario's actions of that kind
    species: int
    active: Ints  # [period]
    groups: Ints
    zone: Ints  # [cell of the extent], or empty for everywhere
    target: Ints  # the cells of the extent in which it puts animals
    way: int
    amount: float
    none_below: int
    only_below: int
    leave: int  # in its zone
    leave_total: int
    at_most: int
    survival: float  # of being released or moved
    chance: float
    factors: Floats  # [multiplier]; for variation, the deviations of their logs
    drawn: Floats2  # [period, multiplier]: as they fell in this trajectory


class PeriodModel(Struct):
    """The world in which a period's animals arrive, and are counted."""

    community: Community
    square_area: Floats  # [square]: km² of habitat
    fresh: int  # it differs from the previous period's model


class CompiledScenario(Struct):
    actions: tuple[CompiledAction, ...]
    reserves: tuple[CompiledAction, ...]
    rate_changes: tuple[CompiledAction, ...]  # the actions that change rates
    by_period: tuple[PeriodModel, ...]  # [period]; the first is the fitted one
    loses: int  # habitat may go from under the animals


class TrajectoryRecord(Struct):
    periods: Floats3  # [period, species, column], of one trajectory
    clamped: int
    capped: Ints  # [species]
    unmated: Ints  # [species]: in some step, one sex could have bred but for the other
    places: Floats3  # [map, species, block], summed over trajectories


class ForecastSetup(Struct):
    """What every trajectory of a forecast shares, and the state of the one that is under way."""

    community: Community  # as it was fitted
    last_period: int
    last_trend: float
    step_length: float  # 1, or the fitted interval where the steps must be the fit's own
    most_animals: int  # of each species
    mates: Ints2  # [species, group]: 1 or 2 for the sexes of breeding age, if it needs both; else 0
    slots: int  # fitted periods, from which each future one borrows its layers and effects
    effects: Ints2  # [random effect of period, (its coefficient, that of its log deviation)]
    extent: Landscape  # every cell that is habitat at some time in some scenario
    square: Ints  # [cell of the extent]: for the occupied area
    block: Ints  # [cell of the extent]: for the maps
    gradient: Floats  # [cell of the extent]: along which the range may shift; or empty
    map_of: Ints  # [period]: its place among the maps, or -1
    # Of the trajectory that is under way.
    coefficients: Floats
    plan: CompiledScenario
    recorded: TrajectoryRecord
    step: Step
    # Scratch.
    weights: Floats  # [group]
    holder: Ints  # [square]: the last animal that was found there


def _factors(asked: Action, rates: set[str]) -> NDArray[np.float64]:
    """`rates` are those that the species has."""
    varies = asked.kind == "variation"
    factors = np.full(MULTIPLIERS, 0.0 if varies else 1.0)
    columns = {
        "survival": ON_ODDS if varies else ON_SURVIVAL,
        "mortality": ON_MORTALITY,
        "recruitment": ON_RECRUITMENT,
        "immigration": ON_IMMIGRATION,
    }
    for rate in asked.rates.keys() & rates if asked.kind in RATE_CHANGES else ():
        factors[columns[rate]] = asked.rates[rate]
    return factors


def _compiled_action(
    asked: Action, stream: int, species: int, extent: NDArray, request: ForecastRequest
) -> CompiledAction:
    horizon = request.options.horizon

    def given(key: str, default: float) -> float:
        value = getattr(asked.spec, key, None)
        return default if value is None else value

    everywhere = np.ones(int(extent.sum()), bool)
    target = everywhere if asked.target is None else asked.target[extent]
    return CompiledAction(
        kind=KINDS.index(asked.kind) if asked.kind in KINDS else -1,
        stream=stream,
        species=species,
        active=asked.timing.over(horizon),
        groups=np.asarray(asked.groups),
        zone=np.zeros(0) if asked.zone is None else asked.zone[extent],
        target=np.flatnonzero(target & (asked.kind in ("release", "translocation"))),
        way=AMOUNTS.index(asked.way or "number"),
        amount=asked.amount(None),
        none_below=int(given("none_below", 0)),
        only_below=int(given("only_below", NO_LIMIT)),
        leave=int(given("leave", 0)),
        leave_total=int(given("leave_total", 0)),
        at_most=int(given("at_most", NO_LIMIT)),
        survival=given("survival", 1.0),
        chance=given("chance", 1.0),
        factors=_factors(asked, request.features.rates[species]),
        drawn=np.ones((horizon, MULTIPLIERS)),
    )


def compile_scenario(
    scenario: Scenario, request: ForecastRequest, by_period: list[PeriodModel], extent: NDArray
) -> tuple[CompiledScenario, CompiledAction | None]:
    """And the action whose amount is sought, if one is. `extent` is by place."""
    compiled, sought = [], None
    for kind in KINDS:
        for stream, asked in enumerate(scenario.of_kind(kind)):
            compiled += [_compiled_action(asked, stream, n, extent, request) for n in asked.species]
            sought = compiled[-1] if asked.is_sought else sought
    plan = CompiledScenario(
        actions=tuple(action for action in compiled if KINDS[action.kind] not in RATE_CHANGES),
        reserves=tuple(
            _compiled_action(one, 0, 0, extent, request) for one in scenario.of_kind("protect")
        ),
        rate_changes=tuple(action for action in compiled if KINDS[action.kind] in RATE_CHANGES),
        by_period=tuple(by_period),
        loses=scenario.alters_habitat,
    )
    return plan, sought
