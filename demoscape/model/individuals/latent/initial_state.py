"""An initial state of positive posterior density, found from the data."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.logdensity.one_species import animals_move
from demoscape.ibm.processes.population import Dynamics, Population, animals_for
from demoscape.ibm.state.animals import Fate, columns_of
from demoscape.model.individuals.latent.initial_undetected import counted_animals, with_counted
from demoscape.model.individuals.latent.log_density import initialise, set_target
from demoscape.model.individuals.latent.state import Chain, Target, new_chain, previous_kernels
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.data.pedigree import Pedigree
from demoscape.runtime.faults import listing, refusal
from demoscape.runtime.random import generator, named_key
from demoscape.study.formulas.parameters import Parameters

_TRIES = 60


def _lives(population: Population) -> list[tuple[int, int, int]]:
    periods = range(len(population.trend))
    lives = [(entry, exit) for entry in periods for exit in periods[entry:]]
    if population.dynamics == Dynamics.INDEPENDENT:
        lives = [(period, period) for period in periods]
    elif population.dynamics == Dynamics.POOL:
        lives = [(0, periods[-1])] * (population.pool.size_at >= 0)
    if population.inhibition.by >= 0:
        lives += [(period, period - 1) for period in periods]
    return [(population.species, *life) for life in lives]


def new_target(model: IndividualModel) -> Target:
    community = model.community
    return Target(
        priors=model.parameters.priors,
        community=community,
        surveys=model.compiled_surveys,
        known=model.observations.known(model.setting.traits, community),
        former=tuple(map(previous_kernels, community.members)),
        counted=model.counted()[0],
        lives=np.reshape([life for one in community.members for life in _lives(one)], (-1, 3)),
    )


def _centres(
    model: IndividualModel, target: Target, rng: np.random.Generator
) -> NDArray[np.float64]:
    """[animal, period, (x, y)]: in habitat, near the captures, and consistent with the records."""
    observations, habitat = model.observations, model.setting.habitat
    count, periods = observations.levels.shape[:2]
    members, species = target.community.members, target.known.species
    moving = np.array([animals_move(member) for member in members])[species, None, None]
    total, weight = np.zeros((count, periods, 2)), np.zeros((count, periods, 1))
    bound = np.full((count, periods, 2), np.nan)
    for survey, records in zip(model.surveys, observations.records, strict=True):
        seen = survey.sightings(records, habitat)
        np.add.at(total, (seen.animal, seen.period), seen.xy)
        np.add.at(weight, (seen.animal, seen.period), 1)
        if seen.binding:
            bound[seen.animal, seen.period] = seen.xy
    if (releases := observations.releases) and releases.placed:
        released = np.arange(count), releases.period
        total[released] = bound[released] = np.column_stack([releases.x, releases.y])
        weight[released] = 1
    anywhere = rng.choice(habitat.centres, (count, 1))
    mean = np.where(
        weight.any(1, keepdims=True),
        total.sum(1, keepdims=True) / weight.sum(1, keepdims=True).clip(1),
        anywhere,
    )
    centres = np.where(moving & (weight > 0), total / weight.clip(1), mean)
    outside = habitat.cells_at(centres[..., 0], centres[..., 1]) < 0
    if outside.any():
        centres[outside] = habitat.centres[habitat.tree.query(centres[outside])[1]]
    centres = np.where(np.isnan(bound), centres, bound)
    settled = np.array([not member.movement.kind for member in members])[species]
    if settled.any():  # one centre, bar a nestling's first
        free = np.repeat(settled[:, None], periods, 1)
        if moving.any() and releases:
            free[released] = releases.level[:, -1] > 0
        rank = free * (1 + (weight[..., 0] > 0) + 2 * ~np.isnan(bound[..., 0]))
        if releases and releases.placed:
            rank[released] *= 2
        one = centres[np.arange(count), rank.argmax(1)][:, None]
        centres = np.where(free[..., None], one, centres)
    # Two animals caught at one detector must not share a point, where one would displace the other.
    apart = (
        centres + rng.normal(0, habitat.grid.width / 4, (count, 1, 2)) * target.community.inhibited
    )
    same_cell = habitat.cells_at(*apart.T) == habitat.cells_at(*centres.T)
    return np.where(same_cell.all(0)[:, None, None], apart, centres)


def _entries(
    model: IndividualModel, target: Target, rng: np.random.Generator, early: bool
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each known animal's entry, as early or late as its age allows, and its group then."""
    observations, traits, known = model.observations, model.setting.traits, target.known
    members, periods = target.community.members, range(len(target.community.trend))
    own = traits.species_of_group == known.species[:, None]
    immigrates = np.array([len(one.immigration.columns) > 0 for one in members])[known.species]
    entries = known.first_seen.copy()
    chosen = observations.possible_groups(traits, known.first_seen)
    for back in periods if early else reversed(periods):  # the last that fits is kept
        entry = np.maximum(known.first_seen - back, 0)
        possible = observations.possible_groups(traits, entry)
        possible &= ((entry == 0) | immigrates)[:, None] | (traits.level_of(traits.age) == 0)
        fits = possible.any(1) & (known.entry_is_seen == 0)
        entries[fits], chosen[fits] = entry[fits], possible[fits]
    groups = (chosen * own * rng.uniform(1, 2, chosen.shape)).argmax(1)
    if observations.parents is not None:
        pedigree = Pedigree(model.setting, observations)
        pedigree.narrow()
        related = np.array([one.has_family_records for one in model.setting.species])[known.species]
        entries, groups = np.where(related, pedigree.choose(rng, early), (entries, groups))
    return entries, groups


