"""Future layers: a trend, a step, a new value, or files by period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, listing, refusal, suggestion
from demoscape.study.formulas.design import level_label
from demoscape.study.geo.habitat import Habitat
from demoscape.study.geo.layers import Layer, _attribute, _cells, _rim_filled
from demoscape.study.geo.maps import Raster, for_area, open_by_area
from demoscape.study.inputs import Inputs
from demoscape.study.scenarios.calendar import Calendar, Timing
from demoscape.study.scenarios.model_features import ModelFeatures
from demoscape.study.schema.scenarios import LAYER_WAYS, FutureLayerSpec


@dataclass(frozen=True)
class LayerChange:
    name: str
    spec: FutureLayerSpec
    key: tuple[str, ...]
    timing: Timing
    zone: NDArray[np.bool_] | None
    levels: list[str] | None
    known: dict[int, NDArray[np.float64]]  # from files: [place], by period ahead

    def _between(self, values: NDArray, ahead: int) -> NDArray:
        """Numbers go in a straight line from one file to the next; categories wait for it."""
        start = self.timing.start
        if ahead < start or not self.known:
            return values
        ahead = start + self.timing.elapsed(ahead)
        if ahead in self.known:
            return self.known[ahead]
        before = max((at for at in self.known if at < ahead), default=start)
        after = min(at for at in self.known if at > ahead)
        old = self.known.get(before, values)
        if self.levels:
            return old
        return old + (self.known[after] - old) * ((ahead - before) / (after - before))

    def applied(self, values: NDArray, ahead: int) -> NDArray[np.float64]:
        """To the layer's [image, place], that many periods after the last fitted one."""
        spec = self.spec
        if spec.file or spec.files:
            new = self._between(values, ahead)
        elif spec.trend is not None:
            new = values + spec.trend * self.timing.elapsed(ahead)
        elif not self.timing.acts(ahead):
            return values
        elif spec.add is not None:
            new = values + spec.add
        else:
            new = np.array(
                self.levels.index(level_label(spec.value)) if self.levels else spec.value
            )
        return np.where(True if self.zone is None else self.zone, new, values)


def _coded(values: NDArray, layer: Layer, spec: FutureLayerSpec, file: str, where: str) -> NDArray:
    if not layer.levels:
        if values.dtype == object:
            raise refusal(where, f"{file} holds text, and the layer numbers", "Give numbers.")
        return values
    codes, found = pd.factorize(values)
    labels = [(spec.levels or {}).get(label, label) for label in map(level_label, found)]
    if unknown := [label for label in labels if label not in layer.levels]:
        cause = f"{file} holds {listing(unknown)}, and the fit knows only {listing(layer.levels)}"
        raise refusal(where, cause, 'Say which is which, as levels = { 41 = "forest" }.')
    return np.array([*map(layer.levels.index, labels), np.nan])[codes]


