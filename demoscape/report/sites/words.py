"""Counts at sites and what was made of them, in plain sentences."""

import numpy as np
import pandas as pd

from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.report.common.densities import fitted_unit
from demoscape.report.common.words import (
    by_period,
    dated,
    interval,
    number,
    percent,
    whole,
    with_interval,
)
from demoscape.report.sites import distances, occupancy
from demoscape.runtime.faults import listing


def trends(model: SiteModel, posterior: Posterior) -> pd.DataFrame:
    """Indexed by species, from the steepest decline up."""
    names = model.setting.community.names
    rows = posterior.summary.loc[[f"{name}.trend" for name in names]]
    return rows.set_axis(names).sort_values("q500")


def change(share: float) -> str:
    return f"{100 * share:+.1f}%"


def _of_a_community(model: SiteModel, posterior: Posterior) -> list[str]:
    setting, rich = model.setting, by_period(posterior.summary, model.setting.labels, "richness")
    last, when = rich.iloc[-1], f" in {dated(setting.labels[-1])}" * bool(model.spec.periods)
    said = [
        f"A site held on average {number(last.q500)} of the {len(setting.community)} species{when} "
        f"({interval(last)})."
    ]
    if len(setting.labels) > 1:
        said[0] += f" In {dated(setting.labels[0])} it held {number(rich.q500.iloc[0])}."
        rows = trends(model, posterior)
        fell, rose = rows[rows.q975 < 0], rows[rows.q025 > 0][::-1]
        for verb, some in (("Declining", fell), ("Increasing", rose)):
            if len(some):
                named = [f"{name} ({change(share)})" for name, share in some.q500.items()]
                said.append(f"{verb}, with the change in a {setting.time_unit}: {listing(named)}.")
        if unclear := [n for n in rows.index if n not in fell.index and n not in rose.index]:
            said.append(f"No clear trend: {listing(unclear)}.")
    return said


def least_known(model: SiteModel) -> str:
    """What the data alone show of each period."""
    has_counts = any(survey.counts_animals for survey in model.surveys)
    return "Highest counts" if has_counts else "Sites with a detection"


def _at_the_sites(model: SiteModel, posterior: Posterior, with_density: bool) -> str:
    setting = model.setting
    last, sites = by_period(posterior.summary, setting.labels).iloc[-1], len(setting.sites)
    when = f"In {dated(setting.labels[-1])} there" if model.spec.periods else "There"
    said = f"{when} were about {whole(last.q500)} {model.counted} ({interval(last, whole)}) "
    if model.area and not with_density:
        return said + f"in the {number(sites * model.area)} km² that the {sites:,} sites cover."
    each = f"{number(last.q500 / sites)} a site"
    if model.area:
        per = fitted_unit(model, posterior.summary)
        density = last / (sites * model.area) * per.km2
        each += f" and {number(density.q500)} {per.words}"
        each += f" ({number(density.q025)} to {number(density.q975)})"
    return said + f"at the {sites:,} sites, or {each}."


def answer(model: SiteModel, posterior: Posterior) -> list[str]:
    setting, summary = model.setting, posterior.summary
    if setting.community.names:
        return _of_a_community(model, posterior)
    is_occupancy = model.process.is_occupancy
    said = distances.sentences(model, posterior)
    if is_occupancy:
        said.append(occupancy.sentence(model, posterior))
    else:
        said.append(_at_the_sites(model, posterior, with_density=not said))
    if len(setting.labels) > 1:
        row = summary.loc["trend"]
        what = "the number of occupied sites" if is_occupancy else "the total"
        verdict = (
            "a decline" if row.q975 < 0 else "an increase" if row.q025 > 0 else "no clear trend"
        )
        said.append(
            f"Since {setting.labels[0]} {what} has changed by about {change(row.q500)} a "
            f"{setting.time_unit} ({interval(row, change)}): {verdict}."
        )
    for survey in model.surveys:
        rate = survey.predictors.get("probability")
        if rate and rate.matrix.shape[1] == 1 and rate.name in summary.index:
            row = summary.loc[rate.name]
            of = f" of the survey {survey.name}" * (len(model.surveys) > 1)
            if row.sd > 0:
                share = with_interval(row, percent)
                if is_occupancy:
                    said.append(f"One visit{of} detects the species at {share} of occupied sites.")
                elif survey.counts_animals:
                    said.append(f"One visit{of} counts {share} of a site's {model.counted}.")
                else:
                    said.append(f"One visit{of} has a chance of {share} of detecting each animal.")
    return said


