"""Ranking models of the same counts: by AIC, or by how well they predict each site unseen."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from demoscape.inference.posterior import Posterior
from demoscape.inference.sites.model import SiteModel
from demoscape.runtime.faults import refusal
from demoscape.study.parameters import Parameters

_DRAWS = 400
_FEW = 0.05  # with a smaller share of the draws in effect, a score cannot be trusted


def aic_table(fits: dict[str, tuple[Parameters, Posterior]]) -> pd.DataFrame:
    """Best first."""
    rows = [
        (name, len(parameters.free), *posterior.summary["mean"][["log_likelihood", "aic"]])
        for name, (parameters, posterior) in fits.items()
    ]
    table = pd.DataFrame(rows, columns=["run", "parameters", "log_likelihood", "aic"])
    table["delta_aic"] = table["aic"] - table["aic"].min()
    support = np.exp(-table["delta_aic"] / 2)
    table["weight"] = support / support.sum()
    return table.sort_values("aic", ignore_index=True, kind="stable")


def score_sites(name: str, model: SiteModel, posterior: Posterior) -> tuple[NDArray, int]:
    """Each surveyed site's log chance given the others, and how many of those are unreliable."""
    if model.process.noise:
        cause = "its noise is each site's own, so no site can be left out of the fit to score it"
        raise refusal(name, cause, "Judge it by noise.sd and by its predictive checks.")
    likelihood, logs = model.likelihood(), []
    for coefficients in posterior.some_coefficients(_DRAWS):
        if likelihood(coefficients)[0] > -np.inf:
            logs.append(likelihood.by_site())
    surveyed = np.array(logs).T[model.evidence.plan.any((0, 2))]
    weights = softmax(-surveyed, 1)
    # Truncated importance sampling (Ionides 2008), so that no one draw can carry a site.
    kept = np.minimum(weights, 1 / np.sqrt(len(logs)))
    scores = logsumexp(surveyed, 1, kept / kept.sum(1, keepdims=True))
    return scores, int(np.sum(1 / (weights**2).sum(1) < _FEW * len(logs)))
