"""A study file, or its like in Python, and the files that it names."""

import glob
import hashlib
import os
import re
import tomllib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demoscape.runtime.faults import Faults, refusal, suggestion
from demoscape.study.schema.files import FilesSpec
from demoscape.study.schema.section import Section, flattened
from demoscape.study.schema.sites import spec_for
from demoscape.study.schema.study import StudySpec
from demoscape.study.schema.uncertain import Uncertain
from demoscape.study.schema.validation import validated
from demoscape.study.tables import limits, r_files
from demoscape.study.tables.projection import CoordinateTransform
from demoscape.study.tables.r_files import OBJECT_NAME, RValue, is_r_file
from demoscape.study.tables.table import Table
from demoscape.study.tables.text import decoded, opened, read_bytes

if TYPE_CHECKING:
    import pyproj

StudySource = str | os.PathLike[str] | Mapping[str, Any]
_DEEPEST = 20
LAYER_NAME = "|layername="  # follows the name of a GeoPackage, as in QGIS


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def read_toml(path: Path, notes: list[str] | None = None) -> tuple[dict[str, Any], bytes]:
    content = read_bytes(path, str(path), limits.STUDY_BYTES)
    text = decoded(content, path, notes=notes)
    try:
        if re.search(rf"^[ \[]*([\w-]+ *\. *){{{_DEEPEST}}}", text, re.MULTILINE):
            raise RecursionError  # the parser's work grows with the square of a key's length
        keys = tomllib.loads(text)
        if _depth(keys) > _DEEPEST:
            raise RecursionError
        return keys, content
    except RecursionError:
        cause = f"its tables and lists are nested deeper than the limit of {_DEEPEST}"
        raise refusal(path, cause, "Check its brackets.") from None
    except ValueError as error:
        remedy = 'Mend that line: text needs straight "quotes", as does a key with brackets in it.'
        if "Unescaped" in str(error) or "hex value" in str(error):
            remedy = "Write / between folders, not a backslash."
        elif "\xa0" in text:
            remedy += " The file also holds no-break spaces: type ordinary ones."
        elif "twice" in str(error) or "overwrite" in str(error):
            remedy = "Give each key, and each [table], only once."
        raise refusal(path, f"this is not valid TOML: {error}", remedy) from None


def _sections(value: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], FilesSpec]]:
    if isinstance(value, FilesSpec):
        yield path, value
    elif isinstance(value, Section | dict):
        for key, inner in dict(value).items():
            yield from _sections(inner, (*path, key))


