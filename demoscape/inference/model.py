"""A study, read, checked and joined into the one model that every method uses."""

import copy
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.assemble import BuiltPopulation, build_population
from demoscape.ibm.formulas import check_population, parse_formulas, rate_specs
from demoscape.ibm.population import Population
from demoscape.inference.rule import Rule, declare_rule
from demoscape.observation.dispatch import KINDS, Surveys, gather
from demoscape.observation.emulator import World, new_world
from demoscape.observation.individuals import population_table, read_observations
from demoscape.observation.observations import Observations
from demoscape.observation.survey import Survey
from demoscape.runtime.faults import refusal, suggestion
from demoscape.study.geodata import Grid
from demoscape.study.habitat import Habitat, open_habitat, read_habitat
from demoscape.study.inputs import Inputs, StudySource
from demoscape.study.layers import read_layer, read_polygons
from demoscape.study.parameters import Parameters
from demoscape.study.priors import parse_prior
from demoscape.study.schema import ScenariosSpec, StudySpec
from demoscape.study.setting import BUILT_IN_NAMES, Setting
from demoscape.study.traits import find_traits


@dataclass(frozen=True)
class Model:
    setting: Setting
    built: BuiltPopulation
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
    def population(self) -> Population:
        seen, population = self.observations, self.built.population
        removals = np.bincount(seen.removed[seen.removed >= 0], minlength=len(population.trend))
        return population.replace(removals=removals, releases=seen.releases or population.releases)

    @cached_property
    def compiled_surveys(self) -> Surveys:
        habitat, numbered = self.setting.habitat, enumerate(self.surveys)
        return gather(
            [survey.with_histories(self.observations, n, habitat) for n, survey in numbered]
        )

    def world(self, capacity: int = 1024) -> World:
        """For simulating this study."""
        traits, shares = self.setting.traits, self.spec.population.unrecorded
        names = [*traits.classes, *traits.measures]
        unrecorded = [shares.get(name, 0.0) if name in traits.observable else 1.0 for name in names]
        return new_world(self.population, self.compiled_surveys, np.array(unrecorded), capacity)

    def given_coefficients(self) -> NDArray[np.float64]:
        """From [values] and [fixed]. A random effect that they leave out is NaN."""
        parameters = self.parameters
        if absent := [p for p in parameters if p.name not in parameters.given and p.prior]:
            lines = "".join(
                f'\n"{p.name}" = {float(p.prior_quantile(0.5)):.3g}  # {p.meaning}' for p in absent
            )
            remedy = f"Add these lines, with your own numbers:\n[values]{lines}"
            raise refusal(
                self.setting.inputs.where("values"), "some parameters have no value", remedy
            )
        return parameters.coefficients(
            np.array([parameters.given.get(p.name, np.nan) for p in parameters])
        )

    def fingerprint(self) -> str:
        """Equal for two models with the same posterior."""
        keys = self.spec.model_dump(include={"intervals", "population", "surveys"})
        habitat, designs = self.setting.habitat, [*self.built.designs.values()]
        designs += [design for survey in self.surveys for design in survey.designs.values()]
        for section in (keys["population"], *keys["surveys"].values()):
            for name in (
                "detectors",
                "captures",
                "effort",
                "plots",
                "removals",
                "releases",
                "columns",
            ):
                section.pop(name, None)  # what the files hold counts, not what they are called
        about = keys, self.parameters.items, habitat.grid.bounds, self.rule and self.rule.name
        digest = hashlib.sha256((repr(about) + self.data_fingerprint()).encode())
        for values in (habitat.mask, self.observations.levels, *(d.matrix for d in designs)):
            digest.update(values.tobytes())
        return digest.hexdigest()

    def data_fingerprint(self) -> str:
        """Equal for two models of the same captures and effort, whatever their formulas."""
        digest = hashlib.sha256(repr((self.setting.labels, self.observations.names)).encode())
        for survey, records in zip(self.surveys, self.observations.records, strict=True):
            digest.update(repr(survey.names).encode() + records.tobytes() + survey.effort.tobytes())
            digest.update(survey.points().tobytes())
        digest.update(self.observations.removed.tobytes())
        return digest.hexdigest()


def check_forecast(inputs: Inputs, source: str) -> None:
    dynamics, where = inputs.spec.population.dynamics, f"{source}, key scenarios"
    if dynamics == "cjs":
        cause = "a Cormack-Jolly-Seber model has no abundance or recruitment to forecast"
        inputs.faults.add(where, cause, 'Fit the data with dynamics = "open".')
    elif dynamics == "open" and "survival" not in rate_specs(inputs):
        cause = "one period says nothing of survival and recruitment, which a forecast needs"
        inputs.faults.add(
            where, cause, "Give them in the study, under [fixed], [priors] or [values]."
        )


def check_scenarios(spec: ScenariosSpec, inputs: Inputs, source: str) -> None:
    if spec.scenarios:
        check_forecast(inputs, source)
    for name, scenario in spec.scenarios.items():
        if scenario.harvest and len(scenario.harvest.model_dump(exclude_none=True)) != 1:
            where, cause = (
                f"{source}, key scenarios.{name}.harvest",
                "it must say how many in one way",
            )
            inputs.faults.add(where, cause, "Give one of mean, number and rate.")


