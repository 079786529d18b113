"""A user's own summary statistics for ABC: a Python function of a study's tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Status
from demoscape.model.individuals.batches import IndividualSimulator
from demoscape.model.loading import AnyModel
from demoscape.model.simulator import Batch, Simulator
from demoscape.model.sites.batches import SiteSimulator
from demoscape.model.sites.model import SiteModel
from demoscape.observation.summaries.statistics import Statistic, Summaries
from demoscape.runtime.code_identity import code_identity
from demoscape.runtime.faults import listing, refusal
from demoscape.scenarios.simulation.individuals import observed, survey_tables
from demoscape.scenarios.simulation.sites import count_tables, observed_count_tables
from demoscape.scenarios.simulation.study_copy import design_tables

Tables = dict[str, pd.DataFrame]
StatisticsFunction = Callable[[Tables], Mapping[str, float] | pd.Series]


class FunctionStatistics:
    def __init__(self, function: StatisticsFunction) -> None:
        if not callable(function):
            cause = f"{function!r} is not a function"
            raise refusal("statistics", cause, "Pass the function itself, without calling it.")
        self.function, self.identity = function, code_identity(function)
        self.name = getattr(function, "__name__", type(function).__name__)

    def of(self, tables: Tables, what: str) -> dict[str, float]:
        """`what` the tables are of."""
        try:
            # Copies, so that a function which changes its tables spoils no later call.
            result = self.function({name: table.copy() for name, table in tables.items()})
        except Exception as error:
            cause = f"{self.name} failed on {what} ({type(error).__name__}: {error})"
            remedy = (
                f"Its tables are {listing(list(tables), 20)}; a simulated one may have no rows."
            )
            raise refusal("statistics", cause, remedy) from error
        try:
            values = {str(name): float(value) for name, value in result.items()}
        except (AttributeError, TypeError, ValueError):
            values = {}
        if not values:
            cause = f"on {what}, {self.name} did not return numbers by name"
            raise refusal("statistics", cause, 'Return a dict such as {"caught": 12}.')
        return values

    def added_to(self, model: AnyModel, simulator: Simulator) -> Simulator:
        if isinstance(model, SiteModel):
            data = observed_count_tables(model)
        else:
            data = survey_tables(model, model.observations)
        design, built_in = design_tables(model), simulator.summaries
        own, first = self.of(design | data, "the data"), len(built_in.observed_sums)
        if odd := [name for name, value in own.items() if not np.isfinite(value)]:
            cause = f"on the data, {self.name} gave no finite number for {listing(odd)}"
            raise refusal("statistics", cause, "Correct it, or leave that statistic out.")
        summaries = Summaries(
            built_in.statistics + [Statistic(name, first + n) for n, name in enumerate(own)],
            np.append(built_in.observed_sums, list(own.values())),
        )
        sizes = simulator.capacity, simulator.cost
        return _WithOwn(summaries, *sizes, simulator, model, design, self, list(own))


@dataclass(frozen=True)
class _WithOwn(Simulator):
    inner: Simulator
    model: Any
    design: Tables
    statistics: FunctionStatistics
    names: list[str]

    def _tables(self, coefficients: NDArray, keys: NDArray) -> Tables:
        """Of the one simulation that was just made."""
        if isinstance(self.inner, SiteSimulator):
            return count_tables(self.model, self.inner.draw(coefficients, keys, self.capacity))
        assert isinstance(self.inner, IndividualSimulator)
        return survey_tables(self.model, observed(self.model, self.inner.world, int(keys[0]))[0])

    def _own(self, coefficients: NDArray, keys: NDArray) -> list[float]:
        own = self.statistics.of(self.design | self._tables(coefficients, keys), "a simulation")
        if odd := sorted(own.keys() ^ set(self.names)):
            cause = f"{self.statistics.name} gave {listing(odd)} for only some of the studies"
            raise refusal("statistics", cause, "Return the same names every time.")
        return [own[name] if np.isfinite(own[name]) else 0.0 for name in self.names]

    def simulate(self, coefficients: NDArray[np.float64], keys: NDArray[np.int64]) -> Batch:
        parts, own = [], np.zeros((len(keys), len(self.names)))
        for n in range(len(keys)):
            one = coefficients[n : n + 1], keys[n : n + 1]
            parts.append(self.inner.simulate(*one))
            if parts[-1].status[0] == Status.DONE:
                own[n] = self._own(*one)
        return Batch(
            coefficients=coefficients,
            keys=keys,
            status=np.concatenate([part.status for part in parts]),
            sums=np.hstack([np.vstack([part.sums for part in parts]), own]),
            counts=np.vstack([part.counts for part in parts]),
        )

    def animals(self, coefficients: NDArray[np.float64], key: int) -> dict[str, NDArray]:
        return self.inner.animals(coefficients, key)

    def size_of(self, animals: dict[str, NDArray]) -> int:
        return self.inner.size_of(animals)
