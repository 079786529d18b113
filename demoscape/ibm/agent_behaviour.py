"""Keeps Mesa's agents and the table of the living in step, and calls the agents' own methods."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.agents import AgentModel, Animal
from demoscape.ibm.rules.carrying import Writer, reader, values_in
from demoscape.ibm.rules.population import AnimalColumns, CutShort
from demoscape.ibm.rules.processes import GONE
from demoscape.ibm.state.animals import Fate, Status
from demoscape.runtime.garbage_collection import no_collecting

_USUAL = dict(vars(Animal))
_GIVEN = ("x", "y", "identity", "parent", "entry", "present", "_group", "_species", "_measures")
_NOT_OWN = {*_GIVEN, "_rank", "_rates", "model", "unique_id", "pos"}


class AgentBehaviour:
    def __init__(self, model: AgentModel, kind: type[Animal]) -> None:
        self.model, self.kind, self.population = model, kind, model._population
        self.alive, self.index = model._alive, model._index
        self.listed: list[Animal] = []  # by row of the table
        self.entered = 0
        if type(model).in_habitat is not AgentModel.in_habitat:
            self.population.in_habitat = model.in_habitat

    def _replaces(self, *methods: str) -> bool:
        """Whether any agent does, by its class or by an attribute."""
        kinds = set(map(type, self.listed))
        return any(
            any(getattr(kind, name) is not _USUAL[name] for kind in kinds)
            or any(name in own for own in map(vars, self.listed))
            for name in methods
        )

    def _read_places(self) -> None:
        column = self.population.column
        column("x")[:], column("y")[:] = [a.x for a in self.listed], [a.y for a in self.listed]

    def catch_up(self) -> None:
        population, alive = self.population, self.alive
        self._read_places()
        population.column("exit")[:] = population.period
        if len(alive) < len(self.listed):
            population.column("exit")[[agent not in alive for agent in self.listed]] = GONE
        if population.table.away.shape[1]:
            population.column("away")[:, 0] = [not agent.present for agent in self.listed]

    def take_places(self) -> None:
        column = self.population.column
        self.index.clear()
        places = column("x").tolist(), column("y").tolist()
        for agent, x, y in zip(self.listed, *places, strict=False):
            own = agent.__dict__
            own["x"], own["y"] = x, y

    def leave(self) -> None:
        self.index.clear()  # it would be slower to take them out one by one
        gone = self.population.column("exit") < self.population.period
        for agent in itertools.compress(self.listed, gone.tolist()):
            if agent in self.alive:
                agent.remove()
        self.catch_up()

    def follow(self, kept: NDArray[np.int64]) -> None:
        self.listed = [self.listed[row] for row in kept.tolist()]

    def set_rates(self) -> None:
        rates = self.population.column("rates")[:, :2]
        rows = self.population.column("fate") == Fate.NATURAL
        agents = list(itertools.compress(self.listed, rows.tolist()))
        for agent, own in zip(agents, zip(*rates[rows].T.tolist(), strict=True), strict=True):
            agent._rates = own
        if agents and self._replaces("survival", "recruitment"):
            rates[rows] = [(float(a.survival()), float(a.recruitment())) for a in agents]
            self._read_places()  # one that has just been removed still breeds

    def move(self) -> None:
        population, column = self.population, self.population.column
        # An emigrant's `remove` comes between the moves of the others.
        one_by_one = self._replaces("move", "remove")
        if not one_by_one:
            population.move_as_the_study_does()
            self.take_places()
        population.grow_older()
        is_pooled = population.table.away.shape[1] > 0
        groups, present = column("group").tolist(), population.present().tolist()
        for agent, group, is_present in zip(self.listed, groups, present, strict=True):
            if one_by_one and agent in self.alive:
                agent.move()
            agent._group = group
            if is_pooled:
                agent.present = is_present
        if one_by_one:
            self.catch_up()
        elif (column("exit") == GONE).any():
            self.leave()

    def _states(self, first: int) -> Any:
        def values(name: str) -> list[Any]:
            return self.population.column(name)[first:].tolist()

        return zip(
            values("x"),
            values("y"),
            values("identity"),
            [parent or None for parent in values("parent")],
            values("entry"),
            self.population.present()[first:].tolist(),
            values("group"),
            values("species"),
            self.population.column("measures")[first:].copy(),
            strict=True,
        )

    @no_collecting()  # each full collection would go through all the agents
    def enter(self, first: int, settles: bool) -> None:
        kind, model, alive, index = self.kind, self.model, self.alive, self.index
        most = self.population.most
        for state in self._states(first):
            if len(alive) >= most:
                raise CutShort(Status.FULL)
            agent: Any = kind.__new__(kind)
            agent.__dict__.update(zip(_GIVEN, state, strict=True), _rank=self.entered)
            self.entered += 1
            agent.__init__(model)
            alive[agent] = None
            index.add(agent)
            self.listed.append(agent)
            if settles and not agent.settle():
                agent.remove()
        self.catch_up()

    def step(self) -> None:
        if self._replaces("step"):
            for agent in self.listed:
                if agent in self.alive:
                    agent.step()
            self.catch_up()

    def agents(self) -> list[Any]:
        return list(self.alive)

    def attribute(self, name: str) -> Any:
        return [getattr(agent, name, None) for agent in self.listed]

    def carried(self) -> AnimalColumns:
        everyone = list(map(vars, self.listed))
        writer = Writer(Animal, self.alive)
        return {
            name: writer.column(name, everyone)
            for name in sorted(set().union(*everyone) - _NOT_OWN)
        }

    def restore(self, carried: AnimalColumns) -> None:
        read = reader({agent.identity: agent for agent in self.listed})
        for name, column in carried.items():
            for row, value in values_in(column, read).items():
                self.listed[row].__dict__[name] = value

    def close(self) -> None:
        self.model._discard()
