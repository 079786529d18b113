"""A rate in NumPy: its value in each row of covariates, and its reverse-mode gradient."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from demoscape.study.formulas.design import Design
from demoscape.study.formulas.rates import Link

_NEGLIGIBLE = 1e-60  # a smaller rate is zero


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
        own = coefficients[..., self.columns]
        own = own.reshape(math.prod(own.shape[:-1]), own.shape[-1])  # there may be no column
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
