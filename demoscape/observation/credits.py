"""Which animal gave each detection of a count, drawn from all the ways that the census sums.

Once that is fixed, the animals that were never counted bear on no count, and can be summed out.
"""

import math

import numpy as np

from demoscape.ibm.animals import Animals
from demoscape.ibm.landscape import Landscape
from demoscape.observation.census import Census, is_in, no_animals_yet
from demoscape.observation.counts.state import (
    BAND,
    END,
    END_BAND,
    FIRST,
    FIRST_BAND,
    STRIDE,
    TOTAL,
    VISIT,
    WHEN,
    Counts,
)
from demoscape.observation.dispatch import Surveys, find_odds, find_places
from demoscape.runtime.bundle import Bundle, Floats, Ints, Ints2
from demoscape.runtime.compiled import inlined, kernel
from demoscape.runtime.journal import Journal, write
from demoscape.runtime.random import Stream, next_key, uniform

EVERY_ANIMAL = -1


class Credits(Bundle):
    first: Ints  # [hit], of its detections, and the end of the last
    animal: Ints  # [detection]
    band: Ints
    # Scratch, [coefficient]: one of the ways that it sums. Its length, then animal * bands + band.
    way: Ints2
    room: Floats  # [place]: see `tethers`


def new_credits(counts: Counts, room: Floats) -> Credits:
    totals = counts.hits[:, TOTAL] if len(counts.lower) else np.zeros(0, np.int64)
    return Credits(
        first=np.r_[0, totals.cumsum()],
        animal=np.zeros(totals.sum()),
        band=np.zeros(totals.sum()),
        way=np.zeros((len(counts.lower), 1 + totals.max(initial=0))),
        room=room,
    )


@inlined
def _offer(counts: Counts, credits: Credits, hit: Ints, i: int, stream: Stream) -> None:
    """Multiply by animal i's factor. Each term takes its coefficient's way by its share."""
    values = counts.fresh
    for at in range(hit[END] - 1, hit[FIRST], -1):
        for n in range(hit[FIRST_BAND], hit[END_BAND]):
            if counts.lower[at] >> (n - hit[FIRST_BAND]) & 1:
                band = counts.bands[n]
                term = counts.odds[band[BAND]] * values[at - band[STRIDE]]
                values[at] += term
                if term > 0 and uniform(next_key(stream)) * values[at] <= term:
                    way, shorter = credits.way[at], credits.way[at - band[STRIDE]]
                    way[0] = shorter[0] + 1
                    for k in range(1, way[0]):
                        way[k] = shorter[k]
                    way[way[0]] = i * len(counts.odds) + band[BAND]


@kernel
def draw_credits(
    surveys: Surveys,
    number: int,
    credits: Credits,
    land: Landscape,
    animals: Animals,
    stream: Stream,
) -> None:
    counts = surveys.counts[number]
    for n in range(len(counts.hits)):
        no_animals_yet(counts, counts.hits[n])
    for i in range(animals.count):
        for t in range(animals.entry[i], animals.exit[i] + 1):
            if not is_in(counts, animals, i, i, t):
                continue
            found = find_places(surveys, number, land, t, animals.x[i, t], animals.y[i, t])
            for place in counts.near[:found]:
                for n in range(counts.first_hit[t, place], counts.first_hit[t, place + 1]):
                    if find_odds(surveys, number, land, animals, i, counts.hits[n, VISIT]):
                        _offer(counts, credits, counts.hits[n], i, stream)
    for n in range(len(counts.hits)):
        way = credits.way[counts.hits[n, END] - 1]
        for at in range(credits.first[n], credits.first[n + 1]):
            both = way[1 + at - credits.first[n]]
            credits.animal[at], credits.band[at] = divmod(both, len(counts.odds))


@kernel
def rescore_credits(
    surveys: Surveys,
    number: int,
    credits: Credits,
    census: Census,
    journal: Journal,
    land: Landscape,
    animals: Animals,
    only: int,
) -> float:
    """Book the hits of that animal, or of EVERY_ANIMAL. Returns the change in log-likelihood."""
    counts, change = surveys.counts[number], 0.0
    for n in range(len(counts.hits)):
        involved, visit, term = only == EVERY_ANIMAL, counts.hits[n, VISIT], 0.0
        for at in range(credits.first[n], credits.first[n + 1]):
            involved |= credits.animal[at] == only
        if not involved:
            continue
        for at in range(credits.first[n], credits.first[n + 1]):
            i, t = credits.animal[at], counts.visits[visit, WHEN]
            if not (
                is_in(counts, animals, i, i, t)
                and find_odds(surveys, number, land, animals, i, visit)
            ):
                return -math.inf
            term += math.log(counts.odds[credits.band[at]])
        change += write(journal, census.term, n, term)
    return change
