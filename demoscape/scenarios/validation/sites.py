"""Replicates whose data are counts at sites, drawn by a model of sites or by one of individuals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.model.files import open_study
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.sites.batches import Drawn
from demoscape.model.sites.loading import load_sites
from demoscape.model.sites.model import SiteModel
from demoscape.model.sites.quantities import by_period, trend_of
from demoscape.observation.surveys.site_counts.visits import read_visits
from demoscape.runtime.faults import listing, refusal
from demoscape.runtime.random import generator, named_key
from demoscape.scenarios.simulation.individuals import Simulation
from demoscape.scenarios.simulation.sites import draw_sites
from demoscape.study.inputs import StudySource
from demoscape.study.tables.table import table_from_frame

_MOST_FROM_PRIOR = 1000  # animals at a site; a larger draw is drawn again
_PRIOR_TRIES = 1000
Tables = dict[str, pd.DataFrame]


def draw_site_truth(
    model: SiteModel, from_prior: bool, seed: int, number: int
) -> tuple[NDArray[np.float64], Drawn]:
    if not from_prior:
        return draw_sites(model, seed, "replicate", number)
    rng = generator(seed, "prior", number)
    for attempt in range(_PRIOR_TRIES):
        coefficients, key = model.parameters.draw(rng, 1), named_key(seed, "prior", number, attempt)
        if (drawn := model.draw(coefficients, np.array([key]), _MOST_FROM_PRIOR)).sound[0]:
            return coefficients[0], drawn
    cause = f"none of {_PRIOR_TRIES} draws from the priors could be simulated"
    raise refusal(model.setting.inputs.where("priors"), cause, "Narrow them.")


def load_with_counts(study: StudySource, tables: Tables, changes: Mapping[str, Any]) -> SiteModel:
    """The other model, read with one replicate's counts. It may leave some surveys out."""
    inputs, offered = open_study(study), [name.rpartition(".")[0] for name in tables]
    if odd := [name for name in inputs.spec.surveys if name not in offered]:
        cause = f"the true study has no survey called {listing(odd)}"
        raise refusal(inputs.where("surveys"), cause, f"Name it after one of {listing(offered)}.")
    own = {f"{name}.counts": tables[f"{name}.counts"] for name in inputs.spec.surveys}
    return load_sites(study, own, True, changes)


def reading_counts(model: SiteModel, tables: Tables) -> SiteModel:
    """The model with these tables for its counts, read as a user's would be."""
    setting, counts = model.setting, []
    for survey in model.surveys:
        name, spec = f"{survey.name}.counts", model.spec.surveys[survey.name]
        table = table_from_frame(tables[name], name, setting.inputs.faults, spec.columns)
        counts.append(read_visits(setting, table, survey.name, survey.bins, True).counts)
    return model.observing(counts)


def counts_of_animals(model: IndividualModel, simulation: Simulation) -> Tables:
    """Captures without their marks: each plot or detector is a site, and each occasion a visit."""
    labels, tables = np.array(model.setting.labels, object), {}
    for survey in model.surveys:
        if (captures := simulation.tables.get(f"{survey.name}.captures")) is None:
            continue
        period, occasion, place = np.nonzero(survey.effort > 0)
        visits = [np.array(survey.names, object)[place], labels[period], occasion + 1]
        made = pd.MultiIndex.from_arrays(visits, names=["site", "period", "visit"])
        seen = captures.groupby([survey.place, "period", "occasion"])["individual"].nunique()
        table = made.to_frame(index=False).assign(count=seen.reindex(made, fill_value=0).to_numpy())
        tables[f"{survey.name}.counts"] = table.assign(
            effort=survey.effort[period, occasion, place]
        )
    return tables


def truth_at_sites(model: IndividualModel, fitted: SiteModel, simulation: Simulation) -> pd.Series:
    """Of a population of individuals, what means the same in a model of sites.

    Plots hold a known number of animals. A detector does not, so there only the trend is known.
    """
    rates = ["survival", "density", *(f"{survey.name}.probability" for survey in fitted.surveys)]
    rates += ["recruitment"] * (fitted.spec.abundance.dynamics == "autoregressive")  # per animal
    truth = simulation.truth[[p.name for p in model.parameters if p.rate in rates]].copy()
    animals, habitat = simulation.animals, model.setting.habitat
    named = {survey.name for survey in fitted.surveys}
    plots = [getattr(survey, "polygons", None) for survey in model.surveys if survey.name in named]
    if all(plots):
        inside = np.any([mask for one in plots if one for mask in one.cells(habitat).values()], 0)
        animals = animals[inside[habitat.cells_at(*animals[["x", "y"]].to_numpy().T)]]
    totals = animals.groupby("period").size().reindex(model.setting.labels, fill_value=0).to_numpy()
    if all(plots):
        truth = pd.concat([truth, pd.Series(totals, by_period(fitted.setting, "N"))])
    if len(totals) > 1:
        truth["trend"] = trend_of(totals)
    return truth
