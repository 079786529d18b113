"""A fitted rate at chosen values of its covariates, and the table of every rate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.inference.derived.covariates import FittedCovariate, fitted_covariates
from demoscape.inference.derived.uncertainty import COLUMNS, OfCoefficients, estimate
from demoscape.model.base import RELATIVE, Model
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.study.formulas.design import Design, level_label
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.sites.setting import distinct

Covariates = Mapping[str, NDArray]
_OWN_COLUMNS = ["rate", *COLUMNS, "unit", "held"]
_AT_ONCE = 4_000_000  # rows times draws
_IN_ALL, _FEWEST_DRAWS = 100_000_000, 400
_MOST_LEVELS = 12  # of a category that the table lists, unless it is a class of animal or a period


@dataclass
class FittedRate:
    name: str
    model: Model
    posterior: Posterior
    predictor: Predictor

    @property
    def design(self) -> Design:
        assert self.predictor.design is not None
        return self.predictor.design

    @cached_property
    def covariates(self) -> dict[str, FittedCovariate]:
        return fitted_covariates(self.model, self.posterior, self.name, self.design)

    @property
    def link(self) -> int:
        """The scale on which its interval is symmetric, for maximum likelihood."""
        predictor = self.predictor
        return predictor.link if predictor.ceiling is None else predictor.ceiling_link

    @property
    def unit(self) -> str:
        return self.model.unit_of(self.predictor.name)

    @property
    def only_random(self) -> set[str]:
        """The names that stand only in random effects, which are zero if they are left out."""
        fixed = (column.names for column in self.design.columns if not column.group)
        return set(self.design.formula.groups).difference(*fixed)

    def function(self, given: Covariates, rows: int) -> OfCoefficients:
        """Any covariate that is not given is held."""
        held = {name: one.repeated(rows) for name, one in self.covariates.items()}
        predictor = self.predictor.at(held | dict(given), rows)
        for at, column in enumerate(self.design.columns):
            if column.group and column.group in given:
                labels = [f"{column.group}={level_label(one)}" for one in given[column.group]]
                predictor.matrix[:, at] = np.array(labels) == column.label
        return replace(predictor, factor=1.0).values

    def estimates(self, given: Covariates, rows: int) -> NDArray[np.float64]:
        """[row, column]. A large map takes fewer of the posterior's draws."""
        codes, first = distinct(list(given.values()), rows)
        draws = min(self.posterior.draws[..., 0].size, max(_IN_ALL // len(first), _FEWEST_DRAWS))
        parts = []
        for own in np.array_split(first, min(len(first) * draws // _AT_ONCE + 1, len(first))):
            function = self.function(
                {name: values[own] for name, values in given.items()}, len(own)
            )
            parts.append(estimate(self.posterior, function, self.link, draws))
        return np.vstack(parts)[codes]

    def _is_listed(self, name: str) -> bool:
        one, model = self.covariates[name], self.model
        classes = model.setting.traits.names if isinstance(model, IndividualModel) else []
        return name in ("period", "trend", *classes) or (
            one.is_category and len(one.values) <= _MOST_LEVELS and name not in self.only_random
        )

    def classes(self) -> tuple[dict[str, NDArray], int]:
        """The fitted combinations of periods, classes of animal and other categories."""
        variables = {n: self.design.variables[n] for n in self.covariates if self._is_listed(n)}
        seen = {name: v.source[v.at] for name, v in variables.items()}
        first = distinct(list(seen.values()), self.design.rows)[1]
        return {name: values[first] for name, values in seen.items()}, len(first)

    def labelled(self, classes: Covariates) -> dict[str, list[str]]:
        """As people would write them, with the period for a trend."""
        labels = {name: [level_label(one) for one in values] for name, values in classes.items()}
        if labels.pop("trend", None):
            at = np.searchsorted(self.model.setting.trend, classes["trend"])
            labels["period"] = [self.model.setting.labels[n] for n in at]
        return labels

    def held(self, given: Covariates) -> list[str]:
        return [
            f"the effect of {name} at 0" if name in self.only_random else f"{name} at {one}"
            for name, one in self.covariates.items()
            if name not in given
        ]


def fitted_rates(model: Model, posterior: Posterior) -> dict[str, FittedRate]:
    predictors = model.named_predictors().items()
    return {name: FittedRate(name, model, posterior, one) for name, one in predictors}


def _rows_of(rate: FittedRate) -> pd.DataFrame:
    classes, rows = rate.classes()
    table = pd.DataFrame(rate.estimates(classes, rows), columns=COLUMNS)
    for name, labels in rate.labelled(classes).items():
        table[name + "_" * (name in _OWN_COLUMNS)] = labels
    return table.assign(rate=rate.name, unit=rate.unit, held="; ".join(rate.held(classes)))


def rates_table(model: Model, posterior: Posterior) -> pd.DataFrame:
    """The rows of rates.csv. A relative rate has none, as only its contrasts mean anything."""
    rates = fitted_rates(model, posterior).values()
    table = pd.concat([_rows_of(one) for one in rates if one.unit != RELATIVE], ignore_index=True)
    classes = sorted(
        set(table.columns) - {*_OWN_COLUMNS}, key=lambda name: (name != "period", name)
    )
    table[classes] = table[classes].fillna("")
    return table[["rate", *classes, *_OWN_COLUMNS[1:]]]
