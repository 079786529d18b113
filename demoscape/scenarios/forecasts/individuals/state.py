"""A scenario for individuals, as the kernels see it."""

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Step
from demoscape.ibm.state.input_values import InputValues
from demoscape.ibm.state.landscape import Landscape
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Struct
from demoscape.study.scenarios.request import Action, ForecastRequest, Scenario
from demoscape.study.schema.scenarios import AMOUNTS, RATE_CHANGES
from demoscape.study.subpopulations import subpopulation_map, subpopulations_of

# In the order in which they act. Their numbers fix what a seed gives.
KINDS = ("harvest", "translocation", "release", "scale", "catastrophe", "variation", "removal")
# What a scale, a catastrophe or a bad year multiplies.
ON_SURVIVAL, ON_MORTALITY, ON_ODDS, ON_RECRUITMENT, ON_IMMIGRATION, ON_CAPACITY = range(6)
MULTIPLIERS = 6
# The columns of `periods`. From HARVESTED on they are the `EVENTS` that follow a period's count.
ALIVE, OCCUPIED, POSITION, HARVESTED, RELEASED, MOVED, REMOVED, LOST = range(8)
COLUMNS = 8
NO_LIMIT = 1 << 60
MATURE, GROWTH, HETEROZYGOSITY, INBREEDING = range(4)  # the columns of `measures`
NO_MATE, EITHER_SEX = -1, 3
GAMETE = 32  # words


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


class MatingSystem(Choice):
    NONE = 0
    POLYGYNOUS = 1
    MONOGAMOUS = 2


class Mates(Struct):
    system: Ints  # [species]
    sex: Ints2  # [species, group]: of breeding age, 1 for a female, 2 for a male or EITHER_SEX
    radius: float  # 0 for none
    mate: Ints  # [animal]: a row; empty where it is enough that both sexes are there
    # Scratch.
    pool: Ints  # [animal]
    order: Ints
    begins: Ints  # [pool], in `order`
    ends: Ints


class Genes(Struct):
    """A genome keeps its slot for life, and the slots of the dead are used again."""

    inputs: InputValues
    pedigree: Ints2  # [member, (mother, father)]
    slot: Ints  # [animal]; empty in a forecast with no inbreeding
    genomes: Ints2  # [slot, word]
    inbreeding: Floats  # [slot]
    in_use: Ints  # [slot]: equal to `stamp` if it is
    stamp: int
    known: int  # rows that have been given a slot
    labels: int  # that founders' gametes have taken


class CompiledAction(Struct):
    """One action on one species."""

    kind: int
    stream: int  # its place among the scenario's actions of that kind
    species: int
    active: Ints  # [period]
    groups: Ints
    zone: Ints  # [cell of the extent], or empty for everywhere
    target: Ints  # the cells of the extent in which it puts animals
    parts: Ints  # [part of a ceiling]: whether it is in the zone; empty for all
    way: int
    amount: float
    none_below: int
    only_below: int
    leave: int  # in its zone
    leave_total: int
    at_most: int
    survival: float  # of being released or moved
    chance: float
    cumulative: int  # it multiplies the ceiling again in each period in which it acts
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
    # [period, subpopulation, part]. A part is the cells whose ceiling the same actions scale.
    ceiling_shares: Floats3
    loses: int  # habitat may go from under the animals


class TrajectoryRecord(Struct):
    periods: Floats3  # [period, species, column], of one trajectory
    clamped: int
    capped: Ints  # [species]
    unmated: Ints  # [species]: in some step, one sex could have bred but for the other
    places: Floats3  # [map, species, block], summed over trajectories
    by_part: Floats3  # [period, species, 2 * part + sex]; or with no column
    measures: Floats3  # [period, species, measure]; likewise


class ForecastSetup(Struct):
    """What every trajectory of a forecast shares, and the state of the one that is under way."""

    community: Community  # as it was fitted
    last_period: int
    last_trend: float
    step_length: float  # 1, or the fitted interval where the steps must be the fit's own
    most_animals: int  # of each species
    mates: Mates
    genes: Genes
    slots: int  # fitted periods, from which each future one borrows its layers and effects
    effects: Ints2  # [random effect of period, (its coefficient, that of its log deviation)]
    extent: Landscape  # every cell that is habitat at some time in some scenario
    square: Ints  # [cell of the extent]: for the occupied area; empty with no map
    part: Ints  # [cell of the extent]: for the regions; or empty
    sex: Ints  # [group]: 1 for males, if they are counted apart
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


