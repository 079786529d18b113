"""Line counts as the study file describes them."""

from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from demoscape.observation.common.survey import Sightings
from demoscape.observation.data.records import ANIMAL, PERIOD, PLACE
from demoscape.observation.surveys.line_counts.geometry import (
    along,
    course_of,
    lengths_of,
    metres_in_cells,
)
from demoscape.observation.surveys.line_counts.kernels import KERNELS
from demoscape.observation.surveys.point_counts.distance_counts import DistanceCounts
from demoscape.observation.surveys.transects.lines import read_lines
from demoscape.runtime.faults import InputError, refusal
from demoscape.study.formats.keep import groups_of
from demoscape.study.geo.habitat import Habitat
from demoscape.study.schema.section import File, Metres
from demoscape.study.schema.surveys import (
    CountedSpec,
    Detection,
    DistanceBreaks,
    FieldSurveySpec,
    ParallelLinesSpec,
    SurveyRate,
    SurveyRateSpec,
)
from demoscape.study.setting import Setting
from demoscape.study.tables.table import PROJECT_THEM, Table, repeated

_STRAIGHT = 0.01  # of the last break: the most by which a straight line's points may be off it
_STEPS = 50  # along a line, for a buffer to surround
_OFF_HABITAT = 0.01  # of the lines' length, past which the user is told


class LineCountsSpec(CountedSpec):
    places_key = "lines"

    kind: Literal["line-counts"]
    lines: File
    layout: ParallelLinesSpec | None = Field(default=None, exclude=True)
    of: Literal["expected", "realised"] = "expected"
    truncation: Metres | None = None
    distance_breaks: DistanceBreaks | None = None
    detection: Detection = "halfnormal"
    sigma: SurveyRate = SurveyRateSpec()
    shape: SurveyRate | None = None
    probability: SurveyRate | None = None
    home_range: SurveyRate | None = None


