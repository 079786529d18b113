"""A study's surveys together, and the kernels that dispatch to each kind's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Status
from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.common.survey import Survey
from demoscape.observation.data.counts import Counts, count_records, is_counted
from demoscape.observation.data.records import PERIOD, Records
from demoscape.observation.registry import KINDS, by_kind
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Ints, Struct

_set_rates, _log_likelihood, _draw = map(by_kind, ("set_rates", "log_likelihood", "draw"))
_log_shared, _tally, _log_visit = map(by_kind, ("log_shared", "tally", "log_visit"))
_find_places, _find_odds, _add_means = map(by_kind, ("find_places", "find_odds", "add_means"))
_weigh_unseen, _weigh_seen = map(by_kind, ("weigh_unseen", "weigh_seen"))
_squared_scale = by_kind("squared_scale")


class Surveys(Struct):
    kind: Ints  # [survey]: its place in the registry
    own: tuple[Any, ...]  # each one's `CompiledSurvey`
    counts: tuple[Counts, ...]
    records: tuple[Records, ...]  # the same as in `own`
    has_shared: Ints  # whether it has that kernel
    has_tally: Ints
    is_by_cell: Ints
    follows_captures: Ints
    scales_identified: int  # the first survey that does, or -1
    scales_counted: int


def gather(surveys: Sequence[Survey], compiled: Sequence[Any], counts: Sequence[Counts]) -> Surveys:
    def first(flags: list[bool]) -> int:
        return flags.index(True) if any(flags) else -1

    return Surveys(
        kind=np.array([list(KINDS).index(survey.spec.kind) for survey in surveys]),
        own=tuple(compiled),
        counts=tuple(counts),
        records=tuple(one.records for one in compiled),
        has_shared=np.array([bool(survey.kernels.log_shared) for survey in surveys]),
        has_tally=np.array([bool(survey.kernels.tally) for survey in surveys]),
        is_by_cell=np.array([bool(survey.kernels.weigh_unseen) for survey in surveys]),
        follows_captures=np.array([one.follows_captures() for one in compiled]),
        scales_identified=first([one.scales_identified() for one in compiled]),
        scales_counted=first([one.scales_counted() for one in compiled]),
    )


@kernel
def set_survey(surveys: Surveys, number: int, coefficients: Floats) -> bool:
    """Take up the model's coefficients. False if they put a rate out of its range."""
    return _set_rates(surveys.kind[number], surveys.own[number], coefficients)


@inlined
def log_seen(
    surveys: Surveys,
    number: int,
    land: Landscape,
    animals: Animals,
    i: int,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """Put in `out` the log-likelihood of animal i in those periods, all within its life."""
    kind, own, counts = surveys.kind[number], surveys.own[number], surveys.counts[number]
    if counts.form and first <= last and not is_counted(counts, animals, i):
        for t in range(first, last + 1):
            out[t] = 0.0
    else:
        _log_likelihood(kind, own, counts, land, animals, i, first, last, out)


@kernel
def log_shared(surveys: Surveys, number: int, community: Community) -> float:
    """The part of a survey's log-likelihood that is in no animal's own, nor in its count totals."""
    counts = surveys.counts[number]
    if not surveys.has_shared[number]:
        return counts.constant
    return _log_shared(surveys.kind[number], surveys.own[number], counts, community)


@inlined
def log_visit_of(surveys: Surveys, number: int, community: Community, visit: int) -> float:
    kind, own, counts = surveys.kind[number], surveys.own[number], surveys.counts[number]
    return _log_visit(kind, own, counts, community, visit)


@inlined
def find_places(surveys: Surveys, number: int, land: Landscape, t: int, x: float, y: float) -> int:
    kind, own, counts = surveys.kind[number], surveys.own[number], surveys.counts[number]
    return _find_places(kind, own, counts, land, t, x, y)


@inlined
def find_odds(
    surveys: Surveys, number: int, land: Landscape, animals: Animals, row: int, i: int, visit: int
) -> bool:
    """That row holds animal i, as it is or was."""
    kind, own, counts = surveys.kind[number], surveys.own[number], surveys.counts[number]
    counts.in_hand = i
    return _find_odds(kind, own, counts, land, animals, row, visit)


@inlined
def add_means(
    surveys: Surveys, number: int, animals: Animals, row: int, i: int, t: int, sign: float
) -> None:
    kind, own, counts = surveys.kind[number], surveys.own[number], surveys.counts[number]
    counts.in_hand = i
    _add_means(kind, own, counts, animals, row, t, sign)


@inlined
def squared_scale_of(surveys: Surveys, number: int, period: int, group: int) -> float:
    return _squared_scale(surveys.kind[number], surveys.own[number], period, group)


@inlined
def tally_further(surveys: Surveys, number: int, records: Records, out: Floats) -> None:
    _tally(surveys.kind[number], surveys.own[number], records, out)


@inlined
def weigh_cells_unseen(
    surveys: Surveys, land: Landscape, t: int, group: int, weights: Floats
) -> None:
    for number in range(len(surveys.kind)):
        _weigh_unseen(surveys.kind[number], surveys.own[number], land, t, group, weights)


@inlined
def weigh_cells_seen(surveys: Surveys, i: int, t: int, group: int, weights: Floats) -> None:
    for number in range(len(surveys.kind)):
        _weigh_seen(surveys.kind[number], surveys.own[number], i, t, group, weights)


@kernel
def _note_the_marked(surveys: Surveys, animals: Animals) -> None:
    for i in range(animals.count):
        animals.scratch[i] = 0.0
        for number in range(len(surveys.kind)):
            animals.scratch[i] += surveys.records[number].latest[i] >= 0


@kernel
def _note_the_caught(surveys: Surveys, animals: Animals, period: int) -> None:
    for i in range(animals.count):
        animals.scratch[i] = 0.0
        for number in range(len(surveys.kind)):
            records = surveys.records[number]
            animals.scratch[i] += (
                records.latest[i] >= 0 and records.rows[records.latest[i], PERIOD] == period
            )


@kernel
def draw_surveys(
    surveys: Surveys, community: Community, animals: Animals, period: int, key: int
) -> Status:
    for number in range(len(surveys.kind)):
        counts, records = surveys.counts[number], surveys.records[number]
        start = records.count
        if counts.identifies:
            _note_the_marked(surveys, animals)
        if surveys.follows_captures[number]:
            _note_the_caught(surveys, animals, period)
        kind, own = surveys.kind[number], surveys.own[number]
        status = _draw(kind, own, counts, community, animals, period, key)
        if status != Status.DONE:
            return status
        if counts.form:
            count_records(counts, records, start, animals)
    return Status.DONE
