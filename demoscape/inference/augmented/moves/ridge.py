"""A reversible-jump update (Green 1995) of rates together with the number of undetected animals.

If most animals are never detected, more animals with less detection fit about as well, and so do
more newcomers with more of them displaced. Single births and deaths travel slowly along such a
ridge of the posterior, so this move steps along it. It serves lives that last one period, and
leaves the joint posterior invariant.
"""

import math
from dataclasses import dataclass

from demoscape.inference.augmented.metropolis import adopt_proposed, decide, reject
from demoscape.inference.augmented.moves.base import Move
from demoscape.model.individuals.latent.log_density import set_target
from demoscape.model.individuals.latent.proposals.many_animals import propose_abundance
from demoscape.model.individuals.latent.state import (
    Chain,
    Target,
    close_gap,
    is_vacant,
    known_count,
    make_room,
    restore_animals,
    save_animals,
)
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Struct
from demoscape.runtime.random import next_key, normal
from demoscape.study.formulas.priors import log_prior

_SLACK = 20  # a move may double the undetected, and add this many
_ACCEPTANCE = 0.35


class Ridge(Struct):
    species: int
    density_at: int  # the coefficient of its log density
    of_range: int  # it follows the range of inhibition, and not detection
    slopes: Floats  # [coefficient]: what each gains with log abundance, as warm-up found
    scale: float


@kernel
def _propose(target: Target, chain: Chain, ridge: Ridge) -> tuple[float, float]:
    """Fill `chain.proposed`. Returns the gain in the log number of newcomers, and the Jacobian."""
    proposed, step = chain.proposed, ridge.scale * normal(next_key(chain.stream))
    for at in range(len(proposed)):
        proposed[at] = chain.coefficients[at] + step * ridge.slopes[at]
    gain, jacobian = step, 0.0
    if ridge.of_range:  # each competitor excludes others from about 2 pi range²
        inhibition = target.community.members[ridge.species].inhibition
        land = target.community.landscape
        competitors = 1.0
        for alive in chain.incremental.statistics[inhibition.by].alive:
            competitors += alive / len(chain.terms)
        unit = math.sqrt(len(land.patch) * land.width * land.height / (2 * math.pi * competitors))
        old = math.exp(chain.coefficients[inhibition.at])
        new = abs(old + unit * step)
        proposed[inhibition.at], jacobian = math.log(new), math.log(old / new)
        gain = (new * new - old * old) / (unit * unit)
    proposed[ridge.density_at] += gain
    return gain, jacobian


@kernel
def _resize(target: Target, chain: Chain, ridge: Ridge) -> bool:
    animals, known = chain.animals, known_count(target)
    gain, correction = _propose(target, chain, ridge)
    prior, seen, had = log_prior(target.priors, chain.proposed), 0, 0
    for i in range(animals.count):
        seen += animals.species[i] == ridge.species and i < known
        had += animals.species[i] == ridge.species and i >= known
    if not (abs(gain) < 5 and prior > -math.inf):
        return reject(chain)
    wanted = int((seen + had) * math.exp(gain) + 0.5) - seen
    returns = int((seen + wanted) * math.exp(-gain) + 0.5) - seen == had
    if not (returns and 0 <= wanted <= 2 * had + _SLACK and had <= 2 * wanted + _SLACK):
        return reject(chain)
    save_animals(chain)
    change, correction = propose_abundance(
        target, chain, ridge.species, had, wanted, not ridge.of_range, correction
    )
    if not decide(chain, prior - chain.log_prior + change, correction):
        restore_animals(chain)
        set_target(target, chain.coefficients)
        return False
    adopt_proposed(chain, prior)
    for i in range(animals.count - 1, known - 1, -1):
        if is_vacant(chain, i):
            close_gap(chain, i)
    return True


@dataclass(frozen=True)
class RidgeMove(Move):
    ridge: Ridge
    repeats: int

    @property
    def name(self) -> str:
        other = "the range of inhibition" if self.ridge.of_range else "detection"
        return f"density and {other}, with the number undetected"

    def apply(self, target: Target, chain: Chain) -> None:
        for _ in range(self.repeats):
            make_room(target, chain, 2 * chain.animals.count + _SLACK + 1)
            accepted = _resize(target, chain, self.ridge)
            self.ridge.scale *= math.exp(0.5 * chain.gain * (accepted - _ACCEPTANCE))
