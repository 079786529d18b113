"""Forecasts of the total at all sites, for each scenario, from a fit or from a study's values."""

import copy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.sites.dynamics import EXPECTED, GOMPERTZ, RICKER
from demoscape.inference.posterior import Posterior, evenly
from demoscape.inference.sites.loading import check_site_scenarios
from demoscape.inference.sites.model import SiteModel
from demoscape.inference.sites.quantities import last_state
from demoscape.runtime.faults import refusal
from demoscape.runtime.progress import Patience, Show, silent
from demoscape.runtime.random import generator
from demoscape.runtime.workers import Workers
from demoscape.scenarios.forecasts import Projection, actions_of
from demoscape.scenarios.sites.future import Future, Start
from demoscape.scenarios.sites.simulation import draw_sites
from demoscape.study.inputs import read_toml
from demoscape.study.keys import validated
from demoscape.study.schema import HarvestSpec, ScenarioSpec, ScenariosSpec
from demoscape.study.text import is_number

_STARTS = 200  # where each must be worked out afresh
_AT_ONCE = 4_000_000  # numbers in one array


def read_site_scenarios(model: SiteModel, source: Path | dict | None) -> ScenariosSpec:
    """As `read_scenarios`."""
    inputs, spec = model.setting.inputs, model.spec
    name, options, scenarios = inputs.name, spec.forecast, spec.scenarios
    if source is not None:
        name = "scenarios" if isinstance(source, dict) else str(source)
        raw = copy.deepcopy(source) if isinstance(source, dict) else read_toml(source)[0]
        if raw.keys() & {"sites", "abundance"}:  # a whole study file will do
            raw = {key: raw[key] for key in raw.keys() & ScenariosSpec.model_fields.keys()}
        given, _ = validated(raw, ScenariosSpec, name, inputs.faults)
        options = options.model_copy(update=given.forecast.model_dump(exclude_unset=True))
        scenarios = given.scenarios or scenarios
    chosen = ScenariosSpec(forecast=options, scenarios=scenarios or {"baseline": ScenarioSpec()})
    check_site_scenarios(chosen, model.setting, name)
    try:
        inputs.faults.raise_any()
    finally:
        inputs.faults.found.clear()  # the model is sound, and may be asked again
    return chosen


def _harvest(abundance: NDArray, harvest: HarvestSpec, rng: np.random.Generator) -> None:
    """Of each species, from all the sites together."""
    if harvest.rate is not None:
        abundance -= rng.binomial(abundance, harvest.rate)
        return
    for sites in abundance.reshape(-1, abundance.shape[-1]):
        wanted = harvest.number if harvest.mean is None else rng.poisson(harvest.mean)
        total = int(sites.sum())
        taken = rng.choice(total, min(wanted or 0, total), replace=False, shuffle=False)
        sites -= np.bincount(np.searchsorted(sites.cumsum(), taken, "right"), minlength=len(sites))


