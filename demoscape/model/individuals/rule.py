"""A user's own rule, as far as fitting needs to know of it: parameters, and a way to simulate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Status
from demoscape.observation.emulator import World
from demoscape.runtime.faults import Faults, InputError, refusal
from demoscape.study.distributions import parse_prior
from demoscape.study.formulas.parameters import Parameter, Parameters

_COUNTS = "N", "recruits", "displaced", "visitors", "residence"


class Rule(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def identity(self) -> str:
        """Changes when its code does."""

    @property
    def parameters(self) -> Mapping[str, str]:
        """The default prior of each of its own."""

    @property
    def recorded(self) -> Sequence[str]:
        """The animals' own attributes that are to be reported."""

    def emulate(
        self,
        world: World,
        coefficients: NDArray[np.float64],
        key: int,
        carried: dict[str, NDArray] | None = None,
        recorded: dict[str, NDArray] | None = None,
    ) -> Status:
        """In place of the compiled `emulate`.

        If given, `carried` takes the last period's own attributes, as further columns of a
        snapshot, and `recorded` takes the recorded ones, each [row of the world, period].
        """

    def project(self, setup: Any, request: Any, start: Any, key: int) -> dict[str, NDArray]:
        """In place of the compiled `project`. Returns the recorded means, [period, species]."""

    def bind(self, model: Any) -> None:
        """Take what it needs from the model that it belongs to."""


@dataclass
class AbsentRule:
    """Stands for a rule in a run that was read back: a folder holds no code."""

    name: str
    parameters: Mapping[str, str]
    identity: str = ""
    recorded: Sequence[str] = ()

    def _refusal(self) -> InputError:
        cause = (
            f"this run's animals follow the Python class {self.name}, which a folder cannot hold"
        )
        remedy = f"From Python, pass animal={self.name}; or to compare, animals=[{self.name}]."
        return refusal("animal", cause, remedy)

    def emulate(self, *arguments: Any, **keywords: Any) -> Status:
        raise self._refusal()

    def project(self, setup: Any, request: Any, start: Any, key: int) -> dict[str, NDArray]:
        raise self._refusal()

    def bind(self, model: Any) -> None:
        """It needs nothing."""


def declare_rule(rule: Rule | None, parameters: Parameters, faults: Faults) -> None:
    for name, text in (rule.parameters if rule else {}).items():
        assert rule is not None
        where = f"{rule.name}.parameters['{name}']"
        if name in parameters.names or name.partition("[")[0] in _COUNTS:
            faults.add(where, "the model already has that name", "Choose another.")
            continue
        with faults.gathering():
            prior = parse_prior(str(text), where)
            parameters.add(Parameter(name, name, f"a parameter of {rule.name}", prior))
