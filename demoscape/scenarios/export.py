"""Writes a study again with all that it reads, as a folder that stands alone."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from demoscape.inference.model import Model
from demoscape.inference.studies import AnyModel
from demoscape.runtime.files import safe_stem
from demoscape.study.geodata import by_area, write_raster
from demoscape.study.scenarios.export import write_agenda
from demoscape.study.schema import STUDY_FORMAT
from demoscape.study.text import write_csv


def resolved_keys(model: AnyModel) -> dict[str, Any]:
    """The study's keys, with whatever was worked out from its data."""
    keys = model.spec.model_dump(by_alias=True, exclude_none=True, exclude_defaults=True)
    return {"format_version": STUDY_FORMAT} | keys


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


def write_landscape(model: Model, keys: dict[str, Any], folder: StudyFolder) -> None:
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


def write_study(
    model: Model, path: Path, data: Mapping[str, pd.DataFrame] | None = None, remark: str = ""
) -> None:
    """Tables keep only the columns that the study uses. Any in `data` replace the study's own."""
    inputs, keys, folder = model.setting.inputs, resolved_keys(model), StudyFolder(path)
    keys.pop("designs", None)  # they name files that are not copied
    write_landscape(model, keys, folder)
    write_agenda(inputs.agenda, keys, path, folder.name)
    tables = {key: table.as_used() for key, table in inputs.tables.items()}
    for name, table in (data or {}).items():
        owner, _, what = name.rpartition(".")
        tables[(owner, what) if what == "removals" else ("surveys", owner, what)] = table
    for survey in model.surveys:
        if f"{survey.name}.counts" in (data or {}):  # which lists every visit that was made
            keys["surveys"][survey.name]["unlisted"] = "missing"
    keys.get("population", {}).pop("columns", None)
    for key, source in [*tables.items(), *inputs.polygons.items()]:
        section = keys
        for step in key[:-1]:
            section = section.setdefault(step, {})
        section.pop("columns", None)
        stem = "-".join(key[1:]) if len(model.surveys) > 1 else key[-1]
        if isinstance(source, pd.DataFrame):
            section[key[-1]] = folder.name(stem, ".csv")
            write_csv(source, path / section[key[-1]])
        else:
            section[key[-1]] = folder.name(stem, ".gpkg")
            source.write(path / section[key[-1]], model.setting.habitat.grid.crs)
    (path / "study.toml").write_text(f"# {remark}\n" * bool(remark) + tomli_w.dumps(keys), "utf-8")
