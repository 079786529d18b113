"""Reads the columns `parent` and `offspring` of the captures, and checks that they can be true."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.parentage import BLANK, NOT_COUNTED, NOT_EXAMINED
from demoscape.observation.data.listings import Listing, complain
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.pedigree import Pedigree
from demoscape.study.setting import Setting

FAMILY_RECORDS = ("parent", "offspring")
UNEXAMINED = "?"
_LEAVE_IT = "Correct the parent, or write ? in its place."


def _read_parents(
    setting: Setting, listings: list[Listing], observations: Observations
) -> NDArray[np.int64]:
    """One row that names the parent is enough. A blank counts only if no row has a ?."""
    count, species = len(observations.names), observations.species(setting.traits)
    has_rule = np.array([bool(one.spec.parentage) for one in setting.species])[species]
    caught = observations.caught().max(1)
    number = {name: n for n, name in enumerate(observations.names) if caught[n]}
    low, high = np.full(count, count), np.full(count, -1)
    examined, queried, named = np.zeros(count, bool), np.zeros(count, bool), []
    for one in listings:
        cells = np.full(len(one.table), UNEXAMINED, object)
        if has_rule.any() and one.table.has("parent"):
            cells = one.table.text("parent", required=False)
            queried[one.animal[cells == UNEXAMINED]] = examined[one.animal] = True
        given = (cells != "") & (cells != UNEXAMINED)
        parent = np.array([number.get(cell, -1) for cell in cells], np.int64)
        cause = "parent {} is unknown: no capture has that identifier"
        one.table.complain_of(cells, given & (parent < 0), cause, _LEAVE_IT)
        cause = "a parent is given, but this species has no key parentage"
        one.table.complain(given & ~has_rule[one.animal], cause, "Add the key, or leave it empty.")
        named.append(given & (parent >= 0))
        np.minimum.at(low, one.animal[named[-1]], parent[named[-1]])
        np.maximum.at(high, one.animal[named[-1]], parent[named[-1]])
    rows = [own & (low < high)[one.animal] for one, own in zip(listings, named, strict=True)]
    complain(listings, rows, "recorded with two parents", "Give the one that the model follows.")
    blank = examined & ~queried & has_rule
    return np.where(high >= 0, high, np.where(blank, BLANK, NOT_EXAMINED))


def _read_offspring(
    setting: Setting, listings: list[Listing], observations: Observations
) -> NDArray[np.int64]:
    shape, species = observations.levels.shape[:2], observations.species(setting.traits)
    counts = np.array([bool(one.spec.fecundity) for one in setting.species])[species]
    low, high = np.full(shape, 1 << 40), np.full(shape, NOT_COUNTED)
    for one in listings if counts.any() else ():
        if one.table.has("offspring"):
            number = one.table.whole_numbers("offspring", 0, required=False)
            given = (number >= 0) & counts[one.animal]
            np.minimum.at(low, (one.animal[given], one.period[given]), number[given])
            np.maximum.at(high, (one.animal[given], one.period[given]), number[given])
    rows = [(low < high)[one.animal, one.period] for one in listings]
    remedy = "Give its total for the period on each row, or on one."
    complain(listings, rows, "recorded with two numbers of offspring in one period", remedy)
    return high


def _check_offspring(listings: list[Listing], pedigree: Pedigree) -> None:
    counted = pedigree.offspring
    fertile = np.reshape([pedigree.fertile(n) for n in range(len(counted))], counted.shape)
    barren, dead = ~fertile & (counted > 0), ~pedigree.unharmed & (counted >= 0)
    for bad, cause in (
        (barren, "is of the wrong sex or too young to have them"),
        (dead, "died in that period, before the model lets it breed"),
    ):
        rows = [bad[one.animal, one.period] for one in listings]
        remedy = "Correct the row, or leave offspring empty."
        complain(listings, rows, f"recorded with offspring, but {cause}", remedy)


def _objection(setting: Setting, pedigree: Pedigree, sexes: NDArray, young: int) -> str | None:
    """What is wrong with one animal's recorded parent, whatever the rest of the family."""
    parent, when = pedigree.parents[young], pedigree.births(young)
    sex = setting.species[pedigree.species[young]].spec.breeding.sex
    if pedigree.species[parent] != pedigree.species[young]:
        return "is of another species"
    if sex and sexes[parent] not in (-1, "FM".index(sex)):
        return "is of the wrong sex"
    if not when.any():
        return "bred before the study began, to judge by the young's age or first capture"
    for allows, objection in (
        (pedigree.unharmed[parent], "was dead at the time"),
        (pedigree.fertile(parent), "was too young at the time, or not yet born"),
        (pedigree.recognised[parent], 'was not caught when it bred, as "mother-caught" requires'),
        (pedigree.offspring[parent] != 0, "had no offspring at the time"),
    ):
        if not (when := when & allows).any():
            return objection
    return None


