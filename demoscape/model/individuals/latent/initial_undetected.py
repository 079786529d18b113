"""The undetected animals that a chain starts with, some of them where counts need them."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Dynamics, animals_for
from demoscape.ibm.proposals.life_histories import draw_new_animal
from demoscape.ibm.state.animals import columns_of
from demoscape.model.individuals.latent.state import Target
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.data.counts import TOTAL, VISIT, CountForm


def _new_animals(
    target: Target, lives: list[tuple[int, int, int]], rng: np.random.Generator
) -> dict[str, NDArray]:
    community = target.community
    animals, weights = animals_for(community, len(lives)), np.zeros(community.groups)
    for species, *life in lives:
        animals.entry[animals.count], animals.exit[animals.count] = life
        population, key = community.members[species], int(rng.integers(2**63))
        animals.count += draw_new_animal(population, animals, animals.count, weights, key)
    return columns_of(animals)


def counted_animals(model: IndividualModel, target: Target) -> list[tuple[int, int, float, float]]:
    """The species, period and place of animals enough to give every count, plots' first."""
    wanted: list[tuple[int, int, float, float]] = []
    habitat = model.setting.habitat
    for survey, counts in zip(model.surveys, target.surveys.counts, strict=True):
        if len(counts.nonzero):
            layout, most = survey.layout(model.setting), np.zeros(counts.visit.shape[::2], int)
            period, _, place = counts.visits[counts.nonzero[:, VISIT]].T
            needed = 1 if counts.form == CountForm.SUMMED else counts.nonzero[:, TOTAL]
            np.maximum.at(most, (period, place), needed)
            outside = habitat.cells_at(*layout.xy.T) < 0
            nearest = habitat.centres[habitat.tree.query(layout.xy)[1]]
            xy = np.where(outside[:, None], nearest, layout.xy)
            species = model.setting.traits.species_of_group[counts.counted.argmax()]
            own = [(species, t, *xy[at]) for t, at in np.argwhere(most) for _ in range(most[t, at])]
            wanted = own + wanted if layout.names_cells else wanted + own
    return wanted


def _counted_lives(
    model: IndividualModel, target: Target, lasting: bool
) -> tuple[list[tuple[int, int, int]], list[tuple[float, float]]]:
    """Lives and centres for those. If `lasting`, one animal serves a place in every period."""
    lives, places, last = [], [], len(target.community.trend) - 1
    needed: Counter[tuple] = Counter()
    served: Counter[tuple] = Counter()
    for species, t, x, y in counted_animals(model, target):
        dynamics = target.community.members[species].dynamics
        whole = dynamics == Dynamics.POOL or (lasting and dynamics == Dynamics.OPEN)
        needed[species, t, x, y] += 1
        if not whole or needed[species, t, x, y] > served[species, x, y]:
            served[species, x, y] += 1
            lives.append((species, 0, last) if whole else (species, t, t))
            places.append((x, y))
    return lives, places


def with_counted(
    model: IndividualModel,
    target: Target,
    undetected_lives: list[tuple[int, int, int]],
    lasting: bool,
    rng: np.random.Generator,
) -> dict[str, NDArray] | None:
    """The undetected animals, with some put where counts need them. A pool's size is unchanged."""
    lives, places, rest = [], [], list(undetected_lives)
    for life, place in zip(*_counted_lives(model, target, lasting), strict=True):
        member = target.community.members[life[0]]
        if member.dynamics == Dynamics.POOL and member.pool.size_at < 0:
            if life not in rest:
                continue
            rest.remove(life)
        lives.append(life)
        places.append(place)
    counted, others = _new_animals(target, lives, rng), _new_animals(target, rest, rng)
    if len(counted["x"]) < len(lives) or (
        len(others["x"]) < len(rest) and not model.has_dynamics("open")
    ):
        return None  # a fixed pool needs every one
    # Two animals must not share a point, where one would displace the other.
    xy, habitat = np.reshape(places, (-1, 2)), model.setting.habitat
    apart = xy + rng.normal(0, habitat.grid.width / 20, xy.shape)
    xy = np.where((habitat.cells_at(*apart.T) == habitat.cells_at(*xy.T))[:, None], apart, xy)
    counted["x"][:], counted["y"][:], counted["away"][:] = xy[:, :1], xy[:, 1:], 0
    return {name: np.concatenate([counted[name], others[name]]) for name in others}
