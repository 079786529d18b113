"""Residuals and overdispersion, from studies that are simulated at the fit's estimates.

c-hat is the data's Pearson statistic over its mean in those studies (MacKenzie & Bailey 2004).
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Fate, Status, animals_from
from demoscape.model.base import Model
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior, evenly
from demoscape.model.sites.model import SiteModel
from demoscape.observation.common.stations import Stations
from demoscape.observation.data.records import ANIMAL, PERIOD, PLACE
from demoscape.observation.dispatch import draw_surveys
from demoscape.observation.emulator import emulate_with_room, make_room, set_world
from demoscape.runtime.faults import MethodError, refusal
from demoscape.runtime.random import generator
from demoscape.study.formulas.parameters import finite

_REPLICATES, _FEWEST, _FEWEST_CAUGHT = 400, 50, 20
_ANIMALS_IN_ALL = 1_000_000  # fewer replicates of a large population
COLUMNS = ["survey", "by", "name", "x", "y", "observed", "expected", "sd", "residual"]


@dataclass(frozen=True)
class _Tallies:
    """Of one survey. `values` is [1 + replicate, period, place], with the data first."""

    survey: str
    place: str
    names: list[str]
    points: NDArray | None
    was_run: NDArray[np.bool_]  # [period, place]
    values: NDArray[np.int32]


def _typical(posterior: Posterior) -> NDArray[np.float64]:
    return finite(
        posterior.normal.estimates if posterior.normal else posterior.coefficients.mean((0, 1))
    )


def _tally(
    shape: tuple[int, int], period: NDArray, place: NDArray, counts: NDArray | int
) -> NDArray:
    found = np.zeros(shape, np.int32)
    np.add.at(found, (period, place), counts)
    return found


def _at_sites(model: SiteModel, posterior: Posterior, keys: NDArray) -> Iterator[_Tallies]:
    setting, shape, typical = model.setting, model.setting.shape[::-1], _typical(posterior)
    drawn = [model.draw(typical[None], key[None]) for key in keys]
    placed = setting.table is not None and setting.table.has("x") and setting.table.has("y")
    points = copy.deepcopy(setting).points("a map") if placed else None
    for n, survey in enumerate(model.surveys):
        visits = survey.visits
        counted = 1 if visits.gaps is None else ~visits.gaps
        studies = [visits.counts, *(one.counts[n][0] for one in drawn if one.sound[0])]
        where = shape, visits.period, visits.site
        values = np.array([_tally(*where, (one * counted).sum((0, 2))) for one in studies])
        yield _Tallies(survey.name, "site", setting.sites, points, _tally(*where, 1) > 0, values)


def _of_individuals(
    model: IndividualModel, posterior: Posterior, keys: NDArray
) -> Iterator[_Tallies]:
    """Counts of unmarked animals; and of marked ones, how many were found at a place."""
    world, typical = model.world(), _typical(posterior)
    seen, found = model.observations, [list[NDArray]() for _ in model.surveys]

    def note(records: list[NDArray], counts: list[NDArray | None]) -> None:
        for survey, rows, own, tallies in zip(model.surveys, records, counts, found, strict=True):
            shape = survey.effort.shape[::2]
            if own is None:
                period, place, _ = np.unique(rows[:, [PERIOD, PLACE, ANIMAL]], axis=0).T
            else:
                period, _, place = survey.visits.T  # type: ignore[attr-defined]
            tallies.append(_tally(shape, period, place, 1 if own is None else own.sum(1)))

    note(seen.records, [seen.counts.get(n) for n in range(len(found))])
    for key in keys.tolist():
        if emulate_with_room(world, typical, key) == Status.DONE:
            records = [own.rows[: own.count] for own in world.surveys.records]
            note(records, [own.drawn if own.form else None for own in world.surveys.counts])
    for survey, tallies in zip(model.surveys, found, strict=True):
        points = (
            model.setting.habitat.grid.on_ground(survey.xy)
            if isinstance(survey, Stations)
            else None
        )
        was_run = survey.effort.sum(1) > 0
        if survey.detects:
            yield _Tallies(
                survey.name, survey.place, survey.names, points, was_run, np.array(tallies)
            )


def _rows(observed: NDArray, simulated: NDArray) -> pd.DataFrame:
    """`simulated` is [replicate, row], with NaN for a replicate that does not count."""
    expected, sd = np.nanmean(simulated, 0), np.nanstd(simulated, 0, ddof=1)
    residual = (observed - expected) / np.where(sd > 0, sd, np.nan)
    return pd.DataFrame(
        {"observed": observed, "expected": expected, "sd": sd, "residual": residual}
    )


def _by_place_and_period(model: Model, one: _Tallies) -> Iterator[pd.DataFrame]:
    places, periods = np.flatnonzero(one.was_run.any(0)), np.flatnonzero(one.was_run.any(1))
    totals = one.values.sum(1)[:, places]
    rows = _rows(totals[0], totals[1:]).assign(name=np.array(one.names, object)[places])
    if one.points is not None:
        rows[["x", "y"]] = one.points[places]
    yield rows.assign(survey=one.survey, by=one.place)
    if len(periods) > 1:
        totals, labels = one.values.sum(2)[:, periods], np.array(model.setting.labels, object)
        yield _rows(totals[0], totals[1:]).assign(
            survey=one.survey, by="period", name=labels[periods]
        )


def _by_animal(
    model: IndividualModel, posterior: Posterior, keys: NDArray
) -> Iterator[pd.DataFrame]:
    """Each known animal's captures, beside those of its drawn life, given that it has any."""
    world, seen = model.world(), model.observations
    known, snapshots = len(seen.names), evenly(posterior.snapshots, len(keys))
    marking = [
        n for n, own in enumerate(world.surveys.counts) if not own.form and model.surveys[n].detects
    ]
    room = 2 * max(known, *map(len, seen.records)) + 100
    make_room(world, room)
    replicates = []
    for snapshot, coefficients, key in zip(
        snapshots, posterior.coefficients_at(snapshots), keys, strict=False
    ):
        animals = animals_from({name: own[:known] for name, own in snapshot.animals.items()}, room)
        animals.fate[:], animals.identity[:known] = Fate.NATURAL, np.arange(known)
        if set_world(world, coefficients) and all(
            draw_surveys(world.surveys, world.community, animals, period, int(key)) == Status.DONE
            for period in range(len(model.setting.labels))
        ):
            records = (world.surveys.records[n] for n in marking)
            replicates.append(
                [np.bincount(r.rows[: r.count, ANIMAL], minlength=known) for r in records]
            )
    for at, n in enumerate(marking if replicates else ()):
        observed = np.bincount(seen.records[n][:, ANIMAL], minlength=known)
        simulated = np.array(replicates, float)[:, at]
        shown = (observed > 0) & ((simulated > 0).sum(0) >= _FEWEST_CAUGHT)
        rows = _rows(observed[shown], np.where(simulated > 0, simulated, np.nan)[:, shown])
        first = seen.caught().argmax(1)
        centres = [
            np.mean([s.animals[a][np.arange(known), first] for s in snapshots], 0) for a in "xy"
        ]
        rows[["x", "y"]] = model.setting.habitat.grid.on_ground(np.transpose(centres))[shown]
        names = np.array(seen.names, object)[shown]
        yield rows.assign(survey=model.surveys[n].name, by="animal", name=names)


