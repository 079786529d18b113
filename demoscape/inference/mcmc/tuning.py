"""How warm-up tunes a chain's plan."""

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.mcmc import collapse
from demoscape.inference.mcmc.displacement import lay_clearings
from demoscape.inference.mcmc.guesses import aim_at_the_top, aim_by_draws, aim_by_trials, try_guess
from demoscape.inference.mcmc.parameter_moves import (
    STILL,
    TETHERED,
    Block,
)
from demoscape.inference.mcmc.plan import ROUNDS_OF_BIRTHS, Plan
from demoscape.inference.mcmc.planning import has_census
from demoscape.inference.mcmc.shaping import climb, shape_by_curvature, shape_by_draws
from demoscape.inference.mcmc.state import CENTRES, UNDETECTED, Chain, Target, no_sums, set_room
from demoscape.inference.mcmc.tethers import tie

_CHEAPER = 1.4  # a step that moves no path costs half as much, so it may be this much shorter
_ANIMALS_FOR_A_STRATUM = 80  # whose moves cost far more than a sweep's cheap steps do for it
_ELUSIVE = 3  # known animals for each undetected one, below which births cost more than cohorts
_LONG_LEAP = 0.95  # at which the guess is not worth more trials
# All animals, for each that is known, in one period and in several, where summing costs more.
_FEW_UNDETECTED = 1.5, 3.0


def _is_held(block: Block) -> bool:
    return block.paths in (STILL, TETHERED) and len(block.members) > 1


def _reshape(plan: Plan, target: Target, chain: Chain, block: Block, draws: NDArray) -> None:
    if not len(block.middle):
        climb(target, chain, block)
        shape_by_curvature(target, chain, block)
        draws = draws[:0]  # they are of the way here
    elif block.leap > _LONG_LEAP:
        return
    if (trials := try_guess(target, chain, block)) is not None:
        plan.trials, block.leap = trials, 1.0  # earlier ones were of another state
        aim_by_trials(block, [trials])
        aim_by_draws(block, draws[None])


