"""Random walks of blocks of coefficients, alone or with the latent values that pin them."""

import math

from demoscape.ibm.animals import copy_animal
from demoscape.ibm.bookkeeping import EVERYTHING, log_path
from demoscape.ibm.dispersal import set_dispersal
from demoscape.ibm.ledger import EVERY_SPECIES, recount_species
from demoscape.ibm.rethread import carry_after, stretch_until
from demoscape.ibm.simulator import set_community, set_population
from demoscape.inference.mcmc.books import decide, survey_changed
from demoscape.inference.mcmc.state import Chain, Target
from demoscape.inference.mcmc.sums import keep_summed, log_summed
from demoscape.inference.mcmc.tethers import let_go, note_tethers, pull_tethers
from demoscape.observation.dispatch import set_survey
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Ints
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import undo
from demoscape.runtime.random import next_key, normal, uniform
from demoscape.study.priors import log_prior

NO_SPECIES = -1
STILL, CARRIED, STRETCHED, TETHERED = range(4)  # what becomes of the animals' paths
_LEAPS = 0.8  # their share of a block's proposals
_FREEDOM = 8.0


class Block(Bundle):
    members: Ints
    root: Floats2  # lower triangle of the proposal's shape
    scale: float
    acceptance: float  # that warm-up aims for
    species: int  # whose rates these are, or NO_SPECIES
    parts: int  # of its books, that they put out of date
    surveys: Ints  # that depend on them
    of_animals: Ints  # for each: it does so in each animal's own likelihood
    paths: int
    effects: Ints  # random effects that are scaled with the first member, their log deviation
    varied: int  # step lengths vary, as the block's spread changes with another parameter
    # Where little is left to pin them, coefficients can also leap about a guess at their posterior.
    leaps: int
    middle: Floats  # empty until warm-up has made the guess
    spread: Floats2  # a lower triangle
    leap: float  # 1 forgets where they were
    leap_acceptance: float  # that warm-up aims for
    tally: Floats2  # scratch of `move_density`; empty if that cannot move these
    leaping: int  # the proposal in hand is a leap


@kernel
def _leap(chain: Chain, block: Block) -> float:
    """A step that would keep Student's distribution about the guess. Returns the Hastings ratio."""
    members, spread, deviates = block.members, block.spread, chain.deviates
    size, before, after, chi_square = len(members), _FREEDOM, _FREEDOM, 0.0
    for row in range(size):
        rest = chain.coefficients[members[row]] - block.middle[row]
        for column in range(row):
            rest -= spread[row, column] * deviates[column]
        deviates[row] = rest / spread[row, row]
        before += deviates[row] ** 2
    for _ in range(size + int(_FREEDOM)):
        chi_square += normal(next_key(chain.stream)) ** 2
    kept, fresh = math.sqrt(1 - block.leap**2), block.leap * math.sqrt(before / chi_square)
    for row in range(size):
        deviates[row] = kept * deviates[row] + fresh * normal(next_key(chain.stream))
        after += deviates[row] ** 2
        chain.proposed[members[row]] = block.middle[row]
        for column in range(row + 1):
            chain.proposed[members[row]] += spread[row, column] * deviates[column]
    return (size + _FREEDOM) / 2 * math.log(after / before)


@kernel
def propose(chain: Chain, block: Block) -> float:
    """Fill `chain.proposed`, and return the log of the Jacobian or of the Hastings ratio."""
    proposed, members, scale = chain.proposed, block.members, block.scale
    for at in range(len(proposed)):
        proposed[at] = chain.coefficients[at]
    block.leaping = len(block.middle) > 0 and uniform(next_key(chain.stream)) < _LEAPS
    if block.leaping:
        return _leap(chain, block)
    if block.varied:
        scale *= math.exp(1 - 3 * uniform(next_key(chain.stream)))
    for column in range(len(members)):
        deviate = scale * normal(next_key(chain.stream))
        for row in range(column, len(members)):
            proposed[members[row]] += block.root[row, column] * deviate
    log_stretch = proposed[members[0]] - chain.coefficients[members[0]]
    for at in block.effects:
        proposed[at] *= math.exp(log_stretch)
    return len(block.effects) * log_stretch


@inlined
def _arrive(chain: Chain, prior: float) -> None:
    chain.log_prior = prior
    for at in range(len(chain.proposed)):
        chain.coefficients[at] = chain.proposed[at]


@inlined
def conclude(chain: Chain, block: Block, prior: float, change: float, correction: float) -> bool:
    accepted = decide(chain, prior - chain.log_prior + change, correction)
    if accepted:
        _arrive(chain, prior)
    if chain.gain > 0 and block.leaping:
        block.leap = min(
            block.leap * math.exp(chain.gain * (accepted - block.leap_acceptance)), 1.0
        )
    elif chain.gain > 0:
        block.scale = min(
            block.scale * math.exp(0.5 * chain.gain * (accepted - block.acceptance)), 1e3
        )
    return accepted


@kernel
def _take_up(target: Target, block: Block, coefficients: Floats) -> bool:
    """Set the rates that the block bears on. False if one is out of its range."""
    valid = True
    if block.paths == TETHERED:  # which may hold any rate at all
        valid = set_community(target.community, coefficients)
    elif block.species != NO_SPECIES:
        valid = set_population(target.community.members[block.species], coefficients)
    for survey in block.surveys:
        valid = valid and set_survey(target.surveys, survey, coefficients)
    return valid


