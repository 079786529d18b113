"""Bias, error, coverage and power over a simulation study's replicates, with Monte Carlo errors."""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy

from demoscape.scenarios.validation.replicates import CHANGE, RANKS

_OF_AN_ESTIMATE = ["truth", "estimate", "lower", "upper", "rank"]
_FALSE_ALARM = 0.05  # for all of a design's parameters together
STATUSES = ("converged", "not converged", "failed")


def estimates_table(results: list[dict[str, Any]]) -> pd.DataFrame:
    rows = [
        one | row | {"parameter": name} for one in results for name, row in one["estimates"].items()
    ]
    return pd.DataFrame(
        rows, columns=["design", "replicate", "parameter", *_OF_AN_ESTIMATE, "status"]
    )


def _error_of_mean(values: pd.Series) -> float:
    return float(values.std() / math.sqrt(len(values))) if len(values) > 1 else math.nan


def nominal_band(replicates: int, parameters: int) -> tuple[float, float]:
    """Where the coverage of true 95% intervals lies, allowing for the number of parameters."""
    low, high = scipy.stats.binom.interval(1 - _FALSE_ALARM / parameters, replicates, 0.95)
    return low / replicates, high / replicates


def rank_counts(ranks: pd.Series) -> np.ndarray:
    """In as many bins as leave about ten replicates to each."""
    bins = max(n for n in (2, 4, 5, 10, 20) if n == 2 or 10 * n <= len(ranks))
    return np.bincount(ranks.astype(int) * bins // RANKS, minlength=bins)


def _scores(rows: pd.DataFrame, parameters: int, from_prior: bool) -> dict[str, Any]:
    errors, bounded = rows["estimate"] - rows["truth"], rows.dropna(subset=["lower", "upper"])
    covered = (bounded["lower"] <= bounded["truth"]) & (bounded["truth"] <= bounded["upper"])
    widths = bounded["upper"] - bounded["lower"]
    rmse = math.sqrt((errors**2).mean())
    coverage = covered.mean()
    scores = {
        "truth": rows["truth"].mean(),
        "bias": errors.mean(),
        "rmse": rmse,
        "coverage": coverage,
        "replicates": len(rows),
        "width": widths.mean(),
        "bias_mcse": _error_of_mean(errors),
        "rmse_mcse": _error_of_mean(errors**2) / (2 * rmse) if rmse else 0.0,
        "coverage_mcse": _error_of_mean(covered.astype(float)),
        "width_mcse": _error_of_mean(widths),
        "nominal": None,
    }
    if len(bounded):
        low, high = nominal_band(len(bounded), parameters)
        scores["nominal"] = "low" if coverage < low else "high" if coverage > high else "yes"
    if from_prior and len(ranks := rows["rank"].dropna()):
        scores["rank_p"] = scipy.stats.chisquare(rank_counts(ranks)).pvalue
    return scores


def validation_table(
    estimates: pd.DataFrame, from_prior: bool, several_designs: bool
) -> pd.DataFrame:
    rows = []
    for design, own in estimates.groupby("design", sort=False):
        named = {"design": design} if several_designs else {}
        for name, one in own.groupby("parameter", sort=False):
            scores = _scores(one, own["parameter"].nunique(), from_prior)
            rows.append({"parameter": name} | scores | named)
    if_empty = ["parameter", "truth", "bias", "rmse", "coverage", "replicates"]
    return pd.DataFrame(rows, columns=None if rows else if_empty)


def designs_table(
    results: list[dict[str, Any]], estimates: pd.DataFrame, abundance: dict[str, str]
) -> pd.DataFrame:
    """How each design performs. `abundance` names each one's last abundance."""
    rows = []
    for design, name in abundance.items():
        statuses = [one["status"] for one in results if one["design"] == design]
        own = estimates[estimates["design"] == design]
        last = own[own["parameter"] == name]
        change = own[own["parameter"] == CHANGE].dropna(subset="upper")
        relative = ((last["upper"] - last["lower"]) / last["truth"].clip(lower=1)).dropna()
        # Power is of the replicates in which the population did decline.
        found = (change["upper"] < 1).astype(float)
        power, false_alarms = found[change["truth"] < 1], found[change["truth"] >= 1]
        row: dict[str, Any] = {"design": design}
        row |= {status.replace(" ", "_"): statuses.count(status) for status in STATUSES}
        row |= {"relative_width": relative.mean(), "relative_width_mcse": _error_of_mean(relative)}
        row |= {"change": change["truth"].median(), "declines": len(power), "power": power.mean()}
        row |= {"power_mcse": _error_of_mean(power), "false_alarms": false_alarms.mean()}
        rows.append(row)
    return pd.DataFrame(rows)
