"""Reads a study of counts at sites, checks all of it, and joins the parts."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from demoscape.abundance.assemble import DYNAMICS, build_process
from demoscape.abundance.dynamics import INITIAL, SiteDynamics
from demoscape.abundance.process import Process
from demoscape.model.files import open_study
from demoscape.model.sites.extent import check_extent, extent_of
from demoscape.model.sites.model import SiteModel
from demoscape.model.sites.quantities import counted_of, derived_names
from demoscape.observation.site_registry import SITE_KINDS
from demoscape.observation.surveys.site_common.kind import SiteFieldwork
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.runtime.faults import listing, nearest, refusal, suggestion
from demoscape.study.inputs import Inputs, StudySource, overlaid
from demoscape.study.scenarios.model_features import ModelFeatures, sites_features
from demoscape.study.scenarios.reading import read_request
from demoscape.study.schema.sites import InitialSpec, StudyAtSitesSpec
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.sites.strata import read_strata
from demoscape.study.tables.table import Table
from demoscape.study.tables.text import is_number
from demoscape.study.unused import note_lookalikes, note_unused

_MOST_CELLS = 20_000_000  # species times sites times periods
_USUAL = ["site", "period", "visit", "count", "distance", "interval", "species", "x", "y"]
_USUAL += ["length", "size", "stratum", "stratum_area"]


def is_of_sites(study: StudySource, overrides: Mapping[str, Any] | None = None) -> bool:
    return isinstance(open_study(study, None, overrides).spec, StudyAtSitesSpec)


def check_site_forecast(setting: SiteSetting, source: str) -> None:
    if len(setting.labels) == 1:
        cause = "one period says nothing of how abundance changes, which a forecast needs"
        setting.inputs.faults.add(f"{source}, key scenarios", cause, "List two periods or more.")


def site_features_of(setting: SiteSetting, process: Process, along: str | None) -> ModelFeatures:
    """What the model offers to scenarios."""
    spec = setting.spec.abundance
    _, needed, open_to_immigrants = DYNAMICS[spec.dynamics]
    rates = {*needed, *["immigration"] * bool(spec.immigration and open_to_immigrants)}
    rates |= {"mortality", "recruitment"} if "survival" in needed else set()
    designs = [
        (one.design, process.rows[rate])
        for rate, one in process.predictors.items()
        if one.design and process.is_of_steps(rate)
    ]
    initial = process.predictors.get(INITIAL) if process.dynamics == SiteDynamics.NO_TREND else None
    first = (initial.design, process.rows[INITIAL]) if initial and initial.design else None
    return sites_features(setting, rates, designs, first, along, counted_of(setting))


def _check_keys(setting: SiteSetting) -> None:
    inputs, spec = setting.inputs, setting.spec
    if "population" in spec.model_fields_set:
        cause = "a study is either of individuals or of counts at sites"
        inputs.faults.add(inputs.where("population"), cause, "Keep it or [abundance], not both.")
    for key in sorted(spec.model_fields_set & {"subpopulations", "metapopulation"}):
        inputs.faults.add(inputs.where(key), "it belongs to a life table", "Remove it.")
    if spec.species:
        cause = "these tables describe species of individuals"
        inputs.faults.add(inputs.where("species"), cause, "List species = [...] in [abundance].")
    every = "List every period, surveyed or not, as periods = { first = ..., last = ... }."
    if spec.intervals:
        inputs.faults.add(inputs.where("intervals"), "abundance changes in whole steps", every)
    elif all(map(is_number, spec.labels)):
        gaps = np.diff(list(map(float, spec.labels)))
        if len(gaps) and np.ptp(gaps) > 1e-9:
            inputs.notes.append(f"The periods are uneven, but are taken as one step apart. {every}")
    for key, names in (("periods", spec.labels), ("abundance.species", spec.abundance.species)):
        for name in [name for name, times in Counter(names).items() if times > 1]:
            inputs.faults.add(inputs.where(key), f"{name} is listed twice", "Keep one.")
            inputs.lost.add(("periods",))
    if spec.scenarios:
        check_site_forecast(setting, inputs.name)


def _open_counts(setting: SiteSetting, with_data: bool) -> dict[str, Table | None]:
    """For each survey that can be read: its table, or None if its visits are only planned."""
    inputs, tables = setting.inputs, {}
    for name, spec in setting.spec.surveys.items():
        with setting.building(name):
            table = None
            if spec.counts and (with_data or not spec.visits):
                table = inputs.table(spec.counts, spec.columns, "surveys", name, "counts")
                table.require_header("site")
            elif with_data and not inputs.lacks("surveys", name):
                where = inputs.where("surveys", name)
                inputs.faults.add(where, "it has no counts to fit", 'Add counts = "counts.csv".')
            tables[name] = table
    return tables


def _read_surveys(
    setting: SiteSetting, counts: dict[str, Table | None], with_data: bool
) -> dict[str, SiteFieldwork]:
    inputs, found = setting.inputs, {}
    for name, table in counts.items():
        with setting.building(name):
            if inputs.lacks("surveys", name):
                continue
            kind = SITE_KINDS[key := setting.spec.surveys[name].kind]
            if setting.spec.abundance.dynamics == "occupancy" and not kind.allows_occupancy:
                cause = f"occupancy dynamics have no number of animals for {key} to count"
                remedy = 'Use other dynamics, or kind = "detections" with from_counts = true.'
                raise refusal(inputs.where("surveys", name, "kind"), cause, remedy)
            found[name] = kind.read(setting, name, table, with_data)
    grouped = [name for name, one in found.items() if one.has_groups]
    if grouped and (others := [name for name in found if name not in grouped]):
        inputs.notes.append(
            f"Survey {grouped[0]} finds groups, so N is a number of groups, and survey "
            f"{listing(others)} is taken to count or detect groups too."
        )
    return found


def _check_columns(setting: SiteSetting) -> None:
    """A slip in `columns` would pass for an optional column left out."""
    inputs = setting.inputs
    mappings: dict[tuple[str, ...], dict[str, str]] = {("sites",): setting.spec.sites.columns}
    mappings |= {("surveys", name): one.columns for name, one in setting.spec.surveys.items()}
    for owner, aliases in mappings.items():
        tables = [table for key, table in inputs.tables.items() if key[: len(owner)] == owner]
        for column, header in aliases.items() if tables else ():
            where = inputs.where(*owner, "columns", column)
            if not any(table.has(column) for table in tables):
                if not any(f"column '{header}'" in fault.cause for fault in inputs.faults.found):
                    remedy = suggestion(header, [name for t in tables for name in t.headers])
                    inputs.faults.add(where, f"no table has a column '{header}'", remedy)
            elif column in _USUAL or any(column in table.used for table in tables):
                continue
            elif meant := nearest(column, _USUAL):
                inputs.faults.add(where, "no such column is read", f"Did you mean '{meant}'?")


def _take_in_parameters(setting: SiteSetting) -> None:
    inputs, parameters = setting.inputs, setting.parameters
    harmless = {"title", "priors", "values", "fixed", "forecast", "scenarios"}
    if any(path[0] not in harmless for path in inputs.lost):
        parameters.unbuilt.add("")  # any parameter may be missing
    for name, times in Counter([*parameters.names, *derived_names(setting)]).items():
        if times > 1:
            remedy = "Rename the survey, species, covariate or level that it is named after."
            inputs.faults.add(inputs.name, f"two parameters would be called {name}", remedy)
    parameters.apply(inputs)
    for p in parameters:
        if p.fixed == 0 and p.rate in ("initial.size", "density.size") and p.name == p.rate:
            cause = "a negative binomial has no size of 0"
            remedy = 'For no clumping, use distribution = "poisson".'
            inputs.faults.add(inputs.where("fixed", p.name), cause, remedy)


def _maps_left_out(setting: SiteSetting, process: Process) -> Iterator[str]:
    if setting.habitat and not setting.layers:
        yield "There are no maps, as the landscape has no layers."
    for one in process.predictors.values() if setting.layers else ():
        columns = one.design.columns if one.design else ()
        needed = {name for column in columns if not column.group for name in column.names}
        if lacking := sorted(needed - {"x", "y", "trend", "period", *setting.layers}):
            yield f"There is no map of {one.name}, as it needs a layer of {listing(lacking)}."


def _inputs(
    study: StudySource, tables: Mapping[str, pd.DataFrame] | None, overrides: Mapping[str, Any]
) -> Inputs:
    tables, own = dict(tables or {}), {}
    for key in ("table", "covariates"):
        if f"sites.{key}" in tables:
            own[key] = tables.pop(f"sites.{key}")
    return open_study(study, tables, overlaid(overrides, {"sites": own} if own else {}))


def load_sites(
    study: StudySource,
    tables: Mapping[str, pd.DataFrame] | None = None,
    with_data: bool | None = True,
    overrides: Mapping[str, Any] | None = None,
) -> SiteModel:
    """As `load_model`."""
    setting = SiteSetting(inputs := _inputs(study, tables, overrides or {}))
    spec, faults = setting.spec, inputs.faults
    _check_keys(setting)
    if with_data is None:
        with_data = any(survey.counts for survey in spec.surveys.values())
    if with_data and not spec.surveys and not inputs.lost:
        remedy = "Add a [surveys.NAME] table."
        faults.add(inputs.where("surveys"), "there is no survey to fit to", remedy)
    counts = _open_counts(setting, with_data)
    if spec.sites.table or spec.sites.number or not faults.found:
        with faults.gathering():
            setting.read_sites([table for table in counts.values() if table is not None])
    if (cells := len(setting.community) * math.prod(setting.shape)) > _MOST_CELLS:
        cause = f"species, sites and periods make {cells:,} abundances, over {_MOST_CELLS:,}"
        faults.add(inputs.name, cause, "Use fewer.")
    # Without these, nothing else can be judged.
    vital = ("periods",), ("sites",), ("abundance", "dynamics"), ("abundance", "species")
    unsound = ("abundance",) in inputs.lost or any(inputs.lacks(*key) for key in vital)
    if not setting.sites or cells > _MOST_CELLS or unsound:
        faults.raise_any()
    setting.read_covariates()
    with faults.gathering():
        setting.read_landscape()
    if spec.abundance.traits:
        with setting.building(""):
            setting.community.read_traits(inputs, spec.abundance.traits)
    strata = None
    with faults.gathering():
        strata = read_strata(setting)
    fieldwork = _read_surveys(setting, counts, with_data)
    extent, abundance = extent_of(setting, fieldwork), spec.abundance
    is_of_area = strata or any(one.kind == "line-counts" for one in spec.surveys.values())
    if is_of_area and not (abundance.initial or abundance.dynamics == "occupancy"):
        abundance.density = abundance.density or InitialSpec()
    headers = {name for table in counts.values() if table for name in table.headers}
    unknown = len(fieldwork) < len(spec.surveys) or inputs.lacks("surveys")
    area, areas = extent.mean_area, extent.areas
    known = area or (1.0 if unknown else None)
    process = build_process(setting, known, areas, counted_of(setting), headers | {"visit"})
    surveys: list[SiteSurvey] = []
    for name, one in fieldwork.items():
        with setting.building(name):
            surveys.append(SITE_KINDS[spec.surveys[name].kind].build(setting, name, one, extent))
    if not unknown:
        check_extent(setting, process, extent, strata)
    _take_in_parameters(setting)
    _check_columns(setting)
    inputs.request = read_request(site_features_of(setting, process, spec.forecast.along))
    faults.raise_any()
    model = SiteModel(setting, process, surveys, area, with_data, areas, strata)
    note_unused(inputs, model.designs)
    note_lookalikes(inputs, "sites", setting.sites)
    inputs.notes += _maps_left_out(setting, process)
    return model
