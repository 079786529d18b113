"""Proposals for a block of coefficients, and how their lengths adapt.

One is the random walk of Metropolis. The other is a preconditioned Crank-Nicolson step (Cotter and
others 2013) that is reversible for a Student's t approximation to the block's posterior. With an
`innovation` of 1 it is an independence proposal. In warm-up, both lengths follow a stochastic
approximation towards a set rate of acceptance (Andrieu and Thoms 2008).
"""

import math

from demoscape.inference.augmented.metropolis import adopt_proposed, decide
from demoscape.model.individuals.latent.proposals.non_centred_paths import PathUpdate
from demoscape.model.individuals.latent.state import Chain
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Struct
from demoscape.runtime.random import next_key, normal, uniform

NO_SPECIES = -1
_FROM_APPROXIMATION = 0.8  # their share of a block's proposals
_FREEDOM = 8.0


class Block(Struct):
    members: Ints
    root: Floats2  # lower triangular root of the proposal's covariance
    scale: float
    acceptance: float  # that warm-up aims for
    species: int  # whose rates these are, or NO_SPECIES
    parts: int  # of its stored log-density terms, that they make stale
    surveys: Ints  # that depend on them
    of_animals: Ints  # for each: it does so in each animal's own likelihood
    paths: PathUpdate
    effects: Ints  # random effects that are scaled with the first member, their log deviation
    varied: int  # step lengths vary, as the block's spread changes with another parameter
    # If latent values constrain them little, coefficients also take Crank-Nicolson steps.
    is_approximated: int
    location: Floats  # the approximation's location; empty until warm-up has fitted it
    spread: Floats2  # the lower triangular root of its scale matrix
    leading: int  # the members that it renews; the rest follow their regression on those
    innovation: float  # 1 gives an independence proposal
    innovation_acceptance: float  # that warm-up aims for
    tally: Floats2  # scratch of `move_density`; empty if that cannot move these
    from_approximation: int  # the current proposal is a Crank-Nicolson step


@kernel
def _crank_nicolson_step(chain: Chain, block: Block) -> float:
    """A step, reversible for the Student's t approximation. Returns the log Hastings ratio."""
    members, spread, deviates = block.members, block.spread, chain.deviates
    size, before, after, chi_square = block.leading, _FREEDOM, _FREEDOM, 0.0
    for row in range(len(members)):
        rest = chain.coefficients[members[row]] - block.location[row]
        for column in range(row):
            rest -= spread[row, column] * deviates[column]
        deviates[row] = rest / spread[row, row]
        before += deviates[row] ** 2 * (row < size)
    for _ in range(size + int(_FREEDOM)):
        chi_square += normal(next_key(chain.stream)) ** 2
    kept = math.sqrt(1 - block.innovation**2)
    fresh = block.innovation * math.sqrt(before / chi_square)
    for row in range(len(members)):
        if row < size:
            deviates[row] = kept * deviates[row] + fresh * normal(next_key(chain.stream))
            after += deviates[row] ** 2
        chain.proposed[members[row]] = block.location[row]
        for column in range(row + 1):
            chain.proposed[members[row]] += spread[row, column] * deviates[column]
    return (size + _FREEDOM) / 2 * math.log(after / before)


@kernel
def propose(chain: Chain, block: Block) -> float:
    """Fill `chain.proposed`, and return the log of the Jacobian or of the Hastings ratio."""
    proposed, members, scale = chain.proposed, block.members, block.scale
    for at in range(len(proposed)):
        proposed[at] = chain.coefficients[at]
    block.from_approximation = (
        len(block.location) > 0 and uniform(next_key(chain.stream)) < _FROM_APPROXIMATION
    )
    if block.from_approximation:
        return _crank_nicolson_step(chain, block)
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
def conclude(chain: Chain, block: Block, prior: float, change: float, correction: float) -> bool:
    accepted = decide(chain, prior - chain.log_prior + change, correction)
    if accepted:
        adopt_proposed(chain, prior)
    if chain.gain > 0 and block.from_approximation:
        factor = math.exp(chain.gain * (accepted - block.innovation_acceptance))
        block.innovation = min(block.innovation * factor, 1.0)
    elif chain.gain > 0:
        factor = math.exp(0.5 * chain.gain * (accepted - block.acceptance))
        block.scale = min(block.scale * factor, 1e3)
    return accepted
