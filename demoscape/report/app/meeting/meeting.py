"""A population in memory, and its forecast under whatever a tab asks."""

import io
import os
import pickle
import shlex
import tempfile
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import tomli_w

from demoscape.model.loading import AnyModel
from demoscape.report.app.file_changes import changed_since, stamps_of
from demoscape.report.app.meeting.drafts import Keys, MeetingState
from demoscape.report.app.meeting.offers import Offers
from demoscape.report.app.meeting.questions import question_of, without_files
from demoscape.report.app.meeting.sources import MeetingSource, read_source
from demoscape.report.common.words import by_period
from demoscape.report.results import Forecast
from demoscape.runtime.faults import InputError
from demoscape.runtime.progress import Show, progress_bar, silent
from demoscape.runtime.workers import Workers
from demoscape.scenarios.forecasts.projection import Projection
from demoscape.scenarios.forecasts.running import read_scenarios, run_forecast
from demoscape.study.scenarios.request import ForecastRequest

SCENARIO_FILE = "meeting.toml"
_MOST_REMEMBERED = 40  # forecasts


@dataclass(frozen=True, eq=False)
class Outlook:
    """A forecast, with the keys that it answers."""

    keys: Keys
    projection: Projection


class Meeting:
    """All tabs share it. Once it is made it reads none of the user's files, and writes none."""

    def __init__(self, source: MeetingSource) -> None:
        model, self.path, self.seed, self.run = source.model, source.path, source.seed, source.run
        self.title, self.labels = model.spec.title, model.setting.labels
        self._stamps = stamps_of(source.files)
        request = read_scenarios(model)
        question = question_of(model, request, source.saved)
        self._files, self._frozen = question.files, cloudpickle.dumps(model)
        self._made: dict[str, Outlook] = {}
        named, baseline = question.named, question.baseline
        self.start = MeetingState(named, baseline, question.options, named[baseline])
        with progress_bar(quiet=False) as show:
            if len(request.features.species) > 1 and "focus" not in question.options:
                every = replace(self.start, kept=named).keys  # by which the report chooses it
                chosen = question.saved or self.forecast(every, show).projection
                self.start = self.start.with_option("focus", chosen.terms.focus)
            first = self.forecast(self.start.keys, show).projection
        self.offers = Offers(self._read(model, self.start.keys), first.tables["periods"])
        self.notes = question.notes + self._against(question.saved, first)

    def _against(self, saved: Projection | None, first: Projection) -> list[str]:
        if saved is None:
            return []
        old = saved.table.loc[saved.table["scenario"] == self.start.baseline, "mean"]
        new = first.table["mean"]
        if len(old) == len(new) and np.allclose(old, new):
            return []
        why = f"had the seed {saved.seed}"
        if saved.seed == self.seed:
            why = "was made in another way, as by an earlier release"
        return [f"The saved forecast {why}, so its numbers are not those of this page."]

    def _text(self, keys: Keys) -> str:
        said = "Options that this file leaves out are the study's. To forecast:"
        remark = "".join(f"# {line}\n" for line in (said, *self.command.splitlines()))
        return f"{remark}\n{tomli_w.dumps(keys)}"

    def _read(self, model: AnyModel, keys: Keys) -> ForecastRequest:
        """By way of the very file that is downloaded."""
        with tempfile.TemporaryDirectory() as folder:
            for name, content in (self._files | {SCENARIO_FILE: self._text(keys).encode()}).items():
                Path(folder, name).write_bytes(content)
            try:
                return read_scenarios(model, Path(folder, SCENARIO_FILE))
            except InputError as error:
                inside = folder + os.sep  # which the user has never seen
                faults = (replace(f, where=f.where.removeprefix(inside)) for f in error.faults)
                raise InputError(*faults) from None

    def forecast(self, keys: Keys, show: Show = silent) -> Outlook:
        """`show` may raise, to give the forecast up."""
        if found := self._made.get(text := self._text(keys)):
            return found
        # Kernels write in the model. With a copy, this need not wait for another forecast to end.
        model, posterior = pickle.loads(self._frozen), self.run._posterior if self.run else None
        with Workers(1) as workers:
            request = self._read(model, keys)
            projection = run_forecast(model, posterior, request, self.seed, workers, show)
        assert projection is not None
        projection = replace(projection, maps=[])
        result = self.run._with(projection) if self.run else Forecast(model, projection)
        found = Outlook(keys, result._shown)
        self._made = dict([*self._made.items()][-_MOST_REMEMBERED:]) | {text: found}
        return found

    @property
    def command(self) -> str:
        """The one that gives the page's numbers from its download."""
        seed = "" if self.run else f" --seed {self.seed}"
        flags = f"--scenarios {SCENARIO_FILE}{seed} --out meeting"
        source = shlex.quote(self.path.as_posix()) if self.path else "YOUR-STUDY.toml"
        return f"demoscape forecast {source} {flags}"

    def download(self, keys: Keys) -> tuple[str, bytes]:
        """A file's name and content: an archive, if the scenarios need other files beside them."""
        text = self._text(keys).encode()
        if not self._files or without_files(keys) == keys:
            return SCENARIO_FILE, text
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in (self._files | {SCENARIO_FILE: text}).items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        return "meeting.zip", buffer.getvalue()

    def past(self, species: str) -> pd.DataFrame | None:
        """The estimate of each fitted period's abundance."""
        of = f"{species}.N" if species else "N"
        rows = by_period(self.run.summary, self.labels, of) if self.run else ()
        return rows if len(rows) == len(self.labels) > 1 else None

    def changed_files(self) -> list[str]:
        return [path.name for path in changed_since(self._stamps)]


def open_meeting(source: Path) -> Meeting:
    """On a run, a forecast's folder, or a study with a life table or `[values]`."""
    return Meeting(read_source(source))
