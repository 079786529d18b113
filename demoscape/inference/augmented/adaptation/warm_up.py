"""Adaptation in warm-up: each block's proposals, what is marginalised, and each move's share."""

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.augmented.adaptation.covariance import (
    find_mode,
    shape_by_curvature,
    shape_by_draws,
)
from demoscape.inference.augmented.adaptation.laplace import (
    fit_to_draws,
    fit_to_trials,
    laplace_approximation,
    try_approximation,
)
from demoscape.inference.augmented.move_order import ROUNDS_OF_BIRTHS
from demoscape.inference.augmented.moves.block_proposals import Block
from demoscape.inference.augmented.plan import Plan
from demoscape.model.individuals.latent.marginals.displaced import prepare_thinning
from demoscape.model.individuals.latent.marginals.pool import sum_centres
from demoscape.model.individuals.latent.marginals.quadrature import sum_undetected
from demoscape.model.individuals.latent.marginals.summed import summing
from demoscape.model.individuals.latent.proposals.non_centred_centres import set_discs
from demoscape.model.individuals.latent.proposals.non_centred_paths import PathUpdate
from demoscape.model.individuals.latent.state import (
    Chain,
    Summed,
    Target,
    nothing_marginalised,
    set_room,
)
from demoscape.model.individuals.latent.structure import has_unmarked_counts

_CHEAPER = 1.4  # a step that moves no path costs half as much, so it may be this much shorter
_ANIMALS_FOR_A_STRATUM = 80  # whose moves cost far more than a sweep's cheap steps do for it
_KNOWN_FOR_EACH = 3  # known animals per undetected one, below which births cost more than cohorts
_NEARLY_INDEPENDENT = 0.95  # the innovation at which the approximation needs no more trials
# All animals, for each that is known, in one period and in several, where summing costs more.
_FEW_UNDETECTED = 1.5, 3.0


def _uses_hessian(block: Block) -> bool:
    return block.paths in (PathUpdate.STILL, PathUpdate.NON_CENTRED) and len(block.members) > 1


def _reshape(plan: Plan, target: Target, chain: Chain, block: Block, draws: NDArray) -> None:
    if not len(block.location):
        find_mode(target, chain, block)
        shape_by_curvature(target, chain, block)
        draws = draws[:0]  # they predate the move to the mode
    elif block.innovation > _NEARLY_INDEPENDENT:
        return
    if (trials := try_approximation(target, chain, block)) is not None:
        plan.trials, block.innovation = trials, 1.0  # earlier ones were of another state
        fit_to_trials(block, [trials])
        fit_to_draws(block, draws[None])


