"""The parts of a report that only some studies have."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.report.common.figures import Panels


@dataclass(frozen=True)
class Picture:
    image: str | Panels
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
class Map:
    """`mean` and `sd` are [period, habitat cell]."""

    periods: list[str]
    mean: NDArray[np.float64]
    sd: NDArray[np.float64]
    smoothing: float = 0.0  # metres

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.mean, axis=1).max() > 1e-9 * abs(self.mean).max())
