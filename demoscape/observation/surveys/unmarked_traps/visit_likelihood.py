"""The likelihood of each visit of a mark-resight survey, given every animal.

The sampler holds the same terms by animal. Ranking needs them by visit, to leave one out.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from demoscape.ibm.state.animals import Animals, is_present
from demoscape.observation.data.counts import (
    AT_PLACE,
    IN_PERIOD,
    ON_OCCASION,
    UNMARKED,
    UNREAD,
    CountForm,
    Counts,
    is_counted,
)
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import ANIMAL, OCCASION, PERIOD, PLACE
from demoscape.observation.surveys.traps.likelihood import hazard_at_detector
from demoscape.observation.surveys.traps.state import Detector, Traps
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats2


@kernel
def _find_hazards(traps: Traps, counts: Counts, animals: Animals, first: int, out: Floats2) -> None:
    """[animal, visit], for the visits from `first`."""
    for i in range(animals.count):
        for n in range(out.shape[1]):
            visit = counts.visits[first + n]
            t, occasion, place = visit[IN_PERIOD], visit[ON_OCCASION], visit[AT_PLACE]
            if is_present(animals, i, t) and is_counted(counts, animals, i):
                out[i, n] = hazard_at_detector(traps, animals, i, t, occasion, place)


def _log_count(form: CountForm, hazards: NDArray, seen: NDArray) -> NDArray[np.float64]:
    """Of each visit's count, from the hazards [animal, visit] of the animals that it may hold."""
    total = hazards.sum(0)
    if form == CountForm.SUMMED:
        return np.asarray(xlogy(seen, total) - total - gammaln(seen + 1))
    if form == CountForm.ANY:
        return np.where(seen > 0, np.log(-np.expm1(-total)), -total)
    # Poisson-binomial, by convolution.
    found, logs = np.flatnonzero(seen), -total
    chances = np.zeros((seen.max(initial=0) + 1, len(found)))
    chances[0] = 1
    for own in -np.expm1(-hazards[:, found]):
        chances[1:] += own * (chances[:-1] - chances[1:])
        chances[0] *= 1 - own
    logs[found] = np.log(chances[seen[found], np.arange(len(found))])
    return np.asarray(logs)


def _log_marked(
    traps: Traps, form: CountForm, hazards: NDArray, times: NDArray, read: NDArray, unread: NDArray
) -> NDArray[np.float64]:
    """Of the `times` that each animal was read, and of the marks that were seen but not read."""
    if traps.detector == Detector.PROXIMITY:
        chance = -np.expm1(-hazards) * read
        log_not_read = np.logaddexp(np.log1p(-read), np.log(read) - hazards)
        logs = np.where(times > 0, np.log(chance), log_not_read)
        unread_hazards = np.where(times > 0, 0, hazards + log_not_read)  # given that it was not
    else:
        logs = xlogy(times, hazards * read) - hazards * read - gammaln(times + 1)
        unread_hazards = hazards * (1 - read)
    return np.asarray(logs.sum(0) + _log_count(form, unread_hazards, unread))


def log_visits(
    traps: Traps, counts: Counts, animals: Animals, observations: Observations, number: int
) -> NDArray[np.float64]:
    """At the rates that are set. The known animals are the first of `animals`."""
    records, known = observations.records[number], len(observations.names)
    present, marked = observations.present(number), observations.marked(number)
    sighted = counts.visit[records[:, PERIOD], records[:, OCCASION], records[:, PLACE]]
    read = traps.unread.read if len(traps.unread.read) else np.ones(len(counts.visits))
    unread, logs = counts.seen[:, UNREAD:].sum(1), np.zeros(len(counts.visits))
    for t in np.unique(counts.visits[:, IN_PERIOD]):
        first, end = np.searchsorted(counts.visits[:, IN_PERIOD], [t, t + 1])
        own, now = slice(first, end), records[:, PERIOD] == t
        hazards, times = np.zeros((animals.count, end - first)), np.zeros((known, end - first))
        _find_hazards(traps, counts, animals, first, hazards)
        hazards[:known] *= present[:, t, None]
        np.add.at(times, (records[now, ANIMAL], sighted[now] - first), 1)
        marks = np.flatnonzero(marked[:, t])
        with np.errstate(divide="ignore"):
            logs[own] = _log_count(
                counts.form, np.delete(hazards, marks, 0), counts.seen[own, UNMARKED]
            ) + _log_marked(
                traps, counts.form, hazards[marks], times[marks], read[own], unread[own]
            )
    return logs
