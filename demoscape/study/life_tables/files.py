"""Reads a life table's file, with a row for each age, into the keys that could have been typed."""

import os
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.study.fitted_values import take_from_fits
from demoscape.study.inputs import Inputs
from demoscape.study.schema.life_tables import OLDEST, LifeTableSpec
from demoscape.study.schema.uncertain import Uncertain, is_call, parse_uncertain
from demoscape.study.tables.spelling import plain
from demoscape.study.tables.table import Table, repeated
from demoscape.study.traits import SEXES

COLUMNS = {"age", "sex", "survival", "mortality", "survival_sd", "mortality_sd", "breeding"}


def sexes_in(table: Table, required: bool) -> NDArray[np.int64]:
    """0 for a female, 1 for a male, and -1 where it is not said."""
    cells = table.text("sex", required=False)
    found = np.array([SEXES.get(cell.lower(), -2) for cell in cells], np.int64)
    remedy = 'Write F or M. For codes of your own, add codes = { sex = { 1 = "F", 2 = "M" } }.'
    table.complain_of(cells, found == -2, "sex is {}", remedy)
    table.complain((found == -1) & required, "sex is missing", "Write F or M.")
    return found


def _shares(table: Table, column: str) -> list[float]:
    """A cell holds a share, a percentage with its sign, or a distribution. NaN if it is empty."""
    cells = table.text(column, required=False)
    calls = np.array([is_call(cell) for cell in cells], bool)
    signed = np.array([cell.endswith("%") for cell in cells], bool)
    bare = np.array([cell.removesuffix("%").strip() for cell in cells], object)
    numbers = table.remade({column: np.where(calls, "", bare)})
    values = numbers.numbers_as_written(column, required=False) / np.where(signed, 100, 1)
    remedy = "Give shares from 0 to 1, or percentages with their sign: 0.62 or 62%."
    table.complain_of(cells, (values < 0) | (values > 1), f"{column} is {{}}", remedy)
    found = values.round(12).tolist()
    for row in np.flatnonzero(calls):
        try:
            found[row] = parse_uncertain(cells[row], 0, 1)
        except ValueError as error:
            table.complain(np.array([row]), f"'{cells[row]}' will not do", f"Change it: {error}.")
    return found


def _is_empty(value: float) -> bool:
    return not isinstance(value, Uncertain) and bool(np.isnan(value))


def _survival(table: Table) -> list[float]:
    column = "mortality" if table.has("mortality") and not table.has("survival") else "survival"
    if column == "survival":
        values = _shares(table, "survival")
    else:
        deaths = _shares(table, "mortality")
        drawn = np.array([isinstance(value, Uncertain) for value in deaths], bool)
        table.complain(drawn, "mortality is a distribution", "Give a column survival instead.")
        values = [
            value if isinstance(value, Uncertain) else round(1 - value, 12) for value in deaths
        ]
    table.complain(table.peek(column) == "", f"{column} is missing", "Fill it in.")
    return values


def _ages(table: Table) -> NDArray[np.int64]:
    """The last may be written as 3+."""
    written = table.text("age", required=False)
    cells = [cell.removesuffix("+").strip() for cell in written]
    odd = np.array([not re.fullmatch(r"[\d.,]*", cell) for cell in cells], bool)
    table.complain_of(
        written, odd, "age is {}", "Write the age at the start of the year: 0, 1, 2+."
    )
    cells = np.where(odd, "0", cells).tolist()
    ages = table.remade({"age": np.array(cells, object)}).whole_numbers("age", 0)
    table.complain(ages > OLDEST, f"age is over the limit of {OLDEST}", "Use a longer period.")
    return ages


def _rows_by_age(table: Table, ages: NDArray, own: NDArray, who: str) -> list[int]:
    rows = np.flatnonzero(own)
    table.complain(rows[repeated(ages[rows])], f"an age of {who} is given twice", "Keep one.")
    if gaps := sorted(set(range(ages[rows].max(initial=0) + 1)) - set(ages[rows])):
        remedy = "Give every age from 0, whose survival is from birth to the age of 1."
        table.faults.add(table.name, f"{who} have no row for age {listing(gaps)}", remedy)
    return rows[np.argsort(ages[rows])].tolist()


