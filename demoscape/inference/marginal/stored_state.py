"""A chain's position, as plain arrays that do not depend on its coordinates.

Abundance and the animals are summed out, so the only latent state is the shocks of noise at sites.
"""

import math

import numpy as np

from demoscape.inference.algorithms.nuts import Point
from demoscape.inference.chains.portable import Arrays
from demoscape.inference.marginal.objective import Objective

_WORD = 2**64


def position_of(target: Objective, point: Point, rng: np.random.Generator) -> Arrays:
    state = rng.bit_generator.state
    words = [*divmod(state["state"]["state"], _WORD), *divmod(state["state"]["inc"], _WORD)]
    return {
        "coefficients": target.coordinates.coefficients(point.position),
        "shocks": target.shocks(point.position),
        "stream": np.array([*words, state["has_uint32"], state["uinteger"]], np.uint64),
    }


def point_from(target: Objective, position: Arrays) -> Point | None:
    """None if the model rules that position out."""
    at = np.append(target.coordinates.position(position["coefficients"]), position["shocks"])
    point = Point(at, *target(at))
    return point if point.log_density > -math.inf else None


def stream_from(position: Arrays) -> np.random.Generator:
    high, low, step_high, step_low, has_spare, spare = position["stream"].tolist()
    bits = np.random.PCG64(0)
    bits.state = {
        "bit_generator": "PCG64",
        "state": {"state": high * _WORD + low, "inc": step_high * _WORD + step_low},
        "has_uint32": has_spare,
        "uinteger": spare,
    }
    return np.random.Generator(bits)