def _retune(plan: Plan, target: Target, chain: Chain, draws: NDArray[np.float64]) -> None:
    animals, known = chain.animals, len(target.known.fate)
    if plan.joint_block and not plan.sums_centres:
        chain.marginalised = nothing_marginalised()
        if animals.count > _FEW_UNDETECTED[len(chain.terms) > 1] * known:
            lived = (animals.exit - animals.entry + 1)[: animals.count].sum()
            few = draws[len(draws) // 2 :: max(len(draws) // 12, 1)]
            sum_undetected(target, chain, few, lived)
        if chain.marginalised.kind:  # without births, it need not keep spare rows between rounds
            set_room(target, chain, 2 * chain.animals.count)
    if plan.inhibition_block:
        prepare_thinning(target, chain, plan.inhibition_block.species)
    if plan.with_centres and plan.captures is not None:
        set_discs(target, chain, plan.captures)
    joint = plan.joint_block if chain.marginalised.kind else plan.with_centres
    needless, inside = [], list(range(len(plan.blocks)))
    if joint and (chain.marginalised.kind or plan.places_independent):
        needless = plan.covered_by(joint)
    if chain.marginalised.kind == Summed.CENTRES:
        inside = plan.of_presence
    kept = [(n, block) for n, block in enumerate(plan.blocks) if n not in needless]
    for block in filter(_uses_hessian, (block for n, block in kept if n not in inside)):
        shape_by_curvature(target, chain, block)
    with summing(target, chain):
        for block in filter(_uses_hessian, (block for n, block in kept if n in inside)):
            shape_by_curvature(target, chain, block)
        if joint and chain.marginalised.kind == Summed.CENTRES:
            if not len(joint.location):
                laplace_approximation(target, chain, joint)
        elif joint and chain.marginalised.kind:
            _reshape(plan, target, chain, joint, draws)
        elif joint and len(chain.discs):
            shape_by_curvature(target, chain, joint)


def follow_undetected(plan: Plan, target: Target, chain: Chain) -> None:
    """Enough births and deaths to renew most of the undetected animals in a sweep."""
    community, animals, known = target.community, chain.animals, len(target.known.fate)
    if plan.window is not None:
        _retune(plan, target, chain, plan.window)
    plan.window = None
    if plan.sums_centres and plan.joint_block and not chain.marginalised.kind:
        sum_centres(target, chain)
        # No latent value has to converge first, so maximise now and not after a whole window.
        plan.window = chain.coefficients[None].copy()
    if community.released:
        return
    undetected = animals.count - known
    if summed := chain.thinning.least_range > 0:
        undetected -= int((animals.exit < animals.entry)[: animals.count].sum())
    # Where animals interact, births and deaths are rejected too often to be enough.
    coupled = community.inhibited or not all(member.strata for member in community.members)
    plan.undetected_updates = (
        undetected if has_unmarked_counts(target) else undetected // 2 if coupled else 0
    )
    plan.births = 5 * ROUNDS_OF_BIRTHS
    plan.many_undetected = bool(plan.cohorts) and _KNOWN_FOR_EACH * undetected > known
    if plan.places_independent:
        strata = sum(member.strata for member in community.members)
        plan.cheap_steps = min(max(animals.count // (_ANIMALS_FOR_A_STRATUM * strata), 1), 3)
        plan.births += 0 if plan.many_undetected else max(5 * undetected, known // 2)
        plan.ridge_steps = 2 * plan.many_undetected
    else:
        plan.births += max(3 * undetected, 2 * known)
        plan.ridge_steps = int((community.inhibited and not summed) or undetected > 2 * known)
    if chain.marginalised.kind == Summed.UNDETECTED:
        plan.births, plan.cheap_steps = 0, 1


def learn_together(plans: list[Plan], draws: NDArray[np.float64]) -> None:
    """Approximations and ridges describe the whole posterior, so all chains' draws are pooled."""
    if plans[0].ridges:
        pooled, detection = np.concatenate(draws), plans[0].detection
        sizes = np.column_stack([np.log1p(pooled[:, own].sum(1)) for own in plans[0].abundances])
        slopes = np.linalg.lstsq(sizes - sizes.mean(0), pooled[:, detection])[0]
        for ridge in (ridge for plan in plans for ridge in plan.ridges):
            ridge.slopes[detection] = slopes[ridge.species] * (not ridge.of_range)
    trials = [plan.trials for plan in plans if plan.trials is not None]
    for block in (plan.joint_block for plan in plans if plan.joint_block):
        if trials and len(block.location):
            fit_to_trials(block, trials)
        fit_to_draws(block, draws)
    for block in (plan.with_centres for plan in plans if plan.with_centres):
        fit_to_draws(block, draws)


def _minor(blocks: list[Block]) -> list[int]:
    """Of the blocks that move one kernel, all but that with the longest steps for their cost."""

    def step_size(block: Block) -> float:
        length = block.scale * np.exp(np.log(abs(np.diag(block.root))).mean())
        return float(length) * (_CHEAPER if block.paths == PathUpdate.STILL else 1)

    minor = []
    for first in {int(block.members[0]) for block in blocks if block.paths != PathUpdate.STILL}:
        rivals = [n for n, b in enumerate(blocks) if b.members[0] == first and not b.varied]
        minor += sorted(rivals, key=lambda n: step_size(blocks[n]))[:-1]
    return minor


def learn(plan: Plan, chain: Chain, draws: NDArray[np.float64]) -> None:
    """Shape the proposals from a window of warm-up draws."""
    if visits := chain.life_visits.sum():
        shares = np.cumsum(0.9 * chain.life_visits / visits + 0.1 / len(chain.life_visits))
        chain.life_share, chain.life_visits = shares / shares[-1], chain.life_visits / 2
    plan.minor = _minor(plan.blocks)
    plan.window = draws[:, : len(chain.coefficients)]
    if plan.inhibition_block:
        shape_by_draws(plan.inhibition_block, draws)
    for block in plan.blocks:
        if not _uses_hessian(block):
            shape_by_draws(block, draws)
