"""Reads a table of the starting animals: numbers by age and sex, or each with its pedigree."""

import graphlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.study.life_tables.files import sexes_in
from demoscape.study.schema.life_tables import MOST_AT_START
from demoscape.study.setting import Setting
from demoscape.study.subpopulations import subpopulations_of
from demoscape.study.tables.spelling import likeness, plain
from demoscape.study.tables.table import Table, repeated

_OTHER_NAMES = {"individual": "id", "mother": "dam", "father": "sire", "number": "count"}
COLUMNS = {"alive", "subpopulation", *_OTHER_NAMES}
_ALIVE = dict.fromkeys(("1", "yes", "y", "true", "alive"), 1)
_ALIVE |= dict.fromkeys(("0", "no", "n", "false", "dead"), 0)
_NO_PARENT = {"", "0", "wild", "unk", "unknown", "founder"}  # as studbooks write it


@dataclass(frozen=True)
class Studbook:
    """The living animals, and a pedigree in which parents come before their young."""

    sex: NDArray[np.int64]
    age: NDArray[np.int64]
    subpopulation: NDArray[np.int64]
    places: NDArray[np.float64]  # [animal, (x, y)], or NaN
    member: NDArray[np.int64]  # of the pedigree, or -1
    parents: NDArray[np.int64]  # [member, (mother, father)], or -1


def _column(table: Table, name: str) -> str | None:
    return next(filter(table.has, (name, _OTHER_NAMES[name])), None)


def _alive(table: Table) -> NDArray[np.bool_]:
    if not table.has("alive"):
        return np.ones(len(table), bool)
    cells = table.text("alive")
    found = np.array([_ALIVE.get(cell.lower(), -1) for cell in cells], np.int64)
    table.complain_of(cells, (found < 0) & (cells != ""), "alive is {}", "Write yes or no.")
    return found > 0