def _check_parents(
    setting: Setting, listings: list[Listing], observations: Observations, pedigree: Pedigree
) -> None:
    classes, names = list(setting.traits.classes), observations.names
    sexes = observations.levels[:, 0, classes.index("sex")] if "sex" in classes else np.zeros(0)

    def object_to(animals: list[int] | NDArray, cause: str) -> None:
        complain(listings, [np.isin(one.animal, animals) for one in listings], cause, _LEAVE_IT)

    circling = np.flatnonzero(pedigree.depths() < 0)
    while len(ancestors := np.unique(pedigree.parents[circling])) < len(circling):
        circling = ancestors  # those that only descend from a cycle are not at fault
    object_to(circling, "recorded as its own descendant")
    for young in np.setdiff1d(pedigree.young, circling):
        if objection := _objection(setting, pedigree, sexes, young):
            parent = names[pedigree.parents[young]]
            object_to([young], f"recorded with the parent '{parent}', which {objection}")
    if setting.inputs.faults.found:
        return
    pedigree.narrow()
    impossible = np.flatnonzero(~pedigree.lives.any((1, 2)))
    object_to(impossible, "part of a family whose ages, parents and offspring cannot all be true")
    broods = np.zeros_like(pedigree.offspring)
    for young in pedigree.young.tolist():
        if (when := pedigree.births(young)).sum() == 1:
            broods[pedigree.parents[young]] += when
    crowded = (broods > pedigree.offspring) & (pedigree.offspring != NOT_COUNTED)
    rows = [crowded[one.animal, one.period] for one in listings]
    cause = "the recorded parent of more young than it had offspring in that period"
    complain(listings, rows, cause, "Correct the count, or the parents.")


def read_families(
    setting: Setting, listings: list[Listing], observations: Observations
) -> Observations:
    captures = [one for one in listings if one.records is not None]
    if not captures or not any(one.has_family_records for one in setting.species):
        return observations
    offspring = _read_offspring(setting, captures, observations)
    parents = _read_parents(setting, captures, observations)
    observations = replace(observations, parents=parents, offspring=offspring)
    pedigree = Pedigree(setting, observations)
    _check_offspring(captures, pedigree)
    _check_parents(setting, captures, observations, pedigree)
    return observations


def family_columns(
    setting: Setting, observations: Observations, animals: NDArray, periods: NDArray
) -> dict[str, NDArray]:
    """The reverse of `read_families`, for those rows of a table of captures."""
    columns: dict[str, NDArray] = {}
    if observations.parents is not None and any(one.spec.parentage for one in setting.species):
        names = np.array([*observations.names, UNEXAMINED, ""], object)  # NOT_EXAMINED and BLANK
        columns["parent"] = names[observations.parents[animals]]
    if observations.offspring is not None and any(one.spec.fecundity for one in setting.species):
        counted = observations.offspring[animals, periods]
        columns["offspring"] = np.where(counted < 0, "", counted.astype(str)).astype(object)
    return columns
