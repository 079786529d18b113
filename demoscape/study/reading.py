"""Opens a study, and converts the files of other programs that it names."""

import contextlib
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyproj

from demoscape.runtime.faults import InputError
from demoscape.study.formats.convert import convert
from demoscape.study.formats.files import Files
from demoscape.study.formats.keep import kept_rows
from demoscape.study.formats.masks import add_mask_layers
from demoscape.study.geo.maps import open_by_area
from demoscape.study.inputs import Inputs, StudySource
from demoscape.study.schema.files import FilesSpec
from demoscape.study.schema.study import StudySpec
from demoscape.study.tables import limits
from demoscape.study.tables.table import Table


class StudyFiles(Inputs):
    def __init__(
        self,
        of_individuals: type[StudySpec],
        study: StudySource,
        tables: Mapping[str, pd.DataFrame] | None = None,
        overrides: Mapping[str, Any] | None = None,
    ):
        super().__init__(of_individuals, study, tables, overrides)
        self._converted: dict[tuple[str, ...], Table | InputError] = {}
        for owner, spec in self.sections().items():
            self._converted |= convert(Files(self, owner, spec))
        add_mask_layers(self)

    def table(self, file: str, aliases: Mapping[str, str], *key: str) -> Table:
        if key not in self.tables:
            *owner, name = key[:-1] if key[-1].isdigit() else key  # a key may list several files
            if (table := self._converted.get(key, self._converted.get((*owner, name)))) is None:
                section = self.sections().get(tuple(owner)) or FilesSpec()
                table = kept_rows(Files(self, tuple(owner), section), name, file, aliases)
            if isinstance(table, InputError):
                raise InputError(*table.faults)
            if key[-1] in ("detectors", "points"):
                remedy = "Pool neighbouring detectors, or split the study by area."
                limits.within(len(table), limits.MOST_DETECTORS, key[-1], table.name, remedy)
            self.tables[key] = table
        return self.tables[key]

    def habitat_systems(self) -> list[pyproj.CRS | None]:
        found = []
        for file in getattr(getattr(self.spec, "landscape", None), "habitat", ()):
            with contextlib.suppress(InputError):  # reading the habitat will report it
                found.append(open_by_area(self, file, "landscape", "habitat").crs)
        return found