def _read_habitat(inputs: Inputs, surveys: list[Survey], complete: bool) -> Habitat | None:
    points = np.vstack([np.zeros((0, 2)), *(s.points() for s in surveys if s.places is not None)])
    with inputs.faults.gathering():
        sources, crs = open_habitat(inputs)
        if not inputs.lacks("landscape") and (
            complete or len(points) or not inputs.spec.landscape.buffer
        ):
            return read_habitat(inputs, sources, crs, points)
    return None


def _fill_in_unrecorded(setting: Setting, observations: Observations) -> None:
    """Simulations leave traits out as often as the data do, unless the study says how often."""
    spec, traits = setting.inputs.spec.population, setting.traits
    for name in spec.unrecorded.keys() - set(traits.observable):
        where = setting.inputs.where("population", "unrecorded", name)
        setting.inputs.faults.add(
            where, "the model has no such trait", suggestion(name, traits.observable)
        )
    caught = np.unique(
        np.concatenate([[], *(records[:, 0] for records in observations.records)])
    ).astype(int)
    absent = np.hstack(
        [
            observations.levels[caught].max(1, initial=-1) < 0,
            np.isnan(observations.measures[caught]),
        ]
    )
    for name, column in zip([*traits.classes, *traits.measures], absent.T, strict=True):
        if name in traits.observable and name not in spec.unrecorded and column.any():
            spec.unrecorded = spec.unrecorded | {name: round(float(column.mean()), 4)}
            if column.all():
                setting.inputs.notes.append(
                    f"No capture records {name}, so it is latent for every animal."
                )


def load_model(
    study: StudySource,
    tables: Mapping[str, pd.DataFrame] | None = None,
    with_data: bool | None = True,
    rule: Rule | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Model:
    """Read everything, and raise one InputError with every fault that can be found.

    With `with_data` False the captures are not needed; with None, they are read if named.
    """
    inputs = Inputs(study, tables, overrides)
    spec, faults = inputs.spec, inputs.faults
    if inputs.lacks("periods"):
        faults.raise_any()
    if with_data is None:
        with_data = any(survey.captures for survey in spec.surveys.values())
    with_data |= spec.population.dynamics == "cjs" and not spec.population.releases
    if with_data and not spec.surveys and not inputs.lost:
        faults.add(
            inputs.where("surveys"), "there is no survey to fit to", "Add a [surveys.NAME] table."
        )
    check_population(inputs)
    check_scenarios(spec, inputs, inputs.name)
    formulas = parse_formulas(inputs)
    listed = [KINDS[one.kind](inputs, name, one, with_data) for name, one in spec.surveys.items()]
    surveys = [survey for survey in listed if survey.read()]
    habitat = _read_habitat(
        inputs, listed, len(surveys) == len(listed) and not inputs.lacks("surveys")
    )

    layers, regions = {}, {}
    for name in spec.landscape.layers:
        with faults.gathering():
            if name in BUILT_IN_NAMES | {"sex", "age", "h2"}:
                raise refusal(
                    inputs.where("landscape", "layers", name),
                    "that name is built in",
                    "Rename the layer.",
                )
            if habitat:
                layers[name] = read_layer(inputs, name, habitat)
    if spec.landscape.regions and habitat:
        with faults.gathering():
            regions = read_polygons(
                inputs, spec.landscape.regions, "name", "landscape", "regions"
            ).cells(habitat)

    used = set().union(
        *(f.names for f in formulas.values()), *(s.used_names - s.column_names() for s in listed)
    )
    used -= {*BUILT_IN_NAMES, "occasion", *spec.landscape.layers}
    naming = [survey.captures for survey in listed] + [population_table(inputs, "releases")]
    traits = None
    with faults.gathering():
        traits = find_traits(inputs, used, [table for table in naming if table is not None])
    if traits is None:
        faults.raise_any()
    assert traits is not None
    # Where the habitat is at fault, one cell stands in for it so that the rest can be checked.
    setting = Setting(
        inputs,
        habitat or Habitat(Grid(0, 0, 1e9, 1e9, (1, 1), None), np.ones((1, 1), bool)),
        layers,
        traits,
    )
    built = build_population(setting, formulas)
    setting.parameters.unbuilt |= {survey.name for survey in listed if survey not in surveys}
    setting.parameters.unbuilt |= {""} if inputs.lost else set()
    for survey in surveys:
        with setting.building(survey.name):
            survey.build(setting)
    declare_rule(rule, setting.parameters, faults)
    setting.parameters.apply(inputs)
    for key, text in spec.priors.items():
        with faults.gathering():
            parse_prior(text, inputs.where("priors", key))
    with faults.gathering():
        observations = read_observations(setting, surveys, with_data)
        _fill_in_unrecorded(setting, observations)
    faults.raise_any()
    model = Model(setting, built, surveys, regions, observations, copy.copy(rule))
    if model.rule:
        model.rule.bind(model)
    return model