def _project(
    model: SiteModel, spec: ScenariosSpec, starts: list[Start], most: int, *names: object
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Totals as [scenario, trajectory, species, period]; and by scenario, how many were held."""
    horizon, totals, held = spec.forecast.horizon, [], []
    for scenario in spec.scenarios.values():
        future, rng = Future(model, starts, horizon, most, *names), generator(*names, "harvest")
        path = []
        for _ in range(horizon):
            if scenario.harvest:
                _harvest(future.abundance, scenario.harvest, rng)
            future.step()
            path.append(future.abundance.sum(2))
        totals.append(np.stack(path, -1))
        flags = np.array([future.state.passed, future.clamped]).reshape(2, len(starts), -1)
        held.append(flags.any(2).sum(1))
    return np.array(totals), np.array(held)


def _starts(model: SiteModel, posterior: Posterior | None, seed: int, count: int) -> list[Start]:
    if posterior is None:
        drawn = (draw_sites(model, seed, "start", n) for n in range(min(count, 5 * _STARTS)))
        return [(c, last_state(d.abundance[0], d.state.level, d.state.barren)) for c, d in drawn]
    if posterior.method != "ml":
        coefficients = model.parameters.coefficients(posterior.values_at(posterior.snapshots))
        return [(c, s.animals) for c, s in zip(coefficients, posterior.snapshots, strict=True)]
    starts, likelihood, rng = [], model.likelihood(), generator(seed, "starts")
    sizes = likelihood.sizes.copy()
    for own in evenly(list(model.parameters.coefficients(posterior.draws[0])), _STARTS):
        likelihood.sizes[:] = sizes
        if likelihood(own, tighten=False)[0] == -np.inf:
            cause = "the estimates are too uncertain for a normal curve about them to make sense"
            raise refusal("forecast", cause, "Fit the study by MCMC, and forecast from that.")
        for abundance, barren in zip(*likelihood.draw(rng.integers(2**63, size=5)), strict=True):
            starts.append((own, last_state(abundance, likelihood.last_levels(), barren)))
    return starts


def _future_labels(labels: list[str], horizon: int) -> list[str]:
    if not all(map(is_number, labels)):
        return [f"{labels[-1]}+{ahead}" for ahead in range(1, horizon + 1)]
    gap = np.diff([float(label) for label in labels]).min()
    return [f"{float(labels[-1]) + gap * ahead:.10g}" for ahead in range(1, horizon + 1)]


def _assumptions(model: SiteModel, spec: ScenariosSpec, posterior: Posterior | None) -> list[str]:
    process, layout = model.process, model.setting
    sources: dict[Any, str] = {
        "mcmc": "rates and abundances that could have given the counts",
        "ml": "rates drawn from a normal curve about the estimates, and abundances given those",
        "abc": "a particle of ABC, whose abundances match the counts only in their summaries",
        None: "the study's [values], which are taken as known",
    }
    said = [
        f"Each simulated future starts from {sources[posterior and posterior.method]}.",
        f"Numbers are totals at the {len(layout.sites):,} sites, not in the land between them.",
    ]
    if any(scenario.harvest for scenario in spec.scenarios.values()):
        said.append(
            f"Animals{' of each species' * bool(layout.community.names)} are taken at random from "
            f"all the sites, after the count and before breeding, from {layout.labels[-1]} on."
        )
    designs = [one.design for one in process.predictors.values() if one.design]
    names = {name for d in designs for c in d.columns if not c.group for name in c.names}
    if (
        "period" in names
        or layout.by_period
        or any(len(x.images) > 1 for x in layout.layers.values())
    ):
        said.append("Each future period has the covariates of a fitted one, picked at random.")
    if model.spec.abundance.noise or any("period" in d.formula.groups for d in designs):
        said.append("Good and bad periods go on, with the fitted spread.")
    if "trend" in names or process.dynamics == EXPECTED:
        said.append("The fitted trend goes on unchanged, far outside the years that measured it.")
    if process.dynamics == EXPECTED:
        said.append("Each period's animals are drawn afresh, so a total of zero need not last.")
    elif process.dynamics not in (RICKER, GOMPERTZ):
        said.append("Nothing in the model slows growth where animals are many.")
    return said


def forecast_sites(
    model: SiteModel,
    posterior: Posterior | None,
    spec: ScenariosSpec,
    seed: int,
    workers: Workers,
    show: Show = silent,
    patience: Patience | None = None,
) -> Projection | None:
    """As `run_forecast`."""
    show("Forecasting", 0)
    layout, horizon, count = model.setting, spec.forecast.horizon, spec.forecast.trajectories
    starts, (species, sites, periods) = _starts(model, posterior, seed, count), model.process.shape
    largest = max(int(snapshot["abundance"].max()) for _, snapshot in starts)
    most = spec.forecast.max_animals or max(10_000, 20 * largest)
    batch = int(np.clip(_AT_ONCE // (species * sites * max(periods, horizon)), 1, 250))

    def task(shared: SiteModel, numbers: range) -> tuple:
        # A stride that shares no factor with the count visits every draw, and all chains early.
        own = [starts[n * 7919 % len(starts)] for n in numbers]
        return shared, spec, own, most, seed, "trajectories", numbers[0]

    _project(*task(model, range(1)))  # compiles, before the workers start
    shared, parts, held = workers.share(model), [], np.zeros((len(spec.scenarios), 2), int)
    tasks = (task(shared, range(count)[n : n + batch]) for n in range(0, count, batch))
    for totals, some in workers.map(_project, tasks):
        parts.append(totals)
        held += some
        show("Forecasting", len(parts) * batch / count)
        if patience and patience.interrupted:
            return None
    tables, warnings, labels = [], [], _future_labels(layout.labels, horizon)
    for name, totals, (capped, _) in zip(spec.scenarios, np.hstack(parts), held, strict=True):
        for n, sizes in enumerate(totals.swapaxes(0, 1)):
            low, middle, high = np.quantile(sizes, [0.025, 0.5, 0.975], axis=0)
            columns = {"scenario": name, "period": labels, "mean": sizes.mean(0), "q025": low}
            columns |= {"q500": middle, "q975": high, "extinction": (sizes == 0).mean(0)}
            if layout.community.names:
                columns["species"] = layout.community.names[n]
            tables.append(pd.DataFrame(columns))
        if capped:
            warnings.append(
                f"In scenario {name}, {capped:,} of {count:,} trajectories passed {most:,} animals "
                "at a site and were held there, so means and upper limits are too low. Raise "
                "max_animals under [forecast], or use ricker or gompertz dynamics."
            )
    if clamped := held[0, 1]:
        warnings.append(
            f"In {clamped:,} of {count:,} trajectories a rate left its range and was held at the "
            "limit."
        )
    words = {name: actions_of(one, layout.time_unit)[1] for name, one in spec.scenarios.items()}
    table = pd.concat(tables, ignore_index=True)
    return Projection(table, words, count, seed, _assumptions(model, spec, posterior), warnings)
