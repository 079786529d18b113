"""Simulate, fit and forecast wildlife populations, animal by animal, on a real landscape.

Only the names in `__all__` are public. They load on first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from demoscape.runtime.faults import ConvergenceWarning, Fault, InputError
from demoscape.runtime.version import __version__

if TYPE_CHECKING:
    from demoscape.api import check, example, fit, forecast, open_run, run, simulate
    from demoscape.report.results import Description, Forecast, Run
    from demoscape.scenarios.simulation import Simulation

__all__ = [
    "ConvergenceWarning",
    "Description",
    "Fault",
    "Forecast",
    "InputError",
    "Run",
    "Simulation",
    "__version__",
    "check",
    "example",
    "fit",
    "forecast",
    "open_run",
    "run",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'demoscape' has no attribute '{name}'")
    return getattr(importlib.import_module("demoscape.api"), name)


def __dir__() -> list[str]:
    return __all__
