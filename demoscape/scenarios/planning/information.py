"""A design's expected precision, from the Fisher information of the marginal likelihood.

The information is the mean curvature at the true values, over some simulated data sets. Nothing is
maximised. Its inverse is the variance of the estimates in a large sample.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from demoscape.inference.algorithms.bfgs import DIFFERENCE_STEP, Vector, covariance_root
from demoscape.inference.marginal.objective import Coordinates, Objective
from demoscape.model.individuals.marginal.likelihood import IndividualLikelihood
from demoscape.model.individuals.marginal.quadrature import MOST_VALUES, quadrature_for, values_in
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.loading import AnyModel
from demoscape.model.sites.batches import Drawn
from demoscape.model.sites.model import SiteModel
from demoscape.observation.data.observations import Observations
from demoscape.runtime.faults import refusal
from demoscape.scenarios.simulation.individuals import draw_study, observed
from demoscape.scenarios.simulation.sites import draw_sites
from demoscape.scenarios.validation.replicates import abundance_ends
from demoscape.study.formulas.parameters import finite

_MOST_SETS, _FEWEST_SETS = 40, 6
_ENOUGH = 1000  # of `DataSet.size` in all, which leaves an error of a few percent
_SPACING = 0.6  # of the narrowest sigma
# At a round value of sigma, a node can lie just at a detector's reach, where the gradient jumps.
_ASIDE = 1e-3
_FLATTEST = 1e-9
# At a position: the log-likelihood, its gradient, and expected and realised abundance.
Evaluation = Callable[[Vector], tuple[float, Vector, Vector]]


@dataclass(frozen=True)
class DataSet:
    animals: float  # that were identified
    recaptures: float
    records: dict[str, float]  # by survey: captures, and animals counted
    size: int  # a rough count of its independent pieces of information
    data: Observations | Drawn


@dataclass(frozen=True)
class Precision:
    errors: Vector  # of each coefficient, on the link scale; all NaN if some cannot be estimated
    abundance: float  # in the last period
    known: float  # the least that the data then allow
    abundance_sd: float  # of realised abundance
    density_cv: float  # of expected abundance, and so of mean density


def data_sets(model: AnyModel, seed: int) -> Iterator[DataSet]:
    """With the keys of `validate`, so designs share their random numbers as far as they can."""
    names = [survey.name for survey in model.surveys]
    if isinstance(model, SiteModel):
        for number in itertools.count():
            drawn = draw_sites(model, seed, "replicate", number)[1]
            totals = dict(zip(names, (float(own.sum()) for own in drawn.counts), strict=True))
            yield DataSet(math.nan, math.nan, totals, len(model.setting.sites) // 4, drawn)
    assert isinstance(model, IndividualModel)
    world, given = model.world(), model.given_coefficients()
    for number in itertools.count():
        seen = observed(
            model, world, draw_study(model, world, given, seed, "replicate", number)[1]
        )[0]
        records = {
            name: len(seen.records[n]) + float(np.sum(seen.counts.get(n, 0)))
            for n, name in enumerate(names)
        }
        animals = int(seen.caught().any(1).sum())
        recaptures = sum(map(len, seen.records)) - animals
        yield DataSet(animals, recaptures, records, min(animals, recaptures), seen)


def enough_data_sets(model: AnyModel, seed: int) -> list[DataSet]:
    sets: list[DataSet] = []
    for one in itertools.islice(data_sets(model, seed), _MOST_SETS):
        sets.append(one)
        if len(sets) >= _FEWEST_SETS and sum(own.size for own in sets) >= _ENOUGH:
            break
    return sets


def narrowest_sigma(model: IndividualModel) -> float:
    """In metres, at the study's values; infinite if no survey has one."""
    given, rates = finite(model.given_coefficients()), model.named_predictors()
    names = (f"{survey.name}.sigma" for survey in model.surveys if survey.range_function())
    return min((float(rates[name].values(given).min()) for name in names), default=math.inf)


