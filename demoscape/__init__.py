"""Simulate, fit and forecast wildlife populations, animal by animal, on a real landscape.

Only the names in `__all__` are public. They load on first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from demoscape.runtime.faults import ConvergenceWarning, Fault, InputError, MethodError
from demoscape.runtime.version import __version__

if TYPE_CHECKING:
    from demoscape.api import (
        app,
        check,
        compare,
        example,
        fit,
        forecast,
        open_run,
        run,
        simulate,
        validate,
    )
    from demoscape.ibm.agents import Animal
    from demoscape.report.comparison import Comparison
    from demoscape.report.results import Description, Forecast, Run
    from demoscape.report.validation import Validation
    from demoscape.scenarios.agents import PopulationModel
    from demoscape.scenarios.simulation.individuals import Simulation

__all__ = [
    "Animal",
    "Comparison",
    "ConvergenceWarning",
    "Description",
    "Fault",
    "Forecast",
    "InputError",
    "MethodError",
    "PopulationModel",
    "Run",
    "Simulation",
    "Validation",
    "__version__",
    "app",
    "check",
    "compare",
    "example",
    "fit",
    "forecast",
    "open_run",
    "run",
    "simulate",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'demoscape' has no attribute '{name}'")
    needs_mesa = name in ("Animal", "PopulationModel")
    return getattr(
        importlib.import_module(f"demoscape.{'scenarios.agents' if needs_mesa else 'api'}"), name
    )


def __dir__() -> list[str]:
    return __all__
