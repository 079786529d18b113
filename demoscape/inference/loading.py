"""Reads a study, checks all of it, and joins the parts into a `Model`."""

import copy
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.assemble import build_population
from demoscape.ibm.formulas import check_population, parse_formulas, rate_specs
from demoscape.inference.model import Model
from demoscape.inference.rule import Rule, declare_rule
from demoscape.observation.dispatch import KINDS
from demoscape.observation.individuals import population_table, read_observations
from demoscape.observation.observations import Observations
from demoscape.observation.survey import Survey
from demoscape.runtime.faults import InputError, suggestion
from demoscape.study.columns import check_columns, note_unread_columns
from demoscape.study.formula import Formula, label_names
from demoscape.study.geodata import Grid, open_geodata
from demoscape.study.habitat import Habitat, open_habitat, read_habitat
from demoscape.study.inputs import Inputs, StudySource
from demoscape.study.layers import Layer, check_layer_files, read_layer, read_polygons
from demoscape.study.priors import parse_prior
from demoscape.study.schema import ScenariosSpec
from demoscape.study.setting import BUILT_IN_NAMES, RESERVED_NAMES, Setting
from demoscape.study.traits import TraitSet, find_traits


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
            where = f"{source}, key scenarios.{name}.harvest"
            cause = "it must say how many in one way"
            inputs.faults.add(where, cause, "Give one of mean, number and rate.")


def _read_habitat(inputs: Inputs, surveys: list[Survey]) -> Habitat | None:
    points = np.vstack([np.zeros((0, 2)), *(s.points() for s in surveys if s.is_placed)])
    whole_survey_lost = any(path[0] == "surveys" and len(path) < 3 for path in inputs.lost)
    complete = all(s.is_placed for s in surveys) and not whole_survey_lost
    complete &= bool(surveys) or not inputs.faults.found  # or "no survey" has been said already
    unsound = any(
        path[0] == "landscape" and path[1:2] not in (("layers",), ("regions",))
        for path in inputs.lost
    )
    with inputs.faults.gathering():
        sources, crs = open_habitat(inputs)
        if not unsound and (complete or not inputs.spec.landscape.buffer):
            return read_habitat(inputs, sources, crs, points)
    return None


def _drop_taken_names(inputs: Inputs) -> None:
    layers, covariates = inputs.spec.landscape.layers, inputs.spec.population.covariates
    for key, named, taken in (
        (("landscape", "layers"), layers, RESERVED_NAMES),
        (("population", "covariates"), covariates, RESERVED_NAMES | layers.keys()),
    ):
        for name in sorted(taken & named.keys()):
            cause = "that name is built in" if name in RESERVED_NAMES else "a layer has that name"
            remedy = "Rename it. A built-in name can stand in a formula without being listed."
            inputs.faults.add(inputs.where(*key, name), cause, remedy)
            del named[name]


def _read_layers(inputs: Inputs, habitat: Habitat | None) -> dict[str, Layer]:
    layers = {}
    for name in inputs.spec.landscape.layers:
        if habitat and not inputs.lacks("landscape", "layers", name):
            with inputs.faults.gathering():
                layers[name] = read_layer(inputs, name, habitat)
        else:
            check_layer_files(inputs, name)
    return layers


def _read_regions(inputs: Inputs, habitat: Habitat | None) -> dict[str, NDArray[np.bool_]]:
    key = "landscape", "regions"
    if spec := inputs.spec.landscape.regions:
        with inputs.faults.gathering():
            if habitat and not inputs.lacks(*key):
                return dict(
                    sorted(read_polygons(inputs, spec, "name", *key).cells(habitat).items())
                )
            open_geodata(inputs, spec.file, *key)
    return {}