def factor_column(asked: Action, rate: str) -> int:
    return {
        "survival": ON_ODDS if asked.kind == "variation" else ON_SURVIVAL,
        "mortality": ON_MORTALITY,
        "recruitment": ON_RECRUITMENT,
        "immigration": ON_IMMIGRATION,
        "capacity": ON_CAPACITY,
    }[rate]


def _factors(asked: Action, rates: set[str]) -> NDArray[np.float64]:
    """`rates` are those that the species has."""
    factors = np.full(MULTIPLIERS, 0.0 if asked.kind == "variation" else 1.0)
    for rate in asked.rates.keys() & rates if asked.kind in RATE_CHANGES else ():
        factors[factor_column(asked, rate)] = asked.rates[rate]
    return factors


def _ceiling_parts(
    scenario: Scenario, request: ForecastRequest, actions: list[tuple[Action, CompiledAction]]
) -> NDArray[np.float64]:
    """`ceiling_shares`. It also tells each action which parts are in its zone."""
    study, places, zoned = request.features.inputs.spec, len(request.fitted), []
    everyone, part, first = subpopulations_of(study), np.zeros(places, np.int64), np.zeros(1, int)
    for asked, compiled in actions:
        if asked.zone is not None and "capacity" in asked.rates:
            _, first, part = np.unique(2 * part + asked.zone, True, True)
            zoned.append((asked.zone, compiled))
    if not zoned:
        return np.ones((1, len(everyone), 1))
    for zone, compiled in zoned:
        compiled.parts = zone[first]
    of, shares = subpopulation_map(study, request.regions, places), []
    for ahead in range(request.options.horizon if scenario.alters_habitat or request.layers else 1):
        mask, weights = scenario.habitat(request.fitted, ahead), []
        for k, one in enumerate(everyone):
            spec, own = request.options.capacity or one.capacity, mask & (of == k)
            quality = (
                request.layer(scenario, spec.layer, ahead + 1).mean(0)[own]
                if spec and spec.layer
                else None
            )
            weights.append(np.bincount(part[own], quality, len(first)).clip(1e-300))
        shares.append(weights / np.sum(weights, 1, keepdims=True))
    return np.array(shares)


def _compiled_action(
    asked: Action, stream: int, species: int, extent: NDArray, request: ForecastRequest
) -> CompiledAction:
    horizon = request.options.horizon

    def given(key: str, default: float) -> float:
        value = getattr(asked.spec, key, None)
        return default if value is None else value

    amount = asked.amount(None)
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
        parts=np.zeros(0),
        way=AMOUNTS.index(asked.way or "number"),
        amount=round(amount) if asked.way == "number" else amount,
        none_below=int(given("none_below", 0)),
        only_below=int(given("only_below", NO_LIMIT)),
        leave=int(given("leave", 0)),
        leave_total=int(given("leave_total", 0)),
        at_most=int(given("at_most", NO_LIMIT)),
        survival=given("survival", 1.0),
        chance=given("chance", 1.0),
        cumulative=int(given("cumulative", 0)),
        factors=_factors(asked, request.features.rates[species]),
        drawn=np.ones((horizon, MULTIPLIERS)),
    )


def compile_scenario(
    scenario: Scenario, request: ForecastRequest, by_period: list[PeriodModel], extent: NDArray
) -> tuple[CompiledScenario, list[tuple[Action, CompiledAction]]]:
    """And each action beside what it was compiled from. `extent` is by place."""
    pairs = [
        (asked, _compiled_action(asked, stream, species, extent, request))
        for kind in KINDS
        for stream, asked in enumerate(scenario.of_kind(kind))
        for species in asked.species
    ]
    compiled = [action for _, action in pairs]
    plan = CompiledScenario(
        actions=tuple(action for action in compiled if KINDS[action.kind] not in RATE_CHANGES),
        reserves=tuple(
            _compiled_action(one, 0, 0, extent, request) for one in scenario.of_kind("protect")
        ),
        rate_changes=tuple(action for action in compiled if KINDS[action.kind] in RATE_CHANGES),
        by_period=tuple(by_period),
        ceiling_shares=_ceiling_parts(scenario, request, pairs),
        loses=scenario.alters_habitat,
    )
    return plan, pairs
