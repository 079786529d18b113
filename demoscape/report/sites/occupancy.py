"""The report's section on occupancy through time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.report.common.figures import (
    COLOURS,
    WIDEST,
    as_image,
    legend_above,
    panels,
    time_axis,
)
from demoscape.report.common.words import by_period, dated, interval, percent, whole, with_interval


def _naive(model: SiteModel) -> tuple[NDArray, NDArray]:
    """Of one species, by period: the sites that were visited, and those with a detection."""
    seen = model.count_likelihood
    return (seen.plan[0] > 0).sum(0), seen.fewest[0].sum(0)


@as_image
def _through_time(labels: list[str], rows: pd.DataFrame, naive: NDArray) -> Figure:
    figure, (axis,) = panels(1, 1, (WIDEST, 2.5))
    x, band = time_axis(axis, labels, 6), {"color": COLOURS[0], "alpha": 0.25, "lw": 0}
    axis.fill_between(x, rows["q025"], rows["q975"], label="95% interval", **band)
    axis.plot(x, rows["q500"], color=COLOURS[0], label="Best estimate")
    axis.plot(x, naive, "s", color="#666666", ms=4, label="Naive occupancy")
    axis.set(
        ylabel="Share of sites occupied", ylim=(0, min(1.02, 1.25 * rows["q975"].max() + 0.02))
    )
    axis.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axis.grid(axis="y", alpha=0.25)
    legend_above(figure, *axis.get_legend_handles_labels())
    return figure


def occupancy_content(model: SiteModel, posterior: Posterior) -> dict[str, Any]:
    labels, (visited, found) = model.setting.labels, _naive(model)
    shares, totals = (by_period(posterior.summary, labels, of) for of in ("occupancy", "N"))
    table = {model.setting.time_unit.capitalize(): labels} if model.spec.periods else {}
    table |= {
        "Share occupied": [with_interval(row, percent) for _, row in shares.iterrows()],
        "Sites occupied": [with_interval(row, whole) for _, row in totals.iterrows()],
        "Sites visited": visited.tolist(),
        "Sites with a detection": found.tolist(),
    }
    naive = found / np.where(visited, visited, np.nan)
    image = _through_time(labels, shares, naive) if len(labels) > 1 else None
    return {"series": image, "totals": pd.DataFrame(table)}


def sentence(model: SiteModel, posterior: Posterior) -> str:
    labels, sites = model.setting.labels, len(model.setting.sites)
    share, total = (by_period(posterior.summary, labels, of).iloc[-1] for of in ("occupancy", "N"))
    visited, found = (own[-1] for own in _naive(model))
    when = f"In {dated(labels[-1])} about" if model.spec.periods else "About"
    said = (
        f"{when} {percent(share.q500)} of the {sites:,} sites were occupied "
        f"({interval(share, percent)}), which is {whole(total.q500)} sites."
    )
    return said + f" The species was detected at {found:,} of the {visited:,} visited." * bool(
        visited
    )
