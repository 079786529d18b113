"""Forecasts: many trajectories for each scenario, from a fit or from a study's values."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.animals import BY_PERIOD, Animals, Step, columns_of
from demoscape.ibm.population import EXPECTED, IN_PLACE, INDEPENDENT_PERIODS, Community, animals_for
from demoscape.inference.loading import check_forecast, check_scenarios
from demoscape.inference.model import Model
from demoscape.inference.posterior import Posterior
from demoscape.inference.rule import Rule
from demoscape.runtime.progress import Patience, Show, silent
from demoscape.runtime.random import luck, named_key
from demoscape.runtime.workers import Workers
from demoscape.scenarios import trajectories
from demoscape.scenarios.simulation import draw_study
from demoscape.scenarios.trajectories import Actions, Outlook, project
from demoscape.study.inputs import read_toml
from demoscape.study.keys import validated
from demoscape.study.rates import Rate
from demoscape.study.schema import HarvestSpec, ScenarioSpec, ScenariosSpec
from demoscape.study.text import is_number

_BATCH = 125  # trajectories in a task
Start = tuple[NDArray[np.float64], dict[str, NDArray]]  # coefficients, and the animals alive


@dataclass(frozen=True)
class Projection:
    """`table` has the columns of forecast.csv; `scenarios` says in words what each one does."""

    table: pd.DataFrame
    scenarios: dict[str, str]
    trajectories: int
    seed: int
    assumptions: list[str]
    warnings: list[str]


def read_scenarios(model: Model, source: Path | dict | None) -> ScenariosSpec:
    """A file's scenarios, or else the study's; with none at all, one in which nothing is done."""
    inputs, spec = model.setting.inputs, model.spec
    chosen = ScenariosSpec(forecast=spec.forecast, scenarios=spec.scenarios)
    name = inputs.name
    if source is not None:
        name = "scenarios" if isinstance(source, dict) else str(source)
        raw = copy.deepcopy(source) if isinstance(source, dict) else read_toml(source)[0]
        if "landscape" in raw:  # a whole study file will do
            raw = {key: raw[key] for key in raw.keys() & ScenariosSpec.model_fields.keys()}
        given, _ = validated(raw, ScenariosSpec, name, inputs.faults)
        options = spec.forecast.model_copy(update=given.forecast.model_dump(exclude_unset=True))
        chosen = ScenariosSpec(forecast=options, scenarios=given.scenarios or spec.scenarios)
    check_forecast(inputs, name)
    check_scenarios(chosen, inputs, name)
    try:
        inputs.faults.raise_any()
    finally:
        inputs.faults.found.clear()  # the model is sound, and may be asked again
    return chosen.model_copy(update={"scenarios": chosen.scenarios or {"baseline": ScenarioSpec()}})


def actions_of(scenario: ScenarioSpec, unit: str, names: Sequence[str] = ()) -> tuple[Actions, str]:
    harvest = scenario.harvest or HarvestSpec()
    species = names.index(harvest.species) if harvest.species else 0
    taken = f"{harvest.species or 'animals'} taken each {unit}"
    kind, amount, words = trajectories.NO_HARVEST, 0.0, "no action"
    if harvest.mean is not None:
        kind, amount, words = (
            trajectories.POISSON_NUMBER,
            harvest.mean,
            f"about {harvest.mean:g} {taken}",
        )
    elif harvest.number is not None:
        kind, amount, words = trajectories.FIXED_NUMBER, harvest.number, f"{harvest.number} {taken}"
    elif harvest.rate is not None:
        kind, amount, words = (
            trajectories.SHARE,
            harvest.rate,
            f"{100 * harvest.rate:g}% of {taken}",
        )
    return Actions(harvest=kind, amount=amount, species=species), words


def _rates(community: Community) -> list[Rate]:
    owners = [owner for one in community.members for owner in (one, one.movement, one.natal)]
    return [part for owner in owners for part in owner.fields().values() if isinstance(part, Rate)]


def new_outlook(model: Model, most_animals: int) -> Outlook:
    community, parameters = copy.deepcopy(model.community), model.parameters
    for population in community.members:
        population.trend = population.trend.copy()  # a future period may borrow a slot of it
        if population.source == EXPECTED:
            population.source = IN_PLACE
    afresh = all(population.dynamics == INDEPENDENT_PERIODS for population in community.members)
    for rate in _rates(community):
        rate.clamping, rate.clamped = 1, 0
    periods = len(community.trend)
    effects = [
        (at, p.spread_at or 0)
        for at, p in enumerate(parameters)
        if p.rate in model.built.designs and p.name.startswith(f"{p.rate}.effect[period=")
    ]
    return Outlook(
        community=community,
        step=Step(period=0, slot=0, next_slot=0, trend=0, length=1),
        last_period=periods - 1,
        last_trend=community.trend[-1],
        most_animals=most_animals,
        slots=periods if afresh else max(periods - 1, 1),
        effects=np.reshape(effects, (-1, 2)),
        coefficients=np.zeros(len(parameters)),
    )


def last_alive(animals: dict[str, NDArray]) -> dict[str, NDArray]:
    """The animals of the last period, in a table that keeps no past."""
    alive = np.flatnonzero(animals["exit"] == animals["x"].shape[1] - 1)
    columns = {name: values[alive] for name, values in animals.items()}
    columns |= {name: columns[name][:, -1:] for name in BY_PERIOD}
    unnamed = [
        luck(0, 0, -1, row) for row in alive.tolist()
    ]  # the sampler's animals have no identity
    return columns | {
        "identity": np.where(columns["identity"], columns["identity"], np.array(unnamed, np.int64))
    }


def _load(animals: Animals, columns: dict[str, NDArray]) -> None:
    animals.count = len(columns["x"])
    for name, values in columns.items():
        getattr(animals, name)[: len(values)] = values


def _project_batch(
    outlook: Outlook,
    plans: list[Actions],
    starts: list[Start],
    keys: list[int],
    horizon: int,
    rule: Rule | None,
) -> tuple[NDArray[np.int64], int]:
    """[scenario, trajectory, period, species], -1 once past the cap; and how many clamped."""
    # The table holds a period's animals and their recruits together.
    room = 2 * max(outlook.most_animals, *(len(columns["x"]) for _, columns in starts)) + 100
    animals = animals_for(outlook.community, room, 1)
    rates, species = _rates(outlook.community), len(outlook.community.members)
    sizes, clamped = np.full((len(plans), len(keys), horizon + 1, species), -1), 0
    for n, ((coefficients, columns), key) in enumerate(zip(starts, keys, strict=True)):
        before = sum(rate.clamped for rate in rates)
        for actions, out in zip(plans, sizes[:, n], strict=True):
            outlook.coefficients[:] = coefficients
            if rule:
                rule.project(outlook, actions, columns, key, out)
            else:
                _load(animals, columns)
                project(outlook, actions, animals, key, out)
        clamped += sum(rate.clamped for rate in rates) > before
    return sizes, clamped


def future_labels(model: Model, horizon: int) -> list[str]:
    labels, elapsed = model.setting.labels, model.setting.trend[-1]
    if not all(map(is_number, labels)):
        return [f"{labels[-1]}+{ahead}" for ahead in range(1, horizon + 1)]
    first, last = float(labels[0]), float(labels[-1])
    gaps = np.diff([float(label) for label in labels])
    gap = 1.0 if not elapsed else (last - first) / elapsed if model.spec.intervals else gaps.min()
    return [f"{last + gap * ahead:.10g}" for ahead in range(1, horizon + 1)]


def _assumptions(model: Model, posterior: Posterior | None) -> list[str]:
    designs, layers, members = model.built.designs, model.setting.layers, model.community.members
    first = (
        future_labels(model, 1)[0]
        if any(one.removals[-1] for one in members)
        else model.setting.labels[-1]
    )
    said = [
        "Each simulated future starts from one population, and one set of rates, that could have "
        "given the data. So the intervals hold both what is unknown and what is chance."
        if posterior
        else "Each simulated future starts from a population drawn with the study's [values], "
        "which are taken as known. The intervals show chance alone.",
        "The habitat, and all that the model leaves out, stay as they were during the study.",
        "Scenarios meet the same chance events, and differ only by their actions. Animals are "
        "taken at random, after the count and before breeding, "
        f"from {first} on.",
    ]
    if posterior and posterior.method == "abc":
        said.append(
            "A draw of ABC is a particle, and its animals are those that it simulated for the last "
            "period. They match the data in their summaries, not animal by animal."
        )
    if model.rule:
        said.append(f"The animals follow the rules of {model.rule.name}.")
    fixed = {
        name
        for design in designs.values()
        for column in design.columns
        if not column.group
        for name in column.names
    }
    if "period" in fixed or any(len(layer.images) > 1 for layer in layers.values()):
        said.append(
            "Each future period has the layers and effects of a fitted one, picked at random."
        )
    if any("period" in design.formula.groups for design in designs.values()):
        said.append("Good and bad periods go on, with the fitted spread.")
    if "trend" in fixed:
        said.append("The fitted trend goes on unchanged, far outside the years that measured it.")
    if any(one.source == EXPECTED for one in members):
        said.append(
            "The fit drew recruits from the expected density, which could never die out. The "
            "forecast draws them from the animals that are there, at the same rates."
        )
    if model.has_dynamics("open") and not (model.rule or fixed & {"N", "local_density"}):
        said.append(
            "Nothing in the model limits growth: no rate depends on how many animals there are."
        )
    return said


def _starts(model: Model, posterior: Posterior | None, seed: int) -> Callable[[int], Start]:
    if posterior is None:
        given, world = model.given_coefficients(), model.world()

        def simulated(trajectory: int) -> Start:
            coefficients, _ = draw_study(model, world, given, seed, "start", trajectory)
            return coefficients, last_alive(columns_of(world.animals))

        return simulated
    coefficients = model.parameters.coefficients(posterior.values_at(posterior.snapshots))
    starts = [
        (own, last_alive(s.animals))
        for own, s in zip(coefficients, posterior.snapshots, strict=True)
    ]
    # A stride that shares no factor with the count visits every draw, and all chains early.
    return lambda trajectory: starts[trajectory * 7919 % len(starts)]


def run_forecast(
    model: Model,
    posterior: Posterior | None,
    spec: ScenariosSpec,
    seed: int,
    workers: Workers,
    show: Show = silent,
    patience: Patience | None = None,
) -> Projection | None:
    """None if it was interrupted."""
    show("Forecasting", 0)
    horizon = spec.forecast.horizon
    count = spec.forecast.trajectories
    start = _starts(model, posterior, seed)
    cap = spec.forecast.max_animals or max(
        10_000, 20 * max(len(start(n)[1]["x"]) for n in range(min(count, 20)))
    )
    outlook = new_outlook(model, cap)
    unit, names = model.setting.time_unit, [one.name for one in model.setting.species]
    described = {name: actions_of(one, unit, names) for name, one in spec.scenarios.items()}
    plans = [actions for actions, _ in described.values()]

    def task(shared: Outlook, numbers: range) -> tuple:
        keys = [named_key(seed, "trajectory", n) for n in numbers]
        return shared, plans, [start(n) for n in numbers], keys, horizon, model.rule

    _project_batch(*task(outlook, range(1)))  # compiles, before the workers start
    shared, parts, clamped = workers.share(outlook), [], 0
    tasks = (
        task(shared, range(count)[first : first + _BATCH]) for first in range(0, count, _BATCH)
    )
    for sizes, some_clamped in workers.map(_project_batch, tasks):
        parts.append(sizes.astype(np.int32))
        clamped += some_clamped
        show("Forecasting", len(parts) * _BATCH / count)
        if patience and patience.interrupted:
            return None
    tables, warnings = [], []
    for name, sizes in zip(described, np.concatenate(parts, 1)[:, :, 1:], strict=True):
        if capped := int((sizes[:, -1, 0] < 0).sum()):
            warnings.append(
                f"In scenario {name}, {capped:,} of {count:,} trajectories passed {cap:,} animals "
                "and were held there, so means and upper limits are too low. Raise max_animals "
                "under [forecast], or let a rate depend on N."
            )
        for species in model.setting.species:
            own = np.where(sizes < 0, cap, sizes)[..., species.number]
            low, middle, high = np.quantile(own, [0.025, 0.5, 0.975], axis=0)
            columns = {
                "scenario": name,
                "period": future_labels(model, horizon),
                "mean": own.mean(0),
            }
            columns |= {"q025": low, "q500": middle, "q975": high, "extinction": (own == 0).mean(0)}
            tables.append(
                pd.DataFrame(columns | ({"species": species.name} if species.name else {}))
            )
    if clamped:
        warnings.append(
            f"In {clamped:,} of {count:,} trajectories a rate left its range and was held at the "
            "limit, or an animal had no habitat in reach and stayed where it was."
        )
    words = {name: text for name, (_, text) in described.items()}
    return Projection(
        pd.concat(tables, ignore_index=True),
        words,
        count,
        seed,
        _assumptions(model, posterior),
        warnings,
    )
