"""Scenarios as a meeting changes them, and the keys that they are written as."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from string import ascii_uppercase
from typing import Any, Self

from demoscape.study.schema.scenarios import ACTIONS, AMOUNTS, LARGEST, SMALLEST

Keys = dict[str, Any]
LAYERS = "layers"
MOST_KEPT = 4  # with the baseline and the next, as many as the chart tells apart
_numbers = itertools.count()


@dataclass(frozen=True)
class DraftAction:
    kind: str  # its key in a scenario
    keys: Keys
    layer: str = ""
    first: Keys = field(default_factory=dict)  # as it began, which sets its sliders' ends
    number: int = field(default_factory=_numbers.__next__)  # tells it from one that is alike

    @property
    def is_sought(self) -> bool:
        return any(self.keys.get(way) in (LARGEST, SMALLEST) for way in AMOUNTS)


@dataclass(frozen=True)
class ScenarioDraft:
    """A scenario that is based on no other, so that each of its amounts can be changed."""

    actions: tuple[DraftAction, ...] = ()
    limit: Keys | None = None

    @property
    def keys(self) -> Keys:
        keys: Keys = {}
        for one in self.actions:
            owner = keys.setdefault(LAYERS, {}) if one.layer else keys
            owner.setdefault(one.layer or one.kind, []).append(one.keys)
        return keys | ({"limit": self.limit} if any(one.is_sought for one in self.actions) else {})

    def adding(self, offer: DraftAction) -> Self:
        action = DraftAction(offer.kind, offer.keys, offer.layer, offer.keys)
        return replace(self, actions=(*self.actions, action))

    def without(self, number: int) -> Self:
        return replace(self, actions=tuple(one for one in self.actions if one.number != number))

    def setting(self, number: int, key: str, value: Any) -> Self:
        """None leaves the key out."""

        def changed(action: DraftAction) -> DraftAction:
            keys = {k: v for k, v in (action.keys | {key: value}).items() if v is not None}
            return replace(action, keys=keys) if action.number == number else action

        return replace(self, actions=tuple(map(changed, self.actions)))


def drafts_of(scenarios: Mapping[str, Keys]) -> dict[str, ScenarioDraft]:
    """Actions of one kind keep their order, and so their random numbers."""

    def draft_of(name: str) -> ScenarioDraft:
        keys = scenarios[name]
        draft = draft_of(keys["based_on"]) if "based_on" in keys else ScenarioDraft()
        for layer, changes in keys.get(LAYERS, {}).items():
            for change in changes:
                draft = draft.adding(DraftAction(LAYERS, change, layer))
        for kind in ACTIONS:
            for action in keys.get(kind, ()):
                # A removal that gives no rate takes all.
                action = {"rate": 1.0} | action if kind == "removal" else action
                draft = draft.adding(DraftAction(kind, action))
        return replace(draft, limit=keys.get("limit", draft.limit))

    return {name: draft_of(name) for name in scenarios}


def _letters() -> Iterator[str]:
    for length in itertools.count(1):
        yield from map("".join, itertools.product(ascii_uppercase, repeat=length))


@dataclass(frozen=True)
class MeetingState:
    """What one tab asks: the baseline, the scenarios that it has kept, and the next."""

    named: dict[str, ScenarioDraft]  # the study's
    baseline: str
    options: Keys  # under [forecast]
    draft: ScenarioDraft
    kept: dict[str, ScenarioDraft] = field(default_factory=dict)
    used: frozenset[str] = frozenset()  # so that no name comes to mean another scenario

    @property
    def starts(self) -> dict[str, ScenarioDraft]:
        return self.named | self.kept

    @property
    def name(self) -> str:
        """Of the draft: that of a scenario which it equals, or else a new letter."""
        alike = (
            name
            for name in (self.baseline, *self.kept, *self.named)
            if self.starts[name].keys == self.draft.keys
        )
        free = (name for name in _letters() if name not in self.used and name not in self.named)
        return next(itertools.chain(alike, free))

    @property
    def keys(self) -> Keys:
        """Those of a file of scenarios."""
        drafts = {self.baseline: self.named[self.baseline]} | self.kept | {self.name: self.draft}
        return {
            "forecast": self.options | {"baseline": self.baseline},
            "scenarios": {name: draft.keys for name, draft in drafts.items()},
        }

    @property
    def can_keep(self) -> bool:
        return self.name not in (self.baseline, *self.kept) and len(self.kept) < MOST_KEPT

    def starting_from(self, name: str) -> Self:
        return replace(self, draft=self.starts.get(name, self.draft))

    def with_option(self, key: str, value: Any) -> Self:
        return replace(self, options=self.options | {key: value})

    def keeping(self) -> Self:
        if not self.can_keep:
            return self
        return replace(self, kept=self.kept | {self.name: self.draft}, used=self.used | {self.name})

    def dropping(self, name: str) -> Self:
        """If it is also the draft, the baseline takes its place, or it would stay on the page."""
        draft = self.named[self.baseline] if name == self.name else self.draft
        return replace(self, draft=draft, kept={k: v for k, v in self.kept.items() if k != name})
