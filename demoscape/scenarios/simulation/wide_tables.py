"""Simulated counts as unmarked's wide tables, with every covariate that the study uses."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import listing, refusal
from demoscape.scenarios.simulation.other_formats import write_for_unmarked
from demoscape.study.sites.setting import SiteSetting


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


def write_wide_tables(model: SiteModel, tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    setting = model.setting
    if not tables:
        raise refusal("format", "the study has no survey to write", "Add one, or use tidy.")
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
    write_for_unmarked(tables, sites, setting.labels, setting.community.listed, folder)
