"""Which moves a study needs, and how often."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm import dispersal
from demoscape.ibm.bookkeeping import MOVES, SETTLING, animals_move
from demoscape.ibm.population import EXPECTED, POOL
from demoscape.ibm.recruitment import follows_parents
from demoscape.inference.mcmc import animal_moves as moves
from demoscape.inference.mcmc import collapse
from demoscape.inference.mcmc.blocks import bearing_of, blocks_for, range_block, tethered_block
from demoscape.inference.mcmc.collapse import Call, move_collapsed
from demoscape.inference.mcmc.density_moves import move_density
from demoscape.inference.mcmc.displacement import move_range, move_undisplaced
from demoscape.inference.mcmc.guesses import Trials
from demoscape.inference.mcmc.parameter_moves import (
    NO_SPECIES,
    STILL,
    Block,
    move_rates,
    move_with_paths,
)
from demoscape.inference.mcmc.resizing import Ridge, move_along
from demoscape.inference.mcmc.state import CENTRES, Chain, Target
from demoscape.inference.mcmc.tethers import can_tether, captures_of
from demoscape.inference.model import Model
from demoscape.inference.quantities import abundance_name, counted_in
from demoscape.observation.counts.state import SUMMED
from demoscape.study.rates import LOG

_UNDISPLACED = 2  # rounds of moves, for one draw of the displaced
_COLLAPSED_ROUNDS = 3  # for one draw of the undetected
_TOGETHER = 3  # moves of all the rates at once, between moves of the animals
ROUNDS_OF_BIRTHS = 4  # in a sweep, each followed by the rates that the undetected animals pin


def _steps(block: Block, cheap: bool) -> int:
    """A random walk in d dimensions needs about d steps to forget where it was."""
    return math.ceil((4 if cheap else 0.7) * (1 + len(block.members)))


@dataclass
class Plan:
    """One chain's moves. `births` and `strangers` follow the number undetected, in warm-up only."""

    blocks: list[Block]
    cheap: list[bool]  # for each block: it needs no pass over the animals
    minor: list[int]  # the blocks whose coefficients another block moves further
    animal_moves: list[int] = field(default_factory=list)
    births: int = 0
    strangers: int = 0
    counted: int = 0  # detections of unidentified animals, which are never summed out
    strangers_take: tuple[int, ...] = ()  # those of `animal_moves` that undetected animals need
    newcomers_by: int = moves.BIRTH  # or RENEW, where their number is fixed
    ridges: list[Ridge] = field(default_factory=list)
    pulling: Block | None = None  # the rates of detection, with the known centres
    together: Block | None = None  # all that are pinned by what can be summed out
    ranging: Block | None = None  # the range and density of the one inhibited species
    captures: NDArray[np.float64] | None = None  # for `tie`, unless recaptures leave sigma free
    loose: bool = (
        False  # no animal bears on another's place, so `pulling` costs no more than a pass
    )
    sums_centres: bool = False
    of_presence: list[int] = field(default_factory=list)  # the blocks that no centre bears on
    window: NDArray[np.float64] | None = None  # the draws of a window of warm-up that just ended
    trials: Trials | None = None  # the latest, of `together`
    resizes: int = 0  # of each ridge
    detection: list[int] = field(default_factory=list)  # the coefficients that a ridge learns
    abundances: list[list[int]] = field(default_factory=list)  # each species' places in a draw

    def _of_animals(self, wanted: list[int], strangers: int) -> list[Call]:
        return [(moves.move_animals, m, strangers * (m in self.strangers_take)) for m in wanted]

    def _of_rates(self, turn: int, turns: int, left_out: list[int]) -> list[Call]:
        calls: list[Call] = []
        for n, (block, cheap) in enumerate(zip(self.blocks, self.cheap, strict=True)):
            repeats = ((1 if n in self.minor else _steps(block, cheap)) + turn) // turns
            if block.tally.size and turns == ROUNDS_OF_BIRTHS:  # as many as cost about one pass
                most = max(self.births // (3 * block.tally.size), repeats)
                calls += [(move_density, block, min(most, 4 * len(block.members)))] * bool(most)
            elif repeats and n not in left_out:
                calls.append(
                    (move_rates if block.paths == STILL else move_with_paths, block, repeats)
                )
        return calls

    def covered_by(self, joint: Block) -> list[int]:
        """The costly blocks that a move of these coefficients together makes needless."""
        own, blocks = {*joint.members}, enumerate(self.blocks)
        return [n for n, b in blocks if b.of_animals.any() and {*b.members} <= own]

    def collapsed(self) -> tuple[Call, list[int]]:
        assert self.together is not None
        return (move_rates, self.together, _TOGETHER), self.covered_by(self.together)

    def _without_undetected(self) -> list[Call]:
        together, needless = self.collapsed()
        # The other blocks cost far less, and follow tails that the leaps' guess lacks.
        inner = self._of_animals(self.animal_moves, self.counted)
        inner += [together, *self._of_rates(0, 1, needless)]
        if lives := [move for move in self.animal_moves if move in (moves.ENTRY, moves.EXIT)]:
            # Once more, as the entries and exits of the animals that are left still pin survival.
            of_surveys = [n for n, block in enumerate(self.blocks) if block.species == NO_SPECIES]
            inner += self._of_animals(lives, self.counted)
            inner += self._of_rates(0, 1, of_surveys + needless)
        return [(move_collapsed, inner, _COLLAPSED_ROUNDS)]

    def _without_centres(self) -> list[Call]:
        together, needless = self.collapsed()
        others = [n for n in range(len(self.blocks)) if n not in self.of_presence]
        inner = [together, *self._of_rates(0, 1, others)]
        return [
            (
                moves.move_animals,
                self.newcomers_by,
                self.births * (self.newcomers_by == moves.BIRTH),
            ),
            *self._of_animals([move for move in self.animal_moves if move == moves.GROUP], 0),
            *self._of_rates(0, 1, needless + self.of_presence),
            (move_collapsed, inner, 1),
        ]

    def _without_displaced(self) -> list[Call]:
        assert self.ranging is not None
        inner = [
            (moves.move_animals, moves.BIRTH, self.births),
            *self._of_animals(self.animal_moves, self.strangers),
            (move_range, self.ranging, len(self.ranging.members)),
        ]
        return [(move_undisplaced, inner, _UNDISPLACED), *self._of_rates(0, 1, [])]

    def _tethered(self) -> list[Call]:
        """Abundance wanders by one birth at a time, so most of the work goes to it."""
        assert self.pulling is not None
        calls, needless = [], self.covered_by(self.pulling)
        for turn in range(ROUNDS_OF_BIRTHS):
            calls += [(moves.move_animals, self.newcomers_by, self.births // ROUNDS_OF_BIRTHS)]
            if turn % 2 == 0:
                later = moves.SHIFT if turn else moves.HOME
                calls += self._of_animals([move for move in self.animal_moves if move != later], 0)
            pulls = (_steps(self.pulling, False) + turn) // ROUNDS_OF_BIRTHS
            calls += [(move_rates, self.pulling, pulls)] * bool(pulls)
            calls += self._of_rates(turn, ROUNDS_OF_BIRTHS, needless)
        return calls + [(move_along, ridge, self.resizes) for ridge in self.ridges if self.resizes]

    def sweep(self, chain: Chain) -> list[Call]:
        if chain.clearings.least_range:
            ridges = [ridge for ridge in self.ridges if self.resizes and not ridge.of_range]
            return self._without_displaced() + [(move_along, ridge, 1) for ridge in ridges]
        if chain.sums.kind:
            return (
                self._without_centres()
                if chain.sums.kind == CENTRES
                else self._without_undetected()
            )
        if self.loose and len(chain.tethers):
            return self._tethered()
        calls: list[Call] = []
        for turn in range(ROUNDS_OF_BIRTHS):
            if self.births:
                calls.append(
                    (moves.move_animals, self.newcomers_by, self.births // ROUNDS_OF_BIRTHS)
                )
            if turn == 0:
                calls += self._of_animals(self.animal_moves, self.strangers)
            if self.pulling and len(chain.tethers) and turn % 2:
                calls.append((move_rates, self.pulling, 1))
            calls += self._of_rates(turn, ROUNDS_OF_BIRTHS, [])
        # Last, as they use up the room that births need.
        return calls + [(move_along, ridge, self.resizes) for ridge in self.ridges if self.resizes]


def _is_cheap(model: Model, target: Target, block: Block, steers: set[int]) -> bool:
    if block.of_animals.any() or block.members[0] in steers:
        return False
    if block.species == NO_SPECIES:
        return True
    population = target.community.members[block.species]
    flat = population.strata > 0 and len(model.built.patch_cell) == 1 and not len(block.surveys)
    flat &= not (population.source == EXPECTED and population.movement.kind)
    if population.dynamics == POOL:
        return collapse.can_sum_centres(target) and not block.parts & MOVES
    return flat and not block.parts & SETTLING


def has_census(target: Target) -> bool:
    """Whether animals that were never identified may yet have been counted."""
    return any(counts.form >= SUMMED for counts in target.surveys.counts)


def _is_brief(model: Model, target: Target) -> bool:
    """Whether every animal is new in its one period."""
    brief = len(target.community.trend) == 1 or not model.has_dynamics("open")
    return brief and not model.has_dynamics("cjs", "pool")


def _is_density(model: Model, block: Block) -> bool:
    return all(model.parameters[at].rate.rpartition(".")[2] == "density" for at in block.members)


def _ridges(model: Model, target: Target) -> list[Ridge]:
    parameters, members, ridges = model.parameters, target.community.members, []
    if not _is_brief(model, target) or has_census(target):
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


def _ranging(model: Model, target: Target, ridges: list[Ridge]) -> Block | None:
    members = target.community.members
    inhibited = [number for number, member in enumerate(members) if member.inhibition.by >= 0]
    if len(inhibited) != 1 or any(survey.reads_density for survey in model.surveys):
        return None
    for ridge in ridges:
        if ridge.of_range and ridge.species in inhibited:
            range_at = members[ridge.species].inhibition.at
            return range_block(model, ridge.species, ridge.density_at, range_at)
    return None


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
        bears_on = bearing_of(model, group.rates, group.species, group.parts)
        blocks += blocks_for(model, group.rates, bears_on, group.kernel)
    for survey in model.surveys:
        for rates in survey.rate_groups():
            blocks += blocks_for(model, rates, bearing_of(model, rates), dispersal.NONE)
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
        or (has_census(target) and target.community.groups > len(members)),
        moves.MEASURE: np.isnan(known.measures).any(),
        moves.PARENT: any(member.family.splits for member in members),
        moves.PRESENCE: pooled,
    }
    detecting = [b for b in blocks if b.of_animals.any() and b.species == NO_SPECIES]
    densities = {f"{one.prefix}density" for one in model.setting.species}
    firsts = [model.parameters[block.members[0]].rate for block in blocks]
    dense = [block for block, rate in zip(blocks, firsts, strict=True) if rate in densities]
    for block in dense if _is_brief(model, target) else ():
        if not len(block.surveys) and len(block.members) > 1 and _is_density(model, block):
            block.tally = np.zeros(members[block.species].surfaces.value.shape)
    sums_centres = collapse.can_sum_centres(target)
    pinned = blocks * (sums_centres or collapse.can_sum_undetected(target))
    ridges = _ridges(model, target)
    loose = can_tether(target) and not (target.community.inhibited or has_census(target))
    loose = loose and all(member.strata and not follows_parents(member) for member in members)
    pulling = tethered_block(model, detecting, loose) if can_tether(target) else None
    few_recaptures = sum(map(len, model.observations.records)) < 2 * len(known.fate)
    return Plan(
        blocks,
        [_is_cheap(model, target, block, steers) for block in blocks],
        [n for n, block in enumerate(blocks) if block.paths != STILL],
        [move for move, needed in wanted.items() if needed],
        strangers_take=(moves.SHIFT, moves.NUDGE, moves.PARENT, moves.PRESENCE)
        + (moves.ENTRY, moves.EXIT, moves.GROUP) * has_census(target),
        counted=sum(int(c.seen.sum()) for c in target.surveys.counts if c.form >= SUMMED),
        newcomers_by=moves.RENEW if pooled and not len(target.lives) else moves.BIRTH,
        ridges=ridges,
        ranging=_ranging(model, target, ridges),
        detection=sorted(
            {
                int(at)
                for block in blocks
                if block.of_animals.any() and block.species == NO_SPECIES
                for at in block.members
            }
        ),
        abundances=_abundances(model),
        pulling=pulling,
        together=tethered_block(model, pinned, True) if pinned else None,
        captures=captures_of(model) if pulling and (few_recaptures or loose) else None,
        loose=bool(loose and pulling),
        sums_centres=sums_centres,
        of_presence=[n for n, block in enumerate(blocks) if block not in detecting + dense],
    )
