"""The analyst's tables: the estimates and the predictive checks.

A study can have hundreds of estimates, so their small drawings are SVG paths.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.inference.derived.uncertainty import COLUMNS
from demoscape.model.base import Model, abundance_name
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.report.common.densities import DensityUnit, fitted_unit
from demoscape.report.common.words import describe_priors, number, probability, whole, with_interval
from demoscape.study.formulas.parameters import Parameter, Parameters

WIDTH, HEIGHT = 150, 36
_MOST_ROWS = 60
_COUNTS = ("N", "expected_N", "abundance", "recruits", "displaced", "visitors")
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


def _prior_beside_posterior(
    parameter: Parameter | None, draws: NDArray[np.float64], factor: float
) -> PriorAndPosterior:
    """Both are densities on one scale, so a prior that says little lies low and flat.

    `factor` takes the two ends to the page's unit.
    """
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
    shape = f"0,{HEIGHT} {_points(mass / top)} {WIDTH},{HEIGHT}"
    return PriorAndPosterior(shape, _points(prior / top), low * factor, high * factor)


def _traces(draws: NDArray[np.float64]) -> list[str]:
    """A line for each chain of [chain, draw]."""
    shown = draws[:8, :: max(draws.shape[1] // _TRACE_POINTS, 1)]
    return [_points(chain) for chain in (shown - shown.min()) / (np.ptp(shown) or 1)]


def _at_means(parameters: Parameters, coefficients: NDArray, intercept: int) -> NDArray:
    """Draws of the intercept's rate at the covariates' means."""
    centres = [
        p.centre * (parameters.centred_on(at) == intercept) for at, p in enumerate(parameters)
    ]
    used = np.flatnonzero(centres)
    linear = coefficients[..., intercept] + coefficients[..., used] @ np.take(centres, used)
    return parameters[intercept].value(linear)


def estimates_table(
    model: Model, posterior: Posterior, meanings: dict[int, str]
) -> list[dict[str, Any]]:
    """A row for each quantity that `meanings` explains, by its place in the posterior."""
    parameters, priors, rows = model.parameters, describe_priors(model), []
    centred = {parameters.centred_on(at) for at in range(len(parameters))}
    is_ml, per = posterior.method == "ml", fitted_unit(model, posterior.summary)
    summary = per.converted(model, posterior.summary)
    for at, meaning in meanings.items():
        name, draws = posterior.names[at], posterior.draws[..., at]
        parameter, prior, shown, factor = None, "", draws, 1.0
        if at < len(parameters):
            parameter = parameters[at]
            prior = "" if is_ml and parameter.fixed is None else priors[name]
            meaning += f" ({per.relabelled(parameter.unit)})" * bool(parameter.unit)
            if (factor := per.factor_for(parameter.unit)) != 1 and prior:
                prior += ", in the study's unit of 1 km²"
            if any(other.intercept == at for other in parameters):
                meaning += ", where the other terms are zero"
            # A default prior speaks of the rate at the covariates' means, not of this intercept.
            if at in centred and isinstance(model, SiteModel):
                parameter = replace(parameter, prior=None)
            elif at in centred:
                shown = _at_means(parameters, posterior.coefficients, at)
        drawn = not is_ml and np.ptp(draws) > 0
        rows.append(
            {
                "name": name,
                "meaning": meaning,
                "prior": prior,
                "row": summary.loc[name],
                "is_count": not parameter and "residence" not in name,
                "beside": _prior_beside_posterior(parameter, shown, factor) if drawn else None,
                "traces": _traces(draws) if drawn else [],
            }
        )
    return rows


def checks_table(checks: list[dict[str, Any]]) -> pd.DataFrame | None:
    def shown(value: float) -> str:
        return whole(value) if value >= 20 or value % 1 == 0 else number(value)

    rows = [
        {
            "Statistic": check["statistic"],
            "In the data": shown(check["observed"]),
            "In 95% of simulations": f"{shown(check['q025'])} to {shown(check['q975'])}",
            "Verdict": "MISFIT" if check["flagged"] else "unusual" if check["p"] < 0.05 else "fits",
        }
        for check in checks
    ]
    return pd.DataFrame(rows) if rows else None


def with_density_parameter(
    model: Model, derived: pd.DataFrame, summary: pd.DataFrame
) -> pd.DataFrame:
    """Where the mean density is the parameter itself, it gets that row, from all the draws."""
    design, rows = model.designs.get("density"), derived.copy()
    is_even = design and not design.formula.names and "density.zero" not in model.designs
    if isinstance(model, SiteModel) and is_even and not model.setting.community.names:
        labels, stem = model.setting.labels, "group" if model.counted == "groups" else "mean"
        if (name := abundance_name(labels, labels[0], of=f"{stem}_density")) in rows.index:
            rows.loc[name, COLUMNS] = summary.loc["density", COLUMNS]
    return rows


def estimate_cell(name: str, row: Any) -> str:
    """As the sentences write that quantity."""
    stem = re.sub(r"\[.*", "", name).rpartition(".")[2]
    if stem == "decline":
        return probability(row["mean"])
    return with_interval(row, whole if stem in _COUNTS else number) or number(row["mean"], 2)


def derived_cells(model: Model, derived: pd.DataFrame, per: DensityUnit) -> pd.DataFrame:
    """The first rows, for a page."""
    rows = per.converted(model, derived.iloc[:_MOST_ROWS])
    cells = [estimate_cell(str(name), row) for name, row in rows.iterrows()]
    meanings = [
        per.relabelled(meaning) + ", as N over its area" * ("realised_density" in str(name))
        for name, meaning in rows["meaning"].items()
    ]
    return pd.DataFrame({"Quantity": rows.index, "Estimate": cells, "Meaning": meanings})


def _held(said: str, per: DensityUnit) -> str:
    def converted(found: re.Match[str]) -> str:
        return f"{found[1]} {number(float(found[2]) * per.km2, 4)} {per.words}"

    return re.sub(r"((?:^|; )local_density at) ([\d.e+-]+)", converted, said)


def rate_cells(rates: pd.DataFrame, per: DensityUnit) -> pd.DataFrame:
    """Likewise, of the rates that have terms, as the others are in the table of estimates."""
    classes = list(rates.columns[1 : list(rates.columns).index("mean")])
    rows = []
    for _, row in rates.iterrows():
        said = [f"{name} {row[name]}" for name in classes if row[name]]
        if where := "; ".join(filter(None, [", ".join(said), _held(row["held"], per)])):
            factor = per.factor_for(row["unit"])
            shown = with_interval(factor * row[["q025", "q500", "q975"]].astype(float))
            estimate = f"{shown} {per.relabelled(row['unit'])}".strip()
            rows.append({"Rate": row["rate"], "For": where, "Estimate": estimate})
    return pd.DataFrame(rows[:_MOST_ROWS])
