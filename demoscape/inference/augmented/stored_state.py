"""A chain's position as plain arrays, and an untuned chain rebuilt from them."""

import numpy as np

from demoscape.inference.chains.portable import Arrays
from demoscape.model.individuals.latent.log_density import initialise
from demoscape.model.individuals.latent.state import (
    Chain,
    Target,
    animals_of,
    new_chain,
    with_every_column,
)
from demoscape.model.individuals.model import IndividualModel

_ANIMALS = "animals/"


def position_of(chain: Chain) -> Arrays:
    """Between sweeps nothing is summed out, so the animals are all there."""
    stream = np.array([chain.stream.key, chain.stream.used], np.int64)
    animals = {_ANIMALS + name: values for name, values in animals_of(chain).items()}
    return {"coefficients": chain.coefficients.copy(), "stream": stream} | animals


def holds_animals(position: Arrays) -> bool:
    """Whether it is this engine's: the marginal engine's positions have none."""
    return f"{_ANIMALS}x" in position


def chain_from(model: IndividualModel, target: Target, position: Arrays) -> Chain | None:
    """None if the model rules that position out."""
    coefficients, (key, used) = position["coefficients"], position["stream"].tolist()
    animals = {
        name.removeprefix(_ANIMALS): values
        for name, values in position.items()
        if name.startswith(_ANIMALS)
    }
    values = zip(model.parameters.names, model.parameters.values(coefficients), strict=True)
    step = max([model.setting.habitat.grid.width, *(v for n, v in values if n.endswith(".sigma"))])
    chain = new_chain(target, coefficients, with_every_column(animals), step, key)
    chain.stream.used = used
    return chain if initialise(target, chain) else None
