"""A study, read, checked and joined into the one model that every method uses."""

import hashlib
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
from demoscape.observation.records import EAST
from demoscape.observation.survey import Survey
from demoscape.runtime.faults import refusal
from demoscape.study.parameters import Parameters
from demoscape.study.schema import StudySpec
from demoscape.study.setting import Setting

_FILE_KEYS = ["detectors", "plots", "points", "lines", "effort", "captures", "counts"]
_FILE_KEYS += ["removals", "releases", "columns", "unlisted"]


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
        return parameters.coefficients(
            np.array([parameters.given.get(p.name, np.nan) for p in parameters])
        )

    def fingerprint(self) -> str:
        """Equal for two models with the same posterior."""
        keys = self.spec.model_dump(include={"intervals", "population", "species", "surveys"})
        habitat, designs = self.setting.habitat, [*self.built.designs.values()]
        designs += [design for survey in self.surveys for design in survey.designs.values()]
        for section in (keys["population"], *keys["surveys"].values()):
            for name in _FILE_KEYS:
                section.pop(name, None)  # what the files hold counts, not what they are called
        about = keys, self.parameters.items, habitat.grid.bounds, self.rule and self.rule.identity
        digest = hashlib.sha256((repr(about) + self.data_fingerprint()).encode())
        arrays = [habitat.mask, self.observations.levels, self.observations.measures]
        arrays += [layer.images for layer in self.setting.layers.values()]
        for values in (*arrays, *(design.matrix for design in designs)):
            digest.update(values.tobytes())
        return digest.hexdigest()

    def work_fingerprint(self) -> str:
        """Equal if they also report the same counts, so that one can carry on the other's work."""
        regions = [(name, np.flatnonzero(cells).tolist()) for name, cells in self.regions.items()]
        return hashlib.sha256((self.fingerprint() + repr(regions)).encode()).hexdigest()

    def data_fingerprint(self) -> str:
        """Equal for two models of the same captures and effort, whatever their formulas."""
        digest = hashlib.sha256(repr((self.setting.labels, self.observations.names)).encode())
        for survey, records in zip(self.surveys, self.observations.records, strict=True):
            noted = records if records[:, EAST:].any() else records[:, :EAST]
            digest.update(repr(survey.names).encode() + noted.tobytes() + survey.effort.tobytes())
            digest.update(survey.points().tobytes())
        for counts in self.observations.counts.values():
            digest.update(counts.tobytes())
        digest.update(self.observations.removed.tobytes())
        for family_records in (self.observations.parents, self.observations.offspring):
            digest.update(b"" if family_records is None else family_records.tobytes())
        if (releases := self.observations.releases) and releases.placed:
            digest.update(np.array([releases.period, releases.x, releases.y]).tobytes())
        return digest.hexdigest()
