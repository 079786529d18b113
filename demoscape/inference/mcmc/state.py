"""What a chain aims at, and all that it needs to carry on."""

import copy

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.accounts import Accounts, new_accounts
from demoscape.ibm.animals import Animals, animals_from, columns_of, new_animals
from demoscape.ibm.population import Population
from demoscape.ibm.rethread import Former
from demoscape.inference.quantities import Counted
from demoscape.observation.dispatch import Surveys
from demoscape.observation.observations import Known
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Floats3, Ints2
from demoscape.runtime.random import Stream
from demoscape.study.priors import Priors

WHOLE_PATH, ONE_CENTRE = range(2)  # the two kinds of step that an animal's centres take


class Target(Bundle):
    """The posterior. Its rates hold whichever coefficients were set last, so it can be shared."""

    priors: Priors
    population: Population
    surveys: Surveys
    known: Known
    former: Former
    counted: Counted
    lives: Ints2  # [life, (entry, exit)]: every one that an undetected animal can have


class Chain(Bundle):
    """The known animals come first in `animals`; the rest are the undetected, in no order."""

    stream: Stream
    coefficients: Floats
    animals: Animals
    accounts: Accounts
    seen: Floats3  # [animal, survey, period]: log-likelihood
    shared: Floats  # [survey]
    log_prior: float
    log_density: float  # the running total
    # Proposals, which change only while `gain` is above 0, in warm-up.
    gain: float
    step: Floats2  # [known animal or, last, any other; WHOLE_PATH or ONE_CENTRE]
    home: Floats2  # [known animal, (x, y, variance)] when first seen; 0 until warm-up
    life_share: Floats  # cumulative, over `Target.lives`
    life_at: Ints2  # [entry, exit]
    life_visits: Floats
    # Scratch.
    proposed: Floats
    before: Animals  # one row
    backup: Animals
    terms: Floats  # [period]
    weights: Floats  # [group]


def former_kernels(population: Population) -> Former:
    movement, natal = copy.deepcopy((population.movement, population.natal))
    return Former(movement=movement, natal=natal)


def new_chain(
    target: Target, coefficients: NDArray, columns: dict[str, NDArray], step: float, key: int
) -> Chain:
    """A chain at that state, with empty books: `settle` fills them."""
    population, lives = target.population, target.lives
    periods, surveys, rows = len(population.trend), len(target.surveys.kind), len(columns["x"])
    life_at = np.zeros((periods, periods), np.int64)
    life_at[lives[:, 0], lives[:, 1]] = np.arange(len(lives))
    weights = np.cumsum(0.7 ** (lives[:, 1] - lives[:, 0]) * np.where(lives[:, 0] == 0, 2, 1))
    return Chain(
        stream=Stream(key=key, used=0),
        coefficients=coefficients.copy(),
        animals=animals_from(columns, rows),
        accounts=new_accounts(population, rows, surveys),
        seen=np.zeros((rows, surveys, periods)),
        shared=np.zeros(surveys),
        log_prior=0,
        log_density=0,
        gain=0,
        step=np.full((len(target.known.fate) + 1, 2), step),
        home=np.zeros((len(target.known.fate), 3)),
        life_share=weights / weights[-1:],
        life_at=life_at,
        life_visits=np.zeros(len(lives)),
        proposed=coefficients.copy(),
        before=new_animals(1, periods, len(population.traits.mean)),
        backup=animals_from(columns, rows),
        terms=np.zeros(periods),
        weights=np.zeros(len(population.breeds)),
    )


def make_room(target: Target, chain: Chain, rows: int) -> None:
    """Grow the tables, if need be, to hold that many animals. No draw depends on their size."""
    if rows <= len(chain.seen):
        return
    capacity, count, columns = rows + rows // 4, chain.animals.count, columns_of(chain.animals)
    chain.animals, chain.backup = animals_from(columns, capacity), animals_from(columns, capacity)
    fresh = new_accounts(target.population, capacity, len(chain.shared))
    fresh.own[:count] = chain.accounts.own[:count]
    chain.accounts = chain.accounts.replace(own=fresh.own, journal=fresh.journal)
    chain.seen = np.pad(chain.seen[:count], ((0, capacity - count), (0, 0), (0, 0)))
