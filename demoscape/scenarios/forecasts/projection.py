"""What a forecast found, as plain tables, maps and sentences."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.study.geo.grid import Grid

TABLES: tuple[str, ...] = (
    "outcomes",
    "periods",
    "limits",
    "searches",
    "influence",
    "sites",
    "sweep",
)
TABLES += ("growth", "life_table", "subpopulations", "subpopulation_periods", "attributes")


@dataclass(frozen=True)
class ForecastMap:
    scenario: str
    species: str
    kind: str  # density or change
    grid: Grid
    bands: dict[str, NDArray[np.float32]]


@dataclass(frozen=True)
class Terms:
    """What the tables' columns mean in this forecast."""

    unit: str = "period"
    baseline: str = ""
    focus: str = ""  # the species that the report leads with
    along: str = ""  # the layer of `position` and `shift`
    occupancy: str = ""  # in words
    smoothing: float = 0.0  # of the maps, in metres
    extinct_when: str = "none-left"
    counted: str = "animals"  # what the totals are numbers of


@dataclass(frozen=True)
class Projection:
    """`table` has the columns of forecast.csv; `scenarios` says in words what each one does."""

    table: pd.DataFrame
    scenarios: dict[str, str]
    trajectories: int
    seed: int
    assumptions: list[str]
    warnings: list[str]
    terms: Terms = field(default_factory=Terms)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # those of TABLES that apply
    maps: list[ForecastMap] = field(default_factory=list)
    asked: dict[str, Any] = field(default_factory=dict)  # the keys, as they were resolved
    inputs: dict[str, str] = field(default_factory=dict)  # the values that are not from a fit
