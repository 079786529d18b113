"""The sums from which one species' log-density is read, and each animal's own books.

The log-density is the sum of `term` over periods, and of ORIGIN, MOVE and SETTLED over the
animals' books. Every change goes through the journal.
"""

import numpy as np

from demoscape.ibm.population import Population
from demoscape.ibm.recruitment import follows_parents
from demoscape.ibm.roster import Roster
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Floats3
from demoscape.runtime.journal import Journal

# An animal's own books, for each period. A study keeps only as many as it needs.
ORIGIN, MOVE = range(2)  # ORIGIN, SPARED, SETTLED and CLAIM are kept under period 0
SPARED, SETTLED = range(2, 4)  # the log chance that competitors let it stay, and of what happened
CLAIM, FATE, RECRUITMENT, BIRTHS, NEIGHBOURS = range(4, 9)
BROOD, LOST = range(9, 11)  # recruits that name it as parent; mean offspring that are no recruits
AIMS, AIM_SIZE = 11, 5


class Accounts(Bundle):
    # All species share these three.
    journal: Journal
    living: Roster  # empty unless something needs to find animals
    newcomers: Roster  # of species that are inhibited, kept or not, under the period of entry
    term: Floats  # [period]: its log-density, given the period before
    alive: Floats
    died_on_capture: Floats
    entered: Floats2  # [period, group]
    # With strata, vital rates need only these tallies.
    stayed: Floats2  # [period, stratum]
    left: Floats2
    # Without, they need these sums of the animals' own books.
    fates: Floats
    births: Floats
    breeders: Floats
    own: Floats3  # [animal, period, book]
    was: Floats  # scratch: one animal's books in one period
    weights: Floats  # scratch, [animal]


def books_of(population: Population) -> int:
    if population.strata:
        return CLAIM if population.inhibition.by >= 0 else SPARED
    return AIMS + AIM_SIZE * len(population.natal.view_group) * follows_parents(population)


def new_accounts(
    population: Population, capacity: int, journal: Journal, living: Roster, newcomers: Roster
) -> Accounts:
    periods, groups, books = len(population.trend), len(population.breeds), books_of(population)
    return Accounts(
        journal=journal,
        living=living,
        newcomers=newcomers,
        term=np.zeros(periods),
        alive=np.zeros(periods),
        died_on_capture=np.zeros(periods),
        entered=np.zeros((periods, groups)),
        stayed=np.zeros((periods, population.strata)),
        left=np.zeros((periods, population.strata)),
        fates=np.zeros(periods),
        births=np.zeros(periods),
        breeders=np.zeros(periods),
        own=np.zeros((capacity, periods, books)),
        was=np.zeros(books),
        weights=np.zeros(capacity + 1),
    )
