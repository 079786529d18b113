"""The traps' effective sampling area in each period (Borchers & Efford 2008).

It is the integral over the habitat of the chance that an animal centred there is caught in the
period. The animal has never been caught, and has the mean of any numeric covariate.
"""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, new_animals
from demoscape.model.base import abundance_name
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.dispatch import Surveys, gather, set_survey
from demoscape.observation.marginals.effective_area import (
    Lattice,
    fill_effective_area,
    is_smooth,
    new_lattice,
    nodes_of,
)

_SPACING, _SPACING_AT_A_PEAK = 0.9, 0.3  # of the narrowest sigma
_MOST_NODES = 400_000


def _set_rates(surveys: Surveys, coefficients: NDArray) -> bool:
    coefficients = np.ascontiguousarray(coefficients)
    return all(set_survey(surveys, n, coefficients) for n in range(len(surveys.kind)))


@dataclass(frozen=True)
class EffectiveArea:
    names: list[str]
    groups: NDArray[np.int64]  # one of each kind that the traps tell apart
    periods: NDArray[np.int64]  # in which they were run
    surveys: Surveys
    community: Community
    lattice: Lattice
    probe: Animals

    @classmethod
    def of(cls, model: IndividualModel, typical: NDArray) -> Self | None:
        """None without traps that mark animals, or if sigma is too small for any lattice."""
        numbers = [n for n, s in enumerate(model.surveys) if s.place == "detector" and s.identifies]
        numbers = [n for n in numbers if not model.compiled_surveys.counts[n].form]
        if not numbers or model.has_dynamics("cjs"):
            return None
        traps, whole = [model.surveys[n] for n in numbers], copy.deepcopy(model.compiled_surveys)
        surveys = gather(traps, [whole.own[n] for n in numbers], [whole.counts[n] for n in numbers])
        if not _set_rates(surveys, typical):
            return None
        spacing = min(one.least_sigma() for one in surveys.own)
        spacing *= _SPACING if is_smooth(surveys) else _SPACING_AT_A_PEAK
        land = model.community.landscape
        if not nodes_of(land, spacing) < _MOST_NODES:
            return None
        community = model.community.replace(landscape=land.replace(patch=0 * land.patch))
        lattice, labels = new_lattice(community, surveys, spacing), model.setting.labels
        groups, traits = np.unique(lattice.like_group), model.setting.traits
        periods = np.flatnonzero(np.any([one.effort.any((1, 2)) for one in traps], 0))
        used = [name for name in traits.names if any(name in one.used_names for one in traps)]
        parts = [
            ",".join(f"{name}={traits.classes[name][traits.level_of(name)[g]]}" for name in used)
            for g in groups
        ]
        names = [
            abundance_name(labels, labels[t], p, "effective_area") for p in parts for t in periods
        ]
        means = community.members[0].traits.mean
        probe = new_animals(len(model.observations.names) + 1, len(labels), len(means))
        probe.measures[-1] = means
        return cls(names, groups, periods, surveys, community, lattice, probe)

    @property
    def cost(self) -> int:
        """The number of times that `at` works out detection, for each draw."""
        return len(self.lattice.x) * len(self.groups) * len(set(self.lattice.like_period))

    def at(self, coefficients: NDArray) -> NDArray[np.float64]:
        """[draw, name], in km²."""
        groups, periods = self.lattice.missed.shape
        areas, terms = np.zeros((1, groups, periods**2)), np.zeros(periods)
        found, row = (
            np.full((len(coefficients), len(self.names)), np.nan),
            len(self.probe.entry) - 1,
        )
        for own, out in zip(coefficients, found, strict=True):
            if _set_rates(self.surveys, own):
                parts = self.lattice, self.surveys, self.community, self.probe
                fill_effective_area(*parts, row, terms, areas)
                out[:] = areas[0][self.groups][:, self.periods * (periods + 1)].ravel()
        return found
