"""A forecast on the page, in the sentences and tables of its report."""

import pandas as pd
import solara

from demoscape.report.app.controls import box, figure, say
from demoscape.report.app.meeting.chart import forecast_chart
from demoscape.report.app.meeting.meeting import Meeting, Outlook
from demoscape.report.forecast import viability, words
from demoscape.report.forecast.cells import rows_of, species_in


def _table(frame: pd.DataFrame, actions: dict[str, str] | None = None) -> None:
    """On a phone each row becomes a card, and each cell shows its own heading."""
    with box("", "table"):
        with box("", "thead"), box("", "tr"):
            for heading in frame.columns:
                say(heading, "th", scope="col")
        with box("", "tbody"):
            for name, *cells in frame.itertuples(index=False):
                with box("", "tr"):
                    with solara.v.Html(tag="th", attributes={"scope": "row"}):
                        say(str(name), "span")
                        if actions:
                            say(actions[name], "small")
                    for heading, cell in zip(frame.columns[1:], cells, strict=True):
                        say(str(cell), "td", **{"data-label": heading})


@solara.component
def Answers(meeting: Meeting, outlook: Outlook, current: str) -> None:
    projection, run = outlook.projection, meeting.run
    rows, count = rows_of(projection, "outcomes"), f"{projection.trajectories:,}"
    with box("answers"):
        with box("overview"):
            past = meeting.past(projection.terms.focus)
            figure(forecast_chart(projection, meeting.labels, past, current), "chart")
            with box("answer"):
                for sentence in words.answer(projection):
                    say(sentence)
        with box("outcomes"):
            _table(words.outcomes(projection, rows), projection.scenarios)
        say(
            f"A range in brackets holds 95% of the {count} simulated trajectories. After ± is the "
            f"Monte Carlo error of a risk. The seed is {projection.seed}.",
            kind="small",
        )
        with box(""):
            of_fit = [f"Of the fit: {said}" for said in (run.warnings if run else ())]
            for warning in projection.warnings + of_fit:
                say(warning, kind="note")
        with box("", "details"):
            say("In more detail", "summary")
            if (details := words.details(projection, rows)) is not None:
                _table(details)
            if len(species_in(projection)) > 1:
                say("All the species", "h3")
                _table(words.all_species(projection))
            for section in filter(None, viability.tables(projection).values()):
                say(section.title, "h3")
                for frame, remark in section.tables:
                    _table(frame)
                    say(remark, kind="small")
        with box("", "details"):
            say("What the forecast assumes", "summary")
            with box("", "ul"):
                for assumption in projection.assumptions:
                    say(assumption, "li")
