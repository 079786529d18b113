"""A survey's fitted detection function, as plain arrays that a report can draw."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.detection import log_closeness

STEPS = 40  # along a curve
_MOST_SETTINGS = 12


@dataclass(frozen=True)
class Bars:
    """The observed distances."""

    edges: NDArray[np.float64]
    found: NDArray
    ground: NDArray[np.float64]  # that each bar covers
    total: float  # of ground times the median curve, which the bars are scaled to hold


@dataclass(frozen=True)
class Curve:
    title: str
    metres: NDArray[np.float64]
    draws: NDArray[np.float64]  # [draw, distance]
    bars: Bars | None = None


@dataclass(frozen=True)
class DetectionCurves:
    panels: list[Curve]
    distance_label: str
    detection_label: str = "Chance of detection"


def some_settings(settings: NDArray) -> NDArray:
    """Evenly through them, to average a curve over."""
    at = np.linspace(0, len(settings) - 1, min(len(settings), _MOST_SETTINGS))
    return settings[at.round().astype(int)]


def mean_curve(function: int, metres: NDArray, rates: Iterable) -> NDArray[np.float64]:
    """Detection at those distances, averaged over rates that are (baseline, sigma, shape)."""
    curves = []
    for baseline, sigma, shape in rates:
        squared = np.maximum(metres / sigma, 1e-9) ** 2
        curves.append(baseline * np.exp([log_closeness(function, one, shape) for one in squared]))
    return np.mean(curves, 0)
