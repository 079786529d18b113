"""Comparing fits: agreement between fits of one model, and selection among models."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import softmax

from demoscape.inference.algorithms.stacking import stacking_weights
from demoscape.inference.assess.animal_scores import score, unrankable
from demoscape.inference.assess.site_scores import score_sites
from demoscape.inference.assess.visit_scores import resighting_surveys, score_visits
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.legacy_fingerprints import is_fingerprint_of
from demoscape.model.loading import AnyModel
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import Faults, InputError, refusal

_METHODS = ("mcmc", "ml", "abc")  # the first that a model was fitted by is its reference
_TOO_FAR = 3.5  # standard errors
_SLACK = 0.1  # of a standard deviation: for posteriors that are not normal
_POWER = 1.28  # further standard errors, at which a shift is found nine times in ten
# In one study ABC's centre can be off by this much of its deviation, and its width by this share,
# though it be no wider than the exact posterior. It has set aside some of the data.
_ABC_SHIFT, _ABC_WIDTH = 0.6, 0.15
_AS_DRAWS = 25  # skew and priors part an MLE from a posterior mean by the error of this many draws


@dataclass(frozen=True, eq=False)
class Fit:
    name: str
    model: AnyModel
    posterior: Posterior
    fingerprint: str  # of the model and data, as they were fitted

    def is_same_model(self, other: "Fit") -> bool:
        """Their fingerprints may be of different versions."""
        return self.fingerprint == other.fingerprint or any(
            is_fingerprint_of(one.model, "model", stored)
            for one, stored in ((self, other.fingerprint), (other, self.fingerprint))
        )


def check_comparable(fits: list[Fit]) -> None:
    if len(fits) < 2:
        raise refusal("compare", "it needs at least two runs", "Give another run folder.")
    faults = Faults()
    for other in fits[1:]:
        if why := mismatch(fits[0].name, fits[0].model, other.model):
            faults.add(other.name, *why)
    faults.raise_any()


def mismatch(name: str, one: AnyModel, other: AnyModel) -> tuple[str, str] | None:
    """Why `other` cannot be compared with `one`, the run of that name, and the remedy."""
    other_data = f"it was fitted to different data than {name}"
    if isinstance(one, SiteModel) or isinstance(other, SiteModel):
        if one.data_fingerprint() != other.data_fingerprint():
            return other_data, "Compare only runs of the same sites and counts."
        return None
    if _differ_in_data(one, other):
        return other_data, "Compare only runs of the same captures, detectors and effort."
    only_one = f"it and {name} explain different data: only one"
    if (one.spec.population.dynamics == "cjs") != (other.spec.population.dynamics == "cjs"):
        remedy = 'Compare models with dynamics = "cjs" among themselves.'
        return f"{only_one} is conditional on marking", remedy
    for survey, own in zip(one.surveys, other.surveys, strict=True):
        if getattr(survey.spec, "collared", None) != getattr(own.spec, "collared", None):
            remedy = f"Give {survey.name} the same key collared in both."
            return f"{only_one} explains which animals were collared", remedy
    unshared = set(one.setting.traits.observable) ^ set(other.setting.traits.observable)
    if odd := {trait for trait in unshared if _is_recorded(trait, one, other)}:
        keys = "sex = true, age = {...} or covariates = {...}"
        remedy = f"Declare it in both, under [population]: {keys}."
        return f"{only_one} uses the records of {min(odd)}", remedy
    return None


def _trait_records(model: IndividualModel) -> dict[str, NDArray]:
    traits, observations = model.setting.traits, model.observations
    columns = [*np.moveaxis(observations.levels, -1, 0), *observations.measures.T]
    named = dict(zip([*traits.classes, *traits.measures], columns, strict=True))
    return {name: named[name] for name in traits.observable}


def _differ_in_data(one: IndividualModel, other: IndividualModel) -> bool:
    if one.data_fingerprint() != other.data_fingerprint():
        return True
    a, b = _trait_records(one), _trait_records(other)
    return not all(np.array_equal(a[name], b[name], equal_nan=True) for name in a.keys() & b.keys())


def _is_recorded(trait: str, *models: IndividualModel) -> bool:
    return any(
        trait in m.setting.traits.observable and m.spec.population.unrecorded.get(trait, 0) < 1
        for m in models
    )


def _of_logs(summary: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The mean and variance of each log, as if it were normal; NaN for what is not positive."""
    mean = summary["mean"].where((summary["q025"] > 0) & (summary["mean"] > 0))
    variance = np.log1p((summary["sd"] / mean) ** 2)
    return np.log(mean) - variance / 2, variance


