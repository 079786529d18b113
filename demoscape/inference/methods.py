"""The entry point to every method of fitting."""

import math
from dataclasses import dataclass
from typing import cast

from demoscape.inference.assess.diagnostics import RHAT_LIMIT
from demoscape.inference.augmented.sampler import sample
from demoscape.inference.chains.checkpoints import Checkpoint
from demoscape.inference.chains.runner import Goal
from demoscape.inference.engines import ABC_SMC, AUGMENTED, engine_for
from demoscape.inference.marginal.maximum_likelihood import check_fits_by_likelihood, maximise
from demoscape.inference.marginal.mcmc import sample_sites
from demoscape.model.base import Model
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import Faults, refusal, suggestion
from demoscape.runtime.progress import Deadline, Show, silent
from demoscape.runtime.workers import Workers

METHODS = ("mcmc", "abc", "ml")
_LIMITS = {"ess": 1e5, "chains": 256, "max_minutes": math.inf, "max_simulations": math.inf}


@dataclass(frozen=True)
class Fitting:
    """How to fit, and when to stop."""

    method: str = "mcmc"
    ess: float = 400
    rhat: float = RHAT_LIMIT
    chains: int = 4
    max_minutes: float = 60
    max_simulations: int = 2_000_000

    def check(self, faults: Faults) -> None:
        if self.method not in METHODS:
            cause = f"there is no method '{self.method}'"
            faults.add("method", cause, suggestion(self.method, METHODS))
        for name, most in _LIMITS.items():
            if not 0 < getattr(self, name) <= most:
                remedy = "Give a number above 0" + (f", up to {most:,.0f}." if most < 1e9 else ".")
                faults.add(name, f"{getattr(self, name)} is out of range", remedy)

    def check_model(self, model: Model) -> None:
        if self.method == "ml":
            if not isinstance(model, SiteModel):
                cause = "maximum likelihood cannot fit a model of individual animals"
                raise refusal("method", cause, "Use mcmc or abc.")
            check_fits_by_likelihood(model)
        if model.rule and self.method == "mcmc":
            cause = f"MCMC cannot fit {model.rule.name}: a rule in Python has no log-density"
            raise refusal("method", cause, 'Use method="abc".')


def calibrate(
    model: Model,
    fitting: Fitting,
    seed: int,
    workers: Workers,
    deadline: Deadline,
    show: Show = silent,
    checkpoint: Checkpoint | None = None,
) -> Posterior:
    fitting.check_model(model)
    engine = engine_for(model, fitting.method).name
    if engine == ABC_SMC:
        from demoscape.inference.abc.smc import Budget, approximate  # pyabc takes seconds to load

        budget = Budget(fitting.ess, fitting.max_simulations)
        return approximate(model, budget, seed, workers, deadline, show, checkpoint)
    goal = Goal(fitting.ess, fitting.rhat, fitting.chains)
    if engine == AUGMENTED:
        return sample(cast(IndividualModel, model), goal, seed, workers, deadline, show, checkpoint)
    if fitting.method == "ml":
        return maximise(cast(SiteModel, model), seed, deadline, show)
    return sample_sites(cast(SiteModel, model), goal, seed, workers, deadline, show, checkpoint)
