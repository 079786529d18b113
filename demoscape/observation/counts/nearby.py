"""The places with a count above zero that lie within reach of an animal."""

from demoscape.observation.common.detector_index import DetectorIndex, find_near
from demoscape.observation.data.counts import Counts
from demoscape.runtime.jit.kernels import inlined
from demoscape.runtime.jit.simd import WIDTH


@inlined
def list_near(
    counts: Counts, index: DetectorIndex, t: int, x: float, y: float, reach: float
) -> int:
    find_near(index, x, y, reach)
    found = 0
    for first in index.near[: index.found]:
        for slot in range(first, first + WIDTH):
            place = index.detector[slot]
            if place >= 0 and counts.first_nonzero[t, place] < counts.first_nonzero[t, place + 1]:
                counts.near[found] = place
                found += 1
    return found
