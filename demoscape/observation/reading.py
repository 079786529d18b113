"""Joins the tables that name animals (captures, releases, removals) and checks them together."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Releases
from demoscape.observation.common.survey import Survey
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.family_records import read_families
from demoscape.observation.data.listings import RELEASED, REMOVED, Listing, complain
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import ANIMAL, DEAD, FIELDS, PERIOD
from demoscape.runtime.faults import listing, refusal
from demoscape.study.inputs import Inputs
from demoscape.study.setting import Setting
from demoscape.study.tables.spelling import PERHAPS_MISSING
from demoscape.study.tables.table import Table, as_level, repeated
from demoscape.study.tables.text import is_number
from demoscape.study.traits import AGES_IN_PERIODS, SEXES
from demoscape.study.unused import note_lookalikes

_TWO = {"sex": "two sexes", "species": "two species", "age": "two ages in one period"}


def population_table(inputs: Inputs, key: str) -> Table | None:
    spec = inputs.spec.population
    belongs = (key == "releases") == (spec.dynamics == "cjs")
    if (file := getattr(spec, key)) and belongs and not inputs.lacks("population", "columns"):
        with inputs.faults.gathering():
            table = inputs.table(file, spec.columns, "population", key)
            table.require_header(*(("individual", "x", "y") if key == "releases" else ("period",)))
            if key == "releases" and not len(table):
                raise refusal(table.name, "it lists no animal", "Add a row for each release.")
            if table.has("count"):
                odd = np.abs(table.numbers("count") - 1) > 0
                table.complain(odd, "count is not 1", "Give one row for each animal.")
            return table
    return None


def trait_column(table: Table, name: str, setting: Setting) -> NDArray[np.float64]:
    """A measure, or the position of a class's level; NaN where it was not recorded."""
    traits = setting.traits
    if not table.has(name):
        return np.full(len(table), np.nan)
    if name in traits.measures:
        return table.numbers(name, required=False)
    levels = traits.classes[name]
    if name == "species":
        return species_in(table, setting).astype(float)
    if name == traits.age:
        words = table.text("age", required=False)
        lettered = np.array([w.isalpha() and w.lower() not in PERHAPS_MISSING for w in words], bool)
        if lettered.any():
            table.complain_of(words, lettered, "age is {}, not a number", AGES_IN_PERIODS)
            return np.full(len(table), np.nan)
        ages = table.whole_numbers("age", traits.youngest, required=False) - traits.youngest
        return np.where(ages < 0, np.nan, np.minimum(ages, len(levels) - 1))
    cells = table.text(name, required=False)
    if name == "sex":
        found = np.array([SEXES.get(cell.lower(), -2) for cell in cells], float)
    else:
        codes = {"": -1} | {level: n for n, level in enumerate(levels)}
        by_value = {float(level): n for level, n in codes.items() if is_number(level)}
        spelt = {cell: cell.replace(",", ".") for cell in set(cells) - codes.keys()}
        codes |= {c: by_value.get(float(n), -2) for c, n in spelt.items() if is_number(n)}
        found = np.array([codes.get(cell, codes.get(as_level(cell), -2)) for cell in cells], float)
    remedy = f"Write {' or '.join(levels)}, or nothing."
    if name == "sex" and {"1", "2"} & set(cells):
        remedy = (
            'Say which is F or M, as in codes = { sex = { 1 = "F", 2 = "M" } }. secr numbers the '
            "levels of a factor in their order, which is F then M unless it was changed."
        )
    elif name == "sex":
        remedy += ' For codes of your own, add codes = { sex = { CODE = "F", ... } }.'
    table.complain_of(cells, found == -2, f"{name} {{}} is unknown", remedy)
    return np.where(found < 0, np.nan, found)


def _read_traits(setting: Setting, listings: list[Listing], count: int) -> tuple[NDArray, NDArray]:
    traits, periods = setting.traits, len(setting.labels)
    levels = np.full((count, periods, len(traits.classes)), -1)
    measures = np.full((count, len(traits.measures)), np.nan)
    for name in traits.observable:
        columns, keys = [], []
        for one in listings:
            column, key = trait_column(one.table, name, setting), one.animal * periods
            if name == traits.age:  # it is recorded for a period; everything else holds for life
                column, key = np.where(one.period < 0, np.nan, column), key + one.period.clip(0)
            columns.append(column)
            keys.append(key)
        low, high = np.full(count * periods, np.nan), np.full(count * periods, np.nan)
        np.fmin.at(low, np.concatenate(keys), np.concatenate(columns))
        np.fmax.at(high, np.concatenate(keys), np.concatenate(columns))
        clashes = [
            (low < high)[key] & ~np.isnan(column) for key, column in zip(keys, columns, strict=True)
        ]
        what = _TWO.get(name, f"two values of {name}")
        remedy = "Correct the wrong rows, or leave them empty."
        if name == "age" != traits.age:
            what, remedy = "two ages", f"{remedy} {AGES_IN_PERIODS}"
        elif name not in ("sex", "age", "species"):
            remedy += " It holds for life; what changes by occasion belongs in the effort table."
        complain(listings, clashes, f"recorded with {what}", remedy)
        value = low.reshape(count, periods)
        if name in traits.measures:
            measures[:, list(traits.measures).index(name)] = value[:, 0]
        else:
            level = value if name == traits.age else value[:, :1]
            levels[:, :, list(traits.classes).index(name)] = np.nan_to_num(level, nan=-1)
    return levels, measures


