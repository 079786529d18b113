"""The unit in which a page gives densities. Files and study keys keep theirs, which is per km²."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from demoscape.model.base import Model, abundance_name
from demoscape.model.sites.model import SiteModel

_DERIVED = re.compile(r"(.*\.)?(realised|mean|group)_density($|\[)")
_ESTIMATES = ("mean", "sd", "q025", "q500", "q975")


@dataclass(frozen=True)
class DensityUnit:
    words: str = "per km²"
    km2: float = 1.0  # the area that it is per, and so what a density per km² is multiplied by

    def relabelled(self, text: str) -> str:
        return text.replace(PER_KM2.words, self.words)

    def factor_for(self, unit: str) -> float:
        """What takes a value in that unit to this one; 1 unless it is a density."""
        return self.km2 if PER_KM2.words in unit else 1

    def converted(
        self, model: Model, table: pd.DataFrame, columns: Iterable[str] = _ESTIMATES
    ) -> pd.DataFrame:
        """The table's rows are named by its column `parameter`, or else by its index."""
        names = table.get("parameter", table.index)
        factors = np.where(are_densities(model, names), self.km2, 1)
        return table.assign(**{name: table[name] * factors for name in columns if name in table})

    def remark(self, model: Model, names: Iterable[str]) -> str:
        """For a table with these rows, if it differs from the files."""
        if self == PER_KM2 or not any(are_densities(model, names)):
            return ""
        return f"Densities are {self.words} here, and per km² in the study and in saved files."


PER_KM2 = DensityUnit()
# Each is for densities from so many per km².
_FROM = {
    100: DensityUnit("per hectare", 0.01),
    0.1: PER_KM2,
    0.01: DensityUnit("per 100 km²", 100),
    0: DensityUnit("per 1,000 km²", 1000),
}
UNITS = tuple(_FROM.values())


def are_densities(model: Model, names: Iterable[str]) -> list[bool]:
    parameters = {p.name for p in model.parameters if PER_KM2.words in p.unit}
    return [name in parameters or bool(_DERIVED.match(name)) for name in names]


def unit_for(densities: Iterable[float]) -> DensityUnit:
    """That which suits the middle one of these densities per km²."""
    known = [one for one in densities if 0 < one < np.inf]
    typical = np.median(known) if known else 1
    return next(unit for least, unit in _FROM.items() if typical >= least)


def area_of(model: Model) -> float:
    """In km², of the land whose animals `N` counts. It is NaN if that is not known."""
    if isinstance(model, SiteModel):
        return (model.area or np.nan) * len(model.setting.sites)
    return float(model.setting.habitat.area)


def fitted_unit(model: Model, summary: pd.DataFrame) -> DensityUnit:
    """By the species' estimates in the last period."""
    labels = model.setting.labels
    last = abundance_name(labels, labels[-1])
    totals = [name for name in summary.index if f".{name}".endswith(f".{last}")]
    return unit_for(summary["q500"][totals] / area_of(model))
