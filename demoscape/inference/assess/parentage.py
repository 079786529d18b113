"""The posterior of parentage.

The sampler sums over the parents that it need not name. Here they are drawn from their full
conditionals, for each stored state.
"""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.logdensity.parent_labels import weigh_parents
from demoscape.ibm.processes.parentage import is_counted
from demoscape.ibm.processes.recruitment import follows_parents
from demoscape.model.individuals.latent.initial_state import new_target
from demoscape.model.individuals.latent.log_density import initialise
from demoscape.model.individuals.latent.state import Chain, Target, new_chain
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior, evenly
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats2, Ints
from demoscape.runtime.random import named_key, next_key, weighted

_DRAWS = 400
_LEAST_CHANCE = 0.01  # of a parent that is listed
UNDETECTED, IMMIGRANT, FOUNDER = "(undetected)", "(immigrant)", "(founder)"


@dataclass(frozen=True)
class Parentage:
    parents: pd.DataFrame  # the rows of parents.csv
    families: pd.DataFrame  # and of families.csv
    distances: list[NDArray[np.float64]]  # for each draw: from every recruit to its parent
    lines: NDArray[np.float64]  # [pair, (parent's x, y, young's x, y, probability, is recorded)]


@kernel
def _draw_parents(target: Target, chain: Chain, probabilities: Floats2, parents: Ints) -> None:
    """Add to `probabilities[known, (each known one, undetected, immigrant, founder)]`, and draw."""
    animals, known = chain.animals, len(probabilities)
    for k in range(animals.count):
        population, parents[k] = target.community.members[animals.species[k]], -1
        statistics = chain.incremental.statistics[animals.species[k]]
        label, t = animals.parent[k], animals.entry[k] - 1
        if not follows_parents(population):
            continue
        if t < 0:
            if k < known:
                probabilities[k, known + 2] += 1
            continue
        found, total = weigh_parents(
            population, statistics, animals.count, k, animals, k, label, True
        )
        weights, near = statistics.weights[: found + 1], statistics.living.near
        if k < known:
            probabilities[k, known + 1] += weights[0] / total
        for n in range(found):
            if k < known:
                probabilities[k, min(near[n], known)] += weights[n + 1] / total
            if is_counted(population.family, near[n], t):  # such parents have named their young
                weights[n + 1] = 0.0
        chosen = weighted(next_key(chain.stream), weights)
        parents[k] = label - 1 if label else near[chosen - 1] if chosen else -1


def _quantiles(name: str, draws: NDArray) -> dict[str, NDArray]:
    table = pd.DataFrame(draws).quantile([0.025, 0.5, 0.975]).to_numpy()
    return dict(zip((f"{name}_q025", f"{name}_q500", f"{name}_q975"), table, strict=True))


def has_parentage(model: IndividualModel, posterior: Posterior) -> bool:
    """ABC's simulated animals are not those that were caught, so it gives no parentage."""
    return posterior.method == "mcmc" and any(map(follows_parents, model.community.members))


def parentage(model: IndividualModel, posterior: Posterior, seed: int) -> Parentage:
    target, snapshots = copy.deepcopy(new_target(model)), evenly(posterior.snapshots, _DRAWS)
    coefficients = posterior.coefficients_at(snapshots)
    known, distances = len(target.known.fate), []
    probabilities, ends = np.zeros((known, known + 3)), np.zeros((known, known, 5))
    own_distance, recruits = np.full((2, len(snapshots), known), np.nan)
    for n, snapshot in enumerate(snapshots):
        animals = snapshot.animals
        chain = new_chain(target, coefficients[n], animals, 1.0, named_key(seed, "parents", n))
        initialise(target, chain)
        parents = np.zeros(chain.animals.count, np.int64)
        _draw_parents(target, chain, probabilities, parents)
        young = np.flatnonzero((parents >= 0) & (animals["exit"] >= animals["entry"]))
        parent, entry = parents[young], animals["entry"][young]
        xy = np.stack([animals["x"], animals["y"]], -1)
        born, settled = xy[parent, entry - 1], xy[young, entry]
        distances.append(np.hypot(*(settled - born).T))
        own_distance[n, young[young < known]] = distances[-1][young < known]
        recruits[n] = np.bincount(parent, minlength=known)[:known]
        both = (young < known) & (parent < known)
        own_ends = np.column_stack([born, settled, np.ones(len(young))])
        ends[young[both], parent[both]] += own_ends[both]
    probabilities /= len(snapshots)
    names = np.array([*model.observations.names, UNDETECTED, IMMIGRANT, FOUNDER], object)
    recorded = model.observations.parents
    recorded = np.full(known, -1) if recorded is None else recorded
    young, parent = np.nonzero((probabilities >= _LEAST_CHANCE) & (names[:known, None] != ""))
    table = pd.DataFrame({"individual": names[young], "parent": names[parent]}).assign(
        probability=probabilities[young, parent], recorded=(recorded[young] == parent).astype(int)
    )
    table = table.sort_values(["individual", "probability"], ascending=[True, False])
    families = pd.DataFrame({"individual": names[:known]}).assign(
        chance_of_being_a_recruit=probabilities[:, : known + 1].sum(1),
        **_quantiles("dispersal", own_distance),
        recruits_mean=recruits.mean(0),
        **_quantiles("recruits", recruits),
    )
    families = families[(names[:known] != "") & probabilities.any(1)].reset_index(drop=True)
    young, parent = np.nonzero((probabilities[:, :known] >= 0.25) & (ends[..., 4] > 0))
    pairs = ends[young, parent]
    lines = np.column_stack(
        [pairs[:, :4] / pairs[:, 4:], probabilities[young, parent], recorded[young] == parent]
    )
    return Parentage(table.reset_index(drop=True), families, distances, lines)
