"""Leave-one-visit-out cross-validation, for ranking models of mark-resight.

Counts of the unmarked tie the animals together, so no animal can be left out. But the visits are
independent given all the animals, so each is left out by Pareto-smoothed importance sampling
(Vehtari, Gelman and Gabry 2017). The records of the other surveys are always kept.
"""

import copy

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import animals_from
from demoscape.inference.algorithms.leave_one_out import UNRELIABLE, leave_one_out
from demoscape.model.individuals.latent.initial_state import new_target
from demoscape.model.individuals.latent.log_density import set_target
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior, evenly

_DRAWS = 400


def resighting_surveys(model: IndividualModel) -> list[int]:
    return [n for n, survey in enumerate(model.surveys) if survey.resights]


def score_visits(model: IndividualModel, posterior: Posterior) -> tuple[NDArray[np.float64], int]:
    """Each visit's score, and how many of those are unreliable."""
    target, snapshots = copy.deepcopy(new_target(model)), evenly(posterior.snapshots, _DRAWS)
    surveys, logs = target.surveys, []
    for snapshot, coefficients in zip(snapshots, posterior.coefficients_at(snapshots), strict=True):
        set_target(target, coefficients)
        animals = animals_from(snapshot.animals, len(snapshot.animals["entry"]))
        parts = [
            model.surveys[n].log_visits(
                surveys.own[n], surveys.counts[n], animals, model.observations, n
            )
            for n in resighting_surveys(model)
        ]
        logs.append(np.concatenate(parts))
    scores, pareto_k = leave_one_out(np.array(logs))
    return scores, int(np.sum(pareto_k > UNRELIABLE))
