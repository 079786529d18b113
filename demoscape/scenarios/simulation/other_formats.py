"""Simulated data in another program's form, so that its estimators can be tested on them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.model.individuals.model import IndividualModel
from demoscape.model.sites.model import SiteModel
from demoscape.observation.surveys.traps.survey import TrapSurvey
from demoscape.runtime.faults import listing, refusal, suggestion
from demoscape.runtime.files import distinct_stems
from demoscape.study.formats.writers import write_secr, write_unmarked
from demoscape.study.sites.setting import SiteSetting

FORMATS = ("tidy", "secr", "unmarked")


def check_format(format: str, fitting: str) -> None:
    """`fitting` is the one form, besides tidy, that the study's data can take."""
    if format not in FORMATS:
        raise refusal("format", f"'{format}' is unknown", suggestion(format, FORMATS))
    if format not in ("tidy", fitting):
        what = "surveys at traps" if format == "secr" else "counts at sites"
        raise refusal("format", f"{format}'s form is for {what}", f"Use {fitting}, or tidy.")


def _stems(names: list[str]) -> dict[str, str]:
    return {name: stem.lower() for name, stem in distinct_stems(names).items()}


def write_for_secr(
    model: IndividualModel, tables: Mapping[str, pd.DataFrame], folder: Path
) -> None:
    """Each survey's captures and layouts, in `folder/secr`."""
    surveys = [survey for survey in model.surveys if type(survey) is TrapSurvey]
    if len(surveys) < len(model.surveys) or not surveys:
        raise refusal("format", "secr's form is only for surveys at traps", "Use tidy.")
    (folder := folder / "secr").mkdir()
    stems = _stems([survey.name for survey in surveys])
    for survey in surveys:
        assert survey.places is not None
        detectors = survey.places.as_used().iloc[survey.place_rows]
        periods = zip(model.setting.labels, survey.effort, survey.occasions, strict=True)
        effort = {label: usage[:occasions] for label, usage, occasions in periods if occasions}
        captures = tables[f"{survey.name}.captures"]
        write_secr(folder, stems[survey.name], survey.spec.detector, detectors, effort, captures)


def _beside_the_sites(setting: SiteSetting, names: set[str]) -> dict[str, NDArray]:
    """Those of the covariates that the table of sites lacks, as [site, period] or [site, 1]."""
    found: dict[str, NDArray] = {}
    for name in sorted(names - {"site", "period", "trend"}):
        holders = [(table, rows) for table, rows in setting.by_period if name in table.used]
        if holders:
            table, rows = holders[0]
            cells = np.append(table.used[name], "")[rows]  # a row of -1 was not given
            found[name] = np.where(cells == "", "NA", cells)
        elif name in setting.layers and not (setting.table and setting.table.has(name)):
            periods = len(setting.layers[name].images)
            site, period = np.indices((len(setting.sites), periods)).reshape(2, -1)
            variable = setting.variable(name, site, period, False)
            found[name] = variable.source[variable.at].reshape(-1, periods)
    return found


def write_for_unmarked(model: SiteModel, tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    """A wide table for each survey and species, with every covariate, in `folder/unmarked`."""
    setting, species = model.setting, model.setting.community.listed
    if not tables:
        raise refusal("format", "the study has no survey to write", "Add one, or use tidy.")
    if exact := [survey.name for survey in model.surveys if survey.records is not None]:
        cause = f"a wide table cannot hold what survey {exact[0]} records of each detection"
        raise refusal("format", cause, "Use tidy.")
    names = {name for one in model.predictors if one.design for name in one.design.formula.names}
    beside, columns = _beside_the_sites(setting, names), {}
    for name, values in beside.items():
        for n, column in enumerate(values.T, 1):
            columns[f"{name}.{n}" if values.shape[1] > 1 else name] = column
    if twice := [name for name in beside if any(name in table for table in tables.values())]:
        cause = f"a wide table cannot hold {listing(twice)} both for visits and for sites"
        raise refusal("format", cause, "Rename one of the two, or use tidy.")
    own = setting.table.as_used() if setting.table else pd.DataFrame()
    sites = pd.DataFrame(dict(own) | {"site": setting.sites} | columns)
    (folder := folder / "unmarked").mkdir()
    parts = {
        f"{name.removesuffix('.counts')} {one}".strip(): (table, one)
        for name, table in tables.items()
        if name.endswith(".counts")
        for one in species or [""]
    }
    for name, stem in _stems(list(parts)).items():
        table, one = parts[name]
        counts = table.drop(columns=list({*species} - {one}))
        write_unmarked(folder / f"{stem}.csv", counts, sites, setting.labels, one or "count")
