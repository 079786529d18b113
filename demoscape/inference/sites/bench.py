"""Many simulations of counts at sites, each reduced to its statistics, as in `batches.py`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.animals import DONE, OUT_OF_RANGE
from demoscape.inference.batches import Batch
from demoscape.inference.sites.model import SiteModel
from demoscape.inference.sites.quantities import derived, derived_names, last_state
from demoscape.observation.sites.statistics import CountSums, count_statistics
from demoscape.observation.sites.survey import SiteSurvey
from demoscape.observation.summaries import Summaries

_AT_ONCE = 1_000_000  # numbers in one array


@dataclass(frozen=True)
class SiteBench:
    model: SiteModel
    sums: list[CountSums]
    most: int  # a simulation is cut short at this many animals at one site

    def sums_of(self, counts: list[NDArray]) -> NDArray[np.float64]:
        return np.hstack([one.of(own)[1] for one, own in zip(self.sums, counts, strict=True)])

    def simulate(self, coefficients: NDArray[np.float64], keys: NDArray[np.int64]) -> Batch:
        model, sound, sums, counts = self.model, [], [], []
        size = max(math.prod(model.process.shape), *(s.visits.counts.size for s in model.surveys))
        step = max(_AT_ONCE // size, 1)
        for first in range(0, len(keys), step):
            own = slice(first, first + step)
            with np.errstate(all="ignore"):
                drawn = model.draw(coefficients[own], keys[own], self.most)
            sound.append(drawn.sound)
            sums.append(self.sums_of(drawn.counts))
            counts.append(derived(model.setting, drawn.abundance))
        return Batch(
            coefficients=coefficients,
            keys=keys,
            status=np.where(np.concatenate(sound), DONE, OUT_OF_RANGE),
            sums=np.vstack(sums),
            counts=np.vstack(counts),
        )

    def animals(self, coefficients: NDArray[np.float64], key: int) -> dict[str, NDArray]:
        """The last state of one simulation, which its key draws again."""
        drawn = self.model.draw(coefficients[None], np.array([key]), self.most)
        return last_state(drawn.abundance[0], drawn.state.level, drawn.state.barren)

    @property
    def names(self) -> list[str]:
        return derived_names(self.model.setting)


def _covariates(model: SiteModel, survey: SiteSurvey) -> dict[str, NDArray]:
    """Every term of every formula, at each of the survey's visits."""
    process, visits, found = model.process, survey.visits, {}
    used = [(one, survey.row) for one in survey.predictors.values()]
    for rate, one in process.predictors.items():
        rows = process.rows[rate]
        used.append((one, rows[visits.site, (visits.period - 1).clip(0, rows.shape[1] - 1)]))
    for one, row in used:
        for n, column in enumerate(one.design.columns if one.design else ()):
            assert one.design is not None
            if np.ptp(values := one.design.matrix[row, n]) and not column.group:
                found[column.label] = (values - values.mean()) / values.std()
    return found


def new_site_bench(model: SiteModel) -> tuple[SiteBench, Summaries]:
    layout, largest = model.setting, max(s.visits.counts.sum(2).max() for s in model.surveys)
    sums = [CountSums(s, layout.shape, _covariates(model, s)) for s in model.surveys]
    bench = SiteBench(model, sums, max(2000, 100 * int(largest)))
    observed = bench.sums_of([survey.visits.counts[None] for survey in model.surveys])[0]
    uncompiled: Any = None
    return bench, Summaries(uncompiled, count_statistics(sums, layout.community.names), observed)
