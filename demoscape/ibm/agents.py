"""The population as a Mesa model, with an agent for each animal.

Its steps call the process functions that the array simulator calls, with the same keys, so one
seed gives both the same population until a subclass of `Animal` changes a rule.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import mesa
import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.dispersal import Landing
from demoscape.ibm.processes.inhibition import displace
from demoscape.ibm.processes.local_density import count_neighbours
from demoscape.ibm.processes.population import Community, Dynamics, Population, animals_for
from demoscape.ibm.processes.presence import is_away_next
from demoscape.ibm.processes.recruitment import (
    draw_brood,
    draw_newcomers,
    draw_recruit,
    recruit_identity,
)
from demoscape.ibm.processes.survival import draw_move, survives
from demoscape.ibm.simulator import draw_founders, vital_rates
from demoscape.ibm.state import animals as table
from demoscape.ibm.state.animals import Animals, Fate, Status, Step
from demoscape.ibm.state.landscape import cell_at
from demoscape.ibm.state.traits import draw_measures, older
from demoscape.study.traits import TraitSet


class CutShort(Exception):
    """A simulation cannot go on. `status` says why, as the array simulator would."""

    def __init__(self, status: Status) -> None:
        reasons = {
            Status.FULL: "there are too many animals",
            Status.OUT_OF_RANGE: "a rate or a kernel left its range",
        }
        too_few = "there are fewer animals than the known removals take"
        super().__init__(reasons.get(status, too_few))
        self.status = status


@dataclass(frozen=True)
class Surroundings:
    """What agents may ask about, in plain Python."""

    traits: TraitSet
    layers: Mapping[str, NDArray]  # [one period or each, cell]
    names: list[str]  # of the parameters


class Animal(mesa.Agent):
    """One animal. Subclass it, and replace any of the five rules below with your own.

    `survival`, `recruitment`, `move`, `settle` and `step` are called once a period, in that order.
    List your own parameters, with their priors, in `parameters`; read them, and the study's, in
    `self.model.values`. Draw random numbers from `self.random` or `self.rng`, so that the seed
    fixes them.

    Attributes:
        x, y: its activity centre, in metres.
        identity: a number that it keeps for life.
        parent: its parent's identity, or None.
        entry: the period in which it entered, counted from 0.
        present: False while an animal of a pool is away.
    """

    parameters: ClassVar[Mapping[str, str]] = {}
    model: "AgentPopulation"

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
    _row: int

    def survival(self) -> float:
        """Its chance of living to the next period."""
        return self._rates[0]

    def recruitment(self) -> float:
        """The mean number of its young that enter in the next period."""
        return self._rates[1]

    def move(self) -> None:
        """Having survived, set `x` and `y` for the next period, or `remove()` itself."""
        model = self.model
        if not model.in_habitat(self.x, self.y):
            return  # it will be removed
        self.x, self.y, landing = draw_move(
            self._population, model._step, self.identity, self._group, self.x, self.y, model._key
        )
        if not model._lands(landing):
            self.remove()

    def settle(self) -> bool:
        """Having just arrived, say whether it stays. It may first change `x` and `y`."""
        return True

    def step(self) -> None:
        """Anything else, once everyone has moved and settled, and before the surveys."""

    @property
    def _population(self) -> Population:
        return self.model._community.members[self._species]

    @property
    def traits(self) -> dict[str, Any]:
        """Its species, sex, age and other covariates, as far as the study has them."""
        traits = self.model._surroundings.traits
        levels = zip(traits.classes.items(), traits.level[self._group], strict=True)
        found = {
            name: int(labels[n]) if name == traits.age else labels[n]
            for (name, labels), n in levels
            if len(labels) > 1
        }
        return found | dict(zip(traits.measures, self._measures.tolist(), strict=True))

    def layer(self, name: str) -> Any:
        """The value of one of the landscape's layers at its centre."""
        values, model = self.model._surroundings.layers[name], self.model
        cell = cell_at(model._community.landscape, float(self.x), float(self.y))
        return values[min(model._slot, len(values) - 1), cell] if cell >= 0 else math.nan

    def neighbours(self, radius: float) -> list["Animal"]:
        """The other animals whose centres are within `radius` metres."""
        x, y, squared = self.x, self.y, radius * radius
        return [
            a
            for a in self.model._alive
            if (a.x - x) ** 2 + (a.y - y) ** 2 <= squared and a is not self
        ]

    def remove(self) -> None:
        """It dies, or leaves for good."""
        self.model._alive.pop(self, None)
        super().remove()


