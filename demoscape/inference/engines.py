"""The rule that picks an engine from the model and the method."""

from demoscape.model.base import Model
from demoscape.model.individuals.marginal.quadrature import (
    MOST_VALUES,
    first_quadrature,
    has_weights_by_origin,
    is_by_cell,
    is_conditioned,
    refined,
    states_are_cells,
    values_in,
)
from demoscape.model.individuals.marginal.structure import (
    obstacles,
    obstacles_to_sampling,
)
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Engine

MARGINAL, AUGMENTED, ABC_SMC = "marginal", "augmented", "abc-smc"
EXACT_ENGINES = MARGINAL, AUGMENTED
# The size of quadrature that is worth using grows with the animals that it spares sampling.
_VALUES, _VALUES_FOR_AN_ANIMAL = 500_000, 1000
_FEWEST_FOR_PSEUDO_MARGINAL = 500  # known animals: with fewer, the augmented engine is faster


def _costly_feature(model: IndividualModel) -> str | None:
    if model.setting.traits.measures:
        return "numeric individual covariates"
    if has_weights_by_origin(model, refined(model, first_quadrature(model), 2)):
        return "a kernel that differs from place to place"
    if model.community.released and not (
        states_are_cells(model) or is_by_cell(model) or is_conditioned(model)
    ):
        return "releases at known points"
    return None


def _for_individuals(model: IndividualModel) -> Engine:
    known, coupled = len(model.observations.names), obstacles(model)
    if found := obstacles_to_sampling(model):
        return Engine(AUGMENTED, found[0].cause)
    if coupled and known < _FEWEST_FOR_PSEUDO_MARGINAL:
        few = f"under {_FEWEST_FOR_PSEUDO_MARGINAL} animals are known"
        return Engine(AUGMENTED, f"{coupled[0].cause}, and {few}")
    if model.loses_pool_animals():
        return Engine(MARGINAL, "only it lets the animals of a pool die on capture")
    if any(design.formula.groups for design in model.designs.values()):
        return Engine(AUGMENTED, "the model has random effects, for which it has moves of its own")
    if costly := _costly_feature(model):
        return Engine(AUGMENTED, f"summing the lives out is costly with {costly}")
    affordable = min(_VALUES + _VALUES_FOR_AN_ANIMAL * known, MOST_VALUES)
    if values_in(model, first_quadrature(model)) > affordable:
        return Engine(AUGMENTED, "a quadrature over so large a habitat would be costly")
    if coupled:
        return Engine(MARGINAL, "the animals depend on each other only through their numbers")
    return Engine(MARGINAL, "the animals' lives are independent, so they can be summed out")


def engine_for(model: Model, method: str | None = None, asked: str | None = None) -> Engine:
    """With no method, the one that can fit the model, and is exact if any is."""
    if model.rule:
        return Engine(ABC_SMC, f"{model.rule.name} is a rule in Python, which has no log-density")
    if isinstance(model, IndividualModel) and (key := model.without_log_density):
        return Engine(ABC_SMC, f"{key[-1]} has no log-density")
    if method == "abc":
        return Engine(ABC_SMC, "that method was asked for")
    if not isinstance(model, IndividualModel):
        return Engine(MARGINAL, "the abundance at each site can be summed out of the likelihood")
    if method == "ml":
        return Engine(MARGINAL, "maximum likelihood needs the lives to be summed out")
    return Engine(asked, "it was asked for") if asked else _for_individuals(model)