@inlined
def _bears_on_animals(block: Block) -> bool:
    found = False
    for flag in block.of_animals:
        found |= flag > 0
    return found


@kernel
def _rebook(target: Target, chain: Chain, block: Block) -> tuple[float, float, float]:
    """Go to `chain.proposed`: the change in the books, a log Jacobian, and the new `log_summed`."""
    community, tethered, change, jacobian = target.community, block.paths == TETHERED, 0.0, 0.0
    if not _take_up(target, block, chain.proposed):
        return -math.inf, 0.0, 0.0
    if tethered:
        jacobian = pull_tethers(target, chain)
        change = recount_species(community, chain.ledger, chain.animals, EVERY_SPECIES, block.parts)
    elif block.species != NO_SPECIES:
        change = recount_species(community, chain.ledger, chain.animals, block.species, block.parts)
    for n in range(len(block.surveys) if change > -math.inf else 0):
        change += survey_changed(target, chain, block.surveys[n], block.of_animals[n] > 0)
    if not (chain.sums.active and change > -math.inf):
        return change, jacobian, chain.sums.value
    return change, jacobian, log_summed(target, chain, _bears_on_animals(block))


@kernel
def try_rates(target: Target, chain: Chain, block: Block, climbing: bool) -> float:
    """The log acceptance ratio of `chain.proposed`. If `climbing`, go there if that is above 0."""
    prior = log_prior(target.priors, chain.proposed)
    ratio = prior - chain.log_prior
    if ratio > -math.inf:
        if block.paths == TETHERED:
            note_tethers(target, chain)
        change, jacobian, summed = _rebook(target, chain, block)
        ratio += change + jacobian + summed - chain.sums.value
        if climbing and ratio > 0 and decide(chain, prior - chain.log_prior + change, ratio + 1e9):
            _arrive(chain, prior)
            keep_summed(chain, summed, _bears_on_animals(block))
            return ratio
        if block.paths == TETHERED:
            let_go(chain)
    undo(chain.ledger.journal)
    _take_up(target, block, chain.coefficients)
    return ratio


@kernel
def move_rates(target: Target, chain: Chain, block: Block, repeats: int) -> None:
    accepted, tethered = True, block.paths == TETHERED
    for _ in range(repeats):
        if tethered and accepted:
            note_tethers(target, chain)
        correction, change, summed = propose(chain, block), -math.inf, 0.0
        prior = log_prior(target.priors, chain.proposed)
        if prior > -math.inf:
            change, jacobian, summed = _rebook(target, chain, block)
            correction += jacobian + summed - chain.sums.value
        accepted = conclude(chain, block, prior, change, correction)
        if accepted and chain.sums.active:
            keep_summed(chain, summed, _bears_on_animals(block))
        if tethered and not accepted:
            let_go(chain)
    if not accepted:
        _take_up(target, block, chain.coefficients)


@inlined
def _anchor(target: Target, chain: Chain, i: int) -> int:
    """The period after which no record holds animal i's path in place."""
    return target.known.last_seen[i] if i < len(target.known.fate) else chain.animals.entry[i]


@kernel
def _log_free_paths(target: Target, chain: Chain, species: int) -> float:
    total, accounts = 0.0, chain.ledger.accounts[species]
    for i in range(chain.animals.count):  # the books of other species' animals are empty here
        total += log_path(accounts, i, _anchor(target, chain, i), chain.animals.exit[i])
    return total


@kernel
def _carry_paths(target: Target, chain: Chain, species: int, stretched: bool) -> float:
    """Take the paths from the current kernels to the proposed ones. Returns the log Jacobian."""
    population, former = target.community.members[species], target.former[species]
    animals, old = chain.animals, chain.backup
    set_dispersal(former.movement, population.landscape, chain.coefficients)
    set_dispersal(former.natal, population.landscape, chain.coefficients)
    jacobian, pinned = 0.0, target.known.pinned > 0
    for i in range(animals.count):
        if animals.species[i] != species:
            continue
        anchor = _anchor(target, chain, i)
        if stretched:
            jacobian += stretch_until(population, former, old, animals, i, anchor, pinned)
        key = next_key(chain.stream)
        if not (
            jacobian > -math.inf and carry_after(population, former, old, animals, i, anchor, key)
        ):
            return -math.inf
    return jacobian


@kernel
def move_with_paths(target: Target, chain: Chain, block: Block, repeats: int) -> None:
    community, animals, accepted = target.community, chain.animals, True
    for _ in range(repeats):
        for i in range(animals.count):
            copy_animal(animals, i, chain.backup, i)
        correction, change = propose(chain, block), -math.inf
        prior = log_prior(target.priors, chain.proposed)
        if prior > -math.inf and _take_up(target, block, chain.proposed):
            correction += _carry_paths(target, chain, block.species, block.paths == STRETCHED)
            if correction > -math.inf:
                correction += _log_free_paths(target, chain, block.species)
                change = recount_species(
                    community, chain.ledger, animals, EVERY_SPECIES, EVERYTHING
                )
                correction -= _log_free_paths(target, chain, block.species)
                for survey in range(len(chain.shared)):
                    change += survey_changed(target, chain, survey, True)
        accepted = conclude(chain, block, prior, change, correction)
        for i in range(0 if accepted else animals.count):
            copy_animal(chain.backup, i, animals, i)
    if not accepted:
        _take_up(target, block, chain.coefficients)
