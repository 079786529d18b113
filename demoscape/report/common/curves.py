"""Each rate against each covariate that it depends on, in its own units.

Other numbers are held at their means, and other factors at their first levels.
"""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from demoscape.model.base import Model
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.report.common.figures import COLOURS, as_image, panels
from demoscape.report.common.words import by_period
from demoscape.study.formulas import rates
from demoscape.study.formulas.design import Design, sorted_levels
from demoscape.study.formulas.parameters import finite

_POINTS, _DRAWS, _MOST_LEVELS = 60, 400, 12


@dataclass(frozen=True)
class RateCurve:
    rate: str
    unit: str
    along: str
    x: NDArray  # numbers, or a factor's levels
    bands: dict[str, NDArray[np.float64]]  # for each sex, or "": the 2.5, 50 and 97.5% quantiles


def _axis_values(span: NDArray, is_factor: bool) -> NDArray:
    if is_factor:
        return np.array(sorted_levels(span)[0], object)
    return np.linspace(span.min(), span.max(), _POINTS)


def _unit(model: Model, rate: str) -> str:
    return next((p.unit for p in model.parameters if p.rate == rate and p.unit), "")


def _spans(
    model: IndividualModel, posterior: Posterior, rate: str, design: Design
) -> dict[str, NDArray]:
    """The values over which each variable was fitted."""
    spans = {}
    for name in design.formula.names:
        variable = design.variables[name]
        in_cells = variable.origin.startswith("cells")
        spans[name] = variable.source if in_cells else variable.source[variable.at]
    if spans.keys() & {"N", "local_density"}:
        species = next(one for one in model.setting.species if rate.startswith(one.prefix))
        sizes = by_period(posterior.summary, model.setting.labels, f"{species.prefix}N")
        spans["N"] = sizes[["q025", "q975"]].to_numpy().ravel()
        spans["local_density"] = np.array([0, 2 * spans["N"].max() / model.setting.habitat.area])
    return spans


def _rate_values(rate: rates.Rate, matrix: NDArray, coefficients: NDArray) -> NDArray:
    undo = np.vectorize(rates.inverse_link, [float])
    ceiling = (
        undo(rate.ceiling_link, coefficients[:, [rate.ceiling_at]]) if rate.ceiling_at >= 0 else 1
    )
    return ceiling * undo(rate.link, coefficients[:, rate.columns] @ matrix.T)


def individual_curves(model: IndividualModel, posterior: Posterior) -> list[RateCurve]:
    coefficients = posterior.coefficients_at(posterior.snapshots)
    curves = []
    for name, design in model.built.designs.items():
        spans, rate = _spans(model, posterior, name, design), model.built.rates[name]
        fixed = set().union(*(column.names for column in design.columns if not column.group))
        held = {
            n: sorted_levels(v)[0][0] if v.dtype == object else v.min() if n == "age" else v.mean()
            for n, v in spans.items()
        }
        for along in sorted(fixed & {"N", "local_density", *model.setting.layers}):
            x = _axis_values(spans[along], spans[along].dtype == object)
            bands = {}
            for sex in ("F", "M") if "sex" in fixed else ("",):
                values = {
                    n: np.full(len(x), v, object if isinstance(v, str) else float)
                    for n, v in (held | {"sex": sex}).items()
                }
                with np.errstate(all="ignore"):
                    drawn = _rate_values(rate, design.matrix_at(values | {along: x}), coefficients)
                    if name.endswith(".preference"):
                        drawn = np.exp(drawn - drawn.mean(1, keepdims=True))
                    bands[sex] = np.quantile(drawn, [0.025, 0.5, 0.975], axis=0)
            unit = "relative" if name.endswith(".preference") else _unit(model, name)
            curves.append(RateCurve(name, unit, along, x, bands))
    return curves


def site_curves(model: SiteModel, posterior: Posterior) -> list[RateCurve]:
    """A community's are those of a species with the shared mean coefficients and average traits."""
    parameters, curves = model.parameters, []
    coefficients = finite(posterior.some_coefficients(_DRAWS))
    means = (parameters.mean_weights @ coefficients.T).T
    units = {"initial": "animals per site"}
    if model.spec.abundance.dynamics in ("exponential", "expected"):
        units["growth"] = "1 is stable"
    for predictor in model.predictors:
        if (design := predictor.design) is None:
            continue
        own = coefficients.copy()
        if len(predictor.columns) > 1:
            own[:, predictor.columns] = means[:, predictor.columns].mean(1, keepdims=True)
        spans = {name: v.source[v.at] for name, v in design.variables.items()}
        parts = [part for column in design.columns if not column.group for part in column.parts]
        factors = {name for factor, level in parts if level is not None for name in factor.names}
        held = {
            n: np.sort(v)[0] if n in factors else v.mean()
            for n, v in spans.items()
            if any(n in f.names for f, _ in parts)
        }
        for along in sorted(held):
            span, is_factor = spans[along], along in factors
            shown = _axis_values(span, is_factor)
            x = np.unique(span) if is_factor and span.dtype != object else shown
            if is_factor and len(x) > _MOST_LEVELS:
                continue
            at = {n: np.full(len(x), v, spans[n].dtype) for n, v in held.items()} | {along: x}
            drawn = predictor.at(at, len(x)).values(own)[:: len(predictor.columns)]
            unit = units.get(predictor.name) or _unit(model, predictor.name)
            bands = {"": np.quantile(drawn / predictor.factor, [0.025, 0.5, 0.975], axis=0)}
            curves.append(RateCurve(predictor.name, unit, along, shown, bands))
    return curves


@as_image
def curves_figure(found: list[RateCurve]) -> Figure:
    figure, axes = panels(len(found), 2, (4.2 if len(found) > 1 else 7.8, 3))
    names = {"N": "Animals in the population", "local_density": "Local density (animals per km²)"}
    for axis, curve in zip(axes, found, strict=True):
        for n, (sex, (low, middle, high)) in enumerate(curve.bands.items()):
            label, colour = {"F": "Females", "M": "Males"}.get(sex), COLOURS[2 * n]
            if curve.x.dtype == object:
                x = np.arange(len(curve.x)) + 0.15 * n
                axis.errorbar(
                    x, middle, [middle - low, high - middle], fmt="o", color=colour, label=label
                )
                axis.set_xticks(range(len(x)), curve.x)
            else:
                axis.fill_between(curve.x, low, high, color=colour, alpha=0.25, lw=0)
                axis.plot(curve.x, middle, color=colour, label=label)
        title = curve.rate.replace("_", " ").replace(".", " ")
        title = title[0].upper() + title[1:]
        unit = f"\n({curve.unit})" * bool(curve.unit)
        axis.set(xlabel=names.get(curve.along, curve.along), ylabel=title + unit)
        if len(curve.bands) > 1:
            axis.legend()
    return figure
