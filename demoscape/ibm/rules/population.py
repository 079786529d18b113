"""The order of events for animals that follow a rule, on a table of the living."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.inhibition import displace
from demoscape.ibm.processes.population import Community, Dynamics, Population, animals_for
from demoscape.ibm.processes.recruitment import draw_newcomers
from demoscape.ibm.rules import processes
from demoscape.ibm.rules.processes import GONE
from demoscape.ibm.simulator import apply_ceiling, draw_founders, exchange_dispersers
from demoscape.ibm.state.animals import COLUMNS, Animals, Fate, Status, Step, drop_the_dead
from demoscape.runtime.faults import refusal
from demoscape.study.traits import TraitSet

AnimalColumns = dict[str, NDArray]  # as `columns_of` gives them, for one period
# A rule may let few newcomers stay, so more are drawn than can live.
_SURPLUS, _MOST_YOUNG = 4, 1_000_000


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
    """What a rule may ask about, in plain Python."""

    traits: TraitSet
    layers: Mapping[str, NDArray]  # [one period or each, cell]
    is_well_mixed: bool

    def check_distances(self, rule: object) -> None:
        if self.is_well_mixed:
            cause = "it asks for neighbours, but animals that are well mixed have no places"
            raise refusal(type(rule).__name__, cause, "Give the study a [landscape].")


class Behaviour(Protocol):
    """Calls a rule's methods. Each reads the population's table, and leaves its changes there."""

    def catch_up(self) -> None:
        """Take in whatever the user's code has done to the animals since the last call."""

    def set_rates(self) -> None:
        """Put the rule's own in `rates`, which holds the study's."""

    def move(self) -> None:
        """The survivors, who then grow older."""

    def enter(self, first: int, settles: bool) -> None:
        """The rows from `first` on are new."""

    def step(self) -> None: ...

    def take_places(self) -> None:
        """Something other than the rule has changed the table's centres."""

    def leave(self) -> None:
        """Some rows have just been marked as gone."""

    def follow(self, kept: NDArray[np.int64]) -> None:
        """Only those rows are left."""

    def agents(self) -> list[Any]:
        """An object for each animal, as Mesa's drawing needs."""

    def attribute(self, name: str) -> Any:
        """Its value for each animal."""

    def carried(self) -> AnimalColumns:
        """The animals' own attributes, by name."""

    def restore(self, carried: AnimalColumns) -> None: ...

    def close(self) -> None: ...


def rows_of(columns: AnimalColumns, rows: NDArray[np.bool_]) -> AnimalColumns:
    return columns if rows.all() else {name: values[rows] for name, values in columns.items()}


