"""The Mesa model at work: watched by the study's surveys, and carried into the future."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import mesa
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.agents import AgentPopulation, Animal, CutShort, Stage
from demoscape.ibm.animals import (
    DONE,
    FULL,
    NATURAL,
    OUT_OF_RANGE,
    Animals,
    add_animal,
    animals_from,
)
from demoscape.ibm.population import Population
from demoscape.ibm.simulator import found, under_stress
from demoscape.inference.loading import load_model
from demoscape.inference.model import Model
from demoscape.observation.emulator import World, set_world, watch
from demoscape.runtime.faults import refusal
from demoscape.runtime.identity import code_identity
from demoscape.runtime.random import fresh_seed, generator, named_key
from demoscape.scenarios.forecasts.actions import act, cull
from demoscape.scenarios.forecasts.plans import RELEASE, Ledger, Outlook, Plan
from demoscape.scenarios.forecasts.stages import new_outlook
from demoscape.scenarios.forecasts.trajectories import record, set_future_step, was_clamped
from demoscape.scenarios.simulation import Simulation, simulation_of
from demoscape.study.inputs import StudySource
from demoscape.study.parameters import Parameters
from demoscape.study.scenarios.calendar import Calendar

_ROOM = 100_000  # for all the animals of one model that a user steps by hand


def _add_row(history: Animals, state: Mapping[str, Any], period: int) -> int:
    who = state["_species"], state["identity"], state["parent"] or 0
    row = add_animal(history, *who, period, state["_group"], state["x"], state["y"])
    if row < 0:
        raise CutShort(FULL)
    history.measures[row] = state["_measures"]
    return row


def _survey(agents: AgentPopulation, world: World) -> list[Animal]:
    """Write this period into the world's history, and watch it. Returns who was taken out."""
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
    if (status := watch(world, period, agents._key)) != DONE:
        raise CutShort(status)
    if world.community.released:  # a survey may have placed the first centres
        for agent in agents._alive:
            agent.x = float(history.x[agent._row, period])
            agent.y = float(history.y[agent._row, period])
    return [
        agent
        for agent, fate in zip(agents._alive, history.fate[rows], strict=True)
        if fate != NATURAL
    ]