def agreement(reference: Fit, other: Fit) -> pd.DataFrame:
    """One row for each quantity that varies in both fits.

    An approximate posterior may be wider than the exact one, and its centre may then be off by as
    much as its excess variance allows. It may not be narrower. `detectable_bias` is the difference
    between their means, in the quantity's own units, that would be found nine times in ten.
    """
    a, b = reference.posterior.summary, other.posterior.summary
    names = [name for name in a.index.intersection(b.index) if a.sd[name] > 0 and b.sd[name] > 0]
    if not names:
        flat = other if (a.sd > 0).any() else reference
        cause = "its draws are all the same, so there is nothing to compare"
        raise refusal(flat.name, cause, "Fit it again, with a higher --ess.")
    a, b = a.loc[names], b.loc[names]
    approximate = other.posterior.method != "mcmc"
    ess_a, ess_b = (
        table["ess"].fillna(_AS_DRAWS if fit.posterior.method == "ml" else 1)
        for table, fit in ((a, reference), (b, other))
    )
    by_abc = [fit.posterior.method == "abc" for fit in (reference, other)]

    def error(variance_a: pd.Series, variance_b: pd.Series) -> pd.Series:
        """Of the difference between their means."""
        least = _ABC_SHIFT**2 * (by_abc[0] * variance_a + by_abc[1] * variance_b)
        given_away = (variance_b - variance_a).clip(lower=least) * approximate
        return np.sqrt(variance_a * (1 / ess_a + _SLACK**2) + variance_b / ess_b + given_away)

    noise = error(a["sd"] ** 2, b["sd"] ** 2)
    is_shifted = abs(b["mean"] - a["mean"]) > _TOO_FAR * noise
    if by_abc[1]:
        # A run that is too low is also narrower, which would pass for ABC's own vagueness.
        (mean_a, variance_a), (mean_b, variance_b) = _of_logs(a), _of_logs(b)
        is_shifted |= abs(mean_b - mean_a) > _TOO_FAR * error(variance_a, variance_b)
    shift, ratio = b["mean"] - a["mean"], b["sd"] / a["sd"]
    # The quantiles of counts jump by whole animals, so exact fits are judged by their deviations.
    # Those of ABC are not, as it cuts the longest tails short; each end may be an animal out.
    counts = a.index.str.match(r"(.*\.)?(N|recruits|displaced|visitors)($|\[)")
    spare = 2 * counts + 1e-300
    width = np.log((b["q975"] - b["q025"] + spare) / (a["q975"] - a["q025"] + spare))
    width_error = np.sqrt(1 / ess_a + 1 / ess_b + (_SLACK / 2) ** 2 + _ABC_WIDTH**2 * by_abc[1])
    width = np.where(counts & (not by_abc[1]), np.log(ratio), width) / width_error
    verdict = np.select(
        [
            is_shifted,
            width < -_TOO_FAR,
            (width > _TOO_FAR) & (not approximate),
            ratio > 2,
        ],
        ["shifted", "too narrow", "too wide", "agrees, but is vague"],
        "agrees",
    )
    table = {"run": other.name, "reference": reference.name, "parameter": names}
    table |= {f"reference_{column}": a[column].to_numpy() for column in ("q025", "q500", "q975")}
    table |= {column: b[column].to_numpy() for column in ("q025", "q500", "q975")}
    table |= {"shift": (shift / a["sd"]).to_numpy(), "sd_ratio": ratio.to_numpy()}
    detectable = ((_TOO_FAR + _POWER) * noise).to_numpy()
    return pd.DataFrame(table | {"verdict": verdict, "detectable_bias": detectable})


def _scores(fit: Fit, seed: int) -> tuple[NDArray[np.float64], dict[str, int]]:
    """Of each animal, visit or site, and any further columns of the ranking."""
    if isinstance(fit.model, SiteModel):
        points, unreliable = score_sites(fit.name, fit.model, fit.posterior)
        return points, {"unreliable_sites": unreliable}
    if resighting_surveys(fit.model):
        points, unreliable = score_visits(fit.model, fit.posterior)
        return points, {"unreliable_visits": unreliable}
    if what := unrankable(fit.model):
        remedy = "Compare their predictive checks, or fit one model with the terms of both."
        raise refusal(fit.name, f"models with {what} cannot be ranked", remedy)
    if not (any(fit.model.observations.names) or fit.model.observations.counts):
        raise refusal(fit.name, "no animal was caught", "Models cannot be ranked without data.")
    return score(fit.model, fit.posterior, seed), {}