def _known_columns(
    model: IndividualModel, target: Target, rng: np.random.Generator, early: bool, late: bool
) -> dict[str, NDArray]:
    """The known animals, leaving when last seen or, if `late`, never."""
    traits, known, parents = model.setting.traits, target.known, model.observations.parents
    count, periods = known.seen.shape
    animals = animals_for(target.community, count)
    animals.count, animals.species[:], animals.fate[:] = count, known.species, known.fate
    animals.entry[:], group = _entries(model, target, rng, early)
    lives_on = late & (known.exit_is_seen == 0) & (known.fate == Fate.NATURAL)
    animals.exit[:] = np.where(lives_on, periods - 1, known.last_seen)
    if parents is not None:
        animals.parent[:] = parents.clip(-1) + 1
        np.maximum.at(animals.exit, parents[parents >= 0], animals.entry[parents >= 0] - 1)
    animals.group[:] = traits.aged(group[:, None], np.arange(periods) - animals.entry[:, None])
    animals.x[:], animals.y[:] = np.moveaxis(_centres(model, target, rng), -1, 0)
    if animals.away.shape[1]:
        animals.away[:] = (known.seen == 0) & (not late)
    typical = [mean for mean, _ in traits.measures.values()]
    animals.measures[:] = np.where(np.isnan(known.measures), typical, known.measures)
    return columns_of(animals)


def _candidates(
    model: IndividualModel, target: Target, rng: np.random.Generator
) -> Iterator[dict[str, NDArray]]:
    """Plain lives first. Others suit rates fixed at 0 or 1; undetected animals can be parents."""
    members, periods = target.community.members, range(len(target.community.trend))
    each = 3 * target.community.groups + 5
    opened = [one.species for one in members if one.dynamics == Dynamics.OPEN]
    undetected_lives: list[list[tuple[int, int, int]]] = [[]]
    for one in members:
        if one.dynamics == Dynamics.POOL and one.pool.size_at < 0:
            unseen = int(one.pool.size) - (target.known.species == one.species).sum()
            undetected_lives[0] += [(one.species, 0, periods[-1])] * unseen
    if opened and len(periods) > 1:
        undetected_lives += [[(s, 0, periods[-1]) for s in opened] * each]
        undetected_lives += [[(s, t, t) for s in opened for t in periods] * each]
    for lives, early, late in itertools.product(undetected_lives, (False, True), (False, True)):
        known = _known_columns(model, target, rng, early, late)
        if (others := with_counted(model, target, lives, not early, rng)) is not None:
            yield {name: np.concatenate([known[name], others[name]]) for name in known}


def _typical_values(model: IndividualModel, target: Target) -> dict[str, float]:
    typical, counted = {}, [species for species, *_ in counted_animals(model, target)]
    for one in model.setting.species:
        seen = target.known.seen[target.known.species == one.number]
        found = max(seen.sum(0).mean(), counted.count(one.number) / seen.shape[1])
        typical[f"{one.prefix}density"] = 1.5 * (found + 1) / model.setting.habitat.area
    return typical | model.typical_values()


def _weaken_effects(parameters: Parameters, coefficients: NDArray[np.float64]) -> None:
    """Of an effect whose prior lies to one side of 0, take the weak end."""
    for at in parameters.free:
        if (p := parameters[at]).name != p.rate and p.prior and not p.link:
            weak = np.clip(coefficients[at], -0.3 * p.step, 0.3 * p.step)
            coefficients[at] = np.clip(weak, *p.prior_quantile(np.array([0.001, 0.999])))


def start_chain(model: IndividualModel, target: Target, seed: int, number: int) -> Chain:
    """Chains start apart, so that R-hat can detect a failure to converge."""
    rng, parameters = generator(seed, "start", number), model.parameters
    typical, grid = _typical_values(model, target), model.setting.habitat.grid
    step = max([grid.width, *(value for name, value in typical.items() if name.endswith(".sigma"))])
    impossible = None
    for attempt in range(_TRIES):
        if attempt < _TRIES // 2:  # near the priors' middles, and nearer still for effects
            width = np.array([0.15 if p.name == p.rate else 0.05 for p in parameters])
            near = {
                name: value * rng.lognormal(0.1 * attempt, 0.3) for name, value in typical.items()
            }
            coefficients = parameters.at_quantiles(
                0.5 + width * rng.uniform(-1, 1, len(width)), near
            )
            _weaken_effects(parameters, coefficients)
        else:
            coefficients = parameters.draw(rng, 1)[0]
        if not set_target(target, coefficients):
            continue
        for columns in _candidates(model, target, rng):
            chain = new_chain(target, coefficients, columns, step, named_key(seed, "chain", number))
            if initialise(target, chain):
                return chain
            own = (one.own[:, :, :2].sum(1) for one in chain.incremental.statistics)
            terms = np.concatenate([chain.seen.sum(2), *own], 1)
            faulty = set(np.flatnonzero(~np.isfinite(terms[: len(target.known.fate)]).all(1)))
            impossible = faulty if impossible is None else impossible & faulty
    where = model.setting.inputs.name
    if impossible:
        names = listing([f"'{model.observations.names[i]}'" for i in sorted(impossible)])
        remedy = "Check those records."
        if not any(map(animals_move, target.community.members)):
            remedy += " If the animals moved, add movement to [population]."
        raise refusal(where, f"the model cannot explain the records of {names}", remedy)
    cause = "no values that the priors allow keep every rate in range and make the data possible"
    rates = "survival" if target.community.released else "survival or recruitment"
    raise refusal(
        where, cause, f"Widen [priors], and check [fixed] for a {rates} that rules the records out."
    )
