"""The odds of each possible parent of a recruit, and proposals of its label from them."""

import math

from demoscape.ibm.logdensity.parent_intensities import (
    find_parents,
    intensity_of,
    reaches,
    shared_factors,
)
from demoscape.ibm.logdensity.sufficient_statistics import (
    BROOD,
    LOST,
    RECRUITMENT,
    SufficientStatistics,
)
from demoscape.ibm.processes.parentage import agreement, is_counted
from demoscape.ibm.processes.population import Population
from demoscape.ibm.state.animals import NEVER, Animals
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.random import weighted


@kernel
def weigh_parents(
    population: Population,
    statistics: SufficientStatistics,
    rows: int,
    k: int,
    young: Animals,
    row: int,
    stored: int,
    is_remote: bool,
) -> tuple[int, float]:
    """The odds of each parent for animal k, were it as `young[row]` is.

    They go in `statistics.weights`, after those of no parent, and the parents in `living.near`.
    `stored` is the label that the stored terms assume for it in this period. Returns how many
    parents there are, and the total.
    """
    family, weights, t = population.family, statistics.weights, young.entry[row] - 1
    step, group, near = population.steps[t], young.group[row, t + 1], statistics.living.near
    x, y, found = young.x[row, t + 1], young.y[row, t + 1], 0
    share, weights[0] = shared_factors(population, step, group, x, y)
    total = weights[0]
    for parent in near[: find_parents(population, statistics, rows, t, x, y, is_remote)]:
        own = statistics.own[parent, t]
        if (
            own[RECRUITMENT] > 0
            and parent != k
            and (is_remote or reaches(population, own, group, x, y))
        ):
            weight = share * agreement(family, parent, k, t)
            if is_counted(family, parent, t):
                spare = family.kin.offspring[parent, t] - own[BROOD] + (stored == parent + 1)
                weight *= spare / max(own[LOST], 1e-9)
            if weight > 0:
                weight *= intensity_of(population, step, own, group, x, y)
                near[found], weights[found + 1] = parent, weight
                found, total = found + 1, total + weight
    return found, total


@inlined
def _weigh_candidates(
    population: Population,
    statistics: SufficientStatistics,
    rows: int,
    k: int,
    young: Animals,
    row: int,
    stored: int,
    from_all: bool,
) -> tuple[int, float]:
    """The parents that reach it, or them all if that is asked or none of those can be its own."""
    found, total = weigh_parents(population, statistics, rows, k, young, row, stored, from_all)
    if from_all or total > 0:
        return found, total
    return weigh_parents(population, statistics, rows, k, young, row, stored, True)


@inlined
def _label_of(population: Population, statistics: SufficientStatistics, n: int, t: int) -> int:
    """Of that place in `weights`. Label 0 is no parent, or any that need not be named."""
    parent = statistics.living.near[max(n - 1, 0)]
    return parent + 1 if n and is_counted(population.family, parent, t) else 0


@inlined
def _weight_of_label(
    population: Population, statistics: SufficientStatistics, found: int, label: int, t: int
) -> float:
    total = 0.0
    for n in range(found + 1):
        total += statistics.weights[n] * (_label_of(population, statistics, n, t) == label)
    return total


@kernel
def propose_parent(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    k: int,
    before: Animals,
    from_all: bool,
    key: int,
) -> float:
    """Label animal k, whose stored terms are those of `before`. Returns the log probability."""
    animals.parent[k], t = 0, animals.entry[k] - 1
    if animals.entry[k] == 0 or animals.entry[k] == NEVER:
        return 0.0
    stored = before.parent[0] * (before.entry[0] == animals.entry[k])
    found, total = _weigh_candidates(
        population, statistics, animals.count, k, animals, k, stored, from_all
    )
    if not total > 0:  # the move may itself make a parent possible, as through local density
        return 0.0
    chosen = weighted(key, statistics.weights[: found + 1])
    animals.parent[k] = _label_of(population, statistics, chosen, t)
    return math.log(_weight_of_label(population, statistics, found, animals.parent[k], t) / total)


@kernel
def log_former_parent(
    population: Population,
    statistics: SufficientStatistics,
    animals: Animals,
    k: int,
    before: Animals,
    from_all: bool,
) -> float:
    """The log probability that `propose_parent` would give back the label that animal k had."""
    if before.entry[0] == 0 or before.entry[0] == NEVER:
        return 0.0
    stored, label = animals.parent[k] * (before.entry[0] == animals.entry[k]), before.parent[0]
    found, total = _weigh_candidates(
        population, statistics, animals.count, k, before, 0, stored, from_all
    )
    if not total > 0:
        return -math.inf if label else 0.0
    return math.log(
        _weight_of_label(population, statistics, found, label, before.entry[0] - 1) / total
    )
