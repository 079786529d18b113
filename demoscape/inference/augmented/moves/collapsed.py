"""A collapsed update (Liu 1994): other moves, made while some latent values are summed out.

Those moves leave the marginal posterior invariant. The latent values are then drawn from their full
conditional, so the whole leaves the joint posterior invariant (van Dyk and Park 2008).
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from demoscape.inference.augmented.moves.base import Move
from demoscape.model.individuals.latent.state import Chain, Target


@dataclass(frozen=True)
class Collapsed:
    name: str  # of the work of summing out and drawing again
    summed_out: Callable[[Target, Chain], AbstractContextManager[None]]
    moves: Sequence[Move]
