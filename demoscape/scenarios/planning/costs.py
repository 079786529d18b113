"""What a design costs, from the prices under `[planning.costs]`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.model.loading import AnyModel
from demoscape.observation.common.stations import Stations
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.runtime.faults import refusal, suggestion


def _route(points: NDArray) -> float:
    """In km: the minimum spanning tree, which is as short as any walk to every point can be."""
    nearest, left, total = np.full(len(points), np.inf), np.ones(len(points), bool), 0.0
    at = 0
    for _ in range(len(points) - 1):  # Prim's algorithm
        left[at] = False
        nearest = np.where(left, np.minimum(nearest, np.hypot(*(points - points[at]).T)), np.inf)
        at = int(nearest.argmin())
        total += nearest[at]
    return total / 1000


def _distance(survey: Any, where: str) -> float:
    """In km, over all occasions."""
    if isinstance(survey, Stations):
        by_occasion = survey.effort.reshape(-1, len(survey.xy)) > 0
        rounds, times = np.unique(by_occasion, axis=0, return_counts=True)
        return sum(n * _route(survey.xy[run]) for run, n in zip(rounds, times, strict=True))
    if isinstance(survey, SiteSurvey) and survey.visits.lengths is not None:
        return float(survey.visits.lengths.sum() / 1000)
    if not isinstance(survey, SiteSurvey) and survey.lines() is not None:
        ends = survey.lines()
        return float(np.hypot(*(ends[:, 2:] - ends[:, :2]).T).sum() / 1000)
    raise refusal(where, "this kind of survey has no route", "Count travel in the cost of a visit.")


def cost_of(model: AnyModel, records: Mapping[str, float]) -> float:
    """Given each survey's expected number of records. NaN if the study has no prices."""
    prices, surveys = model.spec.planning.costs, {one.name: one for one in model.surveys}
    total = 0.0 if prices else np.nan
    for name, price in prices.items():
        where = model.setting.inputs.where("planning", "costs", name)
        if name not in surveys:
            raise refusal(where, "no survey has that name", suggestion(name, surveys))
        if isinstance(survey := surveys[name], SiteSurvey):
            places, visits = len(set(survey.visits.site)), len(survey.visits.site)
        else:
            places, visits = int(survey.effort.any((0, 1)).sum()), int(np.sum(survey.effort > 0))
        total += price.fixed + price.place * places + price.visit * visits
        total += price.record * records[name]
        total += price.km * _distance(survey, f"{where}.km") if price.km else 0
    return float(total)
