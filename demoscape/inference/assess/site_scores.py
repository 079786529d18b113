"""Each site's leave-one-out predictive score, with its abundance summed out."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import refusal

_DRAWS = 400
_FEW = 0.05  # with a smaller share of the draws in effect, a score cannot be trusted


def score_sites(name: str, model: SiteModel, posterior: Posterior) -> tuple[NDArray, int]:
    """Each surveyed site's log predictive probability given the rest; how many are unreliable."""
    if model.process.noise:
        cause = "its noise is each site's own, so no site can be left out of the fit to score it"
        raise refusal(name, cause, "Judge it by noise.sd and by its predictive checks.")
    likelihood, logs = model.likelihood(), []
    for coefficients in posterior.some_coefficients(_DRAWS):
        if likelihood(coefficients)[0] > -np.inf:
            logs.append(likelihood.by_site())
    surveyed = np.array(logs).T[model.count_likelihood.plan.any((0, 2))]
    weights = softmax(-surveyed, 1)
    # Truncated importance sampling (Ionides 2008), so that no one draw can carry a site.
    kept = np.minimum(weights, 1 / np.sqrt(len(logs)))
    scores = logsumexp(surveyed, 1, kept / kept.sum(1, keepdims=True))
    return scores, int(np.sum(1 / (weights**2).sum(1) < _FEW * len(logs)))
