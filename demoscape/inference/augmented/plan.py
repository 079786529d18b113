"""The moves that one chain has, with their tuning."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.augmented.moves.block_proposals import Block
from demoscape.inference.augmented.moves.ridge import Ridge
from demoscape.model.individuals.latent.proposals.animal_updates import Update
from demoscape.model.individuals.latent.proposals.cohort import Cohorts

Trials = NDArray[np.float64]  # [point, the coefficients and last the log-density], from one state


@dataclass
class Plan:
    """`move_selection` fills it in from the model. Warm-up sets how often each move is made."""

    rates: list[str]  # [coefficient]: the rate that it belongs to
    blocks: list[Block]
    cheap: list[bool]  # [block]: it needs no pass over the animals
    of_presence: list[int]  # the blocks that no centre bears on
    minor: list[int]  # the blocks that are less efficient than another of the same coefficients
    updates: list[Update]  # that the known animals need
    for_undetected: list[Update]  # those of them that undetected animals need too
    newcomers_by: Update  # BIRTH, or REPLACE where their number is fixed
    counted: int  # detections of unidentified animals, which are never summed out
    cohorts: list[Cohorts]  # of each species, if they can be renewed
    ridges: list[Ridge]
    detection: list[int]  # the coefficients that a ridge follows
    abundances: list[list[int]]  # [species]: the places of its N in a draw
    with_centres: Block | None  # the rates of detection, which move with the known centres
    joint_block: Block | None  # all the rates, for use while latent values are summed out
    inhibition_block: Block | None  # the range and density of the one inhibited species
    captures: NDArray[np.float64] | None  # for `set_discs`, unless recaptures determine sigma
    places_independent: bool  # no animal bears on another's place, so `with_centres` is cheap
    sums_centres: bool
    # Set in warm-up.
    births: int = 0  # attempts in a sweep
    undetected_updates: int = 0  # attempts of each of `for_undetected`
    cheap_steps: int = 1  # times the usual number, where the animals cost far more
    ridge_steps: int = 0  # of each ridge
    many_undetected: bool = False  # so many that it pays to renew `cohorts`
    window: NDArray[np.float64] | None = None  # the draws of a window that has just ended
    trials: Trials | None = None  # the latest, of `joint_block`

    def covered_by(self, joint: Block) -> list[int]:
        """The costly blocks that a move of these coefficients together makes needless."""
        own, blocks = {*joint.members}, enumerate(self.blocks)
        return [n for n, b in blocks if b.of_animals.any() and {*b.members} <= own]

    def name_of(self, block: Block) -> str:
        return ", ".join(dict.fromkeys(self.rates[at] for at in block.members))
