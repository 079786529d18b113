"""Distance sampling with a record of each detection (Royle, Dawson & Bates 2004).

On a visit, each of the site's animals or groups has a distance, a size and a category, which are
independent. It is detected with a probability that may depend on all three. Those of the groups
that were missed are summed out, which corrects the mean size for the ease of finding large groups
(Drummer & McDonald 1987). Arrays are [population, row, category, size]; the last axis has
length 1 where detection does not depend on size.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln, softmax

from demoscape.observation.surveys.site_common.cell_probabilities import by_distance, log_detection
from demoscape.observation.surveys.site_common.survey import SiteSurvey, Sum, SurveyTerms
from demoscape.observation.surveys.site_common.visits import Visits, read_visits
from demoscape.observation.surveys.site_distances.records import (
    Attributes,
    DetectionRecords,
    read_records,
)
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats2, Ints, Ints2
from demoscape.runtime.random import derive, named_key, uniform
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.tables.table import Table

OF_DETECTION = ("sigma", "shape")
# Of the truncation. The hazard-rate function is integrated in parts, as it may fall steeply.
_PARTS = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1])
_COVERED, _DISTANCE, _SIZE, _CATEGORY, _DETECTED = range(5)
_SIZES = "Groups' sizes may not be negative binomial, or may differ by place: see size_minus_one."
_SIZE_BIAS = "Large groups may be seen from farther away: try size or log(size) in sigma."


@kernel
def _uniforms(numbers: Ints2, keys: Ints, out: Floats2) -> None:
    """A column for each of the animals that `numbers` counts by population and visit."""
    at = 0
    for population in range(len(numbers)):
        for visit in range(numbers.shape[1]):
            for animal in range(numbers[population, visit]):
                key = derive(derive(keys[population], visit), animal)
                for use in range(len(out)):
                    out[use, at] = uniform(derive(key, use))
                at += 1


def _picked(probabilities: NDArray, which: NDArray, uniforms: NDArray) -> NDArray[np.int64]:
    """By inversion, each from the row of `probabilities` that `which` names."""
    rows, size = probabilities.shape
    totals = np.nan_to_num(probabilities).cumsum(1).clip(0, 1) + np.arange(rows)[:, None]
    return (np.searchsorted(totals.ravel(), which + uniforms) - which * size).clip(0, size - 1)


def _size_classes(sizes: NDArray) -> list[tuple[int, int]]:
    """The least and greatest size in each, from the quartiles of those that were found."""
    ends = np.unique(np.quantile(np.append(sizes, 1), [0.25, 0.5, 0.75, 1], method="lower"))
    return list(zip(np.append(1, ends[:-1] + 1).tolist(), ends.tolist(), strict=True))


class _Distributions(NamedTuple):
    rates: dict[str, NDArray]  # as the predictors give them
    valid: NDArray[np.bool_]
    scales: dict[str, NDArray]  # the rates of detection, on the four axes
    categories: NDArray  # [population, category]
    sizes: NDArray  # [population, row, size]

    @property
    def weights(self) -> NDArray[np.float64]:
        by_size = self.sizes[:, :, None] if self.scales["sigma"].shape[3] > 1 else 1.0
        return self.categories[:, None, :, None] * by_size


@dataclass
class DistanceSurvey(SiteSurvey):
    """If distances are exact, its bins serve only the summary statistics."""

    is_exact: bool = True
    attributes: Attributes = field(default_factory=Attributes)
    covered: NDArray[np.float64] = field(default_factory=lambda: np.ones(1))  # [row]: of the site
    visit_terms: dict[str, NDArray] = field(default_factory=dict)

    @property
    def has_bands(self) -> bool:
        return not self.is_exact

    @property
    def has_groups(self) -> bool:
        return self.attributes.max_size > 1

    @property
    def array_size(self) -> int:
        classes = len(self.covered) * self.attributes.categories * self.attributes.max_size
        animals = 100 * (len(self.row) + len(self.records.visit))
        return max(len(self.visits.counts) * classes, animals)

    @property
    def _reach(self) -> float:
        return (self.bins.breaks or [0.0])[-1]

    def terms_at_visits(self) -> Iterator[tuple[str, NDArray]]:
        yield from self.visit_terms.items()

    def _distributions(self, coefficients: NDArray) -> _Distributions:
        rates, valid = self.rates(coefficients)
        shape = len(valid), len(self.covered), self.attributes.categories, -1
        scales = {name: rates[name].reshape(shape) for name in OF_DETECTION if name in rates}
        odds = rates.get("composition", np.ones((len(valid), 1)))
        sizes = np.ones((*shape[:2], 1))
        if self.has_groups:  # the others in a group are negative binomial, cut off at max_size
            mean, spread, others = self._size_rates(rates)
            ratios = np.log((spread + others - 1).clip(1e-300) / (spread + mean) * mean)
            ratios[..., 0] = 0
            sizes = softmax(ratios.cumsum(2) - gammaln(others + 1), 2)
        return _Distributions(rates, valid, scales, odds / odds.sum(1, keepdims=True), sizes)

    def _size_rates(self, rates: dict[str, NDArray]) -> tuple[NDArray, NDArray, NDArray]:
        mean, spread = (
            rates[key].clip(1e-60)[..., None] for key in ("size_minus_one", "dispersion")
        )
        return mean, spread.clip(1e-10), np.arange(self.attributes.max_size)

    def _bands(self, scales: dict[str, NDArray]) -> tuple[NDArray, dict[str, NDArray]]:
        breaks = np.array(self.bins.breaks)
        if self.is_exact:
            breaks = self._reach * (_PARTS if self.function == "hazard-rate" else _PARTS[[0, -1]])
        return by_distance(self.function, breaks, self.radius, scales, self.is_line)

    def detection(self, coefficients: NDArray) -> NDArray[np.float64]:
        own = self._distributions(coefficients)
        return (self._bands(own.scales)[0].sum(4) * own.weights).sum((2, 3)) * self.covered

    def detection_function(self, coefficients: NDArray, metres: NDArray) -> NDArray[np.float64]:
        own = self._distributions(coefficients)
        weights = own.weights * self.row_weights[:, None, None]
        curves = (np.exp(log_detection(self.function, x, own.scales)[0]) for x in metres)
        return np.transpose([(curve * weights).sum((1, 2, 3)) for curve in curves])

    def mean_detection(self, coefficients: NDArray) -> NDArray[np.float64]:
        found = self.detection(coefficients) / self.covered
        return found @ self.row_weights / self._share_within(self.radius)

    def mean_sizes(self, coefficients: NDArray) -> NDArray[np.float64]:
        return self._distributions(coefficients).sizes @ np.arange(1, self.attributes.max_size + 1)

    def histogram(self) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        if not self.is_exact:
            return super().histogram()
        records, species = self.records, len(self.visits.counts)
        bands = int(np.clip(np.sqrt(len(records.visit) / species), 5, 20))
        edges = np.linspace(0, self._reach, bands + 1)
        counts = np.zeros((species, bands), np.int64)
        band = (np.searchsorted(edges, records.distance) - 1).clip(0, bands - 1)
        np.add.at(counts, (records.population, band), 1)
        return edges, counts

    @cached_property
    def _places(self) -> tuple[NDArray, ...]:
        """Each record's place on the four axes, and its band."""
        records, classes = self.records, len(self.covered) * self.attributes.categories
        size = (records.size - 1) * (self.predictors["sigma"].rows > classes)
        band = self.bins.band_of(records.distance)
        return records.population, self.row[records.visit], records.category, size, band

    @cached_property
    def _log_areas(self) -> NDArray[np.float64]:
        """By record: the log density of its place, before detection."""
        logs, metres = np.log(self.covered[self._places[1]]), self.records.distance
        if self.is_exact and not self.is_line:  # a distance rounded to 0 is given a constant
            return logs + np.log(2 * np.where(metres > 0, metres, 1) / self.radius**2)
        return logs - np.log(self.radius) * self.is_exact

    def terms(self, coefficients: NDArray) -> SurveyTerms | None:
        own, records, places = self._distributions(coefficients), self.records, self._places
        if not own.valid.all():
            return None
        bands, slopes = self._bands(own.scales)
        if self.is_exact:
            at = {name: scale[places[:4]] for name, scale in own.scales.items()}
            logs, scores = log_detection(self.function, records.distance, at)
        else:
            logs = np.log(found := bands[places])
            scores = {name: slope[places] / found for name, slope in slopes.items()}
        logs = logs + self._log_areas
        if self.attributes.levels:
            logs += np.log(own.categories[places[0], places[2]])
        if self.has_groups:
            logs += np.log(own.sizes[places[0], places[1], records.size - 1])
        weights = own.weights * self.covered[:, None, None]
        detected = weights * bands.sum(4)
        kept = own, logs, scores, weights, detected, slopes
        return SurveyTerms(detected.sum((2, 3)), logs.sum(), kept)

    def backpropagate(
        self, coefficients: NDArray, terms: SurveyTerms, to_detection: NDArray, gradient: NDArray
    ) -> None:
        (own, _, scores, weights, detected, slopes), places = terms.kept, self._places
        to_detection, to_rates = to_detection[..., None, None], {}
        for name, slope in slopes.items():
            to_rates[name] = to_detection * weights * slope.sum(4)
            np.add.at(to_rates[name], places[:4], scores[name])
        to_logs = to_detection * detected  # the gradient in the log of each class's share
        if self.attributes.levels:
            tally = to_logs.sum((1, 3))
            np.add.at(tally, (places[0], places[2]), 1)
            tally -= own.categories * tally.sum(1, keepdims=True)
            to_rates["composition"] = tally / own.rates["composition"].clip(1e-200)
        if self.has_groups:
            tally = to_logs.sum(2) if to_logs.shape[3] > 1 else np.zeros(own.sizes.shape)
            np.add.at(tally, (places[0], places[1], self.records.size - 1), 1)
            tally -= own.sizes * tally.sum(2, keepdims=True)
            mean, spread, others = self._size_rates(own.rates)
            to_rates["size_minus_one"] = (tally * others * spread / (mean * (spread + mean))).sum(2)
            steps = (mean - others[:-1]) / ((spread + others[:-1]) * (spread + mean))
            to_rates["dispersion"] = (tally[..., 1:] * steps.cumsum(2)).sum((1, 2))
        for name, one in self.predictors.items():
            values = own.rates[name]
            one.backpropagate(coefficients, values, to_rates[name].reshape(values.shape), gradient)

    def log_found_by_visit(self, terms: SurveyTerms) -> NDArray[np.float64]:
        return np.bincount(self.records.visit, terms.kept[1], len(self.row)).astype(float)

    def initial_values(self, detection: float) -> dict[str, float]:
        guessed, sizes = super().initial_values(detection), self.records.size
        if self.has_groups:
            mean_size = (sizes.sum() + 1) / max(len(sizes), 1)
            guessed |= {"size_minus_one": max(mean_size - 1, 0.01), "dispersion": 1}
        return guessed

    def draw(
        self, coefficients: NDArray, abundance: NDArray, keys: NDArray
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_], Any]:
        visits, rows = self.visits, len(self.covered)
        made = np.tile(visits.made, (len(keys) // len(visits.made), 1))
        numbers = np.ascontiguousarray(abundance[:, visits.site, visits.period] * made)
        uniforms = np.zeros((5, numbers.sum()))
        _uniforms(numbers, keys ^ named_key("survey", self.name), uniforms)
        cell = np.arange(numbers.size).repeat(numbers.ravel())
        population, visit = np.divmod(cell, len(self.row))
        row, size, category = self.row[visit], np.zeros_like(cell), np.zeros_like(cell)
        # Pooled visits cover a larger area, but at the same distances.
        within = (self._reach / self.radius) ** (1 if self.is_line else 2)
        metres = self._reach * uniforms[_DISTANCE] ** (1 if self.is_line else 0.5)
        with np.errstate(all="ignore"):
            own = self._distributions(coefficients)
            if self.has_groups:
                sizes = own.sizes.reshape(len(keys) * rows, -1)
                size = _picked(sizes, population * rows + row, uniforms[_SIZE])
            if self.attributes.levels:
                category = _picked(own.categories, population, uniforms[_CATEGORY])
            place = population, row, category, size * (own.scales["sigma"].shape[3] > 1)
            at = {name: scale[place] for name, scale in own.scales.items()}
            found = np.log(uniforms[_DETECTED]) < log_detection(self.function, metres, at)[0]
        found &= uniforms[_COVERED] < self.covered[row] * within
        found &= metres >= (self.bins.breaks or [0])[0]
        band, bands = self.bins.band_of(metres := metres[found]), self.bins.size
        counts = np.bincount(cell[found] * bands + band, minlength=numbers.size * bands)
        metres = metres if self.is_exact else self.bins.columns(band)["distance"]
        records = DetectionRecords(
            population[found], visit[found], metres, size[found] + 1, category[found]
        )
        return counts.reshape(*numbers.shape, bands), own.valid, records

    def observing(self, counts: NDArray, records: Any = None) -> SiteSurvey:
        return super().observing(counts, records.in_order())

    def reading(self, setting: SiteSetting, table: Table) -> SiteSurvey:
        visits = read_visits(setting, table, self.name, self.bins, True)
        return self.observing(visits.counts, self.records_of(visits))

    def records_of(self, visits: Visits) -> DetectionRecords:
        return read_records(visits, self.attributes, None if self.is_exact else self.bins)

    def sums_of_records(self, records: Any, studies: int) -> Iterator[Sum]:
        species = len(self.visits.counts)

        def total(values: NDArray | None = None) -> NDArray:
            sums = np.bincount(records.population, values, studies * species)
            return sums.reshape(studies, species).T

        found, metres, size = total(), records.distance, records.size
        if self.is_exact:
            yield "mean distance (m)", total(metres), found, None
        if self.has_groups:
            yield "mean size of the groups found", total(size), found, _SIZES
            yield "share of groups that are of one", total(size == 1), found, _SIZES
            yield "mean log size of the groups found", total(np.log(size)), found, None
            far = total(metres * np.log(size))
            yield "distance, weighted by log size (m)", far, total(np.log(size)), _SIZE_BIAS
            # By classes of size, which show its effect on detection apart from that of sigma.
            for least, most in _size_classes(self.records.size):
                own = (least <= size) & (size <= most)
                yield f"share of groups of {least} to {most}", total(own), found, None
                yield (
                    f"mean distance of groups of {least} to {most} (m)",
                    total(metres * own),
                    total(own),
                    None,
                )
        for name, labels in self.attributes.labels().items():
            for level in self.attributes.levels[name]:
                own = labels[records.category] == level
                yield f"share with {name} {level}", total(own), found, None
                yield (
                    f"mean distance with {name} {level} (m)",
                    total(metres * own),
                    total(own),
                    None,
                )

    def described(self) -> dict[str, Any]:
        return {"records": asdict(self.records), "levels": self.attributes.levels}

    def table(self, counts: NDArray, species: list[str], records: Any = None) -> pd.DataFrame:
        """A row for each detection, and one for each visit with none."""
        visits, records = self.visits, records or self.records
        listed = visits.among_listed[records.visit]
        rest = np.setdiff1d(np.arange(len(visits.listed)), listed)
        rows = np.append(listed, rest)
        columns = {"distance": pd.Series(records.distance)}
        if self.has_groups:
            columns["size"] = pd.Series(records.size, dtype="Int64")
        for name, labels in self.attributes.labels().items():
            columns[name] = pd.Series(labels[records.category], dtype=object)
        table = visits.listed.iloc[rows].reset_index(drop=True).assign(**columns)
        for n, name in enumerate(species or ["count"]):
            found = np.append(records.population == n, np.zeros(len(rest)))
            made = np.isin(rows, visits.among_listed[visits.made[n]])
            table[name] = pd.array(np.where(made, found, np.nan), "Int64")
        return table.iloc[np.argsort(rows, kind="stable")].reset_index(drop=True)