def _score_table(scored: dict[str, tuple[NDArray, dict[str, int]]]) -> pd.DataFrame:
    """Best first. A difference's error is from its spread over the animals, or the sites."""
    best = max((points for points, _ in scored.values()), key=np.sum)
    rows = [
        {
            "run": name,
            "score": points.sum(),
            "difference": (points - best).sum(),
            "difference_se": np.sqrt(len(points) * np.var(points - best)),
        }
        | more
        for name, (points, more) in scored.items()
    ]
    table = pd.DataFrame(rows)
    table["loo_weight"] = softmax(table["score"])
    table["weight"] = stacking_weights(np.array([points for points, _ in scored.values()]))
    return table.sort_values("score", ascending=False, ignore_index=True, kind="stable")


def ranking(fits: list[Fit], seed: int) -> pd.DataFrame:
    """Of different models, fitted by one exact method."""
    if fits[0].posterior.method == "ml":
        return aic_table({fit.name: fit for fit in fits})
    return _score_table({fit.name: _scores(fit, seed) for fit in fits})


def rank_models(fits: list[Fit], seed: int) -> tuple[pd.DataFrame | None, dict[str, str]]:
    """As `ranking`, but a model with no score is left out. Also, by name, why each was."""
    if fits[0].posterior.method == "ml":
        return ranking(fits, seed), {}
    scored, unscored = {}, {}
    for fit in fits:
        try:
            scored[fit.name] = _scores(fit, seed)
        except InputError as error:
            unscored[fit.name] = f"It was fitted, but {error.faults[0].cause}."
    return _score_table(scored) if scored else None, unscored


def set_side_by_side(fits: list[Fit]) -> tuple[pd.DataFrame | None, list[Fit], list[str]]:
    """The agreement among fits of one model, the fits to rank, and the runs left unranked."""
    check_comparable(fits)
    by_model: dict[str, list[Fit]] = {}
    for fit in sorted(fits, key=lambda fit: _METHODS.index(fit.posterior.method)):
        first = next((same[0] for same in by_model.values() if fit.is_same_model(same[0])), fit)
        by_model.setdefault(first.fingerprint, []).append(fit)
    pairs = [agreement(first, other) for first, *others in by_model.values() for other in others]
    # The methods' scores are not on one scale. The exact one with more models ranks, or else ABC.
    exact, by_aic, by_abc = (
        [
            own[0]
            for same in by_model.values()
            if (own := [f for f in same if f.posterior.method == method])
        ]
        for method in _METHODS
    )
    chosen = max(exact, by_aic, key=len)
    chosen = by_abc if len(chosen) < 2 <= len(by_abc) else chosen
    left = [same[0] for same in by_model.values() if not set(same) & set(chosen)]
    unranked = [fit.name for fit in left] if len(by_model) > 1 else []
    if not pairs and len(chosen) < 2:
        cause = "these different models were fitted by different methods"
        raise refusal(", ".join(unranked), cause, "Use one.")
    table = pd.concat(pairs, ignore_index=True) if pairs else None
    return table, chosen if len(chosen) > 1 else [], unranked


def _sample_size(model: AnyModel) -> int:
    """For AICc: the sites that were surveyed; or the animals caught, and any visits with counts."""
    if isinstance(model, SiteModel):
        return int(model.count_likelihood.plan.any((0, 2)).sum())
    seen = model.observations
    return int(seen.caught().any(1).sum()) + sum(map(len, seen.counts.values()))


def aic_table(fits: dict[str, Fit]) -> pd.DataFrame:
    """Best first. AICc is that of Hurvich and Tsai (1989)."""
    rows = []
    for name, fit in fits.items():
        means = fit.posterior.summary["mean"]
        rows.append((name, len(fit.model.parameters.free), means["log_likelihood"], means["aic"]))
    table = pd.DataFrame(rows, columns=["run", "parameters", "log_likelihood", "aic"])
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["weight"] = softmax(-table["aic"] / 2)
    count = table["parameters"]
    spare = _sample_size(next(iter(fits.values())).model) - count - 1
    table["aicc"] = table["aic"] + 2 * count * (count + 1) / spare.where(spare > 0)
    table["delta_aicc"] = table["aicc"] - table["aicc"].min()
    support = np.exp(-table["delta_aicc"] / 2)
    table["aicc_weight"] = support / support.sum()
    return table.sort_values("aic", ignore_index=True, kind="stable")
