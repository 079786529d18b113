"""Known centres that spread out from their captures as sigma grows, so that they do not pin it.

Round the mean place of an animal's captures is a disc that lies in habitat.
Inside it, a centre keeps its quantile of a normal distribution whose variance follows sigma².
Outside it, a centre stays where it is.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation
from scipy.spatial import KDTree

from demoscape.ibm.animals import copy_animal
from demoscape.ibm.bookkeeping import animals_move
from demoscape.ibm.landscape import Landscape
from demoscape.inference.mcmc.state import Chain, Target
from demoscape.inference.model import Model
from demoscape.observation.counts.state import VISIT, WHERE
from demoscape.observation.credits import new_credits
from demoscape.observation.dispatch import PLOTS, members
from demoscape.observation.traps.process import squared_scale
from demoscape.runtime.bundle import Floats
from demoscape.runtime.compiled import inlined, kernel

_X, _Y, _EDGE, _SHARE, _VARIANCE = range(5)  # _EDGE is half the disc's squared radius
_WIDEST = 20.0  # that, in variances


def can_tether(target: Target) -> bool:
    community = target.community
    still = not (community.released or any(map(animals_move, community.members)))
    return still and len(target.surveys.traps) > 0 and PLOTS not in target.surveys.kind


def _room_round(land: Landscape, xy: np.ndarray) -> np.ndarray:
    """At most the distance from each point to the edge of the habitat; 0 if it is outside."""
    inside, size = np.pad(land.number >= 0, 1), np.array([land.width, land.height])
    shore = np.argwhere(binary_dilation(inside, np.ones((3, 3))) & ~inside)[:, ::-1]
    at = xy - (land.left, land.bottom)
    room = KDTree((shore - 0.5) * size).query(at)[0] - np.hypot(*size) / 2
    column, row = np.clip(at // size + 1, 0, np.array(inside.shape[::-1]) - 1).astype(int).T
    return np.asarray(room.clip(0) * inside[row, column])


@inlined
def _scale_for(target: Target, chain: Chain, i: int) -> float:
    for at in range(len(target.surveys.points) if i >= len(target.known.fate) else 0):
        if target.surveys.points[at].realised:  # it was only counted
            return 0.5 / target.surveys.points[at].precision[0]
    t = target.known.first_seen[i]
    return squared_scale(target.surveys.traps[0], t, chain.animals.group[i, t])


def captures_of(model: Model) -> NDArray[np.float64]:
    """[known animal, (x, y, number)]: where its captures lie on average, and how many it has."""
    sums = np.zeros((len(model.observations.names), 3))
    for survey, records in zip(model.surveys, model.observations.records, strict=True):
        seen = survey.sightings(records, model.setting.habitat)
        np.add.at(sums, seen.animal, np.column_stack([seen.xy, np.ones(len(seen.xy))]))
    sums[:, :2] /= sums[:, 2:].clip(1)
    return sums


def tie(target: Target, chain: Chain, captures: NDArray[np.float64]) -> None:
    """With n captures, a centre lies about their mean with a variance near sigma² / n."""
    xy, share = captures[:, :2], 1 / captures[:, 2].clip(1)
    variance = share * [_scale_for(target, chain, i) for i in range(len(xy))]
    edge = np.minimum(_room_round(target.community.landscape, xy) ** 2 / 2, _WIDEST * variance)
    chain.tethers = np.column_stack([xy, edge * (captures[:, 2] > 0), share, variance])


def prepare_credits(target: Target, chain: Chain) -> None:
    """While the uncounted are summed out, those that were counted are tied to their points."""
    credits, scale = [], _scale_for(target, chain, len(target.known.fate))
    for survey, counts in zip(members(target.surveys), target.surveys.counts, strict=True):
        index, widest = survey.index, math.sqrt(2 * _WIDEST * scale)
        room = _room_round(target.community.landscape, np.c_[index.x, index.y][index.slot])
        credits.append(new_credits(counts, room.clip(None, widest)))
    rows = len(target.known.fate) + sum(len(own.animal) for own in credits)
    chain.sums.credits, chain.sums.tethers = tuple(credits), np.zeros((rows, _VARIANCE + 1))


@inlined
def _add_sighting(tether: Floats, x: float, y: float, room: float) -> None:
    if tether[_SHARE] == 0:
        tether[_X], tether[_Y], tether[_EDGE], tether[_SHARE] = x, y, room * room / 2, 1.0
        return
    share = tether[_SHARE] = 1 / (1 + 1 / tether[_SHARE])
    across, up = share * (x - tether[_X]), share * (y - tether[_Y])
    radius = max(math.sqrt(2 * tether[_EDGE]) - math.hypot(across, up), 0.0)
    tether[_X], tether[_Y], tether[_EDGE] = tether[_X] + across, tether[_Y] + up, radius**2 / 2


@kernel
def tie_credited(target: Target, chain: Chain) -> None:
    """The discs depend on the credits alone, which stay as they are while they are used."""
    tethers, known = chain.sums.tethers, len(target.known.fate)
    for i in range(chain.sums.kept):
        for column in range(tethers.shape[1]):
            tethers[i, column] = chain.tethers[i, column] if i < len(chain.tethers) else 0.0
        if len(chain.tethers) <= i < known:
            tethers[i, _SHARE] = 1.0
    for survey in range(len(chain.sums.credits)):
        credits, counts = chain.sums.credits[survey], target.surveys.counts[survey]
        for n in range(len(credits.first) - 1):
            index = target.surveys.points[target.surveys.at[survey]].index
            point = counts.visits[counts.hits[n, VISIT], WHERE]
            x, y = index.x[index.slot[point]], index.y[index.slot[point]]
            for i in credits.animal[credits.first[n] : credits.first[n + 1]]:
                _add_sighting(tethers[i], x, y, credits.room[point])


@kernel
def note_tethers(target: Target, chain: Chain) -> None:
    """Before the surveys take up new rates."""
    tethers = chain.tethers
    for i in range(len(tethers)):
        tethers[i, _VARIANCE] = tethers[i, _SHARE] * _scale_for(target, chain, i)
        copy_animal(chain.animals, i, chain.backup, i)


@kernel
def pull_tethers(target: Target, chain: Chain) -> float:
    """After they have. The books are left as they were. Returns the log Jacobian."""
    animals, tethers, jacobian = chain.animals, chain.tethers, 0.0
    for i in range(len(tethers)):
        tether, entry = tethers[i], animals.entry[i]
        across, up = animals.x[i, entry] - tether[_X], animals.y[i, entry] - tether[_Y]
        half, edge = (across * across + up * up) / 2, tether[_EDGE]
        old, new = tether[_VARIANCE], tether[_SHARE] * _scale_for(target, chain, i)
        if not 0 < half < edge or old == new:
            continue
        old_mass, new_mass = math.expm1(-edge / old), math.expm1(-edge / new)
        moved = -new * math.log1p(math.expm1(-half / old) * new_mass / old_mass)
        if not moved < edge:  # by rounding
            return -math.inf
        jacobian += moved / new - half / old + math.log(new * new_mass / (old * old_mass))
        stretch = math.sqrt(moved / half)
        for t in range(entry, animals.exit[i] + 1):
            animals.x[i, t], animals.y[i, t] = (
                tether[_X] + stretch * across,
                tether[_Y] + stretch * up,
            )
    return jacobian


@kernel
def let_go(chain: Chain) -> None:
    """Put the known animals back, after a proposal that was refused."""
    for i in range(len(chain.tethers)):
        copy_animal(chain.backup, i, chain.animals, i)
