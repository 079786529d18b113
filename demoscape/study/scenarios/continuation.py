"""How a layer or a covariate that was given by period goes on after the study.

The step out of the last period takes that period's own values. Later ones *resample* a fitted
period, *hold* the last values, or *extrapolate* a straight line from them.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.study.schema.study import StudySpec
from demoscape.study.tables.text import is_number

_NAME_OF_A_TIME = re.compile(r"(?<![a-z])(year|yr|time|season|session)s?(?![a-z])")
# Von Neumann's (1941) ratio is 2 for independent periods, and 1 for an autocorrelation of 0.5.
_PERSISTENT = 1.0


@dataclass(frozen=True)
class Continuation:
    way: str  # resample, hold or extrapolate
    reason: str  # in words
    images: NDArray[np.float64]  # [period, place]; the last is NaN where it was not given
    slope: NDArray[np.float64]  # [place], in a unit of time
    names_periods: bool  # its levels do, like those of `period`, so the last has none of its own

    @property
    def last(self) -> NDArray[np.float64]:
        """Or, where the last period has no value, as near to it as is known."""
        earlier = self.images[-2] + self.slope * (self.way == "extrapolate")
        return np.where(np.isnan(self.images[-1]), earlier, self.images[-1])

    def at(self, ahead: int, steps: int) -> NDArray[np.float64]:
        """[image, place]: one image, or one for each of the `steps` that may be resampled."""
        if self.way == "extrapolate":
            return (self.last + self.slope * ahead)[None]
        if self.way == "hold":
            return self.last[None]
        if self.names_periods or ahead:
            return self.images[:steps]
        given = ~np.isnan(self.images[-1]) | np.isnan(self.images[0])
        return self.images[-1:] if given.all() else np.where(given, self.last, self.images[:steps])


def _recurs(series: NDArray) -> bool:
    """Whether one of its values comes back after another."""
    return bool(np.count_nonzero(np.diff(series)) >= len(set(series.tolist())))


def _is_time(name: str, values: NDArray, labels: list[str], times: NDArray) -> bool:
    series = values[:, 0]
    if np.ptp(values, axis=1).any():
        return False
    if all(map(is_number, labels)) and np.allclose(series, list(map(float, labels))):
        return True
    straight = np.allclose(
        np.polyval(np.polyfit(times, series, 1), times), series, 0, 0.01 * np.ptp(series)
    )
    return bool(straight and _NAME_OF_A_TIME.search(name.lower()))


def _by_default(
    name: str, is_category: bool, values: NDArray, labels: list[str], times: NDArray
) -> tuple[str, str]:
    """The way and its reason, from the layer's [period, place]."""
    if is_category or np.isin(values, (0, 1)).all():
        if not np.ptp(values, axis=1).any() and _recurs(values[:, 0]):
            return "resample", "its categories came and went everywhere at once"
        return "hold", "it is a category"
    if _is_time(name, values, labels, times):
        return "extrapolate", "it measures time"
    changes = np.diff(values, axis=0)
    one_way = ((changes >= 0).all(0) | (changes <= 0).all(0)).all()
    ratio = (changes**2).mean(0).sum() / values.var(0, ddof=1).sum()
    if one_way or (len(values) > 3 and ratio < _PERSISTENT):
        return "hold", "it had a trend or a lasting change in the study"
    return "resample", "it went up and down in the study"


def continuation_of(
    name: str, images: NDArray, is_category: bool, spec: StudySpec, asked: str | None
) -> Continuation | None:
    """From its [period, place]. None if it is the same in every period."""
    labels, steps = spec.labels, len(images) - 1
    intervals = spec.intervals if len(spec.intervals or ()) == steps else None
    times = np.cumsum([0.0, *(intervals or [1.0] * steps)])
    known = ~np.isnan(images[: max(steps, 1)]).any(0)
    periods = len(images) - int(np.isnan(images[-1, known]).any())
    if not np.nan_to_num(np.diff(images, axis=0)).any():
        return None
    values, times = images[:periods, known], times[:periods]
    slope = np.zeros(images.shape[1])
    if periods > 1 and np.ptp(values, axis=0).any():
        slope[known] = np.polyfit(times, values, 1)[0]
        way, reason = _by_default(name, is_category, values, labels[:periods], times)
    else:
        way, reason = "hold", "it changed only in the last period"
    # Like factor(year) or (1 | year): no level is found in two periods.
    by_period = [set(image[known & ~np.isnan(image)].tolist()) for image in images[:periods]]
    names_periods = is_category and len(set().union(*by_period)) == sum(map(len, by_period))
    names_periods &= periods > 2 or _NAME_OF_A_TIME.search(name.lower()) is not None
    if names_periods:
        way, reason = "resample", "each period has a level of its own"
    if asked:
        way, reason = asked, "future_layers says so"
    return Continuation(way, reason, images, slope, names_periods and way == "resample")
