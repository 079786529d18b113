"""What is recorded of each detection: its distance, its group's size, and its category."""

import itertools
import math
from dataclasses import astuple, dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.observation.counts.bins import Bins
from demoscape.observation.surveys.site_common.rates import covariates_of, formulas_of
from demoscape.observation.surveys.site_common.visits import Visits
from demoscape.observation.surveys.site_distances.keys import MOST_SIZE
from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.study.formulas.design import sorted_levels
from demoscape.study.formulas.parser import label_names
from demoscape.study.sites.setting import OUTCOMES, SiteSetting
from demoscape.study.tables.table import Table

_MOST_CATEGORIES = 60
_NOT_OF_DETECTIONS = {"site", "period", "trend", "species", "length", *OUTCOMES}


@dataclass(frozen=True)
class DetectionRecords:
    """Each has one value for each detection."""

    population: NDArray[np.int64]  # in the data, the species
    visit: NDArray[np.int64]
    distance: NDArray[np.float64]  # the middle of its band, if there are bands
    size: NDArray[np.int64]
    category: NDArray[np.int64]

    def in_order(self) -> "DetectionRecords":
        """Sorted, so that the order of a table's rows changes no sum."""
        columns = astuple(self)
        order = np.lexsort(columns[::-1])
        return DetectionRecords(*(column[order] for column in columns))


@dataclass(frozen=True)
class Attributes:
    """What a survey records of a detection beside its distance."""

    max_size: int = 1  # of a group; 1 if animals are found singly
    levels: dict[str, list[str]] = field(default_factory=dict)  # of each covariate

    @property
    def categories(self) -> int:
        """The combinations of levels. The last covariate changes fastest."""
        return math.prod(map(len, self.levels.values()))

    def labels(self) -> dict[str, NDArray[np.object_]]:
        """Each covariate's level in each category."""
        combined = np.array(list(itertools.product(*self.levels.values())), object)
        return {name: combined[:, n] for n, name in enumerate(self.levels)}


def _found(visits: Visits) -> NDArray[np.bool_]:
    """The rows of the table that hold a detection."""
    return np.zeros(0, bool) if visits.by_row is None else visits.by_row.sum(0) > 0


def read_sizes(table: Table, found: NDArray) -> NDArray[np.int64]:
    sizes = table.numbers("size", required=False)
    blank = table.text("size", required=False) == ""
    table.complain(found & blank, "size is missing", "Fill it in: 1 is an animal alone.")
    good = (sizes >= 1) & (sizes <= MOST_SIZE) & (sizes == sizes.round())
    cause = f"size is {{}}, not a whole number from 1 to {MOST_SIZE:,}"
    remedy = "Correct it, or round it if it is a mean of several observers' counts."
    table.complain_of(table.used["size"], found & ~good & ~np.isnan(sizes), cause, remedy)
    return np.where(found & good, sizes, 1).astype(np.int64)


def _max_size(setting: SiteSetting, name: str, visits: Visits, by_default: bool) -> int:
    spec, table, found = setting.spec.surveys[name], visits.table, _found(visits)
    where, largest = setting.inputs.where("surveys", name), 1
    is_given = table is not None and table.has("size")
    if table is not None and found.any() and (spec.groups or (spec.groups is None and is_given)):
        if spec.groups or by_default:
            largest = int(read_sizes(table, found).max())
        else:
            table.note("size is not taken for the size of a group. If it is, add groups = true.")
            return 1
    if not (spec.groups or largest > 1):
        for key in ("size_minus_one", "max_size"):
            if getattr(spec, key):
                cause = "the survey has no groups"
                setting.inputs.faults.add(f"{where}.{key}", cause, "Add groups = true.")
        return 1
    if spec.max_size and spec.max_size < largest:
        raise refusal(f"{where}.max_size", f"a group has {largest:,} animals", "Raise it.")
    given = setting.spec.values.get(f"{name}.size_minus_one")
    typical = given if isinstance(given, int | float) else 0
    # So that a copy of the study says the same, whatever its data.
    spec.groups = True
    spec.max_size = spec.max_size or min(max(100, 5 * largest, int(30 * typical)), MOST_SIZE)
    return int(spec.max_size)


