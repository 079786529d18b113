"""Running the Mesa model, under the study's surveys and in forecasts."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import mesa
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.agents import AgentPopulation, Animal, CutShort, Surroundings
from demoscape.ibm.processes.population import Community, Population
from demoscape.ibm.simulator import found
from demoscape.ibm.state.animals import Animals, Fate, Status, add_animal, animals_from
from demoscape.model.files import open_study
from demoscape.model.individuals.loading import load_model
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.emulator import World, run_surveys, set_world
from demoscape.runtime.code_identity import code_identity
from demoscape.runtime.faults import refusal
from demoscape.runtime.random import fresh_seed, generator, named_key
from demoscape.scenarios.forecasts.individuals.actions import act, cull
from demoscape.scenarios.forecasts.individuals.clock import period_at, steps_before
from demoscape.scenarios.forecasts.individuals.period_models import (
    PeriodModels,
    check_rule,
    new_setup,
)
from demoscape.scenarios.forecasts.individuals.rate_changes import (
    adjust_rates,
    draw_rate_changes,
    hold_at_cap,
)
from demoscape.scenarios.forecasts.individuals.state import (
    NO_LIMIT,
    ActionKind,
    ForecastSetup,
)
from demoscape.scenarios.forecasts.individuals.trajectories import (
    record,
    set_future_step,
    set_shares,
    was_clamped,
)
from demoscape.scenarios.simulation.individuals import Simulation, simulation_of
from demoscape.study.formulas.parameters import Parameters
from demoscape.study.inputs import StudySource
from demoscape.study.scenarios.calendar import Calendar
from demoscape.study.scenarios.request import NO_ACTION, ForecastRequest

_ROOM = 100_000  # for all the animals of one model that a user steps by hand


def _add_row(history: Animals, state: Mapping[str, Any], period: int) -> int:
    who = state["_species"], state["identity"], state["parent"] or 0
    row = add_animal(history, *who, period, state["_group"], state["x"], state["y"])
    if row < 0:
        raise CutShort(Status.FULL)
    history.measures[row] = state["_measures"]
    return row


def _survey(agents: AgentPopulation, world: World) -> list[Animal]:
    """Write this period into the world's history, and survey it. Returns who was removed."""
    history, period = world.animals, agents._period
    for agent in agents._alive:
        if agent._row < 0:
            agent._row = _add_row(history, vars(agent), period)
    for state in agents._displaced:
        history.exit[_add_row(history, state, period)] = period - 1
    rows = [agent._row for agent in agents._alive]
    history.exit[rows], history.group[rows, period] = period, [a._group for a in agents._alive]
    history.x[rows, period] = [a.x for a in agents._alive]
    history.y[rows, period] = [a.y for a in agents._alive]
    if history.away.shape[1]:
        history.away[rows, period] = [not agent.present for agent in agents._alive]
    if (status := run_surveys(world, period, agents._key)) != Status.DONE:
        raise CutShort(status)
    if world.community.released:  # a survey may have placed the first centres
        for agent in agents._alive:
            agent.x = float(history.x[agent._row, period])
            agent.y = float(history.y[agent._row, period])
    return list(itertools.compress(agents._alive, history.fate[rows] != Fate.NATURAL))


def _begin(agents: AgentPopulation, world: World) -> list[Animal]:
    world.animals.count = 0
    community = world.community
    if community.released and found(community, world.animals, agents._key) != Status.DONE:
        raise CutShort(Status.FULL)  # releases have their rows from the start
    agents._found()
    return _survey(agents, world)


