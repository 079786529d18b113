"""A scenario for individuals, as the kernels see it."""

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.animals import Step
from demoscape.ibm.landscape import Landscape
from demoscape.ibm.population import Community
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Floats3, Ints, Ints2
from demoscape.study.scenario_schema import AMOUNTS, PRESSURES
from demoscape.study.scenarios.agenda import Action, Agenda, Scenario

# In the order in which they act. Their numbers fix what a seed gives.
KINDS = ("harvest", "translocation", "release", "scale", "catastrophe", "variation", "removal")
HARVEST, TRANSLOCATION, RELEASE, SCALE, CATASTROPHE, VARIATION, REMOVAL = range(7)
BY_MEAN, BY_NUMBER, BY_RATE = range(3)
# What a scale, a catastrophe or a bad year multiplies.
ON_SURVIVAL, ON_MORTALITY, ON_ODDS, ON_RECRUITMENT, ON_IMMIGRATION = range(5)
MULTIPLIERS = 5
# The columns of a ledger. From HARVESTED on they are the `EVENTS` that follow a period's count.
ALIVE, OCCUPIED, POSITION, HARVESTED, RELEASED, MOVED, REMOVED, LOST = range(8)
COLUMNS = 8
NO_LIMIT = 1 << 60


class Deed(Bundle):
    """One action on one species."""

    kind: int
    stream: int  # its place among the scenario's actions of that kind
    species: int
    active: Ints  # [period]
    groups: Ints
    zone: Ints  # [cell of the atlas], or empty for everywhere
    target: Ints  # the cells of the atlas in which it puts animals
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


class Stage(Bundle):
    """The world in which a period's animals arrive, and are counted."""

    community: Community
    square_area: Floats  # [square]: km² of habitat
    fresh: int  # it is not the stage before


class Plan(Bundle):
    actions: tuple[Deed, ...]
    reserves: tuple[Deed, ...]
    pressures: tuple[Deed, ...]  # the actions that change rates
    stages: tuple[Stage, ...]  # [period]; the first is the fitted one
    loses: int  # habitat may go from under the animals


class Outlook(Bundle):
    """What every trajectory of a forecast shares."""

    community: Community  # as it was fitted
    step: Step
    last_period: int
    last_trend: float
    step_length: float  # 1, or the fitted interval where the steps must be the fit's own
    most_animals: int  # of each species
    mates: Ints2  # [species, group]: 1 or 2 for the sexes of breeding age, if it needs both; else 0
    slots: int  # fitted periods, from which each future one borrows its layers and effects
    effects: Ints2  # [random effect of period, (its coefficient, that of its log deviation)]
    coefficients: Floats
    atlas: Landscape  # every cell that is habitat at some time in some scenario
    square: Ints  # [cell of the atlas]: for the occupied area
    block: Ints  # [cell of the atlas]: for the maps
    gradient: Floats  # [cell of the atlas]: along which the range may shift; or empty
    map_of: Ints  # [period]: its place among the maps, or -1
    # Scratch.
    weights: Floats  # [group]
    holder: Ints  # [square]: the last animal that was found there


class Ledger(Bundle):
    periods: Floats3  # [period, species, column], of one trajectory
    clamped: int
    capped: Ints  # [species]
    unmated: Ints  # [species]: in some step, one sex could have bred but for the other
    places: Floats3  # [map, species, block], summed over trajectories


def _factors(action: Action, rates: set[str]) -> NDArray[np.float64]:
    """`rates` are those that the species has."""
    varies = action.kind == "variation"
    factors = np.full(MULTIPLIERS, 0.0 if varies else 1.0)
    columns = {
        "survival": ON_ODDS if varies else ON_SURVIVAL,
        "mortality": ON_MORTALITY,
        "recruitment": ON_RECRUITMENT,
        "immigration": ON_IMMIGRATION,
    }
    for rate in action.rates.keys() & rates if action.kind in PRESSURES else ():
        factors[columns[rate]] = action.rates[rate]
    return factors


def _deed(action: Action, stream: int, species: int, atlas: NDArray, agenda: Agenda) -> Deed:
    horizon = agenda.options.horizon

    def given(key: str, default: float) -> float:
        value = getattr(action.spec, key, None)
        return default if value is None else value

    everywhere = np.ones(int(atlas.sum()), bool)
    target = everywhere if action.target is None else action.target[atlas]
    return Deed(
        kind=KINDS.index(action.kind) if action.kind in KINDS else -1,
        stream=stream,
        species=species,
        active=action.timing.over(horizon),
        groups=np.asarray(action.groups),
        zone=np.zeros(0) if action.zone is None else action.zone[atlas],
        target=np.flatnonzero(target & (action.kind in ("release", "translocation"))),
        way=AMOUNTS.index(action.way or "number"),
        amount=action.amount(None),
        none_below=int(given("none_below", 0)),
        only_below=int(given("only_below", NO_LIMIT)),
        leave=int(given("leave", 0)),
        leave_total=int(given("leave_total", 0)),
        at_most=int(given("at_most", NO_LIMIT)),
        survival=given("survival", 1.0),
        chance=given("chance", 1.0),
        factors=_factors(action, agenda.subject.rates[species]),
        drawn=np.ones((horizon, MULTIPLIERS)),
    )


def new_plan(
    scenario: Scenario, agenda: Agenda, stages: list[Stage], atlas: NDArray[np.bool_]
) -> tuple[Plan, Deed | None]:
    """And the deed whose amount is sought, if one is. `atlas` is by place."""
    deeds, sought = [], None
    for kind in KINDS:
        for stream, action in enumerate(scenario.of_kind(kind)):
            deeds += [_deed(action, stream, n, atlas, agenda) for n in action.species]
            sought = deeds[-1] if action.is_sought else sought
    plan = Plan(
        actions=tuple(deed for deed in deeds if KINDS[deed.kind] not in PRESSURES),
        reserves=tuple(_deed(one, 0, 0, atlas, agenda) for one in scenario.of_kind("protect")),
        pressures=tuple(deed for deed in deeds if KINDS[deed.kind] in PRESSURES),
        stages=tuple(stages),
        loses=bool(scenario.of_kind("lose", "restore")),
    )
    return plan, sought
