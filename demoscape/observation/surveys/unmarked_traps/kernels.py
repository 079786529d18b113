"""Counts at traps: of the unmarked animals, and of the marks that were seen but not read.

A marked animal's own likelihood is that of its read sightings, and of no others. A count of unread
marks corrects it, just as a count of unmarked animals corrects theirs: see `data.counts`.
"""

import math
from dataclasses import replace

from demoscape.ibm.processes.population import Community
from demoscape.ibm.state.animals import Animals, Status
from demoscape.ibm.state.landscape import Landscape
from demoscape.observation.common.detection import hazard_of
from demoscape.observation.common.detector_index import find_near, list_near
from demoscape.observation.data.counts import (
    AT_PLACE,
    IN_PERIOD,
    NOT_READ,
    ON_OCCASION,
    UNMARKED,
    UNREAD,
    Counts,
    add_one_pending,
    add_pending,
    set_odds,
)
from demoscape.observation.data.records import ANIMAL, CELL, OCCASION, PLACE
from demoscape.observation.surveys.traps import kernels
from demoscape.observation.surveys.traps.likelihood import (
    closeness_at,
    draw_captures,
    hazard_at_detector,
    set_traps,
)
from demoscape.observation.surveys.traps.state import BASELINE, PRECISION, SHAPE, Detector, Traps
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.runtime.random import derive, event_key, uniform
from demoscape.study.formulas.rates import rate_in_row, set_rate


@kernel
def _set_rates(traps: Traps, coefficients: Floats) -> bool:
    unread = traps.unread
    set_rate(unread.mark_read, coefficients)
    for visit in range(len(unread.read)):
        unread.read[visit] = rate_in_row(unread.mark_read, unread.setting[visit])
        if math.isnan(unread.read[visit]):
            return False
    return set_traps(traps, coefficients)


@kernel
def _log_read(traps: Traps, counts: Counts, community: Community) -> float:
    unread, total = traps.unread, counts.constant
    for visit in range(len(unread.times_read)):
        if unread.times_read[visit]:
            total += unread.times_read[visit] * math.log(unread.read[visit])
    return total


@inlined
def _is_marked(traps: Traps, counts: Counts, t: int) -> bool:
    return counts.in_hand < len(traps.unread.marked) and traps.unread.marked[counts.in_hand, t] > 0


@inlined
def _hazard_at(traps: Traps, counts: Counts, animals: Animals, row: int, visit: int) -> float:
    own = counts.visits[visit]
    return hazard_at_detector(traps, animals, row, own[IN_PERIOD], own[ON_OCCASION], own[AT_PLACE])


@kernel
def _odds_unread(traps: Traps, counts: Counts, animals: Animals, row: int, visit: int) -> float:
    """Of an unread sighting against none; or at a count detector, the mean number of them."""
    unread = traps.unread
    if unread.position[visit] < 0:
        return 0.0
    odds = _hazard_at(traps, counts, animals, row, visit)
    if traps.detector == Detector.PROXIMITY:  # which sees an animal at most once
        odds = 0.0 if unread.was_read[counts.in_hand, unread.position[visit]] else math.expm1(odds)
    return odds * (1 - unread.read[visit])


@kernel
def _find_detectors(
    traps: Traps, counts: Counts, land: Landscape, t: int, x: float, y: float
) -> int:
    return list_near(counts, traps.index, t, x, y, traps.count_reach)


@kernel
def _find_odds(
    traps: Traps, counts: Counts, land: Landscape, animals: Animals, row: int, visit: int
) -> bool:
    if _is_marked(traps, counts, counts.visits[visit, IN_PERIOD]):
        counts.odds[UNMARKED] = 0.0
        counts.odds[UNREAD] = _odds_unread(traps, counts, animals, row, visit)
        return counts.odds[UNREAD] > 0
    counts.odds[-1] = 0.0
    return set_odds(counts, _hazard_at(traps, counts, animals, row, visit))


@kernel
def _add_unread_means(
    traps: Traps, counts: Counts, animals: Animals, row: int, t: int, sign: float
) -> None:
    unread = traps.unread
    for n in range(unread.first[t], unread.first[t + 1]):
        odds = _odds_unread(traps, counts, animals, row, unread.visits[n])
        if odds > 0:
            hazard = math.log1p(odds) if traps.detector == Detector.PROXIMITY else odds
            add_one_pending(counts, unread.first_entry + n, hazard, sign)


@kernel
def _add_means(
    traps: Traps, counts: Counts, animals: Animals, row: int, t: int, sign: float
) -> None:
    if _is_marked(traps, counts, t):
        _add_unread_means(traps, counts, animals, row, t, sign)
        return
    entries, x, y = traps.entries, animals.x[row, t], animals.y[row, t]
    index, rates = entries.indexes[t], entries.rates[traps.view_of[animals.group[row, t]]]
    find_near(index, x, y, traps.count_reach)
    for slot in index.near[: index.found]:
        at = entries.first[t] + slot
        precision, shape = simd.load(rates[PRECISION], at), simd.load(rates[SHAPE], at)
        closeness = closeness_at(traps.function, index, slot, x, y, precision, shape)
        hazard = hazard_of(traps.is_probability, simd.load(rates[BASELINE], at) * closeness)
        add_pending(counts, at, simd.load(entries.effort, at) * hazard, sign)


@kernel
def _draw_sightings(
    traps: Traps, counts: Counts, community: Community, animals: Animals, period: int, key: int
) -> Status:
    """`count_records` then keeps only the read ones. An animal's `scratch` says if it is marked."""
    records, unread, start, earlier = traps.records, traps.unread, traps.records.count, 0
    status = draw_captures(traps, counts, community, animals, period, key)
    for at in range(start, records.count if len(unread.read) else 0):
        row = records.rows[at]
        i, visit = row[ANIMAL], counts.visit[period, row[OCCASION], row[PLACE]]
        earlier = earlier + 1 if at > start and records.rows[at - 1, ANIMAL] == i else 0
        own = derive(event_key(key, unread.stream, period, animals.identity[i]), earlier)
        if animals.scratch[i] and uniform(own) > unread.read[visit]:
            row[CELL] = NOT_READ
    return status


KERNELS = replace(
    kernels.KERNELS,
    set_rates=_set_rates,
    draw=_draw_sightings,
    log_shared=_log_read,
    find_places=_find_detectors,
    find_odds=_find_odds,
    add_means=_add_means,
    on_nodes=None,
    add_shared_gradient=None,
)
