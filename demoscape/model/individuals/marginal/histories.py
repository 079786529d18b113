"""What the records say of each detected animal, and the windows in which its centres can lie."""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Fate
from demoscape.model.individuals.marginal.forward_backward import Recursion
from demoscape.model.individuals.marginal.quadrature import is_conditioned
from demoscape.model.individuals.marginal.structure import lives_last, marking_surveys
from demoscape.model.individuals.marginal.tables import LifeTables
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.common.nodes import columns_over, window_over
from demoscape.observation.common.survey import Sightings
from demoscape.observation.marginals.on_nodes import SurveyFields, widest_margin
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats2, Floats3, Ints, Ints2, Ints3, Struct

_OUTWARDS = -1.0, 1.0, -1.0, 1.0  # of the sides of a box: south, north, west, east


class Detected(Struct):
    first_seen: Ints  # [animal]
    last_seen: Ints
    end: Ints  # after this period, its likelihood is that of an animal never caught
    fate: Ints
    has_known_exit: Ints  # it died of itself, straight after it was last seen
    possible: Ints3  # [animal, period, group]
    ever_possible: Ints2  # [animal, group], from its first capture on
    as_if_never_caught: Ints2  # [animal, period]
    captures: Floats2  # [animal, period]; the last column has all periods', as that of `boxes` does
    boxes: Floats3  # [animal, period, side]: round its captures, and the habitat nearest to them
    cutoff: float
    slack: float  # added to every margin, in metres
    released: int  # the model is conditioned on how each animal entered


def _slack(model: IndividualModel, tables: LifeTables) -> float:
    """A release is shared among nearby states, and first captures place an animal only by cell."""
    land, states = model.community.landscape, tables.states
    if is_conditioned(model):
        return 1.5 * max(land.width, land.height)
    return max(states.width, states.height) * model.community.released


def detected_in(
    model: IndividualModel, tables: LifeTables, as_if_never_caught: NDArray[np.bool_], cutoff: float
) -> Detected:
    seen, habitat = model.observations, model.setting.habitat
    known = seen.known(model.setting.traits, model.community)
    was_seen, (count, periods) = known.seen > 0, known.seen.shape
    first, last = was_seen.argmax(1), periods - 1 - was_seen[:, ::-1].argmax(1)
    captures, boxes = np.zeros((count, periods + 1)), np.full((count, periods + 1, 4), -np.inf)
    sightings = [
        model.surveys[n].sightings(seen.records[n], habitat) for n in marking_surveys(model)
    ]
    if seen.releases and seen.releases.placed:
        places = np.column_stack([seen.releases.x, seen.releases.y])
        sightings.append(Sightings(np.arange(count), seen.releases.period, places, True))
    for found in sightings:
        outside = habitat.cells_at(*found.xy.T) < 0
        nearest = found.xy.copy()
        if outside.any():  # the tree takes long to import and to build
            nearest[outside] = habitat.centres[habitat.tree.query(found.xy[outside])[1]]
        np.add.at(captures, (found.animal, found.period), 1)
        for xy in (found.xy, nearest):
            np.maximum.at(boxes, (found.animal, found.period), xy[:, [1, 1, 0, 0]] * _OUTWARDS)
    captures[:, -1], boxes[:, -1] = captures.sum(1), boxes.max(1)
    possible, ways = known.allowed > 0, tables.presence.shape[2]
    if ways > 1:
        possible = np.concatenate([possible, possible & ~was_seen[..., None]], 2)
    becomes = np.tile(np.eye(tables.groups, dtype=bool)[tables.older], ways)
    for t in range(1, periods):
        reached = (possible[:, t - 1] @ becomes) & (possible[:, t] | (t > last)[:, None])
        possible[:, t] = np.where((t > first)[:, None], reached, possible[:, t])
    end = np.maximum(last, (np.arange(periods) * ~as_if_never_caught).max(1, initial=0))
    lasting = np.array([lives_last(one) for one in model.community.members])
    has_known_exit = seen.known_exits() & lasting[known.species]
    lives_on = (known.fate == Fate.NATURAL) & lasting[known.species] & ~has_known_exit
    return Detected(
        first_seen=first,
        last_seen=last,
        end=np.where(lives_on, end, last),
        fate=known.fate,
        has_known_exit=has_known_exit,
        possible=possible,
        ever_possible=(possible & (np.arange(periods) >= first[:, None])[..., None]).any(1)[
            :, : tables.groups
        ],
        as_if_never_caught=as_if_never_caught & ~was_seen,
        captures=captures,
        boxes=boxes * _OUTWARDS,
        cutoff=cutoff,
        slack=_slack(model, tables),
        released=model.community.released,
    )


def spatial_order(detected: Detected) -> NDArray[np.int64]:
    """Of the animals, strip by strip, so that each finds its neighbours' windows in the cache."""
    south, _, west, _ = detected.boxes[:, -1].T
    rank = south.argsort(kind="stable").argsort()
    return np.lexsort((west, rank // (4 * math.isqrt(len(rank)) + 1)))


@inlined
def _unseen_steps(detected: Detected, i: int, t: int) -> float:
    """The variance of the centre in a period with no record, in steps: a Brownian bridge's."""
    before = after = t
    while not detected.captures[i, before]:
        before -= 1
    if t > detected.last_seen[i]:
        return float(t - before)
    while not detected.captures[i, after]:
        after += 1
    return (t - before) * (after - t) / (after - before)


@kernel
def set_windows(
    detected: Detected, tables: LifeTables, surveys: SurveyFields, i: int, recursion: Recursion
) -> None:
    """Fit the recursion to animal i. Every window holds the captures of its period."""
    recursion.start, recursion.end = detected.first_seen[i], detected.end[i]
    recursion.last_seen, cutoff, states = detected.last_seen[i], detected.cutoff, tables.states
    groups = detected.ever_possible[i]
    whole, of_one = detected.boxes[i, -1], widest_margin(surveys, groups, 1.0, cutoff)
    # The other periods' captures draw a centre towards them, at most by this share of the way.
    drawn = of_one**2 / (of_one**2 + cutoff * tables.least_scale**2 + 1e-9)
    spacing = max(states.width, states.height)
    for t in range(recursion.start, recursion.end + 1):
        box = whole
        if not len(tables.moves):
            captures = detected.captures[i, recursion.start if recursion.conditioned else -1]
            margin = widest_margin(surveys, groups, captures, cutoff)
        elif detected.captures[i, t]:
            box = detected.boxes[i, t]
            margin = (
                widest_margin(surveys, groups, detected.captures[i, t], cutoff)
                + drawn * tables.drift
            )
        else:
            scales = cutoff if tables.exponential else math.sqrt(2 * cutoff)
            steps = _unseen_steps(detected, i, t)
            step = tables.widest_scale * scales * math.sqrt(steps)
            margin = math.hypot(of_one, step) + 2 * steps * tables.drift + spacing
        margin += detected.slack
        south, north = box[0] + drawn * (whole[0] - box[0]), box[1] + drawn * (whole[1] - box[1])
        west, east = box[2] + drawn * (whole[2] - box[2]), box[3] + drawn * (whole[3] - box[3])
        window = window_over(states, south - margin, north + margin, west - margin, east + margin)
        for side in range(4):
            recursion.windows[t, side] = window[side]
        recursion.columns[t, 0], recursion.columns[t, 1] = columns_over(
            states, west - margin, east + margin
        )
        recursion.is_shared[t] = detected.as_if_never_caught[i, t]
        for group in range(len(tables.older)):
            recursion.possible[t, group] = detected.possible[i, t, group]
