"""Reads a table of counts into visits: where, when, and how many of each species in each bin."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.observation.counts.bins import Bins, read_numbers
from demoscape.observation.counts.warnings import empty_periods, passes_not_made
from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.study.formulas.design import Variable, sorted_levels
from demoscape.study.sites.setting import SiteSetting, check_given, distinct
from demoscape.study.tables.table import Table, repeated

MOST_COUNT = 100_000
_UNSAID, _BEYOND = -1, -2  # of a row's band or interval
_NOT_COVARIATES = {"site", "period", "trend", "species", "visit"}


def _fill_in(name: str) -> str:
    return (
        f"The visit was made, so fill it in, or give one value for all such rows: fill = {{ {name} "
        '= "..." }. Keep the visits that found nothing, or abundance will be overestimated.'
    )


@dataclass
class Visits:
    """The visits that were made. `listed` also has those whose counts are all empty."""

    site: NDArray[np.int64]
    period: NDArray[np.int64]
    made: NDArray[np.bool_]  # [species, visit]
    counts: NDArray[np.int64]  # [species, visit, bin]
    listed: pd.DataFrame  # site, period, visit and the covariates that are used
    among_listed: NDArray[np.int64]
    table: Table | None = None
    listed_of: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))  # by row
    gaps: NDArray[np.bool_] | None = None  # [species, visit, bin]: not counted, on a visit made
    fraction: NDArray[np.float64] | None = None  # [visit]: of the circle, or pooled circles
    lengths: NDArray[np.float64] | None = None  # [visit]: of the line, in metres
    by_row: NDArray[np.int64] | None = None  # [species, row of the table]: those that are in a bin

    def has(self, name: str) -> bool:
        own = self.table is not None and self.table.has(name)
        return name == "visit" or (own and name not in _NOT_COVARIATES)

    def variable(self, name: str, as_labels: bool) -> Variable:
        if name == "visit":
            return Variable(self.listed["visit"].to_numpy(object), self.among_listed, "visits")
        table = self.table
        assert table is not None
        values = table.covariate(name, False, as_labels)
        rows = np.flatnonzero(np.isin(self.listed_of, self.among_listed))
        check_given(table, name, values, rows, _fill_in(name))
        own = values[np.unique(self.listed_of, return_index=True)[1]]
        if len(odd := rows[own[self.listed_of[rows]] != values[rows]]):
            cause = f"{name} differs from an earlier row of the same visit"
            table.complain(odd, cause, "Give it one value for each visit.")
            raise InputError()
        self.listed[name] = own
        return Variable(own, self.among_listed, "visits")


def _listed(setting: SiteSetting, site: NDArray, period: NDArray, visit: NDArray) -> pd.DataFrame:
    sites, labels = np.array(setting.sites, object), np.array(setting.labels, object)
    return pd.DataFrame({"site": sites[site], "period": labels[period], "visit": visit})


def planned_visits(setting: SiteSetting, each: int, bins: Bins) -> Visits:
    """That many to every site in every period."""
    site, period, visit = np.indices((*setting.shape, each)).reshape(3, -1)
    shape = len(setting.community), len(site)
    listed = _listed(setting, site, period, (visit + 1).astype(str).astype(object))
    counts = np.zeros((*shape, bins.size), np.int64)
    return Visits(site, period, np.ones(shape, bool), counts, listed, np.arange(len(site)))


def _note_pooling(setting: SiteSetting, table: Table) -> None:
    named = set(table.text("species", required=False)) - {""} if table.has("species") else set()
    if len(named) > 1:
        setting.inputs.notes.append(
            f"Counts of {listing(sorted(named))} are taken as one species. To tell them apart, "
            "list them under [abundance], as species = [...]."
        )


def _counts_by_row(
    setting: SiteSetting, table: Table, with_data: bool
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """[species, row]: the counts, -1 where empty; and which species each row speaks of."""
    species = setting.community.listed
    every = np.ones((len(setting.community), len(table)), bool)
    if not with_data and not any(map(table.has, ["count", *species])):
        return np.zeros(every.shape, np.int64), every  # a plan of visits
    if not species:
        _note_pooling(setting, table)
        return read_numbers(table, "count", MOST_COUNT)[None], every
    if not table.has("species"):
        table.require(*species)
        return np.array([read_numbers(table, name, MOST_COUNT) for name in species]), every
    numbers = read_numbers(table, "count", MOST_COUNT)
    named = table.text("species", required=False)
    table.complain((named == "") & (numbers > 0), "species is empty", "Fill it in.")
    if absent := [name for name in species if name not in named]:
        remedy = "Check the spelling in species = [...], or give it a row with a count of 0."
        raise refusal(table.name, f"no row is of the species {listing(absent)}", remedy)
    if others := sorted(set(named) - {"", *species}):
        setting.inputs.notes.append(f"Counts of {listing(others)} are left out: not in species.")
    return numbers * every, np.array([named == name for name in species])


def _bins_by_row(
    setting: SiteSetting, table: Table, name: str, bins: Bins, found: NDArray
) -> tuple[NDArray, NDArray, list]:
    """Each row's band and interval; and the columns that tell rows of a visit apart."""
    band, interval = (np.full(len(table), _UNSAID if size > 1 else 0) for size in bins.shape)
    keys: list[NDArray] = []
    seen, spec = found > 0, setting.spec.surveys[name]
    if bins.breaks and (table.has("distance") or (seen.any() and bins.shape[0] > 1)):
        metres = table.numbers("distance", required=False)
        blank = table.text("distance", required=False) == ""
        table.complain(seen & blank, "distance is missing", "Fill it in.")
        table.complain(metres < 0, "distance is negative", "Correct it.")
        if spec.distance_breaks:
            bins.check_edges(table, metres[seen])
        inside = (bins.breaks[0] <= metres) & (metres <= bins.breaks[-1])
        beyond = seen & ~inside & (metres >= 0)
        if beyond.any() and getattr(spec, "truncation", None) and not bins.breaks[0]:
            setting.inputs.understood.append(
                f"Survey {name}: {found[beyond].sum():,} of {found.sum():,} detections are beyond "
                f"the truncation at {bins.breaks[-1]:g} m, and are left out."
            )
            if 2 * found[beyond].sum() > found.sum():
                setting.inputs.notes.append(
                    f"Most detections of survey {name} are beyond its truncation, which is in "
                    "metres whatever the unit of the file."
                )
        elif beyond.any():
            setting.inputs.notes.append(
                f"Rows with animals outside distance_breaks, which are left out: {beyond.sum():,}."
            )
        band, keys = np.select([inside, blank], [bins.band_of(metres), _UNSAID], _BEYOND), [metres]
    if bins.lengths and (table.has("interval") or (seen.any() and bins.shape[1] > 1)):
        interval = table.whole_numbers("interval", 1, required=False) - 1
        blank = table.text("interval", required=False) == ""
        table.complain(seen & blank, "interval is missing", "Fill it in.")
        cause = f"interval is above {bins.shape[1]}, the survey's last"
        table.complain(interval >= bins.shape[1], cause, "Correct it, or the key intervals.")
        keys.append(interval)
    return band, interval, keys


