"""Signs, after a fit, that a traps survey or its landscape does not suit the model."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.dispersal import DispersalKernel
from demoscape.ibm.processes.population import Community, Population
from demoscape.ibm.state.animals import new_animals
from demoscape.observation.common.detection import log_closeness
from demoscape.observation.data.counts import no_counts
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import ANIMAL, PERIOD, PLACE
from demoscape.observation.surveys.traps.likelihood import log_captures
from demoscape.observation.surveys.traps.state import Traps
from demoscape.runtime.faults import listing
from demoscape.runtime.random import generator
from demoscape.study.distances import count_within, nearest_distance
from demoscape.study.formulas.rates import rate_in_row
from demoscape.study.setting import Setting

_BIAS_TO_WARN_OF = 0.01
_FALSE_ALARM = 1e-3  # for a whole survey


def _ever_caught(traps: Traps, community: Community, points: NDArray) -> NDArray[np.float64]:
    """The probability, in the best period, of catching an animal centred at each point.

    It is summed over the groups that the survey tells apart, so only its ratios have a meaning.
    """
    periods, unknown = len(traps.occasions), len(traps.histories.bouts_of)
    animals = new_animals(unknown + 1, periods, len(community.members[0].traits.mean))
    out, uncounted, land = np.zeros(periods), no_counts(community.groups), community.landscape
    animals.measures[unknown] = community.members[0].traits.mean
    probability = np.zeros(len(points))
    for group in np.unique(traps.view_of, return_index=True)[1]:
        animals.group[unknown] = group
        for n, (animals.x[unknown], animals.y[unknown]) in enumerate(points):
            log_captures(traps, uncounted, land, animals, unknown, 0, periods - 1, out)
            probability[n] -= math.expm1(out.min())
    return probability


def small_buffer(
    name: str, traps: Traps, detectors: NDArray, community: Community, setting: Setting
) -> Iterator[str]:
    buffer = setting.inputs.spec.landscape.buffer
    if not buffer or community.released:
        return
    # Points about random detectors, weighted by how many detectors could have placed them.
    rng, widest = generator("buffer"), 2 * buffer + 6 * traps.widest_sigma
    radius, angle = widest * np.sqrt(rng.random(4000)), 2 * np.pi * rng.random(4000)
    directions = np.column_stack([np.cos(angle), np.sin(angle)])
    points = rng.choice(detectors, 4000) + radius[:, None] * directions
    caught = _ever_caught(traps, community, points)
    caught /= np.maximum(count_within(points, detectors, widest), 1)
    distance = nearest_distance(points, detectors)
    order = np.argsort(distance)
    if (beyond := caught[distance > buffer].sum()) > _BIAS_TO_WARN_OF * caught.sum():
        enough = distance[order][np.searchsorted(caught[order].cumsum(), 0.9999 * caught.sum())]
        yield (
            f"The buffer of {buffer:,g} m is too small for the fitted sigma of survey {name} "
            f"({traps.widest_sigma:,.0f} m). Unless the habitat really ends there, about "
            f"{beyond / caught.sum():.0%} of the animals caught live beyond it, and density is "
            f"overestimated. Try buffer = {float(f'{enough * 1.05:.2g}'):.0f}."
        )


def _farthest_step(population: Population) -> float:
    """A scale that no animal's move much exceeds; infinite if moves have no scale."""
    movement = population.movement
    if movement.kind == DispersalKernel.NONE:
        return 0.0
    is_independent = movement.kind == DispersalKernel.INDEPENDENT
    if is_independent or len(movement.gradient) or movement.exponential:
        return math.inf
    rows = range(0, len(movement.scale.design), max(len(movement.scale.design) // 500, 1))
    return max(rate_in_row(movement.scale, row) for row in rows)


def far_recaptures(
    name: str,
    traps: Traps,
    detectors: NDArray,
    community: Community,
    observations: Observations,
    records: NDArray[np.int64],
) -> Iterator[str]:
    """Records are in order of animal and time, so each is set against the one before."""
    farthest = max(map(_farthest_step, community.members))
    again = np.flatnonzero(np.diff(records[:, ANIMAL]) == 0)
    distance = np.hypot(*np.diff(detectors[records[:, PLACE]], axis=0)[again].T)
    time = np.diff(community.trend[records[:, PERIOD]])[again]
    moved = np.where(time > 0, farthest**2, 0) * time
    # Both captures stray from the centre, which doubles the variance between them.
    squared = distance**2 / (2 * traps.widest_sigma**2 + moved)
    closeness = [log_closeness(traps.function, s + 1e-9, traps.flattest_shape) for s in squared]
    least = math.log(_FALSE_ALARM / max(len(again), 1))
    far = np.flatnonzero(np.array(closeness) + np.log1p(squared) < least)
    if len(far):
        far = far[np.argsort(-distance[far])]
        who = {observations.names[records[again[n], ANIMAL]]: distance[n] for n in far[::-1]}
        ranked = sorted(who.items(), key=lambda a: -a[1])
        named = [f"{animal} ({metres:,.0f} m)" for animal, metres in ranked]
        if not time[far].any():
            advice = 'try detection = "exponential"; movement acts only between periods'
        elif farthest:
            advice = "try a movement kernel with longer tails"
        else:
            advice = "add movement to [population]"
        yield (
            f"In survey {name}, recaptures lie much farther apart than the fitted model expects "
            f"for {listing(named, 5)}. Check those records; if they are right, {advice}."
        )


def no_spatial_recaptures(name: str, records: NDArray[np.int64]) -> Iterator[str]:
    if len(np.unique(records[:, [ANIMAL, PLACE]], axis=0)) == len(np.unique(records[:, ANIMAL])):
        yield (
            f"No animal was caught at two detectors of survey {name}, so the data say little about "
            "sigma, and density rests on the priors."
        )
