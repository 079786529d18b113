"""The HTML report of a study of counts at sites."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.report.common import figures, sparklines
from demoscape.report.individuals.maps import Map
from demoscape.report.individuals.page import checks_table, render
from demoscape.report.individuals.words import dated, number, percent
from demoscape.report.sites import words
from demoscape.report.sites.curves import site_curves
from demoscape.report.sites.figures import ranked, series

_MOST_EFFECTS = 30  # more random effects than this are left to summary.csv
_MOST_PANELS = 40
_MAP_UNITS = {"density": "animals per km²", "abundance": "animals per site", "richness": "species"}


def _highest_counts(model: SiteModel) -> NDArray[np.float64]:
    """[species, period]: each site's highest count, summed; NaN where none was visited."""
    count_likelihood = model.count_likelihood
    totals = count_likelihood.patterns[count_likelihood.pattern, 0].sum(1)
    return np.where(count_likelihood.plan.any(1), totals, np.nan)


def _abundance(model: SiteModel, posterior: Posterior) -> dict[str, Any]:
    setting, counted = model.setting, _highest_counts(model)
    labels, names = setting.labels, setting.community.names
    content: dict[str, Any] = dict.fromkeys(("series", "ranked", "richness", "totals"))
    sizes = {
        name: (words.totals(model, posterior, f"{prefix}N"), own)
        for name, prefix, own in zip(
            names or [""], setting.community.prefixes, counted, strict=True
        )
    }
    if len(labels) > 1 and len(sizes) <= _MOST_PANELS:
        content["series"] = series(labels, sizes, "Animals")
    if not names:
        animals = [words.with_interval(row, words.whole) for _, row in sizes[""][0].iterrows()]
        visited = model.count_likelihood.plan[0].astype(bool).sum(0)
        table = {
            setting.time_unit.capitalize(): labels,
            "Animals": animals,
            "Sites visited": visited,
        }
        table["Their highest counts"] = ["" if np.isnan(n) else words.whole(n) for n in counted[0]]
        return content | {"totals": pd.DataFrame(table)}
    last = pd.DataFrame({name: rows.iloc[-1] for name, (rows, _) in sizes.items()}).T
    order, when = last.sort_values("q500"), f" in {dated(labels[-1])}" * bool(model.spec.periods)
    what = f"Change in a {setting.time_unit}"
    if len(labels) > 1:
        order = words.trends(model, posterior)
        groups = {"All species": ""} | {guild: guild for guild in setting.community.guilds}
        rich = {t: (words.totals(model, posterior, "richness", g), None) for t, g in groups.items()}
        content["richness"] = series(labels, rich, "Species at a site")  # type: ignore[arg-type]
    content["ranked"] = ranked(order, what if len(labels) > 1 else "Animals", len(labels) > 1)
    rows = []
    for name, row in order[::-1].iterrows():
        occupancy = words.totals(model, posterior, f"{name}.occupancy").iloc[-1]
        cells = {
            "Species": name,
            f"Animals{when}": words.with_interval(last.loc[name], words.whole),
        }
        cells[f"Sites occupied{when}"] = words.with_interval(occupancy, percent)
        rows.append(
            cells | ({what: words.with_interval(row, words.change)} if len(labels) > 1 else {})
        )
    return content | {"totals": pd.DataFrame(rows)}


def _estimates(model: SiteModel, posterior: Posterior) -> list[dict[str, Any]]:
    parameters, priors, rows = model.parameters, words.describe_priors(model), []
    few = sum(p.prior is None for p in parameters) <= _MOST_EFFECTS
    centred = {parameters.centred_on(at) for at in range(len(parameters))}
    for at, p in enumerate(parameters):
        if p.prior or few:
            draws, row = posterior.draws[..., at], posterior.summary.loc[p.name]
            drawn = posterior.method != "ml" and np.ptp(draws) > 0
            has_terms = any(other.intercept == at for other in parameters)
            meaning = p.meaning + f" ({p.unit})" * bool(p.unit)
            # A default prior speaks of the rate at the covariates' means, not of this intercept.
            shown = replace(p, prior=None) if at in centred else p
            rows.append(
                {
                    "name": p.name,
                    "meaning": meaning + ", where the other terms are zero" * has_terms,
                    "prior": priors[p.name]
                    if posterior.method != "ml" or p.fixed is not None
                    else "",
                    "estimate": words.with_interval(row, number),
                    "row": row,
                    "beside": sparklines.prior_beside_posterior(shown, draws) if drawn else None,
                    "traces": sparklines.traces(draws) if drawn else [],
                }
            )
    return rows


def _map_figure(model: SiteModel, maps: dict[str, Map]) -> str | None:
    setting, images = model.setting, {}
    for name, one in maps.items():
        if "." in name or not one.varies:
            continue
        when = f" in {dated(one.periods[-1])}" * (name in _MAP_UNITS and bool(model.spec.periods))
        images[name.capitalize() + when] = one.mean[-1], _MAP_UNITS.get(name, "")
        if name in _MAP_UNITS:
            images["Uncertainty (standard deviation)"] = one.sd[-1], _MAP_UNITS[name]
        if name in _MAP_UNITS and len(one.periods) > 1:
            images[f"Change since {one.periods[0]}"] = one.mean[-1] - one.mean[0], _MAP_UNITS[name]
    if not images or setting.habitat is None:
        return None
    placed = setting.table is not None and {"x", "y"} <= setting.table.used.keys()
    return figures.maps(setting.habitat, images, setting.points("") if placed else np.zeros((0, 2)))


def site_run_page(
    model: SiteModel,
    posterior: Posterior,
    maps: dict[str, Map],
    forecast: dict[str, Any] | None,
    record: dict[str, Any],
) -> str:
    curves, estimates = site_curves(model, posterior), _estimates(model, posterior)
    doubts = posterior.details.get("doubts", [])
    warnings = record["warnings"] + (forecast["projection"].warnings if forecast else [])
    return render(
        "sites.html",
        title=model.spec.title,
        posterior=posterior,
        record=record,
        community=bool(model.setting.community.names),
        answer=words.answer(model, posterior),
        doubts=doubts,
        warnings=[warning for warning in warnings if warning not in doubts],
        maps=_map_figure(model, maps),
        curves=figures.curves(curves) if curves else None,
        estimates=estimates,
        left_out=len(model.parameters) - len(estimates),
        checks=checks_table(record["checks"]),
        data=words.describe_data(model),
        formulas={name: design.formula.text for name, design in model.designs.items()},
        **_abundance(model, posterior),
        forecast=forecast,
    )
