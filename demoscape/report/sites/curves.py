"""Each rate at sites against each covariate that it depends on."""

import numpy as np

from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.report.common.sections import RateCurve
from demoscape.study.formulas.design import sorted_levels
from demoscape.study.sites.community import finite

_POINTS, _DRAWS, _MOST_LEVELS = 60, 400, 12


def site_curves(model: SiteModel, posterior: Posterior) -> list[RateCurve]:
    """Other numbers are held at their means, and other factors at their first levels.

    A community's are those of a species with the shared mean coefficients and average traits.
    """
    parameters, curves = model.parameters, []
    coefficients = finite(posterior.some_coefficients(_DRAWS))
    means = (parameters.mean_weights @ coefficients.T).T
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
            span = spans[along]
            x = (
                np.unique(span)
                if along in factors
                else np.linspace(span.min(), span.max(), _POINTS)
            )
            x = np.array(sorted_levels(span)[0], object) if x.dtype == object else x
            if along in factors and len(x) > _MOST_LEVELS:
                continue
            at = {n: np.full(len(x), v, spans[n].dtype) for n, v in held.items()} | {along: x}
            drawn = predictor.at(at, len(x)).values(own)[:: len(predictor.columns)]
            unit = next((p.unit for p in parameters if p.rate == predictor.name and p.unit), "")
            unit = "animals per site" if predictor.name == "initial" else unit
            if predictor.name == "growth" and model.spec.abundance.dynamics in (
                "exponential",
                "expected",
            ):
                unit = "1 is stable"
            bands = {"": np.quantile(drawn / predictor.factor, [0.025, 0.5, 0.975], axis=0)}
            shown = np.array(sorted_levels(span)[0], object) if along in factors else x
            curves.append(RateCurve(predictor.name, unit, along, shown, bands))
    return curves
