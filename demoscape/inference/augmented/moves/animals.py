"""Metropolis-Hastings updates of one animal at a time, and birth-death data augmentation.

Births and deaths add and remove undetected animals, so that no augmentation size is needed. They
are the reversible-jump moves of a spatial point process (Geyer and Møller 1994; Green 1995). The
other updates leave invariant one animal's full conditional, given the rates and the other animals.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from demoscape.inference.augmented.metropolis import decide
from demoscape.inference.augmented.moves.base import Move
from demoscape.model.individuals.latent.proposals.animal_updates import (
    Update,
    add_vacant_row,
    finish_update,
    follows_last_centre,
    is_open_to,
    propose_update,
)
from demoscape.model.individuals.latent.state import (
    ONE_CENTRE,
    WHOLE_PATH,
    Chain,
    Target,
    close_gap,
    is_vacant,
    known_count,
    make_room,
)
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.random import below, next_key, uniform

_ACCEPTANCE = 0.35  # the best for a random walk in two dimensions
_NAMES = {
    Update.SHIFT_PATH: "random walk of a whole path",
    Update.INDEPENDENT_PATH: "independence proposal for a whole path",
    Update.SHIFT_CENTRE: "random walk of one centre",
    Update.CENTRE_FROM_KERNEL: "one centre from the movement kernel",
    Update.ENTRY: "entry",
    Update.EXIT: "exit",
    Update.GROUP: "unrecorded classes",
    Update.MEASURE: "unrecorded individual covariates",
    Update.PARENT: "parent",
    Update.PRESENCE: "presence in each period",
    Update.BIRTH: "birth or death of an undetected animal",
    Update.REPLACE: "replacement of an undetected animal",
}


@inlined
def _attempt(target: Target, chain: Chain, move: Update, i: int, t: int) -> bool:
    proposed, change, correction = propose_update(target, chain, move, i, t)
    accepted = proposed and decide(chain, change, correction)
    finish_update(target, chain, i, accepted)
    return accepted


@inlined
def _tune(chain: Chain, i: int, kind: int, accepted: bool) -> None:
    if chain.gain > 0:
        row = min(i, len(chain.step) - 1)
        chain.step[row, kind] *= math.exp(chain.gain * (accepted - _ACCEPTANCE))


@kernel
def move_animals(target: Target, chain: Chain, move: Update, undetected_updates: int) -> None:
    """One kind of move for every known animal, and for that many undetected ones at random.

    BIRTH stands for births and deaths alike, and needs room for them all.
    """
    animals, known, count = chain.animals, target.known, known_count(target)
    for n in range(
        count if move == Update.BIRTH or move == Update.REPLACE else 0, count + undetected_updates
    ):
        i, undetected, kind = n, animals.count - count, move
        if move == Update.BIRTH and uniform(next_key(chain.stream)) < 0.5:
            i = add_vacant_row(chain)
        elif n >= count:
            if not undetected:
                continue
            i = count + below(next_key(chain.stream), undetected)
            kind = Update.DEATH if move == Update.BIRTH else move
        if move != Update.BIRTH and not is_open_to(target, chain, move, i):
            continue
        first = last = 0
        if move == Update.SHIFT_CENTRE or move == Update.CENTRE_FROM_KERNEL:
            first = animals.entry[i] + (known.start_is_known or move == Update.CENTRE_FROM_KERNEL)
            last = animals.exit[i]
            if n < count:  # Update.EXIT renews what follows the last sighting
                last = known.last_seen[i]
        for t in range(first, last + 1):
            if follows_last_centre(target, chain, i, t):
                continue
            accepted = _attempt(target, chain, kind, i, t)
            if move == Update.SHIFT_PATH or move == Update.SHIFT_CENTRE:
                _tune(chain, i, WHOLE_PATH if move == Update.SHIFT_PATH else ONE_CENTRE, accepted)
        if is_vacant(chain, i):
            close_gap(chain, i)


@dataclass(frozen=True)
class AnimalMove(Move):
    update: Update
    undetected: int  # how many attempts go to undetected animals; every known one gets one

    @cached_property
    def name(self) -> str:
        return _NAMES[self.update]

    def apply(self, target: Target, chain: Chain) -> None:
        if self.update == Update.BIRTH:
            make_room(target, chain, chain.animals.count + self.undetected + 1)
        move_animals(target, chain, self.update, self.undetected)
