"""Small drawings for the rows of a table, as SVG paths. A study can have hundreds of rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.study.formulas.parameters import Parameter

WIDTH, HEIGHT = 150, 36
_BINS, _TRACE_POINTS = 40, 150


@dataclass(frozen=True)
class PriorAndPosterior:
    posterior: str
    prior: str
    low: float
    high: float


def _points(heights: NDArray[np.float64]) -> str:
    """Evenly spaced across the box, from heights between 0 and 1."""
    x, y = np.linspace(0, WIDTH, len(heights)), (HEIGHT - 1) - (HEIGHT - 2) * heights
    return " ".join(f"{a:.0f},{b:.1f}" for a, b in zip(x, y, strict=True))


def prior_beside_posterior(
    parameter: Parameter | None, draws: NDArray[np.float64]
) -> PriorAndPosterior:
    """Both are densities on one scale, so a prior that says little lies low and flat."""
    low, high = np.quantile(draws, [0.005, 0.995])
    limits = parameter.limits if parameter else (0, np.inf)
    margin = 0.4 * (high - low) or 1.0
    low, high = max(low - margin, limits[0]), min(high + margin, limits[1])
    edges = np.linspace(low, high, _BINS + 1)
    if parameter is None:  # counts: bins of whole numbers
        step = np.ceil((high - low) / _BINS)
        edges = np.arange(np.floor(low) - 0.5, high + step, step)
    mass = np.histogram(draws, edges)[0] / draws.size
    prior = np.zeros(0)
    if parameter and parameter.prior:
        prior = np.diff(parameter.prior.cdf(edges)) / np.ptp(parameter.prior.cdf(np.array(limits)))
    top = max(mass.max(), prior.max(initial=0))
    return PriorAndPosterior(
        f"0,{HEIGHT} {_points(mass / top)} {WIDTH},{HEIGHT}", _points(prior / top), low, high
    )


def traces(draws: NDArray[np.float64]) -> list[str]:
    """A line for each chain of [chain, draw]."""
    shown = draws[:8, :: max(draws.shape[1] // _TRACE_POINTS, 1)]
    return [_points(chain) for chain in (shown - shown.min()) / (np.ptp(shown) or 1)]