class LineCounts(DistanceCounts):
    keys: ClassVar[type[FieldSurveySpec]] = LineCountsSpec
    kernels = KERNELS
    place = "line"
    along_lines = True
    counts_title = "Count for each km"
    segments: list[NDArray[np.float64]]  # of each line: see `geometry`

    def rate_specs(self) -> dict[str, SurveyRateSpec]:
        on_the_line = {"probability": self.spec.probability} if self.spec.probability else {}
        return {"sigma": self.spec.sigma} | on_the_line | self.rates_needed()

    def read_places(self) -> None:
        table = read_lines(self.inputs, self.spec, "surveys", self.name, "lines", named=True)
        if not table.has("line") and table.has("site"):
            table.aliases = {**table.aliases, "line": table.header_of("site")}
        table.require_header("line", "x", "y")
        if not len(table):
            raise refusal(table.name, "it lists no line", "Add a row for each point along them.")
        before, names = len(table.faults.found), table.text("line")
        xy = np.column_stack([table.numbers("x"), table.numbers("y")])
        huge = np.asarray((np.abs(xy) > 1e9).any(axis=1))
        table.complain(huge, "the coordinates are impossibly large", "Give metres.")
        for when in filter(table.has, ("period", "occasion", "visit")):
            several = pd.Series(table.peek(when)).groupby(names).transform("nunique").to_numpy() > 1
            remedy = "Give each line once. The counts say when it was walked."
            table.complain_of(
                names, several, f"line {{}} is given for more than one {when}", remedy
            )
        found, self.place_rows, line = np.unique(names, return_index=True, return_inverse=True)
        part = pd.factorize(table.text("part"))[0] if table.has("part") else line
        order = np.lexsort((table.numbers("point") if table.has("point") else line, part, line))
        joined = (np.diff(line[order]) == 0) & (np.diff(part[order]) == 0)
        joined &= np.diff(xy[order], axis=0).any(1)
        start, end = order[:-1][joined], order[1:][joined]
        cause, remedy = "line {} has no length", "Give two or more points along it, or delete it."
        table.complain_of(names, ~np.isin(line, line[start]) & (names != ""), cause, remedy)
        if len(table.faults.found) > before:
            raise InputError()
        firsts = np.flatnonzero(np.diff(line[start])) + 1
        self.segments = np.split(np.stack([xy[start], xy[end]], 1), firsts)
        self.places, self.names, self.line_of_row = table, found.tolist(), line
        self.xy = np.vstack([along(own, np.array([0.5])) for own in self.segments])
        self.lengths = np.array([lengths_of(own).sum() for own in self.segments])
        self._check_lengths(table)

    def _check_lengths(self, table: Table) -> None:
        last = self.spec.truncation or max(self.spec.distance_breaks or [0])
        if (longest := self.lengths.max()) < last / 2:
            cause = (
                f"x and y look like kilometres or degrees, as no line is over {longest:.2g} long"
            )
            remedy = f'If kilometres, add length_unit = "km". Are they degrees? {PROJECT_THEM}'
            table.faults.add(table.name, cause, remedy)
        else:
            self.is_placed = True

    def points(self) -> NDArray[np.float64]:
        """First the middle of each line, at which a formula takes a layer."""
        steps = [along(own, np.linspace(0, 1, _STEPS)) for own in self.segments]
        return np.vstack([self.xy, *steps, *(own.reshape(-1, 2) for own in self.segments)])

    def lines(self, period: int | None = None) -> NDArray[np.float64]:
        walks = self.effort.sum((0, 1)) if period is None else self.effort[period].sum(0)
        each = zip(self.segments, walks.astype(int), strict=True)
        return np.vstack([np.tile(own.reshape(-1, 4), (times, 1)) for own, times in each])

    def sightings(self, records: NDArray[np.int64], habitat: Habitat) -> Sightings:
        return Sightings(records[:, ANIMAL], records[:, PERIOD], self.xy[records[:, PLACE]], False)

    def describe(self) -> str:
        walked = self.effort.sum((0, 1)) @ self.lengths / 1000
        return f"{super().describe()}, {walked:,.1f} km in all"

    def place_covariate(self, name: str, as_labels: bool) -> NDArray:
        assert self.places is not None
        values, cells = super().place_covariate(name, as_labels), self.places.peek(name)
        remedy = "Give it one value for each line, or make each stretch a line of its own."
        odd = cells != cells[self.place_rows[self.line_of_row]]
        self.places.complain(odd, f"{name} changes along a line", remedy)
        return values

    def check_header(self, counts: Table) -> None:
        if counts.has("distance") and not counts.has("count") and "count" not in counts.aliases:
            # Each row is then one animal. A walk that found none has one row, with no distance.
            walk = groups_of(counts, "line", "period", "occasion")
            empty = (counts.peek("distance") == "") & ~repeated(walk)
            counts.add_column("count", np.where(empty, "0", "1"))
        super().check_header(counts)
        if counts.has("size"):
            cause = "groups cannot be fitted in a study of individuals, which are placed one by one"
            remedy = (
                "Fit the lines at sites; or delete the column size, to model groups as animals."
            )
            counts.complain(counts.numbers("size", required=False) > 1, cause, remedy)

    def _data_warnings(self, table: Table, visit: NDArray, seen: NDArray) -> Iterator[str]:
        study = self.inputs.spec
        told = {*study.fixed, *study.priors} & {f"{self.name}.probability", "density"}
        if self.spec.probability and self.reads_density and len(study.surveys) == 1 and not told:
            yield (
                f"Survey {self.name} tells only the product of density and its probability. Fix "
                "one or give it a prior, add another survey, or remove probability."
            )

    def cells_of(self, habitat: Habitat) -> list[tuple[NDArray[np.int64], NDArray[np.float64]]]:
        return [metres_in_cells(own, habitat) for own in self.segments]

    def courses(self) -> NDArray[np.float64]:
        courses, departures = zip(*map(course_of, self.segments), strict=True)
        bent = (np.array(departures) > _STRAIGHT * self.breaks[-1]) & (self.spec.of == "realised")
        if bent.any() and self.places is not None:
            cause = "the line is not straight, as counts of the realised animals need it to be"
            remedy = 'Make each straight stretch a line of its own, or use of = "expected".'
            self.places.complain(self.place_rows[bent], cause, remedy)
            raise InputError()
        return np.array(courses)

    def build(self, setting: Setting) -> None:
        if not self.is_placed:
            raise InputError()
        super().build(setting)
        outside = 1 - self.compiled.cell_weight.sum() / self.lengths.sum()
        if self.reads_density and setting.has_habitat and outside > _OFF_HABITAT:
            self.inputs.notes.append(
                f"In survey {self.name}, {outside:.0%} of the lines' length is outside the "
                "habitat, where no animal is expected. If any was counted there, extend it."
            )
