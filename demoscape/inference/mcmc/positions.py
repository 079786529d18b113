"""Where a chain of individuals stands, as plain arrays, and an untuned chain that stands there."""

import numpy as np

from demoscape.ibm.animals import animals_from, columns_of
from demoscape.inference.kept import Arrays
from demoscape.inference.mcmc.books import settle
from demoscape.inference.mcmc.state import Chain, Target, new_chain
from demoscape.inference.model import Model

_ANIMALS = "animals/"


def position_of(chain: Chain) -> Arrays:
    """Between sweeps nothing is summed out, so the animals are all there."""
    stream = np.array([chain.stream.key, chain.stream.used], np.int64)
    animals = {_ANIMALS + name: values for name, values in columns_of(chain.animals).items()}
    return {"coefficients": chain.coefficients.copy(), "stream": stream} | animals


def with_every_column(animals: Arrays) -> Arrays:
    """A column that is newer than the checkpoint gets its default."""
    return columns_of(animals_from(animals, len(animals["x"])))


def chain_from(model: Model, target: Target, position: Arrays) -> Chain | None:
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
    return chain if settle(target, chain) else None
