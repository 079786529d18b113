"""A whole forecast, for either kind of study: read, search, project and sum up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.inference.loading import check_forecast
from demoscape.inference.posterior import Posterior
from demoscape.inference.sites.loading import check_site_forecast, site_subject_of
from demoscape.inference.sites.model import SiteModel
from demoscape.inference.studies import AnyModel
from demoscape.runtime.faults import refusal
from demoscape.runtime.progress import Patience, Show, silent
from demoscape.runtime.workers import Workers
from demoscape.scenarios.forecasts import answers, ranges, wording
from demoscape.scenarios.forecasts.futures import Engine, Futures, Trial
from demoscape.scenarios.forecasts.individuals import Individuals, rehearse
from demoscape.scenarios.forecasts.influence import influence_table
from demoscape.scenarios.forecasts.projection import ForecastMap, Projection, Terms
from demoscape.scenarios.forecasts.search import Found, Tried, search
from demoscape.scenarios.forecasts.stages import step_length_of
from demoscape.scenarios.sites.forecasts import Sites, rehearse_sites
from demoscape.study.scenario_schema import ScenariosSpec
from demoscape.study.scenarios.agenda import Agenda
from demoscape.study.scenarios.reading import Source, open_scenarios, read_agenda


def read_scenarios(model: AnyModel, source: Source | None = None) -> Agenda:
    """A file's scenarios, or else the study's; checked as far as they can be without running."""
    inputs = model.setting.inputs
    agenda, name = inputs.agenda, inputs.name
    try:
        if source is not None:
            given, subject = open_scenarios(inputs, source), agenda.subject
            if isinstance(model, SiteModel) and (along := given[0].forecast.along):
                subject = site_subject_of(model.setting, model.process, along)
            agenda, name = read_agenda(subject, given), given[1].name
        if isinstance(model, SiteModel):
            check_site_forecast(model.setting, name)
        else:
            check_forecast(inputs, name)
        inputs.faults.raise_any()
    finally:
        inputs.faults.found.clear()  # the model is sound, and may be asked again
    if isinstance(model, SiteModel):
        rehearse_sites(model, agenda)
    else:
        agenda = replace(agenda, step_length=step_length_of(model))
        rehearse(model, agenda)
    return agenda


def _check_digits(model: AnyModel, posterior: Posterior) -> None:
    """Runs of format 1 kept an intercept only on the natural scale, where it may have rounded."""
    parameters = model.parameters
    for at in sorted({p.intercept for p in parameters if p.intercept is not None and p.centre}):
        if parameters[at].fixed is None and np.isinf(posterior.coefficients[..., at]).any():
            cause = (
                f"this run was stored by an earlier release, in which the draws of "
                f"{parameters[at].name} were rounded, as its covariates lie far from 0"
            )
            raise refusal("forecast", cause, "Fit the study again, into a new folder.")


class _Interrupted(Exception):
    pass


def _project(engine: Engine, numbers: NDArray, trials: Sequence[Trial]) -> list[Futures]:
    return engine.project(numbers, trials)


@dataclass
class _Runner:
    engine: Engine
    agenda: Agenda
    workers: Workers
    show: Show
    patience: Patience | None

    def __post_init__(self) -> None:
        if len(self.engine.batches(self.agenda.options.trajectories)) == 1:
            self.workers = Workers(1)
        if not self.workers.here:  # compile, before the workers start
            self.engine.project(np.arange(1), [(n, 1.0) for n in range(len(self.agenda.scenarios))])
        self.shared = self.workers.share(self.engine)

    def project(self, trials: Sequence[Trial], count: int, message: str) -> list[Futures]:
        agenda, batches = self.agenda, self.engine.batches(count)
        shape = count, agenda.options.horizon + 1, len(agenda.subject.species), self.engine.places
        found = [Futures.empty(*shape) for _ in trials]
        results = self.workers.map(_project, ((self.shared, one, trials) for one in batches))
        for done, (numbers, parts) in enumerate(zip(batches, results, strict=True), 1):
            for futures, part in zip(found, parts, strict=True):
                futures.take_in(numbers, part)
            self.show(message, done / len(batches))
            if self.patience and self.patience.interrupted:
                raise _Interrupted
        return found

    def solve(self, number: int) -> Found:
        scenario = self.agenda.scenarios[number]
        limit, action = scenario.limit, scenario.sought
        assert limit is not None and action is not None

        def measure(amount: float, count: int) -> Tried:
            message = f"Trying a {action.kind} of {amount:g} in {scenario.name}"
            (futures,) = self.project([(number, amount)], count, message)
            happened = answers.fell_below(futures.sizes[..., limit.species], limit.below)[:, -1]
            error = answers.monte_carlo_error(happened, self.engine.draws[:count])
            # Even a Poisson number with this mean is above the count.
            takes_all = action.kind == "harvest" and action.way != "rate"
            takes_all &= amount >= 2 * int(futures.sizes[..., action.species].max()) + 50
            return Tried(amount, count, float(happened.mean()), float(error), takes_all)

        count = self.agenda.options.trajectories
        return search(action, limit.risk, measure, count, self.engine.most_animals)


def _search_tables(agenda: Agenda, solved: dict[int, Found]) -> dict[str, pd.DataFrame]:
    limits, searches = [], []
    for number, found in solved.items():
        scenario, best, beyond = agenda.scenarios[number], found.best, found.beyond
        limit, action = scenario.limit, scenario.sought
        assert limit is not None and action is not None
        species = agenda.subject.species[limit.species]
        names: dict[str, Any] = {"scenario": scenario.name} | (
            {"species": species} if species else {}
        )
        limits.append(
            names
            | {"action": action.kind, "way": action.way, "limit": limit.risk, "below": limit.below}
            | {"met": int(found.meets), "amount": best.amount, "risk": best.risk}
            | {"risk_se": best.error, "next_amount": beyond.amount if beyond else np.nan}
            | {"next_risk": beyond.risk if beyond else np.nan}
            | {"next_risk_se": beyond.error if beyond else np.nan}
            | {"words": wording.action_in_words(action, agenda, best.amount)}
        )
        searches += [
            names
            | {"amount": one.amount, "trajectories": one.trajectories}
            | {"risk": one.risk, "risk_se": one.error}
            for one in found.tried
        ]
    return {"limits": pd.DataFrame(limits), "searches": pd.DataFrame(searches)} if solved else {}


def _focus(agenda: Agenda, futures: list[Futures]) -> int:
    """Unless the study says, the species most likely to fall below its threshold or to die out.

    Of equals, it is the one that falls furthest.
    """
    if agenda.options.focus in agenda.subject.species:
        return agenda.subject.species.index(agenda.options.focus or "")
    risks = [
        max(answers.fell_below(one.sizes[..., n], threshold or 1)[:, -1].mean() for one in futures)
        for n, threshold in enumerate(agenda.thresholds)
    ]
    gone = np.max([(one.sizes[:, -1] == 0).mean(0) for one in futures], 0)
    kept = np.min(
        [np.median((one.sizes[:, -1] + 1) / (one.sizes[:, 0] + 1), 0) for one in futures], 0
    )
    return int(np.lexsort((kept, -gone, -np.array(risks)))[0])


def _with_changes(densities: list[ForecastMap], baseline: str) -> list[ForecastMap]:
    ends = {(one.scenario, one.species): list(one.bands.values())[-1] for one in densities}
    maps = []
    for one in densities:
        (label, first), last = next(iter(one.bands.items())), ends[one.scenario, one.species]
        bands = {
            f"since {label}": last - first,
            "against baseline": last - ends[baseline, one.species],
        }
        maps += [one, replace(one, kind="change", bands=bands)]
    return maps


def run_forecast(
    model: AnyModel,
    posterior: Posterior | None,
    agenda: Agenda,
    seed: int,
    workers: Workers,
    show: Show = silent,
    patience: Patience | None = None,
) -> Projection | None:
    """None if it was interrupted."""
    show("Forecasting", 0)
    if posterior:
        _check_digits(model, posterior)
    kind: Any = Sites if isinstance(model, SiteModel) else Individuals
    engine, count = kind(model, posterior, agenda, seed), agenda.options.trajectories
    runner, scenarios = _Runner(engine, agenda, workers, show, patience), agenda.scenarios
    try:
        solved = {n: runner.solve(n) for n, one in enumerate(scenarios) if one.limit}
        trials = [
            (n, solved[n].best.amount if n in solved else None) for n in range(len(scenarios))
        ]
        futures = runner.project(trials, count, "Forecasting")
    except _Interrupted:
        return None
    focus, baseline = _focus(agenda, futures), scenarios[agenda.baseline].name
    tables = answers.tabulate(agenda, futures, engine.draws) | _search_tables(agenda, solved)
    optional = {
        "influence": influence_table(engine, agenda, model.parameters, futures, focus),
        "sites": engine.site_table(futures),
    }
    warnings = engine.cautions(futures) + agenda.notes + ranges.covariate_cautions(agenda)
    warnings += ranges.abundance_cautions(agenda, posterior, futures) if posterior else []
    first, *others = engine.assumptions()
    subject, along = agenda.subject, agenda.along[0] if agenda.along else ""
    return Projection(
        answers.forecast_table(tables["periods"]),
        {scenarios[n].name: wording.scenario_in_words(scenarios[n], agenda, a) for n, a in trials},
        count,
        seed,
        [first, *wording.assumptions_of_actions(agenda), *others],
        warnings,
        Terms(
            subject.unit,
            baseline,
            subject.species[focus],
            along,
            engine.occupancy,
            engine.smoothing,
        ),
        tables | {name: table for name, table in optional.items() if table is not None},
        _with_changes(engine.maps(futures, focus), baseline),
        ScenariosSpec(forecast=agenda.options, scenarios=agenda.written).model_dump(
            by_alias=True, exclude_defaults=True
        ),
    )
