"""What a chain aims at, and all that it needs to carry on."""

import copy

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.animals import Animals, animals_from, columns_of
from demoscape.ibm.clearings import Clearings
from demoscape.ibm.ledger import Ledger, enlarged, new_ledger
from demoscape.ibm.population import Community, Population, animals_for
from demoscape.ibm.rethread import Former
from demoscape.inference.quantities import Counted
from demoscape.observation.census import Census, most_writes, new_census
from demoscape.observation.coverage import Lattice
from demoscape.observation.credits import Credits
from demoscape.observation.dispatch import Surveys
from demoscape.observation.observations import Known
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Floats3, Ints2, Ints3
from demoscape.runtime.random import Stream
from demoscape.study.priors import Priors

MOST_ANIMALS = 200_000  # in one chain
NOTHING, UNDETECTED, CENTRES = range(3)  # what a chain sums out
WHOLE_PATH, ONE_CENTRE = range(2)  # the two kinds of step that an animal's centres take


class Target(Bundle):
    """The posterior. Its rates hold whichever coefficients were set last, so it can be shared."""

    priors: Priors
    community: Community
    surveys: Surveys
    known: Known
    former: tuple[Former, ...]  # [species]
    counted: Counted
    lives: Ints2  # [life, (species, entry, exit)]: all that an undetected animal can be born with


class Sums(Bundle):
    """The tables of whatever the chain sums out: see `sums`."""

    kind: int
    active: int  # the kind, while it is summed out
    value: float  # of `log_summed`, at the chain's coefficients
    lattice: Lattice
    covered: Floats3  # [patch, group, life]
    proposed: Floats3
    credits: tuple[Credits, ...]  # [survey], or none if no animal is counted unidentified
    kept: int  # the animals that are known, or have credits: they come first
    tethers: Floats2  # [animal that is kept], where there are credits
    homes: Floats3  # [period, group, cell]
    totals: Floats2
    weights: Floats  # [cell]


def no_sums() -> Sums:
    cube = np.zeros((0, 0, 0))
    return Sums(
        kind=NOTHING,
        active=NOTHING,
        value=0,
        lattice=Lattice.empty(),
        covered=cube,
        proposed=cube,
        credits=(),
        kept=0,
        tethers=np.zeros((0, 0)),
        homes=cube,
        totals=np.zeros((0, 0)),
        weights=np.zeros(0),
    )


class Chain(Bundle):
    """The known animals come first in `animals`; the rest are the undetected, in no order."""

    stream: Stream
    coefficients: Floats
    animals: Animals
    ledger: Ledger
    seen: Floats3  # [animal, survey, period]: log-likelihood
    shared: Floats  # [survey]
    census: tuple[Census, ...]
    log_prior: float
    log_density: float  # the running total
    # Proposals, which change only while `gain` is above 0, in warm-up.
    gain: float
    step: Floats2  # [known animal or, last, any other; WHOLE_PATH or ONE_CENTRE]
    home: Floats2  # [known animal, (x, y, variance)] when first seen; 0 until warm-up
    tethers: Floats2  # [known animal]: see `tethers`; none until warm-up ties them
    sums: Sums
    clearings: Clearings  # none until warm-up lays them: see `displacement`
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


def former_kernels(population: Population) -> Former:
    movement, natal = copy.deepcopy((population.movement, population.natal))
    return Former(movement=movement, natal=natal)


def _new_ledger(target: Target, capacity: int) -> Ledger:
    writes = sum(map(most_writes, target.surveys.counts))
    return new_ledger(target.community, capacity, False, len(target.surveys.kind), writes)


def new_chain(
    target: Target, coefficients: NDArray, columns: dict[str, NDArray], step: float, key: int
) -> Chain:
    """A chain at that state, with empty books: `settle` fills them."""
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
        ledger=_new_ledger(target, rows),
        seen=np.zeros((rows, surveys, periods)),
        shared=np.zeros(surveys),
        census=tuple(map(new_census, target.surveys.counts)),
        log_prior=0,
        log_density=0,
        gain=0,
        step=np.full((len(target.known.fate) + 1, 2), step),
        home=np.zeros((len(target.known.fate), 3)),
        tethers=np.zeros((0, 0)),
        sums=no_sums(),
        clearings=Clearings.empty(),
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
    """No draw depends on the size of the tables."""
    count, columns = chain.animals.count, columns_of(chain.animals)
    chain.animals, chain.backup = animals_from(columns, capacity), animals_from(columns, capacity)
    fresh = _new_ledger(target, capacity)
    chain.ledger = enlarged(target.community, chain.ledger, fresh, chain.animals)
    chain.seen = np.pad(chain.seen[:count], ((0, capacity - count), (0, 0), (0, 0)))
