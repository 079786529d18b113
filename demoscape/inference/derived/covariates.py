"""The covariates of a fitted rate: the values that the fit saw, and the one to hold each at."""

import ast
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.model.base import Model, abundance_name
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.study.formulas.design import Design, level_label, sorted_levels
from demoscape.study.formulas.factors import Factor


@dataclass(frozen=True)
class FittedCovariate:
    values: NDArray  # a category's levels in order, or else the least and the greatest
    held: float | str  # its reference level, or its mean
    is_category: bool = False

    @property
    def labels(self) -> list[str]:
        return [level_label(value) for value in self.values]

    def repeated(self, rows: int) -> NDArray:
        return np.full(rows, self.held, self.values.dtype)

    def __str__(self) -> str:
        return level_label(self.held) if self.is_category else f"{self.held:.4g}"


def _as_factor(design: Design, name: str) -> Factor | None:
    """The term that takes the variable's own values for its levels."""
    for factor in design.formula.factors:
        is_text = isinstance(factor.tree, ast.Name) and name in factor.names
        is_text = is_text and design.variables[name].source.dtype == object
        if is_text or (factor.is_label and name in factor.names):
            return factor
    return None


def _of_state(
    model: IndividualModel, posterior: Posterior, rate: str, name: str
) -> FittedCovariate:
    """`N` spans its intervals. `local_density` goes from none to twice the highest mean."""
    species = next(one for one in model.setting.species if rate.startswith(one.prefix))
    labels = model.setting.labels
    sizes = posterior.summary.loc[
        [abundance_name(labels, label, of=f"{species.prefix}N") for label in labels]
    ]
    low, mean, high = sizes["q025"].min(), sizes["mean"].mean(), sizes["q975"].max()
    if name == "N":
        return FittedCovariate(np.array([low, high]), mean)
    area = model.setting.habitat.area
    return FittedCovariate(np.array([0, 2 * high / area]), mean / area)


def _of_data(model: Model, design: Design, name: str) -> FittedCovariate:
    variable, factor = design.variables[name], _as_factor(design, name)
    seen = variable.source[variable.at]
    is_indicator = seen.dtype != object and {*variable.source.tolist()} == {0, 1}
    if factor or is_indicator or seen.dtype == object or name in design.formula.groups:
        labels, codes = sorted_levels(seen)
        levels = seen[np.unique(codes, return_index=True)[1]]
        reference = labels.index(factor.reference) if factor and factor.reference else 0
        return FittedCovariate(levels, levels[reference], True)
    held = float(np.nanmean(variable.source))  # which is what `scale()` centres on
    if isinstance(model, IndividualModel) and name in model.setting.traits.measures:
        measured = model.observations.measures[:, [*model.setting.traits.measures].index(name)]
        seen = measured[~np.isnan(measured)] if np.isfinite(measured).any() else seen
    elif isinstance(model, IndividualModel) and name == model.setting.traits.age:
        held = seen.min()
    return FittedCovariate(np.array([seen.min(), seen.max()], float), held)


def fitted_covariates(
    model: Model, posterior: Posterior, rate: str, design: Design
) -> dict[str, FittedCovariate]:
    return {
        name: _of_state(model, posterior, rate, name)
        if isinstance(model, IndividualModel) and design.variables[name].origin == "state"
        else _of_data(model, design, name)
        for name in sorted(design.formula.names)
    }
