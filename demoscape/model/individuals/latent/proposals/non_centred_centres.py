"""A non-centred update of activity centres, which would otherwise constrain sigma tightly.

Round the mean place of an animal's captures is a disc. A centre moves along its radius, as far as
that stays in the disc and in habitat, and keeps its quantile of a normal distribution whose
variance follows sigma² (after Papaspiliopoulos, Roberts and Sköld 2007). Beyond, it stays put.
"""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.logdensity.one_species import animals_move
from demoscape.ibm.state.animals import Animals
from demoscape.ibm.state.landscape import Landscape, distance_in_habitat
from demoscape.model.individuals.latent.state import Chain, Target
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.data.counts import AT_PLACE, VISIT
from demoscape.observation.dispatch import squared_scale_of
from demoscape.observation.marginals.count_allocation import new_allocation
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats

# Of a disc. _RIM and _EDGE are half the squared distance to its rim, and to the end of the radius
# through the centre, which had the direction (_EAST, _NORTH) when it was last followed.
_X, _Y, _RIM, _SHARE, _VARIANCE, _EDGE, _EAST, _NORTH = range(8)
_WIDEST = 20.0  # _RIM, in variances
_SAME_DIRECTION = 1e-10


def can_rescale_centres(target: Target) -> bool:
    community = target.community
    still = not (community.released or any(map(animals_move, community.members)))
    bound = any(one.binds_centres() for one in target.surveys.own)
    return still and target.surveys.scales_identified >= 0 and not bound


@inlined
def _scale_for(target: Target, chain: Chain, i: int) -> float:
    surveys = target.surveys
    if i >= len(target.known.fate):  # it was only counted
        return squared_scale_of(surveys, surveys.scales_counted, 0, 0)
    t = target.known.first_seen[i]
    return squared_scale_of(surveys, surveys.scales_identified, t, chain.animals.group[i, t])


def captures_of(model: IndividualModel) -> NDArray[np.float64]:
    """[known animal, (x, y, number)]: where its captures lie on average, and how many it has."""
    sums = np.zeros((len(model.observations.names), 3))
    for survey, records in zip(model.surveys, model.observations.records, strict=True):
        seen = survey.sightings(records, model.setting.habitat)
        np.add.at(sums, seen.animal, np.column_stack([seen.xy, np.ones(len(seen.xy))]))
    sums[:, :2] /= sums[:, 2:].clip(1)
    return sums


def set_discs(target: Target, chain: Chain, captures: NDArray[np.float64]) -> None:
    """With n captures, a centre lies about their mean with a variance near sigma² / n."""
    xy, share = captures[:, :2], 1 / captures[:, 2].clip(1)
    variance = share * [_scale_for(target, chain, i) for i in range(len(xy))]
    rim = _WIDEST * variance * (captures[:, 2] > 0)
    chain.discs = np.column_stack([xy, rim, share, variance, np.zeros((len(xy), 3))])


def prepare_allocations(target: Target, chain: Chain) -> None:
    """While the uncounted are summed out, counted animals are non-centred about their points."""
    allocations, rim = [], _WIDEST * _scale_for(target, chain, len(target.known.fate))
    for survey, counts in zip(target.surveys.own, target.surveys.counts, strict=True):
        index = survey.index
        allocations.append(new_allocation(counts, np.c_[index.x, index.y][index.slot], rim))
    rows = len(target.known.fate) + sum(len(own.animal) for own in allocations)
    chain.marginalised.allocations = tuple(allocations)
    chain.marginalised.discs = np.zeros((rows, _NORTH + 1))


@inlined
def _add_sighting(disc: Floats, x: float, y: float, rim: float) -> None:
    if disc[_SHARE] == 0:
        disc[_RIM], disc[_SHARE] = rim, math.inf
    share = disc[_SHARE] = 1 / (1 + 1 / disc[_SHARE])
    disc[_X], disc[_Y] = disc[_X] + share * (x - disc[_X]), disc[_Y] + share * (y - disc[_Y])
    disc[_EAST] = disc[_NORTH] = 0.0


