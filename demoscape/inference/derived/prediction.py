"""A fitted rate at the rows of a user's table, or in every cell of the habitat."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.inference.derived.covariates import FittedCovariate
from demoscape.inference.derived.rates import FittedRate, fitted_rates
from demoscape.inference.derived.uncertainty import COLUMNS
from demoscape.model.base import BUT_FOR_EXTRA_ZEROS, Model
from demoscape.model.posterior import Posterior
from demoscape.runtime.faults import Faults, InputError, listing, refusal, suggestion
from demoscape.study.formulas.design import level_label
from demoscape.study.geo.layers import Layer, read_layer
from demoscape.study.inputs import Inputs
from demoscape.study.scenarios.reading import apart
from demoscape.study.schema.study import LandscapeSpec
from demoscape.study.schema.validation import validated
from demoscape.study.tables.table import Table, as_level, table_from_frame
from demoscape.study.tables.text import is_number
from demoscape.study.traits import SEXES

NewValues: TypeAlias = pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str]
_SEXES = {word: "FM"[level] for word, level in SEXES.items() if level >= 0}
_TRUTHS = {"TRUE": "1", "FALSE": "0"}


@dataclass
class Prediction:
    table: pd.DataFrame
    notes: list[str]


def _levels(cells: NDArray, covariate: FittedCovariate) -> NDArray[np.int64]:
    """Each cell's place among the fitted levels, or -1. A table may write 2020 as 2020.0."""
    at = {label: n for n, label in enumerate(covariate.labels)}

    def place(cell: Any) -> int:
        label = as_level(level_label(cell))
        number = level_label(float(label)) if is_number(label) else _TRUTHS.get(label)
        return at.get(label, at.get(number or "", -1))

    codes, found = pd.factorize(cells)
    return np.array([*map(place, found), -1])[codes]


def _column(table: Table, name: str, covariate: FittedCovariate) -> NDArray:
    if not covariate.is_category:
        return table.numbers(name)
    cells = table.covariate(name, True, as_labels=True)
    if name == "sex" and covariate.labels == ["F", "M"]:
        cells = np.array([_SEXES.get(cell.lower(), cell) for cell in cells], object)
    levels = _levels(cells, covariate)
    cause, remedy = f"{name} is {{}}, which was not fitted", f"Use {listing(covariate.labels, 20)}."
    table.complain_of(cells, (levels < 0) & (cells != ""), cause, remedy)
    return covariate.values[levels]


@dataclass
class _Request:
    rate: FittedRate
    inputs: Inputs
    given: dict[str, NDArray] = field(default_factory=dict)
    period: int | None = None  # of the first row
    unused: list[str] = field(default_factory=list)  # of the table's columns

    def read_table(self, at: NewValues) -> pd.DataFrame:
        """Fills `given`, and returns the columns that the result repeats."""
        if isinstance(at, str | os.PathLike):
            table = self.inputs.table(os.fspath(at), {}, "at")
            table.require_header()
            frame = pd.DataFrame(table.cells, columns=table.headers)
        else:
            frame = at.copy() if isinstance(at, pd.DataFrame) else _frame_of(at)
            table = table_from_frame(frame, "at", self.inputs.faults, {})
        if not len(table):
            raise refusal(table.name, "it has no rows", "Give a row for each prediction.")
        if taken := [name for name in COLUMNS if name in frame.columns]:
            cause = f"the result needs the name of its column '{taken[0]}'"
            raise refusal(table.name, cause, "Rename that column.")
        covariates, setting = self.rate.covariates, self.rate.model.setting
        for name in filter(table.has, covariates):
            self.given[name] = _column(table, name, covariates[name])
        dated = "trend" in covariates.keys() - self.given.keys() or setting.layers
        if dated and table.has("period"):
            named = FittedCovariate(np.array(setting.labels, object), "", True)
            at_period = _levels(_column(table, "period", named), named)
            self.period = int(at_period[0])
            if "trend" in covariates:
                self.given.setdefault("trend", setting.trend[at_period])
        self.inputs.faults.raise_any()
        read = {table.header_of(name) for name in table.used if table.has(name)}
        self.unused = [header for header in table.headers if header not in read]
        return frame

    def _new_layers(self, layers: Mapping[str, Any]) -> dict[str, Layer]:
        inputs, rate, found = self.inputs, self.rate, {}
        keys = inputs._plain({"layers": layers}, ("landscape",))
        spec = validated(keys, LandscapeSpec, inputs.name, inputs.faults)[0]
        inputs.spec = inputs.spec.model_copy(update={"landscape": spec})
        for name, own in spec.layers.items():
            with inputs.faults.gathering():
                if name not in rate.covariates:
                    cause = f"{rate.name} does not depend on '{name}'"
                    raise refusal("layers", cause, suggestion(name, rate.covariates))
                own.categorical |= rate.covariates[name].is_category
                found[name] = read_layer(inputs, name, rate.model.setting.habitat)
        inputs.faults.raise_any()
        return found

    def _in_cells(self, name: str, layer: Layer) -> NDArray:
        values, covariate = (
            layer.in_cells(self.rate.model.setting.habitat),
            self.rate.covariates[name],
        )
        if len(values) > 1 and self.period is None:
            remedy = f"Say which, as period = {self.rate.model.setting.labels[0]}."
            raise refusal("at", f"the layer {name} differs between periods", remedy)
        cells = values[min(self.period or 0, len(values) - 1)]
        if not covariate.is_category:
            if cells.dtype == object:
                raise refusal("layers", f"{name} holds categories", "It was fitted as a number.")
            return cells
        if ((levels := _levels(cells, covariate)) < 0).any():
            cause = (
                f"{name} holds {listing(list(pd.unique(cells[levels < 0])))}, which was not fitted"
            )
            remedy = f"Name its codes under levels, as {listing(covariate.labels)}."
            raise refusal("layers", cause, remedy)
        return covariate.values[levels]

    def read_cells(self, row: pd.DataFrame, layers: Mapping[str, Any]) -> pd.DataFrame:
        """Spreads the one row over the habitat."""
        setting, covariates = self.rate.model.setting, self.rate.covariates
        if setting.habitat is None:
            raise refusal("layers", "this study has no landscape", "Give a table of covariates.")
        if len(row) > 1:
            raise refusal("at", "a map takes one value of each other covariate", "Give one row.")
        if both := sorted(self.given.keys() & layers.keys()):
            raise refusal("at", f"{both[0]} is given as a layer too", "Keep one.")
        cells = len(setting.habitat.centres)
        places = dict(zip("xy", setting.habitat.on_ground.T, strict=True))
        mapped = {name: places[name] for name in covariates.keys() & places.keys()}
        for name, layer in (setting.layers | self._new_layers(layers)).items():
            if name in covariates.keys() - self.given.keys():
                mapped[name] = self._in_cells(name, layer)
        self.given = mapped | {name: one.repeat(cells) for name, one in self.given.items()}
        return pd.DataFrame(places | self.given)


