"""How much of a circular normal kernel lies in a polygon or along a route, and points drawn there.

A polygon is a sum of signed triangles that meet at the kernel's centre. Each is the difference of
two right triangles, whose probability is Nicholson's (1943) function V.
"""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.landscape import NORMAL_REACH
from demoscape.observation.common.normal import (
    LOG_ROOT_2PI,
    draw_between,
    normal_between,
    normal_density,
)
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Struct
from demoscape.runtime.random import derive, uniform

WEST, SOUTH, EAST, NORTH = range(4)  # of a box
_EDGES_IN_A_RUN = 16
_ROUNDING = 1e-12  # a sum of triangles below this is no overlap
_MOST_TRIES = 1_000_000


class Outlines(Struct):
    """A *run* is a few edges that follow each other, so that distant ones are passed together.

    A polygon lies to the left of its edges.
    """

    are_routes: int
    ends: Floats2  # [edge, (x, y, x, y)]
    first_edge: Ints  # [run], and the end of the last
    first_run: Ints  # [place], likewise
    run_box: Floats2
    place_box: Floats2
    abscissae: Floats  # of a Gauss-Legendre rule on 0 to 1, squared
    weights: Floats


def new_outlines(ends: NDArray[np.float64], place: NDArray[np.int64], are_routes: bool) -> Outlines:
    """The edges are in the order of their places, and within those, as they follow each other."""
    new_place = np.diff(place, prepend=-1) > 0
    breaks = new_place | (ends[:, :2] != np.roll(ends[:, 2:], 1, 0)).any(1)
    since = np.arange(len(ends)) - np.maximum.accumulate(np.arange(len(ends)) * breaks)
    first_edge = np.flatnonzero(since % _EDGES_IN_A_RUN == 0)

    def boxes(starts: NDArray) -> NDArray[np.float64]:
        low, high = np.minimum(ends[:, :2], ends[:, 2:]), np.maximum(ends[:, :2], ends[:, 2:])
        return np.hstack([np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)])

    abscissae, weights = np.polynomial.legendre.leggauss(simd.WIDTH)
    return Outlines(
        are_routes=are_routes,
        ends=ends,
        first_edge=np.append(first_edge, len(ends)),
        first_run=np.append(np.flatnonzero(new_place[first_edge]), len(first_edge)),
        run_box=boxes(first_edge),
        place_box=boxes(np.flatnonzero(new_place)),
        abscissae=((abscissae + 1) / 2) ** 2,
        weights=weights / 2,
    )


@inlined
def _is_beyond(box: Floats, x: float, y: float, reach: float) -> bool:
    across, up = max(box[WEST] - x, x - box[EAST], 0.0), max(box[SOUTH] - y, y - box[NORTH], 0.0)
    return across * across + up * up > reach * reach


@inlined
def _in_frame_of(edge: Floats, x: float, y: float, sigma: float) -> tuple[float, float, float]:
    """In sigmas: how far the point is to its left, and its ends' places along it from there."""
    east, north = edge[2] - edge[0], edge[3] - edge[1]
    length = math.sqrt(east * east + north * north)
    unit, across, up = 1 / (length * sigma), edge[0] - x, edge[1] - y
    start = (across * east + up * north) * unit
    return (across * north - up * east) * unit, start, start + length / sigma


@inlined
def _is_near(offset: float, start: float, end: float) -> bool:
    return max(abs(offset), start, -end) < NORMAL_REACH


@inlined
def _turns_between(first: Floats, last: Floats, x: float, y: float) -> float:
    """The angle from the start of one edge to the end of another, as a share of a circle."""
    x0, y0, x1, y1 = first[0] - x, first[1] - y, last[2] - x, last[3] - y
    return math.atan2(x0 * y1 - y0 * x1, x0 * x1 + y0 * y1) / (2 * math.pi)


@kernel
def _right_triangle(outlines: Outlines, base: float, height: float) -> float:
    """V, to 1e-10. The kernel's centre is at the end of the base that has no right angle."""
    longer, shorter = max(abs(base), abs(height)), min(abs(base), abs(height))
    if shorter == 0:
        return 0.0
    ratio = shorter / longer
    secant = 1 + ratio * ratio * simd.load(outlines.abscissae, 0)  # squared
    inner = -math.expm1(-longer * longer / 2 * secant) / secant
    share = simd.sum_of(simd.load(outlines.weights, 0) * inner) * ratio / (2 * math.pi)
    if abs(height) > abs(base):  # that was the other half of their rectangle
        share = math.erf(longer * 0.5**0.5) * math.erf(shorter * 0.5**0.5) / 4 - share
    return share if (base > 0) == (height > 0) else -share


