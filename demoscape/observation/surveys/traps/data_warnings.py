"""What a traps survey's own data show before any fit, and what in them would spoil one."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.data.records import ANIMAL, PERIOD, PLACE
from demoscape.observation.surveys.traps.fit_warnings import no_spatial_recaptures
from demoscape.observation.surveys.traps.survey import TrapSurvey
from demoscape.runtime.faults import listing
from demoscape.study.distances import neighbour_distances
from demoscape.study.setting import Setting
from demoscape.study.tables.spelling import lookalikes

_SIGMAS = 4.3  # beyond so many, a half-normal leaves one capture in 10,000
_FEWEST_MOVES = 10  # by which to judge any one of them


@dataclass(frozen=True)
class Moves:
    """Each capture that follows one of the same animal."""

    animal: NDArray[np.int64]
    start: NDArray[np.int64]  # detectors
    end: NDArray[np.int64]
    metres: NDArray[np.float64]
    within: NDArray[np.bool_]  # one period


def moves_of(survey: TrapSurvey, records: NDArray[np.int64]) -> Moves:
    """Records are in order of animal and time."""
    again = np.flatnonzero(np.diff(records[:, ANIMAL]) == 0)
    before, after = records[again], records[again + 1]
    metres = np.hypot(*(survey.xy[after[:, PLACE]] - survey.xy[before[:, PLACE]]).T)
    within = before[:, PERIOD] == after[:, PERIOD]
    return Moves(before[:, ANIMAL], before[:, PLACE], after[:, PLACE], metres, within)


def rough_sigma(survey: TrapSurvey, records: NDArray[np.int64]) -> float:
    """The pooled spread of each animal's captures about their mean in a period; 0 if unknown."""
    return survey.scatter(records, survey.xy[records[:, PLACE]] - survey.xy[0])


def _of_captures(survey: TrapSurvey, records: NDArray[np.int64], names: list[str]) -> Iterator[str]:
    moves, sigma, name = moves_of(survey, records), rough_sigma(survey, records), survey.name
    if not moves.metres.any():
        yield from () if survey.is_resighted else no_spatial_recaptures(name, records)
        return
    if moves.within.sum() >= _FEWEST_MOVES and survey.spacing > 3 * sigma:
        moved = int((moves.metres[moves.within] > 0).sum())
        yield (
            f"The detectors of survey {name} are {survey.spacing:,.0f} m apart, and the captures "
            f"suggest a sigma of only about {sigma:,.0f} m: {moved:,} of {moves.within.sum():,} "
            "recaptures are at another detector. Sigma and density will be poorly known; detectors "
            "do best at most two sigmas apart."
        )
    # Each animal's longest move, since a wrong record makes two: there, and back.
    longest = np.zeros(len(names))
    np.maximum.at(longest, moves.animal[moves.within], moves.metres[moves.within])
    far, runner_up = int(longest.argmax()), np.sort(np.append(longest, 0))[-2]
    others = (moves.within & (moves.animal != far)).sum()
    if others >= _FEWEST_MOVES and longest[far] > 2.5 * max(runner_up, survey.spacing):
        at = np.flatnonzero((moves.animal == far) & (moves.metres == longest[far]))[0]
        yield (
            f"In survey {name}, animal '{names[far]}' moved {longest[far]:,.0f} m, from "
            f"{survey.names[moves.start[at]]} to {survey.names[moves.end[at]]}, and no other moved "
            f"more than {runner_up:,.0f} m in a period. One wrong record can inflate sigma and "
            "lower density: check it."
        )


def _of_detectors(survey: TrapSurvey, setting: Setting) -> Iterator[str]:
    xy, names, habitat = survey.xy, np.array(survey.names, object), setting.habitat
    buffer = setting.inputs.spec.landscape.buffer
    cell = max(habitat.grid.width, habitat.grid.height)
    if pairs := lookalikes(survey.names):
        yield (
            f"These count as different detectors: {listing(pairs, 5)}. If they are the same, keep "
            "one; if not, take care, as a spreadsheet drops leading zeros."
        )
    away = habitat.distance_from(xy)
    outside = away > max(buffer or 0, 10 * survey.spacing) + cell
    if outside.any():
        yield (
            f"In survey {survey.name}, these detectors lie up to {away.max():,.0f} m outside the "
            f"habitat: {listing(names[outside].tolist(), 5)}. Check their coordinates."
        )
    if len(xy) > 4:
        from_middle = np.hypot(*(xy - np.median(xy, 0)).T)
        to_next = neighbour_distances(xy)[:, 0]
        alone = (to_next > 5 * np.quantile(from_middle, 0.75, method="lower")) & ~outside
        if (alone := alone & (to_next > 10 * survey.spacing)).any():
            yield (
                f"In survey {survey.name}, these detectors stand up to {to_next[alone].max():,.0f} "
                f"m from any other: {listing(names[alone].tolist(), 5)}. Check their coordinates."
            )
    extent = np.ptp(xy, axis=0).max()
    if buffer and 0 < survey.spacing < min(buffer / 100, 20) and 10 * extent < buffer:
        yield (
            f"The detectors of survey {survey.name} are only {survey.spacing:.2g} m apart, within "
            f'a buffer of {buffer:,g} m. If x and y are kilometres, add length_unit = "km".'
        )


def _of_periods(survey: TrapSurvey, setting: Setting) -> Iterator[str]:
    """secr's users give separate areas as sessions, which here are periods unless they say."""
    if setting.inputs.spec.population.dynamics != "independent":
        return
    in_use = zip(setting.labels, survey.effort.max(1) > 0, strict=True)
    run = {label: survey.xy[on] for label, on in in_use if on.any()}
    for one, other in itertools.combinations(run, 2):
        if ((run[one].min(0) > run[other].max(0)) | (run[other].min(0) > run[one].max(0))).any():
            yield (
                f"The detectors of periods {one} and {other} stand in different places, and each "
                "period's N counts the animals of the whole habitat. If they are separate areas, "
                'remove periods, and give sessions = "areas" in the survey (secr and oSCR) or '
                "areas in [landscape]."
            )
            return


def _of_buffer(survey: TrapSurvey, setting: Setting, records: NDArray[np.int64]) -> Iterator[str]:
    spec, moves = setting.inputs.spec, moves_of(survey, records)
    has_long_tail = survey.spec.detection in ("exponential", "hazard-rate")
    moving = any(one.spec.movement or one.spec.natal_dispersal for one in setting.species)
    if not spec.landscape.buffer or moving or len(moves.metres) < 5 or not moves.metres.any():
        return
    sigma = max(rough_sigma(survey, records), survey.spacing / 2)
    enough = float(f"{sigma * _SIGMAS * (3 if has_long_tail else 1):.2g}")
    if spec.landscape.buffer > 10 * enough:
        yield (
            f"The buffer of {spec.landscape.buffer:,g} m is far wider than the animals of survey "
            f"{survey.name} range: about {enough:,.0f} m will do. A wider one makes the fit slow, "
            "and N is then mostly of ground that no detector sampled."
        )


def cautions_before_fitting(
    survey: TrapSurvey, setting: Setting, records: NDArray[np.int64], names: list[str]
) -> list[str]:
    """`names` are the animals'."""
    found = list(_of_detectors(survey, setting))
    found += _of_periods(survey, setting)
    if len(records):
        found += [*_of_captures(survey, records, names), *_of_buffer(survey, setting, records)]
    return found
