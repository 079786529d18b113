"""A chain's target distribution, and its whole state."""

import copy

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.logdensity.all_species import (
    IncrementalDensity,
    enlarged,
    move_terms,
    new_incremental_density,
)
from demoscape.ibm.logdensity.thinning_integral import ThinningIntegral
from demoscape.ibm.processes.population import Community, Population, animals_for
from demoscape.ibm.proposals.non_centred_paths import PreviousKernels
from demoscape.ibm.state.animals import NEVER, Animals, animals_from, columns_of, copy_animal
from demoscape.model.individuals.quantities import Counted
from demoscape.observation.data.observations import Known
from demoscape.observation.dispatch import Surveys
from demoscape.observation.marginals.count_allocation import Allocation
from demoscape.observation.marginals.count_totals import CountTotals, most_writes, new_count_totals
from demoscape.observation.marginals.effective_area import Lattice
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints, Ints2, Ints3, Struct
from demoscape.runtime.random import Stream
from demoscape.study.formulas.priors import Priors

MOST_ANIMALS = 200_000  # in one chain
WHOLE_PATH, ONE_CENTRE = range(2)  # the columns of `Chain.step`


class Summed(Choice):
    """What a chain sums out."""

    NOTHING = 0
    UNDETECTED = 1
    CENTRES = 2


class Target(Struct):
    """The posterior. Its rates hold whichever coefficients were set last, so it can be shared."""

    priors: Priors
    community: Community
    surveys: Surveys
    known: Known
    former: tuple[PreviousKernels, ...]  # [species]
    counted: Counted
    lives: Ints2  # [life, (species, entry, exit)]: all that an undetected animal can be born with


class Marginalised(Struct):
    """The tables of whatever the chain sums out: see `marginals.summed`."""

    kind: Summed
    active: Summed  # the kind, while it is summed out
    value: float  # of `log_summed`, at the chain's coefficients
    lattice: Lattice
    effective_area: Floats3  # [patch, group, life]
    proposed: Floats3
    allocations: tuple[Allocation, ...]  # [survey], or none if no animal is counted unidentified
    kept: int  # the animals that are known, or have allocated counts: they come first
    discs: Floats2  # [animal that is kept], where counts are allocated
    cell_weights: Floats3  # [period, group, cell]
    totals: Floats2
    weights: Floats  # [cell]


def nothing_marginalised() -> Marginalised:
    cube = np.zeros((0, 0, 0))
    return Marginalised(
        kind=Summed.NOTHING,
        active=Summed.NOTHING,
        value=0,
        lattice=Lattice.empty(),
        effective_area=cube,
        proposed=cube,
        allocations=(),
        kept=0,
        discs=np.zeros((0, 0)),
        cell_weights=cube,
        totals=np.zeros((0, 0)),
        weights=np.zeros(0),
    )


class Chain(Struct):
    """The known animals come first in `animals`; the rest are the undetected, in no order."""

    stream: Stream
    coefficients: Floats
    animals: Animals
    incremental: IncrementalDensity
    seen: Floats3  # [animal, survey, period]: log-likelihood
    shared: Floats  # [survey]
    count_totals: tuple[CountTotals, ...]
    log_prior: float
    log_density: float  # the running total
    decisions: Ints  # how many proposals have been rejected, and how many accepted
    # Proposals, which change only while `gain` is above 0, in warm-up.
    gain: float
    step: Floats2  # [known animal or, last, any other; WHOLE_PATH or ONE_CENTRE]
    centre_moments: Floats2  # [known animal, (x, y, variance)] when first seen; 0 until warm-up
    discs: Floats2  # [known animal]: see `non_centred_centres`; none until warm-up
    marginalised: Marginalised
    thinning: ThinningIntegral  # empty until warm-up: see `marginals.displaced`
    life_share: Floats  # cumulative, over `Target.lives`
    life_at: Ints3  # [species, entry, exit + 1]
    life_visits: Floats
    # Scratch.
    proposed: Floats
    deviates: Floats
    before: Animals  # one row
    backup: Animals
    terms: Floats  # [period]
    by_period: Floats
    weights: Floats  # [group]


def previous_kernels(population: Population) -> PreviousKernels:
    movement, natal = copy.deepcopy((population.movement, population.natal))
    return PreviousKernels(movement=movement, natal=natal)