@inlined
def _along_edge(offset: float, start: float, end: float) -> float:
    return math.exp(-offset * offset / 2) * normal_between(start, end)


@kernel
def overlap(
    outlines: Outlines, place: int, x: float, y: float, sigma: float, with_slope: bool
) -> tuple[float, float]:
    """The integral over the place of `log_kernel`'s exponential, and its slope in log sigma."""
    total, slope, reach, ends = 0.0, 0.0, NORMAL_REACH * sigma, outlines.ends
    if _is_beyond(outlines.place_box[place], x, y, reach):
        return 0.0, 0.0
    for run in range(outlines.first_run[place], outlines.first_run[place + 1]):
        first, last = outlines.first_edge[run], outlines.first_edge[run + 1] - 1
        if _is_beyond(outlines.run_box[run], x, y, reach):
            total += 0.0 if outlines.are_routes else _turns_between(ends[first], ends[last], x, y)
            continue
        for edge in range(first, last + 1):
            offset, start, end = _in_frame_of(ends[edge], x, y, sigma)
            if not _is_near(offset, start, end):
                total += (
                    0.0 if outlines.are_routes else _turns_between(ends[edge], ends[edge], x, y)
                )
            elif outlines.are_routes:
                share = _along_edge(offset, start, end)
                total += share
                if with_slope:
                    at_ends = end * normal_density(end) - start * normal_density(start)
                    slope += offset * offset * share - math.exp(-offset * offset / 2) * at_ends
            else:
                total += _right_triangle(outlines, offset, end)
                total -= _right_triangle(outlines, offset, start)
                if with_slope:
                    slope -= offset * normal_density(offset) * normal_between(start, end)
    return (total, slope) if total > _ROUNDING else (0.0, 0.0)


@inlined
def log_kernel(outlines: Outlines, squared: float, log_sigma: float) -> float:
    """For each m², or each metre of a route. `squared` is (distance / sigma)², or a vector."""
    return -0.5 * squared - (2 - outlines.are_routes) * (log_sigma + LOG_ROOT_2PI)


@kernel
def _holds(outlines: Outlines, place: int, x: float, y: float) -> bool:
    """By the number of edges that lie due east of the point."""
    inside = False
    for edge in range(
        outlines.first_edge[outlines.first_run[place]],
        outlines.first_edge[outlines.first_run[place + 1]],
    ):
        x0, y0, x1, y1 = outlines.ends[edge]
        if (y0 > y) != (y1 > y) and x < x0 + (y - y0) * (x1 - x0) / (y1 - y0):
            inside = not inside
    return inside


@kernel
def _draw_on_route(
    outlines: Outlines, place: int, x: float, y: float, sigma: float, key: int
) -> tuple[float, float]:
    left, chosen = uniform(key) * overlap(outlines, place, x, y, sigma, False)[0], -1
    for edge in range(
        outlines.first_edge[outlines.first_run[place]],
        outlines.first_edge[outlines.first_run[place + 1]],
    ):
        offset, start, end = _in_frame_of(outlines.ends[edge], x, y, sigma)
        if left > 0 and _is_near(offset, start, end):
            left, chosen = left - _along_edge(offset, start, end), edge
    _, start, end = _in_frame_of(outlines.ends[chosen], x, y, sigma)
    share = (draw_between(derive(key, 0), start, end) - start) / (end - start)
    x0, y0, x1, y1 = outlines.ends[chosen]
    return x0 + share * (x1 - x0), y0 + share * (y1 - y0)


@kernel
def draw_point(
    outlines: Outlines, place: int, x: float, y: float, sigma: float, key: int
) -> tuple[float, float]:
    """From the kernel, given that it falls in a place that it overlaps. NaN if it hardly does."""
    if outlines.are_routes:
        return _draw_on_route(outlines, place, x, y, sigma, key)
    west, south, east, north = outlines.place_box[place]
    for attempt in range(_MOST_TRIES):
        across = draw_between(derive(key, 2 * attempt), (west - x) / sigma, (east - x) / sigma)
        up = draw_between(derive(key, 2 * attempt + 1), (south - y) / sigma, (north - y) / sigma)
        if _holds(outlines, place, x + sigma * across, y + sigma * up):
            return x + sigma * across, y + sigma * up
    return math.nan, math.nan