def _pedigree(table: Table, sexes: NDArray) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each row's member, and the members' parents. A parent with no row is a founder."""
    columns = [_column(table, name) for name in ("mother", "father")]
    if not any(columns):
        return np.full(len(table), -1), np.zeros((0, 2), np.int64)
    names = table.text(_column(table, "individual") or "individual")
    if (names == "").any():
        raise InputError()
    table.complain_of(names, repeated(names), "{} has two rows", "Keep one for each animal.")
    listed, spellings = set(names), set(map(likeness, names))
    sex_of, parents = dict(zip(names, sexes.tolist(), strict=True)), []
    for sex, column in enumerate(columns):
        cells = table.text(column, required=False) if column else np.full(len(table), "", object)
        unknown = [cell.lower() in _NO_PARENT and cell not in sex_of for cell in cells]
        parents.append(cells := np.where(unknown, "", cells))
        alike = [bool(c) and c not in listed and likeness(c) in spellings for c in cells]
        cause = f"the {column} {{}} has no row, but an animal is spelt much like it"
        table.complain_of(cells, np.array(alike, bool), cause, "Spell both alike, or add its row.")
        for cell in set(cells) - {""}:
            sex_of[cell] = sex if sex_of.get(cell, -1) < 0 else sex_of[cell]
        wrong = np.array([sex_of.get(cell, sex) != sex for cell in cells], bool)
        cause = f"the {column} {{}} is {('male', 'female')[sex]}"
        table.complain_of(cells, wrong, cause, "Correct its sex, or exchange the parents.")
    pairs = dict(zip(names, zip(*parents, strict=True), strict=True))
    try:
        graph = {name: [*filter(None, own)] for name, own in pairs.items()}
        order = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        cause = f"'{error.args[1][0]}' is its own ancestor"
        raise refusal(table.name, cause, "Correct the parents.") from None
    if unlisted := [name for name in order if name not in pairs]:
        table.note(f"these parents have no row, so they count as founders: {listing(unlisted)}.")
    at = {name: n for n, name in enumerate(order)}
    found = [[at.get(parent, -1) for parent in pairs.get(name, ("", ""))] for name in order]
    return np.array([at[name] for name in names], np.int64), np.reshape(found, (-1, 2))


def _numbers(table: Table, has_pedigree: bool) -> NDArray[np.int64]:
    if not (column := _column(table, "number")):
        return np.ones(len(table), np.int64)
    numbers = table.whole_numbers(column, 0).clip(0)
    cause = f"{column} is above 1, but a row of a pedigree is one animal"
    table.complain((numbers > 1) & has_pedigree, cause, "Give each its own row.")
    if numbers.sum() > MOST_AT_START:
        raise refusal(table.name, f"it has over {MOST_AT_START:,} animals", "Check the numbers.")
    return numbers


def _whereabouts(setting: Setting, table: Table, alive: NDArray) -> tuple[NDArray, NDArray]:
    study, places = setting.inputs.spec, np.full((len(table), 2), np.nan)
    found = np.full(len(table), -1 if study.subpopulations else 0)
    if table.has("x") and table.has("y") and not study.is_well_mixed:
        if setting.habitat.grid.panels:
            raise refusal(table.name, "animals cannot be placed in separate areas", "Remove x, y.")
        places = np.column_stack([table.numbers(axis, required=False) for axis in "xy"])
        placed = ~np.isnan(places).all(1)
        cells = setting.habitat.cells_at(*places.T)
        cause, remedy = "x and y are outside the habitat", "Correct them, or leave both empty."
        table.complain(alive & placed & (cells < 0), cause, remedy)
        found = np.where(cells >= 0, setting.subpopulation_of[cells], found)
    if study.subpopulations and (table.has("subpopulation") or (found[alive] < 0).any()):
        written = table.text("subpopulation", required=False)
        named, names = alive & (written != ""), [one.name for one in subpopulations_of(study)]
        names = names[: setting.subpopulation_of.max() + 1]  # `elsewhere` may have no habitat
        given = table.part(named).positions_in("subpopulation", names, f"Use: {listing(names)}.")
        differ = (given >= 0) & (found[named] >= 0) & (given != found[named])
        cause = "x and y are in another subpopulation"
        table.complain(np.flatnonzero(named)[differ], cause, "Correct one of them.")
        table.complain(alive & ~named & (found < 0), "subpopulation is missing", "Fill it in.")
        found[named] = given
    return found, places


def read_studbook(setting: Setting, file: str) -> Studbook:
    inputs, spec = setting.inputs, setting.inputs.spec.population
    before = len(inputs.faults.found)
    table = inputs.table(file, spec.columns, "population", "start")
    table.require_header("sex", "age")
    if not len(table):
        raise refusal(table.name, "it lists no animal", "Add rows, or write start = 0.")
    alive, oldest = _alive(table), len(setting.traits.classes["age"]) - 1
    sexes, ages = sexes_in(table, required=False), table.whole_numbers("age", 0, required=False)
    remedy = "Fill it in. For an ancestor that is dead, write no in a column alive."
    table.complain(alive & (sexes == -1), "sex is missing", remedy)
    table.complain(alive & (table.peek("age") == ""), "age is missing", remedy)
    cause = "age is 0, but the count is taken just before breeding"
    table.complain(alive & (ages == 0), cause, "Give each animal's age at the next breeding.")
    cause = f"age is above the oldest, {oldest}"
    table.complain(alive & (ages > oldest), cause, "Correct it, or raise oldest.")
    member, parents = _pedigree(table, sexes)
    if len(parents):
        age_of = np.full(len(parents) + 1, np.inf)  # the last is that of an unknown parent
        age_of[member[alive]] = np.where(ages[alive] > 0, ages[alive], np.inf)
        too_old = alive & (age_of[parents[member]].min(1) <= ages)
        table.complain(too_old, "it is as old as a living parent, or older", "Correct their ages.")
    rows = np.arange(len(table)).repeat(_numbers(table, len(parents) > 0) * alive)
    subpopulation, places = _whereabouts(setting, table, alive)
    if len(inputs.faults.found) > before:
        raise InputError()
    read = {plain(table.header_of(column)) for column in table.used}
    if idle := [header for header in table.headers if header and plain(header) not in read]:
        advice = ' If they name the parents, add columns = { mother = "...", father = "..." }.'
        table.note(f"these columns are not used: {listing(idle)}." + advice * (not len(parents)))
    return Studbook(
        sexes[rows], ages[rows], subpopulation[rows], places[rows], member[rows], parents
    )
