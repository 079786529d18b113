"""The summary statistics of a survey's counts, for ABC and for predictive checks."""

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.counts.bins import Bins
from demoscape.observation.data.counts import AT_PLACE, IN_PERIOD
from demoscape.observation.summaries.statistics import (
    Statistic,
    SurveyDesign,
    standard_layers,
    standardised,
)
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Ints2, Struct
from demoscape.study.distances import kd_tree
from demoscape.study.setting import Setting

_ANIMALS, _NONZERO, _SQUARES, _BAND, _BAND_SQUARED, _INTERVAL = range(6)
_SAME_PLACE, _NEXT_PERIOD, _LATER, _NEIGHBOURS, _FEATURES = range(6, 11)
_NEAREST = 4
_CLUMPED = "Animals may be more or less clumped than the model allows: try a layer in density."


class CountTallies(Struct):
    size: int
    intervals: int
    first_band: int  # its number
    stay: Ints  # [visit]: its place and period, numbered
    pairs: Ints2  # [pair, (stay, stay, the sum that their product goes to)]
    features: Floats2  # [visit, feature]
    weight: Ints  # [feature]: it multiplies the sum _ANIMALS, _BAND or _INTERVAL
    totals: Floats  # scratch, [stay]


@kernel
def tally_counts(tallies: CountTallies, counts: Ints2, out: Floats) -> None:
    for at in range(tallies.size):
        out[at] = 0.0
    for stay in range(len(tallies.totals)):
        tallies.totals[stay] = 0.0
    for visit in range(len(counts)):
        total = bands = intervals = 0
        for at in range(counts.shape[1]):
            if counts[visit, at]:
                band = at // tallies.intervals + tallies.first_band
                total += counts[visit, at]
                bands += counts[visit, at] * band
                out[_BAND_SQUARED] += counts[visit, at] * band**2
                intervals += counts[visit, at] * (at % tallies.intervals + 1)
        if total:
            out[_BAND], out[_INTERVAL] = out[_BAND] + bands, out[_INTERVAL] + intervals
            out[_ANIMALS], out[_NONZERO] = out[_ANIMALS] + total, out[_NONZERO] + 1
            out[_SQUARES] += total * total
            tallies.totals[tallies.stay[visit]] += total
            for feature in range(tallies.features.shape[1]):
                of = tallies.weight[feature]
                weight = total if of == _ANIMALS else bands if of == _BAND else intervals
                out[_FEATURES + feature] += weight * tallies.features[visit, feature]
    for n in range(len(tallies.pairs)):
        pair = tallies.pairs[n]
        out[pair[2]] += tallies.totals[pair[0]] * tallies.totals[pair[1]]


def _pairs(stays: NDArray[np.int64], xy: NDArray[np.float64]) -> list[tuple[int, int, int]]:
    number = {(period, place): n for n, (period, place) in enumerate(stays.tolist())}
    nearest = kd_tree(xy).query(xy, range(2, _NEAREST + 2))[1].tolist()
    pairs = []
    for (period, place), n in number.items():
        others = [((period + gap, place), _SAME_PLACE + gap) for gap in range(3)]
        others += [((period, other), _NEIGHBOURS) for other in nearest[place]]
        pairs += [(n, number[other], into) for other, into in others if other in number]
    return pairs


def new_count_tallies(
    layout: SurveyDesign, visits: NDArray[np.int64], bins: Bins, setting: Setting
) -> tuple[CountTallies, list[Statistic]]:
    shape = bins.shape
    period, place = visits[:, IN_PERIOD], visits[:, AT_PLACE]
    stays, stay = np.unique(visits[:, [IN_PERIOD, AT_PLACE]], axis=0, return_inverse=True)
    pairs = np.reshape(_pairs(stays, layout.xy), (-1, 3))
    found = [
        Statistic("animals counted", _ANIMALS, hint="Density or detection may not suit the data."),
        Statistic("count at a visit that found any", _ANIMALS, _NONZERO, _CLUMPED, True),
        Statistic(
            "busiest visits (squared counts over counts)", _SQUARES, _ANIMALS, _CLUMPED, True
        ),
    ]
    if shape[0] > 1 and not bins.breaks:
        hint = "The chance of reading a mark may vary, or marked animals may not be like the rest."
        found.append(Statistic("marks seen but not read", _BAND, hint=hint))
    elif shape[0] > 1:
        hint = "The detection function may have the wrong shape."
        found.append(Statistic("mean distance band", _BAND, _ANIMALS, hint))
        found.append(Statistic("mean squared distance band", _BAND_SQUARED, _ANIMALS, hint))
    if shape[1] > 1:
        hint = "Some animals may give cues more often than others."
        found.append(Statistic("mean interval of first detection", _INTERVAL, _ANIMALS, hint))
    for at, label, hint in (
        (_SAME_PLACE, "at the same place and period", _CLUMPED),
        (_NEXT_PERIOD, "there in the next period", "Survival or movement may not suit the data."),
        (_LATER, "there two periods on", ""),
        (_NEIGHBOURS, "at the nearest places", _CLUMPED),
    ):
        if at in pairs[:, 2]:
            found.append(Statistic(f"counts {label}, for each", at, _ANIMALS, hint or None, True))
    features: list[NDArray] = []
    weights: list[int] = []

    def add(
        label: str, values: NDArray, bottom: int | None, hint: str | None = None, of: int = _ANIMALS
    ) -> None:
        found.append(Statistic(label, _FEATURES + len(features), bottom, hint))
        features.append(values)
        weights.append(of)

    cell, layers = setting.habitat.tree.query(layout.xy)[1][place], standard_layers(setting)
    here = {name: v[np.minimum(period, len(v) - 1), cell] for name, v in layers.items()}
    for name, values in here.items():
        hint = f"Density may follow {name} by another curve."
        add(f"{name} at each count", values, _ANIMALS, hint)
        add(f"{name} squared at each count", values**2, _ANIMALS, hint)
    for axis, coordinates in zip("xy", layout.xy[place].T, strict=True):
        for name, values in standardised(axis, coordinates):
            add(f"{name} of each count", values, _ANIMALS)
            add(f"{name} squared of each count", values**2, _ANIMALS)
    for t in np.unique(period) if len(setting.labels) > 1 else ():
        total, hint = _FEATURES + len(features), "Abundance may vary more than the model allows."
        add(f"animals counted in {setting.labels[t]}", period == t, None, hint)
        for name, values in here.items():
            add(f"{name} at counts in {setting.labels[t]}", values * (period == t), total)
    slot = (np.cumsum(layout.effort > 0) - 1).reshape(layout.effort.shape)[tuple(visits.T)]
    for item in layout.covariates.items():
        for name, values in standardised(*item):
            add(f"{name} at each count", values[slot], _ANIMALS)
            for size, of, word in zip(shape, (_BAND, _INTERVAL), ("band", "interval"), strict=True):
                if size > 1:
                    add(f"{name} times the {word} of each count", values[slot], of, of=of)
    tallies = CountTallies(
        size=_FEATURES + len(features),
        intervals=shape[1],
        first_band=bool(bins.breaks) or shape[0] == 1,
        stay=stay.ravel(),
        pairs=pairs,
        features=np.reshape(features, (-1, len(visits))).T,
        weight=np.array(weights),
        totals=np.zeros(len(stays)),
    )
    return tallies, found
