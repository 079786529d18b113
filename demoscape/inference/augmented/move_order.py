"""The order of the moves in a sweep, which depends on what the chain sums out.

Each move leaves the posterior invariant, and so their composition does.
"""

import math
from collections.abc import Sequence

from demoscape.inference.augmented.moves.animals import AnimalMove
from demoscape.inference.augmented.moves.base import Move
from demoscape.inference.augmented.moves.block_proposals import NO_SPECIES, Block
from demoscape.inference.augmented.moves.cohorts import CohortMove
from demoscape.inference.augmented.moves.collapsed import Collapsed
from demoscape.inference.augmented.moves.density import DensityMove
from demoscape.inference.augmented.moves.inhibition import InhibitionMove
from demoscape.inference.augmented.moves.rates import RateMove
from demoscape.inference.augmented.moves.ridge import RidgeMove
from demoscape.inference.augmented.plan import Plan
from demoscape.model.individuals.latent.marginals.displaced import without_displaced
from demoscape.model.individuals.latent.marginals.summed import summing
from demoscape.model.individuals.latent.proposals.animal_updates import Update
from demoscape.model.individuals.latent.state import Chain, Summed

ROUNDS_OF_BIRTHS = 4  # in a sweep, each followed by the rates that depend on the undetected
_ROUNDS_WITHOUT_DISPLACED = 2  # for one draw of the displaced
_ROUNDS_WITHOUT_UNDETECTED = 3
_JOINT_STEPS = 3  # of all the rates at once, between moves of the animals
_JOINT_STEPS_WITHOUT_CENTRES = 5  # more, as little else is left to move
_STEPS_WITH_CENTRES = 2  # of detection, where that is costly

Sweep = Sequence[Move | Collapsed]


def _steps(block: Block, cheap: bool) -> int:
    """A random walk in d dimensions needs about d steps for each independent draw."""
    return math.ceil((4 if cheap else 0.7) * (1 + len(block.members)))


def _animals(plan: Plan, updates: Sequence[Update], undetected: int) -> list[Move]:
    return [AnimalMove(one, undetected if one in plan.for_undetected else 0) for one in updates]


def _rates(plan: Plan, left_out: Sequence[int] = (), turn: int = 0, turns: int = 1) -> list[Move]:
    """Each block's share of its steps, for one of that many turns."""
    moves: list[Move] = []
    for n, (block, cheap) in enumerate(zip(plan.blocks, plan.cheap, strict=True)):
        steps = _steps(block, cheap) * (plan.cheap_steps if cheap else 1)
        repeats = ((1 if n in plan.minor else steps) + turn) // turns
        if block.tally.size and turns > 1:  # as many as cost about one pass over the animals
            if most := max(plan.births // (3 * block.tally.size), repeats):
                most = min(most, 4 * len(block.members))
                moves.append(DensityMove(block, most, plan.name_of(block)))
        elif repeats and n not in left_out:
            moves.append(RateMove(block, repeats, plan.name_of(block)))
    return moves


def _without_undetected(plan: Plan, joint: Block) -> Sweep:
    needless = plan.covered_by(joint)
    # The single blocks cost far less, and reach tails that the joint block's approximation lacks.
    moves = _animals(plan, plan.updates, plan.counted)
    moves += [RateMove(joint, _JOINT_STEPS, "all rates"), *_rates(plan, needless)]
    if lives := [one for one in plan.updates if one in (Update.ENTRY, Update.EXIT)]:
        # Once more, as survival still depends on the entries and exits of the animals that remain.
        of_surveys = [n for n, block in enumerate(plan.blocks) if block.species == NO_SPECIES]
        moves += _animals(plan, lives, plan.counted) + _rates(plan, of_surveys + needless)
    name = "summing out the undetected animals, and drawing them again"
    return [Collapsed(name, summing, moves * _ROUNDS_WITHOUT_UNDETECTED)]


def _without_centres(plan: Plan, joint: Block) -> Sweep:
    others = [n for n in range(len(plan.blocks)) if n not in plan.of_presence]
    moves = [RateMove(joint, _JOINT_STEPS_WITHOUT_CENTRES, "all rates"), *_rates(plan, others)]
    return [
        AnimalMove(plan.newcomers_by, plan.births if plan.newcomers_by == Update.BIRTH else 0),
        *_animals(plan, [one for one in plan.updates if one == Update.GROUP], 0),
        *_rates(plan, plan.covered_by(joint) + plan.of_presence),
        Collapsed("summing out centres and presence, and drawing them again", summing, moves),
    ]


def _without_displaced(plan: Plan, block: Block) -> Sweep:
    moves = [
        AnimalMove(Update.BIRTH, plan.births),
        *_animals(plan, plan.updates, plan.undetected_updates),
        InhibitionMove(block, len(block.members), plan.name_of(block)),
    ]
    name = "summing out the displaced newcomers, and drawing them again"
    return [
        Collapsed(name, without_displaced, moves * _ROUNDS_WITHOUT_DISPLACED),
        *_rates(plan),
        *(RidgeMove(ridge, 1) for ridge in plan.ridges if plan.ridge_steps and not ridge.of_range),
    ]


def _with_every_latent_value(plan: Plan, non_centred: Block | None) -> Sweep:
    """In each round the undetected animals, then some updates of animals, then the rates."""
    rounds = [plan.updates, *[[]] * (ROUNDS_OF_BIRTHS - 1)]
    steps, needless = _STEPS_WITH_CENTRES, []
    if plan.places_independent and non_centred:
        # Vague centres slow the mixing of detection. Otherwise entries and exits slow that of N.
        twice = (Update.INDEPENDENT_PATH,) if plan.many_undetected else (Update.ENTRY, Update.EXIT)
        rounds = [plan.updates, [one for one in plan.updates if one in twice]]
        steps, needless = _steps(non_centred, False), plan.covered_by(non_centred)
    moves: list[Move] = []
    for turn, updates in enumerate(rounds):
        if plan.births:
            moves.append(AnimalMove(plan.newcomers_by, plan.births // len(rounds)))
        moves += _animals(plan, updates, plan.undetected_updates)
        moves += [CohortMove(cohorts) for cohorts in plan.cohorts if plan.many_undetected]
        moves += _rates(plan, needless, turn, len(rounds))
        if non_centred and (repeats := (steps + turn) // len(rounds)):
            moves.append(RateMove(non_centred, repeats, "detection and the known centres"))
    return moves + [RidgeMove(ridge, plan.ridge_steps) for ridge in plan.ridges if plan.ridge_steps]


def sweep_for(plan: Plan, chain: Chain) -> Sweep:
    if plan.inhibition_block and chain.thinning.least_range:
        return _without_displaced(plan, plan.inhibition_block)
    if plan.joint_block and chain.marginalised.kind == Summed.CENTRES:
        return _without_centres(plan, plan.joint_block)
    if plan.joint_block and chain.marginalised.kind == Summed.UNDETECTED:
        return _without_undetected(plan, plan.joint_block)
    return _with_every_latent_value(plan, plan.with_centres if len(chain.discs) else None)