def _frame_of(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A single value stands for a column that repeats it."""
    try:
        has_lists = any(np.ndim(values) for values in columns.values())
        return pd.DataFrame(dict(columns), index=None if has_lists else [0])
    except ValueError:
        raise refusal("at", "its columns differ in length", "Give each as many values.") from None


def _rows(where: NDArray[np.bool_], what: str) -> str:
    return f"{where.sum():,} of {len(where):,} {what}" if len(where) > 1 else "this prediction"


def _notes(rate: FittedRate, given: dict[str, NDArray], medians: NDArray, what: str) -> list[str]:
    notes = [f"For {rate.name}, this holds {listing(held)}."] if (held := rate.held(given)) else []
    for name, values in given.items():
        if not (covariate := rate.covariates[name]).is_category:
            low, high = covariate.values
            margin = 1e-6 * (high - low)  # for a number that was copied with fewer digits
            if (outside := (values < low - margin) | (values > high + margin)).any():
                notes.append(
                    f"In {_rows(outside, what)}, {name} is outside the fitted range of {low:.4g} "
                    f"to {high:.4g}, so {rate.name} is extrapolated."
                )
    low, high = rate.predictor.limits or (-np.inf, np.inf)
    if (impossible := ~((low <= medians) & (medians <= high))).any():
        notes.append(f"In {_rows(impossible, what)}, the formula gives no possible {rate.name}.")
    if rate.unit.endswith(BUT_FOR_EXTRA_ZEROS):
        notes.append(f"This leaves out the extra zeros: multiply it by 1 - {rate.name}.zero.")
    if rule := rate.model.rule:
        notes.append(f"This is the study's formula, without the rule {rule.name}.")
    if shortfall := rate.posterior.shortfall:
        notes.append(f"The fit did not converge. {shortfall}")
    return notes


def predict(
    model: Model,
    posterior: Posterior,
    name: str,
    at: NewValues | None,
    layers: Mapping[str, Any] | None,
) -> Prediction:
    rates = fitted_rates(model, posterior)
    if name not in rates:
        raise refusal("rate", f"the model has no rate '{name}'", suggestion(str(name), rates))
    inputs = apart(model.setting.inputs)
    inputs.name, inputs.folder, inputs.faults, inputs.hashes = "prediction", Path(), Faults(), {}
    request, rate = _Request(rates[name], inputs), rates[name]
    try:
        frame = request.read_table({} if at is None else at)
        if layers is not None:
            frame = request.read_cells(frame, layers)
    except InputError as error:
        raise InputError(*dict.fromkeys([*inputs.faults.found, *error.faults])) from None
    given = request.given
    rate.design.check_levels(
        {n: c.repeated(len(frame)) for n, c in rate.covariates.items()} | given
    )
    estimates = rate.estimates(given, len(frame))
    for other, covariate in rate.covariates.items():
        if other not in given and other not in rate.only_random:
            frame[other] = covariate.held
    frame[COLUMNS] = estimates
    notes = _notes(rate, given, estimates[:, 3], "rows" if layers is None else "cells")
    if request.unused and rate.held(given):  # they may have been meant for what is held
        notes[0] += f" Its formula does not use {listing(request.unused)}."
    return Prediction(frame, inputs.notes + notes)
