"""Leave-one-animal-out cross-validation, for ranking models of the same captures.

The capture histories are a point process. Its score is the sum, over caught animals, of the log
conditional intensity of each history given the others, less the intensity of all histories (the
pseudo-likelihood of Besag 1977). An animal's own life, path and unrecorded traits are integrated
out, so it is never predicted from latent values that were fitted to it. It is then left out by
Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017).
"""

import copy
import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from demoscape.ibm.logdensity.one_species import log_path
from demoscape.ibm.processes.survival import log_move
from demoscape.ibm.proposals.life_histories import (
    draw_before,
    draw_new_animal,
    draw_step,
    is_fixed_step,
    log_before,
    set_group,
)
from demoscape.ibm.state.animals import NEVER, add_blank_row, copy_animal
from demoscape.ibm.state.landscape import cell_at
from demoscape.ibm.state.traits import log_measure
from demoscape.inference.algorithms.leave_one_out import leave_one_out
from demoscape.model.individuals.latent.initial_state import new_target
from demoscape.model.individuals.latent.log_density import animal_changed, initialise, set_target
from demoscape.model.individuals.latent.proposals.one_animal import log_life
from demoscape.model.individuals.latent.state import (
    Chain,
    Target,
    make_room,
    new_chain,
    population_of,
)
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior, evenly
from demoscape.observation.data.counts import CountForm
from demoscape.observation.dispatch import log_visit_of
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Floats3, Ints3, Struct
from demoscape.runtime.jit.undo_log import undo
from demoscape.runtime.random import (
    below,
    derive,
    first_above,
    named_key,
    next_key,
    normal,
    uniform,
)

_DRAWS = 400
_TRIES = 24  # lives for each animal, draw and half
_NEW_ANIMALS = 2000  # for each draw
_NARROW, _WIDE, _WIDE_SHARE = 1.3, 6.0, 0.15  # variances of the two parts of a proposal


class LifeProposal(Struct):
    """An importance proposal for integrating out each known animal, from its posterior draws."""

    lives: Ints3  # [animal, snapshot, (entry, exit, group, how many snapshots agree)]
    centres: Floats3  # [animal, period, (x, y, variance)]


@kernel
def _draw_near(life_proposal: LifeProposal, i: int, t: int, key: int) -> tuple[float, float]:
    centre = life_proposal.centres[i, t]
    scale = math.sqrt(centre[2] * (_WIDE if uniform(key) < _WIDE_SHARE else _NARROW))
    return centre[0] + scale * normal(derive(key, 0)), centre[1] + scale * normal(derive(key, 1))


