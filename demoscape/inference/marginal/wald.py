"""What follows from the curvature at a maximum of the likelihood: Wald intervals, and cautions."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.inference.algorithms.bfgs import Function, Vector, covariance_root
from demoscape.inference.marginal.objective import Coordinates
from demoscape.model.posterior import NormalApproximation
from demoscape.runtime.faults import listing
from demoscape.runtime.progress import Deadline
from demoscape.study.formulas.parameters import Parameters
from demoscape.study.formulas.rates import Link

Z = 1.959964
SETTLED = 1e-4  # what another step may add to the log-likelihood
# A flat likelihood has no finite integral, so draws from it are multiplied by a normal density
# about the estimates with this deviation on the link scale: a factor of 20, with a log link.
REACH = 3.0
_FLATTEST = 1e-6  # curvature; anything flatter is a ridge
_INWARD = 10.0  # link units
_WIDE = 10  # an interval for abundance or detection that spans this factor is flat
_COLUMNS = pd.Index(["mean", "sd", "q025", "q500", "q975", "ess", "rhat"])


def is_maximum(matrix: NDArray, standardised_gradient: Vector) -> bool:
    is_concave = np.linalg.eigvalsh(matrix).min(initial=1) > -1e-4 * abs(matrix).max(initial=1)
    return bool(is_concave and np.sum(standardised_gradient**2) < 2 * SETTLED)


def unfinished(deadline: Deadline) -> str:
    why = deadline.reason_to_stop() or "the likelihood has no clear peak"
    return f"The search ended before it found a maximum, because {why}."


def edges(
    target: Function, position: Vector, log_density: float, matrix: NDArray
) -> dict[int, int]:
    """The coordinates that do as well at an end of their range, with which end; 0 for both."""
    found = {}
    for n in np.flatnonzero(np.diag(matrix) < 0.05).tolist():
        for side in (-1, 1):
            # Far out, the likelihood is flat, so the way back goes to the middle.
            moved = position.copy()
            moved[n] = side * max(side * position[n] + 6, 0)
            if target(moved)[0] > log_density - 0.01:
                found[n] = 0 if n in found else side
    return found


def covariance(
    coordinates: Coordinates, matrix: NDArray, edges: dict[int, int]
) -> tuple[NDArray, Vector]:
    """Its root, with estimates on a boundary taken as known; and each coefficient's error."""
    inner = [n for n in range(len(matrix)) if not edges.get(n)]
    root, errors = np.zeros((len(matrix), len(inner))), np.zeros(len(coordinates.parameters))
    root[inner] = covariance_root(matrix[np.ix_(inner, inner)], _FLATTEST)
    errors[coordinates.plain] = np.linalg.norm(coordinates.scaling @ root, axis=1)
    errors[coordinates.plain[[n for n, side in edges.items() if side]]] = np.nan
    return root, errors


def normal_approximation(
    coordinates: Coordinates, best: Vector, root: NDArray, edges: dict[int, int]
) -> NormalApproximation:
    on_link_scale = np.zeros((len(best), len(coordinates.plain)))
    on_link_scale[coordinates.plain] = coordinates.scaling
    ends = {n: side for n, side in edges.items() if side}
    inward = -_INWARD * on_link_scale[:, list(ends)] * list(ends.values())
    return NormalApproximation(best, on_link_scale @ root, inward)


def cautions(
    parameters: Parameters,
    root: NDArray,
    edges: dict[int, int],
    best: Vector,
    scale_setters: set[str],
    remedy: str,
) -> list[str]:
    """`scale_setters` name the parameters that abundance is proportional to, or inversely so."""
    said, flat, values = [], [], parameters.values(best)
    errors = np.linalg.norm(root, axis=1)  # at the covariates' means, in steps
    for n, at in enumerate(parameters.free):
        p, side = parameters[at], edges.get(n, 0)
        if side:
            end = p.value(side * math.inf)
            where = f"{end:g}" if math.isfinite(end) else "minus " * (side < 0) + "infinity"
            said.append(
                f"The estimate of {p.name} sits on a boundary: the likelihood is highest at "
                f"{where}. It has no standard error, and those of the others take it as known."
            )
            continue
        rise = 1 - values[at] if p.link == Link.LOGIT else 1.0
        narrow = p.name in scale_setters and 2 * Z * errors[n] * rise > math.log(_WIDE)
        if n in edges or narrow or errors[n] > 2:
            flat.append(p.name)
    if flat:
        said.append(
            f"The likelihood is nearly flat in {listing(flat)}: very different values fit almost "
            f"as well, so the estimates and their intervals are rough. {remedy} would pin them "
            "down."
        )
    return said


def rows(names: list[str], *columns: NDArray | list[float]) -> pd.DataFrame:
    estimate, sd, low, high = columns
    none = np.full(len(names), np.nan)
    table = np.column_stack([estimate, sd, low, estimate, high, none, none])
    return pd.DataFrame(table, pd.Index(names, name="parameter"), _COLUMNS)


def parameter_rows(parameters: Parameters, best: Vector, errors: Vector) -> pd.DataFrame:
    """Intervals are symmetric on the link scale, and errors are by the delta method."""
    values, low, high = parameters.values(np.array([best, best - Z * errors, best + Z * errors]))
    slopes = [(1, v, v * (1 - v))[p.link] for p, v in zip(parameters, values, strict=True)]
    return rows(parameters.names, values, errors * slopes, low, high)


def score_rows(log_likelihood: float, free: int) -> pd.DataFrame:
    scores, none = [log_likelihood, 2 * free - 2 * log_likelihood], [np.nan] * 2
    return rows(["log_likelihood", "aic"], scores, none, none, none)
