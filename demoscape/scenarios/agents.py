"""Running the Mesa model, under the study's surveys and in forecasts."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import mesa
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.agents import AgentPopulation, Animal, CutShort, Surroundings
from demoscape.ibm.simulator import found
from demoscape.ibm.state.animals import Animals, Fate, Status, add_animal
from demoscape.model.files import open_study
from demoscape.model.individuals.loading import load_model
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.emulator import World, run_surveys, set_world
from demoscape.runtime.code_identity import code_identity
from demoscape.runtime.faults import refusal
from demoscape.runtime.random import fresh_seed, generator, named_key
from demoscape.scenarios.forecasts.individuals.agents import ForecastAgents
from demoscape.scenarios.forecasts.individuals.period_models import PeriodModels, new_setup
from demoscape.scenarios.forecasts.individuals.state import (
    NO_LIMIT,
    CompiledScenario,
    ForecastSetup,
    TrajectoryRecord,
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
    return [
        agent
        for agent, fate in zip(agents._alive, history.fate[rows], strict=True)
        if fate != Fate.NATURAL
    ]


def _begin(agents: AgentPopulation, world: World) -> list[Animal]:
    world.animals.count = 0
    if (
        world.community.released
        and found(world.community, world.animals, agents._key) != Status.DONE
    ):
        raise CutShort(Status.FULL)  # releases have their rows from the start
    agents._found()
    return _survey(agents, world)


class AgentRule:
    """A subclass of `Animal`, in the form that simulations, fits and forecasts take."""

    def __init__(self, animal: type[Animal]) -> None:
        if not (isinstance(animal, type) and issubclass(animal, Animal)):
            raise refusal(
                "animal",
                f"{animal!r} is not a subclass of demoscape.Animal",
                "Pass the class itself.",
            )
        self.animal, self.name, self.parameters = animal, animal.__name__, dict(animal.parameters)
        self.identity = code_identity(animal)
        self.surroundings: Surroundings
        self.declared: Parameters

    def bind(self, model: IndividualModel) -> None:
        setting = model.setting
        layers = {name: layer.in_cells(setting.habitat) for name, layer in setting.layers.items()}
        self.surroundings = Surroundings(setting.traits, layers, model.parameters.names)
        self.declared = model.parameters

    def values(self, coefficients: NDArray[np.float64]) -> dict[str, float]:
        return dict(
            zip(self.surroundings.names, self.declared.values(coefficients).tolist(), strict=True)
        )

    def emulate(self, world: World, coefficients: NDArray[np.float64], key: int) -> Status:
        if not set_world(world, coefficients):
            return Status.OUT_OF_RANGE
        agents = AgentPopulation(
            world.community,
            self.surroundings,
            self.animal,
            self.values(coefficients),
            key,
            len(world.animals.entry),
        )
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
        self,
        setup: ForecastSetup,
        plan: CompiledScenario,
        request: ForecastRequest,
        start: dict[str, NDArray],
        key: int,
        recorded: TrajectoryRecord,
    ) -> None:
        """As the compiled `project`. The agents are new, so they remember nothing of the past."""
        values = self.values(setup.coefficients)
        agents = ForecastAgents(
            setup.community, self.surroundings, self.animal, values, key, NO_LIMIT
        )
        try:
            agents._look_ahead(setup, plan, request, recorded)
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
            model.given_coefficients(), generator(*names)
        )
        self._world = model.world(_ROOM)
        if not set_world(self._world, self._coefficients):
            raise refusal(
                model.setting.inputs.where("values"),
                "they take a rate out of its range",
                "Change them.",
            )
        super().__init__(
            self._world.community,
            rule.surroundings,
            animal,
            rule.values(self._coefficients),
            named_key(*names),
            _ROOM,
        )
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
        labels = setting.labels
        ahead = self._period - len(labels) + 1
        return (
            Calendar.of(self._study.spec).label(ahead * setting.mean_interval)
            if ahead > 0
            else labels[self._period]
        )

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
                raise refusal(
                    f"period {self.period}", str(stop), "Change the values, or the rule."
                ) from None
            self.running = False
            return
        self.datacollector.collect(self)

    def _step_into_the_future(self) -> None:
        model, request = self._study, self._study.setting.inputs.request
        if self._period_models is None:
            setup = new_setup(model, request, _ROOM, model.setting.mean_interval)
            setup.coefficients[:] = self._coefficients
            self._period_models = PeriodModels(model, request, setup.community)
            plan = CompiledScenario(
                actions=(), reserves=(), rate_changes=(), by_period=(), loses=False
            )
            flags = np.zeros(len(request.mating))
            self._look_ahead(setup, plan, request, TrajectoryRecord.empty().replace(unmated=flags))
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
