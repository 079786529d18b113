"""Fixes that are too close in time to be independent: a warning of them, and their thinning."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.study.tables.table import Table

_HOURS = 1, 2, 4, 6, 12, 24, 48, 72, 120, 168, 336, 720  # that thinning is tried at
_MOST_CORRELATION, _FEWEST_PAIRS = 0.2, 20


def thinned(track: NDArray, times: NDArray, hours: float) -> NDArray[np.bool_]:
    """Of rows in order: the first, and each that is at least that long after the last one kept."""
    kept, last = np.zeros(len(times), bool), (None, 0.0)
    least = 3600 * hours * 0.99  # a collar's schedule drifts by a little
    for row, (name, time) in enumerate(zip(track.tolist(), times.tolist(), strict=True)):
        if name != last[0] or time - last[1] >= least:
            kept[row], last = True, (name, time)
    return kept


def _correlation(track: NDArray, xy: NDArray) -> float:
    """Of successive fixes, from Schoener's ratio (Swihart & Slade 1985); 0 if it may be chance."""
    deviations = xy - pd.DataFrame(xy).groupby(track).transform("mean").to_numpy()
    successive = track[1:] == track[:-1]
    if successive.sum() < _FEWEST_PAIRS or not deviations.any():
        return 0.0
    steps = (np.diff(deviations, axis=0)[successive] ** 2).sum()
    found = 1 - steps / (2 * (deviations**2).sum())
    return float(found) if found > 3 / np.sqrt(2 * successive.sum()) else 0.0


def warn_of_dependence(table: Table, track: NDArray, xy: NDArray, times: NDArray | None) -> None:
    """Each track's fixes are in order of time, or failing that, as the file has them."""
    order = np.argsort(track, kind="stable")
    track, xy = track[order], xy[order]
    if (found := _correlation(track, xy)) <= _MOST_CORRELATION:
        return
    said = f"successive fixes are not independent (their correlation is {found:.2f}), so the "
    said += "intervals of sigma, and of any preference, will be too narrow."
    if times is None:
        table.note(f"{said} To thin them, add a column time, and the key thin.")
        return
    for hours in _HOURS:
        kept = thinned(track, times[order], hours)
        is_enough = kept.sum() - len(set(track)) >= _FEWEST_PAIRS
        if is_enough and _correlation(track[kept], xy[kept]) <= _MOST_CORRELATION:
            table.note(
                f"{said} Add thin = {hours} to the survey, to keep one fix in {hours} hours: "
                f"{kept.sum():,} of {len(kept):,}."
            )
            return
    table.note(f"{said} No thinning would help: the animals may not have kept to a home range.")
