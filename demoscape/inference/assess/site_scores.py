"""Each site's leave-one-out predictive score, with its abundance summed out."""

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.algorithms.leave_one_out import UNRELIABLE, leave_one_out
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import refusal

_DRAWS = 400


def score_sites(name: str, model: SiteModel, posterior: Posterior) -> tuple[NDArray, int]:
    """Each surveyed site's log predictive probability given the rest; how many are unreliable."""
    if model.process.noise:
        cause = "its noise is each site's own, so no site can be left out of the fit to score it"
        raise refusal(name, cause, "Judge it by noise.sd and by its predictive checks.")
    likelihood, logs = model.likelihood(), []
    for coefficients in posterior.some_coefficients(_DRAWS):
        if likelihood(coefficients)[0] > -np.inf:
            logs.append(likelihood.by_site())
    scores, pareto_k = leave_one_out(np.array(logs)[:, model.count_likelihood.plan.any((0, 2))])
    return scores, int(np.sum(pareto_k > UNRELIABLE))
