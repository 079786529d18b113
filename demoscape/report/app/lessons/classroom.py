"""All that one browser tab holds of a lesson: its choices, its population and its estimates."""

import io
import tempfile
import threading
import time
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from demoscape.ibm.build.formulas import recruits_from_expected
from demoscape.report.app.file_changes import changed_since, stamps_of
from demoscape.report.app.lessons.analyses import analysis_of
from demoscape.report.app.lessons.estimates import FitRequest, estimate_of
from demoscape.report.app.lessons.fits import Fits, Prepared
from demoscape.report.app.lessons.frames import AbundancePath, LessonPopulation
from demoscape.report.app.lessons.lesson import Lesson, check_ends, read_lesson
from demoscape.report.app.lessons.life_table import LifeTablePopulation
from demoscape.report.app.lessons.population import ShownPopulation
from demoscape.report.app.lessons.sliders import Keys, LessonSlider
from demoscape.runtime.faults import InputError
from demoscape.scenarios.simulation.individuals import Simulation, simulate_study
from demoscape.study.schema.lessons import MOST_SEED

SEEDS, EARLIER_RUNS = 100, 12
THERE, SEEN = "What is there", "What the survey saw"
MAP, AGES, INBREEDING, SUBPOPULATIONS = "Map", "Ages", "Inbreeding", "Subpopulations"


@dataclass(frozen=True)
class LessonChoices:
    """With the lesson, these fix every animal and every record."""

    seed: int
    survey: str = ""  # one of the lessons', if it has them
    scenario: str = ""  # of a life table
    settings: Mapping[str, float] = field(default_factory=dict)  # of the sliders that were moved


def first_choices(lesson: Lesson) -> LessonChoices:
    return LessonChoices(lesson.spec.seed, lesson.spec.survey or "")


