"""From trajectories to the tables that answer a manager's questions."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.rules.carrying import OWN
from demoscape.scenarios.forecasts.base import EVENTS, Forecaster, Trajectories
from demoscape.study.scenarios.request import ForecastRequest, Scenario

COLUMNS = ["scenario", "period", "mean", "q025", "q500", "q975", "extinction"]  # of forecast.csv
_RISKS = ("extinction", "ever_extinct", "below_threshold")
Columns = dict[str, NDArray | float]


def monte_carlo_error(values: NDArray, draws: NDArray[np.int64]) -> NDArray[np.float64]:
    """Of the mean along the first axis. Trajectories of one draw are alike, and count as such."""
    found, draws = np.unique(draws, return_inverse=True)
    sums = np.zeros((len(found), *values.shape[1:]))
    np.add.at(sums, draws, values - values.mean(0))
    if len(found) < 2:
        return np.full(values.shape[1:], np.nan)
    return np.sqrt((sums**2).sum(0) * len(found) / (len(found) - 1)) / len(values)


def row_names(request: ForecastRequest, scenario: Scenario, species: int) -> dict[str, Any]:
    """The first columns of a table's row. An unnamed species has none."""
    name = request.features.species[species]
    return {"scenario": scenario.name} | ({"species": name} if name else {})


def spread(name: str, values: NDArray) -> Columns:
    """The mean and the 95% interval of those that are known."""
    known = values[~np.isnan(values)].astype(float)
    found = [known.mean(), *np.quantile(known, [0.025, 0.975])] if len(known) else [np.nan] * 3
    return dict(zip((name, f"{name}_q025", f"{name}_q975"), found, strict=True))


class _Answers:
    """Of one species in one scenario."""

    def __init__(
        self, forecaster: Forecaster, own: Trajectories, baseline: Trajectories, species: int
    ) -> None:
        self.own, self.species, self.draws = own, species, forecaster.draws
        self.threshold = forecaster.request.thresholds[species]
        self.sizes, self.baseline = own.sizes[..., species], baseline.sizes[..., species]
        self.gone = own.fell_below(species, 1)

    def _chance(self, name: str, happened: NDArray[np.bool_]) -> Columns:
        return {name: happened.mean(0), f"{name}_se": monte_carlo_error(happened, self.draws)}

    def by_period(self) -> pd.DataFrame:
        sizes, own, species = self.sizes, self.own, self.species
        shares = {"q025": 0.025, "q250": 0.25, "q500": 0.5, "q750": 0.75, "q975": 0.975}
        columns: Columns = {"mean": sizes.mean(0)}
        columns |= dict(zip(shares, np.quantile(sizes, list(shares.values()), axis=0), strict=True))
        columns |= self._chance("extinction", own.extinct(species)) | self._chance(
            "ever_extinct", self.gone
        )
        below: NDArray = np.full(sizes.shape, np.nan)
        below = own.fell_below(species, self.threshold) if self.threshold else below
        columns |= self._chance("below_threshold", below)
        columns |= self._chance("better", sizes > self.baseline)
        columns |= self._chance("worse", sizes < self.baseline)
        columns |= dict(zip(EVENTS, own.events[:, species].T / len(sizes), strict=True))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mean of empty slice")
            position = np.nanmean(own.position[..., species], 0, float)
        occupied = own.occupied[..., species].mean(0, float)
        return pd.DataFrame(columns | {"occupied": occupied, "position": position})

    def at_the_end(self, periods: pd.DataFrame) -> Columns:
        sizes, own, species = self.sizes, self.own, self.species
        columns = periods.iloc[-1].drop(["q250", "q750", "position", *EVENTS]).to_dict()
        extinct = own.extinct(species)
        lowest = sizes.min(1, initial=sizes.max(), where=own.counts(extinct))
        died = self.gone[:, -1] & ~(extinct.all(1) & own.awaits_founders)
        times = self.gone.argmax(1)[died]
        columns |= {"threshold": self.threshold or np.nan, "minimum": lowest.mean()}
        columns["minimum_se"] = float(monte_carlo_error(lowest, self.draws))
        columns |= spread("time_to_extinction", times)
        columns |= spread("difference", sizes[:, -1] - self.baseline[:, -1])
        columns |= spread("harvested", own.harvest[:, species])
        columns |= {event: periods[event].sum() for event in EVENTS[1:]}
        occupied, position = own.occupied[..., species], own.position[..., species]
        columns |= spread("occupied_change", occupied[:, -1] - occupied[:, 0])
        columns |= spread("shift", position[:, -1] - position[:, 0])
        return columns | {"capped": int(own.capped[:, species].sum())}