def _begin(agents: AgentPopulation, world: World) -> list[Animal]:
    world.animals.count = 0
    if world.community.released and found(world.community, world.animals, agents._key) != DONE:
        raise CutShort(FULL)  # releases have their rows from the start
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
        self.stage: Stage
        self.declared: Parameters

    def bind(self, model: Model) -> None:
        setting = model.setting
        layers = {name: layer.in_cells(setting.habitat) for name, layer in setting.layers.items()}
        self.stage = Stage(setting.traits, layers, model.parameters.names)
        self.declared = model.parameters

    def values(self, coefficients: NDArray[np.float64]) -> dict[str, float]:
        return dict(zip(self.stage.names, self.declared.values(coefficients).tolist(), strict=True))

    def emulate(self, world: World, coefficients: NDArray[np.float64], key: int) -> int:
        if not set_world(world, coefficients):
            return OUT_OF_RANGE
        agents = AgentPopulation(
            world.community,
            self.stage,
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
        return DONE

    def project(
        self, outlook: Outlook, plan: Plan, start: dict[str, NDArray], key: int, ledger: Ledger
    ) -> int:
        """As the compiled `project`. The agents are new, so they remember nothing of the past."""
        values = self.values(outlook.coefficients)
        agents = _ManagedAgents(
            outlook.community, self.stage, self.animal, values, key, outlook.most_animals
        )
        try:
            agents.project(outlook, plan, start, ledger)
        except CutShort as stop:
            if stop.status != FULL:
                cause = "in a forecast it gave a survival outside 0 to 1, or a negative recruitment"
                raise refusal(self.name, cause, "Keep the rule's rates in range.") from None
        finally:
            agents._discard()
        return agents.reached


class _ManagedAgents(AgentPopulation):
    """A scenario's actions are the compiled ones, done to a table of the living."""

    reached = 0

    def project(self, outlook: Outlook, plan: Plan, start: dict, ledger: Ledger) -> None:
        self._outlook, self._plan, self._ledger = outlook, plan, ledger
        self._period = self._slot = outlook.last_period
        for state in self._states(animals_from(start, len(start["x"]))):
            self._admit(state, settles=False)
        fates = start["fate"]
        for ahead in range(len(plan.stages)):
            record(outlook, plan.stages[ahead], self._present(), ahead, ledger)
            self.reached = ahead + 1
            if self.reached < len(plan.stages):
                self._step_ahead(ahead, fates)
                fates = NATURAL

    def _step_ahead(self, ahead: int, fates: Any) -> None:
        outlook, plan, agents = self._outlook, self._plan, list(self._alive)
        set_future_step(outlook, outlook.community, ahead, ahead == 0, self._key)
        released = sum(action.amount for action in plan.actions if action.kind == RELEASE)
        table = self._present(int(min(2 * released + 100, self._most)))
        table.fate[: len(agents)] = fates
        if len(outlook.stress) < len(table.entry):
            outlook.stress = np.ones((len(table.entry), outlook.stress.shape[1]))
        if act(outlook, plan, table, ahead, self._key, self._ledger) != DONE:
            raise CutShort(FULL)
        for row, state in enumerate(self._states(table)):
            if row < len(agents):
                agents[row].x, agents[row].y = state["x"], state["y"]
            else:
                self._admit(state, settles=False)
        self._rows = {agent: row for row, agent in enumerate(self._alive)}
        taken = [agent for agent, row in self._rows.items() if table.fate[row] != NATURAL]
        rates = [member.immigration for member in outlook.community.members]
        usual, self._slot = [rate.ceiling for rate in rates], outlook.step.slot
        try:
            for rate, factor in zip(rates, outlook.inflow, strict=True):
                rate.ceiling *= factor
            self._advance(outlook.step, taken)
        finally:
            for rate, ceiling in zip(rates, usual, strict=True):
                rate.ceiling = ceiling
        self._cull()
        self._ledger.clamped |= was_clamped(outlook.community)

    def _vital_rates(self, agent: Animal) -> tuple[float, float]:
        survival, recruitment = super()._vital_rates(agent)
        if not (self._plan.stressed and 0 <= survival <= 1):
            return survival, recruitment
        stress = self._outlook.stress[self._rows[agent]]
        return under_stress(agent._population, stress, survival, recruitment)

    def _spared(self, population: Population, states: list[dict[str, Any]]) -> list[bool]:
        self._cull()
        return super()._spared(population, states)

    def _cull(self) -> None:
        """An animal's luck is its own, so doing this twice in a period takes no more."""
        agents, table = list(self._alive), self._present()
        for species in range(len(self._community.members)):
            ahead = self.reached - 1
            cull(self._outlook, self._plan, table, species, ahead, self._key, self._ledger)
        for agent, last in zip(agents, table.exit.tolist(), strict=False):
            if last < self._period:
                agent.remove()


class PopulationModel(AgentPopulation):
    """A study as a `mesa.Model`, with an agent for each animal. One step is one period.

    It starts in the study's first period, is watched by the study's surveys, and can be stepped on
    past the last period, as a forecast with no action.

    Args:
        study: a study with `[values]`, as for `check`.
        animal: a subclass of `Animal` with rules of your own.
        seed: with the same seed, `simulate` draws the same population. By default one is picked.
        rng: Mesa's name for the seed; a NumPy generator will do too.
        tables: as for `check`.
        **values: parameters to use in place of the study's, such as `survival=0.7`.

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
        self._study = model = load_model(study, tables, False, rule, {"values": values})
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
            rule.stage,
            animal,
            rule.values(self._coefficients),
            named_key(*names),
            _ROOM,
        )
        self._outlook = new_outlook(model, _ROOM)
        self._outlook.coefficients[:] = self._coefficients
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
        labels = self._study.setting.labels
        ahead = self._period - len(labels) + 1
        return Calendar.of(self._study.spec).label(ahead) if ahead > 0 else labels[self._period]

    def step(self) -> None:
        """Go to the next period. `running` turns False if the population passes 100,000."""
        try:
            if self._period < len(self._world.community.trend) - 1:
                self._advance(self._world.community.steps[self._period], self._taken)
                self._taken = _survey(self, self._world)
            elif self._study.has_dynamics("pool"):  # it has no future to step into
                self.running = False
                return
            else:
                outlook, ahead = self._outlook, self._period - self._outlook.last_period
                set_future_step(outlook, outlook.community, ahead, ahead == 0, self._key)
                self._community, self._slot = outlook.community, outlook.step.slot
                self._advance(outlook.step, self._taken)
                self._taken = []
        except CutShort as stop:
            if stop.status != FULL:
                raise refusal(
                    f"period {self.period}", str(stop), "Change the values, or the rule."
                ) from None
            self.running = False
            return
        self.datacollector.collect(self)

    def surveyed(self) -> Simulation:
        """What the study's surveys have recorded so far, with the truth behind it."""
        return simulation_of(
            self._study, self._world, self._coefficients, self._key, self._seed_used
        )


def _abundance(model: PopulationModel, species: int | None = None) -> int:
    return sum(agent.present and species in (None, agent._species) for agent in model._alive)
