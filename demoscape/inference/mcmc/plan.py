"""Which moves a study needs, how often, and how warm-up tunes them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm import dispersal
from demoscape.ibm.bookkeeping import SETTLING, animals_move
from demoscape.ibm.population import EXPECTED, POOL
from demoscape.inference.mcmc import animal_moves as moves
from demoscape.inference.mcmc.parameter_moves import (
    CARRIED,
    NO_SPECIES,
    STILL,
    STRETCHED,
    Block,
    move_rates,
    move_with_paths,
)
from demoscape.inference.mcmc.resizing import Ridge, move_along
from demoscape.inference.mcmc.shaping import shape_by_curvature, shape_by_draws
from demoscape.inference.mcmc.state import Chain, Target
from demoscape.inference.model import Model
from demoscape.inference.quantities import abundance_name, counted_in
from demoscape.observation.counts.state import SUMMED
from demoscape.study.rates import LOG

_EFFECTS_IN_A_BLOCK = 6
_RESIZES = 1
_ROUNDS_OF_BIRTHS = 4  # in a sweep, each followed by the rates that the undetected animals pin


@dataclass
class Plan:
    """One chain's moves. `births` and `strangers` follow the number undetected, in warm-up only."""

    blocks: list[Block]
    cheap: list[bool]  # for each block: it needs no pass over the animals
    animal_moves: list[int] = field(default_factory=list)
    births: int = 0
    strangers: int = 0
    strangers_take: tuple[int, ...] = ()  # those of `animal_moves` that undetected animals need
    newcomers_by: int = moves.BIRTH  # or RENEW, where their number is fixed
    ridges: list[Ridge] = field(default_factory=list)
    reshapes: bool = False  # a window of warm-up has just ended
    resizes: int = 0  # of each ridge
    detection: list[int] = field(default_factory=list)  # the coefficients that a ridge learns
    abundances: list[list[int]] = field(default_factory=list)  # each species' places in a draw

    def sweep(self) -> list[tuple[Callable[..., None], Any, int]]:
        """Each move as `(kernel, what, how many)`."""
        calls: list[tuple[Callable[..., None], Any, int]] = []
        for turn in range(_ROUNDS_OF_BIRTHS):
            if self.births:
                calls.append(
                    (moves.move_animals, self.newcomers_by, self.births // _ROUNDS_OF_BIRTHS)
                )
            if turn == 0:
                for move in self.animal_moves:
                    calls.append(
                        (
                            moves.move_animals,
                            move,
                            self.strangers * (move in self.strangers_take),
                        )
                    )
            for block, cheap in zip(self.blocks, self.cheap, strict=True):
                # A random walk in d dimensions needs about d steps to forget where it was.
                total = math.ceil((4 if cheap else 0.7) * (1 + len(block.members)))
                total = total if block.paths == STILL else 1
                repeats = (total + turn) // _ROUNDS_OF_BIRTHS
                if repeats:
                    kernel = move_rates if block.paths == STILL else move_with_paths
                    calls.append((kernel, block, repeats))
        # Last, as they use up the room that births need.
        return calls + [(move_along, ridge, self.resizes) for ridge in self.ridges if self.resizes]


@dataclass(frozen=True)
class _Bearing:
    """What a group of rates bears on: see `Block`."""

    species: int = NO_SPECIES
    parts: int = 0
    surveys: tuple[int, ...] = ()
    of_animals: tuple[bool, ...] = ()


def _bearing(
    model: Model, rates: tuple[str, ...], species: int = NO_SPECIES, parts: int = 0
) -> _Bearing:
    surveys = {}
    for number, survey in enumerate(model.surveys):
        own = {rate for group in survey.rate_groups() for rate in group}
        used = (own | {*survey.lenders.values()}) & {*rates}
        if used or (survey.reads_density and species != NO_SPECIES):
            surveys[number] = any(map(survey.bears_on_animals, used))
    return _Bearing(species, parts, tuple(surveys), tuple(surveys.values()))


def _block(model: Model, members: list[int], bears_on: _Bearing, **options: Any) -> Block:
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
        species=bears_on.species,
        parts=bears_on.parts,
        surveys=np.array(bears_on.surveys),
        of_animals=np.array(bears_on.of_animals),
        **fields,
    )


