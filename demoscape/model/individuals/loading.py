"""Reads a study, checks all of it, and joins the parts into an `IndividualModel`."""

import copy
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.build.assemble import BuiltCommunity, build_community
from demoscape.ibm.build.formulas import has_steps, parse_formulas
from demoscape.ibm.build.refusals import check_population
from demoscape.ibm.processes.parentage import NOT_COUNTED, NOT_EXAMINED
from demoscape.model.files import open_study
from demoscape.model.individuals.life_table_warnings import life_table_warnings
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.individuals.rule import Rule, declare_rule
from demoscape.observation.common.areas import check_areas, name_distant_areas, place_in_areas
from demoscape.observation.common.survey import Survey
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.counts.warnings import empty_periods
from demoscape.observation.data.family_records import FAMILY_RECORDS
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import PERIOD
from demoscape.observation.reading import population_table, read_observations
from demoscape.observation.registry import KINDS
from demoscape.runtime.faults import InputError, suggestion
from demoscape.study.columns import check_columns, note_unread_columns
from demoscape.study.distributions import parse_prior
from demoscape.study.formulas.parser import Formula
from demoscape.study.geo.areas import cells_by_area
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.habitat import Habitat, TooWide, open_habitat, read_habitat
from demoscape.study.geo.layers import Layer, check_layer_files, read_layer, read_polygons
from demoscape.study.geo.layouts import lay_out
from demoscape.study.geo.maps import open_geodata
from demoscape.study.inputs import Inputs, StudySource
from demoscape.study.life_tables import files, studbook
from demoscape.study.life_tables.checks import check_capacities, check_life_tables
from demoscape.study.scenarios.model_features import ModelFeatures, individuals_features
from demoscape.study.scenarios.reading import read_request
from demoscape.study.setting import BUILT_IN_NAMES, RESERVED_NAMES, Setting
from demoscape.study.species import species_of
from demoscape.study.subpopulations import check_regions, well_mixed_habitat
from demoscape.study.traits import TraitSet, find_traits
from demoscape.study.unused import note_unused


def check_forecast(inputs: Inputs, source: str) -> None:
    where = f"{source}, key scenarios"
    for species in species_of(inputs.spec):
        dynamics = species.spec.dynamics
        if dynamics == "cjs":
            cause = "a Cormack-Jolly-Seber model has no abundance or recruitment to forecast"
            inputs.faults.add(where, cause, 'Fit the data with dynamics = "open".')
        elif dynamics == "pool":
            cause = "a pool with re-entry has no births or deaths to forecast"
            inputs.faults.add(where, cause, 'Fit several years with dynamics = "open".')
        elif dynamics == "open" and not has_steps(inputs, species):
            cause = "one period says nothing of survival and recruitment, which a forecast needs"
            remedy = "Give them in the study, under [fixed], [priors] or [values]. Or write a life "
            remedy += 'table, with start = "fit(RUN, N)".'
            inputs.faults.add(where, cause, remedy)


def features_of(
    setting: Setting, built: BuiltCommunity, seen: Observations | None
) -> ModelFeatures:
    """What the model offers to scenarios."""
    last = len(setting.labels) - 1
    removed = seen.species(setting.traits)[seen.removed == last] if seen else ()
    harvested = [one.number in removed for one in setting.species]
    return individuals_features(setting, built.designs, harvested)


def _read_habitat(inputs: Inputs, surveys: list[Survey]) -> Habitat | None:
    buffer, placed = inputs.spec.landscape.buffer, [one for one in surveys if one.is_placed]
    points = np.vstack(
        [np.zeros((0, 2)), *(s.surrounded(buffer) if buffer else s.points() for s in placed)]
    )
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
            if not inputs.spec.landscape.areas:
                try:
                    return read_habitat(inputs, sources, crs, points)
                except TooWide:
                    if not name_distant_areas(inputs, surveys, points):
                        raise
            if complete:
                return place_in_areas(inputs, surveys, sources, crs)
    return None


