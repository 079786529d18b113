"""Opens each of the user's files, and parts it into its tables and maps."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from demoscape.runtime.faults import Faults, InputError, refusal
from demoscape.scenarios.new_study import roles
from demoscape.scenarios.new_study.parts import InputPart, Role
from demoscape.study.formats import r_secr
from demoscape.study.formats.r_unmarked import design_of
from demoscape.study.formats.secr import records_of
from demoscape.study.geo import maps
from demoscape.study.inputs import LAYER_NAME
from demoscape.study.tables import limits, r_files, sheets
from demoscape.study.tables.r_files import RValue, is_a
from demoscape.study.tables.r_frames import by_session, sheet_from_r
from demoscape.study.tables.text import decoded, opened, read_bytes

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", "")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".qmd", ".xml", ".tfw", ".ovr", ".toml")
_MOST_FILES = 200
_R_ROLES: dict[str, Role] = {
    "capthist": "captures",
    "unmarkedFrame": "counts",
    "traps": "detectors",
    "mask": "mask",
}


def _from_rows(part: InputPart, rows: list[list[str]]) -> InputPart:
    rows = [row for row in rows if not row[0].startswith("#") or row[0][1:2].isdigit()]
    if (top := roles.header_row(rows)) is None:
        roles.read_by_position(part, rows)
    else:
        header, below = rows[top], rows[top + 1 :]
        is_short = bool(below) and all(len(row) == len(header) + 1 for row in below)
        roles.read_headed(part, [""] * is_short + header, below)  # as R's write.table leaves it
    return part


def _from_text(path: Path) -> InputPart:
    text, name = decoded(read_bytes(path, str(path)), path), str(path)
    sheets.check_text_shape(text, name)
    lines = "\n".join(line for line in sheets.opening_lines(text) if not line.startswith("#"))
    delimiter = sheets.delimiter_of(lines + "\n", roles.score)
    opening = [sheets.split_line(line, delimiter) for line in lines.split("\n")]
    if roles.header_row(opening) is None:
        return _from_rows(InputPart(path), records_of(text, name).rows)
    return _from_rows(InputPart(path), sheets.sheet_from_text(text, name, delimiter).rows)


def _from_workbook(path: Path) -> Iterator[InputPart]:
    content = read_bytes(path, str(path))
    if not sheets.is_workbook(content) or path.suffix.lower() == ".ods":
        raise refusal(path, "this is not an .xlsx workbook", "Save it as .xlsx or as CSV.")
    titles = sheets.filled_sheets(content, str(path))
    for title in titles:
        part = InputPart(path, within=("sheet", title) if len(titles) > 1 else None)
        yield _from_rows(part, sheets.sheet_from_workbook(content, str(path), title, "").rows)


def _from_object(path: Path, value: RValue) -> InputPart:
    part = InputPart(path, within=("object", value.name) if value.name else None, source=value)
    kind = next((kind for kind in (*_R_ROLES, "data.frame") if is_a(value, kind)), None)
    try:
        if kind is None:
            part.reason = f"it is of class {value.kind}"
        elif kind == "data.frame":
            header, *rows = sheet_from_r(value, []).rows
            roles.read_headed(part, header, rows)
            if part.role == "mask":  # in R, x and y alone are more often an outline
                part.role, part.reason = "unknown", "it is not of class mask or traps"
            elif header[:4] == ["V1", "V2", "V3", "V4"][: len(header)]:
                roles.read_by_position(part, rows)
        else:
            if kind == "unmarkedFrame":
                design_of(value)
            elif kind != "mask":
                r_secr.detector_type(r_secr.sessions_of(value))
            if kind == "traps":
                part.headers, *part.rows = sheet_from_r(by_session(value)[0][1], []).rows
                part.fields = {"detector": 0, "x": 1, "y": 2}
            part.role, part.format = _R_ROLES[kind], "r"
    except InputError as error:
        part.reason = error.faults[0].cause
    return part


def _from_r(path: Path) -> list[InputPart]:
    values = r_files.offered(r_files.saved_objects(read_bytes(path, str(path)), str(path)))
    if not any(is_a(value, "capthist") for value in values):  # a fitted model holds its data
        fits = [dict(value.items()) for value in values if "secr" in value.classes]
        values += [fit[name] for fit in fits for name in ("capthist", "mask") if name in fit]
    return [_from_object(path, value) for value in values]


def _from_raster(path: Path) -> InputPart:
    with opened(path, str(path), limits.RASTER_BYTES):
        return InputPart(path, "raster", source=maps.Raster(path.absolute(), str(path)))


def _from_vectors(path: Path) -> Iterator[InputPart]:
    with opened(path, str(path), limits.POLYGON_BYTES):
        try:
            layers = maps.layers_in(path.absolute())
        except RuntimeError:
            layers = []  # reading it gives the reason
    for layer in layers if len(layers) > 1 else [""]:
        name = path.name + f"{LAYER_NAME}{layer}" * bool(layer)
        shapes = maps.read_features(path.absolute(), name, str(path), "a map")
        part = InputPart(path, within=("layer", layer) if layer else None, source=shapes)
        kinds = set(shapes.geom_type.dropna()) if hasattr(shapes, "geom_type") else set()
        if kinds and kinds <= {"Polygon", "MultiPolygon"}:
            part.role, part.headers = "polygons", list(map(str, shapes.columns))
        else:
            part.reason = "it holds shapes other than polygons"
        yield part


def _parts_of(path: Path) -> list[InputPart]:
    suffix = path.suffix.lower()
    if suffix in r_files.R_SUFFIXES:
        return _from_r(path)
    if suffix in maps.RASTER_DRIVERS:
        return [_from_raster(path)]
    if suffix in maps.VECTOR_SUFFIXES and path.name != "datapackage.json":
        return list(_from_vectors(path))
    if suffix in _WORKBOOKS:
        return list(_from_workbook(path))
    if suffix in _TEXT:
        return [_from_text(path)]
    if not os.path.isfile(path):
        read_bytes(path, str(path))  # which says what is wrong with the name
    return (
        []
        if suffix in _COMPANIONS
        else [InputPart(path, reason="it is not a kind of file that is read")]
    )


def _listed(folder: Path) -> list[Path]:
    try:
        inside = sorted(folder.iterdir())
    except OSError as error:
        cause = f"it cannot be read ({error.strerror})"
        raise refusal(folder, cause, "Name a folder that you may read.") from None
    # A spreadsheet keeps ~$name.xlsx beside a workbook that is open.
    return [path for path in inside if path.is_file() and not path.name.startswith((".", "~$"))]


def open_parts(files: Sequence[Path]) -> list[InputPart]:
    """A folder stands for the files in it, of which one that cannot be read is only left out."""
    paths: dict[Path, bool] = {}
    for path in files:
        paths |= dict.fromkeys(_listed(path), True) if os.path.isdir(path) else {path: False}
    limits.within(len(paths), _MOST_FILES, "files", "the list", "Name only those of one study.")
    parts, faults, seen = [], Faults(), set()
    for path, is_in_folder in paths.items():
        try:
            parts += _parts_of(path) if path.absolute() not in seen else []
            seen.add(path.absolute())
        except InputError as error:
            if is_in_folder:
                parts.append(InputPart(path, reason=error.faults[0].cause))
            else:
                faults.found += error.faults
    faults.raise_any()
    return parts