def _find_traits(inputs: Inputs, formulas: dict[str, Formula], surveys: list[Survey]) -> TraitSet:
    used: set[str] = set().union(
        *(f.names for f in formulas.values()), *(s.used_names - s.column_names() for s in surveys)
    )
    used -= BUILT_IN_NAMES | (RESERVED_NAMES - {"sex", "age", "h2"})
    used -= {*inputs.spec.landscape.layers, *(survey.place for survey in surveys)}
    for survey in surveys:
        if survey.captures is None:  # its fault must not be blamed on formulas with its columns
            words = re.findall(r"[\w.]+", inputs.openings.get(survey.spec.captures or "", ""))
            hidden = {name for name in used - {"sex", "age"} if name.casefold() in words}
            inputs.lost |= {("population", "covariates", name) for name in hidden}
    every = [*formulas.values(), *(f for survey in surveys for f in survey.formulas.values())]
    naming = [survey.captures for survey in surveys] + [population_table(inputs, "releases")]
    with inputs.faults.gathering():
        return find_traits(inputs, used, [t for t in naming if t is not None], label_names(every))
    raise InputError(*dict.fromkeys(inputs.faults.found))


def _check_columns(setting: Setting, surveys: list[Survey]) -> None:
    inputs, traits = setting.inputs, {*setting.traits.observable, *setting.inputs.lost_names}
    for survey in surveys:
        names, owner = survey.used_names | traits, ("surveys", survey.name)
        # The captures count even if there are none yet: the mapping may be meant for them.
        count = 2 + bool(survey.spec.effort)
        check_columns(inputs, survey.spec.columns, count, names, *owner)
        if survey.captures is not None and survey.with_data:
            note_unread_columns(inputs, survey.captures)
    spec = inputs.spec.population
    count = bool(spec.removals) + bool(spec.releases)
    check_columns(inputs, spec.columns, count, traits, "population")


def _take_in_parameters(setting: Setting) -> None:
    inputs, parameters = setting.inputs, setting.parameters
    harmless = {"title", "priors", "values", "fixed", "forecast", "scenarios"}
    if any(path[0] not in harmless for path in inputs.lost):
        parameters.unbuilt.add("")  # any parameter may be missing
    for name, times in Counter(parameters.names).items():
        if times > 1:
            remedy = "Rename the survey, covariate or level that it is named after."
            inputs.faults.add(inputs.name, f"two parameters would be called {name}", remedy)
    parameters.apply(inputs)
    for key, text in inputs.spec.priors.items():
        with inputs.faults.gathering():
            parse_prior(text, inputs.where("priors", key))


def _fill_in_unrecorded(setting: Setting, observations: Observations) -> None:
    """Simulations leave traits out as often as the data do, unless the study says how often."""
    spec, traits = setting.inputs.spec.population, setting.traits
    for name in sorted(spec.unrecorded.keys() - {*traits.observable, *setting.inputs.lost_names}):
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
    # Without these, nothing else can be judged.
    if inputs.lacks("periods") or any(map(inputs.lacks, ("species", "sites", "abundance"))):
        faults.raise_any()
    if with_data is None:
        with_data = any(survey.captures for survey in spec.surveys.values())
    with_data |= spec.population.dynamics == "cjs" and not spec.population.releases
    if with_data and not spec.surveys and not inputs.lost:
        faults.add(
            inputs.where("surveys"), "there is no survey to fit to", "Add a [surveys.NAME] table."
        )
    _drop_taken_names(inputs)
    check_population(inputs)
    check_scenarios(spec, inputs, inputs.name)
    formulas = parse_formulas(inputs)
    listed = [KINDS[one.kind](inputs, name, one, with_data) for name, one in spec.surveys.items()]
    surveys = [survey for survey in listed if survey.read()]
    habitat = _read_habitat(inputs, listed)
    layers, regions = _read_layers(inputs, habitat), _read_regions(inputs, habitat)
    traits = _find_traits(inputs, formulas, listed)
    stand_in = Habitat(Grid(0, 0, 1e4, 1e4, (1, 1), None), np.ones((1, 1), bool))
    setting = Setting(inputs, habitat or stand_in, layers, traits, has_habitat=habitat is not None)
    built = build_population(setting, formulas)
    setting.parameters.unbuilt |= {survey.name for survey in listed if survey not in surveys}
    for survey in surveys:
        with setting.building(survey.name):
            survey.build(setting)
    declare_rule(rule, setting.parameters, faults)
    _take_in_parameters(setting)
    with faults.gathering():
        observations = read_observations(setting, surveys, with_data)
        _fill_in_unrecorded(setting, observations)
    _check_columns(setting, listed)
    faults.raise_any()
    model = Model(setting, built, surveys, regions, observations, copy.copy(rule))
    if model.rule:
        model.rule.bind(model)
    return model
