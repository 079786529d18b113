"""The sites, and what is known of each in each period."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.study.formulas.design import Variable, sorted_levels
from demoscape.study.geo.habitat import Habitat, open_habitat, read_habitat
from demoscape.study.geo.layers import Layer, read_layer
from demoscape.study.inputs import Inputs
from demoscape.study.schema.sites import AREA, STRATUM, StudyAtSitesSpec
from demoscape.study.sites.community import SiteCommunity, SiteParameters
from demoscape.study.tables.table import Table, repeated

OUTCOMES = {"count", "distance", "interval", "visit"}  # no covariate of a site has these names
_NOT_FOR_SITES = {
    "N": 'For density dependence, use dynamics = "ricker" or "gompertz".',
    "species": "Each species listed under [abundance] has its own coefficients already.",
}


def distinct(columns: Sequence[NDArray], rows: int) -> tuple[NDArray, NDArray]:
    """Which distinct combination each row holds, and the first row that holds each."""
    codes = np.zeros(rows, np.int64)
    for column in columns:
        own, found = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(found) + own)[0]
    return codes, np.unique(codes, return_index=True)[1]


def check_given(table: Table, name: str, values: NDArray, rows: NDArray, remedy: str) -> None:
    """Stop, with a fault, if the covariate is missing in any of these rows."""
    absent = values == "" if values.dtype == object else np.isnan(values)
    if len(bad := np.unique(rows[absent[rows]])):
        blank = table.text(name, required=False)[bad] == ""  # any others have their own fault
        table.complain(bad[blank], f"{name} is missing", remedy)
        raise InputError()


class SiteSetting:
    def __init__(self, inputs: Inputs) -> None:
        assert isinstance(inputs.spec, StudyAtSitesSpec)
        self.inputs, self.spec, self.labels = inputs, inputs.spec, inputs.spec.labels
        self.parameters = SiteParameters()
        self.community = SiteCommunity(self.spec.abundance.species)
        self.sites: list[str] = []
        self.table: Table | None = None
        self.by_period: list[tuple[Table, NDArray]] = []  # each with its row for [site, period]
        self.habitat: Habitat | None = None
        self.layers: dict[str, Layer] = {}
        self.counts: list[Table] = []
        self.survey_rates: dict[str, Any] = {}  # their predictors, for `same_as`

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sites), len(self.labels)

    @property
    def trend(self) -> NDArray[np.float64]:
        """Time since the first period."""
        return np.arange(len(self.labels), dtype=float)

    @property
    def time_unit(self) -> str:
        years = all(re.fullmatch(r"(19|20)\d\d", label) for label in self.labels)
        return "year" if years and (np.diff(list(map(int, self.labels))) == 1).all() else "period"

    @contextmanager
    def building(self, name: str) -> Iterator[None]:
        """Note a fault in the rate or survey `name`, and go on to the next."""
        try:
            yield
        except InputError as error:
            self.inputs.faults.found.extend(error.faults)
            prefixes = ["", *(f"{species}." for species in self.community.names)]
            self.parameters.unbuilt |= {prefix + name for prefix in prefixes}

    def read_sites(self, counts: list[Table]) -> None:
        """From their table, by number, or else as the counts name them. They are sorted, as are
        all rows of covariates, so that row order changes no draw."""
        spec, where, self.counts = self.spec.sites, self.inputs.where("sites"), counts
        if spec.table and spec.number:
            raise refusal(where, "it has both table and number", "Keep one.")
        if spec.table:
            self.table = table = self.inputs.table(spec.table, spec.columns, "sites", "table")
            table.require_header("site")
            names = table.text("site")
            twice = repeated(names) & (names != "")
            table.complain_of(names, twice, "site {} is listed twice", "Keep one row for each.")
            if twice.any() or (names == "").any():
                raise InputError()
            self.sites, place = sorted_levels(names)
            table.keep_rows(np.argsort(place))
        elif spec.number:
            self.sites = [str(n + 1) for n in range(spec.number)]
        else:
            named = [name for one in counts for name in one.text("site") if name]
            self.sites = sorted_levels(np.array(named, object))[0]
        if not self.sites:
            raise refusal(where, "there are no sites", 'Give table = "sites.csv", or a number.')

    def site_of(self, table: Table) -> NDArray[np.int64]:
        return table.positions_in("site", self.sites, "Correct it, or add it to the sites.")

    def read_covariates(self) -> None:
        for n, file in enumerate(self.spec.sites.covariates):
            with self.inputs.faults.gathering():
                key = "sites", "covariates", str(n)
                self._add_by_period(self.inputs.table(file, self.spec.sites.columns, *key))

    def _add_by_period(self, table: Table) -> None:
        table.require_header("period")
        period, local = table.periods(self.spec.periods), table.has("site")
        site = self.site_of(table) if local else np.zeros(len(table), int)
        good = np.flatnonzero((site >= 0) & (period >= 0))
        cause = f"the same {'site and ' * local}period is given twice"
        table.complain(good[repeated(site[good], period[good])], cause, "Keep one row.")
        table.keep_rows(order := np.lexsort((period, site)))
        rows = np.full((len(self.sites) if local else 1, len(self.labels)), -1)
        rows[site[good], period[good]] = np.argsort(order)[good]
        self.by_period.append((table, np.broadcast_to(rows, self.shape)))

    def take_from_counts(self, names: set[str]) -> None:
        """A column of the counts is the sites' or the periods' if it never varies within them."""
        for name in sorted(names - self.known_names(names).keys() - OUTCOMES):
            if (source := next((table for table in self.counts if table.has(name)), None)) is None:
                continue
            table = source.without_reporting()  # reading the visits reports them
            cells = table.text(name, required=False)
            rows = pd.DataFrame({name: cells, "site": table.text("site")})
            rows = rows.assign(period=table.periods(self.spec.periods))[rows[name] != ""]
            for keys in (["site"], ["period"], ["site", "period"]) if len(rows) else ():
                if (rows.groupby(keys)[name].nunique() == 1).all():
                    self._add_column(source, name, rows.drop_duplicates(keys), keys)
                    break

    def _add_column(self, source: Table, name: str, rows: pd.DataFrame, keys: list[str]) -> None:
        spec, source = self.spec.sites, source.remade({})
        source.aliases = {}
        if keys == ["site"]:
            rows = rows.assign(row=rows.index).set_index("site").reindex(self.sites)
            if self.table is None:
                first = rows["row"].fillna(0).to_numpy(np.int64)
                self.table = source.remade({"site": np.array(self.sites, object)}, first)
                self.table.text("site")
                self.inputs.tables["sites", "table"], spec.number = self.table, None
            self.table.add_column(name, rows[name].fillna("").to_numpy(object))
            return
        rows = rows.assign(period=np.array(self.labels, object)[rows["period"]])
        table = source.remade({key: rows[key] for key in (*keys, name)}, rows.index.to_numpy())
        self.inputs.tables["sites", "covariates", str(len(spec.covariates))] = table
        spec.covariates = [*spec.covariates, source.name]
        self._add_by_period(table)

    def points(self, purpose: str) -> NDArray[np.float64]:
        """Where the sites are, in metres."""
        if self.table is None:
            cause = f"{purpose} needs to know where the sites are"
            raise refusal(self.inputs.where("sites"), cause, "Give a table with site, x and y.")
        self.table.require_header("x", "y")
        points = np.column_stack([self.table.numbers(axis) for axis in "xy"])
        if np.isnan(points).any():
            raise InputError()
        return points

    def read_landscape(self) -> None:
        spec = self.spec.landscape
        if spec.regions:
            cause, remedy = "counts at sites are not summed by region", "Remove the key."
            self.inputs.faults.add(self.inputs.where("landscape", "regions"), cause, remedy)
        if spec.areas:
            cause, remedy = "sites are separate already", "Remove the key."
            self.inputs.faults.add(self.inputs.where("landscape", "areas"), cause, remedy)
        if spec.habitat or spec.buffer or spec.layers:
            points = self.points("a buffer") if spec.buffer else np.zeros((0, 2))
            self.habitat = read_habitat(self.inputs, *open_habitat(self.inputs), points)
            for name in spec.layers:
                with self.inputs.faults.gathering():
                    self.layers[name] = read_layer(self.inputs, name, self.habitat)

    def known_names(self, wanted: set[str]) -> dict[str, str | None]:
        """As `check_names` takes them. Columns are matched loosely, so it must know the wanted."""
        tables = [table for table, _ in self.by_period] + ([self.table] if self.table else [])
        names = ["site", "period", "trend", *self.spec.landscape.layers]
        for table in tables:
            names += [*table.headers, *filter(table.has, wanted)]
        return {**dict.fromkeys(names), **_NOT_FOR_SITES}

    @property
    def categories(self) -> set[str]:
        """Columns that are labels even if they are written as numbers."""
        samples = any(
            one.kind == "line-counts" or getattr(one, "truncation", None)
            for one in self.spec.surveys.values()
        )
        return {STRATUM} if samples or (self.table and self.table.has(AREA)) else set()

    def variable(self, name: str, site: NDArray, period: NDArray, as_labels: bool) -> Variable:
        as_labels |= name in self.categories
        if name == "site":
            return Variable(np.array(self.sites, object), site, "sites")
        if name == "period":
            return Variable(np.array(self.labels, object), period, "periods")
        if name == "trend":
            return Variable(self.trend, period, "periods")
        if self.table is not None and self.table.has(name):
            values = self.table.covariate(name, False, as_labels)
            check_given(self.table, name, values, site, "Fill it in, or leave the site out.")
            return Variable(values, site, "sites")
        for table, rows in self.by_period:
            if table.has(name):
                return self._by_period(name, table, rows, site, period, as_labels)
        return self._from_layer(name, site, period)

    def last_values(self, name: str, as_labels: bool) -> NDArray:
        """[site], in the last period. No fitted step needs them, so they may be missing."""
        site = np.arange(len(self.sites))
        if self.table is None or not self.table.has(name):
            for table, rows in self.by_period:
                if table.has(name):
                    values = table.covariate(name, False, as_labels)
                    return np.append(values, "" if values.dtype == object else np.nan)[rows[:, -1]]
        variable = self.variable(name, site, np.full(len(site), len(self.labels) - 1), as_labels)
        return variable.source[variable.at]

    def _by_period(
        self, name: str, table: Table, rows: NDArray, site: NDArray, period: NDArray, labels: bool
    ) -> Variable:
        at = rows[site, period]
        if (at < 0).any():
            lacking = [
                f"site {self.sites[i]} in " * table.has("site") + self.labels[t]
                for i, t in zip(site[at < 0], period[at < 0], strict=True)
            ]
            cause = f"{name} has no row for {listing(list(dict.fromkeys(lacking)))}"
            raise refusal(table.name, cause, "Add them: abundance changes in unsurveyed years too.")
        values = table.covariate(name, False, labels)
        check_given(table, name, values, at, "Fill it in.")
        return Variable(values, at, table.name)

    def _from_layer(self, name: str, site: NDArray, period: NDArray) -> Variable:
        if name not in self.layers or self.habitat is None:
            raise InputError()  # its fault is already on the list
        cells = self.habitat.cells_at(*self.points(f"the layer {name}").T)
        if (cells < 0).any():
            assert self.table is not None
            remedy = f"Extend the habitat, or give the sites a column {name}."
            self.table.complain(cells < 0, f"the site is outside the habitat of {name}", remedy)
            raise InputError()
        values = self.layers[name].in_cells(self.habitat)
        at = period * values.shape[1] * (len(values) > 1) + cells[site]
        return Variable(values.ravel(), at, f"cells of {len(values)}")
