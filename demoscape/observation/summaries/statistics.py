"""The summary statistics of a survey of marked animals, for ABC and for predictive checks.

Each is a count, or a ratio of two of the sums in `capture_sums`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.summaries import capture_sums as t
from demoscape.observation.summaries.capture_sums import Tallies
from demoscape.study.formulas.design import sorted_levels
from demoscape.study.setting import Setting

_MOST_LEVELS = 6  # of one factor, that get a statistic each


@dataclass(frozen=True)
class Statistic:
    label: str
    top: int
    bottom: int | None = None
    hint: str | None = None  # what a misfit suggests; a statistic with one is shown as a check
    is_rate: bool = False  # a ratio that cannot be negative


@dataclass(frozen=True)
class SurveyDesign:
    """What a survey tells its statistics about its design."""

    occasions: NDArray[np.int64]
    xy: NDArray[np.float64]  # of each place
    covariates: dict[str, NDArray]  # each at the slots where effort is above 0
    effort: NDArray[np.float64]
    names_cells: bool
    names_points: bool = False  # its records give the very place


_BEHAVIOUR = "Animals may change their behaviour once caught: try b or bk in baseline."
_UNEQUAL = "Some animals may be easier to catch than others: try sex or h2 in baseline or sigma."
_RANGE = "The detection function may have the wrong shape, or sigma may differ between animals."
_SURVIVAL = "Survival may differ between animals, or some may be passing through."
_MOVEMENT = "Animals may shift their ranges differently than the model allows: see movement."
_NUMBERS = "Density, recruitment or the priors may not suit the data."
_TIMING = f"{_BEHAVIOUR} Or try occasion."
_OF_ANIMALS = (
    ("number of animals seen", t.ANIMALS, None, _NUMBERS),
    ("captures for each animal", t.CAPTURES, t.ANIMALS, _UNEQUAL),
    ("busiest animals (squared captures over captures)", t.CAPTURES_SQUARED, t.CAPTURES, _UNEQUAL),
    ("share caught only once in a period", t.SINGLES, t.VISITS, _UNEQUAL),
    ("share caught twice in a period", t.DOUBLES, t.VISITS, None),
    ("chance of recapture after first capture", t.CAUGHT_AFTER, t.OCCASIONS_AFTER, _BEHAVIOUR),
    ("share of recaptures at a place already used", t.SAME_PLACE, t.SUCCESSIVE, _BEHAVIOUR),
    ("timing of first captures (0 early, 1 late)", t.FIRST_TIMING, t.ANIMALS, None),
    ("timing of captures (0 early, 1 late)", t.TIMING, t.CAPTURES, _TIMING),
    ("distance between captures in a period (m)", t.STRIDES, t.SUCCESSIVE, _RANGE),
    ("scatter of places in a period", t.SCATTER, t.SCATTER_FREEDOM, None),
    ("scatter of places in a life", t.LIFE_SCATTER, t.LIFE_FREEDOM, None),
    ("further places in a period", t.SCATTER_FREEDOM, t.VISITS, None),
    ("further places in a life", t.LIFE_FREEDOM, t.ANIMALS, None),
    ("share seen again in a later period", t.RETURNS, t.COULD_RETURN, _SURVIVAL),
    ("share that ever return", t.FIRST_RETURNS, t.ANIMALS, None),
    ("periods missed before a return", t.GAPS, t.RETURNS, _UNEQUAL),
    ("periods from first to last sighting", t.SPAN, t.ANIMALS, None),
    ("distance moved between periods (m)", t.MOVED, t.RETURNS, _MOVEMENT),
    ("squared distance moved", t.MOVED_SQUARED, t.RETURNS, None),
    ("distance of the first return", t.FIRST_MOVED, t.FIRST_RETURNS, None),
    ("deaths on capture", t.DEATHS, None, None),
    ("marked animals removed", t.REMOVED, None, None),
)
_OF_LAYERS = (
    ("where caught", t.AT_VISIT, t.VISITS),
    ("squared, where caught", t.AT_VISIT_SQUARED, t.VISITS),
    ("at each capture", t.AT_CAPTURE, t.CAPTURES),
    ("squared, at each capture", t.AT_CAPTURE_SQUARED, t.CAPTURES),
    ("before a return", t.BEFORE_RETURN, t.RETURNS),
    ("of newcomers", t.AT_NEWCOMER, t.NEWCOMERS),
    ("gained between periods", t.LAYER_GAIN, t.RETURNS),
    ("gained by the first return", t.FIRST_LAYER_GAIN, t.FIRST_RETURNS),
)
_OF_PERIODS = ("animals", "new animals", "captures", "places", "new places", "seen again", "missed")
_PERIOD_HINT = "Detection or abundance may vary more than the model allows: try period in baseline."


def standardised(name: str, values: NDArray) -> Iterator[tuple[str, NDArray[np.float64]]]:
    if values.dtype != object:
        yield name, (values - values.mean()) / (values.std() or 1)
        return
    levels, codes = sorted_levels(values.ravel())
    for code, level in enumerate(levels[1:_MOST_LEVELS], 1):
        yield f"{name}={level}", (codes == code).reshape(values.shape).astype(float)


def standard_layers(setting: Setting) -> dict[str, NDArray[np.float64]]:
    """By cell, in standard deviations."""
    values = {name: layer.in_cells(setting.habitat) for name, layer in setting.layers.items()}
    return dict(pair for item in values.items() for pair in standardised(*item))


def new_tallies(layout: SurveyDesign, setting: Setting) -> tuple[Tallies, list[Statistic], int]:
    """The compiled sums, the statistics made of them, and how many sums there are."""
    habitat, traits, spec = setting.habitat, setting.traits, setting.inputs.spec.population
    layers = standard_layers(setting)
    covariates = dict(pair for item in layout.covariates.items() for pair in standardised(*item))
    parts, part = [""], np.zeros((len(traits.classes), max(map(len, traits.classes.values()))), int)
    for trait, (name, levels) in enumerate(traits.classes.items()):
        if name in traits.observable:
            part[trait, : len(levels)] = len(parts) + np.minimum(range(len(levels)), _MOST_LEVELS)
            parts += [f", {name} {level}" for level in levels[: _MOST_LEVELS + 1]]
    row = np.zeros(layout.effort.shape if covariates else (0, 0, 0), int)
    if covariates:
        row[layout.effort > 0] = np.arange((layout.effort > 0).sum())
    slots = max([1, *map(len, layers.values())])
    cells, width = len(habitat.centres), t.ANIMAL_SUMS + t.LAYER_SUMS * len(layers)
    tallies = Tallies(
        occasions=layout.occasions,
        names_points=layout.names_points,
        place_x=layout.xy[:, 0],
        place_y=layout.xy[:, 1],
        place_cell=habitat.tree.query(layout.xy)[1] if layers else np.zeros(len(layout.xy)),
        centres=habitat.centres if layout.names_cells or spec.releases else np.zeros((0, 2)),
        layers=np.reshape(
            [np.broadcast_to(v, (slots, cells)) for v in layers.values()], (-1, slots, cells)
        ),
        covariates=np.column_stack([*covariates.values()] or [np.zeros(0)]),
        row=row,
        part=part,
        by_animal=np.zeros((len(parts), width)),
        by_period=np.zeros((len(layout.occasions), t.PERIOD_SUMS + len(layers))),
        by_measure=np.zeros((len(traits.measures), 5)),
        by_covariate=np.zeros(len(covariates)),
        own=np.zeros(width),
        order=np.zeros(0),
        met=np.zeros((len(layout.xy), 2)),
        stamp=0,
        visits=np.zeros((len(layout.occasions), 3)),
    )
    found, at = [], 0
    for suffix in parts:
        for label, top, bottom, hint in _OF_ANIMALS:
            below, hint = None if bottom is None else at + bottom, None if suffix else hint
            found.append(Statistic(label + suffix, at + top, below, hint, below is not None))
        for n, layer in enumerate(layers):
            first = at + t.ANIMAL_SUMS + t.LAYER_SUMS * n
            for label, top, bottom in _OF_LAYERS:
                found.append(Statistic(f"{layer} {label}{suffix}", first + top, at + bottom))
        at += width
    for period in setting.labels:
        for n, label in enumerate(_OF_PERIODS):
            hint = _PERIOD_HINT if n == t.PERIOD_CAPTURES and len(setting.labels) > 1 else None
            found.append(Statistic(f"{label} in {period}", at + n, hint=hint))
        for n, name in enumerate(layers):
            found.append(Statistic(f"{name} in {period}", at + t.PERIOD_SUMS + n, at))
        at += t.PERIOD_SUMS + len(layers)
    for name in traits.measures:
        found += [Statistic(f"{name}^{power}", at + power, at) for power in (1, 2)]
        label = f"{name} at each capture"
        found.append(Statistic(label, at + t.MEASURE_AT_CAPTURE, at + t.MEASURED_CAPTURES))
        at += 5
    for n, name in enumerate(covariates):
        found.append(Statistic(f"{name} at each capture", at + n, t.CAPTURES))
    return tallies, found, at + len(covariates)


@dataclass(frozen=True)
class Summaries:
    """The statistics of a study of any kind, and the sums that its data give."""

    statistics: list[Statistic]
    observed_sums: NDArray[np.float64]

    def values(self, sums: NDArray[np.float64]) -> NDArray[np.float64]:
        """[..., statistic], with NaN for a ratio of nothing."""
        top = sums[..., [s.top for s in self.statistics]]
        bottom = sums[..., [s.bottom or 0 for s in self.statistics]]
        bottom = np.where([s.bottom is None for s in self.statistics], 1.0, bottom)
        return top / np.where(bottom == 0, np.nan, bottom)

    def features(self, sums: NDArray[np.float64]) -> NDArray[np.float64]:
        """The statistics on scales where rates act about linearly, and never NaN."""
        observed = np.nan_to_num(self.values(self.observed_sums))
        logged = np.array([s.is_rate for s in self.statistics]) & (observed > 0)
        return np.arcsinh(np.nan_to_num(self.values(sums)) / np.where(logged, observed / 4, 1))