class ForecastAgents(AgentPopulation):
    """Agents in a forecast. The actions are the compiled ones, done to a table of the living.

    Until `_look_ahead` is called, it is a plain `AgentPopulation`.
    """

    _request: ForecastRequest | None = None
    _ahead = 0  # the period of the forecast

    def _look_ahead(self, setup: ForecastSetup, request: ForecastRequest) -> None:
        self._setup, self._request = setup, request
        self._fitted_layers = self._surroundings.layers

    def _project(self, start: dict[str, NDArray]) -> None:
        setup = self._setup
        self._period = self._slot = setup.last_period
        for state in self._states(animals_from(start, len(start["x"]))):
            self._admit(state, settles=False)
        set_shares(setup)
        record(setup, self._present(), 0, self._key)
        for self._ahead, period_model in enumerate(setup.plan.by_period[1:]):
            taken = self._act(Fate.NATURAL if self._ahead else start["fate"])
            steps = range(*(steps_before(setup, self._ahead + n) for n in (0, 1)))
            for number in steps:
                self._take_step(period_model.community, number, taken)
                taken = []
                self._hold_at_cap()
            for agent in taken:  # in the middle of a long step
                agent.remove()
            self._period = period_at(setup, self._ahead + 1)
            self._cull()
            record(setup, self._present(), self._ahead + 1, self._key)

    def _act(self, fates: Any) -> list[Animal]:
        """Returns those that were taken."""
        setup, agents = self._setup, list(self._alive)
        released = sum(one.amount for one in setup.plan.actions if one.kind == ActionKind.RELEASE)
        table = self._present(int(2 * released + 100))
        table.fate[: len(agents)] = fates
        draw_rate_changes(setup, self._ahead, self._key)
        act(setup, table, self._ahead, self._key)
        taken = table.fate[: table.count] != Fate.NATURAL
        for row, state in enumerate(self._states(table)):
            if row < len(agents):
                agents[row].x, agents[row].y = state["x"], state["y"]
            else:
                self._admit(state, settles=False)
        return list(itertools.compress(self._alive, taken))

    def _show_layers(self, ahead: int) -> None:
        """Those that a rule reads."""
        assert self._request is not None
        request, layers = self._request, dict(self._fitted_layers)
        for name in request.continuations:
            values = request.unchanged_layer(name, ahead)[:, request.fitted]
            layers[name] = request.features.decoded(name, values)
        self._surroundings = replace(self._surroundings, layers=layers)

    def _take_step(self, community: Community, number: int, taken: list[Animal]) -> None:
        setup, self._community = self._setup, community
        set_future_step(setup, community, self._period, number, True, self._key)
        self._slot = setup.step.slot
        assert self._request is not None
        self._show_layers(self._request.step_start(self._ahead))
        self._advance(setup.step, taken)
        setup.recorded.clamped |= was_clamped(community)

    def _arrive(self, states: list[dict[str, Any]]) -> None:
        if self._request:
            self._show_layers(self._ahead + 1)
        super()._arrive(states)

    def _vital_rates(self, agents: list[Animal]) -> list[tuple[float, float]]:
        rates = super()._vital_rates(agents)
        if self._request is None:
            return rates
        row_of, table = {agent: row for row, agent in enumerate(self._alive)}, self._present()
        rows = [row_of[agent] for agent in agents]
        table.fate[: table.count] = Fate.REMOVED
        table.fate[rows], table.rates[rows] = Fate.NATURAL, np.reshape(rates, (-1, 2))
        for one in self._community.members:
            n = float(np.sum(table.species[: table.count] == one.species))
            adjust_rates(self._setup, one, table, self._ahead, n, self._key)
        return [(survival, recruitment) for survival, recruitment in table.rates[rows].tolist()]

    def _retained(self, population: Population, states: list[dict[str, Any]]) -> list[bool]:
        if self._request and self._period == period_at(self._setup, self._ahead + 1):
            self._cull()
        return super()._retained(population, states)

    def _remove_the_dead(self, table: Animals) -> None:
        for agent, last in zip(list(self._alive), table.exit.tolist(), strict=False):
            if last < self._period:
                agent.remove()

    def _cull(self) -> None:
        """Each animal has its own random key, so doing this twice in a period takes no more."""
        table = self._present()
        for species in range(len(self._community.members)):
            cull(self._setup, table, species, self._ahead, self._key)
        self._remove_the_dead(table)

    def _hold_at_cap(self) -> None:
        table = self._present()
        for species in range(len(self._community.members)):
            hold_at_cap(self._setup, table, species, self._period, self._key)
        self._remove_the_dead(table)


class AgentRule:
    """A subclass of `Animal`, in the form that simulations, fits and forecasts take."""

    def __init__(self, animal: type[Animal]) -> None:
        if not (isinstance(animal, type) and issubclass(animal, Animal)):
            cause = f"{animal!r} is not a subclass of demoscape.Animal"
            raise refusal("animal", cause, "Pass the class itself.")
        self.animal, self.name, self.parameters = animal, animal.__name__, dict(animal.parameters)
        self.identity = code_identity(animal)
        self.surroundings: Surroundings
        self.declared: Parameters

    def bind(self, model: IndividualModel) -> None:
        setting = model.setting
        if key := model.without_log_density:
            cause = f"animals that are Mesa's agents cannot follow a {key[-1]}"
            raise refusal(
                setting.inputs.where(*key), cause, "Forecast or simulate it without them."
            )
        layers = {name: layer.in_cells(setting.habitat) for name, layer in setting.layers.items()}
        self.surroundings = Surroundings(setting.traits, layers, model.parameters.names)
        self.declared = model.parameters

    def values(self, coefficients: NDArray[np.float64]) -> dict[str, float]:
        values = self.declared.values(coefficients).tolist()
        return dict(zip(self.declared.names, values, strict=True))

    def emulate(self, world: World, coefficients: NDArray[np.float64], key: int) -> Status:
        if not set_world(world, coefficients):
            return Status.OUT_OF_RANGE
        values, room = self.values(coefficients), len(world.animals.entry)
        agents = AgentPopulation(world.community, self.surroundings, self.animal, values, key, room)
        try:
            taken = _begin(agents, world)
            for step in world.community.steps[:-1]:
                agents._advance(step, taken)
                taken = _survey(agents, world)
        except CutShort as stop:
            return stop.status
        finally:
            agents._discard()
        return Status.DONE

    def project(
        self, setup: ForecastSetup, request: ForecastRequest, start: dict[str, NDArray], key: int
    ) -> None:
        """As the compiled `project`. The agents are new, so they remember nothing of the past."""
        values = self.values(setup.coefficients)
        agents = ForecastAgents(
            setup.community, self.surroundings, self.animal, values, key, NO_LIMIT
        )
        try:
            agents._look_ahead(setup, request)
            agents._project(start)
        except CutShort:
            cause = "in a forecast it gave a survival outside 0 to 1, or a negative recruitment"
            raise refusal(self.name, cause, "Keep the rule's rates in range.") from None
        finally:
            agents._discard()


