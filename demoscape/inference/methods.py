"""The entry point to every method of fitting."""

import math
from dataclasses import dataclass

from demoscape.inference.assess.diagnostics import RHAT_LIMIT
from demoscape.inference.augmented.sampler import sample
from demoscape.inference.augmented.stored_state import holds_animals
from demoscape.inference.chains.checkpoints import Checkpoint
from demoscape.inference.chains.portable import PortableChains
from demoscape.inference.chains.runner import Goal
from demoscape.inference.engines import (
    ABC_SMC,
    AUGMENTED,
    EXACT_ENGINES,
    MARGINAL,
    engine_for,
)
from demoscape.inference.marginal.individuals.maximum_likelihood import (
    check_individuals_fit_by_likelihood,
    maximise_individuals,
)
from demoscape.inference.marginal.individuals.mcmc import sample_marginal
from demoscape.inference.marginal.individuals.mode import UnsuitableError
from demoscape.inference.marginal.sites.maximum_likelihood import check_fits_by_likelihood, maximise
from demoscape.inference.marginal.sites.mcmc import sample_sites
from demoscape.model.individuals.marginal.structure import obstacles_to_sampling
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.loading import AnyModel
from demoscape.model.posterior import Engine, Posterior
from demoscape.model.simulator import OwnStatistics
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import Faults, InputError, refusal, suggestion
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
    engine: str | None = None  # in place of the one that `engine_for` picks
    statistics: OwnStatistics | None = None

    def check(self, faults: Faults) -> None:
        if self.method not in METHODS:
            cause = f"there is no method '{self.method}'"
            faults.add("method", cause, suggestion(self.method, METHODS))
        if self.engine not in (None, *EXACT_ENGINES):
            cause = f"there is no exact engine '{self.engine}'"
            faults.add("engine", cause, suggestion(str(self.engine), EXACT_ENGINES))
        elif (
            self.engine and self.method != "mcmc" and (self.method, self.engine) != ("ml", MARGINAL)
        ):
            cause = f"the method {self.method} does not use the {self.engine} engine"
            faults.add("engine", cause, "Leave it out.")
        if self.statistics and self.method != "abc":
            cause = f"the method {self.method} uses all the data, and no statistics"
            faults.add("statistics", cause, 'Use method="abc", or leave them out.')
        for name, most in _LIMITS.items():
            if not 0 < getattr(self, name) <= most:
                remedy = "Give a number above 0" + (f", up to {most:,.0f}." if most < 1e9 else ".")
                faults.add(name, f"{getattr(self, name)} is out of range", remedy)

    def check_model(self, model: AnyModel) -> None:
        if model.rule and self.method != "abc":
            method = "MCMC" if self.method == "mcmc" else "maximum likelihood"
            cause = f"{method} cannot fit {model.rule.name}: a rule in Python has no log-density"
            raise refusal("method", cause, 'Use method="abc".')
        if self.method == "abc" and not model.parameters.free:
            where = model.setting.inputs.where("fixed")
            raise refusal(where, "every parameter is fixed", "Free one for ABC to fit.")
        for at, value in model.parameters.uncertain.items():
            if (
                value.source
                and at in model.parameters.inputs
                and model.parameters[at].default_prior
            ):
                cause = f'"{value.text}" cannot serve as the prior of {model.parameters[at].name}'
                raise refusal(model.setting.inputs.name, cause, "Give a distribution, to fit it.")
        if isinstance(model, IndividualModel) and (key := model.without_log_density):
            if self.method != "abc":
                cause = f"{key[-1]} has no log-density, so no exact method can fit it"
                remedy = "Use --method abc."
                if key[-1] == "capacity":
                    remedy += " Or move it under [forecast], where it bounds only the future."
                raise refusal(model.setting.inputs.where(*key), cause, remedy)
        elif isinstance(model, SiteModel):
            if self.engine == AUGMENTED:
                cause = "a study of sites has no animals to augment"
                raise refusal("engine", cause, "Leave it out.")
            if self.method == "ml":
                check_fits_by_likelihood(model)
        elif self.method == "ml":
            check_individuals_fit_by_likelihood(model)
        elif self.engine == MARGINAL and (found := obstacles_to_sampling(model)):
            raise _not_marginal(model, ", and ".join(one.cause for one in found))


def _not_marginal(model: IndividualModel, reason: str) -> InputError:
    cause = f"the marginal engine cannot fit this study, because {reason}"
    if model.loses_pool_animals():
        remedy = "No other exact engine fits a pool whose animals die on capture. Use --method abc."
        return refusal("engine", cause, remedy)
    return refusal("engine", cause, "Fit it afresh with --engine augmented.")


def engine_that_began(model: AnyModel, state: object) -> str | None:
    """Of stored chains of individuals, which cannot change their engine."""
    if not (isinstance(state, PortableChains) and isinstance(model, IndividualModel)):
        return None
    return AUGMENTED if holds_animals(state.positions[0]) else MARGINAL


def calibrate(
    model: AnyModel,
    fitting: Fitting,
    seed: int,
    workers: Workers,
    deadline: Deadline,
    show: Show = silent,
    checkpoint: Checkpoint | None = None,
) -> Posterior:
    fitting.check_model(model)
    engine = engine_for(model, fitting.method, fitting.engine)
    goal = Goal(fitting.ess, fitting.rhat, fitting.chains)
    shared = seed, workers, deadline, show, checkpoint
    if engine.name == ABC_SMC:
        from demoscape.inference.abc.smc import Budget, approximate

        budget = Budget(fitting.ess, fitting.max_simulations)
        posterior = approximate(model, budget, fitting.statistics, *shared)
    elif isinstance(model, SiteModel) and fitting.method == "ml":
        posterior = maximise(model, seed, deadline, show)
    elif isinstance(model, SiteModel):
        posterior = sample_sites(model, goal, *shared)
    elif fitting.method == "ml":
        posterior = maximise_individuals(model, seed, deadline, show)
    else:
        began = engine_that_began(model, checkpoint and checkpoint.earlier)
        if began and began != engine.name:
            engine = Engine(began, "the fit that it goes on from began with it")
        try:
            sampler = sample if engine.name == AUGMENTED else sample_marginal
            posterior = sampler(model, goal, *shared)
        except UnsuitableError as error:
            if fitting.engine or began or model.loses_pool_animals():
                raise _not_marginal(model, str(error)) from None
            engine = Engine(AUGMENTED, f"the marginal engine was tried, but {error}")
            posterior = sample(model, goal, *shared)
    posterior.engine = engine
    return posterior
