"""Surveys whose places are points: detectors, and the points of point counts."""

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.survey import Sightings, Survey
from demoscape.observation.data.records import ANIMAL, PERIOD, PLACE
from demoscape.runtime.faults import refusal
from demoscape.study.distances import neighbour_distances
from demoscape.study.geo.habitat import Habitat
from demoscape.study.tables.table import PROJECT_THEM, repeated

_TOGETHER = 20  # metres; and how many times farther off the others must then be
_LEAST_SPACING = 0.5  # metres; detectors are seldom so close, nor so many degrees apart


class Stations(Survey):
    def read_places(self) -> None:
        table = self.table(f"{self.place}s")
        if not table.has(self.place) and self.place == "point" and table.has("site"):
            table.aliases = {**table.aliases, "point": table.header_of("site")}
        table.require_header(self.place, "x", "y")
        if not len(table):
            raise refusal(table.name, f"it lists no {self.place}", "Add a row for each.")
        names = table.text(self.place)
        xy = np.column_stack([table.numbers("x"), table.numbers("y")])
        cause = f"{self.place} {{}} is given more than once"
        twice = repeated(names) & (names != "")
        table.complain_of(names, twice, cause, "Keep one row, or rename the other.")
        huge = (np.abs(xy) > 1e9).any(axis=1)
        table.complain(np.asarray(huge), "the coordinates are impossibly large", "Give metres.")
        found, self.place_rows = np.unique(names, return_index=True)
        self.places, self.names, self.xy = table, found.tolist(), xy[self.place_rows]
        if not (sound := (abs(self.xy) <= 1e9).all(1)).all():  # to go on and find other faults
            self.xy[~sound] = self.xy[sound][0] if sound.any() else 0
        in_degrees = np.abs(self.xy).max() <= 360 and 0 < self.spacing < _LEAST_SPACING
        if in_degrees and self.inputs.spec.landscape.crs != "local":
            cause = f"x and y look like longitude and latitude (spacing {self.spacing:.2g})"
            remedy = f'{PROJECT_THEM} If they are metres, set crs = "local" in [landscape].'
            remedy += ' If kilometres, add length_unit = "km" to the survey.'
            table.faults.add(table.name, cause, remedy)
        else:
            self.is_placed = bool(sound.any())

    def points(self) -> NDArray[np.float64]:
        return self.xy

    @property
    def spacing(self) -> float:
        """The median distance from a detector to its nearest neighbour, or 0 for a lone one.

        Detectors that stand together, as a pair of cameras does, are not each other's neighbours.
        """
        if len(places := np.unique(self.xy, axis=0)) < 2:
            return 0.0
        nearest, *farther = np.median(neighbour_distances(places, 3), 0).tolist()
        together = nearest < _TOGETHER and np.abs(places).max() > 360
        beyond = [one for one in farther if _TOGETHER * nearest < one < np.inf]
        return beyond[0] if together and beyond else nearest

    def sightings(self, records: NDArray[np.int64], habitat: Habitat) -> Sightings:
        return Sightings(records[:, ANIMAL], records[:, PERIOD], self.xy[records[:, PLACE]], False)
