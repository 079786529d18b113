"""A rate at sites: its value in each distinct row of covariates, and its reverse-mode gradient."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit

from demoscape.study.formulas.declare import Quantity, declare_rate, has_intercept
from demoscape.study.formulas.design import Design, Variable
from demoscape.study.formulas.parameters import Parameters
from demoscape.study.formulas.parser import Formula
from demoscape.study.formulas.rates import Link
from demoscape.study.sites.setting import SiteSetting, distinct

_NEGLIGIBLE = 1e-60  # a smaller rate is zero
_WIDE = 30  # columns; wider designs are mostly indicators


def _inverse_link(link: int, linear: NDArray) -> NDArray[np.float64]:
    if link == Link.IDENTITY:
        return linear
    values = np.exp(np.minimum(linear, 300)) if link == Link.LOG else expit(linear)
    return np.where(values < _NEGLIGIBLE, 0, values)


def _derivative(link: int, values: NDArray) -> Any:
    return 1.0 if link == Link.IDENTITY else values if link == Link.LOG else values * (1 - values)


@dataclass(frozen=True)
class Predictor:
    name: str
    design: Design | None
    matrix: Any  # [row, column], dense or sparse
    columns: NDArray[np.int64]  # [species, column]: where its coefficients stand
    link: int
    ceiling: NDArray[np.int64] | None = None  # [species], of the logistic link
    ceiling_link: int = Link.LOG
    limits: tuple[float, float] | None = None  # where the link alone does not keep to them
    factor: float = 1.0

    @property
    def rows(self) -> int:
        return self.matrix.shape[0]

    def _ceilings(self, coefficients: NDArray) -> NDArray[np.float64]:
        return _inverse_link(self.ceiling_link, coefficients[..., self.ceiling].reshape(-1, 1))

    def values(self, coefficients: NDArray) -> NDArray[np.float64]:
        """[population, row], where a population is one species under one set of coefficients."""
        own = coefficients[..., self.columns].reshape(-1, self.columns.shape[1])
        values = _inverse_link(self.link, own @ self.matrix.T)
        if self.ceiling is not None:
            values = values * self._ceilings(coefficients)
        return values if self.factor == 1 else values * self.factor

    def in_range(self, values: NDArray) -> Any:
        """For each population."""
        if self.limits is None:
            return True
        return ((self.limits[0] <= values) & (values <= self.limits[1])).all(1)

    def backpropagate(
        self, coefficients: NDArray, values: NDArray, slopes: NDArray, gradient: NDArray
    ) -> None:
        """Add to the coefficients' gradient, given that of the values."""
        if self.ceiling is None:
            own = _derivative(self.link, values / self.factor) * self.factor
        else:
            ceilings = np.maximum(self._ceilings(coefficients), _NEGLIGIBLE)
            own = values * (1 - values / (ceilings * self.factor))
            raised = slopes * values * _derivative(self.ceiling_link, ceilings) / ceilings
            np.add.at(gradient, self.ceiling, raised.sum(1))
        np.add.at(gradient, self.columns, (slopes * own) @ self.matrix)

    def at(self, values: Mapping[str, NDArray], rows: int) -> "Predictor":
        """For new covariates, with random effects of zero."""
        assert self.design is not None
        with np.errstate(all="ignore"):
            return replace(self, matrix=self.design.matrix_at({"": np.zeros(rows), **values}))


def in_distinct_rows(
    variables: Mapping[str, Variable], rows: int, others: Sequence[NDArray] = ()
) -> tuple[dict[str, Variable], NDArray[np.int64]]:
    """The variables without repeated rows, and which of those stands for each old one."""
    codes, first = distinct([*(v.source[v.at] for v in variables.values()), *others], rows)
    return {name: replace(v, at=v.at[first]) for name, v in variables.items()}, codes


def declare_predictor(
    setting: SiteSetting,
    quantity: Quantity,
    formula: Formula,
    link: str | None,
    variables: Mapping[str, Variable],
    rows: int,
    shared_effects: bool = False,
) -> Predictor:
    design = Design(formula, variables, rows, has_intercept(formula, quantity, link))
    own = Parameters()
    rate = declare_rate(own, quantity, design, link)
    places = setting.community.declare(setting.parameters, own, shared_effects)
    return Predictor(
        quantity.name,
        design,
        sparse.csr_array(design.matrix) if len(design.columns) > _WIDE else design.matrix,
        places[:, rate.columns],
        rate.link,
        places[:, rate.ceiling_at] if rate.ceiling_at >= 0 else None,
        rate.ceiling_link,
        quantity.limits if rate.checked else None,
    )