def _retune(plan: Plan, target: Target, chain: Chain, draws: NDArray[np.float64]) -> None:
    animals, known = chain.animals, len(target.known.fate)
    if plan.together and not plan.sums_centres:
        chain.sums = no_sums()
        if animals.count > _FEW_UNDETECTED[len(chain.terms) > 1] * known:
            lived = (animals.exit - animals.entry + 1)[: animals.count].sum()
            few = draws[len(draws) // 2 :: max(len(draws) // 12, 1)]
            collapse.sum_undetected(target, chain, few, lived)
        if chain.sums.kind:  # without births, it need not carry their room from round to round
            set_room(target, chain, 2 * chain.animals.count)
    if plan.ranging:
        lay_clearings(target, chain, plan.ranging.species)
    if plan.pulling and plan.captures is not None:
        tie(target, chain, plan.captures)
    joint = plan.together if chain.sums.kind else plan.pulling
    needless = plan.covered_by(joint) if joint and (chain.sums.kind or plan.loose) else []
    inside = plan.of_presence if chain.sums.kind == CENTRES else range(len(plan.blocks))
    kept = [(n, block) for n, block in enumerate(plan.blocks) if n not in needless]
    for block in filter(_is_held, (block for n, block in kept if n not in inside)):
        shape_by_curvature(target, chain, block)
    with collapse.summing(target, chain):
        for block in filter(_is_held, (block for n, block in kept if n in inside)):
            shape_by_curvature(target, chain, block)
        if joint and chain.sums.kind == CENTRES:
            if not len(joint.middle):
                aim_at_the_top(target, chain, joint)
        elif joint and chain.sums.kind:
            _reshape(plan, target, chain, joint, draws)
        elif joint and len(chain.tethers):
            shape_by_curvature(target, chain, joint)


def follow_undetected(plan: Plan, target: Target, chain: Chain) -> None:
    """Enough births and deaths to renew most of the undetected animals in a sweep."""
    community, animals, known = target.community, chain.animals, len(target.known.fate)
    if plan.window is not None:
        _retune(plan, target, chain, plan.window)
    plan.window = None
    if plan.sums_centres and plan.together and not chain.sums.kind:
        collapse.sum_centres(target, chain)
        # No latent value is left to settle, so it can climb soon. A whole window would only stray.
        plan.window = chain.coefficients[None].copy()
    if community.released:
        return
    undetected = animals.count - known
    if summed := chain.clearings.least_range > 0:
        undetected -= int((animals.exit < animals.entry)[: animals.count].sum())
    # Where they bear on each other, births and deaths are refused too often to be enough.
    entwined = community.inhibited or not all(member.strata for member in community.members)
    plan.strangers = undetected if has_census(target) else undetected // 2 if entwined else 0
    plan.births = 5 * ROUNDS_OF_BIRTHS
    plan.elusive = bool(plan.cohorts) and _ELUSIVE * undetected > known
    if plan.loose:
        strata = sum(member.strata for member in community.members)
        plan.cheap_steps = min(max(animals.count // (_ANIMALS_FOR_A_STRATUM * strata), 1), 3)
        plan.births += 0 if plan.elusive else max(5 * undetected, known // 2)
        plan.resizes = 2 * plan.elusive
    else:
        plan.births += max(3 * undetected, 2 * known)
        plan.resizes = int((community.inhibited and not summed) or undetected > 2 * known)
    if chain.sums.kind == UNDETECTED:
        plan.births, plan.cheap_steps = 0, 1


def learn_together(plans: list[Plan], draws: NDArray[np.float64]) -> None:
    """Guesses and ridges are of the whole posterior, so each chain learns them from all."""
    if plans[0].ridges:
        pooled, detection = np.concatenate(draws), plans[0].detection
        sizes = np.column_stack([np.log1p(pooled[:, own].sum(1)) for own in plans[0].abundances])
        slopes = np.linalg.lstsq(sizes - sizes.mean(0), pooled[:, detection])[0]
        for ridge in (ridge for plan in plans for ridge in plan.ridges):
            ridge.slopes[detection] = slopes[ridge.species] * (not ridge.of_range)
    trials = [plan.trials for plan in plans if plan.trials is not None]
    for block in (plan.together for plan in plans if plan.together):
        if trials and len(block.middle):
            aim_by_trials(block, trials)
        aim_by_draws(block, draws)
    for block in (plan.pulling for plan in plans if plan.pulling):
        aim_by_draws(block, draws)


def _minor(blocks: list[Block]) -> list[int]:
    """Of the blocks that move one kernel, all but that with the longest steps for their cost."""

    def stride(block: Block) -> float:
        length = block.scale * np.exp(np.log(abs(np.diag(block.root))).mean())
        return float(length) * (_CHEAPER if block.paths == STILL else 1)

    minor = []
    for first in {int(block.members[0]) for block in blocks if block.paths != STILL}:
        rivals = [n for n, b in enumerate(blocks) if b.members[0] == first and not b.varied]
        minor += sorted(rivals, key=lambda n: stride(blocks[n]))[:-1]
    return minor


def learn(plan: Plan, chain: Chain, draws: NDArray[np.float64]) -> None:
    """Shape the proposals from a window of warm-up draws."""
    if visits := chain.life_visits.sum():
        shares = np.cumsum(0.9 * chain.life_visits / visits + 0.1 / len(chain.life_visits))
        chain.life_share, chain.life_visits = shares / shares[-1], chain.life_visits / 2
    plan.minor = _minor(plan.blocks)
    plan.window = draws[:, : len(chain.coefficients)]
    if plan.ranging:
        shape_by_draws(plan.ranging, draws)
    for block in plan.blocks:
        if not _is_held(block):
            shape_by_draws(block, draws)