def _breeding_keys(table: Table, rows: list[int], spec: LifeTableSpec) -> dict[str, Any]:
    shares = _shares(table, "breeding")
    by_age = [0.0 if _is_empty(shares[row]) else shares[row] for row in rows]
    ages = [age for age, share in enumerate(by_age) if share != 0]
    if not ages or ages[0] == 0:
        cause = "no female breeds" if not ages else "females breed at age 0"
        remedy = "Give the share that breeds at each age. The young first breed at 1 or more."
        raise refusal(table.name, cause, remedy)
    found = [ages[0], *ages[-1:] * (ages[-1] < len(rows) - 1)]
    if spec.breeding_ages and spec.breeding_ages[0] != found[0]:
        cause = f"females first breed at {found[0]}, but breeding_ages says otherwise"
        raise refusal(table.name, cause, "Remove that key, or make the two agree.")
    keys = {"breeding": by_age[ages[0] : ages[-1] + 1 + len(found[1:]) * bool(spec.breeding_ages)]}
    return keys if spec.breeding_ages else keys | {"breeding_ages": found}


def _keys_in(table: Table, spec: LifeTableSpec) -> dict[str, Any]:
    before = len(table.faults.found)
    table.require_header("age", "mortality" if table.has("mortality") else "survival")
    ages, columns = _ages(table), {"survival": _survival(table)}
    if name := next(filter(table.has, ("survival_sd", "mortality_sd")), None):
        columns["survival_sd"] = [0.0 if _is_empty(sd) else sd for sd in _shares(table, name)]
    sexes = sexes_in(table, required=False) if table.has("sex") else np.full(len(table), -1)
    if len(table.faults.found) > before:
        raise InputError()
    differ = bool((sexes >= 0).any())
    females = _rows_by_age(table, ages, sexes != 1, "females" if differ else "the animals")
    males = _rows_by_age(table, ages, sexes != 0, "males") if differ else []
    keys = _breeding_keys(table, females, spec) if table.has("breeding") and females else {}
    if len(table.faults.found) > before:
        raise InputError()
    for name, values in columns.items():
        keys[name] = [values[row] for row in females]
        keys |= {f"male_{name}": [values[row] for row in males]} if males else {}
    ends = [keys.get(name, [0])[-1] for name in ("survival", "male_survival")]
    if ends == [0, 0] and not spec.oldest:
        keys["oldest"] = max(len(females), len(males), 2) - 1
    return keys


def read_life_table(inputs: Inputs, spec: LifeTableSpec, *key: str) -> None:
    """Put the file's values in `spec`, so that a copy of the study needs no file."""
    assert spec.file is not None
    table = inputs.table(spec.file, inputs.sections()[key[:-1]].columns, *key)
    del inputs.tables[key]
    spelt = {re.sub(r"[\s.-]+", "_", plain(header)): header for header in table.headers}
    table.aliases = {name: spelt[name] for name in COLUMNS & spelt.keys()} | dict(table.aliases)
    shared = inputs.spec.population.life_table  # which holds the ages of every subpopulation
    keys = _keys_in(table, shared or spec)
    if twice := [name for name in keys if getattr(spec, name) is not None]:
        cause = f"{os.path.basename(table.name)} gives it too"
        raise refusal(inputs.where(*key, twice[0]), cause, "Keep one of the two.")
    read = {plain(table.header_of(column)) for column in COLUMNS if table.has(column)}
    if idle := [header for header in table.headers if header and plain(header) not in read]:
        inputs.notes.append(
            f"Columns of {os.path.basename(table.name)} that are not used: {listing(idle)}. Those "
            "that are read are age, sex, survival or mortality, their _sd, and breeding."
        )
    spec.file = None
    for name, value in keys.items():
        setattr(spec, name, take_from_fits(inputs, value, (*key, name)))
