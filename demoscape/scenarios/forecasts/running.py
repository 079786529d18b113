"""A whole forecast, for either kind of study: read, search, project and sum up."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from demoscape.inference.assess.comparison import Fit
from demoscape.model.individuals.loading import check_forecast
from demoscape.model.loading import AnyModel
from demoscape.model.meanings import has_same_places
from demoscape.model.posterior import Posterior
from demoscape.model.sites.loading import check_site_forecast, site_features_of
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import InputError, refusal
from demoscape.runtime.jit.kernels import is_cached
from demoscape.runtime.progress import Deadline, Show, silent
from demoscape.runtime.workers import Workers
from demoscape.scenarios.forecasts import extrapolation, wording
from demoscape.scenarios.forecasts import tables as answers
from demoscape.scenarios.forecasts.base import Forecaster, Trajectories, Trial
from demoscape.scenarios.forecasts.individuals.forecaster import IndividualForecaster, dry_run
from demoscape.scenarios.forecasts.individuals.period_models import step_length_of
from demoscape.scenarios.forecasts.individuals.trajectories import project
from demoscape.scenarios.forecasts.influence import influence_table
from demoscape.scenarios.forecasts.model_set import ModelSetForecaster, WeightedForecaster
from demoscape.scenarios.forecasts.projection import ForecastMap, Projection, Terms
from demoscape.scenarios.forecasts.search import Found, Tried, search
from demoscape.scenarios.forecasts.sites.forecaster import SiteForecaster, dry_run_sites
from demoscape.scenarios.forecasts.viability import with_viability
from demoscape.study.scenarios.reading import Source, open_scenarios, read_request
from demoscape.study.scenarios.request import ForecastRequest
from demoscape.study.schema.scenarios import ScenariosSpec

_NEEDED_LATER = tuple(
    f"demoscape.scenarios.forecasts.individuals.{name}" for name in ("rate_changes", "actions")
)


def read_scenarios(model: AnyModel, source: Source | None = None) -> ForecastRequest:
    """A file's scenarios, or else the study's; checked as far as they can be without running."""
    inputs = model.setting.inputs
    request, name = inputs.request, inputs.name
    try:
        if source is not None:
            given, features = open_scenarios(inputs, source), request.features
            if isinstance(model, SiteModel) and (along := given[0].forecast.along):
                features = site_features_of(model.setting, model.process, along)
            request, name = read_request(features, given), given[1].name
        if isinstance(model, SiteModel):
            check_site_forecast(model.setting, name)
        else:
            check_forecast(inputs, name)
        inputs.faults.raise_any()
    finally:
        inputs.faults.found.clear()  # the model is sound, and may be asked again
    if isinstance(model, SiteModel):
        dry_run_sites(model, request)
    else:
        request = replace(request, step_length=step_length_of(model))
        dry_run(model, request)
    return request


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


@dataclass
class _Runner:
    forecaster: Forecaster
    workers: Workers
    show: Show
    deadline: Deadline | None

    def __post_init__(self) -> None:
        self.request = request = self.forecaster.request
        if len(self.forecaster.batches(request.options.trajectories)) == 1:
            self.workers = Workers(1)
        if not self.workers.here:  # compile, before the workers start
            self.forecaster.project(np.arange(1), [(n, 1.0) for n in range(len(request.scenarios))])
        self.shared = self.workers.share(self.forecaster)

    def project(self, trials: Sequence[Trial], count: int, message: str) -> list[Trajectories]:
        batches = self.forecaster.batches(count)
        found = [self.forecaster.empty_outcomes(count) for _ in trials]
        tasks = ((self.shared, numbers, trials) for numbers in batches)
        results = self.workers.map(type(self.forecaster).project, tasks)
        for done, (numbers, parts) in enumerate(zip(batches, results, strict=True), 1):
            for outcomes, part in zip(found, parts, strict=True):
                outcomes.take_in(numbers, part)
            self.show(message, done / len(batches))
            if self.deadline and self.deadline.interrupted:
                raise _Interrupted
        return found

    def solve(self, number: int) -> Found:
        scenario = self.request.scenarios[number]
        limit, action = scenario.limit, scenario.sought
        assert limit is not None and action is not None

        def measure(amount: float, count: int) -> Tried:
            message = f"Trying a {action.kind} of {amount:g} in {scenario.name}"
            (outcomes,) = self.project([(number, amount)], count, message)
            happened = outcomes.fell_below(limit.species, limit.below)[:, -1]
            error = answers.monte_carlo_error(happened, self.forecaster.draws[:count])
            # Even a Poisson number with this mean is above the count.
            takes_all = action.kind == "harvest" and action.way != "rate"
            takes_all &= amount >= 2 * int(outcomes.sizes[..., action.species].max()) + 50
            return Tried(amount, count, float(happened.mean()), float(error), takes_all)

        count = self.request.options.trajectories
        return search(action, limit.risk, measure, count, self.forecaster.most_animals)

    def sweep(self, trials: Sequence[Trial], species: int) -> pd.DataFrame | None:
        """The points share their random numbers, so that the risk changes smoothly."""
        asked, count, rows = self.request.options.sweep, self.request.options.trajectories, []
        points = list(itertools.product(*map(sorted, asked.values()))) if asked else []
        for n, values in enumerate(points, 1):
            point = dict(zip(asked, values, strict=True))
            forecaster = self.forecaster.at_point(point)
            runner = _Runner(forecaster, self.workers, self.show, self.deadline)
            outcomes = runner.project(trials, count, f"Sweeping, {n} of {len(points)}")
            rows += answers.sweep_rows(forecaster, outcomes, species, point)
        return pd.DataFrame(rows) if rows else None


def _search_tables(request: ForecastRequest, solved: dict[int, Found]) -> dict[str, pd.DataFrame]:
    limits, searches = [], []
    for number, found in solved.items():
        scenario, best, beyond = request.scenarios[number], found.best, found.beyond
        limit, action = scenario.limit, scenario.sought
        assert limit is not None and action is not None
        names = answers.row_names(request, scenario, limit.species)
        limits.append(
            names
            | {"action": action.kind, "way": action.way, "limit": limit.risk, "below": limit.below}
            | {"met": int(found.meets), "amount": best.amount, "risk": best.risk}
            | {"risk_se": best.error, "next_amount": beyond.amount if beyond else np.nan}
            | {"next_risk": beyond.risk if beyond else np.nan}
            | {"next_risk_se": beyond.error if beyond else np.nan}
            | {"words": wording.action_in_words(action, request, best.amount)}
        )
        searches += [
            names
            | {"amount": one.amount, "trajectories": one.trajectories}
            | {"risk": one.risk, "risk_se": one.error}
            for one in found.tried
        ]
    return {"limits": pd.DataFrame(limits), "searches": pd.DataFrame(searches)} if solved else {}


def _focus(request: ForecastRequest, outcomes: list[Trajectories]) -> int:
    """Unless the study says, the species most likely to fall below its threshold or to die out.

    Of equals, it is the one that falls furthest.
    """
    if request.options.focus in request.features.species:
        return request.features.species.index(request.options.focus or "")
    risks = [
        max(one.fell_below(n, threshold)[:, -1].mean() for one in outcomes)
        for n, threshold in enumerate(request.thresholds)
    ]
    gone = np.max([(one.sizes[:, -1] == 0).mean(0) for one in outcomes], 0)
    kept = np.min(
        [np.median((one.sizes[:, -1] + 1) / (one.sizes[:, 0] + 1), 0) for one in outcomes], 0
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


def compile_forecast_ahead(model: AnyModel, workers: Workers) -> None:
    """On a first run, a worker compiles part of the forecast while this process checks the fit."""
    if not (isinstance(model, SiteModel) or is_cached(project)):
        workers.wake(IndividualForecaster.__module__, _NEEDED_LATER)


def _forecaster_of(
    model: AnyModel, posterior: Posterior | None, request: ForecastRequest, seed: int
) -> Forecaster:
    if posterior:
        _check_digits(model, posterior)
    kind = SiteForecaster if isinstance(model, SiteModel) else IndividualForecaster
    return kind(model, posterior, request, seed)


def run_forecast(
    model: AnyModel,
    posterior: Posterior | None,
    request: ForecastRequest,
    seed: int,
    workers: Workers,
    show: Show = silent,
    deadline: Deadline | None = None,
) -> Projection | None:
    """None if it was interrupted."""
    show("Forecasting", 0)
    forecaster = _forecaster_of(model, posterior, request, seed)
    return _projection(forecaster, posterior, workers, show, deadline)


def _question_of(request: ForecastRequest) -> str:
    """Equal for models whose trajectories can be pooled."""
    reported = request.features.species, [*request.regions], request.breeding.inbreeding
    return str((request.options, request.written, reported))


def forecast_models(
    weighted: Sequence[tuple[Fit, float]],
    averaged: Posterior,
    source: Source | None,
    seed: int,
    workers: Workers,
    show: Show,
) -> Projection:
    """`weighted` has the best first. `averaged` has the model averages for its summary."""
    members, first = list[WeightedForecaster](), weighted[0][0]
    for fit, weight in weighted:
        try:
            request = read_scenarios(fit.model, source)
        except InputError as error:
            faults = (replace(one, where=f"model {fit.name}: {one.where}") for one in error.faults)
            raise InputError(*faults) from None
        if not has_same_places(first.model, fit.model):
            cause = f"its habitat is not that of {first.name}, so their animals cannot be pooled"
            if members[0].forecaster.request.features.counted != request.features.counted:
                cause = f"it forecasts {request.features.counted}, and {first.name} does not"
            raise refusal(f"model {fit.name}", cause, "Forecast from each run by itself.")
        forecaster = _forecaster_of(fit.model, fit.posterior, request, seed)
        members.append(WeightedForecaster(fit.name, weight, forecaster))
        asked = (one.forecaster.request for one in (members[0], members[-1]))
        if len(set(map(_question_of, asked))) > 1:
            cause = f"its scenarios are not those of {first.name}"
            raise refusal(f"model {fit.name}", cause, "Give one file of them, with --scenarios.")
    show("Forecasting", 0)
    projection = _projection(ModelSetForecaster(members), averaged, workers, show, None)
    assert projection is not None
    return projection


def _projection(
    forecaster: Forecaster,
    posterior: Posterior | None,
    workers: Workers,
    show: Show,
    deadline: Deadline | None,
) -> Projection | None:
    request, seed = forecaster.request, forecaster.seed
    count = request.options.trajectories
    runner, scenarios = _Runner(forecaster, workers, show, deadline), request.scenarios
    try:
        solved = {n: runner.solve(n) for n, one in enumerate(scenarios) if one.limit}
        trials = [
            (n, solved[n].best.amount if n in solved else None) for n in range(len(scenarios))
        ]
        outcomes = runner.project(trials, count, "Forecasting")
        focus, baseline = _focus(request, outcomes), scenarios[request.baseline].name
        sweep = runner.sweep(trials, focus)
    except _Interrupted:
        return None
    tables = answers.tabulate(forecaster, outcomes) | _search_tables(request, solved)
    tables = with_viability(tables | forecaster.own_tables(), forecaster, outcomes)
    optional = {
        "sweep": sweep,
        "attributes": answers.attribute_table(forecaster, outcomes),
        "influence": influence_table(forecaster, outcomes, focus),
        "sites": forecaster.site_table(outcomes),
    }
    warnings = forecaster.cautions(outcomes) + request.notes
    warnings += extrapolation.covariate_cautions(request)
    warnings += extrapolation.abundance_cautions(request, posterior, outcomes) if posterior else []
    if sweep is not None and (limited := (sweep["capped"] + sweep["clamped"] > 0).sum()):
        warnings.append(
            f"In {limited} of the sweep's {len(sweep)} rows, some trajectories passed max_animals "
            "or had a rate held at its limit: see the columns capped and clamped of sweep.csv."
        )
    first, *others = forecaster.assumptions()
    unit, species = request.features.unit, request.features.species[focus]
    along = request.along[0] if request.along else ""
    asked = ScenariosSpec(forecast=request.options, scenarios=request.written)
    return Projection(
        answers.forecast_table(tables["periods"]),
        {scenarios[n].name: wording.scenario_in_words(scenarios[n], request, a) for n, a in trials},
        count,
        seed,
        [first, *wording.assumptions_of_actions(request), *others],
        warnings,
        Terms(
            unit,
            baseline,
            species,
            along,
            forecaster.occupancy,
            forecaster.smoothing,
            request.options.extinct_when,
            request.features.counted,
        ),
        tables | {name: table for name, table in optional.items() if table is not None},
        _with_changes(forecaster.maps(outcomes, focus), baseline),
        asked.model_dump(by_alias=True, exclude_defaults=True),
        forecaster.inputs_used(),
    )
