"""The marginal likelihood in plain NumPy: each history's forward algorithm over the whole habitat.

Nothing is shared between animals, and there is no window. Centres are on a grid that divides each
cell's side into `parts`.
"""

import itertools
import math

import numpy as np
from scipy import stats

from demoscape.observation.data.records import ANIMAL, DEAD, KNOWN_EXIT, PERIOD
from tests.exactness.field import CELL, CELL_AREA, CENTRES, cell_of
from tests.exactness.plain_community import expected_surfaces
from tests.exactness.plain_counts import log_counts
from tests.exactness.plain_located import log_unidentified
from tests.exactness.plain_population import PlainPopulation, gradient_of
from tests.exactness.plain_rates import Rates
from tests.exactness.plain_surveys import COUNTED, plain_surveys


class PlainLives:
    """Of one species."""

    def __init__(self, spec, traits, rates, species, parts, observations):
        self.population = population = PlainPopulation(
            spec, traits, rates.of_species(species), None
        )
        self.surveys = plain_surveys(spec, rates, observations)
        self.periods = range(population.periods)
        self.groups = population.groups
        self.species = species
        self.dynamics, self.by_cell = spec["population"]["dynamics"], {}
        along, weights = (np.arange(parts) + 0.5) / parts - 0.5, np.full(parts, 1 / parts)
        kernels = {population.spec.get(self._key(group), {}).get("kernel") for group in self.groups}
        if kernels <= {"selection", "independent"}:
            along, weights = np.divide(np.polynomial.legendre.leggauss(parts), 2)
        within = np.array(list(itertools.product(along, along))) * CELL
        self.points = (CENTRES[:, None] + within).reshape(-1, 2)
        self.cell, self.spacing = np.repeat(np.arange(len(CENTRES)), parts**2), CELL / parts
        self.share = np.tile(np.outer(weights, weights).ravel(), len(CENTRES))  # of its cell
        self.steps = [[self._step(t, g) for g in self.groups] for t in self.periods[:-1]]
        if self.dynamics != "cjs":
            entering = np.array(
                [[population.density(t, g) for g in self.groups] for t in self.periods]
            )
            if self.dynamics == "open" and len(self.periods) > 1:
                entering[1:] = population.expected_recruits()
            entering[1:] *= self.dynamics != "pool"
            self.entering = entering[..., self.cell] * CELL_AREA * self.share

    def _key(self, group):
        is_young = not group["age"] and "natal_dispersal" in self.population.spec
        return "natal_dispersal" if is_young else "movement"

    def _step(self, t, group):
        """[from, to]: the probability of surviving, and of being there next."""
        population, key = self.population, self._key(group)
        survival = np.zeros(len(CENTRES))
        if self.dynamics != "independent":
            survival += population.survival(t, group)
        survival, movement = survival[self.cell], population.spec.get(key)
        if not movement:
            return np.diag(survival)
        if movement["kernel"] != "normal":
            older = population.older(group)
            by_cell = [
                population.kernel(key, t, group, older, at, n)[0] for n, at in enumerate(CENTRES)
            ]
            return survival[:, None] * np.array(by_cell)[np.ix_(self.cell, self.cell)] * self.share
        middles, length = self.points, population.lengths[t]
        scale = population.rate(f"{key}.scale", "log", t, group)[self.cell, None] * length**0.5
        if "gradient" in movement:
            drift = population.rate(f"{key}.drift", "identity", t, group) * length
            middles = middles + (drift[:, None] * gradient_of(movement["gradient"], t))[self.cell]
        squared = ((middles[:, None] - self.points) ** 2).sum(-1)
        moves = np.exp(-squared / (2 * scale**2)) * self.spacing**2 / (2 * np.pi * scale**2)
        moves /= 1 if movement.get("emigration") else moves.sum(1, keepdims=True)
        return survival[:, None] * moves

    def _log_by_cell(self, survey, rows, t, variables):
        key = survey.name, rows[:, 1:].tobytes(), t, *variables.values()
        if key not in self.by_cell:
            log = survey.transects.log_sightings if survey.transects else survey.log_recaptures
            possible = survey.possible_cells(rows)
            self.by_cell[key] = [
                log(rows, t, cell, variables) if fits else -np.inf
                for cell, fits in enumerate(possible)
            ]
        return np.array(self.by_cell[key])[self.cell]

    def _variables(self, t, group, measures):
        return group | measures | {"period": str(t + 1), "species": self.species}

    def _records(self, owns, t, variables):
        """[point]: their probability in one period."""
        total = np.zeros(len(self.points))
        for survey, own in zip(self.surveys, owns, strict=True):
            rows = own[own[:, PERIOD] == t]
            if survey.spec["kind"] == "traps":
                total += survey.log_captures(own, t, self.points, variables) + survey.log_deaths(
                    rows
                )
            elif survey.located:
                total += survey.located.log_records(own, t, self.points, variables)
            elif survey.spec["kind"] not in COUNTED:
                total += self._log_by_cell(survey, rows, t, variables)
            if (rows[:, DEAD] == 1).any():
                break
        return np.exp(total)

    def _presence(self, t, group):
        """[before, now], where 0 is present and 1 is away."""
        if self.dynamics != "pool":
            return np.array([[1.0, 0], [1, 0]])
        stays = self.population.rate("persistence", "logit", max(t - 1, 0), group, 0)
        comes = self.population.rate("arrival", "logit", t, group, 0)
        return np.array([[stays, 1 - stays], [comes, 1 - comes]])

    def _first_place(self, releases, i, own, variables, within_cell):
        """[point], of a released animal."""
        if not releases.placed:
            by_cell = np.exp(
                self.surveys[0].log_captures(own, releases.period[i], CENTRES, variables)
            )
            return (by_cell / by_cell.sum())[self.cell] * self.share
        place = np.array([releases.x[i], releases.y[i]])
        weights = (1 - abs(self.points - place) / self.spacing).clip(0).prod(1)
        weights *= self.cell == cell_of(place) if within_cell else 1
        return weights / weights.sum()

    def intensity(self, owns, allowed, measures, release=None):
        """Of the history with these records, summed over every life."""
        seen = np.concatenate([own[:, PERIOD] for own in owns])
        if release:
            seen = np.append(seen, release[0].period[release[1]])
        first, last = (seen.min(), seen.max()) if len(seen) else (len(self.periods), -1)
        died, ended = (any(code in own[:, DEAD] for own in owns) for code in (1, KNOWN_EXIT))
        alive, total = np.zeros((len(self.groups), 2, len(self.points))), 0.0
        for t in self.periods[first if release else 0 :]:
            following = np.zeros(alive.shape)
            for g, group in enumerate(self.groups):
                if t in seen and not allowed[t, g]:
                    continue
                variables = self._variables(t, group, measures)
                if release and t == first:
                    releases, i, within_cell = release
                    there = np.outer(
                        [1, 0], self._first_place(releases, i, owns[0], variables, within_cell)
                    )
                    for given, item in zip(releases.level[i], group.items(), strict=True):
                        there *= self.population.share(*item) if given < 0 else 1
                else:
                    alive[g, 1] += self.entering[t, g] if t <= first else 0
                    there = self._presence(t, group).T @ alive[g]
                    there *= (
                        self._records(owns, t, variables),
                        np.full(len(self.points), t not in seen),
                    )
                if (died and t == last) or t == self.periods[-1]:
                    total += there.sum()
                    continue
                moved = there @ self.steps[t][g]
                following[self.groups.index(self.population.older(group))] += moved * (
                    t < last or not ended
                )
                total += (there.sum() - moved.sum()) * (t >= last)
            alive = following
        return total

    def over_measures(self, owns, allowed, recorded, order, release=None):
        """`intensity`, times the density of the measures, or integrated over them."""
        values, rules = self.population.rates.values, []
        nodes, weights = np.polynomial.hermite_e.hermegauss(order)
        for n, (name, value) in enumerate(recorded.items()):
            normal = stats.norm(values[f"{name}.mean"], values[f"{name}.sd"])
            if np.isnan(value):
                rules.append(
                    zip(normal.mean() + normal.std() * nodes, weights / weights.sum(), strict=True)
                )
            else:
                is_given = release and not np.isnan(release[0].measures[release[1], n])
                rules.append([(value, 1.0 if is_given else normal.pdf(value))])
        total = 0.0
        for chosen in itertools.product(*rules):
            measures = {name: value for name, (value, _) in zip(recorded, chosen, strict=True)}
            total += np.prod([weight for _, weight in chosen]) * self.intensity(
                owns, allowed, measures, release
            )
        return total


