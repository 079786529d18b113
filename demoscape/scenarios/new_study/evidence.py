"""What the captures and detectors of a draft show, read as the study itself will read them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.model.files import open_study
from demoscape.runtime.faults import InputError
from demoscape.scenarios.new_study.draft import Draft, Section
from demoscape.study.distances import neighbour_distances
from demoscape.study.tables.table import Table


@dataclass
class Evidence:
    places: NDArray[np.float64]  # of the detectors, in metres
    records: pd.DataFrame  # individual, period, occasion, detector, count, x, y
    effort: Table | None
    occasions: list[int] | None  # if the reader of the format worked them out

    @property
    def spacing(self) -> float:
        distinct = np.unique(self.places, axis=0)
        return float(np.median(neighbour_distances(distinct))) if len(distinct) > 1 else 0.0

    @property
    def spread(self) -> float:
        """The pooled spatial deviation of each animal's captures in a period; 0 if unknown.

        It is secr's RPSV with CC = TRUE (Calhoun & Casby 1958), and is somewhat below sigma.
        """
        groups = self.records.groupby(["individual", "period"])[["x", "y"]]
        freedom = len(self.records) - groups.ngroups
        squares = ((self.records[["x", "y"]] - groups.transform("mean")) ** 2).to_numpy().sum()
        return float(np.sqrt(squares / (2 * freedom))) if freedom and squares > 1e-9 else 0.0


def _records(table: Table, names: NDArray, places: NDArray) -> pd.DataFrame:
    columns = {
        name: table.peek(name) if table.has(name) else np.full(len(table), "1", object)
        for name in ("individual", "period", "occasion", "detector", "count")
    }
    records = pd.DataFrame(columns)
    records["period"] = records["period"].str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    for name in ("occasion", "count"):
        records[name] = pd.to_numeric(records[name].str.replace(",", "."), errors="coerce")
        records[name] = records[name].where(records[name].between(0, 1e9), 0)
    located = pd.DataFrame({"detector": names, "x": places[:, 0], "y": places[:, 1]})
    return records.merge(located.drop_duplicates("detector"), on="detector")


def evidence_of(draft: Draft, section: Section) -> Evidence | None:
    """None if the files have faults, which the check of the whole study then reports."""
    study = draft.keys()
    keys = {"detector": "count"} | study["surveys"][section[1]]
    study["surveys"] = {section[1]: keys}
    try:
        inputs = open_study(study)
        if inputs.faults.found:
            return None
        spec = inputs.spec.surveys[section[1]]
        found = "captures" if spec.captures else "counts"
        detectors, records, effort = (
            inputs.table(file, spec.columns, *section, key)
            if (file := getattr(spec, key))
            else None
            for key in ("detectors", found, "effort")
        )
        if detectors is None or records is None or not records.has("detector"):
            return None
        places = np.column_stack([detectors.numbers(axis) for axis in "xy"])
        if not len(places) or np.isnan(places).any():
            return None
        names = detectors.text("detector")
        return Evidence(places, _records(records, names, places), effort, spec.occasions)
    except InputError:
        return None