def _of_individuals(
    model: IndividualModel, coordinates: Coordinates, one: DataSet
) -> tuple[Evaluation, Callable[[Vector], tuple[float, float]]]:
    assert isinstance(one.data, Observations)
    own, side = model.observing(one.data), math.sqrt(model.setting.habitat.area * 1e6)
    pairs = zip(own.surveys, one.data.records, strict=True)
    finest = min(survey.node_spacing(records) for survey, records in pairs)
    quadrature = quadrature_for(own, min(_SPACING * min(narrowest_sigma(model), side / 10), finest))
    if values_in(own, quadrature) > MOST_VALUES:
        cause = "the habitat is too large, beside the scale of detection, for a quadrature"
        raise refusal("plan", cause, "Use validate.")
    likelihood, (counted, names) = IndividualLikelihood(own, quadrature), own.counted()
    target, last = Objective(coordinates, likelihood), abundance_ends(own)[1]

    def evaluate(position: Vector) -> tuple[float, Vector, Vector]:
        found, means = target(position), np.full(2, np.nan)
        if last in names:
            means[0] = np.ravel(likelihood.population.expected_abundance())[
                len(own.setting.labels) - 1
            ]
            means[1] = likelihood.mean_counts(counted)[[*names].index(last)]
        return *found, means

    def given_rates(means: Vector) -> tuple[float, float]:
        """The animals that were not caught in the period are taken for a Poisson number."""
        known = float(next(iter(own.fewest_animals().values()))[-1])
        return known, means[1] - known

    return evaluate, given_rates


def _at_sites(
    model: SiteModel, coordinates: Coordinates, one: DataSet
) -> tuple[Evaluation, Callable[[Vector], tuple[float, float]]]:
    assert isinstance(one.data, Drawn)
    likelihood = model.observing_drawn(one.data).likelihood()
    target = Objective(coordinates, likelihood)

    def evaluate(position: Vector) -> tuple[float, Vector, Vector]:
        found = target(position, whole=True)
        return *found, np.array([np.nan, likelihood.moments()[0][..., -1].sum()])

    return evaluate, lambda means: (0.0, float(likelihood.moments()[1][..., -1].sum()))


def expected_precision(model: AnyModel, sets: list[DataSet]) -> Precision:
    coordinates = Coordinates(model.parameters, with_prior=False)
    position = coordinates.position(finite(model.given_coefficients())) + _ASIDE
    matrices, slopes, rows = [], [], []
    for one in sets:
        if isinstance(model, SiteModel):
            evaluate, given_rates = _at_sites(model, coordinates, one)
        else:
            evaluate, given_rates = _of_individuals(model, coordinates, one)
        height, gradient, means = evaluate(position)
        if not math.isfinite(height):
            cause = "the likelihood of the simulated data cannot be computed at the study's values"
            raise refusal("plan", cause, "Use validate.")
        rows.append([*means, *given_rates(means)])
        moved = [evaluate(position + step) for step in DIFFERENCE_STEP * np.eye(len(position))]
        matrices.append([(gradient - own[1]) / DIFFERENCE_STEP for own in moved])
        slopes.append([(own[2] - means) / DIFFERENCE_STEP for own in moved])
    information = np.mean(matrices, 0)
    information = (information + information.T) / 2
    root = covariance_root(information, _FLATTEST)
    # Along a ridge the curvature is only noise about 0, which must not pass for information.
    weakest = np.linalg.eigh(information)[1][:, 0]
    along = np.array(matrices) @ weakest @ weakest
    if not along.mean() > _FLATTEST + 3 * along.std(ddof=1) / math.sqrt(len(along)):
        root[:] = np.nan
    expected, abundance, known, variance = np.mean(rows, 0)
    of_rates = ((root.T @ np.mean(slopes, 0)) ** 2).sum(0)
    errors = np.zeros(len(model.parameters))
    errors[coordinates.plain] = np.linalg.norm(coordinates.scaling @ root, axis=1)
    sd = math.sqrt(of_rates[1] + variance) if abundance > 0 else math.nan
    return Precision(errors, abundance, known, sd, math.sqrt(of_rates[0]) / expected)
