"""Model averages, of the quantities that mean the same in every model.

The interval is that of the weighted mixture of the models' distributions. For maximum likelihood
those are the sampling distributions, which gives the tail-area interval of Fletcher & Turek (2011),
and the standard error is the unconditional one of Burnham & Anderson (2004).
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from demoscape.inference.assess.comparison import Fit
from demoscape.inference.derived.abundance import DerivedQuantity, of_abundance
from demoscape.inference.derived.distance_sampling import of_distance_sampling
from demoscape.inference.derived.uncertainty import COLUMNS
from demoscape.inference.marginal.wald import Z
from demoscape.model.base import Model
from demoscape.model.meanings import has_same_places, other_meanings

_NEGLIGIBLE = 1e-3  # the weight of models with no interval, that an average can do without
_SCORES = ndtri((np.arange(4000) + 0.5) / 4000) / Z  # 1 at the 97.5% quantile


def _rates_that_differ(one: Model, other: Model) -> set[str]:
    """A term that only one has changes what the intercept, and every other term, stands for."""

    def terms(model: Model) -> dict[str, tuple]:
        names = {
            p.rate: [q.name for q in model.parameters if q.rate == p.rate] for p in model.parameters
        }
        scaling = {name: design.scaling for name, design in model.designs.items()}
        return {rate: (sorted(own), scaling.get(rate)) for rate, own in names.items()}

    own, theirs = terms(one), terms(other)
    unlike = {rate for rate in own if own[rate] != theirs.get(rate)} | {*other_meanings(one, other)}
    # With zero inflation, a mean is of the other sites. A baseline belongs to its function.
    unlike |= {rate for rate in own if (f"{rate}.zero" in own) != (f"{rate}.zero" in theirs)}
    for name, survey in one.spec.surveys.items():
        functions = (getattr(s, "detection", None) for s in (survey, other.spec.surveys[name]))
        unlike |= {f"{name}.baseline"} if len({*map(str, functions)}) > 1 else set()
    return unlike


def _quantities(fit: Fit) -> dict[str, DerivedQuantity]:
    posterior, rows = fit.posterior, fit.posterior.summary[COLUMNS]
    own = [
        DerivedQuantity(name, "", rows.loc[name].to_numpy(), posterior.draws[..., at].ravel())
        for at, name in enumerate(posterior.names)
    ]
    own += of_abundance(fit.model, posterior) + of_distance_sampling(fit.model, posterior)
    return {one.name: one for one in own}


def _shared_names(fits: Sequence[Fit], found: list[dict[str, DerivedQuantity]]) -> Iterator[str]:
    first, *others = (fit.model for fit in fits)
    unlike = set().union(*(_rates_that_differ(first, other) for other in others))
    rate_of = {p.name: p.rate for p in first.parameters}
    same_places = all(has_same_places(first, other) for other in others)
    for name in found[0]:
        is_same = rate_of[name] not in unlike if name in rate_of else same_places
        if is_same and all(name in own for own in found):
            yield name


def _sampling_quantiles(row: NDArray) -> NDArray[np.float64]:
    """Of the shifted log-normal with this interval and middle, which may be a normal."""
    low, middle, high = row[2:]
    if not low < middle < high:
        return np.interp(_SCORES, [-1, 0, 1], [low, middle, high])
    log_skew = np.log((high - middle) / (middle - low)) or 1e-12
    return middle + (high - middle) * np.expm1(log_skew * _SCORES) / np.expm1(log_skew)


def _averaged(quantities: list[DerivedQuantity], weights: NDArray, is_ml: bool) -> list[float]:
    rows = np.array([one.row for one in quantities])
    mean = weights @ rows[:, 0]
    sd = np.sqrt(weights @ (rows[:, 1] ** 2 + (rows[:, 0] - mean) ** 2))
    lacking = np.isnan(rows[:, 2:]).any(1)
    if lacking.any() and weights[lacking].sum() < _NEGLIGIBLE:
        others = [one for one, lacks in zip(quantities, lacking, strict=True) if not lacks]
        return _averaged(others, weights[~lacking] / weights[~lacking].sum(), is_ml)
    if lacking.any():  # a probability, or an estimate at a boundary
        return [mean, sd, np.nan, mean if np.isfinite(rows[:, 3]).all() else np.nan, np.nan]
    samples: list = [_sampling_quantiles(one.row) if is_ml else one.draws for one in quantities]
    each = np.concatenate(
        [np.full(len(s), w / len(s)) for s, w in zip(samples, weights, strict=True)]
    )
    shares = [0.025, 0.5, 0.975]
    low, middle, high = np.quantile(
        np.concatenate(samples), shares, method="inverted_cdf", weights=each
    )
    return [mean, sd, low, mean if is_ml else middle, high]


def averaged_table(fits: Sequence[Fit], weights: NDArray) -> pd.DataFrame:
    """With the columns of the summary. A model of negligible weight is left out of the numbers."""
    found, used = [_quantities(fit) for fit in fits], np.flatnonzero(weights > 1e-6).tolist()
    names, is_ml = list(_shared_names(fits, found)), fits[0].posterior.method == "ml"
    own = weights[used] / weights[used].sum()
    rows = [_averaged([found[n][name] for n in used], own, is_ml) for name in names]
    index = pd.Index(names, name="parameter", dtype=str)
    table = pd.DataFrame(np.reshape(rows, (-1, len(COLUMNS))), index, COLUMNS)
    summaries = pd.concat([fits[n].posterior.summary for n in used]).groupby(level=0)
    mixing = {"ess": summaries["ess"].min(), "rhat": summaries["rhat"].max()}
    return table.assign(**{name: own.reindex(index) for name, own in mixing.items()})
