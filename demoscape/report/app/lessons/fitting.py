"""Fits in processes of their own, so that the page stays live and a fit can be stopped.

Run as a program, it reads one pickled job after another, and writes back progress and results.
A process is used again, since importing and loading the kernels takes longer than most fits.
"""

import atexit
import contextlib
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
import pandas as pd

from demoscape.inference.methods import Fitting, calibrate
from demoscape.model.individuals.loading import load_model
from demoscape.runtime.faults import InputError
from demoscape.runtime.progress import Deadline
from demoscape.runtime.workers import Workers
from demoscape.study.inputs import StudySource

_FEWEST_DRAWS = 20  # effective, from which an interval is drawn
_NO_RESULT = "The fit ended with no result. Download the study, and run it to see why."
_TOO_FEW = (
    "In the time that a lesson allows, the fit made too few independent draws for an interval. "
    "Fit fewer animals or periods, or download the study and run it."
)


@dataclass(frozen=True)
class FitJob:
    """Each of the `methods` is tried in turn, until one converges."""

    study: StudySource
    methods: tuple[Fitting, ...]
    seed: int
    tables: Mapping[str, pd.DataFrame] | None = None
    folder: tempfile.TemporaryDirectory | None = field(default=None, compare=False)  # of the study


@dataclass(frozen=True)
class FitResult:
    summary: pd.DataFrame
    method: str
    converged: bool


class FitProcess:
    def __init__(self) -> None:
        self.lock = threading.Lock()  # held for the length of a job
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([sys.executable, "-m", __name__], **pipes)
        atexit.register(self.stop)

    def run(self, job: FitJob, show: Callable[[str, float], None]) -> FitResult | str:
        """Or the reason that there is none."""
        stdin, stdout = self.process.stdin, self.process.stdout
        assert stdin and stdout
        with self.lock, contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            _send(stdin, (job.study, job.methods, job.seed, job.tables))
            while isinstance(news := pickle.load(stdout), tuple):
                show(*news)
            return news if isinstance(news, str) else FitResult(**news)
        return _NO_RESULT

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()


_idle: list[FitProcess] = []


def _idle_process() -> FitProcess:
    with contextlib.suppress(IndexError):
        while (found := _idle.pop()).process.poll() is not None:
            pass
        return found
    return FitProcess()


def get_ready(jobs: list[FitJob]) -> None:
    """Have a process load, and if need be compile, what the first fits would wait for."""
    _idle.append(process := FitProcess())

    def run_all() -> None:
        for job in jobs:
            if process in _idle:
                process.run(job, lambda *_: None)

    threading.Thread(target=run_all, daemon=True).start()


class BackgroundFit:
    """Once `done`, it has a `result`, or else `message` says why not."""

    def __init__(self, job: FitJob) -> None:
        self.message, self.share = "Starting the fit", 0.0
        self.result: FitResult | None = None
        self.done, self._lock = threading.Event(), threading.Lock()
        self._process = _idle_process()
        threading.Thread(target=self._run, args=[job], daemon=True).start()

    def _show(self, message: str, share: float) -> None:
        self.message, self.share = message, share

    def _run(self, job: FitJob) -> None:
        with job.folder or contextlib.nullcontext():
            found = self._process.run(job, self._show)
        with self._lock:
            if isinstance(found, str):
                self.message = found
            else:
                self.result = found
            _idle.append(self._process)
            self.done.set()

    def stop(self) -> None:
        with self._lock:  # once done, the process may be another fit's
            if not self.done.is_set():
                self._process.stop()


def _send(stream: IO[bytes], content: object) -> None:
    pickle.dump(content, stream)
    stream.flush()


def _is_bounded(summary: pd.DataFrame) -> bool:
    """With a handful of animals a likelihood can have a peak, and still rule nothing out."""
    sizes = summary[summary.index.str.contains(r"(?:^|\.)N(?:$|\[)")]
    return bool((sizes["q975"] <= 10 * sizes["q500"] + 50).all())


def fit_job(job: FitJob, show: Callable[[str, float], None]) -> FitResult | str:
    for fitting in job.methods:
        is_last = fitting is job.methods[-1]
        try:
            model, deadline = load_model(job.study, job.tables), Deadline(fitting.max_minutes)
            with Workers(1, None) as workers:
                posterior = calibrate(model, fitting, job.seed, workers, deadline, show)
        except InputError as error:
            if is_last:
                return str(error)
            continue
        summary, converged = posterior.summary, not posterior.shortfall
        if is_last or (converged and _is_bounded(summary)):
            break
    sizes = summary["ess"].dropna()
    if not converged and not (len(sizes) and np.min(sizes) >= _FEWEST_DRAWS):
        return _TOO_FEW
    return FitResult(summary, fitting.method, converged)


def _serve() -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr

    def show(message: str, share: float) -> None:
        _send(answers, (message, float(share)))  # with no one left to read it, this ends the fit

    while True:
        found = fit_job(FitJob(*pickle.load(sys.stdin.buffer)), show)
        _send(answers, found if isinstance(found, str) else vars(found))


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError, EOFError):  # the app was stopped
        _serve()
