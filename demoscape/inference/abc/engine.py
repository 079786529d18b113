"""pyabc's SMC loop, with the parts that it lets a caller supply.

Its own samplers take no seed and call Python for every particle, and its history is a database
that costs more than the simulations. These replace them; the loop, the populations and the
perturbation kernel with its density are pyabc's.
"""

import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyabc

from demoscape.inference.abc.generation import Generation
from demoscape.inference.abc.proposals import Perturbation

# Given the proposal (None for the prior), its density and the tolerance: the next generation.
Breed = Callable[
    [Perturbation | None, Callable[[np.ndarray], np.ndarray], float], Generation | None
]
_KEPT = 0.4  # the share of a generation that the next tolerance would keep


def next_tolerance(generation: Generation) -> float | None:
    """None if it cannot fall, because every particle is as far off as every other."""
    distances = generation.distances
    nearer = distances[distances < distances.max() * (1 - 1e-9)]
    if not len(nearer):
        return None
    quantile = pyabc.weighted_statistics.weighted_quantile(
        distances, generation.weights, alpha=_KEPT
    )
    return float(min(quantile, nearer.max()))


class _Latest:
    """In place of pyabc's History: the last population alone, which is all that its loop reads."""

    def __init__(self) -> None:
        self.max_t, self.total_nr_simulations, self.population = -1, 0, None
        self.epsilon = math.inf

    def append_population(
        self, t: int, epsilon: float, population: Any, simulations: int, *_: Any, **__: Any
    ) -> None:
        self.max_t, self.population, self.epsilon = t, population, epsilon
        self.total_nr_simulations += simulations

    def get_distribution(self, m: int, t: int) -> Any:
        assert self.population is not None
        return self.population.get_distribution(m)

    def get_all_populations(self) -> pd.DataFrame:
        return pd.DataFrame({"t": [self.max_t], "epsilon": [self.epsilon]})

    def get_model_probabilities(self, t: int) -> pd.DataFrame:
        return pd.DataFrame({"p": [1.0]})

    def alive_models(self, t: int) -> list[int]:
        return [0]


class _Tolerance(pyabc.Epsilon):
    def __init__(self, sampler: "_BatchSampler") -> None:
        super().__init__()
        self.sampler = sampler

    def __call__(self, t: int) -> float:
        latest = self.sampler.latest
        return math.inf if latest is None else next_tolerance(latest) or 0.0


class _BatchSampler(pyabc.sampler.Sampler):
    def __init__(self, breed: Breed, free: list[int], latest: Generation | None) -> None:
        super().__init__()
        self.breed, self.free, self.latest = breed, free, latest
        # Wide in few dimensions, to reach the tails; narrower in many, or nothing would be accepted.
        width = max(0.4, 2 / (1 + len(free) / 2)) ** 0.5
        self.transition = pyabc.MultivariateNormalTransition(bandwidth_selector=lambda *_: width)
        self.tolerance = _Tolerance(self)

    def particles(self) -> list[Any]:
        assert self.latest is not None
        names, latest = list(map(str, self.free)), self.latest
        return [
            pyabc.Particle(
                0, pyabc.Parameter(dict(zip(names, row, strict=True))), weight, {}, distance
            )
            for row, weight, distance in zip(
                latest.coefficients[:, self.free], latest.weights, latest.distances, strict=True
            )
        ]

    def _density(self, coefficients: np.ndarray) -> np.ndarray:
        return self.transition.pdf(
            pd.DataFrame(coefficients[:, self.free], columns=list(map(str, self.free)))
        )

    def sample_until_n_accepted(self, n: int, simulate_one: Any, t: int, **_: Any) -> Any:
        proposal = None
        if self.latest is not None:
            values, vectors = np.linalg.eigh(self.transition.cov)
            root = vectors * np.sqrt(values.clip(0))
            proposal = Perturbation(self.latest.coefficients, self.latest.weights, self.free, root)
        generation, sample = (
            self.breed(proposal, self._density, self.tolerance(t)),
            self._create_empty_sample(),
        )
        sample.ok = generation is not None
        if generation is not None:
            self.latest, self.nr_evaluations_ = generation, generation.log[-1]["simulations"]
            for particle in self.particles():
                sample.append(particle)
        return sample


class Engine:
    def __init__(
        self, breed: Breed, free: list[int], particles: int, latest: Generation | None
    ) -> None:
        logging.getLogger("ABC").setLevel(logging.ERROR)
        self.sampler = sampler = _BatchSampler(breed, free, latest)
        self.smc = pyabc.ABCSMC(
            models=lambda parameter: {},  # never called: the sampler simulates, in batches
            parameter_priors=pyabc.Distribution(),
            distance_function=pyabc.distance.AcceptAllDistance(),
            population_size=particles,
            transitions=sampler.transition,
            eps=sampler.tolerance,
            sampler=sampler,
        )
        self.smc.history, self.smc.x_0 = _Latest(), {}
        if latest is not None:
            sample = sampler._create_empty_sample()
            for particle in sampler.particles():
                sample.append(particle)
            sample.normalize_weights()  # as the unbroken run did, to the last bit
            self.smc.history.append_population(
                len(latest.log) - 1, 0, sample.get_accepted_population(), 0
            )
        self.smc.initialize_components_before_run(0.0, math.inf, 0.0, math.inf, None, 0.0)

    def advance(self) -> Generation | None:
        """The next generation, or None if it was given up."""
        done = self.smc.run_generation(self.smc.history.max_t + 1)["successful"]
        return self.sampler.latest if done else None