def _drop_taken_names(inputs: Inputs) -> None:
    layers, covariates = inputs.spec.landscape.layers, inputs.spec.population.covariates
    for key, named, taken in (
        (("landscape", "layers"), layers, RESERVED_NAMES),
        (("population", "covariates"), covariates, RESERVED_NAMES - {"age"} | layers.keys()),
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
    return cells_by_area(habitat) if habitat else {}


def _read_landscape(
    inputs: Inputs, surveys: list[Survey]
) -> tuple[Habitat | None, dict[str, Layer], dict[str, NDArray[np.bool_]]]:
    """The habitat, the layers and the regions."""
    if inputs.spec.is_well_mixed:
        cells, named = well_mixed_habitat(inputs.spec)
        return cells, {}, named
    habitat = _read_habitat(inputs, surveys)
    layers, regions = _read_layers(inputs, habitat), _read_regions(inputs, habitat)
    before = len(inputs.faults.found)
    check_capacities(inputs, layers)
    if habitat and not (before and inputs.spec.landscape.regions and not regions):
        check_regions(inputs, regions)
    if len(inputs.faults.found) > before:
        inputs.faults.raise_any()
    return habitat, layers, regions


def _find_traits(inputs: Inputs, formulas: dict[str, Formula], surveys: list[Survey]) -> TraitSet:
    used: set[str] = set().union(
        *(f.names for f in formulas.values()), *(s.used_names - s.column_names() for s in surveys)
    )
    used -= BUILT_IN_NAMES | (RESERVED_NAMES - {"sex", "age", "h2"})
    used -= {*inputs.spec.landscape.layers, *(survey.place for survey in surveys)}
    for survey in surveys:
        if survey.captures is None:  # its fault must not be blamed on formulas with its columns
            words = re.findall(
                r"[\w.]+", inputs.openings.get(survey.file(survey.keys.records_key), "")
            )
            hidden = {name for name in used - {"sex", "age"} if name.casefold() in words}
            inputs.lost |= {("population", "covariates", name) for name in hidden}
    every = [*formulas.values(), *(f for survey in surveys for f in survey.formulas.values())]
    naming = [survey.captures for survey in surveys] + [population_table(inputs, "releases")]
    with inputs.faults.gathering():
        return find_traits(inputs, used, [t for t in naming if t is not None], every)
    raise InputError(*dict.fromkeys(inputs.faults.found))


def _check_columns(setting: Setting, surveys: list[Survey]) -> None:
    inputs, traits = setting.inputs, {*setting.traits.observable, *setting.inputs.lost_names}
    for survey in surveys:
        names, owner = survey.used_names | traits | {survey.place}, ("surveys", survey.name)
        # The captures count even if there are none yet: the mapping may be meant for them.
        count = (
            2 + bool(survey.file("effort")) + (survey.identifies and bool(survey.file("counts")))
        )
        check_columns(inputs, survey.spec.columns, count, names, *owner)
        if survey.captures is not None and survey.with_data:
            note_unread_columns(inputs, survey.captures)
    spec = inputs.spec.population
    count = bool(spec.removals) + bool(spec.releases) + bool(spec.start and spec.start.file)
    if spec.life_table:  # whose own file is no longer among the tables
        count, traits = -1, traits | files.COLUMNS | studbook.COLUMNS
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
    optional = {*traits.observable, *setting.inputs.lost_names} - {"species"}
    optional |= set(
        FAMILY_RECORDS if any(one.has_family_records for one in setting.species) else ()
    )
    for name in sorted(spec.unrecorded.keys() - optional):
        where = setting.inputs.where("population", "unrecorded", name)
        setting.inputs.faults.add(where, "the model has no such trait", suggestion(name, optional))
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


def _check_families(setting: Setting, observations: Observations) -> None:
    """Simulations also leave family records out as often as the data do."""
    inputs, parents, counts = setting.inputs, observations.parents, observations.offspring
    if parents is None or counts is None or inputs.faults.found:
        return
    spec, traits, caught = inputs.spec.population, setting.traits, observations.caught()
    for one in setting.species:
        own = (observations.species(traits) == one.number) & caught.any(1)
        breeders = (observations.allowed(traits) & traits.breeders(one.spec.breeding)).any(2)
        lacking = {
            "parent": (parents[own] == NOT_EXAMINED)[: len(own) * bool(one.spec.parentage)],
            "offspring": (counts == NOT_COUNTED)[
                caught & breeders & own[:, None] & bool(one.spec.fecundity)
            ],
        }
        for name, absent in lacking.items():
            if absent.any() and name not in spec.unrecorded:
                spec.unrecorded = spec.unrecorded | {name: round(float(absent.mean()), 4)}
        if len(lacking["parent"]) and lacking["parent"].all():
            inputs.notes.append(
                f"No capture has a column parent, so {one.prefix}parentage has no effect."
            )
        told = {*inputs.spec.fixed, *inputs.spec.priors}
        told &= {f"{one.prefix}fecundity", f"{one.prefix}juvenile_survival"}
        if len(lacking["offspring"]) and lacking["offspring"].all() and not told:
            cause = "no offspring were counted, so fecundity cannot be told from juvenile_survival"
            remedy = (
                "Add a column offspring, fit recruitment instead, or give one of the two a prior."
            )
            inputs.faults.add(inputs.where(*one.key, "fecundity"), cause, remedy)


def _check_pool(setting: Setting, observations: Observations) -> None:
    for one in setting.species:
        seen = int((observations.species(setting.traits) == one.number).sum())
        if one.spec.dynamics == "pool" and one.spec.pool and seen > one.spec.pool:
            cause = f"{seen:,} animals were identified, which is more than the pool holds"
            setting.inputs.faults.add(setting.inputs.where(*one.key, "pool"), cause, "Raise it.")


def _selective_removals(setting: Setting, seen: Observations) -> Iterator[str]:
    if "sex" in setting.traits.classes:
        sexes = seen.levels[seen.removed >= 0, 0, list(setting.traits.classes).index("sex")]
        fewer, more = sorted(np.bincount(sexes[sexes >= 0], minlength=2))
        if more >= 10 and more >= 9 * fewer:
            yield (
                "Nearly all removed animals are of one sex. Fits and simulations take removals to "
                "fall on both sexes alike, so a fitted sex ratio will lean towards that sex. "
                "Forecasts do remove the animals that are listed."
            )


def _empty_periods(setting: Setting, surveys: list[Survey], seen: Observations) -> Iterator[str]:
    periods = len(setting.labels)
    for number, (survey, records) in enumerate(zip(surveys, seen.records, strict=True)):
        found = np.bincount(records[:, PERIOD], minlength=periods)
        effort = survey.effort.sum((1, 2)) * survey.detects
        if number in seen.counts and isinstance(survey, CountSurvey):
            found = found + np.bincount(survey.visits[:, 0], seen.counts[number].sum(1), periods)
        if seen.releases and seen.releases.placed:  # none can be caught until some are released
            effort = effort * (np.arange(periods) > seen.releases.period.min())
        yield from empty_periods(survey.name, setting.labels, found, effort)


def load_model(
    study: StudySource,
    tables: Mapping[str, pd.DataFrame] | None = None,
    with_data: bool | None = True,
    rule: Rule | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> IndividualModel:
    """Read everything, and raise one InputError with every fault that can be found.

    With `with_data` False the captures are not needed; with None, they are read if named.
    """
    inputs = open_study(study, tables, overrides)
    spec, faults = inputs.spec, inputs.faults
    # Without these, nothing else can be judged.
    if inputs.lacks("periods") or any(map(inputs.lacks, ("sites", "abundance"))):
        faults.raise_any()
    if any(path[0] == "species" and len(path) < 3 for path in inputs.lost):
        faults.raise_any()
    if with_data is None:
        keys = [(dict(survey), survey.records_key) for survey in spec.surveys.values()]
        with_data = any(own.get(records) or own.get("counts") for own, records in keys)
    with_data |= spec.population.dynamics == "cjs" and not spec.population.releases
    if with_data and not spec.surveys and not inputs.lost:
        remedy = "Add a [surveys.NAME] table."
        if spec.population.life_table:
            remedy = "A life table needs no fit: use `demoscape forecast` in place of this command."
        faults.add(inputs.where("surveys"), "there is no survey to fit to", remedy)
    _drop_taken_names(inputs)
    check_population(inputs)
    check_life_tables(inputs)
    if spec.scenarios:
        check_forecast(inputs, inputs.name)
    formulas = parse_formulas(inputs)
    lay_out(inputs)
    listed = [KINDS[one.kind](inputs, name, one, with_data) for name, one in spec.surveys.items()]
    surveys = [survey for survey in listed if survey.read()]
    habitat, layers, regions = _read_landscape(inputs, listed)
    traits = _find_traits(inputs, formulas, listed)
    stand_in = Habitat(Grid(0, 0, 1e4, 1e4, (1, 1), None), np.ones((1, 1), bool))
    setting = Setting(inputs, habitat or stand_in, layers, traits, has_habitat=habitat is not None)
    setting.regions = regions
    built = build_community(setting, formulas)
    setting.designs |= built.designs
    setting.links |= {name: rate.link for name, rate in built.rates.items()}
    for member in built.community.members:
        member.expected.watched = any(survey.reads_density for survey in surveys)
    setting.parameters.unbuilt |= {survey.name for survey in listed if survey not in surveys}
    for survey in surveys:
        with setting.building(survey.name):
            survey.build(setting)
    declare_rule(rule, setting.parameters, faults)
    _take_in_parameters(setting)
    seen = None
    with faults.gathering():
        observations = seen = read_observations(setting, surveys, with_data)
        _fill_in_unrecorded(setting, observations)
        _check_families(setting, observations)
        _check_pool(setting, observations)
        check_areas(setting, surveys, observations)
        inputs.notes += (
            _empty_periods(setting, surveys, observations) if with_data and not faults.found else []
        )
    _check_columns(setting, listed)
    inputs.request = read_request(features_of(setting, built, seen))
    faults.raise_any()
    model = IndividualModel(setting, built, surveys, regions, observations, copy.copy(rule))
    note_unused(inputs, model.designs)
    inputs.notes += _selective_removals(setting, observations)
    if model.rule:
        model.rule.bind(model)
    if spec.population.life_table:
        inputs.notes += life_table_warnings(model)
    return model
