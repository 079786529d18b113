"""A finished fit beside the truth, in the words of the lesson's sliders."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from demoscape.model.base import abundance_name
from demoscape.report.app.chart import INTERVAL
from demoscape.report.app.lessons.analyses import LessonAnalysis
from demoscape.report.app.lessons.fitting import FitResult
from demoscape.report.app.lessons.sliders import LessonSlider, meaning_of
from demoscape.report.common.words import by_period, number, whole
from demoscape.scenarios.simulation.individuals import Simulation

HEADINGS = "Quantity", "Truth", "Estimate", "95% interval"
_METHODS = {"ml": "maximum likelihood", "mcmc": "MCMC"}


@dataclass(frozen=True)
class FitRequest:
    """Which data of one population are fitted."""

    survey: str
    settings: tuple[tuple[str, float], ...]  # of the survey's sliders
    periods: int


@dataclass(frozen=True)
class Estimate:
    abundance: dict[str, pd.DataFrame]  # by period; of each species, or under "" of all
    first: int  # the period at which those begin
    rows: list[tuple[str, ...]]  # under `HEADINGS`
    method: str  # in sentences
    converged: bool


def _terms(names: Iterable[str], rate: str) -> set[str]:
    return {name for name in names if name == rate or name.startswith(f"{rate}[")}


def _labelled(words: str, unit: str) -> str:
    return f"{words} ({unit})" if unit else words


def _parameter_rows(
    data: Simulation, summary: pd.DataFrame, other: set[str], sliders: Sequence[LessonSlider]
) -> Iterator[tuple[str, ...]]:
    """Of those that mean the same in the true model and the fitted one."""
    parameters = data._model.parameters
    for one in (parameters[at] for at in parameters.free if parameters[at].prior):
        same = _terms(summary.index, one.rate) == {p.name for p in parameters if p.rate == one.rate}
        if one.name not in summary.index or one.rate in other or not same:
            continue
        truth, found = [data.truth[one.name]], summary.loc[one.name, INTERVAL].to_numpy(float)
        words = _labelled(meaning_of(data._model, one), one.unit)
        shown = [*map(number, [*truth, *found])]
        for slider in sliders:
            conversion = slider.conversion_to(one.name)
            if conversion and (own := conversion.inverse(found)):
                words = _labelled(slider.words, slider.unit)
                shown = [*(conversion.inverse(truth) or ()), *own]
        true, low, middle, high = shown
        yield words, true, middle, f"{low} to {high}" if low and high else "no bound"


def estimate_of(
    data: Simulation,
    analysis: LessonAnalysis,
    result: FitResult,
    sliders: Sequence[LessonSlider],
    time: str,
) -> Estimate:
    true, summary, labels = data._model, result.summary, analysis.labels
    prefixes = {one.name or "": one.prefix for one in true.setting.species}
    tables = {name: by_period(summary, labels, f"{own}N") for name, own in prefixes.items()}
    tables = {name: table for name, table in tables.items() if len(table)}
    if not tables and len(total := by_period(summary, labels)):  # the counts tell no species
        tables = {"": total}
    rows: list[tuple[str, ...]] = []
    for name, table in tables.items():
        counted = [prefixes[name]] if name in prefixes else prefixes.values()
        names = [abundance_name(true.setting.labels, labels[-1], of=f"{own}N") for own in counted]
        low, middle, high = map(whole, table[INTERVAL].iloc[-1])
        words = f"Abundance{' of the ' * bool(name)}{name} in {time} {labels[-1]}"
        rows.append((words, whole(data.truth[names].sum()), middle, f"{low} to {high}"))
    rows += _parameter_rows(data, summary, analysis.other_meanings, sliders)
    method = f"The fit is of {analysis.model}, by {_METHODS[result.method]}."
    if first := len(true.setting.labels) - len(labels):
        last = f"{len(labels)} {time}s were" if len(labels) > 1 else f"{time} was"
        method += f" It is slow, so only the last {last} fitted."
    fixed = true.spec.fixed.keys() & set(summary.index)
    if told := [one.meaning for one in true.parameters if one.name in fixed]:
        method += f" It was told the true {', and the true '.join(told)}."
    return Estimate(tables, first, rows, f"{method} {analysis.caution}".strip(), result.converged)
