"""A run's past and its futures."""

from collections.abc import Sequence

import pandas as pd

from demoscape.report.app import svg
from demoscape.report.app.lessons.charts import _Chart as Chart

_DASHED = 'stroke-dasharray="6 4"'


def forecast_chart(
    labels: Sequence[str], past: pd.DataFrame, alone: pd.DataFrame, taken: pd.DataFrame
) -> str:
    """`alone` and `taken` are one species' rows of a forecast without harvest and with it."""
    highest = max(table["q975"].max() for table in (past, alone, taken) if len(table))
    chart = Chart([*labels, *alone["period"]], highest, "Period")
    if len(past):
        chart.band("estimate, 95%", past, svg.GREEN)
    chart.band("no harvest, 95%", alone, svg.BLUE, _DASHED, len(labels))
    if taken is not alone:
        chart.band("with this harvest, 95%", taken, svg.VERMILION, "", len(labels))
    return chart.html("Estimated and forecast abundance")
