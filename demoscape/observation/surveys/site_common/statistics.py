"""The summary statistics of counts at sites, for ABC and for predictive checks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from demoscape.observation.summaries.statistics import Statistic
from demoscape.observation.surveys.site_common.survey import SiteSurvey, Sum

_MOST_GROUPS = 40  # of periods, each with a statistic
_ZEROS = "Animals may be more clumped than the model allows: try another distribution at first."
_SPREAD = (
    "Counts that are more clumped than the model's are overdispersed, and then its intervals are "
    'too narrow: try covariates, distribution = "negative-binomial" at first, or noise.'
)
_REPEATS = "Detection may vary between visits, or animals may come and go within a period."
_MEMORY = "Sites may keep their numbers for more or less time than these dynamics allow."
_PERIODS = "Good and bad periods may be shared by the sites: try noise by region."
_BINS = "The detection function, or the rate of cues, may have the wrong shape."
_SITES = "Sites may differ more than the model allows: try covariates."
_TURNOVER = "Sites may be colonised and lost more or less often than these dynamics allow."
_YEARS = "Good and bad periods may be shared by the sites: try period in the formulas."
# A detection is a count of 0 or 1, but has other words, and a misfit suggests other causes.
_OF_DETECTIONS = {
    "mean count in": "share of visits with a detection in",
    "the mean count": "the share with a detection",
    "mean count": "share of visits with a detection",
    "with any count": "with any detection",
    "a site's counts": "a site's detections",
    "count after none": "detections after a period with none",
    "where counted": "where detected",
}
_HINTS_OF_DETECTIONS = {_ZEROS: _SITES, _MEMORY: _TURNOVER, _PERIODS: _YEARS}
_HINTS_OF_DETECTIONS[_REPEATS] = "Detection may differ between sites more than the model allows."


def _adder(group: NDArray, groups: int) -> sparse.csr_array:
    rows = np.arange(len(group))
    return sparse.csr_array((np.ones(len(group)), (group, rows)), (groups, len(group)))


class CountSums:
    """A survey's statistics: ratios of sums over visits. `covariates`: standardised, by visit."""

    def __init__(
        self, survey: SiteSurvey, shape: tuple[int, int], covariates: dict[str, NDArray]
    ) -> None:
        visits, (sites, self.periods) = survey.visits, shape
        self.survey, self.covariates = survey, covariates
        self.by_cell = _adder(visits.site * self.periods + visits.period, sites * self.periods)
        # [site, period, species, study], as are the counts below
        self.made = (self.by_cell @ visits.made.T.astype(float)).reshape(*shape, -1, 1)
        self.time = np.linspace(-1, 1, self.periods)[visits.period] * (self.periods > 1)

    def _over_time(self, cells: NDArray) -> Iterator[Sum]:
        made, surveyed = self.made, self.made > 0
        means, totals = cells / np.maximum(made, 1), cells.sum(0)
        for lag in sorted({1, max(self.periods // 2, 1)}):
            early, late = means[:, :-lag], means[:, lag:]
            squares = early**2 * surveyed[:, lag:] + late**2 * surveyed[:, :-lag]
            label = f"likeness of a site's counts {lag} period{'s' * (lag > 1)} apart"
            yield label, 2 * (early * late).sum((0, 1)), squares.sum((0, 1)), _MEMORY
        empty = (means[:, :-1] == 0) & surveyed[:, :-1] & surveyed[:, 1:]
        yield "count after none", (means[:, 1:] * empty).sum((0, 1)), empty.sum((0, 1)), None
        overall = (totals / np.maximum(made.sum(0), 1))[made.sum((0, 2, 3)) > 0]
        jumps = abs(np.diff(overall, axis=0)).sum(0)
        yield "change in the mean count between periods", jumps, overall[1:].sum(0), _PERIODS
        for group in np.array_split(np.arange(self.periods), min(self.periods, _MOST_GROUPS)):
            label = f"mean count in period {group[0] + 1}"
            yield label, totals[group].sum(0), made[:, group].sum((0, 1)), None

    def _sums(self, counts: NDArray) -> Iterator[Sum]:
        """Each numerator and denominator is [species, study], or broadcasts to that."""
        each = np.ascontiguousarray(counts.sum(3).T, float)  # [visit, species, study]
        cells = (self.by_cell @ each.reshape(len(each), -1)).reshape(*self.made.shape[:3], -1)
        total, squares, visits = each.sum(0), (each**2).sum(0), self.made.sum((0, 1))
        yield "mean count", total, visits, "The priors may not suit the data."
        if self.survey.counts_animals:
            yield "share of visits that counted any", (each > 0).sum(0), visits, _SPREAD
            yield "clumping (squared counts over counts)", squares, total, _SPREAD
        ever, surveyed = (cells.sum(1) > 0).sum(0), (self.made.sum(1) > 0).sum(0)
        yield "share of sites with any count", ever, surveyed, _ZEROS
        if self.made.max() > 1:
            own = (self.by_cell @ (each**2).reshape(len(each), -1)).reshape(cells.shape)
            alike, most = (cells**2).sum((0, 1)) - squares, (own * (self.made - 1)).sum((0, 1))
            yield "likeness of repeat visits", alike, most, _REPEATS
        if self.periods > 1:
            yield from self._over_time(cells)
        bins = self.survey.bins
        for axis, name in enumerate(("distance band", "interval")):
            if bins.shape[axis] > 1:
                split = counts.sum(2).reshape(*counts.shape[:2], *bins.shape).sum(3 - axis)
                for n, own in enumerate(split.T):
                    where = f"in {name} {n + 1}"
                    if not axis and bins.breaks and not self.survey.has_bands:
                        where = f"from {bins.breaks[n]:g} to {bins.breaks[n + 1]:g} m"
                    yield f"share counted {where}", own, total, _BINS
        for name, values in self.covariates.items():
            # Shifted to be positive, like every other statistic.
            for label, weights in ((name, values), (f"{name} over time", values * self.time)):
                if weights.any():
                    weights = weights - weights.min()
                    yield f"{label}, where counted", np.tensordot(weights, each, 1), total, None

    def _worded(self, label: str, hint: str | None) -> tuple[str, str | None]:
        if self.survey.counts_animals:
            return label, hint
        for old, new in _OF_DETECTIONS.items():
            label = label.replace(old, new)
        return label, hint and _HINTS_OF_DETECTIONS.get(hint, hint)

    def of(
        self, counts: NDArray, records: Any
    ) -> tuple[list[tuple[str, str | None]], NDArray[np.float64]]:
        """From [study, species, visit, bin] to labels with hints, and [study, sum].

        Sums are in pairs. Of a community, the species together come first and then each alone.
        """
        found = [*self._sums(counts), *self.survey.sums_of_records(records, len(counts))]
        shape = counts.shape[1::-1]
        sums = np.array(
            [[np.broadcast_to(part, shape) for part in one[1:3]] for one in found], float
        )
        if shape[0] > 1:
            sums = np.concatenate([sums.sum(2, keepdims=True), sums], 2)
        labels = [self._worded(label, hint) for label, _, _, hint in found]
        return labels, sums.transpose(3, 2, 0, 1).reshape(shape[1], -1)


def count_statistics(surveys: list[CountSums], species: Sequence[str]) -> list[Statistic]:
    """What the surveys' sums mean, once they are joined end to end."""
    found: list[Statistic] = []
    for one in surveys:
        labels = one.of(one.survey.visits.counts[None], one.survey.records)[0]
        for name in ["", *species]:
            suffix = f", {name}" * bool(name) + f" ({one.survey.name})" * (len(surveys) > 1)
            for label, hint in labels:
                at = 2 * len(found)
                found.append(Statistic(label + suffix, at, at + 1, None if name else hint, True))
    return found
