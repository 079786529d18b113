"""Which CRS the landscape is worked in, and how the coordinates of tables get there."""

from __future__ import annotations

import contextlib
import os
import re
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, refusal
from demoscape.study.schema.files import METRES_IN, FilesSpec
from demoscape.study.tables.table import Table, degrees_named

if TYPE_CHECKING:
    import pyproj  # slow to import, and a study in local coordinates has no need of it

GPS = "EPSG:4326"
_WIDEST_FOR_UTM = 6  # degrees from the zone's meridian, where lengths are stretched by 0.5% at most
_MOST_DISTORTION = 0.01
_UNIT_IN_HEADER = re.compile(r"(?<![a-z])(km|ft|feet)(?![a-z])")


def is_metric(crs: pyproj.CRS) -> bool:
    return crs.is_projected and crs.axis_info[0].unit_conversion_factor == 1


def name_of(crs: pyproj.CRS) -> str:
    is_nameless = crs.name.lower() in ("unknown", "unnamed") and crs.coordinate_operation
    return f"a {crs.coordinate_operation.method_name} projection" if is_nameless else crs.name  # type: ignore[union-attr]


def transformer(source: Any, target: Any) -> pyproj.Transformer:
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def moved(xy: NDArray, source: Any, target: Any) -> NDArray[np.float64]:
    return np.column_stack(transformer(source, target).transform(*xy[:, :2].T.tolist()))


