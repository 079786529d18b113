"""A part of the report that only some studies have."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True)
class Picture:
    image: str
    description: str  # for those who cannot see it
    caption: str


@dataclass(frozen=True)
class ReportSection:
    title: str
    sentences: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    table: pd.DataFrame | None = None
    remark: str = ""  # under the table


@dataclass(frozen=True)
class RateCurve:
    rate: str
    unit: str
    along: str
    x: NDArray  # numbers, or a factor's levels
    bands: dict[str, NDArray[np.float64]]  # for each sex, or "": the 2.5, 50 and 97.5% quantiles
