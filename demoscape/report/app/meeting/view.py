"""A finished run on the page: its forecast, and a slider for the harvest."""

import threading

import pandas as pd
import solara

from demoscape.report.app.controls import OptionButtons, Slider, box, figure, say
from demoscape.report.app.meeting.chart import forecast_chart
from demoscape.report.app.meeting.meeting import TRAJECTORIES, Meeting
from demoscape.report.common.words import by_period, interval, whole
from demoscape.report.results import Forecast
from demoscape.runtime.faults import InputError


def _rows(forecast: Forecast, species: str | None) -> pd.DataFrame:
    table = forecast.table
    return table[table["species"] == species] if species else table


def _outcome(words: str, rows: pd.DataFrame) -> str:
    last = rows.iloc[-1]
    return (
        f"{words}: about {last['q500']:,.0f} animals in {last['period']} "
        f"({interval(last, whole)}). The risk that none are left is {last['extinction']:.1%}."
    )


@solara.component
def MeetingView(meeting: Meeting) -> None:
    ways = list(meeting.dials)
    (way, amount), set_harvest = solara.use_state((ways[0], 0.0))
    species, set_species = solara.use_state(meeting.species[0] if meeting.species else None)
    span, asked = meeting.dials[way], (way, amount, species)
    alone = solara.use_memo(lambda: meeting.under(span, 0, None), [])
    first: tuple[tuple, Forecast | str] = asked, alone
    answer, set_answer = solara.use_state(first)

    def work(cancel: threading.Event) -> None:
        found: Forecast | str
        try:
            found = meeting.under(span, amount, species)
        except InputError as error:
            found = str(error)
        if not cancel.is_set():
            set_answer((asked, found))

    solara.use_thread(work, list(asked), intrusive_cancel=False)
    found = answer[1] if answer[0] == asked else "Working out that future."
    forecast, without = alone if isinstance(found, str) else found, _rows(alone, species)
    taken = without if forecast is alone else _rows(forecast, species)
    past = by_period(meeting.run.summary, meeting.labels, f"{species}.N" if species else "N")
    with box("lesson"):
        say(meeting.title, "h1")
        say("What would a harvest do?", kind="question")
        with box("desk"):
            with box("settings", "section"):
                if len(meeting.species) > 1:
                    OptionButtons("Species", meeting.species, species, set_species)
                OptionButtons("Take", ways, way, lambda way: set_harvest((way, 0.0)))
                Slider(span, amount, lambda amount: set_harvest((way, amount)))
            with box("pictures meeting", "section"):
                figure(forecast_chart(meeting.labels, past, without, taken), "chart")
                with box(""):
                    if not meeting.run.converged:
                        say(
                            "The fit did not converge, so this forecast is not reliable.",
                            kind="note",
                        )
                    say(_outcome("No harvest", without))
                    said = _outcome("With this harvest", taken) if taken is not without else ""
                    say(found if isinstance(found, str) else said, kind="status", role="status")
                    say(
                        f"Each forecast is {TRAJECTORIES} trajectories, so a risk is good to "
                        "about four points in a hundred. For a decision, use demoscape forecast."
                    )
                    for warning in (*meeting.run.warnings, *forecast.warnings):
                        say(warning, kind="note")
