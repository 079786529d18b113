"""Each of the population's rates against each layer, or abundance, in its own units."""

import numpy as np
from numpy.typing import NDArray

from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.report.common.sections import RateCurve
from demoscape.report.individuals.words import abundances
from demoscape.study.formulas import rates
from demoscape.study.formulas.design import Design, sorted_levels

_POINTS = 60


def _spans(
    model: IndividualModel, posterior: Posterior, rate: str, design: Design
) -> dict[str, NDArray]:
    """The values over which each variable was fitted."""
    spans = {}
    for name in design.formula.names:
        variable = design.variables[name]
        spans[name] = (
            variable.source if variable.origin.startswith("cells") else variable.source[variable.at]
        )
    if spans.keys() & {"N", "local_density"}:
        species = next(one for one in model.setting.species if rate.startswith(one.prefix))
        sizes = abundances(model, posterior, species)[["q025", "q975"]].to_numpy().ravel()
        spans |= {
            "N": sizes,
            "local_density": np.array([0, 2 * sizes.max() / model.setting.habitat.area]),
        }
    return spans


def _rate_values(rate: rates.Rate, matrix: NDArray, coefficients: NDArray) -> NDArray:
    undo = np.vectorize(rates.inverse_link, [float])
    ceiling = (
        undo(rate.ceiling_link, coefficients[:, [rate.ceiling_at]]) if rate.ceiling_at >= 0 else 1
    )
    return ceiling * undo(rate.link, coefficients[:, rate.columns] @ matrix.T)


def make_curves(model: IndividualModel, posterior: Posterior) -> list[RateCurve]:
    """Other numbers are held at their means, and other factors at their first levels."""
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
            span = spans[along]
            x = (
                np.array(sorted_levels(span)[0], object)
                if span.dtype == object
                else np.linspace(span.min(), span.max(), _POINTS)
            )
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
            unit = next((p.unit for p in model.parameters if p.rate == name and p.unit), "")
            curves.append(
                RateCurve(
                    name, "relative" if name.endswith(".preference") else unit, along, x, bands
                )
            )
    return curves
