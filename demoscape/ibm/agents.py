"""The population as a Mesa model, with an agent for each animal.

The study's processes run in the kernels, with the array simulator's keys, so one seed gives both
the same population. An agent's own method is called only where a subclass has replaced it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import mesa
import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.dispersal import Landing
from demoscape.ibm.processes.survival import draw_move
from demoscape.ibm.rules.agent_index import AgentIndex
from demoscape.ibm.rules.population import CutShort, RulePopulation
from demoscape.ibm.simulator import refuses
from demoscape.ibm.state.animals import Status
from demoscape.ibm.state.landscape import cell_at


class Animal(mesa.Agent):
    """One animal. Subclass it, and replace any of the five rules below with your own.

    `survival`, `recruitment`, `move`, `settle` and `step` are called once a period, in that order.
    List your own parameters, with their priors, in `parameters`; read them, and the study's, in
    `self.model.values`. Draw random numbers from `self.random` or `self.rng`, so that the seed
    fixes them. Attributes that you give it carry into a forecast. Name in `recorded_attributes`
    those that are to be reported.

    Attributes:
        x, y: its activity centre, in metres.
        identity: a number that it keeps for life.
        parent: its parent's identity, or None.
        entry: the period in which it entered, counted from 0.
        present: False while an animal of a pool is away.
    """

    parameters: ClassVar[Mapping[str, str]] = {}
    recorded_attributes: ClassVar[Sequence[str]] = ()
    model: "AgentModel"

    # The model sets these before it calls __init__, so a subclass can use them there.
    x: float
    y: float
    identity: int
    parent: int | None
    entry: int
    present: bool
    _species: int
    _group: int
    _measures: NDArray[np.float64]
    _rates: tuple[float, float]
    _rank: int  # in the order of entry

    def survival(self) -> float:
        """Its chance of living to the next period."""
        return self._rates[0]

    def recruitment(self) -> float:
        """The mean number of its young that enter in the next period; of a life table, litters."""
        return self._rates[1]

    def move(self) -> None:
        """Having survived, set `x` and `y` for the next period, or `remove()` itself."""
        if not self.model.in_habitat(self.x, self.y):
            return  # it will be removed
        population = self.model._population
        own, step = population.community.members[self._species], population.step
        x, y, landing = draw_move(
            own, step, self.identity, self._group, self.x, self.y, population.key
        )
        if landing == Landing.NO_ROOM and refuses(own, int(landing)):
            raise CutShort(Status.OUT_OF_RANGE)
        self.x, self.y = x, y
        if landing == Landing.EMIGRATED:
            self.remove()

    def settle(self) -> bool:
        """Having just arrived, say whether it stays. It may first change `x` and `y`."""
        return True

    def step(self) -> None:
        """Anything else, once everyone has moved and settled, and before the surveys."""

    @property
    def traits(self) -> dict[str, Any]:
        """Its species, sex, age and other covariates, as far as the study has them."""
        traits = self.model._population.surroundings.traits
        levels = zip(traits.classes.items(), traits.level[self._group], strict=True)
        found = {
            name: int(labels[n]) if name == traits.age else labels[n]
            for (name, labels), n in levels
            if len(labels) > 1
        }
        return found | dict(zip(traits.measures, self._measures.tolist(), strict=True))

    def layer(self, name: str) -> Any:
        """The value of one of the landscape's layers at its centre."""
        population = self.model._population
        values = population.layer(name)
        cell = cell_at(population.community.landscape, float(self.x), float(self.y))
        return values[cell] if cell >= 0 else math.nan

    def neighbours(self, radius: float) -> list["Animal"]:
        """The other animals whose centres are within `radius` metres, in order of entry."""
        self.model._population.surroundings.check_distances(self)
        return self.model._index.near(self, radius)

    def remove(self) -> None:
        """It dies, or leaves for good."""
        model = self.model
        if self in model._alive:
            del model._alive[self]
            model._index.remove(self)
        super().remove()


class _Coordinate:
    """Tells the index of a change. With no `__get__`, reading stays a plain look-up."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __set__(self, agent: Animal, value: float) -> None:
        own = agent.__dict__
        model = own.get("model")
        if model is not None and model._index.grids and agent in model._alive:
            model._index.remove(agent)
            own[self.name] = value
            model._index.add(agent)
        else:
            own[self.name] = value


for _name in "xy":
    setattr(Animal, _name, _Coordinate(_name))


class AgentModel(mesa.Model):
    """What agents see as `self.model`."""

    def __init__(self, population: RulePopulation) -> None:
        super().__init__(rng=population.key % 2**64)
        self.values = population.values
        self._population = population
        self._alive: dict[Animal, None] = {}  # in order of entry, which a set would lose
        self._index = AgentIndex(self._alive)

    def in_habitat(self, x: float, y: float) -> bool:
        return cell_at(self._population.community.landscape, float(x), float(y)) >= 0

    def _discard(self) -> None:
        """Mesa 3.3 keeps every model alive, in a table of its agents' numbers."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
