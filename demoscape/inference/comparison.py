"""Setting fits beside each other: do two fits of one model agree, and which model is best?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.inference.model import Model
from demoscape.inference.posterior import Posterior
from demoscape.inference.scoring import score
from demoscape.runtime.faults import Faults, refusal

_TOO_FAR = 3.5  # standard errors
_SLACK = 0.1  # of a standard deviation: for posteriors that are not normal


@dataclass(frozen=True, eq=False)
class Fit:
    name: str
    model: Model
    posterior: Posterior
    fingerprint: str  # of the model and data, as they were fitted


def check_comparable(fits: list[Fit]) -> None:
    if len(fits) < 2:
        raise refusal("compare", "it needs at least two runs", "Give another run folder.")
    faults, first = Faults(), fits[0]
    for other in fits[1:]:
        models = first.model, other.model
        traits = [set(model.setting.traits.observable) for model in models]
        kinds = {model.spec.population.dynamics == "cjs" for model in models}
        if _differ_in_data(*models):
            cause = f"it was fitted to different data than {first.name}"
            faults.add(
                other.name, cause, "Compare only runs of the same captures, detectors and effort."
            )
        elif len(kinds) > 1:
            cause = (
                f"it and {first.name} explain different data: only one is conditional on marking"
            )
            faults.add(other.name, cause, 'Compare models with dynamics = "cjs" among themselves.')
        elif odd := {name for name in traits[0] ^ traits[1] if _is_recorded(name, *models)}:
            cause = (
                f"it and {first.name} explain different data: only one uses the records "
                f"of {min(odd)}"
            )
            remedy = (
                "Declare it in both, under [population]: sex = true, age = {...} or "
                "covariates = {...}."
            )
            faults.add(other.name, cause, remedy)
    faults.raise_any()


def _trait_records(model: Model) -> dict[str, NDArray]:
    traits, observations = model.setting.traits, model.observations
    columns = [*np.moveaxis(observations.levels, -1, 0), *observations.measures.T]
    named = dict(zip([*traits.classes, *traits.measures], columns, strict=True))
    return {name: named[name] for name in traits.observable}


def _differ_in_data(one: Model, other: Model) -> bool:
    if one.data_fingerprint() != other.data_fingerprint():
        return True
    a, b = _trait_records(one), _trait_records(other)
    return not all(np.array_equal(a[name], b[name], equal_nan=True) for name in a.keys() & b.keys())


def _is_recorded(trait: str, *models: Model) -> bool:
    return any(
        trait in m.setting.traits.observable and m.spec.population.unrecorded.get(trait, 0) < 1
        for m in models
    )


def agreement(reference: Fit, other: Fit) -> pd.DataFrame:
    """One row for each quantity that varies in both fits.

    An approximate posterior may be wider than the exact one, and its middle may then stray by as
    much as the variance that it gave away. It may not be narrower.
    """
    a, b = reference.posterior.summary, other.posterior.summary
    names = [name for name in a.index.intersection(b.index) if a.sd[name] > 0 and b.sd[name] > 0]
    a, b = a.loc[names], b.loc[names]
    approximate = other.posterior.method != "mcmc"
    ess_a, ess_b = a["ess"].fillna(1), b["ess"].fillna(1)
    given_away = (b["sd"] ** 2 - a["sd"] ** 2).clip(lower=0) * approximate
    noise = np.sqrt(a["sd"] ** 2 * (1 / ess_a + _SLACK**2) + b["sd"] ** 2 / ess_b + given_away)
    shift, ratio = b["mean"] - a["mean"], b["sd"] / a["sd"]
    width = np.log((b["q975"] - b["q025"] + 1e-300) / (a["q975"] - a["q025"] + 1e-300))
    counts = a.index.str.match(
        r"(.*\.)?(N|recruits|displaced|visitors)($|\[)"
    )  # whose quantiles jump by whole animals
    width = np.where(counts, np.log(ratio), width) / np.sqrt(
        1 / ess_a + 1 / ess_b + (_SLACK / 2) ** 2
    )
    verdict = np.select(
        [
            abs(shift) > _TOO_FAR * noise,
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
    return pd.DataFrame(
        table
        | {"shift": (shift / a["sd"]).to_numpy(), "sd_ratio": ratio.to_numpy(), "verdict": verdict}
    )


def ranking(fits: list[Fit], seed: int) -> pd.DataFrame:
    """Best first. A difference's error is from its spread over the animals."""
    if not any(fits[0].model.observations.names):
        raise refusal(fits[0].name, "no animal was caught", "Models cannot be ranked without data.")
    scores = [score(fit.model, fit.posterior, seed) for fit in fits]
    best = max(scores, key=np.sum)
    rows = [
        {
            "run": fit.name,
            "score": points.sum(),
            "difference": (points - best).sum(),
            "difference_se": np.sqrt(len(points) * np.var(points - best)),
        }
        for fit, points in zip(fits, scores, strict=True)
    ]
    return pd.DataFrame(rows).sort_values(
        "score", ascending=False, ignore_index=True, kind="stable"
    )


def set_side_by_side(
    fits: list[Fit], seed: int
) -> tuple[pd.DataFrame | None, pd.DataFrame | None, list[str]]:
    """The agreement among fits of one model, the models' ranking, and the runs left unranked."""
    check_comparable(fits)
    by_model: dict[str, list[Fit]] = {}
    for fit in sorted(fits, key=lambda fit: fit.posterior.method != "mcmc"):
        by_model.setdefault(fit.fingerprint, []).append(fit)
    pairs = [agreement(first, other) for first, *others in by_model.values() for other in others]
    exact = [first for first, *_ in by_model.values() if first.posterior.method == "mcmc"]
    unranked = (
        [first.name for first, *_ in by_model.values() if first not in exact]
        if len(by_model) > 1
        else []
    )
    if not pairs and len(exact) < 2:
        cause = "these are different models, and ABC has no likelihood to rank them by"
        raise refusal(
            ", ".join(unranked),
            cause,
            "Fit each by MCMC, or compare ABC with MCMC on one study file.",
        )
    ranked = ranking(exact, seed) if len(exact) > 1 else None
    return pd.concat(pairs, ignore_index=True) if pairs else None, ranked, unranked
