"""Effective sample size and rank-normalised R-hat (Vehtari and others 2021); the summary table."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.inference.algorithms.convergence import bulk_ess, rank_rhat
from demoscape.study.formulas.parameters import SATURATED

RHAT_LIMIT = 1.01


def mixing(draws: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Bulk effective size and rank R-hat of [chain, draw, quantity]; NaN for a constant."""
    ess, rhat = np.full((2, draws.shape[2]), np.nan)
    varies = (draws != draws[:1, :1]).any((0, 1))
    for at in np.flatnonzero(varies) if draws.shape[1] >= 8 else ():
        chains = np.ascontiguousarray(draws[..., at])
        with np.errstate(all="ignore"):
            ess[at] = bulk_ess(chains)
            if len(chains) == 1:  # a single chain is split in two
                chains = chains[0, : chains.size // 2 * 2].reshape(2, -1)
            rhat[at] = rank_rhat(chains)
    return ess, rhat


@np.errstate(invalid="ignore")
def unrounded(draws: NDArray, coefficients: NDArray) -> NDArray[np.float64]:
    """The draws, with the link scale for any intercept that its natural scale would round."""
    far = (np.abs(coefficients) > SATURATED).any((0, 1)) & np.isfinite(coefficients).all((0, 1))
    draws, columns = draws.copy(), np.flatnonzero(far & (np.ptp(coefficients, (0, 1)) > 0))
    draws[..., columns] = coefficients[..., columns]
    return draws


@np.errstate(invalid="ignore", over="ignore")
def summarise(
    names: list[str], draws: NDArray, coefficients: NDArray, effective_size: float | None = None
) -> pd.DataFrame:
    """The columns of summary.csv. Draws that are not from chains bring their effective size."""
    flat = draws.reshape(-1, len(names))
    constant = (flat == flat[0]).all(0)
    low, middle, high = np.quantile(flat, [0.025, 0.5, 0.975], axis=0)
    ess, rhat = (
        mixing(unrounded(draws, coefficients))
        if effective_size is None
        else (np.where(constant, np.nan, effective_size), np.nan)
    )
    columns = {
        "mean": np.where(constant, flat[0], flat.mean(0)),
        "sd": flat.std(0, ddof=1) * ~constant,
    }
    columns |= {"q025": low, "q500": middle, "q975": high, "ess": ess, "rhat": rhat}
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))
