"""Whose uncertainty matters most: the share of the answer's variance that each parameter explains.

It is the first-order index, Var(E[answer | parameter]) / Var(answer), by a polynomial regression
over the draws of the fit and of the uncertain inputs. Parameters that are correlated explain the
same variance, so shares need not add up to one.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.scenarios.forecasts.base import Forecaster, Trajectories
from demoscape.scenarios.forecasts.tables import row_names

START, CHANCE = "starting abundance", "chance"
_DRAWS_FOR_A_TERM = 10
_FEWEST_EVENTS = 20  # for a risk to have a variance worth dividing


def _cubic(values: NDArray) -> NDArray[np.float64]:
    ranks = pd.Series(values).rank().to_numpy()
    return np.polynomial.legendre.legvander(2 * ranks / (len(values) + 1) - 1, 3)


def _quadratic(values: NDArray, most: int) -> NDArray[np.float64]:
    """On the link scale, where a rate is a straight sum of its coefficients."""
    scaled = ((values - values.mean(0)) / values.std(0)).T
    products = [a * b for a, b in itertools.combinations_with_replacement(scaled, 2)]
    terms = [*scaled, *products] if len(scaled) + len(products) <= most else [*scaled]
    return np.column_stack([np.ones(len(values)), *terms])


def explained(terms: NDArray, answers: NDArray, draws: NDArray[np.int64]) -> NDArray[np.float64]:
    """For each column of answers, less what that many irrelevant terms would explain."""
    fitted = terms @ np.linalg.lstsq(terms, answers)[0]
    counts = np.bincount(draws)
    means = np.array([np.bincount(draws, column) for column in (answers - fitted).T]) / counts
    spurious = (terms.shape[1] - 1) * means.var(1) / (len(counts) - terms.shape[1])
    return np.maximum(fitted.var(0) - spurious, 0) / np.maximum(answers.var(0), 1e-300)


def _process_variance(answers: NDArray, starts: NDArray[np.int64]) -> NDArray[np.float64]:
    """The variance among trajectories that began alike."""
    counts = np.bincount(starts)
    if len(counts) > 0.9 * len(starts):
        return np.full(answers.shape[1], np.nan)
    means = np.array([np.bincount(starts, column) for column in answers.T]) / counts
    within = ((answers - means.T[starts]) ** 2).sum(0) / (len(starts) - len(counts))
    return np.minimum(within / np.maximum(answers.var(0), 1e-300), 1)


def _sources(
    forecaster: Forecaster, species: int, start: NDArray, most: int
) -> Iterator[tuple[str, str, bool, NDArray]]:
    """A name, its meaning, whether it is the whole of a rate, and its terms."""
    parameters, by_rate = forecaster.parameters, {}  # type: ignore[var-annotated]
    fitted, values = forecaster.coefficients, np.zeros((0, 0))
    values = values if fitted is None else fitted[forecaster.draws]
    for at in forecaster.relevant_parameters(species):
        if at in forecaster.drawn:
            yield parameters[at].name, parameters[at].meaning, True, _cubic(forecaster.drawn[at])
        elif (
            at < values.shape[1] and np.isfinite(values[:, at]).all() and np.ptp(values[:, at]) > 0
        ):
            by_rate.setdefault(parameters[at].name.partition("[")[0], []).append(at)
    for rate, own in by_rate.items():
        if has_total := 1 < len(own) <= most:
            terms = _quadratic(values[:, own], most)
            yield f"{rate} (all terms)", "the rate, and how it varies", True, terms
        for at in own:
            yield parameters[at].name, parameters[at].meaning, not has_total, _cubic(values[:, at])
    if np.ptp(start):
        yield (
            START,
            f"how many {forecaster.request.features.counted} there are now",
            True,
            _cubic(start),
        )


def influence_table(
    forecaster: Forecaster, outcomes: list[Trajectories], species: int
) -> pd.DataFrame | None:
    """The answers are the log of one plus the last abundance, and whether the risk came to pass."""
    draws, starts = (
        np.unique(one, return_inverse=True)[1] for one in (forecaster.draws, forecaster.starts)
    )
    most = (draws.max() + 1) // _DRAWS_FOR_A_TERM
    if (forecaster.coefficients is None and not forecaster.drawn) or most < 4:
        return None
    request, columns, telling = forecaster.request, [], []
    for scenario, own in zip(request.scenarios, outcomes, strict=True):
        limit, sizes = scenario.limit, own.sizes[..., species]
        below = limit.below if limit and limit.species == species else request.thresholds[species]
        happened = own.fell_below(species, below)[:, -1]
        columns += [np.log1p(sizes[:, -1]), happened]
        rarer = min(happened.sum(), (~happened).sum())
        telling += [np.ptp(sizes[:, -1]) > 0, rarer >= _FEWEST_EVENTS]
    answers = np.column_stack(columns).astype(float)
    sources = _sources(forecaster, species, outcomes[0].sizes[:, 0, species], most)
    shares = [(*source[:3], explained(source[3], answers, draws)) for source in sources]
    chance = _process_variance(answers, starts)
    shares.append((CHANCE, "random variation, which no study can remove", True, chance))
    rows = [
        row_names(request, scenario, species)
        | {"parameter": parameter, "meaning": meaning, "whole": int(whole)}
        | dict(zip(("abundance", "risk"), np.where(telling, own, np.nan)[2 * n :], strict=False))
        for n, scenario in enumerate(request.scenarios)
        for parameter, meaning, whole, own in shares
    ]
    return pd.DataFrame(rows)