def _harvest_periods(request: ForecastRequest, scenario: Scenario, species: int) -> int:
    """Those in which a harvest is due, or the study lists removals."""
    due = np.zeros(request.options.horizon, bool)
    due[0] = bool(request.features.harvested) and request.features.harvested[species]
    for action in scenario.of_kind("harvest"):
        due |= action.timing.over(len(due)) & (species in action.species)
    return int(due.sum())


def tabulate(forecaster: Forecaster, outcomes: list[Trajectories]) -> dict[str, pd.DataFrame]:
    """`periods`, which begins with the last fitted one, and `outcomes`, at the horizon."""
    request = forecaster.request
    labels = [request.calendar.last, *request.calendar.labels(request.options.horizon)]
    by_period, ends = [], []
    for scenario, own in zip(request.scenarios, outcomes, strict=True):
        for n in range(len(request.features.species)):
            answers = _Answers(forecaster, own, outcomes[request.baseline], n)
            names = row_names(request, scenario, n)
            periods = answers.by_period()
            at_the_end = answers.at_the_end(periods)
            at_the_end["harvest_periods"] = _harvest_periods(request, scenario, n)
            ends.append(names | {"period": labels[-1]} | at_the_end)
            by_period.append(pd.concat([pd.DataFrame(names | {"period": labels}), periods], axis=1))
    return {"outcomes": pd.DataFrame(ends), "periods": pd.concat(by_period, ignore_index=True)}


def forecast_table(periods: pd.DataFrame) -> pd.DataFrame:
    future = periods[periods["period"] != periods["period"].iloc[0]]
    return future[COLUMNS + ["species"] * ("species" in periods)].reset_index(drop=True)


def sweep_rows(
    forecaster: Forecaster, outcomes: list[Trajectories], species: int, point: dict[str, float]
) -> list[dict[str, Any]]:
    """Of each scenario, at one point of a sweep."""
    request, rows = forecaster.request, []
    for scenario, own in zip(request.scenarios, outcomes, strict=True):
        answers = _Answers(forecaster, own, outcomes[request.baseline], species)
        end = answers.by_period().iloc[-1]
        risks = [f"{risk}{of}" for risk in _RISKS for of in ("", "_se")]
        row = row_names(request, scenario, species)
        for prefix, (name, value) in zip(("", "second_"), point.items(), strict=False):
            row |= {f"{prefix}input": name, f"{prefix}value": value}
        row |= end[["mean", "q025", "q500", "q975", *risks]].to_dict()
        rows.append(
            row | {"capped": int(own.capped[:, species].sum()), "clamped": own.clamped.sum()}
        )
    return rows


def attribute_table(forecaster: Forecaster, outcomes: list[Trajectories]) -> pd.DataFrame | None:
    """The animals' mean of each recorded attribute, over the trajectories in which any has it."""
    request, rows = forecaster.request, []
    labels = [request.calendar.last, *request.calendar.labels(request.options.horizon)]
    for scenario, own in zip(request.scenarios, outcomes, strict=True):
        for n in range(len(request.features.species)):
            for name in forecaster.recorded:
                for label, means in zip(labels, own.of_each[OWN + name][..., n].T, strict=True):
                    known = means[~np.isnan(means)]
                    found = [np.nan] * 4
                    if len(known):
                        found = [known.mean(), *np.quantile(known, [0.025, 0.5, 0.975])]
                    row = row_names(request, scenario, n) | {"attribute": name, "period": label}
                    row |= dict(zip(("mean", "q025", "q500", "q975"), found, strict=True))
                    rows.append(row | {"trajectories": len(known)})
    return pd.DataFrame(rows) if rows else None
