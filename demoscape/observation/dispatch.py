"""The one place that lists the kinds of survey. Cached kernels can only call what they can name."""

import math
from collections.abc import Sequence
from typing import Any

from demoscape.ibm.animals import DONE, Animals
from demoscape.ibm.landscape import Landscape, cell_at
from demoscape.ibm.population import Community
from demoscape.observation.counts.plots import PlotCounts
from demoscape.observation.counts.state import (
    BINOMIAL,
    ONCE_EACH,
    TOTAL,
    TURN,
    VISIT,
    WHEN,
    WHERE,
    Counts,
    count_records,
    is_counted,
)
from demoscape.observation.counts.traps import UnmarkedTraps
from demoscape.observation.neighbours import DetectorIndex, find_near
from demoscape.observation.plots import (
    Plots,
    PlotSurvey,
    draw_recaptures,
    hazard_in_plot,
    log_recaptures,
    shared_odds,
)
from demoscape.observation.points.process import (
    Points,
    draw_point_counts,
    log_uncounted,
    log_visit,
    odds_at_point,
    set_points,
)
from demoscape.observation.points.survey import PointCounts
from demoscape.observation.records import Records
from demoscape.observation.survey import Survey
from demoscape.observation.transects.process import (
    Transects,
    draw_sightings,
    log_sightings,
    set_transects,
)
from demoscape.observation.transects.survey import TransectSurvey
from demoscape.observation.traps.process import (
    draw_captures,
    hazard_at_detector,
    log_captures,
    log_deaths,
    set_histories,
    set_traps,
)
from demoscape.observation.traps.state import Traps
from demoscape.observation.traps.survey import TrapSurvey
from demoscape.runtime.bundle import Bundle, Floats, Ints
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.lanes import WIDTH
from demoscape.study.rates import set_rate

KINDS: dict[str, type[Survey]] = {
    "traps": TrapSurvey,
    "unmarked-traps": UnmarkedTraps,
    "plot-recaptures": PlotSurvey,
    "plot-counts": PlotCounts,
    "point-counts": PointCounts,
    "transects": TransectSurvey,
}
TRAPS, PLOTS, POINTS, TRANSECTS = range(4)


class Surveys(Bundle):
    kind: Ints  # [survey]
    at: Ints  # its place among those of its kind
    counts: tuple[Counts, ...]  # [survey]
    traps: tuple[Traps, ...]
    plots: tuple[Plots, ...]
    points: tuple[Points, ...]
    transects: tuple[Transects, ...]


def gather(compiled: Sequence[Any], counts: Sequence[Counts]) -> Surveys:
    kinds = [(Traps, Plots, Points, Transects).index(type(survey)) for survey in compiled]
    return Surveys(
        kind=kinds,  # type: ignore[arg-type]
        at=[kinds[:n].count(kind) for n, kind in enumerate(kinds)],  # type: ignore[arg-type]
        counts=tuple(counts),
        traps=tuple(survey for survey in compiled if isinstance(survey, Traps)),
        plots=tuple(survey for survey in compiled if isinstance(survey, Plots)),
        points=tuple(survey for survey in compiled if isinstance(survey, Points)),
        transects=tuple(survey for survey in compiled if isinstance(survey, Transects)),
    )


def members(surveys: Surveys) -> list[Any]:
    """The reverse of `gather`."""
    by_kind = surveys.traps, surveys.plots, surveys.points, surveys.transects
    return [by_kind[kind][at] for kind, at in zip(surveys.kind, surveys.at, strict=True)]


@kernel
def set_survey(surveys: Surveys, number: int, coefficients: Floats) -> bool:
    """Take up the model's coefficients. False if they put a rate out of its range."""
    kind, at = surveys.kind[number], surveys.at[number]
    if kind == PLOTS:
        return set_rate(surveys.plots[at].probability, coefficients)
    if kind == POINTS:
        return set_points(surveys.points[at], coefficients)
    if kind == TRANSECTS:
        return set_transects(surveys.transects[at], coefficients)
    if not set_traps(surveys.traps[at], coefficients):
        return False
    set_histories(surveys.traps[at])
    return True


@kernel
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
    kind, at, counts = surveys.kind[number], surveys.at[number], surveys.counts[number]
    if counts.form and first <= last and not is_counted(counts, animals, i):
        for t in range(first, last + 1):
            out[t] = 0.0
    elif kind == TRAPS:
        log_captures(surveys.traps[at], land, animals, i, first, last, out)
    elif kind == PLOTS:
        log_recaptures(surveys.plots[at], land, animals, i, first, last, out)
    elif kind == TRANSECTS:
        log_sightings(surveys.transects[at], land, animals, i, first, last, out)
    else:
        log_uncounted(surveys.points[at], counts, animals, i, first, last, out)