class PopulationModel(ForecastAgents):
    """A study as a `mesa.Model`, with an agent for each animal. One step is one period.

    It starts in the study's first period, is watched by the study's surveys, and can be stepped on
    past the last period, as a forecast with no action.

    Args:
        study: a study with `[values]`, as for `check`.
        animal: a subclass of `Animal` with rules of your own.
        seed: with the same seed, `simulate` draws the same population. By default one is picked.
        rng: Mesa's name for the seed; a NumPy generator will do too.
        tables: as for `check`.
        **values: parameters to use in place of the study's `[values]` or `[fixed]`, such as
            `survival=0.7`.

    Attributes:
        values: every parameter's value, by name.
        period: the label of the current period.
        datacollector: has `period`, `N` and each species' `NAME.N` for the model, and `identity`,
            `x` and `y` for agents.
    """

    def __init__(
        self,
        study: StudySource,
        animal: type[Animal] = Animal,
        *,
        seed: int | None = None,
        rng: Any = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        **values: float,
    ) -> None:
        if seed is None and rng is not None:
            whole = isinstance(rng, int | np.integer)
            seed = int(rng if whole else np.random.default_rng(rng).integers(10**9))
        self._seed_used = seed = fresh_seed() if seed is None else int(seed)
        rule, names = AgentRule(animal), (seed, "replicate", 0)
        fixed = {"".join(name.split()) for name in open_study(study, tables).spec.fixed}
        in_fixed = {name: v for name, v in values.items() if "".join(name.split()) in fixed}
        changes = {"values": values, "fixed": in_fixed}
        self._study = model = load_model(study, tables, False, rule, changes)
        rule.bind(model)
        self._coefficients = model.parameters.with_effects(
            model.drawn_coefficients(*names), generator(*names)
        )
        self._world = model.world(_ROOM)
        if not set_world(self._world, self._coefficients):
            where = model.setting.inputs.where("values")
            raise refusal(where, "they take a rate out of its range", "Change them.")
        in_use, key = rule.values(self._coefficients), named_key(*names)
        super().__init__(self._world.community, rule.surroundings, animal, in_use, key, _ROOM)
        self._period_models: PeriodModels | None = None  # until it passes the last period
        # Numbers, not positions: the collector would keep a reference to anything mutable.
        reporters: dict[str, Any] = {"period": "period", "N": _abundance}
        for one in model.setting.species if model.spec.species else ():
            reporters[f"{one.prefix}N"] = partial(_abundance, species=one.number)
        self.datacollector = mesa.DataCollector(
            reporters, {name: name for name in ("identity", "x", "y")}
        )
        try:
            self._taken = _begin(self, self._world)
        except CutShort as stop:
            raise refusal("values", f"in the first period {stop}", "Change them.") from None
        self.datacollector.collect(self)

    @property
    def period(self) -> str:
        setting = self._study.setting
        if (ahead := self._period - len(setting.labels) + 1) <= 0:
            return setting.labels[self._period]
        return Calendar.of(self._study.spec).label(ahead * setting.mean_interval)

    def step(self) -> None:
        """Go to the next period. `running` turns False if the population passes 100,000."""
        try:
            if self._period < len(self._world.community.trend) - 1:
                self._advance(self._world.community.steps[self._period], self._taken)
                self._taken = _survey(self, self._world)
            elif self._study.has_dynamics("pool"):  # without dynamics there is no next period
                self.running = False
                return
            else:
                self._step_into_the_future()
                self._taken = []
        except CutShort as stop:
            if stop.status != Status.FULL:
                remedy = "Change the values, or the rule."
                raise refusal(f"period {self.period}", str(stop), remedy) from None
            self.running = False
            return
        self.datacollector.collect(self)

    def _step_into_the_future(self) -> None:
        model, request = self._study, self._study.setting.inputs.request
        if self._period_models is None:
            check_rule(request, "Mesa's agents")
            setup = new_setup(model, request, _ROOM, model.setting.mean_interval)
            setup.coefficients[:] = self._coefficients
            self._period_models = PeriodModels(model, request, setup.community)
            self._look_ahead(setup, request)
        number = self._period - self._setup.last_period
        self._ahead = math.ceil(number * self._setup.step_length)
        self._take_step(self._period_models.community(NO_ACTION, self._ahead), number, self._taken)

    def surveyed(self) -> Simulation:
        """What the study's surveys have recorded so far, with the truth behind it."""
        return simulation_of(
            self._study, self._world, self._coefficients, self._key, self._seed_used
        )


def _abundance(model: PopulationModel, species: int | None = None) -> int:
    return sum(agent.present and species in (None, agent._species) for agent in model._alive)
