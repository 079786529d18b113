"""The rule that picks an engine from the model and the method."""

from dataclasses import dataclass

from demoscape.model.base import Model
from demoscape.model.sites.model import SiteModel

MARGINAL, AUGMENTED, ABC_SMC = "marginal", "augmented", "abc-smc"


@dataclass(frozen=True)
class Engine:
    name: str
    reason: str  # a clause that follows "because"


def engine_for(model: Model, method: str | None = None) -> Engine:
    """With no method, the one that can fit the model, and is exact if any is."""
    if model.rule:
        return Engine(ABC_SMC, f"{model.rule.name} is a rule in Python, which has no log-density")
    if method == "abc":
        return Engine(ABC_SMC, "that method was asked for")
    if isinstance(model, SiteModel):
        return Engine(MARGINAL, "the abundance at each site can be summed out of the likelihood")
    reason = "the model is of individuals, whose lives and centres are sampled with the parameters"
    return Engine(AUGMENTED, reason)
