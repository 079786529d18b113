"""Opens a study, and converts the files of other programs that it names."""

import contextlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from demoscape.runtime.faults import Faults, InputError, listing, refusal, suggestion
from demoscape.study.fitted_values import take_from_fits
from demoscape.study.formats.cameras import read_cameras
from demoscape.study.formats.distance import read_distance
from demoscape.study.formats.files import Files
from demoscape.study.formats.keep import kept_rows
from demoscape.study.formats.masks import add_mask_layers
from demoscape.study.formats.r_surveys import r_reader
from demoscape.study.formats.sessions import read_sessions
from demoscape.study.formats.unmarked import read_unmarked
from demoscape.study.geo.maps import open_by_area
from demoscape.study.inputs import Inputs
from demoscape.study.schema.files import FilesSpec
from demoscape.study.tables import limits
from demoscape.study.tables.table import Table

if TYPE_CHECKING:
    import pyproj

_TABLES = ["detectors", "captures", "effort", "removals", "releases"]
_TABLES += ["plots", "routes", "tracks", "fixes"]
_TABLES += ["counts", "table", "covariates"]  # of sites
_OF_SESSIONS = {"captures_by", "sessions", "layouts", "usage"}
_OF_SESSIONS |= {"capture_covariates", "detector_covariates", "session_covariates"}
_OF_DATES = {"occasion_days", "period_dates", "date_order", "same_place", "same_event"}
_OF_WIDE_TABLES = {"surveyed_periods"}
# For each format: its reader, the table that the section must have, and the keys that are its own.
_FORMATS: dict[str, tuple[Callable[[Files], dict[str, Table]], str, set[str]]] = {
    "tidy": (read_cameras, "detectors", _OF_DATES),
    "secr": (read_sessions, "detectors", _OF_SESSIONS),
    "oscr": (read_sessions, "detectors", _OF_SESSIONS),
    "camtrapr": (read_cameras, "detectors", _OF_DATES),
    "camtrap-dp": (read_cameras, "detectors", _OF_DATES),
    "unmarked": (read_unmarked, "counts", _OF_WIDE_TABLES),
    "distance": (read_distance, "counts", set()),
}


def _check_format(files: Files, faults: Faults) -> None:
    """Refuse the keys that the reader of the section's `format` would pass over."""
    spec = files.spec
    given = {key for key in FilesSpec.model_fields if key in spec.model_fields_set}
    if reader := spec.reader:
        if spec.format not in reader.formats:
            remedy = f"Use one of: {listing(reader.formats)}."
            raise refusal(files.where("format"), "this kind of survey has no such files", remedy)
        for key in sorted(given & (_OF_DATES | _OF_SESSIONS | _OF_WIDE_TABLES) - reader.keys):
            faults.add(files.where(key), "this kind of survey has no use for it", "Remove it.")
        return
    if spec.format not in _FORMATS:
        raise refusal(files.where("format"), "it is for another kind of survey", "Remove it.")
    _, needed, own = _FORMATS[spec.format]
    odd = given & (_OF_DATES | _OF_SESSIONS) if spec.format == "tidy" else {"format"}
    if odd and not hasattr(spec, needed):
        what = "surveys at traps" if needed == "detectors" else "surveys of counts"
        raise refusal(files.where(min(odd)), f"it is for {what}", "Remove it.")
    for key in sorted(given & (_OF_DATES | _OF_SESSIONS | _OF_WIDE_TABLES) - own):
        fitting = [f'"{name}"' for name, (*_, keys) in _FORMATS.items() if key in keys]
        remedy = f"Remove it, or set format = {' or '.join(fitting)}."
        faults.add(files.where(key), f'format = "{spec.format}" has no use for it', remedy)


def _check_keys(files: Files) -> None:
    spec, faults = files.spec, Faults()
    _check_format(files, faults)
    tables = [key for key in _TABLES if hasattr(spec, key)]
    for key in sorted(spec.sheets.keys() - tables):
        faults.add(files.where("sheets", key), "no table has that key", suggestion(key, tables))
    if spec.keep and not {"captures", "counts", "fixes"} & set(tables):
        faults.add(files.where("keep"), "it picks rows of captures or counts", "Remove it.")
    if spec.unkept and not (spec.keep and "counts" in tables):
        faults.add(files.where("unkept"), "it is for counts that keep picks from", "Remove it.")
    faults.raise_any()


def _convert(files: Files) -> dict[tuple[str, ...], Table | InputError]:
    """The section's foreign files as tidy tables, or why each cannot be had, by their keys."""
    spec, inputs, owner = files.spec, files.inputs, files.owner
    try:
        if any(inputs.lacks(*owner, key) for key in FilesSpec.model_fields):
            raise InputError()  # its files would be misread
        of_r = None if spec.model_fields_set & _OF_DATES else r_reader(files)
        _check_keys(files)
        if spec.reader:
            return {(*owner, key): table for key, table in spec.reader.read(files).items()}
        if spec.format == "tidy" and not of_r and not spec.model_fields_set & _OF_DATES:
            return {}
        if any(inputs.lacks(*owner, key) for key in ("occasions", "distance_breaks")):
            raise InputError()
        tables = (of_r or _FORMATS[spec.format][0])(files)
    except InputError as error:
        inputs.faults.found.extend(error.faults)
        keys = [(*owner, key) for key in _TABLES]
        keys += [("sites", "covariates", n) for n in files.among_covariates()]
        return dict.fromkeys(keys + [("sites", "table")] * files.lists_sites(), InputError())
    if "effort" in tables:
        spec.effort = spec.detectors
    sites, covariates = tables.pop("sites", None), tables.pop("covariates", None)
    found: dict[tuple[str, ...], Table | InputError] = {(*owner, k): t for k, t in tables.items()}
    if covariates is not None:
        found |= {("sites", "covariates", n): covariates for n in files.among_covariates()}
    if sites is not None and files.lists_sites():
        own = inputs.sections()["sites",]
        sites.aliases = {name: header for name, header in own.columns.items() if name != "site"}
        sites.spec = spec.model_copy(
            update={k: getattr(own, k) for k in own.model_fields_set - {"table"}}
        )
        found["sites", "table"] = sites
    return found


class StudyFiles(Inputs):
    def _convert_files(self) -> None:
        self._converted: dict[tuple[str, ...], Table | InputError] = {}
        for owner, spec in self.sections().items():
            self._converted |= _convert(Files(self, owner, spec))
        add_mask_layers(self)
        take_from_fits(self, self.spec)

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

    def habitat_systems(self) -> "list[pyproj.CRS | None]":
        found = []
        for file in getattr(getattr(self.spec, "landscape", None), "habitat", ()):
            with contextlib.suppress(InputError):  # reading the habitat will report it
                found.append(open_by_area(self, file, "landscape", "habitat").crs)
        return found
