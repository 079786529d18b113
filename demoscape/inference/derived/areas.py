"""What follows from detection at traps: home-range area and effective sampling area."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import gamma, gammaincc, gammaincinv

from demoscape.inference.derived.abundance import DerivedQuantity
from demoscape.inference.derived.rates import FittedRate, fitted_rates
from demoscape.inference.derived.uncertainty import OfCoefficients, estimate
from demoscape.model.individuals.effective_area import EffectiveArea
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.study.formulas.rates import Link

_SHARE = 0.95  # of its activity, that a home range holds
DERIVED_DRAWS, _FEWEST_DRAWS, _MOST_AREA_DRAWS = 4000, 50, 200
_EFFORT = 200_000  # nodes at which detection is worked out, unless that is too few draws


def _hazard_rate_radius(shape: NDArray) -> NDArray[np.float64]:
    """By bisection. The integral of 2r(1 - exp(-r^-z)) up to R is R²(1 - exp(-u)) + Γ(1 - 2/z, u),
    where u = R^-z. It has no limit unless z > 2."""
    z = np.maximum(shape, 2 + 1e-9)
    order, low, high = 1 - 2 / z, np.full(shape.shape, -1.0), np.full(shape.shape, 200.0)
    for _ in range(50):
        middle = (low + high) / 2  # the log of the radius
        u = np.exp(np.minimum(-z * middle, 700))
        is_short = np.exp(2 * middle) * -np.expm1(-u) / gamma(order) + gammaincc(order, u) < _SHARE
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return np.where(shape > 2, np.exp(low), np.inf)


def radius_in_sigmas(detection: str, shape: NDArray) -> NDArray | float:
    """Of the circle that holds 95% of the volume under the detection function."""
    if detection == "hazard-rate":
        return _hazard_rate_radius(shape)
    if detection.endswith("exponential"):
        return float(gammaincinv(2, _SHARE))
    return math.sqrt(-2 * math.log(1 - _SHARE))


def _home_ranges(
    survey: str, detection: str, sigma: FittedRate, shape: FittedRate | None
) -> Iterator[DerivedQuantity]:
    classes, rows = sigma.classes()
    scales = sigma.function(classes, rows)
    shared = {name: classes[name] for name in classes.keys() & shape.covariates} if shape else {}
    shapes: OfCoefficients = shape.function(shared, rows) if shape else scales

    def area(coefficients: NDArray) -> NDArray:
        radius = scales(coefficients) * radius_in_sigmas(detection, shapes(coefficients))
        return math.pi * radius**2 / 1e6

    held = [*sigma.held(classes), *(shape.held(shared) if shape else ())]
    meaning = "km² that hold 95% of an animal's activity"
    meaning += f", with {' and '.join(dict.fromkeys(held))}" * bool(held)
    labels = sigma.labelled(classes)
    for n, row in enumerate(estimate(sigma.posterior, area, Link.LOG, DERIVED_DRAWS)):
        inside = ",".join(f"{name}={own[n]}" for name, own in labels.items())
        yield DerivedQuantity(
            f"{survey}.home_range_area{f'[{inside}]' * bool(inside)}", meaning, row
        )


def of_detection(model: IndividualModel, posterior: Posterior) -> Iterator[DerivedQuantity]:
    rates = fitted_rates(model, posterior)
    for survey in model.surveys:
        if (function := survey.range_function()) and (
            survey.detects or "sigma" not in survey.same_as
        ):
            sigma, shape = rates[f"{survey.name}.sigma"], rates.get(f"{survey.name}.shape")
            yield from _home_ranges(survey.name, function, sigma, shape)
    typical = np.median(posterior.coefficients, (0, 1))
    if area := EffectiveArea.of(model, typical):
        draws = int(np.clip(_EFFORT // area.cost, _FEWEST_DRAWS, _MOST_AREA_DRAWS))
        rows = estimate(posterior, area.at, Link.LOG, draws)
        for name, row in zip(area.names, rows, strict=True):
            yield DerivedQuantity(name, "km² that the traps effectively sample", row)
