"""The one place that lists the kinds of survey. Cached kernels can only call what they can name."""

from collections.abc import Sequence
from typing import Any

from demoscape.ibm.animals import DONE, Animals
from demoscape.ibm.landscape import Landscape
from demoscape.observation.plots import Plots, PlotSurvey, draw_recaptures, log_recaptures
from demoscape.observation.records import Records
from demoscape.observation.survey import Survey
from demoscape.observation.traps.process import (
    draw_captures,
    log_captures,
    log_deaths,
    set_histories,
    set_traps,
)
from demoscape.observation.traps.state import Traps
from demoscape.observation.traps.survey import TrapSurvey
from demoscape.runtime.bundle import Bundle, Floats, Ints
from demoscape.runtime.compiled import inlined, kernel
from demoscape.study.rates import set_rate

KINDS: dict[str, type[Survey]] = {"traps": TrapSurvey, "plot-recaptures": PlotSurvey}
_TRAPS, _PLOTS = range(2)


class Surveys(Bundle):
    kind: Ints  # [survey]
    at: Ints  # its place among those of its kind
    traps: tuple[Traps, ...]
    plots: tuple[Plots, ...]


def gather(compiled: Sequence[Any]) -> Surveys:
    kinds = [(Traps, Plots).index(type(survey)) for survey in compiled]
    return Surveys(
        kind=kinds,  # type: ignore[arg-type]
        at=[kinds[:n].count(kind) for n, kind in enumerate(kinds)],  # type: ignore[arg-type]
        traps=tuple(survey for survey in compiled if isinstance(survey, Traps)),
        plots=tuple(survey for survey in compiled if isinstance(survey, Plots)),
    )


def members(surveys: Surveys) -> list[Any]:
    """The reverse of `gather`."""
    by_kind = surveys.traps, surveys.plots
    return [by_kind[kind][at] for kind, at in zip(surveys.kind, surveys.at, strict=True)]


@kernel
def set_survey(surveys: Surveys, number: int, coefficients: Floats) -> bool:
    """Take up the model's coefficients. False if they put a rate out of its range."""
    if surveys.kind[number] == _PLOTS:
        return set_rate(surveys.plots[surveys.at[number]].probability, coefficients)
    traps = surveys.traps[surveys.at[number]]
    if not set_traps(traps, coefficients):
        return False
    set_histories(traps)
    return True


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
    if surveys.kind[number] == _TRAPS:
        log_captures(surveys.traps[surveys.at[number]], land, animals, i, first, last, out)
    else:
        log_recaptures(surveys.plots[surveys.at[number]], land, animals, i, first, last, out)


@kernel
def log_shared(surveys: Surveys, number: int) -> float:
    """The part of a survey's log-likelihood that belongs to no one animal."""
    return log_deaths(surveys.traps[surveys.at[number]]) if surveys.kind[number] == _TRAPS else 0.0


@kernel
def draw_surveys(
    surveys: Surveys, land: Landscape, animals: Animals, period: int, released: bool, key: int
) -> int:
    for number in range(len(surveys.kind)):
        at = surveys.at[number]
        if surveys.kind[number] == _TRAPS:
            status = draw_captures(surveys.traps[at], land, animals, period, released, key)
        else:
            status = draw_recaptures(surveys.plots[at], land, animals, period, released, key)
        if status != DONE:
            return status
    return DONE


@kernel
def records_of(surveys: Surveys, number: int) -> Records:
    if surveys.kind[number] == _TRAPS:
        return surveys.traps[surveys.at[number]].records
    return surveys.plots[surveys.at[number]].records
