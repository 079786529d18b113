"""Batches of simulations of counts at sites."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.abundance.dynamics import SiteState
from demoscape.abundance.process import Process
from demoscape.ibm.state.animals import Status
from demoscape.model.simulator import Batch, Simulator
from demoscape.model.sites.quantities import derived, last_state
from demoscape.observation.surveys.site_common.statistics import CountSums
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.study.sites.setting import SiteSetting

_AT_ONCE = 1_000_000  # numbers in one array


@dataclass(frozen=True)
class Drawn:
    """Some simulated studies. The first axis of each array is the study."""

    abundance: NDArray[np.int64]  # [study, species, site, period]
    counts: list[NDArray[np.int64]]  # for each survey, [study, species, visit, bin]
    sound: NDArray[np.bool_]  # whether every rate was in range, and no site overflowed
    state: SiteState
    records: list[Any]  # for each survey: of each detection, if it keeps any


def sums_of(
    sums: list[CountSums], counts: list[NDArray], records: list[Any]
) -> NDArray[np.float64]:
    return np.hstack([one.of(*data)[1] for one, *data in zip(sums, counts, records, strict=True)])


@dataclass(frozen=True)
class SiteSimulator(Simulator):
    setting: SiteSetting
    draw: Callable[[NDArray, NDArray, int], Drawn]
    sums: list[CountSums]
    largest_array: int  # of one simulation

    def simulate(self, coefficients: NDArray[np.float64], keys: NDArray[np.int64]) -> Batch:
        sound, sums, counts, step = [], [], [], max(_AT_ONCE // self.largest_array, 1)
        for first in range(0, len(keys), step):
            own = slice(first, first + step)
            with np.errstate(all="ignore"):
                drawn = self.draw(coefficients[own], keys[own], self.capacity)
            sound.append(drawn.sound)
            sums.append(sums_of(self.sums, drawn.counts, drawn.records))
            counts.append(derived(self.setting, drawn.abundance))
        return Batch(
            coefficients=coefficients,
            keys=keys,
            status=np.where(np.concatenate(sound), Status.DONE, Status.OUT_OF_RANGE),
            sums=np.vstack(sums),
            counts=np.vstack(counts),
        )

    def animals(self, coefficients: NDArray[np.float64], key: int) -> dict[str, NDArray]:
        drawn = self.draw(coefficients[None], np.array([key]), self.capacity)
        return last_state(drawn.abundance[0], drawn.state.level, drawn.state.barren)

    def size_of(self, animals: dict[str, NDArray]) -> int:
        return int(animals["abundance"].max())


def covariates_at_visits(process: Process, survey: SiteSurvey) -> dict[str, NDArray]:
    """Every term of every formula, at each of the survey's visits."""
    visits, found = survey.visits, list(survey.terms_at_visits())
    for rate, one in process.predictors.items():
        rows = process.rows[rate]
        row = rows[visits.site, (visits.period - 1).clip(0, rows.shape[1] - 1)]
        for n, column in enumerate(one.design.columns if one.design else ()):
            assert one.design is not None
            if not column.group:
                found.append((column.label, one.design.matrix[row, n]))
    return {label: (own - own.mean()) / own.std() for label, own in found if np.ptp(own)}