def _check_order(listings: list[Listing], count: int) -> None:
    """Nothing may follow an animal's death or removal, or come before its release."""
    end, start = np.full(count, 1 << 60), np.full(count, -2)
    for one in listings:
        ends = one.dated
        ends &= one.order == REMOVED if one.records is None else one.records[:, DEAD] == 1
        np.minimum.at(end, one.animal[ends], one.moment[ends])
        np.minimum.at(end, one.animal[one.exits], one.end_of_period[one.exits])
        if one.order in (RELEASED, REMOVED):
            twice = repeated(one.animal)
            complain([one], [twice], "listed more than once", "Keep one row for each animal.")
        if one.order == RELEASED:
            start[one.animal] = one.period
    late = np.zeros(count, bool)
    for one in listings:
        late[one.animal[one.dated & (one.moment > end[one.animal])]] = True
    rows = [late[one.animal] & ((one.moment >= end[one.animal]) | one.exits) for one in listings]
    remedy = "Correct the fate, the time or the identifier."
    complain(listings, rows, "recorded after its death", remedy)
    if any(one.order == RELEASED for one in listings):
        caught = [one for one in listings if one.order != RELEASED]
        for one in caught:
            unknown = (start[one.animal] == -2) & (one.names != "")
            early = (one.period <= start[one.animal]) & (one.period >= 0)
            remedy = "Add its release, or delete its captures."
            complain([one], [unknown], "not among the releases", remedy)
            remedy = "Recaptures count from the period after: delete these rows."
            complain([one], [early], "caught in or before the period of its release", remedy)


def _releases(setting: Setting, one: Listing, count: int) -> Releases:
    table, traits, order = one.table, setting.traits, np.zeros(count, np.int64)
    order[one.animal] = np.arange(len(table))
    x, y = table.numbers("x"), table.numbers("y")
    outside = (setting.habitat.cells_at(x, y) < 0) & ~np.isnan(x + y) & setting.has_habitat
    remedy = "Correct x and y, or extend the habitat."
    table.complain(outside, "the release is outside the habitat", remedy)
    levels, measures = _read_traits(setting, [one], count)
    level = levels.max(1, initial=-1)
    if traits.has_ages:
        absent = table.text("age", required=False) == ""
        table.complain(absent, "age is missing", "Give it: 0 for a nestling, else 1 or more.")
    return Releases(
        period=one.period[order], x=x[order], y=y[order], level=level, measures=measures, placed=1
    )


def _first_captures(setting: Setting, observations: Observations) -> Releases:
    first, nowhere = observations.seen().argmax(1), np.zeros(len(observations.names))
    level = observations.levels[np.arange(len(first)), first]
    if len(observations.records) != 1 or np.isnan(observations.measures).any():
        cause = (
            "conditioning on first capture needs one traps survey, "
            "and every numeric covariate recorded"
        )
        where = setting.inputs.where("population", "dynamics")
        setting.inputs.faults.add(where, cause, "Give a table of releases.")
    return Releases(
        period=first, x=nowhere, y=nowhere, level=level, measures=observations.measures, placed=0
    )


def species_in(table: Table, setting: Setting) -> NDArray[np.int64]:
    """The species of each row, which every row must give if the study has several."""
    names = [one.name for one in setting.species]
    if len(names) == 1 and not (names[0] and table.has("species")):
        return np.zeros(len(table), np.int64)
    table.require("species")
    remedy = (
        "Correct it, add a [species.NAME] for it, or list it under the survey's ignore_species."
    )
    return table.positions_in("species", names, remedy).clip(0)


def _number_animals(setting: Setting, listings: list[Listing]) -> list[str]:
    """In order of name, so that the order of rows changes nothing."""
    independent = np.array([one.spec.dynamics == "independent" for one in setting.species])
    apart = np.concatenate([independent[species_in(one.table, setting)] for one in listings])
    names = np.concatenate([one.names for one in listings])
    periods = np.concatenate([one.period for one in listings])
    keys = pd.DataFrame({"name": names, "period": periods * (apart | (names == ""))})
    # Each unmarked animal is one of its own, and only its traits can put it in order.
    unmarked = keys["name"] == ""
    for n, trait in enumerate(setting.traits.observable):
        values = np.concatenate([trait_column(one.table, trait, setting) for one in listings])
        keys[f"trait {n}"] = np.nan_to_num(values, nan=-1) * unmarked
    keys["row"] = keys.index * unmarked
    groups = keys.groupby(list(keys.columns))
    ends = np.cumsum([len(one.table) for one in listings])
    numbers = np.split(groups.ngroup().to_numpy(np.int64), ends)
    for one, animal in zip(listings, numbers, strict=False):
        one.animal = animal
    return [key[0] for key in groups.size().index]