def _bins_named(bins: Bins, band: NDArray, interval: NDArray) -> NDArray[np.bool_]:
    """[row, bin]. A row that gives only its interval speaks of every band, and the reverse."""
    bands, intervals = np.divmod(np.arange(bins.size), bins.shape[1])
    named = (band[:, None] == bands) | (band[:, None] == _UNSAID)
    return named & ((interval[:, None] == intervals) | (interval[:, None] == _UNSAID))


def _sorted_visits(site: NDArray, period: NDArray, visit: NDArray) -> tuple[NDArray, NDArray]:
    """As `distinct`, but sorted: a visit's place keys its draws and orders its sums."""
    listed_of, first = distinct([site, period, visit], len(site))
    order = np.lexsort((sorted_levels(visit[first])[1], period[first], site[first]))
    return np.argsort(order)[listed_of], first[order]


def _unlisted_passes(
    setting: SiteSetting, name: str, found: NDArray, listed_of: NDArray, interval: NDArray
) -> NDArray[np.bool_]:
    """The intervals that have no row, if the study says that those were not made.

    They are [visit, interval], as is the number of animals `found`.
    """
    listed = np.zeros(found.shape, bool)
    listed[listed_of[interval >= 0], interval[interval >= 0]] = True
    listed[listed_of[interval < 0]] = True  # one row of 0 for the whole visit
    meaning = getattr(setting.spec.surveys[name], "unlisted", None)
    if meaning is None:
        remedy = 'add unlisted = "missing"; if they were, unlisted = "zero".'
        setting.inputs.notes += passes_not_made(name, listed, found, remedy)
    return ~listed & (meaning == "missing")


def _fractions(visits: Visits, table: Table, column: str) -> NDArray[np.float64]:
    table.require(column)
    table.complain(table.numbers(column, False) <= 0, f"{column} is not above 0", "Correct it.")
    if (found := visits.variable(column, False)).source.dtype == object:
        raise InputError()
    return found.source[found.at]


