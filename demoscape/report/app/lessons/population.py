"""The Mesa model, with a harvest, and what there is to draw of each of its periods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.dispersal import DispersalKernel
from demoscape.ibm.processes.removals import remove_number
from demoscape.ibm.state.animals import Fate
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.records import ANIMAL, FIELDS, PERIOD, PLACE
from demoscape.runtime.faults import refusal
from demoscape.scenarios.agents import PopulationModel
from demoscape.study.inputs import StudySource

Coordinates2D = NDArray[np.float64]  # [point, (x, y)]
Segments = NDArray[np.float64]  # [segment, (x, y, x, y)]


@dataclass(frozen=True)
class Findings:
    """One survey in one period: only what its crew could know."""

    places: Coordinates2D
    lines: Segments
    counts: NDArray[np.int64]  # at each place over all visits; empty if animals are told apart
    animals: Coordinates2D  # the middle of each one's detections
    links: Segments  # from there to each detection
    tally: float  # different animals, or the count of an average visit


@dataclass(frozen=True)
class Frame:
    label: str
    abundance: list[int]  # of each species
    animals: Coordinates2D
    species: NDArray[np.int64]
    is_new: NDArray[np.bool_]
    died: Coordinates2D  # since the period before
    taken: Coordinates2D  # likewise
    journeys: Segments
    findings: list[Findings]


def _rows(values: Any, width: int) -> NDArray[np.float64]:
    return np.reshape(np.array(values, float), (-1, width))


class ShownPopulation(PopulationModel):
    """`harvest` animals are taken after each period's surveys, as a study's removals are."""

    def __init__(self, study: StudySource, seed: int, harvest: int = 0, **values: Any) -> None:
        super().__init__(study, seed=seed, **values)
        if key := self._study.without_log_density:
            cause = f"the app's animals cannot follow a {key[-1]}"
            raise refusal(
                self._study.setting.inputs.where(*key), cause, "Use `demoscape forecast`."
            )
        self.harvest = harvest
        self.harvested: list[int] = []
        self._places: dict[int, tuple[float, float]] = {}
        self._doomed: set[int] = set()
        self.frames: list[Frame] = []
        self._end_period()

    def step(self) -> None:
        super().step()
        if self.running:
            self._end_period()

    def _end_period(self) -> None:
        self.frames.append(self._frame())
        history, population = self._world.animals, self._population
        period, key = population.period, population.key
        self.harvested.append(remove_number(history, 0, period, self.harvest, key))
        self._surveyed.note_removals()
        taken = population.column("fate") != Fate.NATURAL
        self._doomed = set(population.column("identity")[taken].tolist())
        self._places = {a.identity: (a.x, a.y) for a in self._alive if a.present}

    def _frame(self) -> Frame:
        here, before = [agent for agent in self._alive if agent.present], self._places
        journeys, kinds = [], self._population.community.members
        for agent in here:
            start = before.get(agent.identity)
            # Without a natal kernel, where the young settle owes nothing to where they hatched.
            if start is None and kinds[agent._species].natal.kind != DispersalKernel.NONE:
                start = before.get(agent.parent or 0)
            if start is not None and start != (agent.x, agent.y):
                journeys.append((*start, agent.x, agent.y))
        gone = before.keys() - {agent.identity for agent in self._alive}
        species = np.array([agent._species for agent in here], int)
        return Frame(
            label=self.period,
            abundance=np.bincount(species, minlength=len(kinds)).tolist(),
            animals=_rows([(agent.x, agent.y) for agent in here], 2),
            species=species,
            is_new=np.array([0 < agent.entry == self._population.period for agent in here], bool),
            died=_rows([before[one] for one in sorted(gone - self._doomed)], 2),
            taken=_rows([before[one] for one in sorted(gone & self._doomed)], 2),
            journeys=_rows(journeys, 4),
            findings=[self._findings(n) for n in range(len(self._study.surveys))],
        )

    def _findings(self, number: int) -> Findings:
        survey, habitat = self._study.surveys[number], self._study.setting.habitat
        worked = survey.effort[self._population.period].any(0)
        places, lines = _rows([], 2), survey.lines(self._population.period)
        if lines is None:
            lines = _rows([], 4)
            everywhere = np.full((len(worked), FIELDS), -1)
            everywhere[:, PLACE] = np.arange(len(worked))
            places = survey.sightings(everywhere, habitat).xy[worked]
        if isinstance(survey, CountSurvey):
            now = survey.visits[:, 0] == self._population.period
            drawn = self._world.surveys.counts[number].drawn[now].sum(1)
            counts = np.bincount(survey.visits[now, 2], drawn, len(worked)).astype(int)[worked]
            tally = counts.sum() / max(survey.occasions[self._population.period], 1)
            return Findings(places, lines, counts, _rows([], 2), _rows([], 4), tally)
        records = self._world.surveys.own[number].records
        rows = records.rows[: records.count]
        rows = rows[rows[:, PERIOD] == self._population.period]
        seen = survey.sightings(rows, habitat)
        who = np.unique(seen.animal, return_inverse=True)[1]
        middles = np.column_stack([np.bincount(who, v) / np.bincount(who) for v in seen.xy.T])
        links = np.hstack([middles[who], seen.xy])
        different = len(set(rows[:, ANIMAL]))
        return Findings(places, lines, np.zeros(0, int), middles, links, different)
