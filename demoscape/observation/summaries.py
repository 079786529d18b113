"""All of a study's summary statistics, worked out alike for its data and for its simulations."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.animals import REMOVED
from demoscape.ibm.landscape import cell_at
from demoscape.ibm.population import CJS
from demoscape.observation.dispatch import members, records_of
from demoscape.observation.emulator import World, is_recorded
from demoscape.observation.observations import Observations
from demoscape.observation.records import PERIOD, new_records, restart
from demoscape.observation.statistics import Statistic, new_tallies
from demoscape.observation.survey import Survey
from demoscape.observation.tallies import Noted, Tallies, tally
from demoscape.runtime.bundle import Bundle, Floats
from demoscape.runtime.compiled import kernel
from demoscape.study.setting import Setting


class Summariser(Bundle):
    tallies: tuple[Tallies, ...]  # [survey]
    noted: Noted
    size: int  # of all the sums


@dataclass(frozen=True)
class Summaries:
    summariser: Summariser
    statistics: list[Statistic]
    observed_sums: NDArray[np.float64]

    def values(self, sums: NDArray[np.float64]) -> NDArray[np.float64]:
        """[..., statistic], with NaN for a ratio of nothing."""
        top = sums[..., [s.top for s in self.statistics]]
        bottom = sums[..., [s.bottom or 0 for s in self.statistics]]
        bottom = np.where([s.bottom is None for s in self.statistics], 1.0, bottom)
        return top / np.where(bottom == 0, np.nan, bottom)

    def features(self, sums: NDArray[np.float64]) -> NDArray[np.float64]:
        """The statistics on scales where rates act about linearly, and never NaN."""
        observed = np.nan_to_num(self.values(self.observed_sums))
        logged = np.array([s.is_rate for s in self.statistics]) & (observed > 0)
        return np.arcsinh(np.nan_to_num(self.values(sums)) / np.where(logged, observed / 4, 1))


def _make_room(summariser: Summariser, animals: int, rows: int) -> None:
    noted = summariser.noted
    summariser.noted = Noted(
        count=animals,
        level=np.zeros((animals, noted.level.shape[1])),
        measures=np.zeros((animals, noted.measures.shape[1])),
        removed=np.zeros(animals),
        release_period=np.full(animals, -1),
        release_cell=np.zeros(animals),
    )
    for tallies in summariser.tallies:
        tallies.order = np.zeros(rows)
        tallies.visits = np.zeros((len(tallies.occasions), animals, 4))


def _observed(summariser: Summariser, setting: Setting, observations: Observations) -> NDArray:
    count, sums, at = len(observations.names), np.zeros(summariser.size), 0
    _make_room(summariser, count, max(map(len, observations.records)))
    noted, releases = summariser.noted, observations.releases
    noted.level[:] = observations.levels[np.arange(count), observations.seen().argmax(1)]
    noted.measures[:], noted.removed[:] = observations.measures, observations.removed >= 0
    if releases and releases.placed:
        noted.release_period[:] = releases.period
        noted.release_cell[:] = setting.habitat.cells_at(releases.x, releases.y)
    for tallies, rows in zip(summariser.tallies, observations.records, strict=True):
        records = new_records(0, count, rows)
        restart(records)
        at = tally(tallies, records, noted, sums, at)
    return sums


def summaries_for(
    setting: Setting, surveys: list[Survey], observations: Observations, world: World
) -> Summaries:
    """Of these observations, with scratch for that world's simulations."""
    built, statistics, size = [], [], 0
    for survey in surveys:
        tallies, own, count = new_tallies(survey.layout(setting), setting)
        built.append(tallies)
        for one in own:
            label = f"{survey.name}: {one.label}" if len(surveys) > 1 else one.label
            bottom = None if one.bottom is None else size + one.bottom
            statistics.append(replace(one, label=label, top=size + one.top, bottom=bottom))
        size += count
    traits, nothing = setting.traits, np.zeros(0)
    level, measures = np.zeros((0, len(traits.classes))), np.zeros((0, len(traits.measures)))
    noted = Noted(
        count=0,
        level=level,
        measures=measures,
        removed=nothing,
        release_period=nothing,
        release_cell=nothing,
    )
    summariser = Summariser(tallies=tuple(built), noted=noted, size=size)
    observed = _observed(summariser, setting, observations)
    rows = max(len(survey.records.rows) for survey in members(world.surveys))
    _make_room(summariser, len(world.animals.entry), rows)
    return Summaries(summariser, statistics, observed)


@kernel
def _first_handled(world: World, i: int) -> int:
    first = len(world.population.trend)
    for survey in range(len(world.surveys.kind)):
        records = records_of(world.surveys, survey)
        row = records.latest[i]
        while row >= 0:
            first, row = min(first, records.rows[row, PERIOD]), records.earlier[row]
    return first


@kernel
def _note_traits(noted: Noted, world: World, i: int, key: int) -> None:
    """As `observe` would have them."""
    animals, population, classes = world.animals, world.population, noted.level.shape[1]
    period, releases = _first_handled(world, i), population.releases
    handled, released = period <= animals.exit[i], population.dynamics == CJS
    group = animals.group[i, animals.entry[i] if released or not handled else period]
    for trait in range(len(world.unrecorded)):
        seen = handled and is_recorded(world, animals.identity[i], trait, key)
        if trait < classes:
            seen = seen or (released and releases.level[i, trait] >= 0)
            noted.level[i, trait] = population.traits.level[group, trait] if seen else -1
        else:
            seen = seen or (released and not math.isnan(releases.measures[i, trait - classes]))
            noted.measures[i, trait - classes] = (
                animals.measures[i, trait - classes] if seen else math.nan
            )


@kernel
def summarise_world(summariser: Summariser, world: World, key: int, out: Floats) -> None:
    """The sums of the world's last draw, which had that key."""
    noted, animals, population = summariser.noted, world.animals, world.population
    noted.count, releases = animals.count, population.releases
    for i in range(animals.count):
        noted.removed[i] = animals.fate[i] == REMOVED
        if len(population.breeds) > 1 or len(world.unrecorded) > 1:
            _note_traits(noted, world, i, key)
        if population.dynamics == CJS and releases.placed:
            noted.release_period[i] = releases.period[i]
            noted.release_cell[i] = cell_at(population.landscape, releases.x[i], releases.y[i])
    at = 0
    for survey in range(len(summariser.tallies)):
        at = tally(summariser.tallies[survey], records_of(world.surveys, survey), noted, out, at)
