"""A file, a sheet of a workbook or one of R's objects, and what it is taken to hold."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from demoscape.study.tables.spelling import MISSING, plain
from demoscape.study.tables.table import degrees_named

Role = Literal[
    "captures",
    "locations",  # of animals, with no detector or plot
    "detectors",
    "effort",
    "counts at detectors",
    "counts",
    "sites",
    "covariates",
    "mask",
    "raster",
    "polygons",
    "unknown",
]


@dataclass(eq=False)
class InputPart:
    path: Path
    role: Role = "unknown"
    format: str = "tidy"  # as the study's key; "r" for an object that has a class of its own
    within: tuple[str, str] | None = None  # "sheet", "object" or "layer", and its name
    headers: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    fields: dict[str, int] = field(default_factory=dict)  # positions, by the tidy names
    source: Any = None  # an RValue, a Raster or a GeoDataFrame
    reason: str = ""  # why it is left out, if its role does not say

    @property
    def label(self) -> str:
        return self.path.name + (" ({} {})".format(*self.within) if self.within else "")

    @property
    def why_left_out(self) -> str:
        if self.reason or self.role == "unknown":
            return self.reason or "its columns are not those of any table that is known"
        what = {"locations": "locations of animals", "mask": "a mask", "raster": "a raster"}
        return f"it seems to hold {what.get(self.role, self.role)}, which the study does not use"

    @property
    def stem(self) -> str:
        return self.within[1] if self.within else self.path.stem

    def cells(self, at: int) -> list[str]:
        cells = (row[at] if at < len(row) else "" for row in self.rows)
        return ["" if cell.lower() in MISSING else cell for cell in cells]

    def column(self, name: str) -> list[str]:
        return self.cells(self.fields[name]) if name in self.fields else []

    def levels(self, name: str) -> list[str]:
        """In the order in which they appear. pandas writes the year 2020 as 2020.0."""
        cells = (re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in distinct(self.column(name)))
        return distinct(list(cells))

    def renamed(self, *names: str) -> dict[str, str]:
        """For the key `columns`: those of these that go by other names."""
        found = {
            n: self.headers[self.fields[n]] for n in names if self.headers and n in self.fields
        }
        return {
            n: header
            for n, header in found.items()
            if n not in (plain(header), degrees_named(header))
        }

    def other_headers(self) -> list[str]:
        return [h for at, h in enumerate(self.headers) if h and at not in self.fields.values()]

    def reference(self, folder: Path | None) -> str | dict[str, str]:
        """As a study in that folder names it. A sheet has a key of its own."""
        path = self.path.parent.resolve() / self.path.name
        try:
            file = Path(os.path.relpath(path, folder) if folder else path).as_posix()
        except ValueError:  # on another drive
            file = path.as_posix()
        if self.within and self.within[0] != "sheet":
            return {"file": file, self.within[0]: self.within[1]}
        return file

    @property
    def sheet(self) -> str | None:
        return self.within[1] if self.within and self.within[0] == "sheet" else None


def distinct(cells: list[str]) -> list[str]:
    return list(filter(None, dict.fromkeys(cells)))


def having(parts: list[InputPart], *roles: Role) -> list[InputPart]:
    return [part for part in parts if part.role in roles]


def sheets_of(named: dict[str, InputPart | None]) -> dict[str, str]:
    return {key: part.sheet for key, part in named.items() if part and part.sheet}