def _joined(parts: list[AnimalColumns]) -> AnimalColumns:
    parts = [part for part in parts if len(part["entry"])] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class RulePopulation:
    """What happens between periods (surveys, harvest) is the caller's.

    The rows of `table` are the living, in order of entry. Those that the caller has taken out have
    a fate, and go in the next step.
    """

    behaviour: Behaviour
    in_habitat: Callable[[float, float], bool] | None = None  # a user's own, which may narrow it

    def __init__(
        self,
        community: Community,
        surroundings: Surroundings,
        values: Mapping[str, float],
        key: int,
        most: int,
        table: Animals | None = None,
    ) -> None:
        """A `table` that an earlier population has finished with saves the time of growing one."""
        self.community, self.surroundings, self.values = community, surroundings, dict(values)
        self.key, self.most = key, most
        self.period = self.slot = 0
        self.step = community.steps[0]
        self.table = table or animals_for(community, 256, 1)
        self.table.count = 0
        self.history_rows = np.zeros(0, np.int64)  # in a table of all periods, or -1
        self.displaced: list[AnimalColumns] = []  # in this period, by a competitor
        self._waiting: AnimalColumns | None = None  # releases to come

    def column(self, name: str) -> NDArray:
        """A view of the table, with an item for each animal."""
        values = getattr(self.table, name)[: self.table.count]
        return values[:, 0] if name in ("x", "y", "group") else values

    def copy_columns(self, *names: str) -> None:
        """Put them in new arrays, so that any which a rule has kept stay as they were."""
        for name in names:
            setattr(self.table, name, getattr(self.table, name).copy())

    def present(self) -> NDArray[np.bool_]:
        return self.column("away").sum(1) == 0

    def cells(self, x: Any, y: Any) -> NDArray[np.int64]:
        x, y = np.broadcast_arrays(x, y)
        cells = np.empty(x.size, np.int64)
        across, up = (np.array(one, float).ravel() for one in (x, y))
        processes.find_cells(self.community.landscape, across, up, cells)
        return cells.reshape(x.shape)

    def layer(self, name: str) -> NDArray:
        """By cell, as it is now."""
        values = self.surroundings.layers[name]
        return values[min(self.slot, len(values) - 1)]

    def make_room(self, rows: int) -> None:
        old = self.table
        if rows > len(old.entry):
            self.table = animals_for(self.community, max(rows, 2 * len(old.entry)), 1)
            self.table.count = old.count
            for name in (*COLUMNS, "rates"):
                getattr(self.table, name)[: old.count] = getattr(old, name)[: old.count]
        self.table.away[old.count :] = 0  # only a pool's kernels write it

    def _copy_from(self, first: int) -> AnimalColumns:
        return {name: self._rows_from(first, name).copy() for name in COLUMNS}

    def _rows_from(self, first: int, name: str) -> NDArray:
        return getattr(self.table, name)[first : self.table.count]

    def _drawn(self, draw: Callable[[Animals], Status], most: int) -> AnimalColumns:
        """The animals that a kernel adds. Keyed draws make every try the same."""
        first, spare = self.table.count, 0
        while True:
            self.make_room(first + spare)
            status, spare = draw(self.table), len(self.table.entry) - first
            if status == Status.DONE and self.table.count - first <= most:
                break
            self.table.count = first
            if status not in (Status.DONE, Status.FULL):
                raise CutShort(status)
            if spare > most:
                raise CutShort(Status.FULL)
            spare = 4 * spare + 256
        found, self.table.count = self._copy_from(first), first
        return found

    def append(self, columns: AnimalColumns) -> int:
        """Returns the first of their rows. The rule has yet to be told of them."""
        first, count = self.table.count, len(columns["entry"])
        self.make_room(first + count)
        self.table.count = first + count
        for name in COLUMNS:
            self._rows_from(first, name)[:] = columns[name]
        self.table.exit[first : first + count] = self.period
        rows = columns.get("history_row", np.full(count, -1))
        self.history_rows = np.concatenate([self.history_rows, rows])
        return first

    def drop(self) -> None:
        """Take the rows that are marked out of the table."""
        if self.table.count and self.column("exit").min() < self.period:
            drop_the_dead(self.table, self.period)
            kept = self.table.rows[: self.table.count]
            self.history_rows = self.history_rows[kept]
            self.behaviour.follow(kept)

    def remove(self, rows: NDArray[np.bool_] | None = None) -> None:
        """Those, and any that a kernel has marked."""
        if rows is not None:
            self.column("exit")[rows] = GONE
        if self.table.count and self.column("exit").min() < self.period:
            self.behaviour.leave()
            self.drop()

    def pass_to(self, period: int) -> None:
        self.period = self.column("exit")[:] = period

    def _remove_strays(self) -> None:
        """A user's code can put an animal anywhere, and the kernels trust their coordinates."""
        x, y = self.column("x"), self.column("y")
        strays = self.cells(x, y) < 0
        if self.in_habitat:
            strays |= ~np.fromiter(map(self.in_habitat, x.tolist(), y.tolist()), bool, len(x))
        self.remove(strays)

    def _retained(self, population: Population, newcomers: AnimalColumns) -> NDArray[np.bool_]:
        """Which of them their competitors let stay."""
        first, land = self.append(newcomers), population.landscape
        displace(population.inhibition, land, self.table, population.species, self.period, self.key)
        stays = self._rows_from(first, "exit") == self.period
        self.table.count, self.history_rows = first, self.history_rows[:first]
        return stays

    def _remove_early(self) -> None:
        """Newcomers that a kernel has marked go in the history as if they had been displaced."""
        never_counted = (self.column("exit") < self.period) & (self.history_rows < 0)
        self.displaced.append({name: self._rows_from(0, name)[never_counted] for name in COLUMNS})
        self.remove()

    def _truncate(self, population: Population) -> None:
        if len(population.ceiling.at):
            self._remove_strays()
            apply_ceiling(population, self.table, self.step, self.key)
            self._remove_early()

    def _arrive(self, newcomers: AnimalColumns) -> None:
        self.displaced = []
        for species in self.community.order:
            population = self.community.members[species]
            now = (newcomers["entry"] == self.period) & (newcomers["species"] == species)
            own = rows_of(newcomers, now)
            if population.inhibition.by >= 0:
                stays = self._retained(population, own)
                self.displaced.append(rows_of(own, ~stays))
                own = rows_of(own, stays)
            self.behaviour.enter(self.append(own), settles=True)
            self.drop()
            if self.period and len(population.subpopulations.disperses):
                self._remove_strays()
                exchange_dispersers(population, self.table, self.step, self.key)
                self.behaviour.take_places()
                self._remove_early()
            if self.period:
                self._truncate(population)
            if self.table.count > self.most:
                raise CutShort(Status.FULL)
        self.behaviour.step()
        self.drop()
        self._remove_strays()

    def _founders(self, population: Population, table: Animals) -> Status:
        return draw_founders(population, table, self.key)

    def found(self) -> None:
        draws = (partial(self._founders, one) for one in self.community.members)
        founders = _joined([self._drawn(draw, _SURPLUS * self.most) for draw in draws])
        if self.community.released:
            self._waiting = founders | {"history_row": np.arange(len(founders["entry"]))}
        self._arrive(self._waiting or founders)

    def _set_rates(self) -> None:
        processes.set_study_rates(self.community, self.table, self.step, self.key)
        self.behaviour.set_rates()
        survival, recruitment = self.column("rates")[:, :2].T
        sound = (survival >= 0) & (survival <= 1) & (recruitment >= 0)
        excused = (self.column("fate") != Fate.NATURAL) | (self.column("exit") == GONE)
        if not (sound | excused).all():
            raise CutShort(Status.OUT_OF_RANGE)

    def _births(self, table: Animals) -> Status:
        return processes.draw_births(self.community, table, self.step, self.most, self.key)

    def _newcomers(self, population: Population, table: Animals) -> Status:
        return draw_newcomers(population, table, self.step, self.period, self.key)

    def move_as_the_study_does(self) -> None:
        if processes.draw_moves(self.community, self.table, self.step, self.key) != Status.DONE:
            raise CutShort(Status.OUT_OF_RANGE)

    def grow_older(self) -> None:
        processes.grow_older(self.community, self.table, self.period + 1, self.key)

    def advance(self, step: Step) -> None:
        """To the next period."""
        self.step = step
        self.behaviour.catch_up()
        self.drop()
        self._remove_strays()
        self._set_rates()
        young = [self._drawn(self._births, max(_SURPLUS * self.most, _MOST_YOUNG))]
        processes.draw_deaths(self.community, self.table, self.period, self.key)
        self.remove()
        self.behaviour.move()
        self.drop()
        self.slot = step.next_slot
        self.pass_to(self.period + 1)
        if self.community.released:
            young = [self._waiting or rows_of(young[0], young[0]["entry"] < 0)]
        for one in () if self.community.released else self.community.members:
            if one.dynamics != Dynamics.POOL and not one.life_table.ages:
                young.append(self._drawn(partial(self._newcomers, one), _SURPLUS * self.most))
        self._arrive(_joined(young))
