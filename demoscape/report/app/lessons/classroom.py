"""All that one browser tab holds: a lesson, its sliders, its population and its estimates."""

import io
import tempfile
import threading
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.build.formulas import recruits_from_expected
from demoscape.model.individuals.loading import load_model
from demoscape.report.app.lessons.expectation import expected_abundance
from demoscape.report.app.lessons.fieldwork import FIELDWORK, VISITS
from demoscape.report.app.lessons.fitting import BackgroundFit
from demoscape.report.app.lessons.lessons import Lesson
from demoscape.report.app.lessons.own_study import OwnStudy
from demoscape.report.app.lessons.population import ShownPopulation
from demoscape.report.app.slider_range import SliderRange
from demoscape.runtime.faults import InputError
from demoscape.scenarios.simulation.individuals import Simulation, simulate_study

MOST_SHOWN = 3000  # past this a population is a runaway, unless it began large
MOST_SEED = 999_999_999
_EARLIER_RUNS = 12


@dataclass(frozen=True)
class Estimate:
    words: str  # of the survey
    periods: int
    summary: pd.DataFrame
    shortfall: str | None
    told: list[str]  # the parameters that were fixed


class Classroom:
    """Hold `lock` to use it: a thread plays while the buttons are still live."""

    def __init__(self, lesson: Lesson | OwnStudy, fieldwork: str = "", **settings: float) -> None:
        self.lock = threading.RLock()
        self.lesson, self.seed = lesson, lesson.seed
        self.fieldwork = (fieldwork or lesson.fieldwork) if isinstance(lesson, Lesson) else ""
        self.settings = {span.name: span.start for span in self.dials} | settings
        self.earlier: list[list[int]] = []  # abundance under other seeds
        self.estimates: dict[str, Estimate] = {}  # by survey, of this very population
        self.fit: BackgroundFit | None = None
        self.fault = ""
        self.expected: list[NDArray[np.float64] | None]
        self.population = self._founded()

    @property
    def dials(self) -> list[SliderRange]:
        of_survey = [VISITS, FIELDWORK[self.fieldwork].ease] if self.fieldwork else []
        return [*self.lesson.dials, *of_survey]

    @property
    def labels(self) -> list[str]:
        return self.population._study.setting.labels

    @property
    def _is_runaway(self) -> bool:
        first, now = (sum(self.population.frames[at].abundance) for at in (0, -1))
        return now > max(MOST_SHOWN, 3 * first) or not self.population.running

    @property
    def _is_extinct(self) -> bool:
        model = self.population._study
        refills = any(one.spec.immigration for one in model.setting.species)
        refills |= model.has_dynamics("independent", "pool", "cjs")
        refills |= any(recruits_from_expected(one.spec) for one in model.setting.species)
        return not (len(self.population.agents) or refills)

    @property
    def has_ended(self) -> bool:
        return len(self.population.frames) == len(self.labels)

    @property
    def can_step(self) -> bool:
        return not (self.has_ended or self._is_runaway or self._stuck)

    @property
    def has_data(self) -> bool:
        """A user's tables name every period, so such a study cannot be cut short."""
        whole = isinstance(self.lesson, Lesson) or self.has_ended
        return whole and not self._is_runaway and bool(self.population._study.surveys)

    @property
    def note(self) -> str:
        if self.fault:
            return self.fault
        if self._is_runaway:
            return "Paused: the population is running away. Lower a rate, or reset."
        if self._is_extinct:
            return "The population has died out."
        return "That was the last step. Move a slider, or try a new seed." * self.has_ended

    def _founded(self) -> ShownPopulation:
        lesson, harvest, values = self.lesson, 0, self.settings
        study: Path | dict
        if isinstance(lesson, Lesson):
            study, values = lesson.study(self.settings, self.fieldwork), {}
            harvest = int(self.settings.get("harvest", 0))
        else:
            study = lesson.path
        population = ShownPopulation(study, self.seed, harvest, **values)
        world = population._study, population._world, population._coefficients
        self.expected, self._stuck = expected_abundance(study, *world, harvest), False
        return population

    def step(self) -> None:
        if self.can_step:
            self.fault = ""
            try:
                self.population.step()
            except InputError as error:
                self.fault, self._stuck = str(error), True

    def _replay(self, periods: int | None = None) -> bool:
        """Start afresh, and come back to the same period with the same seed."""
        self.stop_fit()
        old, self.fault = self.population, ""
        try:
            self.population = self._founded()
        except InputError as error:
            self.fault = f"That change was not made. {error}"
            return False
        old._discard()
        for _ in range((periods or len(old.frames)) - 1):
            self.step()
        return True

    def reset(self) -> None:
        self._replay(1)
        self.estimates = {}

    def turn(self, name: str, value: float) -> None:
        before = self.settings
        span = next(span for span in self.dials if span.name == name)
        self.settings = before | {name: span.held(value)}
        if self._replay():
            self.estimates, self.earlier = {}, []
        else:
            self.settings = before

    def reseed(self, seed: float) -> None:
        if not (0 <= seed <= MOST_SEED and seed == int(seed)):
            self.fault = f"The seed must be a whole number from 0 to {MOST_SEED:,}."
            return
        before, run = self.seed, [sum(frame.abundance) for frame in self.population.frames]
        self.seed = int(seed)
        if not self._replay():
            self.seed = before
            return
        self.estimates = {}
        if len(self.expected) == 1:
            self.earlier = [*self.earlier, run][-_EARLIER_RUNS:]

    def survey_by(self, fieldwork: str) -> None:
        """The population stays as it is, and so do the estimates from other surveys."""
        ease, was = FIELDWORK[fieldwork].ease, FIELDWORK[self.fieldwork].ease
        before, self.fieldwork = (self.fieldwork, self.settings), fieldwork
        if ease != was:
            self.settings = self.settings | {ease.name: ease.start}
        if not self._replay():
            self.fieldwork, self.settings = before

    def data(self) -> Simulation:
        """The periods so far as a study of their own. Keyed draws make it the one on the page."""
        if not isinstance(self.lesson, Lesson):
            return self.population.surveyed()
        taken = self.population.harvested
        study = self.lesson.study(self.settings, self.fieldwork, len(taken))
        if any(taken):
            periods = np.repeat(self.labels[: len(taken)], taken)
            study["population"]["removals"] = pd.DataFrame({"period": periods})
        return simulate_study(load_model(study, None, False), self.seed)

    def download(self) -> bytes:
        """A zip file of the folder `study`."""
        with self.lock:
            data = self.data()
        with tempfile.TemporaryDirectory() as folder, io.BytesIO() as content:
            data.save(Path(folder, "study"))
            with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
                for path in sorted(Path(folder, "study").glob("[!.]*")):
                    archive.write(path, path.relative_to(folder))
            return content.getvalue()

    def start_fit(self) -> None:
        self.stop_fit()
        self.fault, self._periods_fitted = "", len(self.population.frames)
        try:
            self.fit = BackgroundFit(self.data(), self.seed)
        except InputError as error:
            self.fault = str(error)

    def collect_fit(self) -> None:
        """Take up the estimate, if it has come."""
        if not (fit := self.fit) or not fit.done.is_set():
            return
        self.fit = None
        if fit.summary is None:
            self.fault = fit.message
            return
        words = FIELDWORK[self.fieldwork].words if self.fieldwork else "The study's surveys"
        told = list(self.population._study.spec.fixed)
        estimate = Estimate(words, self._periods_fitted, fit.summary, fit.shortfall, told)
        self.estimates = self.estimates | {self.fieldwork: estimate}

    def stop_fit(self) -> None:
        if self.fit:
            self.fit.stop()
        self.fit = None

    def close(self) -> None:
        with self.lock:
            self.stop_fit()
            self.population._discard()
