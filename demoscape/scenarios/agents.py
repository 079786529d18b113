"""A study as a Mesa model that a user steps, sweeps and draws."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from numbers import Real
from typing import Any

import mesa
import numpy as np
import pandas as pd

from demoscape.ibm.agent_behaviour import AgentBehaviour
from demoscape.ibm.agents import AgentModel, Animal
from demoscape.ibm.rules.arrays import AnimalArrays, ArrayBehaviour
from demoscape.ibm.rules.population import CutShort
from demoscape.ibm.state.animals import Status
from demoscape.model.files import open_study
from demoscape.model.individuals.loading import load_model
from demoscape.observation.emulator import set_world
from demoscape.runtime.faults import refusal
from demoscape.runtime.random import fresh_seed, generator, named_key
from demoscape.scenarios.forecasts.individuals.period_models import (
    PeriodModels,
    check_rule,
    new_setup,
)
from demoscape.scenarios.rules.forecasting import ForecastPopulation
from demoscape.scenarios.rules.mesa_adapters import AnimalSpace, adapt_signatures
from demoscape.scenarios.rules.rule import ClassRule
from demoscape.scenarios.rules.surveying import SurveyedPopulation, mean_of, numbers_of
from demoscape.scenarios.simulation.individuals import Simulation, simulation_of
from demoscape.study.inputs import StudySource, overlaid
from demoscape.study.scenarios.calendar import Calendar
from demoscape.study.scenarios.request import NO_ACTION

MOST_AGENTS = 100_000  # for all the animals of one model that a user steps by hand


class PopulationModel(AgentModel):
    """A study as a `mesa.Model`, with an agent for each animal. One step is one period.

    It starts in the study's first period, is watched by the study's surveys, and can be stepped on
    past the last period, as a forecast with no action.

    Args:
        study: a study with `[values]`, as for `check`.
        animal: a subclass of `Animal` with rules of your own. With a subclass of `AnimalArrays`
            there are no agents, and the animals are in `arrays`.
        seed: with the same seed, `simulate` draws the same population. By default one is picked.
        rng: Mesa's name for the seed; a NumPy generator will do too.
        tables: as for `check`.
        **values: parameters to use in place of the study's `[values]` or `[fixed]`, such as
            `survival=0.7`.

    Attributes:
        values: every parameter's value, by name.
        period: the label of the current period.
        datacollector: has `period`, `N`, each species' `NAME.N` and `seed` for the model, and
            `identity`, `x` and `y` for agents. It has each recorded attribute for agents, and its
            mean, such as `energy.mean`, for the model.
        arrays: the instance of a subclass of `AnimalArrays`, or None.
    """

    _population: ForecastPopulation
    _is_full = False  # and so was left in the middle of a step
    _overrides: Mapping[str, Any] = {}  # keys in place of the study's own

    def __init__(
        self,
        study: StudySource,
        animal: type[Animal] | type[AnimalArrays] = Animal,
        *,
        seed: int | None = None,
        rng: Any = None,
        tables: Mapping[str, pd.DataFrame] | None = None,
        **values: float,
    ) -> None:
        # Mesa 3.5's visualisation passes a Scenario to any model that takes keywords.
        scenario: Any = (
            None if isinstance(values.get("scenario", 0), Real) else values.pop("scenario")
        )
        rng = getattr(scenario, "rng", None) if rng is None else rng
        if seed is None and rng is not None:
            whole = isinstance(rng, int | np.integer)
            seed = int(rng if whole else np.random.default_rng(rng).integers(10**9))
        self._seed_used = seed = fresh_seed() if seed is None else int(seed)
        rule, names = ClassRule(animal), (seed, "replicate", 0)
        written = open_study(study, tables).spec.fixed if values else {}
        fixed = {"".join(name.split()) for name in written}
        in_fixed = {name: v for name, v in values.items() if "".join(name.split()) in fixed}
        changes = overlaid(self._overrides, {"values": values, "fixed": in_fixed})
        self._study = model = load_model(study, tables, False, rule, changes)
        rule.bind(model)
        self._coefficients = model.parameters.with_effects(
            model.drawn_coefficients(*names), generator(*names)
        )
        self._world = model.world(self._room())
        if not set_world(self._world, self._coefficients):
            where = model.setting.inputs.where("values")
            raise refusal(where, "they take a rate out of its range", "Change them.")
        in_use, key = rule.values(self._coefficients), named_key(*names)
        population = ForecastPopulation(
            self._world.community, rule.surroundings, in_use, key, MOST_AGENTS
        )
        super().__init__(population)
        if scenario is not None:
            self.scenario = scenario
        self.arrays: AnimalArrays | None = None
        if issubclass(animal, AnimalArrays):
            population.behaviour = behaviour = ArrayBehaviour(population, animal, self.rng)
            self.arrays = behaviour.rule
        else:
            population.behaviour = AgentBehaviour(self, animal)
        self._surveyed = SurveyedPopulation(population, self._world, rule.name, rule.recorded)
        self._period_models: PeriodModels | None = None  # until it passes the last period
        self.datacollector = self._new_collector(rule.recorded)
        try:
            self._surveyed.begin()
        except CutShort as stop:
            raise refusal("values", f"in the first period {stop}", "Change them.") from None
        self.datacollector.collect(self)

    def _room(self) -> int:
        """For the animals of all the study's periods."""
        return MOST_AGENTS

    def _new_collector(self, recorded: list[str]) -> mesa.DataCollector:
        everyone: dict[str, int | None] = {"": None}
        if self._study.spec.species:
            everyone |= {one.prefix: one.number for one in self._study.setting.species}
        reporters: dict[str, Any] = {"period": "period"}
        reporters |= {f"{own}N": partial(_abundance, species=n) for own, n in everyone.items()}
        for name in recorded:
            for own, n in everyone.items():
                reporters[f"{own}{name}.mean"] = partial(_mean, name=name, species=n)
        reporters["seed"] = "_seed_used"  # so that any row of a batch can be run again
        # Numbers, not positions: the collector would keep a reference to anything mutable.
        names = "identity", "x", "y", *recorded
        return mesa.DataCollector(reporters, {name: name for name in names})

    @cached_property
    def space(self) -> AnimalSpace:
        """The landscape as a `ContinuousSpace`, which `mesa.visualization` draws."""
        return AnimalSpace(self, self._population)

    @property
    def period(self) -> str:
        setting = self._study.setting
        if (ahead := self._population.period - len(setting.labels) + 1) <= 0:
            return setting.labels[self._population.period]
        return Calendar.of(self._study.spec).label(ahead * setting.mean_interval)

    def step(self) -> None:
        """Go to the next period. `running` turns False if the population passes 100,000."""
        if self._is_full:
            return
        try:
            if self._population.period < len(self._world.community.trend) - 1:
                self._surveyed.advance()
            elif self._study.has_dynamics("pool"):  # without dynamics there is no next period
                self.running = False
                return
            else:
                self._step_into_the_future()
        except CutShort as stop:
            if stop.status != Status.FULL:
                remedy = "Change the values, or the rule."
                raise refusal(f"period {self.period}", str(stop), remedy) from None
            self.running, self._is_full = False, True
            return
        self.datacollector.collect(self)

    def _step_into_the_future(self) -> None:
        model, request = self._study, self._study.setting.inputs.request
        population = self._population
        if self._period_models is None:
            check_rule(request, "Mesa's agents")
            if request.options.capacity:
                cause = "a model that is stepped past the study cannot have the forecast's capacity"
                remedy = "Give it under [population], or use `forecast`."
                raise refusal(model.setting.inputs.where("forecast", "capacity"), cause, remedy)
            setup = new_setup(model, request, MOST_AGENTS, model.setting.mean_interval)
            setup.coefficients[:] = self._coefficients
            self._period_models = PeriodModels(model, request, setup.community)
            population.look_ahead(setup, request)
        number = population.period - population.setup.last_period
        population.ahead = math.ceil(number * population.setup.step_length)
        population.take_step(self._period_models.community(NO_ACTION, population.ahead), number)

    def surveyed(self) -> Simulation:
        """What the study's surveys have recorded so far, with the truth behind it."""
        drawn = self._world, self._coefficients, self._population.key, self._seed_used
        return simulation_of(self._study, *drawn, self._surveyed.recorded())


adapt_signatures(PopulationModel)


def _of_species(model: PopulationModel, species: int | None) -> Any:
    """The rows of the living, of that species or of all."""
    population = model._population
    population.behaviour.catch_up()
    own = population.column("exit") == population.period
    return own if species is None else own & (population.column("species") == species)


def _abundance(model: PopulationModel, species: int | None = None) -> int:
    if model.arrays is None:
        return sum(agent.present and species in (None, agent._species) for agent in model._alive)
    return int(np.sum(model.arrays.present & _of_species(model, species)))


def _mean(model: PopulationModel, name: str, species: int | None = None) -> float:
    values = numbers_of(model._population, model._surveyed.rule, name)
    return mean_of(values[_of_species(model, species)])
