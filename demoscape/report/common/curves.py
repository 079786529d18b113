"""Each rate against each covariate that it depends on, in its own units.

Other numbers are held at their means, and other factors at their reference levels.
"""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from demoscape.inference.derived.rates import FittedRate, fitted_rates
from demoscape.inference.derived.uncertainty import estimate
from demoscape.model.base import RELATIVE
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.report.common.densities import DensityUnit
from demoscape.report.common.figures import (
    COLOURS,
    WIDEST,
    as_panels,
    line_wrapped,
    panels,
    scaled_ticks,
)
from demoscape.report.common.words import capitalised
from demoscape.study.formulas.parameters import finite

_POINTS, _DRAWS, _MOST_LEVELS = 60, 400, 12
_LETTERS_ACROSS = 32  # that fit under a panel


@dataclass(frozen=True)
class RateCurve:
    rate: str
    unit: str
    along: str
    x: NDArray  # numbers, or a factor's levels
    bands: dict[str, NDArray[np.float64]]  # for each sex, or "": the 2.5, 50 and 97.5% quantiles


def _along(rate: FittedRate, name: str) -> tuple[NDArray, NDArray]:
    """The values to work the rate out at, and as the axis shows them."""
    covariate = rate.covariates[name]
    if covariate.is_category:
        return covariate.values, np.array(covariate.labels, object)
    values = np.linspace(covariate.values[0], covariate.values[1], _POINTS)
    return values, values


def _bands(rate: FittedRate, given: dict[str, NDArray], rows: int) -> NDArray[np.float64]:
    function = rate.function(given, rows)

    def relative(coefficients: NDArray) -> NDArray:
        values = function(coefficients)
        return values / np.exp(np.log(values).mean(1, keepdims=True))

    with np.errstate(all="ignore"):
        own = relative if rate.unit == RELATIVE else function
        return estimate(rate.posterior, own, rate.link, _DRAWS)[:, 2:].T


def individual_curves(model: IndividualModel, posterior: Posterior) -> list[RateCurve]:
    rates, curves = fitted_rates(model, posterior), []
    for rate in map(rates.__getitem__, model.built.designs):
        fixed = rate.covariates.keys() - rate.only_random
        for along in sorted(fixed & {"N", "local_density", *model.setting.layers}):
            (x, shown), bands = _along(rate, along), {}
            for sex in rate.covariates["sex"].labels if "sex" in fixed else ("",):
                of_sex = {"sex": np.full(len(x), sex, object)} if sex else {}
                bands[sex] = _bands(rate, of_sex | {along: x}, len(x))
            curves.append(RateCurve(rate.name, rate.unit, along, shown, bands))
    return curves


def site_curves(model: SiteModel, posterior: Posterior) -> list[RateCurve]:
    """A community's are those of a species with the shared mean coefficients and average traits."""
    curves = []
    if model.setting.community.names:
        coefficients = finite(posterior.some_coefficients(_DRAWS))
        means = (model.parameters.mean_weights @ coefficients.T).T
        for one in (one for one in model.predictors if one.design):
            coefficients[:, one.columns] = means[:, one.columns].mean(1, keepdims=True)
        posterior = replace(posterior, coefficients=coefficients[None])
    first = model.setting.community.prefixes[0]
    for name, rate in fitted_rates(model, posterior).items():
        is_shown = name == first + rate.predictor.name
        for along in sorted(rate.covariates.keys() - rate.only_random) if is_shown else ():
            x, shown = _along(rate, along)
            if shown.dtype != object or len(x) <= _MOST_LEVELS:
                bands = {"": _bands(rate, {along: x}, len(x))}
                curves.append(RateCurve(rate.predictor.name, rate.unit, along, shown, bands))
    return curves


@as_panels
def curves_figure(found: list[RateCurve], per: DensityUnit) -> Figure:
    figure, axes = panels(len(found), 2, (4.2 if len(found) > 1 else WIDEST, 3))
    names = {"N": "Animals in the population", "local_density": "Local density (animals per km²)"}
    for axis, curve in zip(axes, found, strict=True):
        for n, (sex, (low, middle, high)) in enumerate(curve.bands.items()):
            label, colour = {"F": "Females", "M": "Males"}.get(sex), COLOURS[2 * n]
            if curve.x.dtype == object:
                x = np.arange(len(curve.x)) + 0.15 * n
                axis.errorbar(
                    x, middle, [middle - low, high - middle], fmt="o", color=colour, label=label
                )
                axis.set_xlim(-0.5, len(x) - 0.35)
                crowded = len(x) * max(map(len, curve.x)) > _LETTERS_ACROSS
                turned = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
                axis.set_xticks(range(len(x)), curve.x, **(turned if crowded else {}))
            else:
                axis.fill_between(curve.x, low, high, color=colour, alpha=0.25, lw=0)
                axis.plot(curve.x, middle, color=colour, label=label)
                axis.locator_params(axis="x", nbins=5)
        title = curve.rate.replace("_", " ").replace(".", " ")
        if title == "initial":
            title += " abundance" if curve.unit else " occupancy"
        title = capitalised(title)
        unit = line_wrapped(f"({per.relabelled(curve.unit)})", 2.7)
        along = names.get(curve.along, curve.along)
        axis.set_xlabel(line_wrapped(per.relabelled(along), 3.4))
        axis.set_ylabel(line_wrapped(title, 2.7) + f" \n{unit}" * bool(curve.unit))
        for ticks, label in ((axis.xaxis, along), (axis.yaxis, curve.unit)):
            scaled_ticks(ticks, per.factor_for(label))
        if len(curve.bands) > 1:
            axis.legend()
    return figure