def _new_incremental(target: Target, capacity: int) -> IncrementalDensity:
    writes = sum(map(most_writes, target.surveys.counts))
    return new_incremental_density(
        target.community, capacity, False, len(target.surveys.kind), writes
    )


def new_chain(
    target: Target, coefficients: NDArray, columns: dict[str, NDArray], step: float, key: int
) -> Chain:
    """A chain at that state, with no stored terms: `initialise` computes them."""
    community, lives = target.community, target.lives
    periods, surveys, rows = len(community.trend), len(target.surveys.kind), len(columns["x"])
    species, entry, exit = lives.T
    life_at = np.zeros((len(community.members), periods, periods + 1), np.int64)
    life_at[species, entry, exit + 1] = np.arange(len(lives))
    weights = np.cumsum(0.7 ** abs(exit - entry) * np.where(entry == 0, 2, 1))
    return Chain(
        stream=Stream(key=key, used=0),
        coefficients=coefficients.copy(),
        animals=animals_from(columns, rows),
        incremental=_new_incremental(target, rows),
        seen=np.zeros((rows, surveys, periods)),
        shared=np.zeros(surveys),
        count_totals=tuple(map(new_count_totals, target.surveys.counts)),
        log_prior=0,
        log_density=0,
        decisions=np.zeros(2),
        gain=0,
        step=np.full((len(target.known.fate) + 1, 2), step),
        centre_moments=np.zeros((len(target.known.fate), 3)),
        discs=np.zeros((0, 0)),
        marginalised=nothing_marginalised(),
        thinning=ThinningIntegral.empty(),
        life_share=weights / weights[-1:],
        life_at=life_at,
        life_visits=np.zeros(len(lives)),
        proposed=coefficients.copy(),
        deviates=np.zeros(len(coefficients)),
        before=animals_for(community, 1),
        backup=animals_from(columns, rows),
        terms=np.zeros(periods),
        by_period=np.zeros(periods),
        weights=np.zeros(community.groups),
    )


def make_room(target: Target, chain: Chain, rows: int) -> None:
    """Grow the tables, if need be, to hold that many animals."""
    if rows > len(chain.seen):
        set_room(target, chain, rows + rows // 4)


def set_room(target: Target, chain: Chain, capacity: int) -> None:
    """It sets the order in which neighbours are found, and so changes a seed's later draws."""
    count, columns = chain.animals.count, columns_of(chain.animals)
    chain.animals, chain.backup = animals_from(columns, capacity), animals_from(columns, capacity)
    fresh = _new_incremental(target, capacity)
    chain.incremental = enlarged(target.community, chain.incremental, fresh, chain.animals)
    chain.seen = np.pad(chain.seen[:count], ((0, capacity - count), (0, 0), (0, 0)))


@inlined
def known_count(target: Target) -> int:
    return len(target.known.fate)


@inlined
def population_of(target: Target, animals: Animals, i: int) -> Population:
    return target.community.members[animals.species[i]]


@kernel
def close_gap(chain: Chain, row: int) -> None:
    """Move the last animal, and its stored terms, to a row that holds no life."""
    animals = chain.animals
    animals.count -= 1
    if row < animals.count:
        copy_animal(animals, animals.count, animals, row)
        move_terms(chain.incremental, animals.count, row)
        for survey in range(len(chain.shared)):
            for t in range(len(chain.terms)):
                chain.seen[row, survey, t] = chain.seen[animals.count, survey, t]
                chain.seen[animals.count, survey, t] = 0.0


@inlined
def save_animals(chain: Chain) -> None:
    """Into `backup`, before a proposal that may change any of them."""
    for i in range(chain.animals.count):
        copy_animal(chain.animals, i, chain.backup, i)
    chain.backup.count = chain.animals.count


@inlined
def restore_animals(chain: Chain) -> None:
    chain.animals.count = chain.backup.count
    for i in range(chain.animals.count):
        copy_animal(chain.backup, i, chain.animals, i)


@inlined
def is_vacant(chain: Chain, row: int) -> bool:
    """Whether the row holds no life, as after a death or a rejected birth."""
    return chain.animals.entry[row] == NEVER


def animals_of(chain: Chain) -> dict[str, NDArray]:
    return columns_of(chain.animals)


def with_every_column(animals: dict[str, NDArray]) -> dict[str, NDArray]:
    """A column that is newer than the stored animals gets its default."""
    return columns_of(animals_from(animals, len(animals["x"])))
