"""A lesson through time: abundance with its estimates and other seeds, or inbreeding."""

import numpy as np

from demoscape.report.app import svg
from demoscape.report.app.chart import DASHED, DOTTED, Chart
from demoscape.report.app.lessons.classroom import SEEDS, SEEN, Classroom
from demoscape.report.app.lessons.fits import LETTERS
from demoscape.report.app.lessons.life_table import LifeTablePopulation
from demoscape.report.app.lessons.sentences import heading_of, is_of_other_survey
from demoscape.report.app.svg import BLACK, GREY, style
from demoscape.report.common.words import capitalised

_ESTIMATES = (
    (svg.GREEN, ""),
    (svg.PINK, DOTTED),
    (svg.SKY, DASHED),
    (GREY, 'stroke-dasharray="9 2 2 2"'),
)
_SUBPOPULATIONS = svg.GREEN, svg.VERMILION, svg.PINK, svg.ORANGE, svg.SKY, GREY
_DASHES = "", DOTTED, DASHED


def _periods_shown(room: Classroom) -> int:
    """The axis grows with the run, so that a few years' estimate is not a sliver."""
    fitted = [request.periods for request in room.fits.estimates]
    periods = len(room.population.labels)
    return periods if room.spread is not None else min(periods, max(6, room.periods + 2, *fitted))


def _top(room: Classroom, shown: int, tallies: np.ndarray) -> float:
    """A wide interval or a rare seed passes the top, and does not flatten the rest."""
    runs = [room.population.path, *room.earlier.values()]
    most = max(
        np.nanmax(tallies, initial=0), *(run.sizes[: room.periods].max(initial=0) for run in runs)
    )
    if room.spread:
        most = max(most, np.quantile([run.sizes.max(initial=0) for run in room.spread], 0.9))
    others = [path[:shown].max() for path in room.population.expected if path is not None]
    for estimate in room.fits.estimates.values():
        others += [table["q975"].max() for table in estimate.abundance.values()]
    return max(most, min(max(others, default=0), 4 * most + 20))


def _other_seeds(chart: Chart, room: Classroom) -> None:
    for one in room.population.model.setting.species:
        of, colour = f": {one.name}" * bool(one.name), svg.look_of(one.number)[0]
        if room.spread:
            runs = (chart.at(run.sizes[:, one.number]) for run in room.spread)
            chart.explain(name := f"{SEEDS} seeds{of}", svg.LINE, style(colour, width=0.6))
            chart.lines(name, runs, style(colour, width=1, more='stroke-opacity="0.16"'))
        runs = (chart.at(run.sizes[: room.periods, one.number]) for run in room.earlier.values())
        chart.lines("earlier seeds", runs, style("#999999", width=1))


def _subpopulations(chart: Chart, room: Classroom) -> None:
    population = room.population
    if isinstance(population, LifeTablePopulation) and population.request.regions:
        sizes = population.outcomes.sums["local_size"][: room.periods, 0]
        for n, name in enumerate(population.request.regions):
            look = style(_SUBPOPULATIONS[n % 6], more=_DASHES[n % 3])
            chart.line(name, chart.at(sizes[:, n]), look)


def abundance_chart(room: Classroom) -> str:
    population, shown = room.population, _periods_shown(room)
    truth = np.array([frame.abundance for frame in population.frames])
    surveys = population.model.surveys if room.view == SEEN else []
    tallies = np.array([[found.tally for found in frame.findings] for frame in population.frames])
    tallies = tallies[:, : len(surveys)]
    chart = Chart(
        population.labels[:shown], _top(room, shown, tallies), capitalised(room.lesson.time)
    )
    _other_seeds(chart, room)
    for request, estimate in room.fits.estimates.items():
        letter, earlier = room.fits.letter(request), is_of_other_survey(room, request)
        name = f"fit {letter}, 95%: {heading_of(room, request).lower()}"
        name += " (an earlier survey)" * earlier
        for species, table in estimate.abundance.items():
            whose = " (all species)" * (not species and truth.shape[1] > 1)
            chart.band(name + whose, table, *_ESTIMATES[LETTERS.index(letter)], estimate.first)
    _subpopulations(chart, room)
    for one, path in zip(population.model.setting.species, population.expected, strict=True):
        colour, shape = svg.look_of(one.number)
        of = f": {one.name}" * bool(one.name)
        if path is not None:
            chart.line(f"without chance{of}", chart.at(path[:shown]), style(BLACK, more=DASHED))
        chart.line("", chart.at(truth[:, one.number]), style(colour, width=2))
        name = ("marked and alive" if one.spec.dynamics == "cjs" else "true abundance") + of
        chart.marks(name, chart.at(truth[:, one.number]), shape, style("white", colour, 0.6))
    for n, survey in enumerate(surveys):
        what = "different animals seen" if survey.identifies else "count on an average visit"
        own = chart.at(tallies[:, n])[~np.isnan(tallies[:, n])]
        look = style(BLACK, (svg.ORANGE, "white")[n % 2], 0.8)
        chart.line("", own, style(svg.ORANGE))
        chart.marks(f"{survey.name}: {what}", own, (svg.DIAMOND, svg.TRIANGLE)[n // 2 % 2], look)
    return chart.html(f"True abundance so far: {', '.join(map(str, truth.sum(1)))}")


def inbreeding_chart(room: Classroom) -> str:
    """In per cent. An animal whose parents are full siblings has 25."""
    each = [100 * frame.traits["inbreeding"] for frame in room.population.frames]
    labels, time = room.population.labels[: _periods_shown(room)], capitalised(room.lesson.time)
    highest = max(30, *(own.max(initial=0) for own in each))
    chart = Chart(labels, highest, time, "Inbreeding coefficient F, %")
    siblings = chart.at(np.full(len(labels), 25))
    chart.line("the young of full siblings", siblings, style(GREY, more=DASHED))
    held = [(at, own) for at, own in enumerate(each) if len(own)]
    # Animals with nearly the same F share a mark.
    marks = [chart.at([f], at) for at, own in held for f in np.unique(own.round())]
    look = style("none", svg.BLUE, more='fill-opacity="0.4"')
    chart.marks("animals", np.reshape(marks, (-1, 2)), svg.circle(2), look)
    means = np.reshape([chart.at([own.mean()], at) for at, own in held], (-1, 2))
    chart.line("their mean", means, style(svg.VERMILION, width=2.5))
    now = f"{each[-1].mean():.0f}%" if len(each[-1]) else "none, as no animal is left"
    return chart.html(f"Mean inbreeding coefficient now: {now}")