def _note_uncaught(inputs: Inputs, listings: list[Listing]) -> None:
    """A slip in a removed animal's name would leave the marked one alive, and add another."""
    caught = {name for one in listings if one.records is not None for name in one.names}
    for one in listings:
        if caught and one.order == REMOVED and (uncaught := set(one.names) - caught - {""}):
            inputs.notes.append(
                "These removed animals were never captured, so they count as unmarked: "
                f"{listing(sorted(uncaught), 5)}."
            )


def _read_animals(setting: Setting, surveys: list[Survey], with_captures: bool) -> Observations:
    inputs, periods = setting.inputs, setting.inputs.spec.periods
    listings, by_survey = [], {}
    for order, survey in enumerate(surveys):
        if with_captures and (table := survey.captures) is not None:
            with inputs.faults.gathering():
                records, named = survey.read_records(table), table.identifiers()
                by_survey[order] = Listing(
                    table,
                    named,
                    records[:, PERIOD],
                    order,
                    records=records,
                    spans_period=not survey.detects,
                )
                listings.append(by_survey[order])
    for key, order in (("releases", RELEASED), ("removals", REMOVED)):
        if (table := population_table(inputs, key)) is not None:
            with inputs.faults.gathering():
                named = np.full(len(table), "", object)
                if key == "releases":
                    named = table.identifiers()
                elif table.has("individual"):
                    named = table.text("individual", required=False)
                listings.append(Listing(table, named, table.periods(periods), order))
    traits = setting.traits
    all_records = [np.zeros((0, FIELDS), np.int64) for _ in surveys]
    if not listings:
        levels = np.zeros((0, len(setting.labels), len(traits.classes)), np.int64)
        measures = np.zeros((0, len(traits.measures)))
        return Observations([], all_records, levels, measures, np.zeros(0, np.int64), None)
    names = _number_animals(setting, listings)
    note_lookalikes(inputs, "animals", names)
    _note_uncaught(inputs, listings)
    for order, one in by_survey.items():
        assert one.records is not None
        one.records[:, ANIMAL] = one.animal
        with inputs.faults.gathering():
            times = surveys[order].finish_records(one.table, one.records, setting.habitat)
            records = np.repeat(one.records, times, 0)
            all_records[order] = records[np.lexsort(records.T[::-1])]
    _check_order(listings, len(names))
    removed, releases = np.full(len(names), -1), None
    for one in listings:
        if one.order == REMOVED:
            removed[one.animal] = one.period
        elif one.order == RELEASED:
            with inputs.faults.gathering():
                releases = _releases(setting, one, len(names))
    levels, measures = _read_traits(setting, listings, len(names))
    observations = Observations(names, all_records, levels, measures, removed, releases)
    if inputs.faults.found:
        return observations
    unseen = observations.seen().sum(1) == 0
    complain(listings, [unseen[one.animal] for one in listings], "never caught", "Delete its rows.")
    for order, one in by_survey.items():
        if isinstance(surveys[order], CountSurvey):
            unmarked = ~observations.marked(order)[one.animal, one.period]
            remedy = "Move it to the counts, or list the survey that marked it above this one."
            complain([one], [unmarked], "identified before any other survey had caught it", remedy)
    if traits.has_ages:
        clash = observations.possible_groups(traits, observations.seen().argmax(1)).sum(1) == 0
        remedy = "Age rises by one each period: correct the wrong rows, or leave them empty."
        rows = [clash[one.animal] for one in listings]
        complain(listings, rows, "recorded with ages that do not add up", remedy)
    if inputs.spec.population.dynamics == "cjs" and not inputs.spec.population.releases:
        return replace(observations, releases=_first_captures(setting, observations))
    return observations if inputs.faults.found else read_families(setting, listings, observations)


def read_observations(setting: Setting, surveys: list[Survey], with_captures: bool) -> Observations:
    counts, distances, unidentified = {}, {}, {}
    for order, survey in enumerate(surveys if with_captures else ()):
        if isinstance(survey, CountSurvey) and survey.counts is not None and survey.compiled:
            with setting.inputs.faults.gathering():
                counts[order] = survey.read_counts()
                if survey.distances is not None:
                    distances[order] = survey.distances
        with setting.inputs.faults.gathering():
            if survey.compiled and (records := survey.read_unidentified(setting)) is not None:
                unidentified[order] = records
    found = _read_animals(setting, surveys, with_captures)
    seen = replace(found, counts=counts, distances=distances, unidentified=unidentified)
    for order, survey in enumerate(surveys if with_captures else ()):
        if not setting.inputs.faults.found:
            survey.check_observations(seen, order)
    return seen
