"""The marginal likelihood in plain NumPy: each history's forward algorithm over the whole habitat.

Nothing is shared between animals, and there is no window. Centres are on a grid that divides each
cell's side into `parts`.
"""

import numpy as np

from demoscape.observation.data.records import ANIMAL, DEAD, PERIOD
from tests.exactness.field import CELL, CELL_AREA, CENTRES
from tests.exactness.plain_population import PlainPopulation
from tests.exactness.plain_rates import Rates
from tests.exactness.plain_surveys import PlainSurvey


class PlainMarginal:
    def __init__(self, study, coefficients, parts):
        spec, self.traits = study.spec, study.model.setting.traits
        rates = Rates(study.model.parameters, coefficients)
        self.population = population = PlainPopulation(spec, self.traits, rates, None)
        self.surveys = [PlainSurvey(name, keys, rates) for name, keys in spec["surveys"].items()]
        within = (np.indices((parts, parts)).reshape(2, -1).T + 0.5) * CELL / parts - CELL / 2
        self.points = (CENTRES[:, None] + within).reshape(-1, 2)
        self.cell, self.parts = np.repeat(np.arange(len(CENTRES)), parts**2), parts
        self.periods, self.groups = range(population.periods), population.groups
        self.lasts = spec["population"]["dynamics"] == "open" and len(self.periods) > 1
        entering = np.array([[population.density(t, g) for g in self.groups] for t in self.periods])
        if self.lasts:
            entering[1:] = population.expected_recruits()
        self.entering = entering[..., self.cell] * CELL_AREA / parts**2
        self.steps = [[self._step(t, g) for g in self.groups] for t in self.periods[:-1]]

    def _step(self, t, group):
        """[from, to]: the probability of surviving, and of being there next."""
        population, movement = self.population, self.population.spec.get("movement", {})
        survival = population.survival(t, group)[self.cell] if self.lasts else 0 * self.cell
        if not movement:
            return np.diag(survival)
        if movement["kernel"] == "selection":
            by_cell = [
                population.kernel("movement", t, group, group, at, n)[0]
                for n, at in enumerate(CENTRES)
            ]
            moves = np.array(by_cell)[np.ix_(self.cell, self.cell)] / self.parts**2
        else:
            scale = (
                population.rate("movement.scale", "log", t, group, 0) * population.lengths[t] ** 0.5
            )
            squared = ((self.points[:, None] - self.points) ** 2).sum(-1)
            moves = (
                np.exp(-squared / (2 * scale**2))
                * (CELL / self.parts) ** 2
                / (2 * np.pi * scale**2)
            )
            moves /= 1 if movement.get("emigration") else moves.sum(1, keepdims=True)
        return survival[:, None] * moves

    def _records(self, owns, t, group):
        """[point]: their probability in one period, and whether the animal died on capture."""
        total, variables = 0.0, group | {"period": str(t + 1)}
        for survey, own in zip(self.surveys, owns, strict=True):
            rows = own[own[:, PERIOD] == t]
            total += survey.log_captures(own, t, self.points, variables) + survey.log_deaths(rows)
            if rows[:, DEAD].any():
                return np.exp(total), True
        return np.exp(total), False

    def intensity(self, owns, allowed):
        """Of the history with these records, summed over every life."""
        seen = np.concatenate([own[:, PERIOD] for own in owns])
        first, last = (seen.min(), seen.max()) if len(seen) else (len(self.periods), -1)
        alive, total = np.zeros(self.entering.shape[1:]), 0.0
        for t in self.periods:
            alive, following = alive + self.entering[t] * (t <= first), np.zeros(alive.shape)
            for g, group in enumerate(self.groups):
                if t in seen and not allowed[t, g]:
                    continue
                probability, died = self._records(owns, t, group)
                there = alive[g] * probability
                if died or t == self.periods[-1]:
                    total += there.sum()
                    continue
                moved = there @ self.steps[t][g]
                following[self.groups.index(self.population.older(group))] += moved
                total += (there.sum() - moved.sum()) * (t >= last)
            alive = following
        return total

    def log_likelihood(self, observations):
        records, allowed = observations.records, observations.allowed(self.traits)
        total = self.intensity([own[:0] for own in records], None) - self.entering.sum()
        for i in range(len(observations.names)):
            total += np.log(
                self.intensity([own[own[:, ANIMAL] == i] for own in records], allowed[i])
            )
        return total