@kernel
def _density_near(life_proposal: LifeProposal, i: int, t: int, x: float, y: float) -> float:
    centre = life_proposal.centres[i, t]
    half = ((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / (2 * centre[2])
    mixed = (1 - _WIDE_SHARE) * math.exp(-half / _NARROW) / _NARROW
    return (mixed + _WIDE_SHARE * math.exp(-half / _WIDE) / _WIDE) / (2e-6 * math.pi * centre[2])


@kernel
def _draw_life(
    target: Target, chain: Chain, life_proposal: LifeProposal, i: int, key: int
) -> float:
    """Give animal i a new life, and return the log-density of that; +inf if it is impossible."""
    animals, known = chain.animals, target.known
    population = population_of(target, animals, i)
    first, snapshots = known.first_seen[i], life_proposal.lives.shape[1]
    life = life_proposal.lives[i, below(key, snapshots)]
    animals.entry[i], animals.exit[i] = life[0], life[1]
    set_group(population, animals, i, life[2])
    total = math.log(life[3] / snapshots)
    for t in range(first + known.start_is_known, life[1] + 1):
        own, guided = derive(key, t), t <= known.last_seen[i]
        fixed = t > first and is_fixed_step(population, animals, i, t - 1)
        if t == first or (guided and not fixed and uniform(derive(own, -2)) < 0.5):
            animals.x[i, t], animals.y[i, t] = _draw_near(life_proposal, i, t, own)
        elif not draw_step(population, animals, i, t - 1, own):
            return math.inf
        x, y = animals.x[i, t], animals.y[i, t]
        if cell_at(population.landscape, x, y) < 0:
            return math.inf
        if not fixed:
            near = _density_near(life_proposal, i, t, x, y) if guided else 0.0
            stepped = math.exp(log_move(population, animals, i, t - 1)) if t > first else near
            total += math.log((near + stepped) / 2 if guided else stepped)
    if not draw_before(population, animals, i, first, derive(key, -2)):
        return math.inf
    traits = population.traits
    for measure in range(animals.measures.shape[1]):
        if math.isnan(known.measures[i, measure]):
            value = traits.mean[measure] + traits.sd[measure] * normal(derive(key, -3 - measure))
            animals.measures[i, measure] = value
            total += log_measure(traits, measure, value)
    return total + log_before(population, animals, i, first)


@kernel
def _log_intensities(
    target: Target, chain: Chain, life_proposal: LifeProposal, tries: int, out: Floats2
) -> None:
    """For each known animal, two independent estimates of its history's log intensity."""
    animals, undo_log = chain.animals, chain.incremental.undo_log
    for i in range(len(out)):
        copy_animal(animals, i, chain.before, 0)
        animals.entry[i], animals.exit[i] = NEVER, -1
        without = animal_changed(target, chain, i)
        undo(undo_log)
        for half in range(2):
            total = -math.inf
            for _ in range(tries):
                term = -_draw_life(target, chain, life_proposal, i, next_key(chain.stream))
                if term > -math.inf:
                    term += animal_changed(target, chain, i)
                    undo(undo_log)
                if term > -math.inf:
                    total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
            out[i, half] = total - math.log(tries) - without
        copy_animal(chain.before, 0, animals, i)


@kernel
def _catchable(target: Target, chain: Chain, tries: int) -> float:
    """The intensity of all histories together: of one more animal, that is caught."""
    animals, before, total = chain.animals, chain.before, 0.0
    i = add_blank_row(animals, 0, 0)
    before.entry[0], before.exit[0] = NEVER, -1
    for _ in range(tries):
        life = target.lives[first_above(chain.life_share, uniform(next_key(chain.stream)))]
        animals.entry[i], animals.exit[i] = life[1], life[2]
        population = target.community.members[life[0]]
        if draw_new_animal(population, animals, i, chain.weights, next_key(chain.stream)):
            change, missed = animal_changed(target, chain, i), 0.0
            if change > -math.inf:
                for survey in range(len(chain.shared)):
                    for t in range(len(chain.terms)):
                        missed += chain.seen[i, survey, t]
                statistics, last = chain.incremental.statistics[life[0]], len(chain.terms) - 1
                proposal = log_life(target, chain, i) + log_path(statistics, i, 0, last)
                total -= math.expm1(missed) * math.exp(change - missed - proposal)
            undo(chain.incremental.undo_log)
    animals.count -= 1
    return total / tries


def _life_proposal(posterior: Posterior, known: int, cell_area: float) -> LifeProposal:
    def stacked(name: str) -> NDArray:
        return np.stack([snapshot.animals[name][:known] for snapshot in posterior.snapshots], 1)

    entry, exit = stacked("entry"), stacked("exit")
    group = np.take_along_axis(stacked("group"), entry[..., None], 2)[..., 0]
    lives = np.stack([entry, exit, group, entry], -1)
    for own in lives:
        _, which, counts = np.unique(own[:, :3], axis=0, return_inverse=True, return_counts=True)
        own[:, 3] = counts[which.ravel()]
    x, y = stacked("x"), stacked("y")  # only the periods from first to last sighting are read
    variance = (x.var(1) + y.var(1)) / 2 + 1e-6 * cell_area
    return LifeProposal(lives=lives, centres=np.stack([x.mean(1), y.mean(1), variance], -1))


def unrankable(model: IndividualModel) -> str | None:
    """The model's sources of dependence between animals' records that the score cannot handle."""
    if any(one.has_family_records for one in model.setting.species):
        return "family records"
    if model.has_dynamics("pool"):
        return "a pool with re-entry"
    if any(getattr(one.compiled, "detectors_respond", False) for one in model.surveys):
        return "a detector's own response"
    counted = any(counts.form >= CountForm.SUMMED for counts in model.compiled_surveys.counts)
    return "counts of the realised animals" if counted else None


@kernel
def _log_visits(target: Target, survey: int, out: Floats) -> None:
    for visit in range(len(out)):
        out[visit] = log_visit_of(target.surveys, survey, target.community, visit)


def _visit_scores(target: Target, coefficients: NDArray) -> NDArray[np.float64]:
    """Counts on the expected surface are independent, so each visit is left out in turn."""
    scores = [np.zeros(0)]
    for survey, counts in enumerate(target.surveys.counts):
        logs = np.zeros((len(coefficients) * bool(counts.form), len(counts.visits)))
        for own, row in zip(coefficients, logs, strict=False):
            set_target(target, own)
            _log_visits(target, survey, row)
        if len(logs):
            factorials = gammaln(counts.seen + 1).sum(1)
            scores.append(leave_one_out(logs)[0] - factorials)
    return np.concatenate(scores)


def _unidentified_scores(
    model: IndividualModel, target: Target, coefficients: NDArray
) -> NDArray[np.float64]:
    """So are the records of animals that are not identified."""
    scores = [np.zeros(0)]
    for n in (n for n, records in model.observations.unidentified.items() if len(records)):
        survey, compiled = model.surveys[n], target.surveys.own[n]
        logs = [
            survey.log_unidentified(compiled) for own in coefficients if set_target(target, own)
        ]
        scores.append(leave_one_out(np.array(logs))[0])
    return np.concatenate(scores)


def score(model: IndividualModel, posterior: Posterior, seed: int) -> NDArray[np.float64]:
    """The shares of the score: each marked animal's, each count's, each unidentified animal's."""
    target = copy.deepcopy(new_target(model))
    known, snapshots = len(target.known.fate), evenly(posterior.snapshots, _DRAWS)
    life_proposal = _life_proposal(posterior, known, 1e6 * model.setting.habitat.grid.cell_area)
    logs, catchable = np.full((len(snapshots), known, 2), np.nan), []
    coefficients = posterior.coefficients_at(snapshots)
    for n, snapshot in enumerate(snapshots):
        key = named_key(seed, "score", n)
        chain = new_chain(target, coefficients[n], snapshot.animals, 1.0, key)
        make_room(target, chain, chain.animals.count + 1)
        if initialise(target, chain):
            _log_intensities(target, chain, life_proposal, _TRIES, logs[n])
            released = target.community.released
            catchable.append(0.0 if released else _catchable(target, chain, _NEW_ANIMALS))
    logs = logs[:, [name != "" for name in model.observations.names]]
    animals = leave_one_out(_combined(logs[..., 0], logs[..., 1]))[0]
    animals -= np.mean(catchable) / max(logs.shape[1], 1)
    return np.concatenate(
        [
            animals,
            _visit_scores(target, coefficients),
            _unidentified_scores(model, target, coefficients),
        ]
    )


def _combined(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """One log intensity from two estimates, such that its reciprocal is nearly unbiased.

    An intensity is infinite where the others could not exist without the animal.
    """
    with np.errstate(invalid="ignore"):
        # The reciprocal of a noisy estimate is too large, by about its relative variance.
        noise = np.nan_to_num(np.tanh((first - second) / 2) ** 2)
        return np.logaddexp(first, second) - math.log(2) + np.log1p(noise)