def read_visits(
    setting: SiteSetting,
    table: Table,
    name: str,
    bins: Bins,
    with_data: bool,
    covariates: Iterable[str] = (),
) -> Visits:
    """Of the survey `name`. Gaps in `covariates` are reported beside any other faults."""
    faults, spec = len(table.faults.found), setting.spec.surveys[name]
    site, period = setting.site_of(table), table.periods(setting.spec.periods)
    visit = table.text("visit") if table.has("visit") else np.full(len(table), "1", object)
    numbers, about = _counts_by_row(setting, table, with_data)
    counted = about & (numbers >= 0)
    band, interval, keys = _bins_by_row(setting, table, name, bins, (counted * numbers).sum(0))
    listed_of, first = _sorted_visits(site, period, visit)
    twice, placed = np.zeros(len(table), bool), (site >= 0) & (period >= 0)
    for rows in np.unique(about & placed, axis=0) if not spec.merge_repeats and len(table) else ():
        twice[rows] |= repeated(listed_of[rows], *(key[rows] for key in keys))
    remedy = "Keep one row, or tell them apart in a column visit; merge_repeats = true adds them."
    if table.has("species") and not setting.community.listed:
        remedy = "List the species to fit under [abundance], as species = [...]."
    what = "visit" + " and bin" * bool(keys)
    table.complain(twice, f"the same {what} is given twice", remedy)
    if len(table.faults.found) > faults:
        for column in filter(table.has, sorted({*covariates} - _NOT_COVARIATES)):
            absent = (table.text(column, required=False) == "") & counted.any(0)
            any_found = (counted & (numbers > 0)).any(0)
            # What is blank wherever nothing was found may belong to a detection.
            if bins.breaks and (absent == counted.any(0))[~any_found].all() and not absent.all():
                absent &= any_found
            table.complain(absent, f"{column} is missing", _fill_in(column))
        raise InputError()

    made = np.zeros((len(numbers), len(first)), bool)
    counts, gaps = (np.zeros((*made.shape, bins.size), kind) for kind in (np.int64, bool))
    placed, place = (band >= 0) & (interval >= 0), band * bins.shape[1] + interval
    for n, own in enumerate(numbers):
        # Among rows by species, one that is left out of a visit was not found there.
        made[n, listed_of[(own >= 0) & (about[n] | ~about.all(0))]] = True
        rows, empty = counted[n] & placed, np.flatnonzero(about[n] & (own < 0))
        np.add.at(counts[n], (listed_of[rows], place[rows]), own[rows])
        named, filled = _bins_named(bins, band[empty], interval[empty]), np.zeros_like(gaps[n])
        np.logical_or.at(gaps[n], listed_of[empty], named)
        filled[listed_of[rows], place[rows]] = True
        clash = (named & filled[listed_of[empty]]).any(1)
        clash |= named.all(1) & np.isin(listed_of[empty], listed_of[counted[n]])
        cause = f"the count is empty, but other rows of that {what} have one"
        table.complain(empty[clash], cause, "Write 0 if none was found, or empty them all.")
        made[n, np.setdiff1d(listed_of[empty], listed_of[counted[n]])] = False
    if bins.shape[1] > 1 and table.has("interval"):
        by_interval = counts.sum(0).reshape(-1, *bins.shape).sum(1)
        unlisted = _unlisted_passes(setting, name, by_interval, listed_of, interval)
        gaps |= np.tile(unlisted, bins.shape[0])
    if not len(kept := np.flatnonzero(made.any(0))):
        raise refusal(table.name, "no row has a count", "An empty count means not surveyed.")
    site, period = site[first], period[first]
    listed = _listed(setting, site, period, visit[first])
    visits = Visits(
        site[kept], period[kept], made[:, kept], counts[:, kept], listed, kept, table, listed_of
    )
    visits.by_row = numbers * (counted & placed)
    if (gaps := gaps[:, kept] & visits.made[..., None]).any():
        visits.gaps = gaps
    if fraction := getattr(spec, "sample_fraction", None):
        visits.fraction = _fractions(visits, table, fraction)
    if with_data:
        found = np.bincount(visits.period, visits.counts.sum((0, 2)), len(setting.labels))
        effort = np.bincount(visits.period, visits.made.sum(0), len(setting.labels))
        setting.inputs.notes += empty_periods(name, setting.labels, found, effort)
    return visits
