"""The files of area searches: polygons, routes, tracks and finds, in any of their forms."""

import numpy as np

from demoscape.observation.surveys.area_searches.dated import (
    cut_into_occasions,
    number_passes,
    without_lone_points,
)
from demoscape.observation.surveys.area_searches.outlines import from_features, from_gpx
from demoscape.runtime.faults import listing, refusal
from demoscape.study.formats.files import Files
from demoscape.study.formats.keep import kept_rows
from demoscape.study.formats.located import of_capthist, secr_records
from demoscape.study.formats.r_located import finds_of, outlines_of
from demoscape.study.formats.secr import DetectorLayout, read_layout
from demoscape.study.geo.maps import (
    VECTOR_SUFFIXES,
    Polygons,
    crs_of,
    open_geodata,
    open_vector_file,
    read_features,
    suffix_of,
)
from demoscape.study.schema.files import OwnReader
from demoscape.study.tables.r_files import is_a, is_r_file
from demoscape.study.tables.table import Table, as_cells

_OWN_KEYS = {"usage", "capture_covariates", "detector_covariates"}
_OWN_KEYS |= {"occasion_days", "period_dates", "date_order"}


def _from_map(files: Files, key: str, file: str, label: str) -> Table:
    inputs, column = files.inputs, key.removesuffix("s")
    if key == "plots":
        source = open_geodata(inputs, file, *files.owner, key)
        assert isinstance(source, Polygons)
        return from_features(files, source.frame, source.crs, file, column, label)
    if (frame := inputs.frames.get(file)) is None:
        path = open_vector_file(inputs, file, *files.owner, key)
        frame = read_features(path, file, files.where(key), "lines")
    if hasattr(frame, "geometry"):
        frame = frame[frame.geometry.notna() & ~frame.geometry.is_empty].reset_index(drop=True)
    if not len(frame) or set(getattr(frame, "geom_type", [""])) - {"LineString", "MultiLineString"}:
        raise refusal(
            files.where(key), f"{file} holds something other than lines", "Give lines alone."
        )
    return from_features(files, frame, crs_of(frame), file, column, label)


def _with_usage(files: Files, key: str, layout: DetectorLayout) -> dict[str, Table]:
    """secr takes a place's usage and covariates from its first point."""
    spec, table, column = files.spec, layout.table, key.removesuffix("s")
    table.headers[0] = column
    _, first, place = np.unique(table.cells[:, 0], return_index=True, return_inverse=True)
    table.cells[:, 3:] = table.cells[first[place], 3:]
    if layout.usage is None:
        return {key: table}
    if spec.effort or spec.tracks:
        cause = f"{table.name} already says when each {column} was searched"
        raise refusal(files.where("effort" if spec.effort else "tracks"), cause, "Remove one.")
    if spec.occasions and set(spec.occasions) - {0, layout.usage.shape[1]}:
        cause = f"the usage in {table.name} is for {layout.usage.shape[1]}"
        raise refusal(files.where("occasions"), cause, "Correct one, or remove occasions.")
    row, occasion = np.indices(layout.usage[first].shape).reshape(2, -1)
    effort = {column: table.cells[first[row], 0], "occasion": as_cells(occasion + 1)}
    effort["effort"] = as_cells(layout.usage[first].ravel())
    spec.effort, spec.occasions = table.name, spec.occasions or [layout.usage.shape[1]]
    return {key: table, "effort": table.remade(effort, first[row])}


def _outlines(files: Files, key: str) -> dict[str, Table]:
    spec, inputs, column = files.spec, files.inputs, key.removesuffix("s")
    file = spec.plots.file if key == "plots" else getattr(spec, key)
    label = (key == "plots" and spec.plots.column) or spec.columns.get(column, column)
    frame = inputs.frames.get(file)
    if hasattr(frame, "geom_type") or (frame is None and suffix_of(file) in VECTOR_SUFFIXES):
        return {key: _from_map(files, key, file, label)}
    if suffix_of(file) == ".gpx" and key != "plots":
        return {key: from_gpx(files, key, file, column)}
    if is_r_file(file) and key != "tracks":
        value = files.r_object(key, file, ("traps", "capthist", "data.frame"))
        if is_a(value, "traps") or is_a(value, "capthist"):
            return _with_usage(files, key, outlines_of(files, value, column))
    if spec.format == "secr" and key != "tracks":
        return _with_usage(files, key, read_layout(files, file, spec.sheets.get(key), False, key))
    return {key: files.tidy(key, file, spec.columns | {column: label})}


def _finds(files: Files) -> dict[str, Table]:
    spec, labels = files.spec, files.inputs.spec.labels
    if not spec.captures or not files.inputs.has_file(spec.captures):
        return {}
    if capthist := of_capthist(files, "captures"):
        table, held = finds_of(files, capthist, "route" if spec.routes else "plot")
        occasions = (
            [held.get(name, 0) for name in labels] if len(labels) > 1 else [max(held.values())]
        )
        if spec.occasions and spec.occasions * (len(labels) // len(spec.occasions)) != occasions:
            cause = f"{capthist.where} has {listing(occasions)} occasions"
            raise refusal(files.where("occasions"), cause, "Remove it.")
        spec.occasions = occasions
    elif spec.format == "secr" and files.is_foreign("captures", "individual", "period", "x", "y"):
        table = secr_records(files, "captures")
    else:
        return {"captures": kept_rows(files, "captures", spec.captures, spec.columns)}
    return {"captures": table.part(files.kept(table))}


def read_searches(files: Files) -> dict[str, Table]:
    spec, tables = files.spec, dict[str, Table]()
    if not (spec.plots or spec.routes) and (capthist := of_capthist(files, "captures")):
        cause = f"it needs plots or routes, which {capthist.where} may hold"
        raise refusal(files.where(), cause, "Name that same file under plots or routes too.")
    is_dated, shapes = spec.occasion_days or spec.period_dates, ("plots", "routes", "tracks")
    with files.stopping_on_faults():
        for key in (key for key in shapes if getattr(spec, key)):
            with files.faults.gathering():
                tables |= _outlines(files, key)
                if is_dated or key != "plots":
                    number_passes(tables[key], key[:-1])
        with files.faults.gathering():
            tables |= _finds(files)
    if is_dated:
        if spec.effort and "effort" not in tables:
            tables["effort"] = files.tidy("effort", spec.effort, spec.columns)
        cut_into_occasions(files, tables)
    for key in tables.keys() & {"routes", "tracks"}:
        tables[key] = without_lone_points(tables[key], key[:-1])
    return tables


READER = OwnReader(read_searches, ("tidy", "secr"), frozenset(_OWN_KEYS))
