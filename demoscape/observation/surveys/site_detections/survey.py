"""A visit records only whether it found any of the site's animals."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.counts.bins import Bins
from demoscape.observation.surveys.site_common.kind import (
    SiteExtent,
    SiteFieldwork,
    SiteKind,
    visits_of,
)
from demoscape.observation.surveys.site_common.rates import declare_rates, probability
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.runtime.faults import InputError
from demoscape.study.schema.sites import SiteSurveySpec
from demoscape.study.schema.surveys import SurveyRate
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.tables.table import Table

_WORDS = dict.fromkeys(("true", "t", "yes", "y", "present", "detected"), "1")
_WORDS |= dict.fromkeys(("false", "f", "no", "n", "absent", "not detected"), "0")
_OTHER_HEADERS = ("detected", "detection")


class SiteDetectionsSpec(SiteSurveySpec):
    kind: Literal["detections"]
    probability: SurveyRate | None = None
    from_counts: bool = False


class DetectionSurvey(SiteSurvey):
    counts_animals = False

    def draw(
        self, coefficients: NDArray, abundance: NDArray, keys: NDArray
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_], Any]:
        counts, valid, records = super().draw(coefficients, abundance, keys)
        return counts.clip(max=1), valid, records

    def observing(self, counts: NDArray, records: Any = None) -> SiteSurvey:
        return super().observing(counts.clip(max=1), records)


def _check_values(setting: SiteSetting, name: str, table: Table) -> None:
    """Puts words such as yes and no into numbers, and notes any number but 0 and 1."""
    spec, others = setting.spec.surveys[name], list(filter(table.has, _OTHER_HEADERS))
    if not table.has("count") and "count" not in table.aliases and len(others) == 1:
        table.aliases = {**table.aliases, "count": table.header_of(others[0])}
    for column in filter(table.has, ["count", *setting.community.listed]):
        at = table.position(column)
        words = {} if column in table.spec.codes else _WORDS
        table.cells[:, at] = [words.get(cell.lower(), cell) for cell in table.cells[:, at]]
        trial = table.without_reporting()  # reading the visits reports what is not a number
        values = trial.numbers_as_written(column, required=False)
        is_count = (values > 1) & (values == values.round())
        odd = ~np.isin(values, (0, 1)) & ~np.isnan(values) & ~(is_count & spec.from_counts)
        remedy = "Write 1 if any was found, 0 if none was, and nothing if the visit was not made."
        if is_count[odd].all():
            remedy = 'If these are counts, use kind = "counts", or add from_counts = true.'
        table.complain_of(trial.used[column], odd, "a detection is {}, not 0 or 1", remedy)
        table.cells[odd, at] = "0"  # so that it is not reported twice


def _read(setting: SiteSetting, name: str, table: Table | None, with_data: bool) -> SiteFieldwork:
    faults = len(setting.inputs.faults.found)
    if table is not None:
        _check_values(setting, name, table)
    visits = visits_of(setting, name, table, Bins(), with_data)
    if len(setting.inputs.faults.found) > faults:
        raise InputError()
    visits.counts.clip(max=1, out=visits.counts)  # rows may have been merged, or be counts
    return SiteFieldwork(Bins(), visits)


def _build(
    setting: SiteSetting, name: str, fieldwork: SiteFieldwork, extent: SiteExtent
) -> SiteSurvey:
    meaning = "chance that any one animal is detected on a visit"
    if setting.spec.abundance.dynamics == "occupancy":
        meaning = "chance of a detection on a visit to an occupied site"
    quantities = {"probability": probability(f"{name}.probability", meaning)}
    rates = declare_rates(setting, name, fieldwork.visits, quantities)
    return DetectionSurvey(name, fieldwork.bins, "", extent.radius or 0.0, fieldwork.visits, *rates)


KIND = SiteKind(SiteDetectionsSpec, _read, _build, allows_occupancy=True)
