"""Writes a study again with all that it reads, as a folder that stands alone."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from demoscape.model.base import Model
from demoscape.runtime.files import safe_stem
from demoscape.study.fitted_values import write_draws
from demoscape.study.geo.maps import by_area, write_raster
from demoscape.study.scenarios.export import write_request
from demoscape.study.schema.sites import StudyAtSitesSpec
from demoscape.study.schema.study import STUDY_FORMAT
from demoscape.study.tables.text import write_csv


def resolved_keys(model: Model) -> dict[str, Any]:
    """The study's keys, with whatever was worked out from its data."""
    keys = model.spec.model_dump(by_alias=True, exclude_none=True, exclude_defaults=True)
    keys.pop("lesson", None)  # it bears on no result
    return {"format_version": STUDY_FORMAT} | keys


def design_tables(model: Model) -> dict[str, pd.DataFrame]:
    """Detectors, effort and releases, with their numbers as numbers."""
    tables = {
        ".".join(key[-2:]): table.as_used() for key, table in model.setting.inputs.tables.items()
    }
    names = {"individual", "period", "site", *(getattr(s, "place", "") for s in model.surveys)}
    for table in tables.values():
        for name in set(table.columns) - names:
            numbers = pd.to_numeric(table[name], errors="coerce")
            table[name] = numbers if numbers.notna().any() else table[name]
    return tables


class StudyFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.taken = path, {"study.toml", "truth.csv", "animals.csv", "pedigree.csv"}

    def name(self, stem: str, suffix: str) -> str:
        """A safe file name that is not yet taken."""
        stem = safe_stem(stem).lower()
        while stem + suffix in self.taken:
            stem += "_"
        self.taken.add(stem + suffix)
        return stem + suffix


def _write_landscape(model: Model, keys: dict[str, Any], folder: StudyFolder) -> None:
    habitat, landscape = model.setting.habitat, keys.setdefault("landscape", {})
    # The raster says both. A CRS that GeoTIFF words differently would have it resampled.
    landscape.pop("cell", None)
    if landscape.get("crs") != "local":
        landscape.pop("crs", None)
    file = folder.name("habitat", ".tif")
    write_raster(folder.path / file, habitat.grid, {"habitat": habitat.mask}, "uint8")
    landscape["habitat"] = by_area(file, habitat.grid)
    for name, layer in model.setting.layers.items():
        entry: dict[str, Any] = {"file": by_area(file := folder.name(name, ".tif"), habitat.grid)}
        bands = dict(zip(model.setting.labels, layer.images, strict=False))
        write_raster(folder.path / file, habitat.grid, bands, "float64")
        if len(bands) > 1:
            entry["band_per_period"] = True
        if layer.levels:
            entry["levels"] = {str(code): level for code, level in enumerate(layer.levels)}
        landscape["layers"][name] = entry


def _stem(key: tuple[str, ...], several_surveys: bool) -> str:
    """Of the file for the table at that key."""
    if key[0] == "sites":
        return "sites" if key[1] == "table" else key[1]
    return "-".join(key[1:]) if several_surveys else key[-1]


def write_study(
    model: Model, path: Path, data: Mapping[str, pd.DataFrame] | None = None, remark: str = ""
) -> None:
    """Tables keep only the columns that the study uses. Any in `data` replace the study's own."""
    inputs, keys, folder = model.setting.inputs, resolved_keys(model), StudyFolder(path)
    for variants in ("designs", "models"):  # they name files and columns that are not copied
        keys.pop(variants, None)
    if model.setting.habitat and not model.spec.is_well_mixed:
        _write_landscape(model, keys, folder)
    if at_sites := isinstance(model.spec, StudyAtSitesSpec):
        folder.taken.add("abundance.csv")
        keys.setdefault("abundance", {})  # which tells the kind of study, even if all is by default
        if model.setting.habitat:
            keys["landscape"].pop("buffer", None)
    write_request(inputs.request, keys, path, folder.name)
    sources: dict[tuple[str, ...], Any] = {key: one.as_used() for key, one in inputs.tables.items()}
    for name, table in (data or {}).items():
        owner, _, what = name.rpartition(".")
        sources[(owner, what) if what == "removals" else ("surveys", owner, what)] = table
        if what == "counts" and not at_sites:  # it lists every visit that was made
            keys["surveys"][owner]["unlisted"] = "missing"
    keys.get("population", {}).pop("columns", None)
    for key, source in [*sources.items(), *({} if at_sites else inputs.polygons).items()]:
        *owner_key, last = key[:-1] if key[-1].isdigit() else key  # a key may list several files
        section = keys
        for step in owner_key:
            section = section.setdefault(step, {})
        section.pop("columns", None)
        is_table = isinstance(source, pd.DataFrame)
        file = folder.name(_stem(key, len(model.surveys) > 1), ".csv" if is_table else ".gpkg")
        if is_table:
            write_csv(source, path / file)
        else:
            source.write(path / file, model.setting.habitat.grid.crs)
        if key[-1].isdigit():
            section[last][int(key[-1])] = file
        else:
            section[last] = file
    keys = write_draws(inputs, keys, path, folder.name)
    (path / "study.toml").write_text(f"# {remark}\n" * bool(remark) + tomli_w.dumps(keys), "utf-8")
