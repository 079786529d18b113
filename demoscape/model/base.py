"""What every model offers. ABC, checks, validation and comparison are written against this."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.model.posterior import Snapshot
from demoscape.model.simulator import Simulator
from demoscape.runtime.faults import refusal
from demoscape.study.formulas.design import Design
from demoscape.study.formulas.parameters import Parameters
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.schema.study import StudySpec

NO_DENSITY = 1e-100
BUT_FOR_EXTRA_ZEROS = "leaving out the extra zeros"  # ends the unit of a zero-inflated mean
RELATIVE = "relative"  # the unit of a rate that has no intercept


def abundance_name(labels: Sequence[str], period: str, part: str = "", of: str = "N") -> str:
    inside = ",".join(filter(None, [period if len(labels) > 1 else "", part]))
    return f"{of}[{inside}]" if inside else of


class Model(ABC):
    """A study that has been read, checked and joined to its data."""

    setting: Any  # has the study's `inputs`, its `parameters` and the `labels` of its periods
    surveys: list[Any]
    rule: Any  # a user's own, which the animals follow; or None

    @property
    def spec(self) -> StudySpec:
        return self.setting.inputs.spec

    @property
    def parameters(self) -> Parameters:
        return self.setting.parameters

    @property
    @abstractmethod
    def designs(self) -> dict[str, Design]:
        """Of every rate that has a formula, by its full name."""

    @abstractmethod
    def named_predictors(self) -> dict[str, Predictor]:
        """Likewise, each for one species, and giving the rate on its natural scale."""

    def unit_of(self, rate: str) -> str:
        return next((p.unit for p in self.parameters if p.rate == rate and p.unit), "")

    @abstractmethod
    def derived_names(self) -> list[str]:
        """Of the quantities that a draw holds after the parameters, such as abundance."""

    @abstractmethod
    def fewest_animals(self) -> dict[str, NDArray]:
        """That the data allow in each period, by the prefix of each total's name."""

    def last_abundances(self) -> list[int]:
        """Where each species' total in the last period stands among the derived quantities."""
        last = abundance_name(self.setting.labels, self.setting.labels[-1])
        return [n for n, name in enumerate(self.derived_names()) if f".{name}".endswith(f".{last}")]

    @abstractmethod
    def simulator(self, like: Sequence[Snapshot] = ()) -> Simulator:
        """With room for populations like those, or else for any that the data could allow."""

    @abstractmethod
    def abc_simulator(self, among: Sequence[Any] = ()) -> Simulator:
        """With any further statistics that the predictive checks have no need of. For a choice
        `among` models of the same data and places, it has the statistics of them all."""

    @abstractmethod
    def data_fingerprint(self) -> str:
        """Equal for two models of the same data, whatever their formulas."""

    @abstractmethod
    def fingerprint(self) -> str:
        """Equal for two models with the same posterior."""

    @abstractmethod
    def work_fingerprint(self) -> str:
        """Equal if they also report the same quantities, so that one can resume the other's fit."""

    def drawn_coefficients(self, *names: object) -> NDArray[np.float64]:
        """As `given_coefficients`, with one draw of each uncertain value for that seed."""
        coefficients = self.given_coefficients()
        for at, drawn in self.parameters.draw_uncertain(1, *names).items():
            coefficients[at] = drawn[0]
        return coefficients

    def given_coefficients(self) -> NDArray[np.float64]:
        """From [values] and [fixed], at their medians. A random effect left out is NaN."""
        parameters = self.parameters
        if absent := [p for p in parameters if p.name not in parameters.given and p.prior]:
            lines = "".join(
                f"\n{json.dumps(p.name, ensure_ascii=False)} = {float(p.prior_quantile(0.5)):.3g}"
                f"  # {' '.join(p.meaning.split())}"
                for p in absent
            )
            # TOML allows a table's header only once.
            remedy = "Add these lines, with your own numbers:\n[values]"
            if self.spec.values:
                remedy = "Add these lines under [values], with your own numbers:"
            remedy += lines
            raise refusal(
                self.setting.inputs.where("values"), "some parameters have no value", remedy
            )
        values = np.array([parameters.given.get(p.name, np.nan) for p in parameters])
        # A density of 0 starts with no animals, but must still say where later ones would settle.
        densities = [
            p.name == p.rate and p.name.rpartition(".")[2] == "density" for p in parameters
        ]
        return parameters.coefficients(np.where(densities & (values == 0), NO_DENSITY, values))
