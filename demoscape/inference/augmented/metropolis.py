"""The accept-reject step of Metropolis-Hastings (Hastings 1970), which every move shares."""

import math

from demoscape.model.individuals.latent.state import Chain
from demoscape.runtime.jit.kernels import inlined
from demoscape.runtime.jit.undo_log import keep, undo
from demoscape.runtime.random import next_key, uniform


@inlined
def reject(chain: Chain) -> bool:
    """Count a proposal as rejected, and undo its changes to the log-density. Returns False."""
    chain.decisions[0] += 1
    undo(chain.incremental.undo_log)
    return False


@inlined
def decide(chain: Chain, change: float, correction: float) -> bool:
    """Given the change in log-density, and the log of the Hastings ratio and any Jacobian."""
    ratio, key = change + correction, next_key(chain.stream)
    # A ratio that is not finite means an impossible state, or one that a proposal cannot leave.
    if not (abs(ratio) < math.inf and (ratio >= 0 or math.log(uniform(key)) < ratio)):
        return reject(chain)
    chain.decisions[1] += 1
    chain.log_density += change
    keep(chain.incremental.undo_log)
    return True


@inlined
def adopt_proposed(chain: Chain, log_prior: float) -> None:
    """The proposed coefficients become the chain's own."""
    chain.log_prior = log_prior
    for at in range(len(chain.proposed)):
        chain.coefficients[at] = chain.proposed[at]
