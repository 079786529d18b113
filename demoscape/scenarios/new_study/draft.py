"""A study file in the making: its keys, its comments, and what was guessed."""

import re
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from demoscape.scenarios.new_study.parts import InputPart

Section = tuple[str, ...]
_ORDER = ("landscape", "population", "sites", "abundance", "surveys")
_WIDTH = 98


def printable(text: str) -> str:
    """A line end in a name would end a comment, and other such characters steer a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else as_toml(name)


def as_toml(value: Any) -> str:
    """On one line, as people write it."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {as_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def comment(text: str) -> list[str]:
    lines = textwrap.wrap(printable(text), _WIDTH, break_on_hyphens=False, break_long_words=False)
    return [f"# {line}" for line in lines]


def _resolved(value: Any, folder: Path | None) -> Any:
    if not isinstance(value, dict):
        return value.reference(folder) if isinstance(value, InputPart) else value
    table = {key: _resolved(inner, folder) for key, inner in value.items()}
    file = table.get("file")
    return table | file if isinstance(file, dict) else table


@dataclass
class _Entry:
    value: Any
    above: str = ""
    beside: str = ""
    is_set: bool = True  # or else it is shown as a comment


@dataclass
class Draft:
    sections: dict[Section, dict[str, _Entry]] = field(default_factory=dict)
    used: list[InputPart] = field(default_factory=list)
    ending: list[str] = field(default_factory=list)  # lines of comment

    def _add(self, section: Section, key: str, entry: _Entry) -> None:
        self.sections.setdefault(section, {})[key] = entry
        values = [entry.value]
        for value in values:
            values += value.values() if isinstance(value, dict) else ()
        self.used += [value for value in values if isinstance(value, InputPart) and entry.is_set]

    def set(self, section: Section, key: str, value: Any, meaning: str = "") -> None:
        self._add(section, key, _Entry(value, beside=meaning))

    def guess(self, section: Section, key: str, value: Any, reason: str) -> None:
        self._add(section, key, _Entry(value, f"GUESS: {reason}"))

    def need(self, section: Section, key: str, example: Any, reason: str) -> None:
        self._add(section, key, _Entry(example, f"FILL IN: {reason}", is_set=False))

    def value(self, section: Section, key: str) -> Any:
        entry = self.sections.get(section, {}).get(key)
        return entry.value if entry and entry.is_set else None

    def _sorted(self) -> list[tuple[Section, dict[str, _Entry]]]:
        def rank(section: Section) -> tuple[int, int]:
            return (_ORDER.index(section[0]) if section else -1), len(section)

        return [(section, self.sections[section]) for section in sorted(self.sections, key=rank)]

    def keys(self) -> dict[str, Any]:
        """As a study in Python, with whole paths."""
        study: dict[str, Any] = {}
        for section, entries in self._sorted():
            table = study
            for step in section:
                table = table.setdefault(step, {})
            table |= {k: _resolved(one.value, None) for k, one in entries.items() if one.is_set}
        return study

    def marked(self, mark: str, folder: Path) -> list[str]:
        """A sentence for each key whose comment begins so."""
        found = []
        for section, entries in self._sorted():
            for key, entry in entries.items():
                if entry.above.startswith(mark):
                    value = f" = {as_toml(_resolved(entry.value, folder))}" * entry.is_set
                    reason = entry.above.removeprefix(mark)
                    found.append(printable(f"{'.'.join([*section, key])}{value}:{reason}"))
        return found

    def text(self, folder: Path, opening: list[str]) -> str:
        lines = [line for paragraph in opening for line in comment(paragraph)]
        for section, entries in self._sorted():
            lines += ["", *[f"[{'.'.join(map(_key, section))}]"] * bool(section)]
            for key, entry in entries.items():
                line = f"{_key(key)} = {as_toml(_resolved(entry.value, folder))}"
                line += f"  # {printable(entry.beside)}" * bool(entry.beside)
                lines += [*comment(entry.above), line if entry.is_set else f"# {printable(line)}"]
        return "\n".join([*lines, *[""] * bool(self.ending), *self.ending, ""])
