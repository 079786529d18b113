"""The summary statistics of family records: whose parent is known, how far off, how many young."""

import math

from demoscape.ibm.processes.parentage import NOT_COUNTED, NOT_EXAMINED, Kin
from demoscape.observation.summaries.places import CAPTURES, LAYERS, X, nearest_visit
from demoscape.observation.summaries.statistics import Statistic
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats3

_EXAMINED, _PAIRS, _DISTANCE, _SQUARED, _COUNTED, _OFFSPRING, _OFFSPRING_SQUARED = range(7)
_SUMS = 7  # and then, for each layer: what the young gained; a parent's value; that times its count
_PARENTS = "Parents may be recorded by another rule than the study's parentage."
_NATAL = "The young may disperse differently than natal_dispersal allows."
_BROODS = "Some parents may have more offspring than others: try a term in fecundity."


def kin_statistics(layers: list[str], at: int) -> tuple[list[Statistic], int]:
    """The statistics whose sums start at `at`, and how many sums there are."""
    largest = "largest broods (squared offspring over offspring)"
    ratios = [
        ("share with a recorded parent", _PAIRS, _EXAMINED, _PARENTS),
        ("distance from parent to young (m)", _DISTANCE, _PAIRS, _NATAL),
        ("squared distance from parent to young", _SQUARED, _PAIRS, None),
        ("offspring for each parent", _OFFSPRING, _COUNTED, _BROODS),
        (largest, _OFFSPRING_SQUARED, _OFFSPRING, _BROODS),
    ]
    found = [Statistic(label, at + a, at + b, hint, True) for label, a, b, hint in ratios]
    for n, layer in enumerate(layers):
        first = at + _SUMS + 3 * n
        found += [
            Statistic(f"{layer} gained by the young", first, at + _PAIRS),
            Statistic(f"{layer} of parents", first + 1, at + _COUNTED),
            Statistic(f"{layer} of each offspring's parent", first + 2, at + _OFFSPRING),
        ]
    return found, _SUMS + 3 * len(layers)


@kernel
def tally_kin(kin: Kin, count: int, places: Floats3, out: Floats) -> None:
    """Of the first `count` rows."""
    layers = places.shape[2] - LAYERS
    for at in range(_SUMS + 3 * layers):
        out[at] = 0.0
    for i in range(count):
        out[_EXAMINED] += kin.parent[i] != NOT_EXAMINED
        if kin.parent[i] >= 0:
            first = nearest_visit(places, i, 0)
            young = places[i, first]
            parent = places[kin.parent[i], nearest_visit(places, kin.parent[i], first - 1)]
            squared = 0.0
            for n in range(X, places.shape[2]):
                gain = young[n] / young[CAPTURES] - parent[n] / parent[CAPTURES]
                if n < LAYERS:
                    squared += gain * gain
                else:
                    out[_SUMS + 3 * (n - LAYERS)] += gain
            out[_PAIRS] += 1
            out[_DISTANCE] += math.sqrt(squared)
            out[_SQUARED] += squared
        for t in range(places.shape[1]):
            if kin.offspring[i, t] != NOT_COUNTED:
                out[_COUNTED] += 1
                out[_OFFSPRING] += kin.offspring[i, t]
                out[_OFFSPRING_SQUARED] += kin.offspring[i, t] ** 2
                for n in range(layers):
                    value = places[i, t, LAYERS + n] / places[i, t, CAPTURES]
                    out[_SUMS + 3 * n + 1] += value
                    out[_SUMS + 3 * n + 2] += value * kin.offspring[i, t]
