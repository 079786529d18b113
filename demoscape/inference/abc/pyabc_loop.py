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

from demoscape.inference.abc.proposals import Proposal, the_prior
from demoscape.inference.chains.abc_generation import Generation

# Given the proposal and its density (None for the prior): the next generation, unless given up.
NextGeneration = Callable[[Proposal, Callable[[np.ndarray], np.ndarray] | None], Generation | None]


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


class _BatchSampler(pyabc.sampler.Sampler):
    def __init__(
        self, next_generation: NextGeneration, size: int, latest: Generation | None
    ) -> None:
        super().__init__()
        self.next_generation, self.latest = next_generation, latest
        self.names = [str(n) for n in range(size)]
        # The centres are narrower than the posterior at any tolerance, whose tails must be reached.
        width = math.sqrt(2 + 1 / size)
        self.transition = pyabc.MultivariateNormalTransition(bandwidth_selector=lambda *_: width)

    def latest_sample(self) -> Any:
        assert self.latest is not None
        sample = self._create_empty_sample()
        for centre, weight in zip(self.latest.centres, self.latest.centre_weights, strict=True):
            parameter = pyabc.Parameter(dict(zip(self.names, centre, strict=True)))
            sample.append(pyabc.Particle(0, parameter, weight, {}, 0.0))
        return sample

    def _density(self, scores: np.ndarray) -> np.ndarray:
        return self.transition.pdf(pd.DataFrame(scores, columns=self.names))

    def sample_until_n_accepted(self, n: int, simulate_one: Any, t: int, **_: Any) -> Any:
        if self.latest is None:
            generation = self.next_generation(the_prior(len(self.names)), None)
        else:
            root = np.linalg.cholesky(self.transition.cov)
            proposal = Proposal(self.latest.centres, self.latest.centre_weights, root)
            generation = self.next_generation(proposal, self._density)
        if generation is None:
            sample = self._create_empty_sample()
            sample.ok = False
            return sample
        self.latest, self.nr_evaluations_ = generation, generation.log[-1]["simulations"]
        return self.latest_sample()


class PyabcLoop:
    def __init__(
        self, next_generation: NextGeneration, size: int, particles: int, latest: Generation | None
    ) -> None:
        logging.getLogger("ABC").setLevel(logging.ERROR)
        self.sampler = sampler = _BatchSampler(next_generation, size, latest)
        # The sampler simulates in batches, and finds each tolerance from its own simulations.
        self.smc = pyabc.ABCSMC(
            models=lambda parameter: {},
            parameter_priors=pyabc.Distribution(),
            distance_function=pyabc.distance.AcceptAllDistance(),
            population_size=particles,
            transitions=sampler.transition,
            eps=pyabc.ConstantEpsilon(math.inf),
            sampler=sampler,
        )
        self.smc.history, self.smc.x_0 = _Latest(), {}
        if latest is not None:
            sample = sampler.latest_sample()
            sample.normalize_weights()  # as an uninterrupted run did, to the last bit
            population = sample.get_accepted_population()
            self.smc.history.append_population(len(latest.log) - 1, 0, population, 0)
        self.smc.initialize_components_before_run(0.0, math.inf, 0.0, math.inf, None, 0.0)

    def advance(self) -> Generation | None:
        """The next generation, or None if it was given up."""
        done = self.smc.run_generation(self.smc.history.max_t + 1)["successful"]
        return self.sampler.latest if done else None
