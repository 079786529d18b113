"""Draws from the joint distribution of parameters, animals and data, and chains started there."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from demoscape.ibm.logdensity.thinning_integral import new_thinning_integral
from demoscape.ibm.state.animals import Status, columns_of
from demoscape.inference.augmented.move_selection import plan_for
from demoscape.model.individuals.latent.initial_state import new_target
from demoscape.model.individuals.latent.log_density import initialise, set_target
from demoscape.model.individuals.latent.marginals.pool import sum_centres
from demoscape.model.individuals.latent.marginals.quadrature import use_lattice
from demoscape.model.individuals.latent.proposals.non_centred_centres import (
    can_rescale_centres,
    captures_of,
    set_discs,
)
from demoscape.model.individuals.latent.proposals.non_centred_paths import PathUpdate
from demoscape.model.individuals.latent.state import make_room, new_chain
from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.emulator import emulate_with_room, observe
from demoscape.runtime.random import generator, named_key
from tests.exactness import field

_MOST_KNOWN = 500


@dataclass(frozen=True)
class Truth:
    model: IndividualModel  # observing the simulated data
    coefficients: np.ndarray
    animals: dict  # the known ones first
    key: int  # for a chain


def _labels(animals, observations):
    """Parents as the sampler names them: only those that were recorded, or counted."""
    labels, known = np.zeros(len(animals["x"]), int), len(observations.names)
    rows = {identity: row for row, identity in enumerate(animals["identity"][:known])}
    for young, identity in enumerate(animals["parent"] if observations.parents is not None else ()):
        if (parent := rows.get(identity)) is not None:
            recorded = young < known and observations.parents[young] == parent
            counted = observations.offspring[parent, animals["entry"][young] - 1] >= 0
            labels[young] = (parent + 1) * (recorded or counted)
    return labels


def truths(model, count, *purpose):
    """A failed simulation discards its parameters too, since the posterior gives it no weight."""
    world, rng, done = model.world(128), generator(*purpose), 0
    drawn = itertools.chain.from_iterable(model.parameters.draw(rng, count + 5) for _ in range(400))
    for attempt, coefficients in enumerate(drawn):
        key = named_key(*purpose, attempt)
        if emulate_with_room(world, coefficients, key) != Status.DONE:
            continue
        observations, known = observe(world, key)
        if len(known) > _MOST_KNOWN:  # a choice made on the data alone biases nothing
            continue
        order = np.r_[known, np.setdiff1d(np.arange(world.animals.count), known)]
        animals = {name: column[order] for name, column in columns_of(world.animals).items()}
        animals["parent"] = _labels(animals, observations)
        yield Truth(model.observing(observations), coefficients, animals, named_key(key, "chain"))
        if (done := done + 1) == count:
            return
    raise AssertionError("hardly any draw from the prior can be simulated")


@functools.lru_cache(maxsize=1)
def _prior_middle(parameters):
    return np.median(parameters.draw(generator("middle"), 50), 0)


def chain_at(truth):
    target = new_target(truth.model)
    chain = new_chain(target, truth.coefficients, truth.animals, 120.0, truth.key)
    assert initialise(target, chain), "the sampler calls the simulated state impossible"
    make_room(target, chain, chain.animals.count + 100)
    # Warm-up would learn each animal's home from its centres; here only the records may say.
    model = truth.model
    chain.centre_moments[:] = *field.CENTRES.mean(0), 150.0**2
    for survey, records in zip(model.surveys, model.observations.records, strict=True):
        seen = survey.sightings(records, model.setting.habitat)
        chain.centre_moments[seen.animal, :2] = seen.xy
    if can_rescale_centres(target):  # at a sigma that owes nothing to the truth
        set_target(target, _prior_middle(model.parameters))
        set_discs(target, chain, captures_of(truth.model))
        set_target(target, chain.coefficients)
    return target, chain


def sum_out(plan, target, chain, parameters):
    """Make the chain sum out what it can. False if there is nothing."""
    if plan.joint_block and plan.sums_centres:
        sum_centres(target, chain)
    elif plan.joint_block:
        set_target(target, _prior_middle(parameters))  # as for the discs
        use_lattice(target, chain, 70.0)
        set_target(target, chain.coefficients)
    elif plan.inhibition_block:
        land, periods = target.community.landscape, len(chain.terms)
        chain.thinning = new_thinning_integral(land, periods, plan.inhibition_block.species, 2)
    return bool(plan.joint_block or plan.inhibition_block)


def fixed_plan(truth, target):
    """Proposals shaped by the prior alone: any that looked at the state would bias a chain."""
    plan = plan_for(truth.model, target)
    prior_draws = truth.model.parameters.draw(generator("spread"), 200)
    spread = prior_draws.std(0)
    for block in plan.blocks:
        block.root = np.diag(spread[block.members])
        block.scale = (1.2 if block.paths == PathUpdate.STILL else 0.4) / len(block.members) ** 0.5
    if not target.community.released:
        plan.births, plan.undetected_updates, plan.ridge_steps = 60, 5, 1
        plan.many_undetected = True
    for cohorts in plan.cohorts:
        cohorts.typical[:] = 20
    for ridge in plan.ridges:
        ridge.scale, ridge.slopes[plan.detection] = (
            0.2,
            -spread[plan.detection] * (not ridge.of_range),
        )
    for block in filter(None, (plan.joint_block, plan.with_centres, plan.inhibition_block)):
        own = prior_draws[:, block.members]
        block.root, block.scale = np.diag(own.std(0)), 0.8 / len(block.members) ** 0.5
        if block.is_approximated:
            block.location, block.spread, block.innovation = own.mean(0), block.root, 0.3
    return plan
