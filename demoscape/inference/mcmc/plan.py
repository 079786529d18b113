"""The order of a sweep's moves, and how often each is made."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.mcmc import animal_moves as moves
from demoscape.inference.mcmc.cohorts import Cohorts, renew_cohorts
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
from demoscape.inference.mcmc.state import CENTRES, Chain, Target, make_room

_UNDISPLACED = 2  # rounds of moves, for one draw of the displaced
_COLLAPSED_ROUNDS = 3  # for one draw of the undetected
_TOGETHER = 3  # moves of all the rates at once, between moves of the animals
_TOGETHER_WITHOUT_CENTRES = 5  # more, as little else is left to move
_PULLS = 2  # of detection with the known centres, where that is costly
ROUNDS_OF_BIRTHS = 4  # in a sweep, each followed by the rates that the undetected animals pin


def _steps(block: Block, cheap: bool) -> int:
    """A random walk in d dimensions needs about d steps to forget where it was."""
    return math.ceil((4 if cheap else 0.7) * (1 + len(block.members)))


def _try_newcomers(target: Target, chain: Chain, move: int, tries: int) -> None:
    """Renewed cohorts may have used up the room that was made at the start of the sweep."""
    make_room(target, chain, chain.animals.count + tries + 1)
    moves.move_animals(target, chain, move, tries)


@dataclass
class Plan:
    """One chain's moves. `births` and `strangers` follow the number undetected, in warm-up only."""

    blocks: list[Block]
    cheap: list[bool]  # for each block: it needs no pass over the animals
    animal_moves: list[int] = field(default_factory=list)
    minor: list[int] = field(default_factory=list)  # blocks that another one outdoes
    births: int = 0
    strangers: int = 0
    cheap_steps: int = 1  # times the usual number, where the animals cost far more
    counted: int = 0  # detections of unidentified animals, which are never summed out
    strangers_take: tuple[int, ...] = ()  # those of `animal_moves` that undetected animals need
    newcomers_by: int = moves.BIRTH  # or RENEW, where their number is fixed
    ridges: list[Ridge] = field(default_factory=list)
    cohorts: list[Cohorts] = field(default_factory=list)  # of each species, if they can be renewed
    pulling: Block | None = None  # the rates of detection, with the known centres
    together: Block | None = None  # all that are pinned by what can be summed out
    ranging: Block | None = None  # the range and density of the one inhibited species
    captures: NDArray[np.float64] | None = None  # for `tie`, unless recaptures leave sigma free
    loose: bool = False  # no animal bears on another's place, so `pulling` is cheap
    elusive: bool = False  # so many go undetected that it pays to renew `cohorts`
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
            steps = _steps(block, cheap) * (self.cheap_steps if cheap else 1)
            repeats = ((1 if n in self.minor else steps) + turn) // turns
            if block.tally.size and turns > 1:  # as many as cost about one pass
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

    def _jointly(self, repeats: int) -> tuple[Call, list[int]]:
        assert self.together is not None
        return (move_rates, self.together, repeats), self.covered_by(self.together)

    def _without_undetected(self) -> list[Call]:
        together, needless = self._jointly(_TOGETHER)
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
        together, needless = self._jointly(_TOGETHER_WITHOUT_CENTRES)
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

    def _in_rounds(self, rounds: list[list[int]], pulls: int, needless: list[int]) -> list[Call]:
        """In each round the undetected animals, then those moves of animals, then the rates."""
        calls: list[Call] = []
        for turn, of_animals in enumerate(rounds):
            if self.births:
                calls.append((_try_newcomers, self.newcomers_by, self.births // len(rounds)))
            calls += self._of_animals(of_animals, self.strangers)
            calls += [(renew_cohorts, cohorts, 1) for cohorts in self.cohorts if self.elusive]
            calls += self._of_rates(turn, len(rounds), needless)
            if repeats := (pulls + turn) // len(rounds):
                calls.append((move_rates, self.pulling, repeats))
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
        tethered = self.pulling if len(chain.tethers) else None
        if self.loose and tethered:
            # Vague centres pin detection. Where they are not vague, entries and exits pin N.
            twice = (moves.HOME,) if self.elusive else (moves.ENTRY, moves.EXIT)
            again = [move for move in self.animal_moves if move in twice]
            pulls, needless = _steps(tethered, False), self.covered_by(tethered)
            return self._in_rounds([self.animal_moves, again], pulls, needless)
        rounds = [self.animal_moves, *[[]] * (ROUNDS_OF_BIRTHS - 1)]
        return self._in_rounds(rounds, _PULLS * bool(tethered), [])