def _blocks_for(
    model: Model, rates: tuple[str, ...], bears_on: _Bearing, kernel: int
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
        blocks += [_block(model, plain, bears_on, paths=style) for style in styles]
    for spread in spreads:
        effects = [at for at in free if parameters[at].spread_at == spread]
        # The effects trade off against the rate's other terms, so those move with each chunk.
        beside = [at for at in plain if parameters[at].rate == parameters[spread].rate]
        for start in range(0, len(effects), _EFFECTS_IN_A_BLOCK):
            chunk = effects[start : start + _EFFECTS_IN_A_BLOCK]
            blocks.append(_block(model, beside + chunk, bears_on, varied=True))
        if spread in free:  # with the effects held still, and with them in step
            blocks.append(_block(model, [spread], _Bearing()))
            blocks.append(_block(model, [spread], bears_on, effects=np.array(effects)))
    return blocks


def _is_cheap(model: Model, target: Target, block: Block, steers: set[int]) -> bool:
    if block.of_animals.any() or block.members[0] in steers:
        return False
    if block.species == NO_SPECIES:
        return True
    population = target.community.members[block.species]
    flat = population.strata > 0 and len(model.built.patch_cell) == 1 and not len(block.surveys)
    flat &= not (population.source == EXPECTED and population.movement.kind)
    return flat and population.dynamics != POOL and not block.parts & SETTLING


def _has_census(target: Target) -> bool:
    """Whether animals that were never identified may yet have been counted."""
    return any(counts.form >= SUMMED for counts in target.surveys.counts)


def _ridges(model: Model, target: Target) -> list[Ridge]:
    parameters, members, ridges = model.parameters, target.community.members, []
    brief = len(target.community.trend) == 1 or not model.has_dynamics("open")
    if not brief or model.has_dynamics("cjs", "pool") or _has_census(target):
        return []
    for species, population in zip(model.setting.species, members, strict=True):
        at = [at for at in parameters.free if parameters[at].name == f"{species.prefix}density"]
        if at and population.density.link == LOG:
            ridges += [
                Ridge(
                    species=species.number,
                    density_at=at[0],
                    of_range=of_range,
                    slopes=np.zeros(len(parameters)),
                    scale=0.05,
                )
                for of_range in (False, True)[: 1 + (population.inhibition.at in parameters.free)]
            ]
    return ridges


def _abundances(model: Model) -> list[list[int]]:
    names, labels = model.parameters.names + list(counted_in(model)[1]), model.setting.labels
    wanted = [
        {abundance_name(labels, p, of=f"{one.prefix}N") for p in labels}
        for one in model.setting.species
    ]
    return [[at for at, name in enumerate(names) if name in own] for own in wanted]


def plan_for(model: Model, target: Target) -> Plan:
    members, known = target.community.members, target.known
    blocks = []
    for group in model.built.groups:
        bears_on = _bearing(model, group.rates, group.species, group.parts)
        blocks += _blocks_for(model, group.rates, bears_on, group.kernel)
    for survey in model.surveys:
        for rates in survey.rate_groups():
            blocks += _blocks_for(model, rates, _bearing(model, rates), dispersal.NONE)
    steers = {at for block in blocks if block.paths != STILL for at in block.members}
    moving, periods = any(map(animals_move, members)), len(target.community.trend)
    pooled = members[0].dynamics == POOL
    wanted = {
        moves.SHIFT: not known.pinned,
        moves.HOME: not known.pinned,
        moves.NUDGE: moving,
        moves.RESTEP: moving,
        moves.ENTRY: periods > 1 and model.has_dynamics("open"),
        moves.EXIT: periods > 1 and model.has_dynamics("open", "cjs"),
        moves.GROUP: known.uncertain_group.any()
        or (_has_census(target) and target.community.groups > len(members)),
        moves.MEASURE: np.isnan(known.measures).any(),
        moves.PARENT: any(member.family.splits for member in members),
        moves.PRESENCE: pooled,
    }
    return Plan(
        blocks,
        [_is_cheap(model, target, block, steers) for block in blocks],
        [move for move, needed in wanted.items() if needed],
        strangers_take=(moves.SHIFT, moves.NUDGE, moves.PARENT, moves.PRESENCE)
        + (moves.ENTRY, moves.EXIT, moves.GROUP) * _has_census(target),
        newcomers_by=moves.RENEW if pooled and not len(target.lives) else moves.BIRTH,
        ridges=_ridges(model, target),
        detection=sorted(
            {
                int(at)
                for block in blocks
                if block.of_animals.any() and block.species == NO_SPECIES
                for at in block.members
            }
        ),
        abundances=_abundances(model),
    )


def _is_held(block: Block) -> bool:
    return block.paths == STILL and len(block.members) > 1


def follow_undetected(plan: Plan, target: Target, chain: Chain) -> None:
    """Enough births and deaths to renew most of the undetected animals in a sweep."""
    community = target.community
    for block in filter(_is_held, plan.blocks if plan.reshapes else ()):
        shape_by_curvature(target, chain, block)
    plan.reshapes = False
    if not community.released:
        undetected = chain.animals.count - len(target.known.fate)
        plan.births = 3 * undetected + 5 * _ROUNDS_OF_BIRTHS
        # Where they bear on each other, births and deaths are refused too often to be enough.
        entwined = community.inhibited or not all(member.strata for member in community.members)
        plan.strangers = undetected if _has_census(target) else undetected // 2 if entwined else 0
        plan.resizes = _RESIZES * (community.inhibited or undetected > 2 * len(target.known.fate))


def learn(plan: Plan, chain: Chain, draws: NDArray[np.float64]) -> None:
    """Shape the proposals from a window of warm-up draws."""
    if visits := chain.life_visits.sum():
        shares = np.cumsum(0.9 * chain.life_visits / visits + 0.1 / len(chain.life_visits))
        chain.life_share, chain.life_visits = shares / shares[-1], chain.life_visits / 2
    if plan.ridges:
        sizes = np.column_stack([np.log1p(draws[:, own].sum(1)) for own in plan.abundances])
        slopes = np.linalg.lstsq(sizes - sizes.mean(0), draws[:, plan.detection])[0]
        for ridge in plan.ridges:
            ridge.slopes[plan.detection] = slopes[ridge.species] * (not ridge.of_range)
    plan.reshapes = True
    for block in plan.blocks:
        if not _is_held(block):
            shape_by_draws(block, draws)