class AgentPopulation(mesa.Model):
    """The order of events. What happens between periods (surveys, harvest) is the caller's."""

    def __init__(
        self,
        community: Community,
        surroundings: Surroundings,
        animal: type[Animal],
        values: Mapping[str, float],
        key: int,
        most: int,
    ) -> None:
        super().__init__(rng=key % 2**64)
        self.values = dict(values)
        self._community = community
        self._surroundings = surroundings
        self._animal = animal
        self._key = key
        self._most = most
        self._period = self._slot = 0
        self._step = community.steps[0]
        self._alive: dict[Animal, None] = {}  # in order of entry, which a set would lose
        self._waiting: list[dict[str, Any]] = []  # releases to come
        self._displaced: list[dict[str, Any]] = []  # in this period, by a competitor
        self._scratch = animals_for(community, 64, 1)

    def in_habitat(self, x: float, y: float) -> bool:
        return cell_at(self._community.landscape, float(x), float(y)) >= 0

    def _lands(self, landing: int) -> bool:
        if landing == Landing.NO_ROOM and not self._community.members[0].survival.clamping:
            raise CutShort(Status.OUT_OF_RANGE)
        return landing != Landing.EMIGRATED

    def _admit(self, state: dict[str, Any], settles: bool = True) -> None:
        if len(self._alive) >= self._most:
            raise CutShort(Status.FULL)
        agent: Any = self._animal.__new__(self._animal)
        agent.__dict__.update(state)
        agent.__init__(self)
        self._alive[agent] = None
        if settles and not agent.settle():
            agent.remove()

    @staticmethod
    def _states(animals: Animals) -> list[dict[str, Any]]:
        return [
            {
                "x": animals.x.item(row, 0),
                "y": animals.y.item(row, 0),
                "identity": animals.identity.item(row),
                "parent": animals.parent.item(row) or None,
                "entry": animals.entry.item(row),
                "present": not animals.away[row].any(),
                "_group": animals.group.item(row, 0),
                "_species": animals.species.item(row),
                "_measures": animals.measures[row].copy(),
                "_row": -1,
            }
            for row in range(animals.count)
        ]

    def _drawn(self, draw: Any, population: Population, *arguments: Any) -> list[dict[str, Any]]:
        """The animals that a kernel adds to an empty table."""
        while True:
            self._scratch.count = 0
            status = draw(population, self._scratch, *arguments)
            room = len(self._scratch.entry)
            if status == Status.DONE:
                return self._states(self._scratch)
            if status != Status.FULL or room > self._most:
                raise CutShort(status)
            self._scratch = animals_for(self._community, 4 * room, 1)

    def _retained(self, population: Population, states: list[dict[str, Any]]) -> list[bool]:
        """Which of these newcomers their competitors let stay."""
        animals, first = self._present(len(states)), len(self._alive)
        animals.entry[:first] = -1  # any that are there already are left alone
        for state in states:
            own = state["identity"], 0, self._period, state["_group"], state["x"], state["y"]
            table.add_animal(animals, population.species, *own)
        land, inhibition = population.landscape, population.inhibition
        displace(inhibition, land, animals, population.species, self._period, self._key)
        return (animals.exit[first : animals.count] == self._period).tolist()

    def _arrive(self, states: list[dict[str, Any]]) -> None:
        self._displaced = []
        for species in self._community.order:
            population = self._community.members[species]
            own = [s for s in states if s["entry"] == self._period and s["_species"] == species]
            inhibited = population.inhibition.by >= 0
            retained = self._retained(population, own) if inhibited else [True] * len(own)
            for state, stays in zip(own, retained, strict=True):
                if stays:
                    self._admit(state)
                else:
                    self._displaced.append(state)
        for agent in list(self._alive):
            if agent in self._alive:
                agent.step()
        self._remove_strays()

    def _remove_strays(self) -> None:
        """A user's code can put an animal anywhere, and the kernels trust their coordinates."""
        for agent in list(self._alive):
            if not self.in_habitat(agent.x, agent.y):
                agent.remove()

    def _found(self) -> None:
        members = self._community.members
        states = [state for one in members for state in self._drawn(draw_founders, one, self._key)]
        if self._community.released:
            self._waiting = [state | {"_row": row} for row, state in enumerate(states)]
        self._arrive(self._waiting or states)

    def _present(self, spare: int = 0) -> Animals:
        """The living as a table, in the order of `_alive`, with that many rows to spare."""
        agents = list(self._alive)
        if len(agents) + spare > len(self._scratch.entry):
            self._scratch = animals_for(self._community, 2 * (len(agents) + spare), 1)
        animals, count = self._scratch, len(agents)
        animals.count, animals.fate[:count] = count, Fate.NATURAL
        animals.entry[:count] = animals.exit[:count] = self._period
        animals.identity[:count] = [agent.identity for agent in agents]
        animals.species[:count] = [agent._species for agent in agents]
        animals.group[:count, 0] = [agent._group for agent in agents]
        animals.x[:count, 0], animals.y[:count, 0] = [a.x for a in agents], [a.y for a in agents]
        return animals

    def _young(self, parent: Animal, recruitment: float) -> list[dict[str, Any]]:
        population, step, key = parent._population, self._step, self._key
        states: list[dict[str, Any]] = []
        if not self.in_habitat(parent.x, parent.y):
            return states
        if recruitment > self._most:
            raise CutShort(Status.FULL)
        for birth_order in range(draw_brood(recruitment, key, step.period, parent.identity)):
            identity = recruit_identity(parent.identity, step.period, birth_order)
            group, x, y, landing = draw_recruit(
                population, step, identity, parent._group, parent.x, parent.y, key
            )
            if self._lands(landing):
                self._scratch.count = 0
                own = identity, parent.identity, step.period + 1, group, x, y
                table.add_animal(self._scratch, parent._species, *own)
                draw_measures(population.traits, self._scratch, 0, key)
                states += self._states(self._scratch)
        return states

    def _set_rates(self, population: Population, gone: set[Animal]) -> None:
        """Of one species. The animals that are `gone` still count in its density."""
        agents, species = list(self._alive), population.species
        others, n = [0.0] * len(agents), sum(agent._species == species for agent in agents)
        if population.neighbourhood.radius > 0:
            land = population.landscape
            count_neighbours(population.neighbourhood, land, self._present(), species, self._period)
            others = self._scratch.scratch[: len(agents)].tolist()
        for agent, near in zip(agents, others, strict=True):
            if agent._species != species or agent in gone:
                continue
            if population.dynamics == Dynamics.INDEPENDENT:
                gone.add(agent)
            elif population.dynamics == Dynamics.POOL:
                agent._rates = 1.0, 0.0
            else:
                where = agent._group, agent.x, agent.y
                agent._rates = vital_rates(population, self._step, *where, n, near)

    def _vital_rates(self, agents: list[Animal]) -> list[tuple[float, float]]:
        rates = [(float(agent.survival()), float(agent.recruitment())) for agent in agents]
        if not all(0 <= survival <= 1 and recruitment >= 0 for survival, recruitment in rates):
            raise CutShort(Status.OUT_OF_RANGE)
        return rates

    def _advance(self, step: Step, taken: list[Animal]) -> None:
        """To the next period."""
        self._remove_strays()
        community, key, self._step = self._community, self._key, step
        agents, gone, young = list(self._alive), set(taken), []
        for population in community.members:
            self._set_rates(population, gone)
        remaining = [agent for agent in agents if agent not in gone]
        rates = self._vital_rates(remaining)
        for agent, (survival, recruitment) in zip(remaining, rates, strict=True):
            young += self._young(agent, recruitment)
            if not survives(survival, key, step.period, agent.identity):
                gone.add(agent)
        for agent in agents:
            if agent in gone and agent in self._alive:
                agent.remove()
        for agent in list(self._alive):
            if agent in self._alive:
                agent.move()
                population = agent._population
                agent._group = older(population.traits, agent._group)
                if population.dynamics == Dynamics.POOL:
                    own = self._period + 1, agent._group, int(not agent.present), agent.identity
                    agent.present = not is_away_next(population.pool, *own, key)
        self._period, self._slot = self._period + 1, step.next_slot
        for population in community.members:
            if population.dynamics != Dynamics.POOL and not community.released:
                young += self._drawn(draw_newcomers, population, step, self._period, key)
        self._arrive(self._waiting if community.released else young)

    def _discard(self) -> None:
        """Mesa 3.3 keeps every model alive, in a table of its agents' numbers."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
