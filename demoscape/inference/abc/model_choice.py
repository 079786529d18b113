"""A choice between models by ABC, and how often they would be confused.

Each model is simulated from the proposal of its own last generation, which is far nearer the data
than its prior. A logistic regression on discriminant axes and estimates (Beaumont 2008; Estoup and
others 2012) gives the odds of the data under those proposals. Each fit's mean importance weight
then turns them into odds under the priors (Didelot and others 2011).
"""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from demoscape.ibm.state.animals import Status
from demoscape.inference.abc.proposals import Proposal
from demoscape.inference.abc.reduction import fit_linear
from demoscape.inference.abc.smc import Batches
from demoscape.model.base import Model
from demoscape.model.meanings import has_same_places
from demoscape.model.posterior import Posterior
from demoscape.model.simulator import Batch, OwnStatistics, Simulator
from demoscape.runtime.faults import listing, refusal
from demoscape.runtime.progress import Show
from demoscape.runtime.random import generator
from demoscape.runtime.workers import Workers

_TRAINING_EACH = 16  # simulations of a model, for each of its particles
_LEAST_TRAINING = 4000
_REMEDY = "Make them alike in that, or rank them by an exact method."
_TRIALS = 400  # of each model, for the table of confusion
_MOST_COMPONENTS = 24
_PRIOR_VARIANCE = 10.0  # of the logistic regression's terms, shared among them
_LEAST_VARIANCE = 0.05  # of a component; models that share a parameter estimate it alike


def _in_one_order(simulators: list[Simulator], where: str) -> list[list[int]]:
    """For each, the numbers of its statistics. Two are the same if their labels are, and their
    values in the data. One that some models lack may be the very one that tells them apart."""
    named: list[dict[tuple, int]] = []
    for simulator in simulators:
        summaries, seen = simulator.summaries, Counter[str]()
        values = summaries.features(summaries.observed_sums).round(9).tolist()
        named.append({})
        for n, (statistic, value) in enumerate(zip(summaries.statistics, values, strict=True)):
            seen[statistic.label] += 1
            named[-1][statistic.label, seen[statistic.label], value] = n
    if odd := {
        key[0]: None for own in named for key in own if not all(key in one for one in named)
    }:
        cause = (
            f"ABC cannot choose among models that differ in these statistics: {listing([*odd], 4)}"
        )
        raise refusal(where, cause, _REMEDY)
    return [[own[key] for key in named[0]] for own in named]


def _check(fits: Mapping[str, tuple[Model, Posterior]], statistics: OwnStatistics | None) -> None:
    if unfinished := [name for name, (_, one) in fits.items() if not is_finished(one)]:
        cause = "ABC stopped before its final generation, or an older release made this run"
        remedy = "Finish it with --resume, and a larger budget if it needs one."
        raise refusal(listing(unfinished), cause, remedy)
    first = next(iter(fits.values()))[0]
    for name, (model, posterior) in fits.items():
        used = posterior.details["own_statistics_identity"]
        if used and used != (statistics and statistics.identity):
            cause = f"it was fitted with the statistics of {posterior.details['own_statistics']}"
            raise refusal(name, cause, "From Python, pass that function as statistics=.")
        if not has_same_places(first, model):
            cause = "ABC cannot choose among models that differ in their habitat, or in what N is"
            raise refusal(name, cause, _REMEDY)


def _features(simulator: Simulator, batch: Batch, columns: list[int]) -> NDArray[np.float64]:
    return simulator.summaries.features(batch.sums[batch.status == Status.DONE])[:, columns]


def _training(
    batches: Batches, proposal: Proposal, columns: list[int], count: int, *names: object
) -> tuple[NDArray, NDArray]:
    scores, features, possible = [], [], 0
    for drawn, batch in batches.drawn_from(proposal, *names):
        scores.append(drawn[batch.status == Status.DONE])
        features.append(_features(batches.simulator, batch, columns))
        if (possible := possible + len(scores[-1])) >= count:
            break
    return np.vstack(scores)[:count], np.vstack(features)[:count]


