"""Whether an estimate of abundance or density rests on the priors (Kallioinen and others 2024).

Raise the priors, as densities on the link scale, to a power. The slope of a posterior mean in that
power is the posterior covariance of the quantity with the log prior. The slope of the log variance
follows likewise, and is minus the share of the precision that the priors give.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from demoscape.model.base import Model, abundance_name
from demoscape.model.posterior import Posterior
from demoscape.study.formulas.priors import PriorFamily, log_prior

_DRAWS = 1000
_MOST = 0.5  # as a shift in standard deviations, or as a share of the precision
_STANDARD_ERRORS = 2.0  # by which a slope must pass that


def _log_priors(model: Model, coefficients: NDArray, of: list[int]) -> NDArray[np.float64]:
    priors = model.parameters.priors
    kept = np.isin(np.arange(len(priors.family)), of)
    own = priors.replace(family=np.where(kept, priors.family, PriorFamily.FIXED))
    return np.array([log_prior(own, row) for row in coefficients])


def _answers(model: Model, posterior: Posterior) -> list[str]:
    labels, names = model.setting.labels, []
    for prefix in model.fewest_animals():
        names += [abundance_name(labels, labels[-1], of=f"{prefix}N")]
        names += [f"{prefix}density", f"{prefix}initial"]
    return [name for name in names if name in posterior.names]


def _is_clear(contrasts: NDArray, logs: NDArray, ess: float) -> bool:
    products = contrasts * (logs - logs.mean())
    return bool(abs(products.mean()) > _MOST + _STANDARD_ERRORS * products.std() / np.sqrt(ess))


def prior_cautions(model: Model, posterior: Posterior) -> Iterator[str]:
    """One for each prior that an answer rests on."""
    parameters = model.parameters
    free, named = [at for at in parameters.free if parameters[at].prior], set()
    if posterior.method != "mcmc" or posterior.shortfall or not free:
        return
    total = posterior.draws[..., 0].size
    used = np.linspace(0, total - 1, min(total, _DRAWS)).astype(int)
    coefficients = posterior.coefficients.reshape(total, -1)[used]
    logs = _log_priors(model, coefficients, free)
    for name in _answers(model, posterior) if np.isfinite(logs).all() else ():
        at = posterior.names.index(name)
        is_count = at >= len(parameters)
        values = (
            np.log1p(posterior.draws[..., at].ravel()[used]) if is_count else coefficients[:, at]
        )
        if not (np.isfinite(values).all() and np.ptp(values)):
            continue
        scores = (values - values.mean()) / values.std()
        ess, shift = min(posterior.summary["ess"][name], len(used)), np.mean(scores * logs)
        if _is_clear(scores, logs, ess):
            contrasts, how = np.sign(shift) * scores, "raise it" if shift > 0 else "lower it"
            how += f" by about {abs(shift):.1f} of its standard deviation"
        elif _is_clear(contrasts := 1 - scores**2, logs, ess) and np.mean(contrasts * logs) > 0:
            how = "narrow its interval more than the data do"
        else:
            continue
        parts = [np.mean(contrasts * _log_priors(model, coefficients, [at])) for at in free]
        if (most := parameters[free[int(np.argmax(parts))]]).name not in named:
            named.add(most.name)
            yield (
                f"The estimate of {name} rests partly on the priors, which {how}. That of "
                f"{most.name}, {most.prior}, matters most. Check that it is what you believe, and "
                "report how the estimate changes with another."
            )
