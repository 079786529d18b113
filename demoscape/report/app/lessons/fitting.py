"""A fit in a process of its own, so that the page stays live and the fit can be stopped.

Run as a program, it fits the study in a folder and prints its progress as lines of JSON.
"""

import json
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import pandas as pd

from demoscape.inference.methods import Fitting, calibrate
from demoscape.model.individuals.loading import load_model
from demoscape.runtime.faults import InputError
from demoscape.runtime.progress import Deadline
from demoscape.runtime.workers import Workers
from demoscape.scenarios.simulation.individuals import Simulation

# Enough to draw an interval, and soon enough for a class.
QUICK = Fitting(ess=50, rhat=1.05, chains=2, max_minutes=1.5)


class BackgroundFit:
    """Once `done`, it has a `summary`, or else `message` says why not."""

    def __init__(self, data: Simulation, seed: int) -> None:
        self.message, self.share = "Starting the fit", 0.0
        self.summary: pd.DataFrame | None = None
        self.shortfall: str | None = None
        self.done = threading.Event()
        self._folder = tempfile.TemporaryDirectory(prefix="demoscape-")
        study = Path(self._folder.name, "study")
        data.save(study)
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, str(study), str(seed)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
        )
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        ending = "The fit ended with no result. Download the study, and run it to see why."
        try:
            with self._process, self._folder:
                for line in self._process.stdout or ():
                    news = json.loads(line)
                    if "summary" in news:
                        self.shortfall = news["shortfall"]
                        self.summary = pd.DataFrame(news["summary"], dtype=float)
                    elif "fault" in news:
                        ending = news["fault"]
                    else:
                        self.message, self.share = news["message"], news["share"]
        finally:
            self.message = ending
            self.done.set()

    def stop(self) -> None:
        self._process.kill()


def _tell(**news: Any) -> None:
    print(json.dumps(news), flush=True)  # with no one left to read it, this ends the fit


def _fit(study: Path, seed: int) -> None:
    def show(message: str, share: float) -> None:
        _tell(message=message, share=float(share))

    try:
        model = load_model(study)
        with Workers(1, None) as workers:
            posterior = calibrate(model, QUICK, seed, workers, Deadline(QUICK.max_minutes), show)
    except InputError as error:
        _tell(fault=str(error))
    else:
        _tell(summary=posterior.summary.to_dict(), shortfall=posterior.shortfall)


if __name__ == "__main__":
    try:
        _fit(Path(sys.argv[1]), int(sys.argv[2]))
    except (KeyboardInterrupt, BrokenPipeError):  # the app was stopped
        sys.exit(1)
