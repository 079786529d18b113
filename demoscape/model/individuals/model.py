"""A study of individuals on a landscape, read, checked and joined."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.build.assemble import BuiltCommunity
from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Fate
from demoscape.model.base import RELATIVE, Model
from demoscape.model.individuals.batches import IndividualSimulator
from demoscape.model.individuals.quantities import Counted, counted_in
from demoscape.model.individuals.rule import Rule
from demoscape.model.posterior import Snapshot
from demoscape.observation.common.survey import Survey
from demoscape.observation.data.family_records import FAMILY_RECORDS
from demoscape.observation.data.observations import Observations
from demoscape.observation.dispatch import Surveys, gather
from demoscape.observation.emulator import World, new_world
from demoscape.observation.summariser import summaries_for
from demoscape.runtime.fingerprint import fingerprint_of
from demoscape.study.formulas.design import Design
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.formulas.rates import Link, Rate
from demoscape.study.setting import Setting

# What the files hold counts, not what they are called. Mates count only in forecasts.
_NOT_OF_THE_POSTERIOR = ["effort", "captures", "counts", "removals", "releases", "routes", "tracks"]
_NOT_OF_THE_POSTERIOR += ["columns", "unlisted", "mating", "mate_radius", "inbreeding"]
_ANIMALS_EACH = 30  # that a simulation may have, for each one that is known


@dataclass(frozen=True)
class IndividualModel(Model):
    setting: Setting
    built: BuiltCommunity
    surveys: list[Survey]
    regions: dict[str, NDArray[np.bool_]]  # over habitat cells
    observations: Observations
    rule: Rule | None = None

    @property
    def without_log_density(self) -> tuple[str, ...]:
        """The key of a process that no exact method can fit, if it has one."""
        for one in self.setting.species:
            for key in ("life_table", "capacity"):
                if getattr(one.spec, key):
                    return *one.key, key
        return ()

    def observing(self, observations: Observations) -> "IndividualModel":
        """The same model and design, with other data."""
        return replace(self, observations=observations)

    @cached_property
    def community(self) -> Community:
        """The species, with what the data say of removals, releases and families."""
        seen, built, members = self.observations, self.built.community, []
        for member in built.members:
            own = (seen.removed >= 0) & (seen.species(self.setting.traits) == member.species)
            removals = np.bincount(seen.removed[own], minlength=len(built.trend))
            family, releases = member.family, seen.releases or member.releases
            if family.rule or family.splits:
                family = family.replace(kin=seen.kin())
            members.append(member.replace(removals=removals, releases=releases, family=family))
        return built.replace(members=tuple(members))

    def loses_pool_animals(self) -> bool:
        return self.has_dynamics("pool") and bool((self.observations.fates() != Fate.NATURAL).any())

    def has_dynamics(self, *kinds: str) -> bool:
        """Whether any species has."""
        return any(one.spec.dynamics in kinds for one in self.setting.species)

    @cached_property
    def compiled_surveys(self) -> Surveys:
        seen, numbered = self.observations, list(enumerate(self.surveys))
        return gather(
            self.surveys,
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

    def counted(self) -> tuple[Counted, dict[str, str]]:
        """What to count in a draw's animals, and each count's name and meaning."""
        return counted_in(self.setting, self.regions)

    def typical_values(self) -> dict[str, float]:
        """Rough estimates of the surveys' rates, from the captures."""
        pairs = zip(self.surveys, self.observations.records, strict=True)
        return {
            k: v for survey, records in pairs for k, v in survey.typical_values(records).items()
        }

    def derived_names(self) -> list[str]:
        return list(self.counted()[1])

    def fewest_animals(self) -> dict[str, NDArray]:
        species, caught = self.observations.species(self.setting.traits), self.observations.caught()
        return {one.prefix: caught[species == one.number].sum(0) for one in self.setting.species}

    def simulator(self, like: Sequence[Snapshot] = ()) -> IndividualSimulator:
        return self._simulator(like, ())

    def abc_simulator(self, among: Sequence[Any] = ()) -> IndividualSimulator:
        return self._simulator((), among or [self])

    def _simulator(
        self, like: Sequence[Snapshot], among: Sequence["IndividualModel"]
    ) -> IndividualSimulator:
        seen, capacity = self.observations, max(1000, _ANIMALS_EACH * len(self.observations.names))
        largest = max((len(snapshot.animals["x"]) for snapshot in like), default=capacity)
        if like:
            capacity = 10 * largest + 100
        # This also leaves room for many times the captures.
        world = self.world(max(capacity, *map(len, seen.records)))
        models = [(one.setting, one.surveys, one.community) for one in among]
        summariser, summaries = summaries_for(self.setting, self.surveys, seen, world, models)
        parts = world, summariser, self.counted()[0], self.parameters.priors, self.rule
        return IndividualSimulator(summaries, capacity, largest, *parts)

    @property
    def designs(self) -> dict[str, Design]:
        of_surveys = {name: one for s in self.surveys for name, one in s.designs.items()}
        return self.built.designs | of_surveys

    @property
    def _rates(self) -> dict[str, Rate]:
        return self.built.rates | {name: one for s in self.surveys for name, one in s.rates.items()}

    def named_predictors(self) -> dict[str, Predictor]:
        designs = self.designs
        return {
            name: Predictor(
                name,
                designs[name],
                designs[name].matrix,
                rate.columns[None],
                Link.LOG if name.endswith(".preference") else rate.link,
                np.array([rate.ceiling_at]) if rate.ceiling_at >= 0 else None,
                rate.ceiling_link,
                (rate.lowest, rate.highest) if rate.checked else None,
            )
            for name, rate in self._rates.items()
        }

    def unit_of(self, rate: str) -> str:
        everyone = self.setting.species
        counted = (one for one in everyone if one.spec.dynamics == "pool" or one.spec.life_table)
        pooled = [f"{one.prefix}density" for one in counted]
        if rate.endswith(".preference") or rate in pooled:
            return RELATIVE
        shared = {
            f"{s.name}.{own}": other for s in self.surveys for own, other in s.same_as.items()
        }
        return super().unit_of(shared.get(rate, rate))

    def fingerprint(self) -> str:
        tables = {"intervals", "population", "species", "surveys"}
        tables |= {"subpopulations", "metapopulation"}
        keys = self.spec.model_dump(include=tables, by_alias=True, exclude_defaults=True)
        for name, survey in self.spec.surveys.items():
            keys["surveys"][name].pop(survey.places_key, None)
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
        return fingerprint_of(model=self.fingerprint(), regions=self.regions)

    def data_fingerprint(self) -> str:
        seen, releases = self.observations, self.observations.releases
        surveys = [
            {
                "places": survey.names,
                "coordinates": survey.points(),
                "effort": survey.effort,
                "records": records,
                "counts": seen.counts.get(number),
                "unidentified": seen.unidentified.get(number),
                "distances": seen.distances.get(number),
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