def _is_of_detections(visits: Visits, table: Table, column: str, as_labels: bool) -> bool:
    """Whether it varies within a visit, or is a category that only detections have."""
    cells, found = table.peek(column), _found(visits)
    given = pd.Series(cells[found]).replace("", None).groupby(visits.listed_of[found])
    if (given.nunique() > 1).any():
        return True
    lacking = np.isin(visits.listed_of, visits.among_listed) & (cells == "")
    is_empty = ~np.isin(visits.listed_of, visits.listed_of[found])
    if table.has("distance") and table.has("count"):  # one beyond the truncation has its category
        is_empty &= (table.peek("distance") == "") | (table.peek("count") == "0")
    only_found = (
        lacking.any() and found.any() and lacking[is_empty].all() and not lacking[found].any()
    )
    return bool(only_found and table.covariate(column, False, as_labels).dtype == object)


def _levels(setting: SiteSetting, name: str, visits: Visits, groups: bool) -> dict[str, list[str]]:
    spec, table, found = setting.spec.surveys[name], visits.table, _found(visits)
    levels, where = dict(spec.detection_covariates), setting.inputs.where("surveys", name)
    wanted = covariates_of(setting, name) - _NOT_OF_DETECTIONS - ({"size"} if groups else set())
    if table is not None and found.any():
        labels = label_names(formulas_of(setting, name, ("sigma", "shape")).values())
        for column in filter(table.has, sorted(wanted - levels.keys())):
            if not _is_of_detections(visits, table, column, column in labels):
                continue
            if table.covariate(column, False, column in labels).dtype != object:
                cause = f"{column} is a number that differs between the detections of a visit"
                remedy = (
                    f"Only size and categories may. Write factor({column}) if it has few values, "
                    "or sort it into classes, or give each visit its mean."
                )
                raise refusal(where, cause, remedy)
            levels[column] = []
            setting.inputs.understood.append(
                f"Survey {name}: {column} is taken to belong to each detection, and not to its "
                "visit, so the share of each of its levels is estimated."
            )
        for column in [column for column, own in levels.items() if not own]:
            cells = table.covariate(column, False, True)
            levels[column] = sorted_levels(cells[found & (cells != "")])[0]
    key = f"{where}.detection_covariates"
    for column, own in levels.items():
        if column in _NOT_OF_DETECTIONS | {"size"} or not own or len(set(own)) < len(own):
            cause = f"{column} is not a category with a list of different levels"
            raise refusal(key, cause, 'Write it as in { cue = ["call", "song"] }.')
    if (count := math.prod(map(len, levels.values()))) > _MOST_CATEGORIES:
        cause = f"{listing(list(levels))} make {count:,} categories, over {_MOST_CATEGORIES}"
        raise refusal(key, cause, "Merge some levels.")
    spec.detection_covariates = levels = dict(sorted(levels.items()))
    return levels


def read_attributes(setting: SiteSetting, name: str, visits: Visits, groups: bool) -> Attributes:
    """`groups` says whether a column size is of groups, where the study does not say."""
    max_size = _max_size(setting, name, visits, groups)
    return Attributes(max_size, _levels(setting, name, visits, max_size > 1))


def read_records(visits: Visits, attributes: Attributes, bands: Bins | None) -> DetectionRecords:
    """Distances are exact if there are no `bands`."""
    table, found = visits.table, _found(visits)
    if table is None or visits.by_row is None or not found.any():
        none = np.zeros(0, np.int64)
        return DetectionRecords(none, none, np.zeros(0), none, none)
    faults, category = len(table.faults.found), np.zeros(len(table), np.int64)
    size = read_sizes(table, found) if attributes.max_size > 1 else category + 1
    cause = f"size is above max_size, {attributes.max_size:,}"
    table.complain(size > attributes.max_size, cause, "Raise max_size.")
    for column, levels in attributes.levels.items():
        cells = table.covariate(column, False, True)
        code = pd.Index(levels).get_indexer(pd.Index(cells))
        table.complain(found & (cells == ""), f"{column} is missing", "Fill it in.")
        cause, remedy = f"{column} {{}} is unknown", "Correct it, or detection_covariates."
        table.complain_of(cells, found & (code < 0) & (cells != ""), cause, remedy)
        category = category * len(levels) + code
    if len(table.faults.found) > faults:
        raise InputError()
    distance = table.numbers("distance", False) if table.has("distance") else np.zeros(len(table))
    if bands:
        distance = bands.columns(bands.band_of(distance))["distance"]
    species, row = np.nonzero(visits.by_row)
    species, row = (own.repeat(visits.by_row[species, row]) for own in (species, row))
    visit = np.searchsorted(visits.among_listed, visits.listed_of[row])
    return DetectionRecords(species, visit, distance[row], size[row], category[row]).in_order()
