"""The attributes that a rule records, through a forecast."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from demoscape.report.common.words import number
from demoscape.report.forecast import figures
from demoscape.report.forecast.cells import when, with_spread
from demoscape.report.forecast.viability import ViabilitySection
from demoscape.scenarios.forecasts.base import mapped_periods
from demoscape.scenarios.forecasts.projection import Projection

CAPTION = "The mean of the living animals, through time. A band holds 95% of the trajectories."
_MOST_SHOWN = 12


def _each(projection: Projection) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each attribute of each species, with its title."""
    rows = projection.tables.get("attributes")
    if rows is None:
        return
    titles = rows["attribute"] + (" of " + rows["species"] if "species" in rows else "")
    for title, own in list(rows.groupby(titles, sort=False))[:_MOST_SHOWN]:
        if np.isfinite(own["mean"]).any():
            yield f"Mean {title}", own


def images(projection: Projection) -> dict[str, str]:
    return {
        f"{title}, through time": figures.lines(own, "mean", title, False, True)
        for title, own in _each(projection)
    }


def section(projection: Projection) -> ViabilitySection | None:
    tables = []
    for title, own in _each(projection):
        labels = own["period"].unique()
        cells = {"Scenario": list(own["scenario"].unique())}
        own = own.rename(columns={"q025": "mean_q025", "q975": "mean_q975"})
        for label in labels[mapped_periods(len(labels) - 1)]:
            rows = own[own["period"] == label].to_dict("records")
            cells[when(projection, label)] = [with_spread(row, "mean", number) for row in rows]
        remark = (
            f"{title}, over the trajectories in which any animal has a value. Every period is in "
            "attributes.csv."
        )
        tables.append((pd.DataFrame(cells), remark))
    return ViabilitySection("The animals' own attributes", tables) if tables else None