def _describe_survey(model: SiteModel, survey: SiteSurvey) -> list[str]:
    visits, bins, (sites, periods) = survey.visits, survey.bins, model.setting.shape
    each = np.bincount(visits.site * periods + visits.period, minlength=sites * periods)
    low, high = each[each > 0].min(), each.max()
    line = (
        f"Survey {survey.name}: {len(visits.site):,} visits to {len(set(visits.site)):,} sites, "
        f"{f'{low} to ' * int(low < high)}{high} to a site{' in a period' * (periods > 1)}"
    )
    if visits.lengths is not None:
        line += f"; {number(visits.lengths.sum() / 1000)} km of line"
    if bins.breaks:
        how = f"{bins.shape[0]} distance bands" if survey.has_bands else "exact distances"
        line += f"; {how} to {bins.breaks[-1]:g} m"
    line += f"; {bins.shape[1]} intervals" * bool(bins.lengths)
    line += f"; no visit in {np.mean(each == 0):.0%} of site-periods" * bool((each == 0).any())
    if visits.gaps is not None:
        line += f"; {visits.gaps.any((0, 2)).sum():,} visits were not counted in full"
    said = [line + "."]
    if model.with_data:
        counted, largest = visits.counts.sum((1, 2)), visits.counts.sum(2).max()
        if survey.counts_animals:
            who = model.counted.capitalize()
            said.append(
                f"{who} counted: {counted.sum():,} over all the visits, and at most {largest:,} "
                "on one."
            )
        else:
            places = len(set(visits.site[visits.counts.any((0, 2))]))
            said.append(f"Detections: {counted.sum():,}, at {places:,} sites.")
        if survey.has_groups and len(sizes := survey.records.size):
            said.append(f"Those groups held {sizes.sum():,} animals, and at most {sizes.max():,}.")
        if names := model.setting.community.names:
            pairs = zip(names, counted, strict=True)
            said.append(f"By species: {', '.join(f'{name} {n:,}' for name, n in pairs)}.")
    return said


def describe_data(model: SiteModel) -> list[str]:
    setting, labels = model.setting, model.setting.labels
    area = f", each of {number(model.area)} km²" if model.area else ""
    if model.areas is not None and np.ptp(model.areas):
        area = f", of {number(model.areas.min())} to {number(model.areas.max())} km²"
    said = [f"Sites: {len(setting.sites):,}{area}."]
    if strata := model.strata:
        said.append(f"Strata: {len(strata.names)}, of {number(strata.areas.sum())} km² in all.")
    if len(labels) > 1:
        dynamics = model.spec.abundance.dynamics
        said.append(
            f"Periods: {len(labels)}, from {labels[0]} to {labels[-1]}; {dynamics} dynamics."
        )
    if habitat := setting.habitat:
        said.append(f"Habitat: {number(habitat.area)} km², in {habitat.grid.crs_name}.")
    said += [line for survey in model.surveys for line in _describe_survey(model, survey)]
    return said + list(dict.fromkeys(setting.inputs.understood))


def cautions(model: SiteModel, posterior: Posterior) -> list[str]:
    said = [*posterior.details.get("doubts", []), *model.setting.inputs.notes]
    repeated = model.count_likelihood.most_visits > 1
    unbinned = [s for s in model.surveys if s.bins.size == 1]
    detection = [p for p in model.parameters for s in unbinned if p.name == f"{s.name}.probability"]
    if not repeated and any(p.fixed is None and p.default_prior for p in detection):
        what = "occupancy" if model.process.is_occupancy else "abundance"
        has_trend = len(model.setting.labels) > 1
        advice = "Trust the trend more than the totals." if has_trend else "Do not trust the total."
        said.append(
            "No site was visited twice in a period, so only the form of the model tells detection "
            f"from {what}. {advice}"
        )
    return said
