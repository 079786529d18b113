"""Maximum likelihood for individuals, with abundance both expected and realised.

Realised abundance is estimated by its mean given the data. Its variance is that of the estimates,
by the delta method, plus that of the animals given them (Efford & Fewster 2013).
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.state.animals import columns_of
from demoscape.inference.algorithms.bfgs import DIFFERENCE_STEP, Vector, covariance_root, curvature
from demoscape.inference.algorithms.independence import StudentProposal, accepts
from demoscape.inference.marginal import wald
from demoscape.inference.marginal.individuals.mode import (
    Mode,
    UnsuitableError,
    find_mode,
    showing_time_left,
)
from demoscape.inference.marginal.individuals.quadrature_error import quadrature_details
from demoscape.model.base import abundance_name
from demoscape.model.individuals.latent.state import MOST_ANIMALS
from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.marginal.structure import obstacles
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.individuals.quantities import Counted, count, limits_of
from demoscape.model.posterior import Posterior, Snapshot
from demoscape.runtime.faults import listing, refusal
from demoscape.runtime.progress import Deadline, Show, silent
from demoscape.runtime.random import generator, named_key

_DRAWS, _FEWEST_DRAWS, _DETECTED_DRAWS = 300, 20, 80
_NEARLY_SETTLED = 0.01  # squared standard errors from the top, where Newton's method is safe


def check_individuals_fit_by_likelihood(model: IndividualModel) -> None:
    found = [(one.cause, one.change) for one in obstacles(model)]
    for group in dict.fromkeys(
        g for design in model.designs.values() for g in design.formula.groups
    ):
        found.append((f"it has the random effect (1 | {group})", f"write {group} as a plain term"))
    if len(model.setting.labels) == 1:
        vital = ("survival", "recruitment", "immigration", "movement", "natal_dispersal")
        rates = (model.parameters[at].rate for at in model.parameters.free)
        if unfitted := listing(list(dict.fromkeys(r for r in rates if {*r.split(".")} & {*vital}))):
            found.append((f"one period says nothing of {unfitted}", "give values under [fixed]"))
    if found:
        causes, changes = zip(*found, strict=True)
        remedy = f"Use mcmc. For the nearest model that it can fit, {', and '.join(changes)}."
        cause = f"maximum likelihood cannot fit this model, because {', and '.join(causes)}"
        raise refusal("method", cause, remedy)


def _draws(
    mode: Mode, root: NDArray, counted: Counted, rng: np.random.Generator, deadline: Deadline
) -> tuple[NDArray, NDArray, list[dict[str, NDArray]]]:
    """Coefficients in proportion to their likelihood, with their counts and their animals.

    They come from an independence sampler that starts at the estimates.
    """
    target, likelihood, size = mode.target, mode.target.likelihood, root.shape[1]
    damped = np.linalg.cholesky(np.linalg.inv(np.eye(size) + root.T @ root / wald.REACH**2))
    proposal, present, rows = StudentProposal(np.zeros(size), damped), -math.inf, []
    proposed = np.vstack([np.zeros(size), proposal.draws(rng, _DRAWS - 1)])
    for n, (deviates, log_proposal) in enumerate(
        zip(proposed, proposal.log_density(proposed), strict=True)
    ):
        move, key = root @ deviates, int(rng.integers(2**63))
        log_weight = target(mode.position + move, with_gradient=False, key=key)[0]
        log_weight -= move @ move / 2 / wald.REACH**2 + log_proposal
        if not n or (
            accepts(log_weight, present, rng) and likelihood.mean_animals() < MOST_ANIMALS
        ):
            present, animals, counts = log_weight, likelihood.animals(), np.zeros(counted.size)
            count(counted, likelihood.community.landscape, animals, counts)
            counts = np.append(counts, likelihood.population.expected_abundance())
            row = target.coordinates.coefficients(mode.position + move), counts, columns_of(animals)
        rows.append(row)
        if n >= _FEWEST_DRAWS and deadline.reason_to_stop():
            break
    coefficients, all_counts, snapshots = zip(*rows, strict=True)
    return np.array(coefficients), np.array(all_counts), list(snapshots)


def _given_estimates(
    model: IndividualModel, mode: Mode, counted: Counted, means: Vector
) -> NDArray:
    """[(variance, least, most), realised count], where those are their means."""
    likelihood = mode.target.likelihood
    land, seen, detected = (
        model.community.landscape,
        model.observations.seen(),
        likelihood.work.detected,
    )
    drawn, known_alive = np.zeros((2, _DETECTED_DRAWS, counted.size))
    is_pool, periods = model.has_dynamics("pool"), seen.shape[1]
    for key in range(_DETECTED_DRAWS if counted.size else 0):
        mode.target(mode.position, key=named_key("detected", key))
        animals = likelihood.animals() if is_pool else likelihood.work.draws.animals
        count(counted, land, animals, drawn[key])
        known = slice(len(seen))
        animals.count, animals.away[known] = len(seen), ~seen[:, : animals.away.shape[1]]
        animals.entry[known], animals.exit[known] = detected.first_seen, detected.last_seen
        count(counted, land, animals, known_alive[key])
    # Outside a pool the undetected are Poisson, so they need not be drawn.
    variances = drawn.var(0) + (0 if is_pool else (means - drawn.mean(0)).clip(0))
    most = sum(one.spec.pool or math.inf for one in model.setting.species)
    return np.array([variances, *limits_of(counted, known_alive.min(0), most, periods)])


def _abundance_rows(
    names: list[str], means: Vector, variances: Vector, given_estimates: NDArray
) -> pd.DataFrame:
    """`variances` are by the delta method. The interval is log-normal above the least possible."""
    of_expected = np.tile([[0], [0], [math.inf]], len(means) - given_estimates.shape[1])
    further, least, most = np.hstack([given_estimates, of_expected])
    variances, least = variances + further, np.minimum(least, means)
    more = means - least
    reach = np.exp(wald.Z * np.sqrt(np.log1p(variances / more.clip(1e-9) ** 2)))
    return wald.rows(
        names,
        means,
        np.sqrt(variances),
        least + more / reach,
        np.minimum(least + more * reach, most),
    )


def maximise_individuals(
    model: IndividualModel, seed: int, deadline: Deadline, show: Show = silent
) -> Posterior:
    if not (model.observations.names or any(map(np.any, model.observations.counts.values()))):
        cause = "no animal was caught, so the likelihood has no maximum"
        raise refusal("method", cause, "Use mcmc.")
    gradients = len(model.parameters.free) + _DRAWS / 3
    stop = showing_time_left(deadline, show, "Maximising the likelihood", gradients)
    try:
        mode = find_mode(model, False, stop)
    except UnsuitableError as error:
        cause = f"maximum likelihood cannot fit this study, because {error}"
        raise refusal("method", cause, "Use mcmc.") from None
    target, likelihood, position = mode.target, mode.target.likelihood, mode.position
    parameters, (counted, meanings), means = model.parameters, model.counted(), []

    def noting_means(at: Vector) -> tuple[float, Vector]:
        found = target(at)
        expected = likelihood.population.expected_abundance()
        means.append(np.append(likelihood.mean_counts(counted), expected))
        return found

    show("Finding the standard errors", 0.5)
    gradient = noting_means(position)[1]
    matrix = curvature(noting_means, position, gradient)
    # A line search can stall just short of the top, as a detector's reach steps from node to node.
    root = covariance_root(matrix, 1e-3)
    if 2 * wald.SETTLED <= np.sum((gradient @ root) ** 2) < _NEARLY_SETTLED:
        position, means[:] = position + root @ (gradient @ root), []
        log_density, gradient = noting_means(position)
        matrix = curvature(noting_means, position, gradient)
        mode = replace(mode, position=position, log_density=log_density)
    edges = wald.edges(target, position, mode.log_density, matrix)
    root, errors = wald.covariance(target.coordinates, matrix, edges)
    best = target.coordinates.coefficients(position)
    sensitivity = (np.array(means)[1:] - means[0]) / DIFFERENCE_STEP
    show("Drawing animals, for the maps and forecasts", 0.8)
    coefficients, counts, animals = _draws(mode, root, counted, generator(seed, "ml"), deadline)
    given_estimates = _given_estimates(model, mode, counted, means[0][: counted.size])
    # An error that is the same for all rates moves no estimate, but it would move the AIC.
    log_likelihood = IndividualLikelihood(model, mode.check.finer).value(best)

    labels, prefixes = model.setting.labels, [one.prefix for one in model.setting.species]
    expected = [
        abundance_name(labels, label, of=f"{prefix}expected_N")
        for prefix in prefixes
        for label in labels
        if not model.community.released
    ]
    names = [*meanings, *expected]
    variances = ((root.T @ sensitivity) ** 2).sum(0)
    rows = [wald.parameter_rows(parameters, best, errors)]
    rows += [_abundance_rows(names, means[0], variances, given_estimates)]
    summary = pd.concat([*rows, wald.score_rows(log_likelihood, len(position))])
    shortfall = None
    if not wald.is_maximum(matrix, gradient @ covariance_root(matrix, 1e-3)):
        shortfall = wald.unfinished(deadline)
    details = quadrature_details(model, likelihood.quadrature, mode.check.error)
    remedy = "More recaptures, a simpler model, or MCMC with a prior"
    sizes = {prefix + rate for prefix in prefixes for rate in ("density", "pool")}
    details["doubts"] += wald.cautions(parameters, root, edges, best, sizes, remedy)
    details["evaluations"] = likelihood.calls
    draws = np.hstack([parameters.values(coefficients), counts])[None]
    snapshots = [Snapshot(0, n, columns) for n, columns in enumerate(animals)]
    names = parameters.names + names
    found = "ml", names, draws, coefficients[None], snapshots, summary, shortfall, details
    return Posterior(
        *found, normal=wald.normal_approximation(target.coordinates, best, root, edges)
    )
