"""Multinomial cell probabilities of a visit to a site, with their derivatives. Cells are distance
bands (Buckland et al. 2001) by removal intervals (Farnsworth et al. 2002)."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf, erfc, gammainc

from demoscape.observation.counts.bins import Bins

Slopes = dict[str, NDArray[np.float64]]  # by rate, each shaped like the probabilities
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def log_detection(
    function: str, metres: NDArray, rates: dict[str, NDArray]
) -> tuple[NDArray[np.float64], Slopes]:
    """The log of the detection function at those distances, and its derivatives."""
    sigma = np.maximum(rates["sigma"], 1e-30)
    if function != "hazard-rate":
        power = 2 if function == "halfnormal" else 1
        reach = (metres / sigma) ** power
        return -reach / power, {"sigma": reach / sigma}
    closeness = np.log(sigma / np.maximum(metres, 1e-100))
    log_hazard = np.minimum(rates["shape"] * closeness, 6)
    hazard = np.exp(np.maximum(log_hazard, -600))
    rise = hazard / np.expm1(hazard)
    logs = log_hazard + np.log(-np.expm1(-hazard) / hazard)
    return logs, {"sigma": rise * rates["shape"] / sigma, "shape": rise * closeness}


def by_distance(
    function: str, breaks: NDArray, radius: float, rates: dict[str, NDArray], is_line: bool = False
) -> tuple[NDArray[np.float64], Slopes]:
    """[..., band], for animals that are spread evenly within `radius` of the point or line."""
    sigma = rates["sigma"][..., None].clip(1e-9 * radius, 1e9 * radius)
    reach = breaks / sigma
    if function == "hazard-rate":
        shape, half = rates["shape"][..., None, None], np.diff(breaks)[:, None] / 2
        metres = breaks[:-1, None] + half * (1 + _NODES)
        ring = half * _WEIGHTS / radius if is_line else 2 * metres * half * _WEIGHTS / radius**2
        closeness = np.log(sigma[..., None] / metres)
        hazard = np.exp(np.minimum(shape * closeness, 6))
        rise = ring * hazard * np.exp(-hazard)
        slopes = {"sigma": (rise * shape).sum(-1) / sigma, "shape": (rise * closeness).sum(-1)}
        return (ring * -np.expm1(-hazard)).sum(-1), slopes
    if is_line:
        if function == "halfnormal":
            seen, scaled = np.exp(-(reach**2) / 2), reach / np.sqrt(2)
            within = np.where(reach[..., :-1] > 1, -np.diff(erfc(scaled)), np.diff(erf(scaled)))
            within *= np.sqrt(np.pi / 2)
        else:
            seen = np.exp(-reach)
            within = seen[..., :-1] * -np.expm1(-np.diff(reach))
        probabilities = sigma / radius * within
        return probabilities, {"sigma": (probabilities - np.diff(breaks * seen) / radius) / sigma}
    if function == "halfnormal":
        seen = np.exp(-(reach**2) / 2)
        within = seen[..., :-1] * -np.expm1(-np.diff(reach**2) / 2)
    else:
        seen = np.exp(-reach)
        far = -np.diff((1 + reach) * seen)  # each form keeps its digits where the other loses them
        within = np.where(reach[..., :-1] > 1, far, np.diff(gammainc(2, reach)))
    probabilities = 2 * (sigma / radius) ** 2 * within
    slope = 2 * (probabilities - np.diff(breaks**2 * seen) / radius**2) / sigma
    return probabilities, {"sigma": slope}


def by_interval(lengths: NDArray, availability: NDArray) -> tuple[NDArray[np.float64], Slopes]:
    """[..., interval]: of first giving a cue then. `availability` is for one unit of time."""
    ends = np.insert(lengths.cumsum(-1), 0, 0, -1)
    quiet = np.maximum(1 - availability, 1e-15)[..., None]
    silent = quiet**ends
    probabilities = silent[..., :-1] * -np.expm1(np.diff(ends) * np.log(quiet))
    return probabilities, {"availability": np.diff(ends * silent / quiet)}


def bin_probabilities(
    bins: Bins,
    function: str,
    radius: float,
    rates: dict[str, NDArray],
    shares: NDArray | None,
    is_line: bool,
) -> tuple[NDArray[np.float64], Slopes]:
    """[population, row, bin], from rates that are [population, row].

    `shares` is [species, row, bin]: how much of each bin was surveyed, if not all. An interval that
    was not surveyed takes no time, as a removal pass that was not made takes no animals.
    """
    if "probability" in rates:
        probabilities = rates["probability"][..., None]
        return probabilities, {"probability": np.ones_like(probabilities)}
    shape = next(iter(rates.values())).shape
    near: tuple[NDArray, Slopes] = np.ones((*shape, 1)), {}
    early, lengths = near, np.array(bins.lengths or [1.0])
    if shares is not None:
        shares = np.tile(shares, (shape[0] // len(shares), 1, 1))
        lengths = lengths * shares.reshape(*shape, *bins.shape).any(-2)
    if bins.breaks:
        near = by_distance(function, np.array(bins.breaks), radius, rates, is_line)
    if bins.lengths:
        early = by_interval(lengths, rates["availability"])

    def crossed(bands: NDArray, intervals: NDArray) -> NDArray[np.float64]:
        whole = (bands[..., :, None] * intervals[..., None, :]).reshape(*shape, -1)
        return whole if shares is None else whole * shares

    slopes = {name: crossed(slope, early[0]) for name, slope in near[1].items()}
    slopes |= {name: crossed(near[0], slope) for name, slope in early[1].items()}
    return crossed(near[0], early[0]), slopes
