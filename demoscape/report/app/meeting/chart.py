"""A run's past, and its future under each scenario."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from demoscape.report.app import svg
from demoscape.report.app.chart import DASHED, Chart
from demoscape.report.forecast.cells import rows_of
from demoscape.scenarios.forecasts.projection import Projection

# Of the scenarios that are kept. No two lines differ by colour alone.
_LOOKS = (
    (svg.GREEN, 'stroke-dasharray="9 2 2 2"'),
    (svg.PINK, 'stroke-dasharray="3 2"'),
    (svg.ORANGE, 'stroke-dasharray="13 3"'),
    (svg.SKY, 'stroke-dasharray="2 2 2 6"'),
)


def forecast_chart(
    projection: Projection, labels: Sequence[str], past: pd.DataFrame | None, current: str
) -> str:
    """Only the baseline and the current scenario have bands, as more would hide each other."""
    rows, terms, first = rows_of(projection, "periods"), projection.terms, len(labels) - 1
    threshold = np.nan_to_num(rows_of(projection, "outcomes")["threshold"].iloc[0])
    banded = rows["scenario"].isin([terms.baseline, current])
    tops = [threshold, *rows["q500"], *rows.loc[banded, "q975"]]
    tops += [] if past is None else list(past["q975"])
    periods = [*labels[:-1], *rows["period"].unique()]
    chart = Chart(periods, max(tops), terms.unit.capitalize(), terms.counted.capitalize())
    if past is not None:
        chart.band("estimate, 95%", past, svg.GREY)
    for n, (name, own) in enumerate(rows.groupby("scenario", sort=False)):
        if name == terms.baseline:
            chart.band(f"{name}, 95%", own, svg.BLUE, DASHED, first)
        elif name == current:
            chart.band(f"{name}, 95%", own, svg.VERMILION, "", first)
        else:
            colour, dashes = _LOOKS[(n - 1) % len(_LOOKS)]
            look = svg.style(colour, width=2.5, more=dashes)
            chart.line(str(name), chart.at(own["q500"], first), look)
    if threshold:
        look = svg.style(svg.BLACK, more='stroke-dasharray="1.5 3"')
        chart.line("threshold", chart.at([threshold] * len(periods)), look)
    return chart.html(f"{terms.focus or terms.counted} in each scenario, through time")