def _summarised(
    training: list[tuple[NDArray, NDArray]], observed: NDArray
) -> tuple[Callable[[NDArray], NDArray], NDArray, NDArray]:
    """A function from statistics to a few summaries; and the statistics and the models of the
    simulations that it was not learnt from. All the models have as many."""
    pooled = np.vstack([features for _, features in training])
    labels = np.repeat(np.arange(len(training)), len(training[0][0]))
    # Half of the simulations find the axes, and the others their odds, or those would be too sure.
    early = np.arange(len(pooled)) % 2 == 0
    # Regressing each model's indicator gives the axes of linear discriminant analysis.
    axes = fit_linear(pooled[early], observed, np.eye(len(training))[labels[early], 1:])
    estimators = [fit_linear(features[::2], observed, scores[::2]) for scores, features in training]

    def estimates(features: NDArray) -> NDArray:
        return np.hstack([one.estimates(features) for one in estimators])

    sample = estimates(pooled)
    scale = np.where(sample.std(0) > 1e-9, sample.std(0), np.inf)
    variances, components = np.linalg.eigh(np.atleast_2d(np.cov((sample / scale).T)))
    components = components[:, variances > _LEAST_VARIANCE][:, -_MOST_COMPONENTS:]

    def summaries(features: NDArray) -> NDArray:
        return np.hstack([axes.estimates(features), estimates(features) / scale @ components])

    return summaries, pooled[~early], labels[~early]


def _logistic(summaries: NDArray, labels: NDArray, weights: NDArray | None = None) -> Any:
    """With all the squares and products of the summaries."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import PolynomialFeatures, StandardScaler

    regression = LogisticRegression(C=_PRIOR_VARIANCE / summaries.shape[1] ** 2, max_iter=500)
    pipeline = make_pipeline(StandardScaler(), PolynomialFeatures(include_bias=False), regression)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return pipeline.fit(summaries, labels, logisticregression__sample_weight=weights)


def _log_odds_at(data: NDArray, summaries: NDArray, labels: NDArray) -> NDArray[np.float64]:
    """From a regression that gives most weight to the simulations near the data."""
    squared = np.sum(((summaries - data) / (summaries.std(0) + 1e-9)) ** 2, 1)
    weights = 1 / (1 + squared / (np.median(squared) + 1e-9)) ** 3
    local = _logistic(summaries, labels, weights / weights.mean())
    return np.log(local.predict_proba(data[None])[0].clip(min=1e-300))


def is_finished(posterior: Posterior) -> bool:
    return "log_mean_weight" in posterior.details["generations"][-1]


def choose_among(
    fits: Mapping[str, tuple[Model, Posterior]],
    statistics: OwnStatistics | None,
    seed: int,
    workers: Workers,
    show: Show,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The ranking, best first, of models that are equally likely beforehand; and the shares of
    [true model, chosen model] in simulations from their posteriors."""
    names, posteriors = list(fits), [posterior for _, posterior in fits.values()]
    _check(fits, statistics)
    lasts = [posterior.details["generations"][-1] for posterior in posteriors]
    models = [model for model, _ in fits.values()]
    every = [Batches(model, statistics, workers, models) for model in models]
    columns = _in_one_order([batches.simulator for batches in every], listing(names))
    summaries = every[0].simulator.summaries
    observed = summaries.features(summaries.observed_sums)[columns[0]]
    most = max(posterior.details["particles"] for posterior in posteriors)
    count, training, trials = max(_TRAINING_EACH * most, _LEAST_TRAINING), [], []
    for n, batches in enumerate(every):
        show(f"Simulating model {n + 1} of {len(names)}, to choose among them", n / len(names))
        proposal = Proposal.from_array(np.array(lasts[n]["proposal"]))
        training.append(_training(batches, proposal, columns[n], count, seed, "choice", n))
        coefficients = posteriors[n].some_coefficients(_TRIALS)
        keys = generator(seed, "confusion", n).integers(2**63, size=len(coefficients))
        batch = batches.simulator.simulate(coefficients, keys)
        trials.append(_features(batches.simulator, batch, columns[n]))
    to_priors = np.array([last["log_mean_weight"] for last in lasts])
    with threadpool_limits(1):  # as in `approximate`
        summarise, held_out, labels = _summarised(training, observed)
        evidence = (
            _log_odds_at(summarise(observed[None])[0], summarise(held_out), labels) + to_priors
        )
        # The mean weights hold only at the data, so the table leaves the priors out.
        classifier = _logistic(summarise(held_out), labels)
        chosen = [classifier.predict(summarise(own)) for own in trials]
    shares = [np.bincount(own, minlength=len(names)) / len(own) for own in chosen]
    ranking = pd.DataFrame(
        {"run": names, "log_bayes_factor": evidence - evidence.max(), "weight": softmax(evidence)}
    ).sort_values("log_bayes_factor", ascending=False, ignore_index=True, kind="stable")
    confusion = pd.DataFrame(shares, pd.Index(names, name="true"), pd.Index(names, name="chosen"))
    order = ranking["run"].tolist()
    return ranking, confusion.loc[order, order]
