"""The Mesa model, with a harvest, and what there is to draw of each of its periods."""

from pathlib import Path

import numpy as np

from demoscape.ibm.processes.dispersal import DispersalKernel
from demoscape.ibm.processes.removals import remove_number
from demoscape.ibm.state.animals import Fate
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.records import FIELDS, PERIOD, PLACE
from demoscape.report.app.lessons.expectation import expected_abundance
from demoscape.report.app.lessons.frames import AbundancePath, Findings, Frame, rows_of
from demoscape.report.app.lessons.paths import abundance_path
from demoscape.report.app.lessons.sliders import Keys
from demoscape.scenarios.agents import PopulationModel


class ShownPopulation(PopulationModel):
    """The lesson's harvest is taken after each period's surveys, as a study's removals are."""

    def __init__(self, study: Path, keys: Keys, seed: int) -> None:
        self._overrides = keys
        super().__init__(study, seed=seed)
        self.expected = expected_abundance(study, keys, self.model, self._world, self._coefficients)
        self._places: dict[int, tuple[float, float]] = {}
        self._harvested: set[int] = set()
        self.frames: list[Frame] = []
        self._end_period()

    def _room(self) -> int:
        """The compiled run shows how much is needed. Room for the most takes long to clear."""
        self.model, self.labels = self._study, self._study.setting.labels
        self.harvest, self._spare_world = self.model.spec.lesson.harvest, self.model.world()
        self.path = self.path_of(self._seed_used)
        return len(self._spare_world.animals.entry)

    def path_of(self, seed: int) -> AbundancePath:
        return abundance_path(self.model, self._spare_world, seed, self.harvest)

    def step(self) -> None:
        super().step()
        if self.running:
            self._end_period()

    def close(self) -> None:
        self._discard()

    def _end_period(self) -> None:
        self.frames.append(self._frame())
        population = self._population
        remove_number(self._world.animals, 0, population.period, self.harvest, population.key)
        self._surveyed.note_removals()
        taken = population.column("fate") != Fate.NATURAL
        self._harvested = set(population.column("identity")[taken].tolist())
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
        died, taken = sorted(gone - self._harvested), sorted(gone & self._harvested)
        species = np.array([agent._species for agent in here], int)
        is_new = np.array([0 < agent.entry == self._population.period for agent in here], bool)
        gains = "released" if self._study.has_dynamics("cjs") else "new"
        events = {gains: int(is_new.sum()), "died": len(died)}
        if self._study.has_dynamics("pool"):
            stayed = sum(agent.identity in before for agent in here)
            events = {"arrived": len(here) - stayed, "left": len(before) - stayed - len(taken)}
        return Frame(
            label=self.period,
            abundance=np.bincount(species, minlength=len(kinds)).tolist(),
            events=events | {"harvested": len(taken)},
            animals=rows_of([(agent.x, agent.y) for agent in here], 2),
            species=species,
            is_new=is_new,
            died=rows_of([before[one] for one in died], 2),
            taken=rows_of([before[one] for one in taken], 2),
            journeys=rows_of(journeys, 4),
            findings=[self._findings(n) for n in range(len(self._study.surveys))],
            traits={},
        )

    def _findings(self, number: int) -> Findings:
        survey, habitat = self._study.surveys[number], self._study.setting.habitat
        period, nowhere = self._population.period, rows_of([], 2)
        worked, visits = survey.effort[period].any(0), int(survey.effort[period].any(1).sum())
        places, lines = nowhere, survey.lines(period)
        if lines is None:
            lines = rows_of([], 4)
            everywhere = np.full((len(worked), FIELDS), -1)
            everywhere[:, PLACE] = np.arange(len(worked))
            places = survey.sightings(everywhere, habitat).xy[worked]
        if isinstance(survey, CountSurvey):
            now = survey.visits[:, 0] == period
            drawn = self._world.surveys.counts[number].drawn[now].sum(1)
            counts = np.bincount(survey.visits[now, 2], drawn, len(worked)).astype(int)[worked]
            return Findings(places, lines, visits, counts, nowhere, nowhere, np.zeros(0, int))
        records = self._world.surveys.own[number].records
        rows = records.rows[: records.count]
        seen = survey.sightings(rows[rows[:, PERIOD] == period], habitat)
        who = np.unique(seen.animal, return_inverse=True)[1]
        middles = np.column_stack([np.bincount(who, v) / np.bincount(who) for v in seen.xy.T])
        return Findings(places, lines, visits, None, middles, seen.xy, who)
