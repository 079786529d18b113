"""A block update of the undetected animals of each cohort, by Metropolis-Hastings.

The proposal is nearly their full conditional, so little is left to judge but the cohort's effect on
later rates through N. Abundance can then take in one move a step that needs hundreds of single
births. It leaves the conditional of the undetected animals invariant.
"""

import math
from dataclasses import dataclass

from demoscape.inference.augmented.metropolis import decide, reject
from demoscape.inference.augmented.moves.base import Move
from demoscape.model.individuals.latent.proposals.cohort import (
    Cohorts,
    finish_cohort,
    most_added,
    propose_cohort,
    tabulate_survival,
)
from demoscape.model.individuals.latent.state import (
    MOST_ANIMALS,
    Chain,
    Target,
    known_count,
    make_room,
)
from demoscape.runtime.jit.kernels import kernel

_ACCEPTANCE = 0.6


@kernel
def _renew(target: Target, chain: Chain, cohorts: Cohorts, entry: int) -> bool:
    taken, added, change, correction = propose_cohort(target, chain, cohorts, entry)
    if taken < 0:
        return False
    reversible = added <= most_added(taken) and taken <= most_added(added)
    accepted = decide(chain, change, correction) if reversible else reject(chain)
    finish_cohort(chain, entry, taken, added, accepted)
    return accepted


@kernel
def _room_needed(target: Target, chain: Chain) -> int:
    return chain.animals.count + most_added(chain.animals.count - known_count(target)) + 1


@kernel
def _renew_from(target: Target, chain: Chain, cohorts: Cohorts, first: int) -> int:
    """Each cohort in turn, for as long as there is room. Returns the first that is left."""
    animals, shares = chain.animals, cohorts.shares
    tabulate_survival(target.community.members[cohorts.species], cohorts)
    for entry in range(first, len(shares)):
        if _room_needed(target, chain) > len(animals.entry):
            return entry
        accepted = _renew(target, chain, cohorts, entry)
        shares[entry] = min(shares[entry] * math.exp(chain.gain * (accepted - _ACCEPTANCE)), 1.0)
        alive = chain.incremental.statistics[cohorts.species].alive[entry]
        cohorts.typical[entry] += chain.gain * (alive - cohorts.typical[entry])
    return len(shares)


@dataclass(frozen=True)
class CohortMove(Move):
    cohorts: Cohorts

    @property
    def name(self) -> str:
        return "undetected animals of one cohort"

    def apply(self, target: Target, chain: Chain) -> None:
        entry = 0
        while entry < len(self.cohorts.shares) and chain.animals.count <= MOST_ANIMALS:
            make_room(target, chain, _room_needed(target, chain))
            entry = _renew_from(target, chain, self.cohorts, entry)
