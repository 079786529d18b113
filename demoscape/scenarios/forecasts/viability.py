"""The answers of a viability analysis: growth, decline, genes and the fate of subpopulations."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.scenarios.forecasts.base import Forecaster, Trajectories
from demoscape.scenarios.forecasts.tables import Columns, monte_carlo_error, row_names, spread

DECLINES = (30, 50, 80)  # per cent: the thresholds of the IUCN's criterion A3
GENETIC = ("heterozygosity", "inbreeding")


def decline_window(generation_time: float) -> int:
    """Three generations or ten years, whichever is longer, up to 100 (IUCN 2012)."""
    return int(np.clip(np.round(3 * np.nan_to_num(generation_time)), 10, 100))


def _growth(yearly: NDArray) -> Columns:
    known = yearly[~np.isnan(yearly)].astype(float)
    mean, sd = (known.mean(), known.std()) if len(known) else (np.nan, np.nan)
    return {"stochastic_growth": mean, "stochastic_growth_sd": sd}


def _decline(mature: NDArray, window: int) -> Columns:
    """Of the animals of breeding age, in the trajectories that begin with any."""
    columns: Columns = {"decline_periods": window}
    if window >= mature.shape[1] or not mature[:, 0].any():
        return columns
    now, then = mature[mature[:, 0] > 0][:, [0, window]].T.astype(float)
    columns |= spread("decline", 1 - then / now) | {"decline_q500": np.median(1 - then / now)}
    return columns | {f"decline_{p}": np.mean(100 * then <= (100 - p) * now) for p in DECLINES}


def _means(values: NDArray) -> NDArray[np.float64]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Mean of empty slice")
        return np.asarray(np.nanmean(values, 0, float))


def _subpopulations(
    forecaster: Forecaster,
    own: Trajectories,
    species: int,
    names: dict[str, Any],
    labels: list[str],
) -> tuple[list[dict[str, Any]], list[pd.DataFrame]]:
    ends, by_period, each = [], [], own.of_each
    for at, region in enumerate(forecaster.request.regions):
        sizes, gone, losses, returns = (
            each[name][:, species, at]
            for name in ("local_size", "local_extinct", "local_extinctions", "recolonisations")
        )
        means, risks = (
            own.sums[name][:, species, at] / len(sizes) for name in ("local_size", "local_extinct")
        )
        named = names | {"subpopulation": region}
        row = named | {"period": labels[-1], "start": means[0], "mean": means[-1]}
        quantiles = np.quantile(sizes, [0.025, 0.5, 0.975])
        row |= dict(zip(("q025", "q500", "q975"), quantiles, strict=True))
        for name, happened in (("extinction", gone), ("ever_extinct", losses > 0)):
            error = float(monte_carlo_error(happened, forecaster.draws))
            row |= {name: happened.mean(), f"{name}_se": error}
        ends.append(row | {"local_extinctions": losses.mean(), "recolonisations": returns.mean()})
        by_period.append(
            pd.DataFrame(named | {"period": labels, "mean": means, "extinction": risks})
        )
    return ends, by_period


def with_viability(
    tables: dict[str, pd.DataFrame], forecaster: Forecaster, outcomes: list[Trajectories]
) -> dict[str, pd.DataFrame]:
    """`tables` with more columns, and more tables, where the forecast has what they need."""
    request = forecaster.request
    labels = [request.calendar.last, *request.calendar.labels(request.options.horizon)]
    window = decline_window(tables["growth"]["generation_time"].mean()) if "growth" in tables else 0
    ends, periods = [], []
    local_ends: list[dict[str, Any]] = []
    local_periods: list[pd.DataFrame] = []
    for scenario, own in zip(request.scenarios, outcomes, strict=True):
        for n in range(len(request.features.species)):
            each = own.of_each
            genes = {name: each[name][..., n] for name in GENETIC if name in each}
            periods.append(pd.DataFrame({name: _means(one) for name, one in genes.items()}))
            ends.append(
                {k: v for g, one in genes.items() for k, v in spread(g, one[:, -1]).items()}
            )
            if window:
                ends[-1] |= _growth(each["growth"][..., n]) | _decline(
                    each["mature"][..., n], window
                )
            found = _subpopulations(forecaster, own, n, row_names(request, scenario, n), labels)
            local_ends, local_periods = local_ends + found[0], local_periods + found[1]
    more = {
        "outcomes": tables["outcomes"].join(pd.DataFrame(ends)),
        "periods": tables["periods"].join(pd.concat(periods, ignore_index=True)),
    }
    if request.regions:
        more["subpopulations"] = pd.DataFrame(local_ends)
        more["subpopulation_periods"] = pd.concat(local_periods, ignore_index=True)
    return tables | more
