"""What distance sampling is asked for: density, the abundance in each stratum, and group size.

These are expectations, so they hold for the land that the sites sample, and not only for the sites.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from demoscape.abundance.dynamics import RATES
from demoscape.inference.derived.abundance import DerivedQuantity
from demoscape.inference.derived.uncertainty import describe_draws, estimate
from demoscape.model.base import Model, abundance_name
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.study.formulas.parameters import finite
from demoscape.study.formulas.rates import Link
from demoscape.study.schema.sites import STRATUM

_DRAWS, _AT_ONCE = 2000, 4_000_000  # the latter in numbers of one array
_Found = tuple[str, str, NDArray]  # a name and a meaning, with values by draw and species


def _group_sizes(model: SiteModel, coefficients: NDArray) -> NDArray[np.float64]:
    """[population, site, period]. Where there was no visit, the site's mean, or that of all."""
    survey = next(one for one in model.surveys if one.has_groups)
    sizes, visits = survey.mean_sizes(coefficients)[:, survey.row].T, survey.visits
    sums = np.zeros((*model.setting.shape, sizes.shape[1]))
    np.add.at(sums, (visits.site, visits.period), sizes)
    made = np.zeros((*model.setting.shape, 1))
    np.add.at(made, (visits.site, visits.period), 1)
    by_site = sums.sum(1, keepdims=True) / made.sum(1, keepdims=True)
    usual = np.where(np.isnan(by_site), sizes.mean(0), by_site)
    return np.where(made > 0, sums / made, usual).transpose(2, 0, 1)


def _of_the_land(model: SiteModel, coefficients: NDArray) -> Iterator[_Found]:
    strata, labels, areas = model.strata, model.setting.labels, model.site_areas
    groups = animals = model.process.means(coefficients)
    if has_groups := model.counted == "groups":
        animals = groups * _group_sizes(model, coefficients)[..., : groups.shape[2]]
    of_site = strata.of_site if strata else np.zeros(len(areas), np.int64)
    members = of_site == np.arange(of_site.max() + 1)[:, None]
    sizes = strata.areas if strata else np.ones(1)
    # [part, site]: from numbers at the sites to those in each stratum, and lastly in all.
    weights = members * (sizes / (members @ areas))[:, None]
    parts = [f"{STRATUM}={name}" for name in strata.names] if strata and len(sizes) > 1 else []
    weights = np.vstack([weights[: len(parts)], weights.sum(0)])
    for part, own, area in zip(
        [*parts, ""], weights, [*sizes[: len(parts)], sizes.sum()], strict=True
    ):
        total, in_groups = own @ animals, own @ groups
        found = {"mean_density": ("expected animals per km²", total / area)}
        if strata:
            found["abundance"] = f"expected animals in {area:,.6g} km²", total
        if has_groups:
            found["group_density"] = "expected groups per km²", in_groups / area
            found["group_size"] = "mean size of all groups, found or not", total / in_groups
        for stem, (meaning, values) in found.items():
            for label, column in zip(labels, values.T, strict=False):
                yield abundance_name(labels, label, part, stem), meaning, column


def _of_detection(model: SiteModel, coefficients: NDArray) -> Iterator[_Found]:
    for survey in model.surveys:
        if breaks := survey.bins.breaks:
            meaning = f"mean chance of detection out to {breaks[-1]:g} m"
            yield f"{survey.name}.mean_detection", meaning, survey.mean_detection(coefficients)


def _effective_distances(model: SiteModel, coefficients: NDArray) -> Iterator[_Found]:
    for survey in model.surveys:
        if (breaks := survey.bins.breaks) and not breaks[0]:
            share = survey.mean_detection(coefficients) ** (1 if survey.is_line else 0.5)
            what = "strip half-width" if survey.is_line else "detection radius"
            yield f"{survey.name}.effective_distance", f"effective {what}, m", breaks[-1] * share


@np.errstate(all="ignore")
def _estimated(
    model: SiteModel, posterior: Posterior, of: Callable[..., Iterator[_Found]], link: int
) -> list[DerivedQuantity]:
    prefixes, drawn = model.setting.community.prefixes, finite(posterior.some_coefficients(_DRAWS))
    largest = max(
        RATES * math.prod(model.process.shape), *(one.array_size for one in model.surveys)
    )

    def function(coefficients: NDArray) -> NDArray:
        step = max(_AT_ONCE // largest, 1)
        parts = [coefficients[n : n + step] for n in range(0, len(coefficients), step)]
        values = [np.column_stack([own for _, _, own in of(model, part)]) for part in parts]
        return np.vstack(values).reshape(len(coefficients), -1)

    named = [(name, meaning) for name, meaning, _ in of(model, drawn[:1])]
    if not named:
        return []
    draws = None if posterior.normal else function(drawn)
    rows = estimate(posterior, function, link, 0) if draws is None else describe_draws(draws)
    names = [(prefix + name, meaning) for prefix in prefixes for name, meaning in named]
    return [
        DerivedQuantity(*one, rows[n], None if draws is None else draws[:, n])
        for n, one in enumerate(names)
    ]


def is_distance_sampling(model: SiteModel) -> bool:
    """Whether a study has lines, strata or a record of each detection."""
    return bool(model.strata) or any(s.is_line or s.records is not None for s in model.surveys)


def of_distance_sampling(model: Model, posterior: Posterior) -> list[DerivedQuantity]:
    if not (isinstance(model, SiteModel) and is_distance_sampling(model)):
        return []
    parts = (_of_the_land, Link.LOG), (_of_detection, Link.LOGIT), (_effective_distances, Link.LOG)
    return [one for of, link in parts for one in _estimated(model, posterior, of, link)]