def fitting_crs(degrees: NDArray) -> pyproj.CRS:
    """The UTM zone of these points, or an equal-area map centred on them if no zone suits."""
    import pyproj

    turns = np.exp(1j * np.radians(degrees[:, 0]))  # so that 179 E is beside 179 W
    east, north = np.degrees(np.angle(turns.mean())), degrees[:, 1].mean()
    zone = int((east + 180) // 6) % 60 + 1
    away = np.degrees(np.angle(turns * np.exp(-1j * np.radians(6 * zone - 183))))
    if np.abs(away).max() <= _WIDEST_FOR_UTM and -80 <= north <= 84:
        return pyproj.CRS.from_epsg((32600 if north >= 0 else 32700) + zone)
    east, north = round(east), round(north)
    conversion = pyproj.crs.coordinate_operation.LambertAzimuthalEqualAreaConversion(north, east)
    name = f"Lambert equal-area about longitude {east}, latitude {north}"
    return pyproj.CRS(pyproj.crs.ProjectedCRS(conversion, name).to_wkt())


def distortion(crs: pyproj.CRS, degrees: NDArray) -> float:
    """The most by which it stretches or shrinks a length or an area at these points (Tissot)."""
    import pyproj

    degrees = degrees[np.linspace(0, len(degrees) - 1, min(len(degrees), 200)).astype(int)]
    earth, ones, steps = pyproj.Geod(ellps="WGS84"), np.ones(len(degrees)), []
    for bearing in (90, 0):
        east, north, _ = earth.fwd(degrees[:, 0], degrees[:, 1], bearing * ones, 10 * ones)
        near = np.column_stack([east, north])
        steps.append((moved(near, GPS, crs) - moved(degrees, GPS, crs)) / 10)
    jacobians = np.stack(steps, 2)
    scales = np.linalg.svd(jacobians[np.isfinite(jacobians).all((1, 2))], compute_uv=False)
    return float(abs(np.column_stack([scales, scales.prod(1)]) - 1).max(initial=0))


def _middle(degrees: NDArray) -> tuple[float, float]:
    """The medians. Longitudes are taken about the first, as they may wrap at 0 or at 180."""
    east = degrees[0, 0] + np.median((degrees[:, 0] - degrees[0, 0] + 180) % 360 - 180)
    return float((east + 180) % 360 - 180), float(np.median(degrees[:, 1]))


def _covers(crs: pyproj.CRS, degrees: NDArray, margin: float) -> bool:
    """Whether the middle of these points is near the part of the world that the CRS is for."""
    import pyproj

    area = crs.area_of_use
    if area is None and (code := crs.to_epsg()):
        area = pyproj.CRS.from_epsg(code).area_of_use
    if not np.isfinite(degrees).all():
        return False
    if area is None:
        return True
    east, north = _middle(degrees)
    width = (area.east - area.west) % 360 or 360
    along = (east - area.west + margin) % 360 <= width + 2 * margin
    return bool(along and area.south - margin <= north <= area.north + margin)


def _named(name: str | None, where: str) -> pyproj.CRS | None:
    if name in (None, "local"):
        return None
    import pyproj

    with contextlib.suppress(pyproj.exceptions.CRSError, UnicodeError):
        if (crs := pyproj.CRS(name)).is_projected or crs.is_geographic:
            return crs
    remedy = 'Give a code such as "EPSG:32617", or "local".'
    raise refusal(where, f"'{name}' is not a known CRS", remedy)


class ProjectedStudy(Protocol):
    """What the choice of a CRS needs of a study's `Inputs`."""

    spec: Any
    notes: list[str]
    understood: list[str]

    def where(self, *key: str) -> str: ...
    def sections(self) -> dict[tuple[str, ...], FilesSpec]: ...
    def habitat_systems(self) -> list[pyproj.CRS | None]: ...


class CoordinateTransform:
    def __init__(self, inputs: ProjectedStudy) -> None:
        self.inputs = inputs
        self.fitted: pyproj.CRS | None = None  # chosen here, if the study offers none that will do
        self.rejected: pyproj.CRS | None = None  # the study's own, if it distorts too much
        self.accepted: pyproj.CRS | None = None  # or if it does not
        self.unplaced: list[str] = []  # the tables that are taken to be in the landscape's CRS
        self.used: pyproj.CRS | None = None  # by the last table that was placed
        self.in_degrees = False  # whether any table was

    @property
    def name(self) -> str | None:
        return getattr(getattr(self.inputs.spec, "landscape", None), "crs", None)

    @property
    def named(self) -> pyproj.CRS | None:
        """The CRS of every table and map that does not have its own."""
        return _named(self.name, self.inputs.where("landscape", "crs"))

    @property
    def of_plain_maps(self) -> pyproj.CRS | None:
        """Of maps that name no CRS, unless they are in the landscape's."""
        named = self.named
        return named if named and not is_metric(named) else self.rejected

    def _check_distortion(self, crs: pyproj.CRS, degrees: NDArray) -> None:
        """Take the study's metric CRS, or a local one that is much truer at these points."""
        if self.fitted or self.accepted:
            return
        degrees = degrees[(np.abs(degrees) <= (360, 90)).all(1)]
        error = distortion(crs, degrees) if len(degrees) and _covers(crs, degrees, 20) else 0.0
        local = fitting_crs(degrees) if error > _MOST_DISTORTION else None
        said = f"In {name_of(crs)}, lengths or areas there are distorted by up to {error:.0%}"
        if local is None or distortion(local, degrees) > error / 2:
            self.accepted = crs
        elif self.inputs.spec.landscape.keep_crs:
            self.accepted = crs
            self.inputs.notes.append(f"{said}, so density and scales are wrong by about as much.")
        else:
            self.fitted, self.rejected = local, crs
            self.inputs.understood.append(f"{said}, so the work is done in {local.name}.")

    def _offered(self) -> list[pyproj.CRS]:
        """The study's own CRS, then those of its habitat, then those of its tables."""
        found = [self.named]
        if not (found[0] and is_metric(found[0])):
            found += self.inputs.habitat_systems()
        for owner, section in self.inputs.sections().items():
            found.append(_named(section.crs, self.inputs.where(*owner, "crs")))
        return [crs for crs in found if crs]

    def _target(self, xy: NDArray, source: pyproj.CRS) -> pyproj.CRS:
        """The landscape's CRS, chosen to fit these points if the study offers none."""
        if self.fitted is None:
            degrees = moved(xy, source, GPS)
            for crs in filter(is_metric, self._offered()):
                self._check_distortion(crs, degrees)
                return self.fitted or crs
            if not (np.abs(degrees) <= (360, 90)).all():
                cause = f"the coordinates cannot be in {source.name}"
                raise refusal(self.inputs.where("landscape", "crs"), cause, "Check the CRS.")
            self.fitted = fitting_crs(degrees)
            self._check_unplaced(source)
        return self.fitted

    def _check_unplaced(self, source: pyproj.CRS | None = None) -> None:
        if self.fitted and self.unplaced:
            cause = f"the CRS of x and y in {os.path.basename(self.unplaced[0])} is not known"
            if source:
                unit = source.axis_info[0].unit_name
                cause += f", and other files are in {source.name} (its unit: {unit})"
            remedy = (
                'Set crs to the CRS of that table, such as "EPSG:32617", and maps are '
                'reprojected; or to "local" if all numbers are metres already.'
            )
            raise refusal(self.inputs.where("landscape", "crs"), cause, remedy)

    def landscape_crs(self, maps: list[Any]) -> pyproj.CRS | None:
        """Once the surveys' places are read, and with the habitat's `maps`."""
        if self.name == "local" or self.fitted:
            return self.fitted
        metric = next(filter(is_metric, self._offered()), None)
        first = next((source for source in maps if source.crs or metric), None)
        if first and (source := first.crs or metric) and not (metric and self.accepted):
            corners = np.reshape(first.bounds(None), (2, 2))
            return self._target(np.vstack([corners, corners.mean(0)]), source)
        return metric

    def _source(self, table: Table, xy: NDArray) -> pyproj.CRS | None:
        headers = [table.header_of(axis) for axis in "xy"]
        axes = [degrees_named(header) for header in headers]
        source = _named(table.spec.crs, table.name) or self.named
        if axes == ["y", "x"]:
            cause = f"x is taken from '{headers[0]}' and y from '{headers[1]}'"
            raise refusal(table.name, cause, "Swap them: x is longitude, and y is latitude.")
        if axes == ["x", "y"] and not (source and source.is_geographic):
            source = _named(GPS, table.name)
        if source and source.is_geographic and (bad := (np.abs(xy) > (360, 90)).any(1)).any():
            swapped = not (np.abs(xy) > (90, 360)).any()
            remedy = (
                "Write decimal degrees; if they are metres, call them x and y and give their crs."
            )
            remedy = "They seem to be swapped: exchange them." if swapped else remedy
            cause = f"{headers[0]} and {headers[1]} cannot be longitude and latitude"
            table.complain(bad, cause, remedy)
            raise InputError()
        if source and "local" in (self.name, table.spec.crs):
            cause = f'its coordinates are in {source.name}, but the study says crs = "local"'
            raise refusal(table.name, cause, "Remove one, or call the columns x and y.")
        return source

    def _check_unit(self, table: Table, source: pyproj.CRS | None) -> None:
        header, unit = table.header_of("x"), table.spec.length_unit
        if source and not is_metric(source):
            if unit not in (None, "m"):
                cause = f"length_unit is {unit}, but {source.name} has its own unit"
                raise refusal(table.name, cause, "Remove length_unit.")
        elif not unit and (found := _UNIT_IN_HEADER.search(header.lower())):
            remedy = f'If so, add length_unit = "{found[1].replace("feet", "ft")}"; if not, "m".'
            raise refusal(table.name, f"the header '{header}' says that it is not metres", remedy)

    def locate(self, table: Table) -> NDArray[np.float64] | None:
        """The table's x and y in the landscape's metres; None if they are that as written."""
        xy = np.column_stack([table.numbers_as_written(axis, False) for axis in "xy"])
        if not (given := np.isfinite(xy).all(1)).any():
            return None
        source = self._source(table, xy)
        self._check_unit(table, source)
        scale = METRES_IN[table.spec.length_unit or "m"]
        xy = xy * scale
        if source is None and "local" not in (self.name, table.spec.crs):
            for crs in list(filter(is_metric, self._offered()))[:1]:
                self._check_distortion(crs, moved(xy[given], crs, GPS))
            source = self.rejected
        if source is None:
            self.unplaced.append(table.name)
            self._check_unplaced()
            return xy if scale != 1 else None
        target, file = self._target(xy[given], source), os.path.basename(table.name)
        self.used = target
        if source.is_projected:
            as_given, swapped = (moved(xy[given, ::step], source, GPS) for step in (1, -1))
            if not _covers(source, as_given, 10) and _covers(source, swapped, 1):
                cause = f"x and y lie far outside {source.name}, but inside it if they are swapped"
                raise refusal(table.name, cause, "Exchange them: x runs east, and y north.")
        if source.equals(target):
            return xy if scale != 1 else None
        placed = np.full(xy.shape, np.nan)
        placed[given] = moved(xy[given], source, target)
        degrees = moved(xy[given], source, GPS)
        east, north = _middle(degrees)
        place = f"{abs(north):.2f} {'NS'[int(north < 0)]}, {abs(east):.2f} {'EW'[int(east < 0)]}"
        if not _covers(target, degrees, 20) or not (np.abs(placed[given]) < 1e9).all():
            cause = f"its coordinates lie about {place}, far outside {target.name}"
            remedy = "Check their signs, that they are not swapped, and the landscape's CRS."
            raise refusal(table.name, cause, remedy)
        self.in_degrees |= source.is_geographic
        self.inputs.understood.append(
            f"The coordinates in {file}, about {place}, are projected from {source.name} "
            f"to {target.name}."
        )
        return placed