class Classroom:
    """Hold `lock` to use it: a thread plays while the buttons are still live."""

    def __init__(self, lesson: Lesson, choices: LessonChoices | None = None) -> None:
        self.lock = threading.RLock()
        self.lesson, self.choices = lesson, choices or first_choices(lesson)
        self.population = self._founded(lesson, self.choices)
        self.fits = Fits(self._identity(), self.prepare_fit)
        self.earlier: dict[int, AbundancePath] = {}  # under other seeds
        self.spread: list[AbundancePath] | None = None  # under the seeds from 1, if asked for
        self.view, self.is_playing = self.views[0], False
        self._wanted = 1  # the period that was stepped to, which a paused run may not reach
        self.fault = self.file_fault = ""
        self._stamps, self._is_stuck = lesson.stamps, False

    @property
    def sliders(self) -> list[LessonSlider]:
        return self.lesson.all_sliders(self.choices.survey)

    def setting(self, slider: LessonSlider) -> float:
        return self.choices.settings.get(slider.name, slider.start)

    @property
    def views(self) -> list[str]:
        population = self.population
        study = population.model.spec
        if not isinstance(population, LifeTablePopulation):
            return [THERE, SEEN] if study.surveys else [THERE]
        offered = {
            MAP: not study.is_well_mixed,
            SUBPOPULATIONS: study.is_well_mixed and study.subpopulations,
            INBREEDING: population.request.breeding.inbreeding,
            AGES: True,
        }
        return [name for name, is_offered in offered.items() if is_offered]

    @property
    def scenarios(self) -> list[str]:
        population = self.population
        return [*population.scenarios] if isinstance(population, LifeTablePopulation) else []

    @property
    def periods(self) -> int:
        """That have been shown."""
        return len(self.population.frames)

    @property
    def is_paused(self) -> bool:
        """For good, as the next step would make too many animals."""
        return self.population.path.exceeds_limit and self.periods == len(
            self.population.path.sizes
        )

    @property
    def is_extinct(self) -> bool:
        model, path = self.population.model, self.population.path
        refills = any(one.spec.immigration for one in model.setting.species)
        refills |= model.has_dynamics("independent", "pool", "cjs")
        refills |= any(recruits_from_expected(one.spec) for one in model.setting.species)
        return not refills and bool(path.extinct[self.periods - 1 :].all())

    @property
    def has_ended(self) -> bool:
        return self.periods == len(self.population.labels)

    @property
    def can_step(self) -> bool:
        return not (self.has_ended or self.is_paused or self._is_stuck)

    @property
    def is_surveyed(self) -> bool:
        return SEEN in self.views

    def can_fit_to(self, periods: int) -> bool:
        """A user's tables name every period, so only a lesson can be cut short."""
        return self.lesson.can_be_cut or periods == len(self.population.labels)

    @property
    def has_data(self) -> bool:
        return self.can_fit_to(self.periods) and self.is_surveyed and not self.file_fault

    @property
    def is_busy(self) -> bool:
        return bool(self.fits.running) or (self.spread is not None and len(self.spread) < SEEDS)

    @staticmethod
    def _founded(lesson: Lesson, choices: LessonChoices) -> LessonPopulation:
        keys = lesson.study(choices.settings, choices.survey)
        if lesson.has_life_table:
            return LifeTablePopulation(lesson.model(keys), choices.scenario, choices.seed)
        return ShownPopulation(lesson.path, keys, choices.seed)

    def _identity(self) -> tuple:
        """Of the population, whatever surveys it. The seed is last."""
        own = tuple(self.setting(one) for one in self.sliders if not one.is_of_survey)
        habitat = self.population.model.setting.habitat  # a buffer follows the survey's places
        own += (*habitat.grid.bounds, hash(habitat.mask.tobytes()))
        return self.lesson.stamps, own, self.choices.scenario, self.choices.seed

    def step(self) -> None:
        if self.can_step:
            self.fault = ""
            try:
                self.population.step()
            except InputError as error:
                self.fault, self._is_stuck = str(error), True
            self._wanted = self.periods
        self.is_playing &= self.can_step

    def step_to(self, periods: int) -> None:
        while self.periods < periods and self.can_step:
            self.step()
        self._wanted = periods

    def _replay(self, lesson: Lesson, choices: LessonChoices, periods: int) -> None:
        """Start afresh and come back to that period. What was of another population goes."""
        old, before = self.population, self._identity()
        self.population = self._founded(lesson, choices)
        self.lesson, self.choices, self.fault, self._is_stuck = lesson, choices, "", False
        self.view = self.view if self.view in self.views else self.views[0]
        old.close()
        if (now := self._identity()) != before:
            self._clear_fits()
        if now[:-1] != before[:-1]:
            self.earlier, self.spread = {}, None if self.spread is None else []
        self.step_to(periods)

    def _clear_fits(self) -> None:
        self.fits.stop()
        self.fits = Fits(self._identity(), self.prepare_fit)

    def choose(self, periods: int | None = None, **changes: Any) -> None:
        try:
            self._replay(self.lesson, replace(self.choices, **changes), periods or self._wanted)
        except InputError as error:
            self.fault = f"That change was not made. {error}"

    def turn(self, name: str, value: float) -> None:
        for slider in (one for one in self.sliders if one.name == name):
            self.choose(settings={**self.choices.settings, name: slider.held(value)})

    def reset(self) -> None:
        self.is_playing = False
        self.choose(1)
        self._clear_fits()

    def reseed(self, seed: float) -> None:
        if not (0 <= seed <= MOST_SEED and seed == int(seed)):
            self.fault = f"The seed must be a whole number from 0 to {MOST_SEED:,}."
            return
        before = {self.choices.seed: self.population.path}
        self.choose(seed=int(seed))
        runs = [run for run in (self.earlier | before).items() if run[0] != self.choices.seed]
        self.earlier = dict(runs[-EARLIER_RUNS:])

    def toggle_play(self) -> None:
        self.is_playing = not self.is_playing and self.can_step

    def fit(self) -> None:
        self.is_playing = False
        self.fits.ask(self.request)

    def toggle_spread(self) -> None:
        self.spread = [] if self.spread is None else None

    def work(self, seconds: float) -> None:
        """Go on with the fits and the hundred seeds, for about so long."""
        self.fits.go_on()
        until = time.monotonic() + seconds
        while self.spread is not None and len(self.spread) < SEEDS and time.monotonic() < until:
            try:
                self.spread.append(self.population.path_of(len(self.spread) + 1))
            except InputError as error:
                self.fault, self.spread = f"Seed {len(self.spread) + 1}: {error}", None

    def follow_files(self) -> bool:
        """Read the lesson again if a file of it has been edited, and say whether one has."""
        if not changed_since(self._stamps):
            return False
        self._stamps = stamps_of(dict(self._stamps))
        try:
            lesson, choices = check_ends(read_lesson(self.lesson.path)), self.choices
            survey = (choices.survey or lesson.spec.survey or "") if lesson.spec.survey else ""
            # A slider keeps its place unless the file gives it another.
            old = {one.name: one.start for one in self.sliders}
            kept = {
                one.name: one.held(choices.settings[one.name])
                for one in lesson.all_sliders(survey)
                if one.name in choices.settings and old.get(one.name) == one.start
            }
            seed = choices.seed if lesson.spec.seed == self.lesson.spec.seed else lesson.spec.seed
            choices = replace(choices, seed=seed, survey=survey, settings=kept)
            self._replay(lesson, choices, self._wanted)
        except InputError as error:
            self.file_fault = f"The study was edited, but the page shows it as it was. {error}"
        else:
            self._stamps, self.file_fault = lesson.stamps, ""
            self.fault = self.fault or "The study was edited, and has been read again."
        return True

    @property
    def request(self) -> FitRequest:
        """For the data that the page shows."""
        own = tuple((one.name, self.setting(one)) for one in self.sliders if one.is_of_survey)
        return FitRequest(self.choices.survey, own, self.periods)

    def _keys(self, request: FitRequest) -> Keys:
        settings, model = {**self.choices.settings, **dict(request.settings)}, self.population.model
        keys, labels = self.lesson.study(settings, request.survey), self.population.labels
        if request.periods < len(labels):
            keys["periods"] = labels = labels[: request.periods]
            keys.pop("scenarios", None)
            if "intervals" in keys:
                keys["intervals"] = keys["intervals"][: request.periods - 1]
        if harvest := model.spec.lesson.harvest:
            taken = np.minimum(self.population.path.sizes[: request.periods, 0], harvest)
            if taken.any():
                removals = pd.DataFrame({"period": np.repeat(labels, taken)})
                keys.setdefault("population", {})["removals"] = removals
        return keys

    def data(self, request: FitRequest | None = None) -> Simulation:
        """The periods so far as a study of their own. Keyed draws make it the one on the page."""
        keys = self._keys(request or self.request)
        return simulate_study(self.lesson.model(keys), self.choices.seed)

    def prepare_fit(self, request: FitRequest) -> Prepared:
        data, sliders = self.data(request), self.lesson.all_sliders(request.survey)
        analysis = analysis_of(data, request.survey, self._keys(request))
        return analysis.job, partial(
            estimate_of, data, analysis, sliders=sliders, time=self.lesson.time
        )

    def download(self) -> bytes:
        """A zip file of the folder `study`."""
        with tempfile.TemporaryDirectory() as folder, io.BytesIO() as content:
            with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
                try:
                    with self.lock:
                        self.data().save(Path(folder, "study"))
                except InputError as error:  # a file was edited within the last second
                    archive.writestr("error.txt", str(error))
                for path in sorted(Path(folder, "study").glob("[!.]*")):
                    archive.write(path, path.relative_to(folder))
            return content.getvalue()

    def close(self) -> None:
        with self.lock:
            self.fits.stop()
            self.population.close()
