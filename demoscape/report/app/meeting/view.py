"""The meeting's page: a scenario's controls, beside its forecast and those that were kept."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import solara

from demoscape.report.app.controls import Slider, box, button, say
from demoscape.report.app.meeting.answers import Answers
from demoscape.report.app.meeting.drafts import MOST_KEPT, Keys, MeetingState
from demoscape.report.app.meeting.editor import Act, ScenarioEditor, menu
from demoscape.report.app.meeting.meeting import Meeting, Outlook
from demoscape.report.app.slider_range import SliderRange
from demoscape.runtime.faults import InputError, listing

_STYLE = Path(__file__).with_name("meeting.css").read_text("utf-8")
_FEWEST_TRAJECTORIES, _MOST_TRAJECTORIES = 100, 10_000  # unless the study's lie outside


class _Superseded(Exception):
    """The tab has asked for another forecast, or has closed."""


def _use_forecast(meeting: Meeting, keys: Keys) -> tuple[Outlook, str, float]:
    """The latest forecast that was made; why that of `keys` cannot be; and how far it has got."""
    first = solara.use_memo(lambda: meeting.forecast(keys), [])
    outlook, set_outlook = solara.use_state(first)
    (about, fault, share), set_news = solara.use_state((keys, "", 0.0))

    def work(cancel: threading.Event) -> None:
        def show(_: str, share: float) -> None:
            if cancel.is_set():
                raise _Superseded
            set_news((keys, "", share))

        try:
            found = meeting.forecast(keys, show)
        except Exception as error:  # whatever it is, the page must not go on waiting
            failure = f"The forecast failed ({type(error).__name__}: {error})."
            if not cancel.is_set():
                set_news((keys, str(error) if isinstance(error, InputError) else failure, 0.0))
        else:
            if not cancel.is_set():
                set_outlook(found)

    solara.use_thread(work, [keys], intrusive_cancel=False)
    return (outlook, fault, share) if about == keys else (outlook, "", 0.0)


def _cautions(meeting: Meeting) -> list[str]:
    said = list(meeting.notes)
    if meeting.run and (shortfall := meeting.run._posterior.shortfall):
        said.insert(0, f"Do not rely on these results yet. {shortfall}")
    if changed := meeting.changed_files():
        said.append(
            f"These files have been changed, moved or deleted: {listing(changed)}. The page shows "
            "them as they were when the app started. To read them again, start the app again."
        )
    return said


def _found(outlook: Outlook, name: str) -> float:
    """The amount that answers a scenario's inverse question."""
    limits = outlook.projection.tables.get("limits")
    return 0 if limits is None else float(limits.loc[limits["scenario"] == name, "amount"].sum())


def _keeping(meeting: Meeting, state: MeetingState, is_answered: bool, act: Act) -> None:
    with box("buttons"):
        button("Keep this scenario", act(MeetingState.keeping), is_answered and state.can_keep)
        if is_answered:
            name, content = meeting.download(state.keys)
            with solara.FileDownload(content, name):
                button("Download the scenarios")
        else:
            button("Download the scenarios", enabled=False)
        for name in state.kept:
            button(f"Remove {name}", act(MeetingState.dropping, name)).key(name)
    say("To keep another, first remove one." * (len(state.kept) == MOST_KEPT), kind="small")


def _options(meeting: Meeting, state: MeetingState, act: Act) -> None:
    if species := meeting.offers.species:
        focus = act(MeetingState.with_option, "focus")
        menu("Species to show", species, state.options["focus"], focus)
    own = meeting.start.options["trajectories"]
    ends = min(own, _FEWEST_TRAJECTORIES), max(own, _MOST_TRAJECTORIES)
    span = SliderRange("trajectories", "Trajectories", "", own, *ends, 100 if own % 100 == 0 else 1)
    count = act(lambda now, value: now.with_option("trajectories", round(value)))
    Slider(span, state.options["trajectories"], count)


@solara.component
def MeetingView(meeting: Meeting) -> None:
    state, set_state = solara.use_state(meeting.start)
    outlook, fault, share = _use_forecast(meeting, state.keys)
    is_answered = outlook.keys == state.keys
    # The last forecast's amount answers another question. One that is refused has no answer.
    found = _found(outlook, state.name) if is_answered else 0 if fault else None

    def act(change: Callable[..., MeetingState], *first: Any) -> Callable[..., None]:
        return lambda *rest: set_state(lambda now: change(now, *first, *rest))

    with box("meeting"):
        solara.Style(_STYLE)
        say(meeting.title, "h1")
        with box(""):
            for caution in _cautions(meeting):
                say(caution, kind="note")
        with box("columns"):
            with box("scenario", "section"):
                ScenarioEditor(meeting.offers, state, found, act)
                _options(meeting, state, act)
            with box("", "section"):
                _keeping(meeting, state, is_answered, act)
                with box("news"):
                    earlier = "The forecast that is shown is from before this change."
                    is_working = not (is_answered or fault)
                    say(f"Forecasting: {share:.0%}. {earlier}" * is_working, role="status")
                    refusal = f"{fault}\n{earlier}" * (not is_answered and bool(fault))
                    say(refusal, kind="note", role="alert")
                with box("" if is_answered else "earlier"):
                    Answers(meeting, outlook, state.name)
                say("For the full report on these scenarios, download them and run:", kind="small")
                say(meeting.command, "code")
