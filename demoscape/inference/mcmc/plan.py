"""Which moves a study needs, how often, and how warm-up tunes them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm import dispersal
from demoscape.ibm.bookkeeping import animals_move
from demoscape.ibm.population import CJS, EXPECTED
from demoscape.inference.mcmc import animal_moves as moves
from demoscape.inference.mcmc.parameter_moves import (
    CARRIED,
    POPULATION,
    PRIOR_ONLY,
    STILL,
    STRETCHED,
    Block,
    move_population,
    move_survey,
    move_with_paths,
)
from demoscape.inference.mcmc.state import Chain, Target
from demoscape.inference.model import Model

_EFFECTS_IN_A_BLOCK = 6
_ROUNDS_OF_BIRTHS = 4  # in a sweep, each followed by the rates that the undetected animals pin


@dataclass
class Plan:
    """One chain's moves. `births` and `strangers` follow the number undetected, in warm-up only."""

    blocks: list[Block]
    cheap: list[bool]  # for each block: it needs no pass over the animals
    animal_moves: list[int] = field(default_factory=list)
    births: int = 0
    strangers: int = 0

    def sweep(self) -> list[tuple[Callable[..., None], Any, int]]:
        """Each move as `(kernel, what, how many)`."""
        calls: list[tuple[Callable[..., None], Any, int]] = []
        for turn in range(_ROUNDS_OF_BIRTHS):
            if self.births:
                calls.append((moves.move_animals, moves.BIRTH, self.births // _ROUNDS_OF_BIRTHS))
            if turn == 0:
                for move in self.animal_moves:
                    calls.append(
                        (
                            moves.move_animals,
                            move,
                            self.strangers * (move in (moves.SHIFT, moves.NUDGE)),
                        )
                    )
            for block, cheap in zip(self.blocks, self.cheap, strict=True):
                # A random walk in d dimensions needs about d steps to forget where it was.
                total = math.ceil((4 if cheap else 0.7) * (1 + len(block.members)))
                total = total if block.paths == STILL else 1
                repeats = (total + turn) // _ROUNDS_OF_BIRTHS
                if repeats:
                    calls.append((_kernel_for(block), block, repeats))
        return calls


def _kernel_for(block: Block) -> Callable[..., None]:
    if block.owner != POPULATION:
        return move_survey
    return move_population if block.paths == STILL else move_with_paths


def _block(model: Model, members: list[int], owner: int, parts: int, **options: Any) -> Block:
    """Its first shape centres and scales the covariates."""
    parameters, size = model.parameters, len(members)
    root = np.diag([parameters[at].step for at in members])
    for column, at in enumerate(members):
        if (intercept := parameters[at].intercept) is not None and intercept in members:
            row = members.index(intercept)
            root[row, column] = -parameters[at].centre * parameters[at].step
    fields: dict[str, Any] = {"paths": STILL, "effects": np.zeros(0), "varied": False} | options
    return Block(
        members=np.array(members),
        root=np.linalg.qr(root.T)[1].T,
        scale=0.2 / math.sqrt(size),
        acceptance=0.234 + 0.206 / size,
        owner=owner,
        parts=parts,
        **fields,
    )


def _blocks_for(
    model: Model, rates: tuple[str, ...], owner: int, parts: int, kernel: int
) -> list[Block]:
    parameters = model.parameters
    free = [at for at in parameters.free if parameters[at].rate in rates]
    spreads = sorted(
        {p.spread_at for p in parameters if p.rate in rates and p.spread_at is not None}
    )
    plain = [at for at in free if parameters[at].prior and at not in spreads]
    blocks = []
    if plain:
        styles = [STILL, CARRIED, STRETCHED][
            : {dispersal.NORMAL: 3, dispersal.SELECTION: 2}.get(kernel, 1)
        ]
        blocks += [_block(model, plain, owner, parts, paths=style) for style in styles]
    for spread in spreads:
        effects = [at for at in free if parameters[at].spread_at == spread]
        # The effects trade off against the rate's other terms, so those move with each chunk.
        beside = [at for at in plain if parameters[at].rate == parameters[spread].rate]
        for start in range(0, len(effects), _EFFECTS_IN_A_BLOCK):
            chunk = effects[start : start + _EFFECTS_IN_A_BLOCK]
            blocks.append(_block(model, beside + chunk, owner, parts, varied=True))
        if spread in free:  # with the effects held still, and with them in step
            blocks.append(_block(model, [spread], PRIOR_ONLY, 0))
            blocks.append(_block(model, [spread], owner, parts, effects=np.array(effects)))
    return blocks


def plan_for(model: Model, target: Target) -> Plan:
    population, known = target.population, target.known
    blocks = []
    for group in model.built.groups:
        blocks += _blocks_for(model, group.rates, POPULATION, group.parts, group.kernel)
    for number, survey in enumerate(model.surveys):
        for rates, of_animals in survey.rate_groups():
            blocks += _blocks_for(model, rates, number, of_animals, dispersal.NONE)
    flat = population.strata > 0 and len(model.built.patch_cell) == 1
    flat &= not (population.source == EXPECTED and population.movement.kind)
    steers = {at for block in blocks if block.paths != STILL for at in block.members}
    cheap = [
        flat and block.members[0] not in steers if block.owner == POPULATION else not block.parts
        for block in blocks
    ]
    moving, periods = animals_move(population), len(population.trend)
    wanted = {
        moves.SHIFT: not known.pinned,
        moves.HOME: not known.pinned,
        moves.NUDGE: moving,
        moves.RESTEP: moving,
        moves.ENTRY: periods > 1 and not known.entry_is_seen,
        moves.EXIT: periods > 1 and not known.exit_is_seen,
        moves.GROUP: known.uncertain_group.any(),
        moves.MEASURE: np.isnan(known.measures).any(),
    }
    return Plan(blocks, cheap, [move for move, needed in wanted.items() if needed])


def follow_undetected(plan: Plan, target: Target, chain: Chain) -> None:
    """Enough births and deaths to renew most of the undetected animals in a sweep."""
    if target.population.dynamics != CJS:
        undetected = chain.animals.count - len(target.known.fate)
        plan.births = 3 * undetected + 5 * _ROUNDS_OF_BIRTHS
        plan.strangers = 0 if target.population.strata else undetected // 2


def learn(plan: Plan, chain: Chain, draws: NDArray[np.float64]) -> None:
    """Shape the proposals from a window of warm-up draws."""
    if visits := chain.life_visits.sum():
        shares = np.cumsum(0.9 * chain.life_visits / visits + 0.1 / len(chain.life_visits))
        chain.life_share, chain.life_visits = shares / shares[-1], chain.life_visits / 2
    for block in plan.blocks:
        size = len(block.members)
        # Work where the old shape is a sphere, and trust a short window only so far.
        white = np.linalg.solve(block.root, draws[:, block.members].T)
        found = np.atleast_2d(np.cov(white))
        if size > 1 and (typical := np.trace(found) / size) > 0:
            trust = len(draws) / (len(draws) + 3 * size)
            change = np.linalg.cholesky(trust * found / typical + (1 - trust) * np.eye(size))
            block.root = block.root @ change / np.exp(np.log(np.diag(change)).mean())