def _overdispersion(one: _Tallies) -> dict[str, object]:
    """Over places and periods, given each period's total, which has its own residual."""
    values = one.values * one.was_run
    # Half an animal keeps a place that no replicate reached from an expectation of 0.
    shares = values[1:].sum(0) + 0.5 * one.was_run
    shares /= np.maximum(shares.sum(1, keepdims=True), 1e-300)
    pearson = np.zeros(len(values))
    for n, own in enumerate(values):
        expected = own.sum(1, keepdims=True) * shares
        pearson[n] = np.sum((own - expected)[expected > 0] ** 2 / expected[expected > 0])
    c_hat = pearson[0] / pearson[1:].mean() if pearson[1:].any() else np.nan
    return {
        "survey": one.survey,
        "by": one.place,
        "c_hat": c_hat,
        "p": np.mean(pearson >= pearson[0]),
    }


def residuals(model: Model, posterior: Posterior, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of residuals.csv, and of overdispersion.csv."""
    if model.rule:
        cause = f"residuals are not worked out for animals that follow {model.rule.name}"
        raise refusal("residuals", cause, "Read the predictive checks in the report.")
    size = max((len(s.animals.get("x", ())) for s in posterior.snapshots), default=0)
    count = int(np.clip(_ANIMALS_IN_ALL // (size + 1), 2 * _FEWEST, _REPLICATES))
    keys = generator(seed, "residuals").integers(2**63, size=count)
    if isinstance(model, SiteModel):
        tallies = list(_at_sites(model, posterior, keys))
    else:
        assert isinstance(model, IndividualModel)
        tallies = list(_of_individuals(model, posterior, keys))
    if any(len(one.values) <= _FEWEST for one in tallies):
        raise MethodError("There are no residuals, as the fit's estimates cannot be simulated.")
    parts = [part for one in tallies for part in _by_place_and_period(model, one)]
    # ABC's animals are not the known ones, and a model of marked animals has no first captures.
    has_lives = isinstance(model, IndividualModel) and not model.has_dynamics("cjs")
    if has_lives and posterior.method != "abc" and model.observations.names:  # type: ignore
        parts += _by_animal(model, posterior, keys)  # type: ignore[arg-type]
    table = pd.concat(parts, ignore_index=True).reindex(columns=COLUMNS)
    return table, pd.DataFrame(map(_overdispersion, tallies))
