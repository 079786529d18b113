"""The one way in to every method of fitting."""

from dataclasses import dataclass

from demoscape.inference.diagnostics import RHAT_LIMIT
from demoscape.inference.mcmc.sampler import Goal, sample
from demoscape.inference.model import Model
from demoscape.inference.posterior import Posterior
from demoscape.runtime.faults import Faults, suggestion
from demoscape.runtime.progress import Patience, Show, silent
from demoscape.runtime.workers import Workers

METHODS = ("mcmc",)


@dataclass(frozen=True)
class Fitting:
    """How to fit, and when to stop."""

    method: str = "mcmc"
    ess: float = 400
    rhat: float = RHAT_LIMIT
    chains: int = 4
    max_minutes: float = 60

    def check(self, faults: Faults) -> None:
        if self.method == "ml":
            cause = "maximum likelihood cannot fit a model of individual animals"
            faults.add("method", cause, f"Use {' or '.join(METHODS)}.")
        elif self.method not in METHODS:
            faults.add(
                "method", f"there is no method '{self.method}'", suggestion(self.method, METHODS)
            )
        for name, most in (("ess", 1e5), ("chains", 256), ("max_minutes", float("inf"))):
            if not 0 < getattr(self, name) <= most:
                remedy = "Give a number above 0" + (f", up to {most:,.0f}." if most < 1e9 else ".")
                faults.add(name, f"{getattr(self, name)} is out of range", remedy)


def calibrate(
    model: Model,
    fitting: Fitting,
    seed: int,
    workers: Workers,
    patience: Patience,
    show: Show = silent,
) -> Posterior:
    return sample(
        model, Goal(fitting.ess, fitting.rhat, fitting.chains), seed, workers, patience, show
    )
