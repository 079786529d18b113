"""The strata that the sites sample, and their areas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, refusal
from demoscape.study.formulas.design import sorted_levels
from demoscape.study.schema.sites import AREA, KM2_IN, STRATUM
from demoscape.study.sites.setting import SiteSetting
from demoscape.study.tables.spelling import bare
from demoscape.study.unused import note_lookalikes


@dataclass(frozen=True)
class Strata:
    names: list[str]  # one empty name if the sites sample a single region
    of_site: NDArray[np.int64]
    areas: NDArray[np.float64]  # in km²


def read_strata(setting: SiteSetting) -> Strata | None:
    """None unless the sites give the areas of their strata."""
    inputs, unit = setting.inputs, setting.spec.sites.area_unit
    for table in filter(None, [setting.table, *setting.counts]):
        spelt = [header for header in table.headers if bare(header) == bare(AREA)]
        if spelt and not table.has(AREA):
            table.aliases = {**table.aliases, AREA: spelt[0]}
    of_counts = [table for table in setting.counts if table.has(AREA)]
    if of_counts:
        setting.take_from_counts({STRATUM, AREA})
    if setting.table is None or not setting.table.has(AREA):
        if of_counts:
            cause = f"{AREA} differs between the rows of a site"
            raise refusal(of_counts[0].name, cause, "Give each stratum one area.")
        if unit:
            cause = f"the sites have no column {AREA}"
            raise refusal(inputs.where("sites", "area_unit"), cause, "Add it, or remove this key.")
        return None
    table, faults = setting.table, len(inputs.faults.found)
    areas = table.numbers(AREA)
    labels = table.text(STRATUM) if table.has(STRATUM) else np.full(len(table), "", object)
    table.complain(areas <= 0, f"{AREA} is not above 0", "Correct it.")
    varies = pd.Series(areas).groupby(labels).transform("nunique").to_numpy() > 1
    remedy = f"Give each stratum one area, and name the strata in a column {STRATUM}."
    table.complain(varies, f"{AREA} differs between the sites of a stratum", remedy)
    if len(inputs.faults.found) > faults:
        raise InputError()
    names, of_site = sorted_levels(labels)
    note_lookalikes(inputs, "strata", names)
    first = np.unique(of_site, return_index=True)[1]
    return Strata(names, of_site, areas[first] * KM2_IN[unit or "km2"])