def overlaid(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The keys with some replaced. Tables are merged, key by key."""
    result = dict(keys)
    for key, value in changes.items():
        merges = isinstance(value, Mapping) and isinstance(keys.get(key), Mapping)
        result[key] = overlaid(keys[key], value) if merges else value
    return result


def _name_first_layouts(raw: dict[str, Any]) -> None:
    """`layouts` takes the place of `detectors`, which the schema needs."""
    for survey in raw["surveys"].values() if isinstance(raw.get("surveys"), dict) else ():
        if isinstance(survey, dict) and isinstance(survey.get("format"), str):
            survey["format"] = survey["format"].lower()  # oSCR, camtrapR
        if isinstance(survey, dict) and "layouts" in survey:
            layouts = survey["layouts"] if isinstance(survey["layouts"], dict) else {}
            first = next(iter(layouts.values()), None)
            first = first.get("file") if isinstance(first, dict) else first
            survey.setdefault("detectors", first if first and isinstance(first, str) else "layouts")


def _name_capthists_twice(raw: dict[str, Any]) -> None:
    """A capthist holds its detectors too, even once `tables` has replaced its captures."""
    for survey in raw["surveys"].values() if isinstance(raw.get("surveys"), dict) else ():
        is_open = isinstance(survey, dict) and not survey.keys() & {"layout", "layouts"}
        at_traps = is_open and survey.get("kind") in ("traps", "mark-resight")
        if at_traps and is_r_file(survey.get("captures")):
            survey.setdefault("detectors", survey["captures"])


class Inputs(ABC):
    """The checked keys, the faults found so far, and a record of everything that was read.

    The readers of tables and maps are given this. `StudyFiles` completes it with those readers.
    """

    def __init__(
        self,
        of_individuals: type[StudySpec],
        of_sites: type[StudySpec],
        study: StudySource,
        tables: Mapping[str, pd.DataFrame] | None = None,
        overrides: Mapping[str, Any] | None = None,
    ):
        self.faults = Faults()
        self.notes: list[str] = []
        self.understood: list[str] = []  # what was made of the files, where that is not plain
        self.hashes: dict[str, str] = {}
        self.openings: dict[str, str] = {}  # of each file, even one that makes no table
        self.frames: dict[str, pd.DataFrame] = {}
        self.tables: dict[tuple[str, ...], Table] = {}
        self.polygons: dict[tuple[str, ...], Any] = {}
        self.fitted: dict[str, Uncertain] = {}  # the values that are taken from fits, by their text
        self.fit_streams: dict[Path, str] = {}  # each fit's name among the random streams
        self.request: Any = None  # the study's own scenarios, once they are read
        if isinstance(study, Mapping):
            self.name, self.folder, raw = "study", Path(), dict(study)
        else:
            path = Path(study)
            path = path / "study.toml" if os.path.isdir(path) else path
            self.name, self.folder = str(path), path.parent
            raw, content = read_toml(path, self.notes)
            self.hashes[path.name] = hashlib.sha256(content).hexdigest()
        for section in ("priors", "values", "fixed"):  # a name is replaced however it is spelt
            old, new = raw.get(section), (overrides or {}).get(section)
            if isinstance(old, dict) and isinstance(new, dict):
                given = {"".join(str(name).split()) for name, _ in flattened(new)}
                raw[section] = {
                    name: value
                    for name, value in self._by_parameter(old, section).items()
                    if "".join(name.split()) not in given
                }
        raw = self._plain(overlaid(raw, overrides or {}), ())
        _name_capthists_twice(raw)
        for name, frame in (tables or {}).items():
            self._substitute(raw, name, frame)
        for section in ("priors", "values", "fixed"):
            if isinstance(raw.get(section), dict):
                raw[section] = self._by_parameter(raw[section], section)
        if isinstance(surveys := raw.get("surveys"), dict) and isinstance(surveys.get("kind"), str):
            remedy = "Write its header as [surveys.NAME], with a name of your own."
            self.faults.add(self.where("surveys"), "the survey has no name", remedy)
            raw["surveys"] = {"NAME": surveys}
        _name_first_layouts(raw)
        schema = spec_for(raw, of_individuals, of_sites)
        self.spec, self.lost = validated(raw, schema, self.name, self.faults)
        self.projection = CoordinateTransform(self)
        self._convert_files()

    def sections(self) -> dict[tuple[str, ...], FilesSpec]:
        """The parts of the study that name tables, by their keys."""
        return dict(_sections(self.spec, ()))

    def _by_parameter(self, table: dict[str, Any], section: str) -> dict[str, Any]:
        flat, seen = {}, set()
        for name, value in flattened(table):
            if (bare := "".join(name.split())) in seen:
                self.faults.add(self.where(section, name), "it is given twice", "Keep one.")
            seen.add(bare)
            flat[name] = value
        return flat

    def _plain(self, value: Any, path: tuple[str, ...]) -> Any:
        """A copy made of what TOML can hold, with each DataFrame set aside under a name."""
        if isinstance(value, pd.DataFrame):
            name = f"DataFrame {'.'.join(path)}"
            self.frames[name] = value
            return name
        if isinstance(value, Mapping):
            file = value.get("file")
            file = os.fspath(file) if isinstance(file, os.PathLike) else file
            part, mark = ("object", OBJECT_NAME) if is_r_file(file) else ("layer", LAYER_NAME)
            if isinstance(file, str) and isinstance(value.get(part), str):
                rest = {key: inner for key, inner in value.items() if key not in ("file", part)}
                file = f"{file}{mark}{value[part]}"
                is_bare = not rest and "scenarios" not in path
                return file if is_bare else self._plain(rest | {"file": file}, path)
            return {key: self._plain(inner, (*path, str(key))) for key, inner in value.items()}
        if isinstance(value, np.ndarray | pd.Series | pd.Index):
            return self._plain(value.tolist(), path)
        if isinstance(value, list | tuple | range):
            return [self._plain(inner, (*path, str(n))) for n, inner in enumerate(value)]
        if isinstance(value, np.generic):
            return value.item()
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    def _substitute(self, raw: dict[str, Any], name: str, frame: pd.DataFrame) -> None:
        owner, _, key = name.rpartition(".")
        surveys = raw["surveys"] if isinstance(raw.get("surveys"), dict) else {}
        of_survey = owner in surveys and key not in ("removals", "releases", "habitat", "regions")
        if of_survey or owner in ("population", "landscape"):
            section = surveys[owner] if of_survey else raw.setdefault(owner, {})
            if isinstance(section, dict):  # if not, checking the keys will say so
                section[key] = self._plain(frame, (name,))
        else:
            remedy = suggestion(name, [f"{survey}.{key}" for survey in surveys])
            self.faults.add(f"tables['{name}']", "no survey has that name", remedy)

    def lacks(self, *key: str) -> bool:
        """Whether a faulty key at or under this one was left out, so that checks would mislead."""
        return any(path[: len(key)] == key for path in self.lost)

    @property
    def lost_names(self) -> set[str]:
        """Names that formulas could have used, had the keys that declare them been sound."""
        declaring = (("landscape", "layers"), ("population", "covariates"))
        names = {path[2] for path in self.lost if path[:2] in declaring and len(path) > 2}
        return names | {"local_density"} if self.lacks("population", "local_density") else names

    def where(self, *key: str) -> str:
        return f"{self.name}, key {'.'.join(key)}"

    def content(self, file: str, *key: str) -> bytes:
        content = read_bytes(self.folder / file, self.where(*key))
        self.hashes[file] = hashlib.sha256(content).hexdigest()
        self.openings[file] = content[:5000].decode(errors="ignore").casefold()
        return content

    def has_file(self, file: str) -> bool:
        return file in self.frames or os.path.exists(self.folder / file.partition(OBJECT_NAME)[0])

    def r_objects(self, file: str, *key: str) -> dict[str, RValue]:
        content = self.content(file, *key)
        return r_files.saved_objects(content, os.path.normpath(self.folder / file))

    def path(self, file: str, *key: str, most: int = limits.RASTER_BYTES) -> Path:
        """The path of a file that exists. GDAL would take other strings for web addresses."""
        with opened(self.folder / file, self.where(*key), most) as stream:
            if file not in self.hashes:
                self.hashes[file] = hashlib.file_digest(stream, "sha256").hexdigest()
        return (self.folder / file).absolute()

    def files_by_area(self, file: str) -> dict[str, str]:
        """Those that a name with {area} in it stands for, by what they have in its place."""
        before, has_area, after = file.partition("{area}")
        if not has_area:
            return {}
        path, _, parent = before.partition(OBJECT_NAME)
        if path != before:  # the elements of one of R's lists, such as a mask for each session
            objects = self.r_objects(path, "landscape", "habitat")
            if parent or "" in objects:
                objects = dict(r_files.named(objects, parent.removesuffix("$"), path).items())
            return {name: f"{before}{name}{after}" for name in objects}
        on_disk = glob.glob(f"{glob.escape(before)}*{glob.escape(after)}", root_dir=self.folder)
        return {
            name[len(before) : len(name) - len(after)]: name
            for name in sorted([*(Path(name).as_posix() for name in on_disk), *self.frames])
            if name.startswith(before) and name.endswith(after)
        }

    @abstractmethod
    def _convert_files(self) -> None:
        """Make tidy tables of the files of other programs."""

    @abstractmethod
    def table(self, file: str, aliases: Mapping[str, str], *key: str) -> Table:
        """The tidy table that a key names, whatever the form of its file."""

    @abstractmethod
    def habitat_systems(self) -> "list[pyproj.CRS | None]":
        """The CRS of each of the habitat's maps that can be opened."""
