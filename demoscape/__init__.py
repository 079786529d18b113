"""Simulate, fit and forecast wildlife populations, animal by animal, on a real landscape.

Only the names in `__all__` are public. They load on first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from demoscape.runtime.faults import (
    ConvergenceWarning,
    Fault,
    InputError,
    MethodError,
    PredictionWarning,
)
from demoscape.runtime.version import __version__

if TYPE_CHECKING:
    from demoscape.api import (
        app,
        check,
        compare,
        example,
        fit,
        forecast,
        new,
        open_run,
        plan,
        run,
        simulate,
        to_pyabc,
        validate,
    )
    from demoscape.ibm.agents import Animal
    from demoscape.ibm.rules.arrays import AnimalArrays
    from demoscape.inference.abc.pyabc_problem import PyabcProblem
    from demoscape.report.comparison import Comparison
    from demoscape.report.description import Description
    from demoscape.report.planning import SurveyPlan
    from demoscape.report.results import Forecast, Run
    from demoscape.report.validation import Validation
    from demoscape.scenarios.agents import PopulationModel
    from demoscape.scenarios.new_study.writing import NewStudy
    from demoscape.scenarios.simulation.individuals import Simulation

__all__ = [
    "Animal",
    "AnimalArrays",
    "Comparison",
    "ConvergenceWarning",
    "Description",
    "Fault",
    "Forecast",
    "InputError",
    "MethodError",
    "NewStudy",
    "PopulationModel",
    "PredictionWarning",
    "PyabcProblem",
    "Run",
    "Simulation",
    "SurveyPlan",
    "Validation",
    "__version__",
    "app",
    "check",
    "compare",
    "example",
    "fit",
    "forecast",
    "new",
    "open_run",
    "plan",
    "run",
    "simulate",
    "to_pyabc",
    "validate",
]
_SELDOM_USED = {
    "Animal": "ibm.agents",
    "AnimalArrays": "ibm.rules.arrays",
    "NewStudy": "scenarios.new_study.writing",
    "PopulationModel": "scenarios.agents",
    "PyabcProblem": "inference.abc.pyabc_problem",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'demoscape' has no attribute '{name}'")
    return getattr(importlib.import_module(f"demoscape.{_SELDOM_USED.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
