"""The controls that make a scenario."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import solara

from demoscape.report.app.controls import Slider, box, button, say
from demoscape.report.app.meeting.drafts import DraftAction, MeetingState, ScenarioDraft
from demoscape.report.app.meeting.offers import KeyMenu, KeySlider, Offers, title_of
from demoscape.study.schema.scenarios import LARGEST, SMALLEST

# Takes a method and its arguments, and gives a handler that applies them to the latest state.
Act = Callable[..., Callable[..., None]]


@solara.component_vue("menu.vue")
def _Menu(
    words: str, options: list[str], value: str, blank: str, event_chosen: Callable[[str], None]
) -> None: ...


def menu(
    words: str, options: list[str], value: str, on_value: Callable[[str], None], blank: str = ""
) -> None:
    """It shows `blank` while its value is none of the options."""
    _Menu(words=words, options=options, value=value, blank=blank, event_chosen=on_value).key(words)


def _amount(
    amount: KeySlider, value: Any, found: float | None, write: Callable[[Any], None]
) -> None:
    """`found` is the answer to an inverse question, or None while it is being sought."""
    span = amount.span
    if not isinstance(value, str):
        Slider(span, amount.shown(value), lambda new: write(amount.written(new))).key(span.name)
        return
    if value in (LARGEST, SMALLEST):
        say(f"{span.words}: the {value} amount that keeps the risk below the study's limit.")
        number = None if found is None else amount.shown(found)
    else:
        say(f"{span.words}: drawn from {value}.")
        number = amount.middle(value)
    if number is None:
        button("Set a number instead", enabled=False)
    else:
        button("Set a number instead", partial(write, amount.written(number)))


def _selection(one: KeyMenu, value: Any, write: Callable[[Any], None]) -> None:
    shown = next((words for words, own in one.values.items() if own == value), "")
    menu(one.words, list(one.values), shown, lambda words: write(one.values[words]))


@solara.component
def _Action(offers: Offers, action: DraftAction, found: float | None, edit: Act) -> None:
    with box("action", "fieldset"):
        say(title_of(action), "legend")
        for amount in offers.amounts(action):
            key = amount.span.name
            value = action.keys.get(key, amount.span.start)
            _amount(amount, value, found, edit(ScenarioDraft.setting, action.number, key))
        with box("menus"):
            for one in offers.selections(action):
                write = edit(ScenarioDraft.setting, action.number, one.key)
                _selection(one, action.keys.get(one.key), write)
        button("Remove this action", edit(ScenarioDraft.without, action.number))


@solara.component
def ScenarioEditor(offers: Offers, state: MeetingState, found: float | None, act: Act) -> None:
    chosen = solara.use_reactive(next(iter(offers.actions), ""))

    def edit(change: Callable[..., ScenarioDraft], *first: Any) -> Callable[..., None]:
        return act(lambda now, *rest: replace(now, draft=change(now.draft, *first, *rest)))

    start_from = act(MeetingState.starting_from)
    menu("Start from", list(state.starts), state.name, start_from, "a changed scenario")
    say(f"Scenario {state.name}{', the baseline' * (state.name == state.baseline)}", "h2")
    with box(""):
        for action in state.draft.actions:
            _Action(offers, action, found, edit).key(str(action.number))
    if not offers.actions:
        say("This model has no rate, layer or zone that a scenario could change.")
        return
    with box("adding"):
        menu("Action to add", list(offers.actions), chosen.value, chosen.set)
        # Read at the click, which may come before the page is drawn again.
        button("Add", lambda: edit(ScenarioDraft.adding, offers.actions[chosen.value])())
