"""A study in the form that a pyABC script takes (Klinger, Rickert and Hasenauer 2018)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyabc
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Status
from demoscape.inference.abc.proposals import coefficients_at
from demoscape.model.base import Model
from demoscape.model.simulator import OwnStatistics
from demoscape.study.formulas.parameters import Parameters
from demoscape.study.formulas.priors import log_prior
from demoscape.study.formulas.rates import Link

_FAR = 1e6  # every statistic of a simulation that fails; with NaN, pyABC would never end
_STEP = 1e-5


def _generator() -> np.random.Generator:
    """From NumPy's global state, which is what pyABC draws from, and reseeds in its workers."""
    return np.random.default_rng(np.random.randint(2**31 - 1, size=4))  # noqa: NPY002


class _JointPrior(pyabc.DistributionBase):
    """Of the free parameters, on the scales of a summary. They need not be independent."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters, size = parameters, len(parameters.free)
        self.names = parameters.free_names
        # `log_prior` leaves out a constant, which a choice between models needs. The scores are
        # standard normal, so their Jacobian at the medians gives it.
        steps = _STEP * np.eye(size)
        jacobian = (self._values(steps) - self._values(-steps)) / (2 * _STEP)
        at_medians = -size / 2 * math.log(2 * math.pi) - np.linalg.slogdet(jacobian)[1]
        self.constant = at_medians - self._log_density(self._values(np.zeros((1, size)))[0])

    def _values(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        values = self.parameters.values(coefficients_at(self.parameters, scores))
        return values[:, self.parameters.free]

    def coefficients(self, free: Any) -> NDArray[np.float64]:
        values = np.array([parameter.fixed or 0.0 for parameter in self.parameters])
        values[self.parameters.free] = free
        return self.parameters.coefficients(values)

    def _log_density(self, free: Any) -> float:
        total = 0.0
        for at, value in zip(self.parameters.free, free, strict=True):
            parameter = self.parameters[at]
            slope = {Link.LOG: value, Link.LOGIT: value * (1 - value)}.get(Link(parameter.link), 1)
            if not (parameter.limits[0] <= value <= parameter.limits[1] and slope > 0):
                return -math.inf
            total -= math.log(slope)
        return total + log_prior(self.parameters.priors, self.coefficients(free))

    def get_parameter_names(self) -> list[str]:
        return sorted(self.names)

    def rvs(self, *_: Any, **__: Any) -> pyabc.Parameter:
        values = self._values(_generator().normal(size=(1, len(self.names))))[0]
        return pyabc.Parameter(dict(zip(self.names, values.tolist(), strict=True)))

    def pdf(self, x: Mapping[str, float]) -> float:
        return math.exp(self.constant + self._log_density([x[name] for name in self.names]))


class PyabcProblem:
    """A study's simulator, statistics and priors, for a pyABC script of your own.

    Attributes:
        prior: the study's priors, as a pyABC distribution of the parameters that are not fixed.
        observed: the statistics of the data, by name.
    """

    def __init__(self, model: Model, statistics: OwnStatistics | None) -> None:
        simulator = model.abc_simulator()
        self._simulator = statistics.added_to(model, simulator) if statistics else simulator
        labels = [one.label for one in self._simulator.summaries.statistics]
        self._names = [
            label + f" ({labels[:n].count(label) + 1})" * (label in labels[:n])
            for n, label in enumerate(labels)
        ]
        self.prior = _JointPrior(model.parameters)
        self.observed = self._named(self._simulator.summaries.observed_sums)

    def _named(self, sums: NDArray[np.float64]) -> dict[str, float]:
        values = np.nan_to_num(self._simulator.summaries.values(sums))
        return dict(zip(self._names, values.tolist(), strict=True))

    def model(self, parameter: Mapping[str, float]) -> dict[str, float]:
        """The statistics of one study simulated with those values. If its population explodes or
        a rate leaves its range, they are all 1,000,000."""
        coefficients = self.prior.coefficients([parameter[name] for name in self.prior.names])
        batch = self._simulator.simulate(coefficients[None], _generator().integers(2**63, size=1))
        if batch.status[0] != Status.DONE:
            return dict.fromkeys(self._names, _FAR)
        return self._named(batch.sums[0])
