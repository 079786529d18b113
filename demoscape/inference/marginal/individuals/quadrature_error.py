"""The error of a quadrature, and the choice of one whose error is small enough.

An error in the log-likelihood moves a posterior mean by at most the error's standard deviation over
the posterior, in units of the quantity's own. That error is measured against a finer quadrature.
"""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.marginal.quadrature import (
    MOST_VALUES,
    Quadrature,
    refined,
    values_in,
)
from demoscape.model.individuals.model import IndividualModel

TOLERANCE = 0.05  # in standard errors
COARSE_TOLERANCE = 0.25  # which is enough for warm-up
MOST_REFINEMENTS = 8
# Shares of the tolerance, as a few draws give the error only roughly.
FINE_ENOUGH, _CHEAP_AND_FINE_ENOUGH = 0.5, 0.25
_FURTHER = 4.0
# Arguments of `refined`: coarser nodes, and then narrower windows.
_CHEAPER = [(1 / wider, 0.0) for wider in (1.13, 1.27, 1.5, 2)], [(1.0, -1.0), (1.0, -2.0)]


def _spread_between(one: NDArray, other: NDArray) -> float:
    """Of the log-likelihoods; or the gap in the mean number of animals, in Poisson deviations."""
    with np.errstate(all="ignore"):
        gap = np.mean(abs(one[1] - other[1]) / np.sqrt(one[1] + 1))
        spread = np.maximum(np.std(one[0] - other[0]), gap)
    return float(spread) if math.isfinite(spread) else math.inf


class QuadratureCheck:
    """Over some draws of the coefficients, against half the spacing and wider windows."""

    def __init__(
        self, model: IndividualModel, likelihood: IndividualLikelihood, draws: NDArray
    ) -> None:
        self.model, self.likelihood, self.draws = model, likelihood, draws
        self.finer = refined(model, likelihood.quadrature, 2, _FURTHER)
        self.finer_values = self._evaluated(likelihood.on(model, self.finer))
        self.values = self._evaluated(likelihood)
        self.error = _spread_between(self.finer_values, self.values)

    def _evaluated(self, likelihood: IndividualLikelihood) -> NDArray[np.float64]:
        """[(the log-likelihood, the mean number of animals), draw]."""
        with np.errstate(all="ignore"):
            return np.transpose(
                [(likelihood.value(draw), likelihood.mean_animals()) for draw in self.draws]
            )

    def _error_of(self, quadrature: Quadrature, against: NDArray) -> float:
        return _spread_between(self._evaluated(self.likelihood.on(self.model, quadrature)), against)

    def refinement(self, wanted: float) -> Quadrature | None:
        """None if it needs none, or none would fit in memory.

        It has wider windows if they explain half of the error, and otherwise closer nodes.
        """
        if self.error < wanted:
            return None
        model, quadrature = self.model, self.likelihood.quadrature
        coarseness = quadrature.spacing(model.community.landscape) / self.likelihood.least_sigma()
        further = refined(model, quadrature, 1, _FURTHER)
        closer = refined(
            model, quadrature, min(max(coarseness, 1.2 + (self.error > 10 * TOLERANCE) / 4), 2)
        )
        if closer == quadrature or self._error_of(further, self.values) > self.error / 2:
            return further
        fitting = (
            one
            for one in (closer, refined(model, quadrature, 1.01))
            if values_in(model, one) <= MOST_VALUES
        )
        return next(fitting, None)

    def cheapest(self) -> Quadrature:
        """For a sampler's many evaluations: the coarsest that is well within the tolerance."""
        found, most = self.likelihood.quadrature, _CHEAP_AND_FINE_ENOUGH * TOLERANCE
        for changes in _CHEAPER if self.error < most else ():
            for quadrature in dict.fromkeys(
                [refined(self.model, found, *change) for change in changes]
            ):
                if quadrature != found and not self._error_of(quadrature, self.finer_values) < most:
                    break
                found = quadrature
        return found


def quadrature_at(
    model: IndividualModel, likelihood: IndividualLikelihood, draws: NDArray
) -> Quadrature:
    """The one to sample with, given draws from the posterior."""
    check = QuadratureCheck(model, likelihood, draws)
    for _ in range(MOST_REFINEMENTS):
        if (closer := check.refinement(FINE_ENOUGH * TOLERANCE)) is None:
            break
        check = QuadratureCheck(model, likelihood.on(model, closer), draws)
    return check.cheapest()


def quadrature_details(model: IndividualModel, quadrature: Quadrature, error: float) -> dict:
    """For run.json, with a caution if the error is above the tolerance."""
    spacing = quadrature.spacing(model.community.landscape)
    stated = float(f"{error:.2g}") if math.isfinite(error) else None
    details: dict = {"quadrature": {"spacing": spacing, "error": stated}, "doubts": []}
    if not error < TOLERANCE:
        size = f"{error:.2g} of their standard errors" if stated else "an unknown amount"
        details["doubts"].append(
            f"The quadrature over activity centres, with nodes {round(spacing, 1):,g} m apart, is "
            "too coarse for some of the rates that the data allow. The estimates may be off by "
            f"{size}. Fit by MCMC with --engine augmented, which needs no such quadrature."
        )
    return details
