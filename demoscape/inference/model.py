"""A study, read, checked and joined into the one model that every method uses."""

import json
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.assemble import BuiltCommunity
from demoscape.ibm.population import Community
from demoscape.inference.rule import Rule
from demoscape.observation.dispatch import Surveys, gather
from demoscape.observation.emulator import World, new_world
from demoscape.observation.families import FAMILY_RECORDS
from demoscape.observation.observations import Observations
from demoscape.observation.survey import Survey
from demoscape.runtime.faults import refusal
from demoscape.runtime.fingerprint import fingerprint_of
from demoscape.study.design import Design
from demoscape.study.parameters import Parameters
from demoscape.study.schema import StudySpec
from demoscape.study.setting import Setting

# What the files hold counts, not what they are called. Mates count only in forecasts.
_NOT_OF_THE_POSTERIOR = ["detectors", "plots", "points", "lines", "effort", "captures", "counts"]
_NOT_OF_THE_POSTERIOR += ["removals", "releases", "columns", "unlisted", "mating"]
NO_DENSITY = 1e-100


@dataclass(frozen=True)
class Model:
    setting: Setting
    built: BuiltCommunity
    surveys: list[Survey]
    regions: dict[str, NDArray[np.bool_]]  # over habitat cells
    observations: Observations
    rule: Rule | None = None

    @property
    def spec(self) -> StudySpec:
        return self.setting.inputs.spec

    @property
    def parameters(self) -> Parameters:
        return self.setting.parameters

    def observing(self, observations: Observations) -> "Model":
        """The same model and design, with other data."""
        return replace(self, observations=observations)

    @cached_property
    def community(self) -> Community:
        """The species, with what the data say of removals, releases and families."""
        seen, built, members = self.observations, self.built.community, []
        for member in built.members:
            own = (seen.removed >= 0) & (seen.species(self.setting.traits) == member.species)
            family = member.family
            members.append(
                member.replace(
                    removals=np.bincount(seen.removed[own], minlength=len(built.trend)),
                    releases=seen.releases or member.releases,
                    family=family.replace(kin=seen.kin())
                    if family.rule or family.splits
                    else family,
                )
            )
        return built.replace(members=tuple(members))

    def has_dynamics(self, *kinds: str) -> bool:
        """Whether any species has."""
        return any(one.spec.dynamics in kinds for one in self.setting.species)

    @cached_property
    def compiled_surveys(self) -> Surveys:
        seen, numbered = self.observations, list(enumerate(self.surveys))
        return gather(
            [survey.with_histories(seen, n, self.setting.habitat) for n, survey in numbered],
            [survey.with_counts(seen, n, self.built.community.groups) for n, survey in numbered],
        )

    def world(self, capacity: int = 1024) -> World:
        """For simulating this study."""
        traits, shares = self.setting.traits, self.spec.population.unrecorded
        names = [*traits.classes, *traits.measures]
        unrecorded = [shares.get(name, 0.0) if name in traits.observable else 1.0 for name in names]
        return new_world(
            self.community,
            self.compiled_surveys,
            np.array(unrecorded),
            np.array([shares.get(name, 0.0) for name in FAMILY_RECORDS]),
            capacity,
        )

    def given_coefficients(self) -> NDArray[np.float64]:
        """From [values] and [fixed]. A random effect that they leave out is NaN."""
        parameters = self.parameters
        if absent := [p for p in parameters if p.name not in parameters.given and p.prior]:
            lines = "".join(
                f"\n{json.dumps(p.name, ensure_ascii=False)} = {float(p.prior_quantile(0.5)):.3g}"
                f"  # {' '.join(p.meaning.split())}"
                for p in absent
            )
            # TOML allows a table's header only once.
            remedy = "Add these lines, with your own numbers:\n[values]"
            if self.spec.values:
                remedy = "Add these lines under [values], with your own numbers:"
            remedy += lines
            raise refusal(
                self.setting.inputs.where("values"), "some parameters have no value", remedy
            )
        values = np.array([parameters.given.get(p.name, np.nan) for p in parameters])
        # A density of 0 starts with no animals, but must still say where later ones would settle.
        densities = [
            p.name == p.rate and p.name.rpartition(".")[2] == "density" for p in parameters
        ]
        return parameters.coefficients(np.where(densities & (values == 0), NO_DENSITY, values))

    @property
    def designs(self) -> dict[str, Design]:
        """Of the population's rates and the surveys', by their full names."""
        of_surveys = {name: one for s in self.surveys for name, one in s.designs.items()}
        return self.built.designs | of_surveys

    def fingerprint(self) -> str:
        """Equal for two models with the same posterior."""
        tables = {"intervals", "population", "species", "surveys"}
        keys = self.spec.model_dump(include=tables, by_alias=True, exclude_defaults=True)
        named = (
            section for name in ("species", "surveys") for section in keys.get(name, {}).values()
        )
        for section in (keys.get("population", {}), *named):
            for name in _NOT_OF_THE_POSTERIOR:
                section.pop(name, None)
        habitat, layers = self.setting.habitat, self.setting.layers
        return fingerprint_of(
            data=self.data_fingerprint(),
            keys=keys,
            parameters=self.parameters.described(),
            bounds=habitat.grid.bounds,
            habitat=habitat.mask,
            layers={name: layer.images for name, layer in layers.items()},
            classes=self.observations.levels,
            measures=self.observations.measures,
            designs={name: design.matrix for name, design in self.designs.items()},
            rule=self.rule and self.rule.identity,
        )

    def work_fingerprint(self) -> str:
        """Equal if they also report the same counts, so that one can carry on the other's work."""
        return fingerprint_of(model=self.fingerprint(), regions=self.regions)

    def data_fingerprint(self) -> str:
        """Equal for two models of the same captures and effort, whatever their formulas."""
        seen, releases = self.observations, self.observations.releases
        surveys = [
            {
                "places": survey.names,
                "coordinates": survey.points(),
                "effort": survey.effort,
                "records": records,
                "counts": seen.counts.get(number),
            }
            for number, (survey, records) in enumerate(zip(self.surveys, seen.records, strict=True))
        ]
        return fingerprint_of(
            periods=self.setting.labels,
            animals=seen.names,
            surveys=surveys,
            removed=seen.removed,
            parents=seen.parents,
            offspring=seen.offspring,
            releases=[releases.period, releases.x, releases.y]
            if releases and releases.placed
            else None,
        )
