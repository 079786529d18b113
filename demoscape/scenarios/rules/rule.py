"""A subclass of `Animal` or of `AnimalArrays`, as simulations, fits and forecasts take it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.rules.arrays import AnimalArrays, ArrayBehaviour, recorded_by
from demoscape.ibm.rules.population import AnimalColumns, CutShort, RulePopulation, Surroundings
from demoscape.ibm.state.animals import Animals, Status
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.emulator import World, set_world
from demoscape.runtime.code_identity import code_identity
from demoscape.runtime.faults import Faults, refusal
from demoscape.scenarios.forecasts.individuals.state import NO_LIMIT, ForecastSetup
from demoscape.scenarios.rules.forecasting import ForecastPopulation
from demoscape.scenarios.rules.surveying import SurveyedPopulation, mean_of, numbers_of
from demoscape.study.formulas.parameters import Parameters
from demoscape.study.scenarios.request import ForecastRequest

# The columns that a simulation's tables and the data collector have already.
_REPORTED = {"individual", "period", "x", "y", "parent", "present", "identity", "entry", "N"}
_REPORTED |= {"dispersal", "recruits", "seed", "subpopulation"}
# The table of the living from the last simulation of each world, or of each forecast.
_TABLES = WeakKeyDictionary[World | ForecastSetup, Animals]()


def _is_agent(animal: type) -> bool:
    from demoscape.ibm.agents import Animal  # Mesa is loaded only for those who use it

    return issubclass(animal, Animal)


def _check_columns(kind: type[AnimalArrays], faults: Faults) -> None:
    if not isinstance(kind.columns, Mapping):
        remedy = 'Give each a first value, as in columns = {"energy": 1.0}.'
        raise refusal(f"{kind.__name__}.columns", "it is not a dict", remedy)
    for name, first in kind.columns.items():
        where = f"{kind.__name__}.columns[{name!r}]"
        if not (isinstance(name, str) and name.isidentifier()):
            faults.add(where, "that cannot be the name of an attribute", "Choose another.")
        elif hasattr(kind, name) or name in AnimalArrays.__annotations__:
            faults.add(where, "the class already has that name", "Choose another.")
        if np.ndim(first) or np.asarray(first).dtype.kind not in "bif":
            cause = f"its first value, {first!r}, is not a number, True or False"
            faults.add(where, cause, "Give one, and set any others in `enter`.")
    for name in recorded_by(kind):
        if name not in kind.columns and not isinstance(getattr(kind, str(name), None), property):
            cause = f"{name} is neither a column nor a property"
            faults.add(f"{kind.__name__}.recorded_attributes", cause, "Add it to `columns`.")


class ClassRule:
    def __init__(self, animal: Any) -> None:
        self.on_arrays = isinstance(animal, type) and issubclass(animal, AnimalArrays)
        if not (self.on_arrays or (isinstance(animal, type) and _is_agent(animal))):
            cause = f"{animal!r} is not a subclass of demoscape.Animal or demoscape.AnimalArrays"
            raise refusal("animal", cause, "Pass the class itself.")
        self.animal, self.name, self.parameters = animal, animal.__name__, dict(animal.parameters)
        self.identity, self.recorded = code_identity(animal), recorded_by(animal)
        self.surroundings: Surroundings
        self.declared: Parameters

    def bind(self, model: IndividualModel) -> None:
        setting, faults = model.setting, Faults()
        if self.on_arrays:
            _check_columns(self.animal, faults)
        for name in self.recorded:
            if name in (*_REPORTED, *setting.traits.names, *setting.traits.measures):
                cause = f"the tables already have a column called {name}"
                faults.add(f"{self.name}.recorded_attributes", cause, "Choose another name.")
        faults.raise_any()
        layers = {name: layer.in_cells(setting.habitat) for name, layer in setting.layers.items()}
        self.surroundings = Surroundings(setting.traits, layers, model.spec.is_well_mixed)
        self.declared = model.parameters

    def values(self, coefficients: NDArray[np.float64]) -> dict[str, float]:
        values = self.declared.values(coefficients).tolist()
        return dict(zip(self.declared.names, values, strict=True))

    @contextmanager
    def _followed_by(
        self, population: RulePopulation, owner: World | ForecastSetup
    ) -> Iterator[None]:
        if self.on_arrays:
            population.behaviour = ArrayBehaviour(population, self.animal)
        else:
            from demoscape.ibm.agent_behaviour import AgentBehaviour
            from demoscape.ibm.agents import AgentModel

            population.behaviour = AgentBehaviour(AgentModel(population), self.animal)
        try:
            yield
        finally:
            population.behaviour.close()
            _TABLES[owner] = population.table

    def emulate(
        self,
        world: World,
        coefficients: NDArray[np.float64],
        key: int,
        carried: AnimalColumns | None = None,
        recorded: AnimalColumns | None = None,
    ) -> Status:
        if not set_world(world, coefficients):
            return Status.OUT_OF_RANGE
        values, room = self.values(coefficients), len(world.animals.entry)
        population = RulePopulation(
            world.community, self.surroundings, values, key, room, _TABLES.pop(world, None)
        )
        recording = [] if recorded is None else self.recorded
        surveyed = SurveyedPopulation(population, world, self.name, recording)
        with self._followed_by(population, world):
            try:
                surveyed.begin()
                for _ in world.community.steps[1:]:
                    surveyed.advance()
            except CutShort as stop:
                return stop.status
            if carried is not None:
                carried |= surveyed.carried()
            if recorded is not None:
                recorded |= surveyed.recorded()
        return Status.DONE

    def project(
        self, setup: ForecastSetup, request: ForecastRequest, start: AnimalColumns, key: int
    ) -> dict[str, NDArray[np.float64]]:
        values, shape = self.values(setup.coefficients), setup.recorded.periods.shape[:2]
        population = ForecastPopulation(
            setup.community, self.surroundings, values, key, NO_LIMIT, _TABLES.pop(setup, None)
        )
        means = {name: np.full(shape, np.nan) for name in self.recorded}

        def note_means(ahead: int) -> None:
            for name, own in means.items():
                each, species = (
                    numbers_of(population, self.name, name),
                    population.column("species"),
                )
                own[ahead] = [mean_of(each[species == n]) for n in range(shape[1])]

        with self._followed_by(population, setup):
            try:
                population.look_ahead(setup, request)
                population.project(start, note_means)
            except CutShort:
                cause = "in a forecast it gave a survival outside 0 to 1, or a negative recruitment"
                raise refusal(self.name, cause, "Keep the rule's rates in range.") from None
        return means