@kernel
def log_shared(surveys: Surveys, number: int, community: Community) -> float:
    """The part of a survey's log-likelihood that belongs to no one animal, nor to its census."""
    kind, at, counts = surveys.kind[number], surveys.at[number], surveys.counts[number]
    total = counts.constant + (log_deaths(surveys.traps[at]) if kind == TRAPS else 0.0)
    for visit in range(len(counts.visits) if kind == POINTS else 0):
        total += log_visit(surveys.points[at], counts, community, visit)
    for n in range(len(counts.hits) if counts.form == BINOMIAL else 0):
        own = counts.visits[counts.hits[n, VISIT]]
        odds = shared_odds(surveys.plots[at], own[WHEN], own[TURN], own[WHERE])
        total += counts.hits[n, TOTAL] * math.log(odds)
    return total


@inlined
def _list_near(
    counts: Counts, index: DetectorIndex, t: int, x: float, y: float, reach: float
) -> int:
    find_near(index, x, y, reach)
    found = 0
    for first in index.near[: index.found]:
        for slot in range(first, first + WIDTH):
            place = index.detector[slot]
            if place >= 0 and counts.first_hit[t, place] < counts.first_hit[t, place + 1]:
                counts.near[found] = place
                found += 1
    return found


@kernel
def find_places(surveys: Surveys, number: int, land: Landscape, t: int, x: float, y: float) -> int:
    """List in `counts.near` places that include all whose hits an animal there bears on."""
    kind, at, counts = surveys.kind[number], surveys.at[number], surveys.counts[number]
    if kind == TRAPS:
        return _list_near(counts, surveys.traps[at].index, t, x, y, surveys.traps[at].hit_reach)
    if kind == POINTS:
        return _list_near(counts, surveys.points[at].index, t, x, y, surveys.points[at].reach[1])
    counts.near[0] = surveys.plots[at].plot[cell_at(land, x, y)]
    return int(counts.near[0] >= 0)


@inlined
def find_odds(
    surveys: Surveys, number: int, land: Landscape, animals: Animals, i: int, visit: int
) -> bool:
    """Put in `counts.odds` what animal i brings to a visit's census. False if nothing."""
    kind, at, counts = surveys.kind[number], surveys.at[number], surveys.counts[number]
    if kind == POINTS:
        return odds_at_point(surveys.points[at], counts, animals, i, visit)
    own = counts.visits[visit]
    t, occasion, place, hazard = own[WHEN], own[TURN], own[WHERE], 0.0
    if kind == TRAPS:
        hazard = hazard_at_detector(surveys.traps[at], animals, i, t, occasion, place)
    elif surveys.plots[at].plot[cell_at(land, animals.x[i, t], animals.y[i, t])] == place:
        hazard = 1.0
        if counts.form != BINOMIAL:
            hazard = hazard_in_plot(surveys.plots[at], animals, i, t, occasion, place)
    counts.odds[0] = math.expm1(hazard) if counts.form == ONCE_EACH else hazard
    return hazard > 0


@kernel
def records_of(surveys: Surveys, number: int) -> Records:
    kind, at = surveys.kind[number], surveys.at[number]
    if kind == TRAPS:
        return surveys.traps[at].records
    if kind == PLOTS:
        return surveys.plots[at].records
    return surveys.points[at].records if kind == POINTS else surveys.transects[at].records


@kernel
def _note_the_marked(surveys: Surveys, animals: Animals) -> None:
    for i in range(animals.count):
        animals.scratch[i] = 0.0
        for number in range(len(surveys.kind)):
            animals.scratch[i] += records_of(surveys, number).latest[i] >= 0


@kernel
def draw_surveys(
    surveys: Surveys, community: Community, animals: Animals, period: int, key: int
) -> int:
    land, released = community.landscape, community.released > 0
    for number in range(len(surveys.kind)):
        kind, at, counts = surveys.kind[number], surveys.at[number], surveys.counts[number]
        status, start = DONE, records_of(surveys, number).count
        if counts.identifies:
            _note_the_marked(surveys, animals)
        if kind == TRAPS:
            status = draw_captures(surveys.traps[at], land, animals, period, released, key)
        elif kind == PLOTS:
            status = draw_recaptures(surveys.plots[at], land, animals, period, released, key)
        elif kind == TRANSECTS:
            status = draw_sightings(surveys.transects[at], land, animals, period, released, key)
        else:
            draw_point_counts(surveys.points[at], counts, community, animals, period, key)
        if status != DONE:
            return status
        if counts.form:
            count_records(counts, records_of(surveys, number), start, animals)
    return DONE