@dataclass
class LayerReader:
    """Reads one change to one layer."""

    inputs: Inputs
    features: ModelFeatures
    calendar: Calendar
    horizon: int
    habitat: Habitat | None  # on the forecast's grid
    name: str
    spec: FutureLayerSpec
    key: tuple[str, ...]
    zone: NDArray[np.bool_] | None

    def read(self) -> LayerChange:
        name, spec, layers = self.name, self.spec, self.features.layers
        self.where = where = self.inputs.where(*self.key)
        if name not in layers:
            if name in self.inputs.spec.landscape.layers and self.inputs.faults.found:
                raise InputError()  # the layer or its formula may be what is at fault
            cause = f"no rate that steers the future depends on '{name}'"
            raise refusal(where, cause, suggestion(name, layers))
        layer, timing = layers[name], self.calendar.timing(spec, where)
        self._check(layer)
        known = {}
        if spec.file or spec.files:
            last = self.horizon if timing.stop is None else min(timing.stop, self.horizon)
            known = self._files(range(max(timing.start, 1), last + 1))
            if (reached := max(known, default=0)) < last and timing.start <= last:
                ends, needed = map(self.calendar.label, (reached, last))
                cause = f"its files stop in {ends}, and the forecast goes on to {needed}"
                remedy = f"Add later ones, shorten the horizon, or hold it with stop = {ends}."
                raise refusal(where, cause, remedy)
        return LayerChange(name, spec, self.key, timing, self.zone, layer.levels, known)

    def _check(self, layer: Layer) -> None:
        spec, where = self.spec, self.where
        ways = [way for way in LAYER_WAYS if getattr(spec, way) is not None]
        if len(ways) != 1:
            raise refusal(where, "it must change in one way", f"Give one of {listing(LAYER_WAYS)}.")
        if spec.every > 1 and ways[0] not in ("add", "value"):
            raise refusal(where, f"with {ways[0]}, a layer cannot repeat", "Remove every.")
        if (spec.column or spec.levels) and not (spec.file or spec.files):
            raise refusal(where, "column and levels describe a file", "Remove them.")
        if layer.levels and ways[0] in ("trend", "add"):
            raise refusal(where, "the layer holds categories", "Give a value or files.")
        if spec.value is None:
            return
        if layer.levels and (level := level_label(spec.value)) not in layer.levels:
            cause = f"'{level}' is not a category that was fitted"
            raise refusal(where, cause, suggestion(level, layer.levels))
        if not layer.levels and isinstance(spec.value, str):
            raise refusal(where, "the layer holds numbers", "Give a number, without quotes.")

    def _files(self, needed: range) -> dict[int, NDArray]:
        spec, where, label = self.spec, self.where, self.calendar.label
        if spec.files:
            files = {self.calendar.ahead(at, where): file for at, file in spec.files.items()}
        elif self._is_table(pattern := spec.file or "") and self.features.sites:
            return self._table(pattern)
        elif "{period}" in pattern + (spec.column or ""):
            files = {}
            for ahead in needed:
                file = pattern.replace("{period}", label(ahead))
                if files and "{period}" in pattern and not (self.inputs.folder / file).exists():
                    cause = f"its files stop in {label(ahead - 1)}: there is no {file}"
                    remedy = "Add it, list the files that there are as files = { 2050 = ... }, or"
                    raise refusal(where, cause, f"{remedy} add stop = {label(ahead - 1)}.")
                files[ahead] = file
        else:
            remedy = 'Put {period} in its name, or write files = { 2050 = "..." }.'
            raise refusal(where, f"it does not say which period {pattern} is of", remedy)
        return {at: self._image(file, at) for at, file in files.items()}

    def _is_table(self, file: str) -> bool:
        if file in self.inputs.frames:
            return not hasattr(self.inputs.frames[file], "geometry")
        return file.lower().endswith((".csv", ".tsv", ".txt", ".xlsx"))

    def _image(self, file: str, ahead: int) -> NDArray[np.float64]:
        spec, where, habitat, features = self.spec, self.where, self.habitat, self.features
        layer = features.layers[self.name]
        if habitat is None or (features.sites and features.points is None):
            remedy = f"Give a table with the columns period, site and {self.name}."
            raise refusal(where, "the sites are not on a landscape, so a map will not do", remedy)
        maps = open_by_area(self.inputs, file, *self.key)

        def image_of(part: Habitat) -> NDArray:
            if not isinstance(source := for_area(maps, part.grid.area), Raster):
                column = spec.column and spec.column.replace("{period}", self.calendar.label(ahead))
                return _attribute(source, column, part)
            if source.bands != 1 or spec.column:
                cause = f"{file} is a raster, which must have one band and no column"
                raise refusal(where, cause, "Give a file for each period.")
            return source.on(part.grid, not layer.levels)

        image = habitat.mosaic(image_of)
        values = _rim_filled(self.inputs, file, image, habitat).ravel()
        if features.points is not None:
            cells = habitat.cells_at(*features.points.T)
            values = np.append(values[habitat.mask.ravel()], np.nan)[cells]
            self._check_sites(values, f"{file} has no value", where)
        else:
            gaps = habitat.mask.ravel() & self._gaps(values)
            if len(centres := habitat.grid.centres(gaps.reshape(habitat.mask.shape))):
                cause = f"{file} has no value in {_cells(centres, habitat)}"
                raise refusal(where, cause, "Extend or fill it, or give it a zone.")
        if layer.levels and not features.sites:  # outside the habitat, any category may stand
            named = [(spec.levels or {}).get(v, v) for v in map(level_label, pd.unique(values))]
            fitted = np.append(np.isin(named, layer.levels), False)
            codes = pd.factorize(values, use_na_sentinel=False)[0]
            values = np.where(habitat.mask.ravel() | fitted[codes], values, np.nan)
        return _coded(values, layer, spec, file, where)

    def _gaps(self, values: NDArray) -> NDArray[np.bool_]:
        return pd.isna(values) & (True if self.zone is None else self.zone)

    def _check_sites(self, values: NDArray, cause: str, where: str) -> None:
        gaps = self._gaps(values)
        if lacking := [site for site, gap in zip(self.features.sites, gaps, strict=True) if gap]:
            raise refusal(where, f"{cause} at site {listing(lacking)}", "Add it, or give a zone.")

    def _table(self, file: str) -> dict[int, NDArray]:
        spec, layer, sites = self.spec, self.features.layers[self.name], self.features.sites
        table, column = self.inputs.table(file, {}, *self.key, "file"), spec.column or self.name
        table.require_header("period", column)
        before, periods = len(table.faults.found), table.text("period")
        values = table.covariate(column, as_labels=True) if layer.levels else table.numbers(column)
        local = table.has("site")
        site = table.positions_in("site", sites, "Correct it.") if local else np.zeros(len(table))
        found = {label: self.calendar.position(label) for label in set(periods)}
        ahead = np.array([found[label] for label in periods], float)
        unknown = np.isnan(ahead) | ((ahead > 0) & (ahead % 1 != 0))
        table.complain_of(periods, unknown, "period {} is not one of the forecast", "Correct it.")
        twice = pd.DataFrame({"site": site, "ahead": ahead}).duplicated().to_numpy() & ~unknown
        table.complain(twice, f"the same {'site and ' * local}period is given twice", "Keep one.")
        if len(table.faults.found) > before:
            raise InputError()
        values, known = _coded(values, layer, spec, file, table.name), {}
        for at in np.unique(ahead[ahead >= 0]).astype(int).tolist():  # the past has been fitted
            known[at] = own = np.full(len(sites), np.nan)
            own[site[ahead == at] if local else slice(None)] = values[ahead == at]
            self._check_sites(own, f"{self.calendar.label(at)} has no row", table.name)
        return known
