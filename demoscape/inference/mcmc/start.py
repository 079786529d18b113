"""A possible first state, found from the data."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.animals import NATURAL, columns_of, new_animals
from demoscape.ibm.bookkeeping import animals_move
from demoscape.ibm.lives import draw_stranger
from demoscape.ibm.population import CJS, INDEPENDENT_PERIODS, OPEN
from demoscape.inference.mcmc.books import set_target, settle
from demoscape.inference.mcmc.state import Chain, Target, former_kernels, new_chain
from demoscape.inference.model import Model
from demoscape.inference.quantities import counted_in
from demoscape.runtime.faults import listing, refusal
from demoscape.runtime.random import generator, named_key

_TRIES = 60


def new_target(model: Model) -> Target:
    population, periods = model.population, range(len(model.setting.labels))
    lives = [(entry, exit) for entry in periods for exit in periods[entry:]]
    if population.dynamics == INDEPENDENT_PERIODS:
        lives = [(period, period) for period in periods]
    return Target(
        priors=model.parameters.priors,
        population=population,
        surveys=model.compiled_surveys,
        known=model.observations.known(model.setting.traits, model.spec.population.dynamics),
        former=former_kernels(population),
        counted=counted_in(model)[0],
        lives=np.array(lives),
    )


def _centres(model: Model, target: Target, rng: np.random.Generator) -> NDArray[np.float64]:
    """[animal, period, (x, y)]: in habitat, near the captures, and where any record binds it."""
    observations, habitat = model.observations, model.setting.habitat
    count, periods = observations.levels.shape[:2]
    moving = animals_move(target.population)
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
    if not target.population.movement.kind:  # one centre, bar a nestling's first
        free = np.ones((count, periods), bool)
        if moving and releases:
            free[released] = releases.level[:, -1] > 0
        rank = free * (1 + (weight[..., 0] > 0) + 2 * ~np.isnan(bound[..., 0]))
        if releases and releases.placed:
            rank[released] *= 2
        one = centres[np.arange(count), rank.argmax(1)][:, None]
        centres = np.where(free[..., None], one, centres)
    return centres


def _known_columns(
    model: Model, target: Target, rng: np.random.Generator, early: bool, late: bool
) -> dict[str, NDArray]:
    """The known animals, entering as early or late as their ages allow, and leaving likewise."""
    observations = model.observations
    traits = model.setting.traits
    known = target.known
    population = target.population
    count, periods, ages = len(known.fate), len(population.trend), traits.level_of("age")
    animals = new_animals(count, periods, len(traits.measures))
    animals.count, animals.entry[:] = count, known.first_seen
    chosen = observations.possible_groups(traits, known.first_seen)
    if population.dynamics == OPEN:
        for back in (
            range(periods) if early else reversed(range(periods))
        ):  # the last that fits is kept
            entry = np.maximum(known.first_seen - back, 0)
            possible = observations.possible_groups(traits, entry)
            if not len(population.immigration.columns):
                possible &= (entry == 0)[:, None] | (ages == 0)
            fits = possible.any(1)
            animals.entry[fits], chosen[fits] = entry[fits], possible[fits]
    lives_on = late and not known.exit_is_seen
    animals.exit[:] = np.where(lives_on & (known.fate == NATURAL), periods - 1, known.last_seen)
    group = (chosen * rng.uniform(1, 2, chosen.shape)).argmax(1)[:, None]
    since = np.maximum(np.arange(periods) - animals.entry[:, None], 0)
    animals.group[:] = group + np.minimum(since, ages.max() - ages[group])
    animals.x[:], animals.y[:] = np.moveaxis(_centres(model, target, rng), -1, 0)
    typical = [mean for mean, _ in traits.measures.values()]
    animals.fate[:] = known.fate
    animals.measures[:] = np.where(np.isnan(known.measures), typical, known.measures)
    return columns_of(animals)


def _strangers(
    target: Target, lives: list[tuple[int, int]], rng: np.random.Generator
) -> dict[str, NDArray]:
    population = target.population
    animals = new_animals(len(lives), len(population.trend), len(population.traits.mean))
    weights = np.zeros(len(population.breeds))
    for life in lives:
        animals.entry[animals.count], animals.exit[animals.count] = life
        key = int(rng.integers(2**63))
        animals.count += draw_stranger(population, animals, animals.count, weights, key)
    return columns_of(animals)


def _candidates(
    model: Model, target: Target, rng: np.random.Generator
) -> Iterator[dict[str, NDArray]]:
    """Plain lives first. Others suit rates fixed at 0 or 1; undetected animals can be parents."""
    periods, each = len(target.population.trend), 3 * len(target.population.breeds) + 5
    company: list[list[tuple[int, int]]] = [[]]
    if target.population.dynamics == OPEN and periods > 1:
        company += [[(0, periods - 1)] * each, [(t, t) for t in range(periods)] * each]
    for lives, early, late in itertools.product(company, (False, True), (False, True)):
        known = _known_columns(model, target, rng, early, late)
        others = _strangers(target, lives, rng)
        yield {name: np.concatenate([known[name], others[name]]) for name in known}


def _typical_values(model: Model, target: Target) -> dict[str, float]:
    typical = {
        "density": 1.5 * (model.observations.seen().sum(0).mean() + 1) / model.setting.habitat.area
    }
    for survey, records in zip(model.surveys, model.observations.records, strict=True):
        typical |= survey.typical_values(records)
    return typical


def start_chain(model: Model, target: Target, seed: int, number: int) -> Chain:
    """Chains start apart, so that R-hat can tell if they have not met."""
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
            for at in (
                parameters.free
            ):  # of an effect whose prior lies to one side of 0, take the weak end
                if (
                    parameters[at].name != parameters[at].rate
                    and parameters[at].prior
                    and not parameters[at].link
                ):
                    low, high = parameters[at].prior_quantile(np.array([0.001, 0.999]))
                    coefficients[at] = np.clip(
                        np.clip(coefficients[at], *0.3 * parameters[at].step * np.array([-1, 1])),
                        low,
                        high,
                    )
        else:
            coefficients = parameters.draw(rng, 1)[0]
        if not set_target(target, coefficients):
            continue
        for columns in _candidates(model, target, rng):
            chain = new_chain(target, coefficients, columns, step, named_key(seed, "chain", number))
            if settle(target, chain):
                return chain
            books = np.concatenate([chain.seen.sum(2), chain.accounts.own[:, :, :2].sum(1)], 1)
            faulty = set(np.flatnonzero(~np.isfinite(books[: len(target.known.fate)]).all(1)))
            impossible = faulty if impossible is None else impossible & faulty
    where = model.setting.inputs.name
    if impossible:
        names = listing([f"'{model.observations.names[i]}'" for i in sorted(impossible)])
        remedy = "Check those records." + " If the animals moved, add movement to [population]." * (
            not animals_move(target.population)
        )
        raise refusal(where, f"the model cannot explain the records of {names}", remedy)
    cause = "no values that the priors allow keep every rate in range and make the data possible"
    rates = "survival" if target.population.dynamics == CJS else "survival or recruitment"
    raise refusal(
        where, cause, f"Widen [priors], and check [fixed] for a {rates} that rules the records out."
    )