def plain_log_likelihood(study, observations, coefficients, parts, order, within_cell):
    """`order` is that of the rule for measures. `within_cell` keeps a release from other cells."""
    spec, traits, total = study.spec, study.model.setting.traits, 0.0
    rates = Rates(study.model.parameters, coefficients)
    records = observations.records
    releases = observations.releases
    for number, species in enumerate(traits.classes.get("species", [None])):
        lives = PlainLives(spec, traits, rates, species, parts, observations)
        allowed = observations.allowed(traits)[..., traits.species_of_group == number]
        known = np.flatnonzero(observations.species(traits) == number)
        for i in known:
            owns = [own[own[:, ANIMAL] == i] for own in records]
            recorded = dict(zip(traits.measures, observations.measures[i], strict=True))
            release = releases and (releases, i, within_cell)
            total += np.log(lives.over_measures(owns, allowed[i], recorded, order, release))
        if releases:
            continue
        nothing, unknown = [own[:0] for own in records], dict.fromkeys(traits.measures, np.nan)
        undetected = lives.over_measures(nothing, None, unknown, order)
        if size := spec["population"].get("pool"):
            total += (size - len(known)) * np.log(undetected / size) - len(known) * np.log(size)
            total += math.log(math.perm(size, len(known)))
        else:
            total += undetected - lives.entering.sum()
    for number, seen in observations.counts.items():
        total += log_counts(
            lives.surveys[number], seen, None, lambda: expected_surfaces(spec, traits, rates)
        )
    return total + log_unidentified(lives.surveys, observations, traits)
