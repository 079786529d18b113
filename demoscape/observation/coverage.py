"""The area, in each patch of habitat, over which the surveys would find an animal that stays put.

The chance of being found is smooth, though habitat and density are not. It is worked out on a
square lattice and interpolated by polynomials, whose integrals over each cell are exact.
"""

import math

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from demoscape.ibm.animals import Animals
from demoscape.ibm.landscape import Landscape
from demoscape.ibm.population import Community
from demoscape.ibm.traits import older
from demoscape.ibm.unrelated import last_exit
from demoscape.observation.counts.state import ONCE_EACH
from demoscape.observation.detection import HALFNORMAL
from demoscape.observation.dispatch import POINTS, TRAPS, Surveys, log_seen, members
from demoscape.runtime import lanes
from demoscape.runtime.bundle import Bundle, Floats, Floats2, Floats3, Ints
from demoscape.runtime.compiled import kernel

_STENCIL = np.arange(-2, 4)  # the nodes of the polynomial that serves between 0 and 1


class Lattice(Bundle):
    x: Floats  # [node]
    y: Floats
    first: Ints  # [node], of its entries, and the end of the last
    patch: Ints  # [entry]
    area: Floats  # [entry]: km²
    like_period: Ints  # the first period whose traps are just the same
    like_group: Ints  # the first group that they cannot tell from this one
    missed: Floats2  # scratch, [group, period]
    found: Floats2  # scratch, [group, entry * periods + exit]


def is_smooth(surveys: Surveys) -> bool:
    """Whether the chance of going unfound has no edge or peak that a lattice would miss."""
    return all(
        kind == POINTS or (kind == TRAPS and one.function == HALFNORMAL and not counts.form)
        for kind, one, counts in zip(surveys.kind, members(surveys), surveys.counts, strict=True)
    )


def _along(cells: int, side: float, spacing: float) -> scipy.sparse.csr_array:
    """[node, cell]: the integral over the cell of the node's interpolating function."""
    edges = np.arange(cells + 1) * side / spacing
    cuts = np.union1d(edges, np.arange(math.ceil(edges[-1])))
    middles = (cuts[:-1] + cuts[1:]) / 2
    below, cell = middles.astype(int), np.searchsorted(edges, middles) - 1
    powers = np.arange(1, len(_STENCIL) + 1)
    integrals = (
        (cuts[1:] - below)[:, None] ** powers - (cuts[:-1] - below)[:, None] ** powers
    ) / powers
    weights = integrals @ np.linalg.inv(np.vander(_STENCIL, increasing=True)) * spacing / 1000
    nodes = below[:, None] + _STENCIL - _STENCIL[0]
    return scipy.sparse.csr_array((weights.ravel(), (nodes.ravel(), cell.repeat(len(_STENCIL)))))


def nodes_of(land: Landscape, spacing: float) -> float:
    """At most."""
    rows, columns = land.number.shape
    margin = len(_STENCIL)
    return (rows * land.height / spacing + margin) * (columns * land.width / spacing + margin)


def _first_alike(keys: list[bytes]) -> NDArray[np.int64]:
    return np.array([keys.index(key) for key in keys])


def new_lattice(community: Community, surveys: Surveys, spacing: float) -> Lattice:
    land, periods = community.landscape, len(community.trend)
    (rows, columns), (row, column) = land.number.shape, land.place.T
    up, across = _along(rows, land.height, spacing), _along(columns, land.width, spacing)
    in_patch = scipy.sparse.csr_array(
        (np.ones(len(row)), (row * columns + column, land.patch)),
        (rows * columns, land.patch.max() + 1),
    )
    weights = scipy.sparse.kron(up, across, "csr") @ in_patch
    used = np.flatnonzero(np.diff(weights.indptr))
    weights, (north, east) = weights[used], np.divmod(used, across.shape[0])
    traps = surveys.traps
    by_period = [
        b"".join(a[t].tobytes() for s in traps for a in (s.effort, s.row)) for t in range(periods)
    ]
    views = [s.view_of for s in traps]
    for one, counts in zip(members(surveys), surveys.counts, strict=True):
        views += [one.view_of, counts.counted] * (counts.form == ONCE_EACH)
    by_group = [own.tobytes() for own in np.transpose(views)]
    return Lattice(
        x=land.left + (east + _STENCIL[0]) * spacing,
        y=land.bottom + (north + _STENCIL[0]) * spacing,
        first=weights.indptr,
        patch=weights.indices,
        area=weights.data,
        like_period=_first_alike(by_period),
        like_group=_first_alike(by_group),
        missed=np.zeros((community.groups, periods)),
        found=np.zeros((community.groups, periods * periods)),
    )


@kernel
def _miss_at(
    lattice: Lattice,
    surveys: Surveys,
    land: Landscape,
    probe: Animals,
    i: int,
    node: int,
    terms: Floats,
) -> bool:
    """Fill `missed`. False if no survey could find an animal there."""
    missed, in_reach, periods = lattice.missed, False, lattice.missed.shape[1]
    for group in range(len(missed)):
        own, like = missed[group], lattice.like_group[group]
        for t in range(periods):
            probe.x[i, t], probe.y[i, t], probe.group[i, t] = (
                lattice.x[node],
                lattice.y[node],
                group,
            )
            own[t] = missed[like, t] if like < group else 0.0
        if like < group:
            continue
        for t in range(periods):
            if lattice.like_period[t] < t:
                own[t] = own[lattice.like_period[t]]
                continue
            for number in range(len(surveys.kind)):
                if surveys.kind[number] == TRAPS:
                    log_seen(surveys, number, land, probe, i, t, t, terms)
                    own[t] += terms[t]
        for number in range(len(surveys.kind)):
            if surveys.counts[number].form == ONCE_EACH:  # realised animals, at points
                log_seen(surveys, number, land, probe, i, 0, periods - 1, terms)
                for t in range(periods):
                    own[t] += terms[t]
        for t in range(periods):
            own[t], in_reach = math.exp(own[t]), in_reach or own[t] < 0
    return in_reach


@kernel
def cover(
    lattice: Lattice,
    surveys: Surveys,
    community: Community,
    probe: Animals,
    i: int,
    terms: Floats,
    covered: Floats3,
) -> None:
    """Fill `covered`, as `mean_undetected` takes it. Row i of `probe` is past the known animals."""
    found, (groups, periods) = lattice.found, lattice.missed.shape
    each = groups // len(community.members)
    for patch in range(len(covered)):
        for group in range(groups):
            for life in range(periods * periods):
                covered[patch, group, life] = 0.0
    for node in range(len(lattice.x)):
        if not _miss_at(lattice, surveys, community.landscape, probe, i, node, terms):
            continue
        for first_group in range(groups):
            population = community.members[first_group // each]
            for entry in range(periods):
                missed, group = 1.0, first_group
                for t in range(entry, last_exit(population, entry) + 1):
                    missed, group = (
                        missed * lattice.missed[group, t],
                        older(population.traits, group),
                    )
                    found[first_group, entry * periods + t] = 1 - missed
        for n in range(lattice.first[node], lattice.first[node + 1]):
            for group in range(groups):
                lanes.add_scaled(covered[lattice.patch[n], group], found[group], lattice.area[n])
