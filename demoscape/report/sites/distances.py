"""The report's section on distance sampling: the detection function, and the strata."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from demoscape.inference.derived.distance_sampling import of_distance_sampling
from demoscape.inference.derived.uncertainty import COLUMNS, estimate
from demoscape.model.base import abundance_name
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.report.common.densities import fitted_unit
from demoscape.report.common.estimates import with_density_parameter
from demoscape.report.common.figures import (
    COLOURS,
    WIDEST,
    as_panels,
    legend_above,
    line_wrapped,
    panels,
)
from demoscape.report.common.words import dated, interval, number, percent, whole, with_interval
from demoscape.study.formulas.rates import Link
from demoscape.study.schema.sites import STRATUM

_POINTS, _DRAWS, _MOST_SPECIES = 60, 200, 12


def _curves(
    model: SiteModel, posterior: Posterior, survey: SiteSurvey, metres: NDArray
) -> NDArray[np.float64]:
    """[species, (low, middle, high), distance]."""

    def function(coefficients: NDArray) -> NDArray:
        return survey.detection_function(coefficients, metres).reshape(len(coefficients), -1)

    rows = estimate(posterior, function, Link.LOGIT, _DRAWS)[:, 2:]
    rows = np.where(np.isnan(rows), rows[:, [1]], rows)
    return rows.reshape(len(model.setting.community), len(metres), 3).swapaxes(1, 2)


@as_panels
def _figure(model: SiteModel, posterior: Posterior, survey: SiteSurvey) -> Figure:
    """Bars are scaled so that they would follow the curve if the model fitted them exactly."""
    (edges, counts), names = survey.histogram(), model.setting.community.names or [""]
    metres, power = np.linspace(edges[0], edges[-1], _POINTS), 1 if survey.is_line else 2
    several = len(names) > 1
    # Round a point, few animals are near, so the fit is better judged by the density of distances.
    forms = [False, True] if power == 2 and not several else [False]
    figure, axes = panels(
        len(names) * len(forms),
        3,
        (2.8, 2.3) if several else (WIDEST - 0.2 * (len(forms) > 1), 2.7),
    )
    curves, spaces = _curves(model, posterior, survey, metres), iter(axes)
    for name, curve, own in zip(names, curves, counts, strict=True):
        places = power * metres ** (power - 1) / np.ptp(edges**power)
        mean, shares = np.trapezoid(curve[1] * places, metres), own / max(own.sum(), 1)
        for is_density in forms:
            heights = shares * mean * np.ptp(edges**power) / np.diff(edges**power)
            heights = shares / np.diff(edges) if is_density else heights
            low, middle, high = curve * (places / mean if is_density else 1)
            axis, bars = next(spaces), {"color": "#DDDDDD", "edgecolor": "#888888"}
            axis.bar(edges[:-1], heights, np.diff(edges), align="edge", label="Detections", **bars)
            if not is_density:
                band = {"color": COLOURS[0], "alpha": 0.25, "lw": 0, "label": "95% interval"}
                axis.fill_between(metres, low, high, zorder=2, **band)
            axis.plot(metres, middle, color=COLOURS[0], label="Best estimate")
            axis.set(
                title=line_wrapped(name, 2.1),
                xlabel=f"Distance from the {'line' if survey.is_line else 'point'} (m)",
                ylabel="Probability density" if is_density else "Chance of detection",
                ylim=(0, None),
            )
    legend_above(figure, *axes[0].get_legend_handles_labels())
    return figure


def _estimates(model: SiteModel, posterior: Posterior) -> pd.DataFrame:
    """With densities in the page's unit."""
    found, summary = of_distance_sampling(model, posterior), posterior.summary
    rows = pd.DataFrame([one.row for one in found], [one.name for one in found], COLUMNS)
    return fitted_unit(model, summary).converted(
        model, with_density_parameter(model, rows, summary)
    )


def _latest(model: SiteModel, rows: pd.DataFrame) -> str:
    """The last period that has an expected density."""
    labels = model.setting.labels
    return [t for t in labels if abundance_name(labels, t, "", "mean_density") in rows.index][-1]


def sentences(model: SiteModel, posterior: Posterior) -> list[str]:
    """Of one species."""
    if (rows := _estimates(model, posterior)).empty:
        return []
    labels, last = model.setting.labels, _latest(model, rows)

    def row(stem: str) -> Any:
        return rows.loc[abundance_name(labels, last, "", stem)]

    density, when = row("mean_density"), f" in {dated(last)}" * bool(model.spec.periods)
    per = fitted_unit(model, posterior.summary).words
    said = [f"Density{when} was about {number(density.q500)} animals {per} ({interval(density)})."]
    if model.strata:
        total, area = row("abundance"), number(model.strata.areas.sum())
        said[0] += f" That is {whole(total.q500)} ({interval(total, whole)}) in all {area} km²."
    if model.counted == "groups":
        said.append(
            f"There were {with_interval(row('group_density'))} groups {per}, and their mean size "
            f"was {with_interval(row('group_size'))}."
        )
    for survey in model.surveys:
        if breaks := survey.bins.breaks:
            share = with_interval(rows.loc[f"{survey.name}.mean_detection"], percent)
            which = f"Survey {survey.name}" if len(model.surveys) > 1 else "The survey"
            which = f"Of those that gave a cue, {which.lower()}" if survey.bins.lengths else which
            whom = f"the {model.counted} out to {breaks[-1]:g} m"
            said.append(f"{which} found an estimated {share} of {whom}.")
    return said


def _strata_table(model: SiteModel, posterior: Posterior) -> tuple[pd.DataFrame, str] | None:
    strata, labels = model.strata, model.setting.labels
    if not strata or len(strata.names) < 2 or model.setting.community.names:
        return None
    rows, lines = _estimates(model, posterior), []
    last, sites = _latest(model, rows), np.bincount(strata.of_site)
    named = [(name, f"{STRATUM}={name}") for name in strata.names] + [("All", "")]
    sizes = zip([*strata.areas, strata.areas.sum()], [*sites, sites.sum()], strict=True)
    for (name, part), (area, count) in zip(named, sizes, strict=True):
        density, total = (
            rows.loc[abundance_name(labels, last, part, of)] for of in ("mean_density", "abundance")
        )
        lines.append(
            (name, number(area), count, with_interval(density), with_interval(total, whole))
        )
    per = fitted_unit(model, posterior.summary).words
    columns = ["Stratum", "Area, km²", "Sites", f"Animals {per}", "Animals"]
    return pd.DataFrame(lines, columns=columns), f" in {dated(last)}" * bool(model.spec.periods)


def distance_content(model: SiteModel, posterior: Posterior) -> dict[str, Any]:
    few = len(model.setting.community) <= _MOST_SPECIES
    shown = [survey for survey in model.surveys if survey.bins.breaks and few]
    return {
        "detection_functions": {one.name: _figure(model, posterior, one) for one in shown},
        "strata": _strata_table(model, posterior),
    }
