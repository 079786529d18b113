"""Detections as the study file describes them."""

from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from demoscape.observation.common.stations import Stations
from demoscape.observation.data.counts import CountForm, Counts, with_entries
from demoscape.observation.data.observations import Observations
from demoscape.observation.surveys.detections.kernels import KERNELS
from demoscape.observation.surveys.point_counts.distance_counts import DistanceCounts
from demoscape.study.schema.section import File, Metres
from demoscape.study.schema.surveys import (
    CountedSpec,
    Detection,
    FieldSurveySpec,
    GridSpec,
    SurveyRate,
    SurveyRateSpec,
)
from demoscape.study.tables.table import Table


class DetectionsSpec(CountedSpec):
    places_key = "points"

    kind: Literal["detections"]
    points: File
    layout: GridSpec | None = Field(default=None, exclude=True)
    of: Literal["expected", "realised"] = "expected"
    truncation: Metres
    probability: SurveyRate = SurveyRateSpec()
    detection: Detection = "halfnormal"
    sigma: SurveyRate | None = None
    shape: SurveyRate | None = None
    home_range: SurveyRate | None = None


class Detections(DistanceCounts, Stations):
    keys: ClassVar[type[FieldSurveySpec]] = DetectionsSpec
    kernels = KERNELS
    place = "point"
    any_only = True
    counts_title = "Share of visits with a detection"

    @property
    def form(self) -> CountForm:
        return CountForm.ANY if self.spec.of == "realised" else CountForm.EXPECTED

    def rate_specs(self) -> dict[str, SurveyRateSpec]:
        spec = self.spec
        if "detection" in spec.model_fields_set:
            spec.sigma = spec.sigma or SurveyRateSpec()
        found = {"probability": spec.probability} | ({"sigma": spec.sigma} if spec.sigma else {})
        return found | self.rates_needed()

    def check_header(self, counts: Table) -> None:
        super().check_header(counts)
        many = counts.numbers("count", required=False) > 1
        remedy = "Write 1 where any animal was found, and 0 where none was."
        counts.complain_of(counts.used["count"], many, "a detection is {}, not 0 or 1", remedy)

    def _data_warnings(self, table: Table, visit: NDArray, seen: NDArray) -> Iterator[str]:
        study, name = self.inputs.spec, f"{self.name}.probability"
        told = {*study.fixed, *study.priors} & {name, "density"}
        if self.reads_density and len(study.surveys) == 1 and not told:
            yield (
                f"Detections of the expected density tell only the product of density and {name}. "
                'Fix one or give it a prior, add another survey, or use of = "realised", where '
                "repeat visits tell them apart."
            )
        if seen.all():
            yield f"Every visit of survey {self.name} found an animal, so density has no bound."

    def describe_counts(self, seen: NDArray[np.int64]) -> str:
        return f"an animal was found at {seen.sum():,} of {len(seen):,} visits"

    def with_counts(self, observations: Observations, number: int, groups: int) -> Counts:
        counts = super().with_counts(observations, number, groups)
        return with_entries(counts, np.ones(len(counts.nonzero)))
