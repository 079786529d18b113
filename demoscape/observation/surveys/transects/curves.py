"""Each platform's fitted detection function, over the distances of its sightings."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.curves import (
    STEPS,
    Bars,
    Curve,
    detection_function,
    some_settings,
)
from demoscape.observation.surveys.transects.likelihood import (
    BASELINE,
    ROW,
    SHAPE,
    SIGMA,
    Transects,
)

_BARS = 16


def platform_curve(data: Transects, tables: Sequence[NDArray], platform: int, title: str) -> Curve:
    """From the table of rates at each of some draws."""
    metres = np.linspace(0, data.flights.truncation, STEPS)
    rows = np.flatnonzero(data.platform == platform)
    settings = some_settings((rows[:, None] * data.views + np.arange(data.views)).ravel())
    function = data.function[rows[0]]
    by_setting = [
        [
            r[BASELINE] * detection_function(function, metres, r[SIGMA], r[SHAPE])
            for r in table[settings]
        ]
        for table in tables
    ]
    draws, edges = np.mean(by_setting, 1), np.linspace(0, metres[-1], _BARS + 1)
    own = data.distances[data.platform[data.sightings[:, ROW]] == platform]
    # Where lines lie close, little ground is far from all of them.
    weights = data.weights[data.platform[data.strips[:, ROW]] == platform].sum(0)
    within = np.interp(edges, data.nodes, np.cumsum(weights) - weights / 2, 0, weights.sum())
    ground = np.maximum(np.diff(within), 1e-3 * np.diff(within).max())
    total = ground @ np.interp((edges[1:] + edges[:-1]) / 2, metres, np.median(draws, 0))
    return Curve(title, metres, draws, Bars(edges, np.histogram(own, edges)[0], ground, total))
