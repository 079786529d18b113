"""The labels of periods, and the names of surveys and layers."""

import re
from collections.abc import Collection
from difflib import SequenceMatcher
from typing import Any

from demoscape.scenarios.new_study.draft import Draft, Section
from demoscape.scenarios.new_study.parts import InputPart, sheets_of

_USUAL_WORDS = r"captures?|capt|detectors?|traps?|effort|counts?|edf|tdf|[\W_]+"


def is_whole(label: str) -> bool:
    return re.fullmatch(r"0|[1-9]\d{0,8}", label) is not None


def in_order(labels: Collection[str]) -> list[str]:
    """With the numbers in them by value, so that 9 comes before 10."""

    def pieces(label: str) -> list[Any]:
        return [(len(p), p) if at % 2 else p for at, p in enumerate(re.split(r"(\d+)", label))]

    return sorted(labels, key=pieces)


def as_periods(labels: list[str]) -> list[Any] | dict[str, int]:
    if not all(map(is_whole, labels)):
        return labels
    numbers = list(map(int, labels))
    if len(numbers) > 5 and numbers == [numbers[0] + n for n in range(len(numbers))]:
        return {"first": numbers[0], "last": numbers[-1]}
    return numbers


def plain_name(stem: str, otherwise: str, taken: Collection[str]) -> str:
    """One that a formula, and the name of a parameter, can hold without quotes."""
    name = re.sub(r"^[\d_]+|_+$", "", re.sub(r"[^a-z0-9]+", "_", stem.lower()))[:30] or otherwise
    return next(
        n for n in (name, *(f"{name}{k}" for k in range(2, len(taken) + 3))) if n not in taken
    )


def likeness(one: InputPart, other: InputPart) -> float:
    """Of their names, less the words that say what kind of table each is."""
    stems = [re.sub(_USUAL_WORDS, "", part.stem.lower()) for part in (one, other)]
    return SequenceMatcher(a=stems[0], b=stems[1]).ratio() + (one.path == other.path)


def name_tables(
    draft: Draft, section: Section, tables: dict[str, InputPart | None], columns: dict[str, str]
) -> None:
    for key, part in tables.items():
        if part:
            draft.set(section, key, part)
    if sheets := sheets_of(tables):
        draft.set(section, "sheets", sheets)
    if columns:
        reason = "these columns have other names than the usual ones, and were told by their names."
        draft.guess(section, "columns", columns, reason)
