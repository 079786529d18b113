"""Where and when a survey searched, and the place to which each find belongs."""

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.survey import Survey
from demoscape.observation.data.records import OCCASION, PERIOD, PLACE, set_points
from demoscape.observation.surveys.area_searches.keys import AreaSearchesSpec
from demoscape.observation.surveys.area_searches.places import OF_SHAPES, Places, read_places
from demoscape.runtime.faults import InputError, refusal
from demoscape.study.tables.table import Table

_ROUNDING = 1e-3  # metres
_OFF_A_ROUTE = 25.0  # metres that a find may lie from a route, unless the study says otherwise


class SearchFieldwork(Survey):
    place_columns = "x", "y"
    spec: AreaSearchesSpec
    searched: Places
    tracks: Places | None = None

    def read_places(self) -> None:
        spec, is_local = self.spec, self.inputs.spec.landscape.crs == "local"
        if self.lacks("plots") or self.lacks("routes"):
            raise InputError()
        if bool(spec.plots) == bool(spec.routes):
            remedy = "Give plots, for polygons, or routes. If both were searched, make two surveys."
            raise refusal(self.where(), "it needs either plots or routes", remedy)
        if spec.tracks and (spec.routes or spec.effort):
            cause = f"they are effort in plots, but it has {'effort' if spec.plots else 'routes'}"
            remedy = "Remove one. If finds were made along the tracks, give those as routes."
            raise refusal(self.where("tracks"), cause, remedy)
        self.searched = read_places(self.table(f"{self.place}s"), self.place, is_local)
        self.places, self.names = self.searched.table, self.searched.names
        self.place_rows, self.is_placed = self.searched.first_rows, True
        if spec.tracks:
            self.tracks = read_places(self.table("tracks"), "track", is_local)

    def file(self, key: str) -> str:
        return self.spec.plots.file if key == "plots" and self.spec.plots else super().file(key)

    def points(self) -> NDArray[np.float64]:
        import shapely

        return shapely.get_coordinates(self.searched.shapes)

    def surrounded(self, buffer: float) -> NDArray[np.float64]:
        return self.searched.covering(buffer / 20)

    def column_names(self) -> set[str]:
        return {name for name in super().column_names() if name.lower() not in OF_SHAPES}

    def place_covariate(self, name: str, as_labels: bool) -> NDArray:
        values, table = super().place_covariate(name, as_labels), self.searched.table
        cells, place_of = table.text(name, required=False), self.searched.place_of
        differ = cells != cells[self.place_rows[place_of]]
        cause = f"the points of {self.place} {{}} differ in {name}"
        table.complain_of(self.searched.labels[place_of], differ, cause, "Make them agree.")
        return values

    def _timetables(self) -> list[Table | None]:
        tracks = self.tracks.table if self.tracks else None
        return [self.effort_table, self.places, tracks, self.captures]

    def _when(self, places: Places) -> NDArray[np.bool_]:
        """[period, occasion, place]: all of them, unless its table has a column that says."""
        table, (periods, most, _) = places.table, self.effort.shape
        when, before = np.ones((periods, most, len(places.names)), bool), len(table.faults.found)
        period = np.full(len(table), self.occasions.argmax())
        if table.has("period"):
            period = table.periods(self.inputs.spec.periods)
            when &= np.arange(periods)[:, None, None] == period[places.first_rows]
        if table.has("occasion"):
            when &= np.arange(most)[:, None] == self._occasion_of(table, period)[places.first_rows]
        if len(table.faults.found) > before:
            raise InputError()
        is_dated = any(table.peek(name).any() for name in ("date", "time") if table.has(name))
        if is_dated and places is self.searched and (when.sum((0, 1)) > 1).any():
            table.note(
                f"the dates are not read, so each {self.place} counts as searched on every "
                "occasion. To read them, add occasion_days or period_dates to the survey."
            )
        return when

    def _track_density(self, tracks: Places) -> NDArray[np.float64]:
        """[period, occasion, plot]: km of track for each km² of the plot."""
        import shapely

        plots, lengths = self.searched.shapes, np.zeros((len(tracks.names), len(self.names)))
        track, plot = shapely.STRtree(plots).query(tracks.shapes, "intersects")
        for at, (one, other) in enumerate(zip(tracks.shapes[track], plots[plot], strict=True)):
            # Edge by edge, since an intersection counts ground that is walked twice only once.
            xy, part = shapely.get_coordinates(shapely.get_parts(one), return_index=True)
            edges = shapely.linestrings(np.stack([xy[:-1], xy[1:]], 1)[np.diff(part) == 0])
            lengths[track[at], plot[at]] = shapely.length(shapely.intersection(edges, other)).sum()
        by_track = self._when(tracks)
        if (by_track.sum((0, 1)) > 1).any():
            remedy = "Give them the columns period and occasion, or times and occasion_days."
            raise refusal(tracks.table.name, "it does not say when each track was made", remedy)
        if not lengths.any():
            cause = "no track enters a plot"
            raise refusal(tracks.table.name, cause, "Check their coordinates and their CRS.")
        self.inputs.understood.append(
            f"Survey {self.name}: {lengths.sum() / 1000:,.1f} of the tracks' "
            f"{shapely.length(tracks.shapes).sum() / 1000:,.1f} km lie in its plots. Effort is the "
            "km of track for each km² of a plot."
        )
        return by_track @ lengths * 1000 / shapely.area(plots)

    def _read_effort(self) -> None:
        if self.spec.tracks and not self.tracks:
            raise InputError()
        super()._read_effort()
        self.effort = self.effort * self._when(self.searched)
        if self.tracks:
            self.effort = self.effort * self._track_density(self.tracks)
        elif self.effort_table is None:
            self.effort = self.effort * self.searched.passes
        if not self.effort.any():
            cause = f"no {self.place} was ever searched"
            raise refusal(self.where(), cause, "Check effort and occasions.")

    def _candidates(self, table: Table, records: NDArray[np.int64]) -> NDArray[np.bool_]:
        """[find, place]: those that were being searched, and that its row allows."""
        allowed = self.effort[records[:, PERIOD], records[:, OCCASION]] > 0
        if table.has(self.place):
            given, known = table.text(self.place, required=False)[:, None], self.searched
            named = (given == known.labels) | (given == np.array(known.names, object))
            unknown = ~named.any(1) & (given[:, 0] != "")
            remedy = f"Correct it, or add it to {known.table.name}."
            table.complain_of(given[:, 0], unknown, f"{self.place} {{}} is unknown", remedy)
            allowed &= named | ~named.any(1, keepdims=True)
        return allowed

    def read_records(self, table: Table) -> NDArray[np.int64]:
        import shapely

        records, shapes = self.read_times(table), self.searched.shapes
        xy = np.column_stack([table.numbers("x"), table.numbers("y")])
        sound = np.isfinite(xy.sum(1)) & (records[:, [PERIOD, OCCASION]].min(1) >= 0)
        points = shapely.points(np.nan_to_num(xy).clip(-1e9, 1e9))
        find, place = np.nonzero(self._candidates(table, records))
        distances = np.full((len(table), len(shapes)), np.inf)
        distances[find, place] = shapely.distance(points[find], shapes[place])
        nearest, distance = distances.argmin(1), distances.min(1)
        sound &= self.effort_is_sound
        cause = f"a find on an occasion when its {self.place} was not searched"
        table.complain(sound & np.isinf(distance), cause, "Correct the find or the effort.")
        tolerance = self.spec.tolerance
        if tolerance is None:
            tolerance = _OFF_A_ROUTE if self.spec.routes else 0.0
        fits = distance <= tolerance + _ROUNDING
        cause = f"a find lies {{}} m from the nearest {self.place} that was searched then"
        remedy = (
            "Correct its x, y or occasion; or, if that is only the error of a GPS, raise "
            f"tolerance from {tolerance:g} m."
        )
        metres = np.array([f"{one:,.1f}" for one in distance], object)
        table.complain_of(metres, sound & ~fits & np.isfinite(distance), cause, remedy)
        inside = np.bincount(find, shapely.within(points[find], shapes[place]), len(table))
        if self.spec.plots:
            remedy = "Say in a column plot which of them it was found in."
            table.complain(sound & (inside > 1), "a find lies in two plots searched then", remedy)
        if (moved := fits & (distance > _ROUNDING)).any():
            links = shapely.shortest_line(shapes[nearest[moved]], points[moved])
            points[moved] = shapely.get_point(links, 0)
            self.inputs.understood.append(
                f"Survey {self.name}: {moved.sum():,} of {len(table):,} finds are moved onto the "
                f"nearest {self.place}, by at most {distance[moved].max():,.1f} m."
            )
        set_points(records, shapely.get_coordinates(points))
        records[:, PLACE] = np.where(sound & fits, nearest, -1)
        return records