@kernel
def set_allocated_discs(target: Target, chain: Chain) -> None:
    """The discs depend only on the allocation of counts, which is fixed while they are used."""
    discs, known = chain.marginalised.discs, len(target.known.fate)
    for i in range(chain.marginalised.kept):
        for column in range(discs.shape[1]):
            discs[i, column] = chain.discs[i, column] if i < len(chain.discs) else 0.0
        if len(chain.discs) <= i < known:
            discs[i, _SHARE] = 1.0
    for survey in range(len(chain.marginalised.allocations)):
        allocations, counts = chain.marginalised.allocations[survey], target.surveys.counts[survey]
        for n in range(len(allocations.first) - 1):
            point = counts.visits[counts.nonzero[n, VISIT], AT_PLACE]
            x, y = allocations.xy[point, 0], allocations.xy[point, 1]
            for i in allocations.animal[allocations.first[n] : allocations.first[n + 1]]:
                _add_sighting(discs[i], x, y, allocations.rim)


@inlined
def _copy_centres(source: Animals, target: Animals, count: int) -> None:
    for i in range(count):
        for t in range(source.x.shape[1]):
            target.x[i, t], target.y[i, t] = source.x[i, t], source.y[i, t]


@inlined
def _find_edge(land: Landscape, disc: Floats, x: float, y: float) -> None:
    """No rescaling changes the direction, so a move and its reverse find the same edge."""
    length = max(math.sqrt((x - disc[_X]) ** 2 + (y - disc[_Y]) ** 2), 1e-300)
    east, north = (x - disc[_X]) / length, (y - disc[_Y]) / length
    if abs(east - disc[_EAST]) + abs(north - disc[_NORTH]) > _SAME_DIRECTION:
        end = distance_in_habitat(land, disc[_X], disc[_Y], east, north, math.sqrt(2 * disc[_RIM]))
        disc[_EDGE], disc[_EAST], disc[_NORTH] = (1 - 1e-6) * end * end / 2, east, north


@kernel
def note_centres(target: Target, chain: Chain) -> None:
    """Before the surveys' new rates are set."""
    discs, animals = chain.discs, chain.animals
    for i in range(len(discs)):
        discs[i, _VARIANCE], t = discs[i, _SHARE] * _scale_for(target, chain, i), animals.entry[i]
        _find_edge(target.community.landscape, discs[i], animals.x[i, t], animals.y[i, t])
    _copy_centres(chain.animals, chain.backup, len(discs))


@kernel
def rescale_centres(target: Target, chain: Chain) -> float:
    """After the surveys' new rates are set. No stored term changes. Returns the log Jacobian."""
    animals, discs, jacobian = chain.animals, chain.discs, 0.0
    for i in range(len(discs)):
        disc, entry = discs[i], animals.entry[i]
        across, up = animals.x[i, entry] - disc[_X], animals.y[i, entry] - disc[_Y]
        half, edge = (across * across + up * up) / 2, disc[_EDGE]
        old, new = disc[_VARIANCE], disc[_SHARE] * _scale_for(target, chain, i)
        if not 0 < half < edge or old == new:
            continue
        old_mass, new_mass = math.expm1(-edge / old), math.expm1(-edge / new)
        moved = -new * math.log1p(math.expm1(-half / old) * new_mass / old_mass)
        if not moved < edge:  # by rounding
            return -math.inf
        jacobian += moved / new - half / old + math.log(new * new_mass / (old * old_mass))
        stretch = math.sqrt(moved / half)
        for t in range(entry, animals.exit[i] + 1):
            animals.x[i, t] = disc[_X] + stretch * across
            animals.y[i, t] = disc[_Y] + stretch * up
    return jacobian


@kernel
def restore_centres(chain: Chain) -> None:
    """Put the known animals back, after a proposal that was rejected."""
    _copy_centres(chain.backup, chain.animals, len(chain.discs))
