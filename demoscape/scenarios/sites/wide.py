"""Simulated counts as unmarked's wide tables, with every covariate that the study uses."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.inference.sites.model import SiteModel
from demoscape.runtime.faults import listing, refusal
from demoscape.scenarios.foreign import write_for_unmarked
from demoscape.study.sites.layout import Layout


def _beside_the_sites(layout: Layout, names: set[str]) -> dict[str, NDArray]:
    """Those of the covariates that the table of sites lacks, as [site, period] or [site, 1]."""
    found: dict[str, NDArray] = {}
    for name in sorted(names - {"site", "period", "trend"}):
        holders = [(table, rows) for table, rows in layout.by_period if name in table.used]
        if holders:
            table, rows = holders[0]
            cells = np.append(table.used[name], "")[rows]  # a row of -1 was not given
            found[name] = np.where(cells == "", "NA", cells)
        elif name in layout.layers and not (layout.table and layout.table.has(name)):
            periods = len(layout.layers[name].images)
            site, period = np.indices((len(layout.sites), periods)).reshape(2, -1)
            variable = layout.variable(name, site, period, False)
            found[name] = variable.source[variable.at].reshape(-1, periods)
    return found


def write_wide_tables(model: SiteModel, tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    layout = model.setting
    if not tables:
        raise refusal("format", "the study has no survey to write", "Add one, or use tidy.")
    names = {name for one in model.predictors if one.design for name in one.design.formula.names}
    beside, columns = _beside_the_sites(layout, names), {}
    for name, values in beside.items():
        for n, column in enumerate(values.T, 1):
            columns[f"{name}.{n}" if values.shape[1] > 1 else name] = column
    if twice := [name for name in beside if any(name in table for table in tables.values())]:
        cause = f"a wide table cannot hold {listing(twice)} both for visits and for sites"
        raise refusal("format", cause, "Rename one of the two, or use tidy.")
    own = layout.table.as_used() if layout.table else pd.DataFrame()
    sites = pd.DataFrame(dict(own) | {"site": layout.sites} | columns)
    write_for_unmarked(tables, sites, layout.labels, layout.community.listed, folder)
