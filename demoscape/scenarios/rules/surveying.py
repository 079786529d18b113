"""Writes a rule's population into a world's history, period by period, and surveys it there."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.rules.carrying import OWN, UNSET
from demoscape.ibm.rules.population import AnimalColumns, CutShort, RulePopulation
from demoscape.ibm.simulator import found
from demoscape.ibm.state.animals import Animals, Fate, Status
from demoscape.observation.emulator import World, run_surveys
from demoscape.runtime.faults import refusal

_FOR_LIFE = ("identity", "parent", "species", "measures")


def numbers_of(population: RulePopulation, rule: str, name: str) -> NDArray[np.float64]:
    """A recorded attribute of each animal. It is NaN where an agent has none."""
    values = population.behaviour.attribute(name)
    if isinstance(values, list):
        for kind in set(map(type, values)):
            if not issubclass(kind, int | float | np.bool_ | np.integer | np.floating | None):
                cause = f"{name} holds a {kind.__name__}, and only numbers can be recorded"
                remedy = "Record a property that gives a number, or True or False."
                raise refusal(f"{rule}.recorded_attributes", cause, remedy)
    return np.array(values, float)


def mean_of(values: NDArray[np.float64]) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def _add_rows(history: Animals, columns: AnimalColumns, period: int) -> NDArray[np.int64]:
    first, end = history.count, history.count + len(columns["identity"])
    if end > len(history.entry):
        raise CutShort(Status.FULL)
    for name in _FOR_LIFE:
        getattr(history, name)[first:end] = columns[name]
    history.count, history.entry[first:end], history.fate[first:end] = end, period, Fate.NATURAL
    return np.arange(first, end)


@dataclass
class SurveyedPopulation:
    population: RulePopulation
    world: World
    rule: str = ""  # its name
    recording: list[str] = field(default_factory=list)
    # For each period: the history's rows of the living, and their recorded attributes.
    noted: list[tuple[NDArray[np.int64], AnimalColumns]] = field(default_factory=list)

    def begin(self) -> None:
        world, population = self.world, self.population
        world.animals.count = 0
        if world.community.released:  # releases have their rows from the start
            status = found(world.community, world.animals, population.key)
            if status != Status.DONE:
                raise CutShort(Status.FULL)
        population.found()
        self._survey()

    def advance(self) -> None:
        self.population.advance(self.world.community.steps[self.population.period])
        self._survey()

    def _write_period(self) -> None:
        population, history = self.population, self.world.animals
        period, rows, column = population.period, population.history_rows, population.column
        new = np.flatnonzero(rows < 0)
        rows[new] = _add_rows(history, {name: column(name)[new] for name in _FOR_LIFE}, period)
        history.exit[rows] = period
        for name in ("group", "x", "y"):
            getattr(history, name)[:, period][rows] = column(name)
        if history.away.shape[1]:
            history.away[rows, period] = column("away")[:, 0]
        for displaced in population.displaced:
            theirs = _add_rows(history, displaced, period)
            history.exit[theirs] = period - 1
            for name in ("group", "x", "y"):
                getattr(history, name)[theirs, period] = displaced[name][:, 0]

    def _survey(self) -> None:
        population, history = self.population, self.world.animals
        self._write_period()
        period, rows = population.period, population.history_rows
        if (status := run_surveys(self.world, period, population.key)) != Status.DONE:
            raise CutShort(status)
        if self.world.community.released:  # a survey may have placed the first centres
            for name in "xy":
                population.column(name)[:] = getattr(history, name)[rows, period]
            population.behaviour.take_places()
        self.note_removals()
        if self.recording:
            values = {name: numbers_of(population, self.rule, name) for name in self.recording}
            self.noted.append((rows.copy(), values))

    def note_removals(self) -> None:
        """Those that have been taken in the history go in the next step."""
        self.population.column("fate")[:] = self.world.animals.fate[self.population.history_rows]

    def recorded(self) -> AnimalColumns:
        """Each recorded attribute, [row of the history, period]."""
        shape = self.world.animals.count, len(self.world.community.trend)
        columns = {name: np.full(shape, np.nan) for name in self.recording}
        for period, (rows, values) in enumerate(self.noted):
            for name, column in columns.items():
                column[rows, period] = values[name]
        return columns

    def carried(self) -> AnimalColumns:
        """The own attributes of those that are alive now, by row of the history."""
        columns = {}
        for name, values in self.population.behaviour.carried().items():
            blank = UNSET if values.dtype == object else 0
            columns[OWN + name] = np.full(self.world.animals.count, blank, values.dtype)
            columns[OWN + name][self.population.history_rows] = values
        return columns
