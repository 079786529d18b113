"""A finished run's forecast, under any harvest that a meeting asks about."""

import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from demoscape.report.app.slider_range import SliderRange
from demoscape.report.results import Forecast, Run, read_run

TRAJECTORIES = 500
SHARE = SliderRange("rate", "Harvest", "% of the animals in each period", 0, 0, 60, 1)


class Meeting:
    """All tabs share it, for nothing in it changes but the store of forecasts already made."""

    def __init__(self, run: Run, forecast: Callable[..., Forecast]) -> None:
        run.folder = None  # or each forecast would be written into the user's run
        self.run, self._forecast = run, forecast
        self.title, self.labels = run._model.spec.title, run._model.setting.labels
        self.horizon = run._model.spec.forecast.horizon
        self._made: dict[str, Forecast] = {}
        self._lock = threading.Lock()
        table = self.under(SHARE, 0, None).table
        self.species: list[str] = [*table["species"].unique()] if "species" in table else []
        soon = table.loc[table["period"] == table["period"].iloc[0], "mean"].max()
        most = max(math.ceil(soon / 2), 5)
        step = 10 ** max(math.floor(math.log10(most / 20)), 0)
        number = SliderRange("number", "Harvest", "animals in each period", 0, 0, most, step)
        self.dials = {"A number": number, "A share": SHARE}

    def under(self, span: SliderRange, amount: float, species: str | None) -> Forecast:
        """Each has the run's seed, so that two harvests use common random numbers."""
        harvest: dict[str, Any] = (
            {"rate": amount / 100} if span is SHARE else {"number": int(amount)}
        )
        if species:
            harvest["species"] = species
        scenario = {"harvest": harvest} if amount else {}
        plans = {
            "forecast": {"horizon": self.horizon, "trajectories": TRAJECTORIES},
            "scenarios": {"harvest" if amount else "no harvest": scenario},
        }
        with self._lock:
            if (key := repr(scenario)) not in self._made:
                self._made[key] = self._forecast(self.run, scenarios=plans, workers=1, quiet=True)
            return self._made[key]


def open_meeting(source: Path, forecast: Callable[..., Forecast]) -> Meeting:
    return Meeting(read_run(source), forecast)
