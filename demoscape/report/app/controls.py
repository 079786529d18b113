"""The browser's own inputs, which work by keyboard and with a screen reader."""

from collections.abc import Callable
from typing import Any

import solara

from demoscape.report.app.slider_range import SliderRange


@solara.component_vue("slider.vue")
def _Slider(
    words: str,
    unit: str,
    value: float,
    low: float,
    high: float,
    step: float,
    whole: bool,
    turns: int,
    event_turned: Callable[[float], None],
) -> None: ...


@solara.component
def Slider(span: SliderRange, value: float, on_value: Callable[[float], None]) -> None:
    turns, set_turns = solara.use_state(0)  # tells the slider that its move was heard

    def turned(value: float | None) -> None:
        if value is not None:
            on_value(span.held(value))
        set_turns(turns + 1)

    _Slider(
        words=span.words,
        unit=span.unit,
        value=value,
        low=span.low,
        high=span.high,
        step=span.step,
        whole=span.is_whole,
        turns=turns,
        event_turned=turned,
    )


@solara.component_vue("choice.vue")
def _Choice(
    words: str, options: list[str], value: str | None, event_chosen: Callable[[str], None]
) -> None: ...


def OptionButtons(
    words: str, options: list[str], value: str | None, on_value: Callable[[str], None]
) -> None:
    _Choice(words=words, options=options, value=value, event_chosen=on_value)


@solara.component_vue("number.vue")
def Number(words: str, value: int, event_entered: Callable[[str], None]) -> None: ...


@solara.component_vue("button.vue")
def _Button(words: str, enabled: bool, event_pressed: Callable[[None], None]) -> None: ...


def button(words: str, on_click: Callable[[], None] = lambda: None, enabled: bool = True) -> Any:
    return _Button(words=words, enabled=enabled, event_pressed=lambda _: on_click())


@solara.component_vue("address.vue")
def _Address(lesson: str, query: str, event_opened: Callable[[dict], None]) -> None: ...


def Address(lesson: str, query: str) -> None:
    """Puts the query in the address bar, and keeps it for as long as the tab is open."""
    _Address(lesson=lesson, query=query, event_opened=lambda _: None)


def OpeningAddress(on_opened: Callable[[str, dict[str, str]], None]) -> None:
    """Tells of the query with which the page was loaded, and of those that the tab has kept."""
    _Address(lesson="", query="", event_opened=lambda it: on_opened(it["query"], it["kept"]))


def say(words: str, tag: str = "p", kind: str = "", **attributes: str) -> None:
    """As text, whatever is in it."""
    solara.v.Html(tag=tag, children=[words], class_=kind, attributes=attributes)


def box(kind: str, tag: str = "div") -> Any:
    return solara.v.Html(tag=tag, class_=kind)


def figure(markup: str, kind: str) -> None:
    solara.HTML("figure", markup, classes=[kind])
