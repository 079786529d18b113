"""What the report of a study of counts at sites has of its own."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.report.common import figures
from demoscape.report.common.densities import DensityUnit, fitted_unit
from demoscape.report.common.estimates import estimates_table
from demoscape.report.common.figures import (
    COLOURS,
    WIDEST,
    Panels,
    as_image,
    line_wrapped,
    panels,
    series,
)
from demoscape.report.common.sections import Map
from demoscape.report.common.words import by_period, dated, percent, whole, with_interval
from demoscape.report.sites import words
from demoscape.report.sites.distances import distance_content
from demoscape.report.sites.occupancy import occupancy_content

_MOST_EFFECTS = 30  # more random effects than this are left to summary.csv
_MOST_PANELS = 40


@as_image
def _ranked(rows: pd.DataFrame, what: str, is_trend: bool) -> Figure:
    """The species from the last row down, each with its interval."""
    names = [line_wrapped(name, 2.2) for name in rows.index]
    lines = 1 + max(name.count("\n") for name in names)
    figure, (axis,) = panels(1, 1, (WIDEST, 0.8 + 0.19 * lines * len(rows) + 0.03 * len(rows)))
    y = np.arange(len(rows))
    fell, rose = rows["q975"] < 0, rows["q025"] > 0
    colours = np.select([fell, rose], [COLOURS[4], COLOURS[0]], "#666666")
    axis.hlines(y, rows["q025"], rows["q975"], colours, lw=2)
    axis.scatter(rows["q500"], y, c=colours, zorder=3)
    axis.axvline(0, color="#888888", lw=1)
    axis.set_yticks(y, names)
    axis.locator_params(axis="x", nbins=4)
    axis.set(xlabel=what, ylim=(-0.7, len(rows) - 0.3))
    if is_trend:
        axis.xaxis.set_major_formatter(PercentFormatter(1))
    axis.grid(axis="x", alpha=0.25)
    return figure


def _highest_counts(model: SiteModel) -> NDArray[np.float64]:
    """[species, period]: each site's highest count, summed; NaN where none was visited."""
    count_likelihood = model.count_likelihood
    totals = count_likelihood.fewest.sum(1)
    return np.where(count_likelihood.plan.any(1), totals, np.nan)


def _abundance(model: SiteModel, posterior: Posterior) -> dict[str, Any]:
    setting, summary, counted = model.setting, posterior.summary, _highest_counts(model)
    labels, names = setting.labels, setting.community.names
    content: dict[str, Any] = dict.fromkeys(("series", "ranked", "richness", "totals"))
    who, is_occupancy = model.counted.capitalize(), model.process.is_occupancy
    if is_occupancy and not names:
        return content | occupancy_content(model, posterior)
    has_counts = any(survey.counts_animals for survey in model.surveys)
    species = zip(names or [""], setting.community.prefixes, counted, strict=True)
    sizes = {name: (by_period(summary, labels, f"{prefix}N"), own) for name, prefix, own in species}
    if len(labels) > 1 and len(sizes) <= _MOST_PANELS:
        content["series"] = series(labels, sizes, who, words.least_known(model))
    if not names:
        animals = [with_interval(row, whole) for _, row in sizes[""][0].iterrows()]
        table = {setting.time_unit.capitalize(): labels, who: animals}
        table["Sites visited"] = model.count_likelihood.plan[0].astype(bool).sum(0)
        title = "Sum of the highest counts" if has_counts else "Sites with a detection"
        table[title] = ["" if np.isnan(n) else whole(n) for n in counted[0]]
        return content | {"totals": pd.DataFrame(table)}
    last = pd.DataFrame({name: rows.iloc[-1] for name, (rows, _) in sizes.items()}).T
    order, when = last.sort_values("q500"), f" in {dated(labels[-1])}" * bool(model.spec.periods)
    what = f"Change in a {setting.time_unit}"
    if len(labels) > 1:
        order = words.trends(model, posterior)
        groups = {"All species": ""} | {guild: guild for guild in setting.community.guilds}
        rich = {t: (by_period(summary, labels, "richness", g), None) for t, g in groups.items()}
        content["richness"] = series(labels, rich, "Species at a site")  # type: ignore[arg-type]
    content["ranked"] = _ranked(order, what if len(labels) > 1 else who, len(labels) > 1)
    rows = []
    for name, row in order[::-1].iterrows():
        occupancy = by_period(summary, labels, f"{name}.occupancy").iloc[-1]
        cells = {"Species": name, f"{who}{when}": with_interval(last.loc[name], whole)}
        cells[f"{'Share' if is_occupancy else 'Sites'} occupied{when}"] = with_interval(
            occupancy, percent
        )
        rows.append(cells | ({what: with_interval(row, words.change)} if len(labels) > 1 else {}))
    return content | {"totals": pd.DataFrame(rows)}


def _placed_sites(model: SiteModel) -> NDArray[np.float64]:
    table = model.setting.table
    placed = table is not None and {"x", "y"} <= table.used.keys()
    return model.setting.points("") if placed else np.zeros((0, 2))


def _map_figure(model: SiteModel, maps: dict[str, Map], per: DensityUnit) -> str | Panels | None:
    setting, images = model.setting, {}
    units = {"density": f"{model.counted} per km²", "abundance": f"{model.counted} per site"}
    units |= {"richness": "species", "occupancy": "chance that a site is occupied"}
    meanings = {p.name: p.meaning.partition(",")[0] for p in model.parameters}
    for name, one in maps.items():
        if "." in name or not one.varies:
            continue
        when = f" in {dated(one.periods[-1])}" * (name in units and bool(model.spec.periods))
        images[name.capitalize() + when] = one.mean[-1], units.get(name, meanings.get(name, ""))
        if name in units:
            images["Uncertainty (standard deviation)"] = one.sd[-1], units[name]
        if name in units and len(one.periods) > 1:
            images[f"Change since {one.periods[0]}"] = one.mean[-1] - one.mean[0], units[name]
    if not images or setting.habitat is None:
        return None
    return figures.maps(setting.habitat, images, _placed_sites(model), per=per)


def page_content(model: SiteModel, posterior: Posterior, maps: dict[str, Map]) -> dict[str, Any]:
    few = sum(p.prior is None for p in model.parameters) <= _MOST_EFFECTS
    meanings = {at: p.meaning for at, p in enumerate(model.parameters) if p.prior or few}
    drawn = _map_figure(model, maps, fitted_unit(model, posterior.summary))
    return (
        _abundance(model, posterior)
        | distance_content(model, posterior)
        | {
            "counted": model.counted,
            "has_counts": any(survey.counts_animals for survey in model.surveys),
            "community": bool(model.setting.community.names),
            "answer": words.answer(model, posterior),
            "maps": drawn,
            "has_dots": bool(drawn and len(_placed_sites(model))),
            "estimates": estimates_table(model, posterior, meanings),
            "layout": None,
            "left_out": len(model.parameters) - len(meanings),
        }
    )
