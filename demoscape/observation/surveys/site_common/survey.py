"""A survey of counts at sites: its visits, its rates, and the draw of its counts.

At each visit the site's animals are counted independently, each in at most one bin.
`likelihood.py` has the likelihood, from the same cell probabilities.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from demoscape.abundance.dynamics import binomial
from demoscape.observation.counts.bins import Bins
from demoscape.observation.surveys.site_common.cell_probabilities import (
    Slopes,
    bin_probabilities,
    by_distance,
    log_detection,
)
from demoscape.observation.surveys.site_common.visits import Visits, read_visits
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats3, Ints, Ints3
from demoscape.runtime.random import derive, named_key
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.tables.table import Table

Sum = tuple[str, NDArray, NDArray, str | None]  # a statistic's label, numerator, denominator, hint


class SurveyTerms(NamedTuple):
    """What a survey adds to the likelihood, under one set of coefficients."""

    detection: NDArray[np.float64]  # [species, row]: of one animal, on one visit
    log_found: float  # the log probability of all that was found, but for the animals missed
    kept: Any  # for the survey's own gradient


@kernel
def _draw_counts(
    abundance: Ints3,
    probabilities: Floats3,
    site: Ints,
    period: Ints,
    row: Ints,
    keys: Ints,
    counts: Ints3,
) -> None:
    for population in range(len(counts)):
        for visit in range(len(site)):
            left, rest = abundance[population, site[visit], period[visit]], 1.0
            key = derive(keys[population], visit)
            for place in range(counts.shape[2] if left else 0):
                probability = probabilities[population, row[visit], place]
                seen = binomial(derive(key, place), left, probability / max(rest, 1e-300))
                counts[population, visit, place] = seen
                left, rest = left - seen, rest - probability


@dataclass
class SiteSurvey:
    """Counts in bins. A kind whose data are more than that, or less, is a subclass."""

    counts_animals: ClassVar[bool] = True  # or else a visit says only whether it found any

    name: str
    bins: Bins
    function: str
    radius: float  # of a site, or its half-width, in metres
    visits: Visits
    predictors: dict[str, Predictor]  # all over the same distinct rows
    row: NDArray[np.int64]  # of each visit
    shares: NDArray[np.float64] | None = None  # as `bin_probabilities` takes them
    is_line: bool = False
    records: Any = None  # of each detection, where bins cannot hold all that is known of it

    @property
    def has_bands(self) -> bool:
        return bool(self.bins.breaks)

    @property
    def has_groups(self) -> bool:
        return False

    @property
    def array_size(self) -> int:
        """Of the largest array in one draw."""
        return self.visits.counts.size

    def terms_at_visits(self) -> Iterator[tuple[str, NDArray]]:
        """Each term of the survey's formulas that is known at every visit."""
        for one in self.predictors.values():
            assert one.design is not None
            for n, column in enumerate(one.design.columns):
                if not column.group:
                    yield column.label, one.design.matrix[self.row, n]

    def rates(self, coefficients: NDArray) -> tuple[dict[str, NDArray], NDArray[np.bool_]]:
        """Each as [population, row], and whether each population's are in range."""
        rates = {name: one.values(coefficients) for name, one in self.predictors.items()}
        valid = np.ones(len(next(iter(rates.values()))), bool)
        for name, one in self.predictors.items():
            valid &= one.in_range(rates[name])
        return rates, valid

    def probabilities(self, rates: dict[str, NDArray]) -> tuple[NDArray[np.float64], Slopes]:
        return bin_probabilities(
            self.bins, self.function, self.radius, rates, self.shares, self.is_line
        )

    def detection(self, coefficients: NDArray) -> NDArray[np.float64]:
        """[population, row]: the probability that a visit finds any one animal of its site."""
        return self.probabilities(self.rates(coefficients)[0])[0].sum(2)

    def detection_function(self, coefficients: NDArray, metres: NDArray) -> NDArray[np.float64]:
        """[population, distance]: its mean over the visits."""
        rates, weights = self.rates(coefficients)[0], self.row_weights
        curves = [np.exp(log_detection(self.function, x, rates)[0]) @ weights for x in metres]
        return np.transpose(curves)

    def mean_sizes(self, coefficients: NDArray) -> NDArray[np.float64]:
        """[population, row], of all groups, found or not."""
        return np.ones_like(self.detection(coefficients))

    def mean_detection(self, coefficients: NDArray) -> NDArray[np.float64]:
        """[population]: of an animal between the first and last distance breaks."""
        rates, breaks = self.rates(coefficients)[0], np.array(self.bins.breaks)
        found = by_distance(self.function, breaks, breaks[-1], rates, self.is_line)[0].sum(2)
        return found @ self.row_weights / self._share_within(breaks[-1])

    def _share_within(self, radius: float) -> float:
        """Of the area out to `radius`, that between the first and last distance breaks."""
        return float(np.ptp((np.array(self.bins.breaks) / radius) ** (1 if self.is_line else 2)))

    @property
    def row_weights(self) -> NDArray[np.float64]:
        """Each row's share of the effort."""
        effort = self.visits.fraction if self.visits.lengths is None else self.visits.lengths
        weights = np.bincount(self.row, effort)
        return weights / weights.sum()

    def histogram(self) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """The edges of bands of distance, and the detections in each as [species, band]."""
        counts = self.visits.counts.sum(1).reshape(-1, *self.bins.shape)
        return np.array(self.bins.breaks, float), counts.sum(2)

    @cached_property
    def _tally(self) -> NDArray[np.float64]:
        """[species, row, bin]."""
        counts = self.visits.counts
        tally = np.zeros((len(counts), self.row.max() + 1, self.bins.size))
        np.add.at(tally.swapaxes(0, 1), self.row, counts.swapaxes(0, 1))
        return tally

    @cached_property
    def _log_orders(self) -> NDArray[np.float64]:
        """By visit: the log of the multinomial coefficient of its bins."""
        counts = self.visits.counts
        return (gammaln(counts.sum(2) + 1) - gammaln(counts + 1).sum(2)).sum(0)

    @cached_property
    def _log_constant(self) -> float:
        return float(self._log_orders.sum())

    def terms(self, coefficients: NDArray) -> SurveyTerms | None:
        """None if a rate is out of its range."""
        rates, valid = self.rates(coefficients)
        if not valid.all():
            return None
        probabilities, slopes = self.probabilities(rates)
        log_found = xlogy(self._tally, probabilities).sum() + self._log_constant
        return SurveyTerms(probabilities.sum(2), log_found, (rates, probabilities, slopes))

    def backpropagate(
        self, coefficients: NDArray, terms: SurveyTerms, to_detection: NDArray, gradient: NDArray
    ) -> None:
        """Add the gradient of `log_found`, and that which comes by way of `detection`."""
        rates, probabilities, slopes = terms.kept
        own = self._tally / np.maximum(probabilities, 1e-200) + to_detection[..., None]
        for name, one in self.predictors.items():
            one.backpropagate(coefficients, rates[name], (own * slopes[name]).sum(2), gradient)

    def log_found_by_visit(self, terms: SurveyTerms) -> NDArray[np.float64]:
        return xlogy(self.visits.counts, terms.kept[1][:, self.row]).sum((0, 2)) + self._log_orders

    def initial_values(self, detection: float) -> dict[str, float]:
        """Rates under which about that share of the animals is counted, for a fit to start from."""
        reach, time = (self.bins.breaks or [0])[-1], sum(self.bins.lengths or [1])
        guessed = {"probability": detection, "sigma": reach * detection**0.5, "shape": 3.0}
        guessed["availability"] = 1 - (1 - detection**0.5) ** (1 / time)
        return {name: guessed[name] for name in self.predictors if name in guessed}

    def draw(
        self, coefficients: NDArray, abundance: NDArray, keys: NDArray
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_], Any]:
        """[population, visit, bin], whether each population's rates are in range, and records."""
        (rates, valid), visits = self.rates(coefficients), self.visits
        with np.errstate(all="ignore"):
            probabilities = np.ascontiguousarray(np.nan_to_num(self.probabilities(rates)[0]))
        counts = np.zeros((len(keys), *visits.counts.shape[1:]), np.int64)
        own = keys ^ named_key("survey", self.name)
        site, period = map(np.ascontiguousarray, (visits.site, visits.period))
        _draw_counts(abundance, probabilities, site, period, self.row, own, counts)
        counts *= np.tile(visits.made, (len(keys) // len(visits.made), 1))[..., None]
        return counts, valid, None

    def observing(self, counts: NDArray, records: Any = None) -> "SiteSurvey":
        """The same visits, with other data."""
        return replace(self, visits=replace(self.visits, counts=counts), records=records)

    def reading(self, setting: SiteSetting, table: Table) -> "SiteSurvey":
        """The same visits, with the data of that table."""
        return self.observing(read_visits(setting, table, self.name, self.bins, True).counts)

    def sums_of_records(self, records: Any, studies: int) -> Iterator[Sum]:
        """Further summary statistics, each as [species, study]."""
        yield from ()

    def described(self) -> dict[str, Any]:
        """For a fingerprint: its data, beyond the visits and their counts."""
        return {}

    def table(self, counts: NDArray, species: list[str], records: Any = None) -> pd.DataFrame:
        """The counts as a user would give them, with a row for each visit and bin."""
        visits, size = self.visits, self.bins.size
        table = visits.listed.loc[visits.listed.index.repeat(size)].reset_index(drop=True)
        table = table.assign(**self.bins.columns(np.arange(len(table)) % size))
        columns = {}
        counts = counts if visits.gaps is None else np.where(visits.gaps, np.nan, counts)
        for name, own, made in zip(species or ["count"], counts, visits.made, strict=True):
            column = np.full((len(visits.listed), size), np.nan)
            column[visits.among_listed[made]] = own[made]
            columns[name] = pd.array(column.ravel(), "Int64")
        return pd.concat([table, pd.DataFrame(columns)], axis=1)
