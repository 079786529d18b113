"""The combinations of a population's keys that the model cannot express, each refused by name."""

import itertools

import numpy as np

from demoscape.ibm.build.formulas import (
    KERNEL_KEYS,
    KERNEL_OPTIONS,
    PRESENCE_RATES,
    VITAL_RATES,
    has_steps,
    recruits_from_expected,
)
from demoscape.runtime.faults import listing, suggestion
from demoscape.study.inputs import Inputs
from demoscape.study.schema.study import DispersalSpec, LifeSpec
from demoscape.study.species import Species, inhibitors_first, species_of
from demoscape.study.tables.text import is_number

_OF_A_POOL = ("pool", *PRESENCE_RATES)
_OF_BIRTHS = ("recruitment", "fecundity", "parentage", "immigration", "mating", "capacity")
_OF_CJS_OR_POOL = ("releases", *_OF_A_POOL)
_NOT_WITH = {
    "open": _OF_CJS_OR_POOL,
    "independent": ("survival", "juvenile_survival", *_OF_BIRTHS, *KERNEL_KEYS, *_OF_CJS_OR_POOL),
    "cjs": ("density", *_OF_BIRTHS, "removals", *_OF_A_POOL),
    "pool": (
        *VITAL_RATES,
        *_OF_BIRTHS[2:],
        "natal_dispersal",
        "inhibition",
        "releases",
        "removals",
        "age",
    ),
}


def _check_kernel(inputs: Inputs, kernel: DispersalSpec, *key: str) -> None:
    faults, layers = inputs.faults, inputs.spec.landscape.layers
    offered = {"kernel", *KERNEL_OPTIONS.get(kernel.kernel, ())}
    for option in sorted(kernel.model_fields_set - offered):
        cause = f"the kernel '{kernel.kernel}' has no {option}"
        faults.add(inputs.where(*key, option), cause, "Remove it, or change the kernel.")
    if kernel.drift and not kernel.gradient and not inputs.lacks(*key):
        remedy = 'Add gradient = "..." with the name of a layer.'
        faults.add(inputs.where(*key), "drift has no layer to follow", remedy)
    if kernel.gradient and kernel.gradient not in {*layers, *inputs.lost_names}:
        cause = f"there is no layer '{kernel.gradient}'"
        faults.add(inputs.where(*key, "gradient"), cause, suggestion(kernel.gradient, layers))


def _check_periods(inputs: Inputs) -> None:
    faults, labels, intervals = inputs.faults, inputs.spec.labels, inputs.spec.intervals
    if len(set(labels)) < len(labels) or not all(labels):
        faults.add(inputs.where("periods"), "a label is repeated or empty", "List each once.")
    elif intervals is not None and len(intervals) != len(labels) - 1:
        cause = f"there are {len(intervals)} intervals for {len(labels)} periods"
        faults.add(inputs.where("intervals"), cause, "Give one fewer than there are periods.")
    elif all(map(is_number, labels)) and len(labels) > 1:
        gaps = [float(b) - float(a) for a, b in itertools.pairwise(labels)]
        if min(gaps) <= 0:
            faults.add(inputs.where("periods"), "they are not in order", "List the earliest first.")
        elif intervals is None and not np.allclose(gaps, gaps[0]):
            inputs.notes.append(
                "The periods are unevenly spaced, but count as one step apart. "
                f"If that is wrong, add intervals = {[round(gap, 6) for gap in gaps]}."
            )


def _check_family(inputs: Inputs, species: Species) -> None:
    spec, faults, key = species.spec, inputs.faults, species.key
    if spec.fecundity and spec.recruitment:
        cause = "recruitment is fecundity times juvenile_survival"
        faults.add(inputs.where(*key, "recruitment"), cause, "Give it or those two, not both.")
    elif spec.juvenile_survival and not spec.fecundity and not inputs.lacks(*key):
        cause = 'dynamics = "open" has no juvenile_survival without fecundity'
        remedy = "Add fecundity in place of recruitment, or remove it."
        faults.add(inputs.where(*key, "juvenile_survival"), cause, remedy)
    if spec.parentage and recruits_from_expected(spec):
        cause = 'recruits from = "expected" have no parents'
        faults.add(inputs.where(*key, "parentage"), cause, 'Remove it, or use from = "parents".')


def _check_cjs(inputs: Inputs) -> None:
    spec, faults = inputs.spec.population, inputs.faults
    if len(inputs.spec.labels) < 2:
        cause = "a Cormack-Jolly-Seber model needs at least two periods"
        faults.add(inputs.where("periods"), cause, "List them.")
    released = spec.releases or inputs.lacks("population", "releases")
    if not released and (spec.juvenile_survival or spec.natal_dispersal):
        cause = "nestlings can enter only by a table of releases"
        faults.add(inputs.where("population", "releases"), cause, "Add one, with age 0 for them.")


def _check_one(inputs: Inputs, species: Species) -> None:
    spec, faults, shared = species.spec, inputs.faults, inputs.spec.population
    for key in _NOT_WITH[spec.dynamics] if not inputs.lacks(*species.key, "dynamics") else ():
        own = hasattr(spec, key)
        if getattr(spec if own else shared, key, None):
            where = inputs.where(*(species.key if own else ("population",)), key)
            cause = f'dynamics = "{spec.dynamics}" has no {key}'
            faults.add(where, cause, "Remove it, or change the dynamics.")
    for key in KERNEL_KEYS:
        if kernel := getattr(spec, key):
            _check_kernel(inputs, kernel, *species.key, key)
    if spec.dynamics == "open":
        _check_family(inputs, species)
        for key in (*KERNEL_KEYS, "immigration", "parentage"):
            if getattr(spec, key) and not has_steps(inputs, species):
                inputs.notes.append(f"The study has one period, so {key} has no effect.")
    if spec.dynamics == "pool" and spec.movement and spec.movement.emigration:
        cause = "the animals of a pool leave by persistence, and can come back"
        faults.add(inputs.where(*species.key, "movement", "emigration"), cause, "Remove it.")
    named = {*inputs.spec.priors, *inputs.spec.values} & {f"{species.prefix}pool"}
    if spec.dynamics == "pool" and not (spec.pool or named or inputs.lacks(*species.key, "pool")):
        remedy = "Add pool = ... with its size or, to estimate that, give it a prior."
        faults.add(inputs.where(*species.key), "the size of the source pool is missing", remedy)


def _check_together(inputs: Inputs, everyone: list[Species]) -> None:
    faults, names = inputs.faults, [one.name for one in everyone]
    for key in sorted(inputs.spec.population.model_fields_set & LifeSpec.model_fields.keys()):
        cause = "beside [species.NAME], [population] holds only what the species share"
        faults.add(inputs.where("population", key), cause, "Move it under each species.")
    for one in everyone:
        where = inputs.where(*one.key)
        if not one.name.strip() or one.name in inputs.spec.surveys:
            cause = "its name is empty, or is a survey's too"
            faults.add(where, cause, "Rename it: parameters are named after it.")
        if one.spec.dynamics == "cjs":
            cause = "a Cormack-Jolly-Seber model has one species"
            faults.add(f"{where}.dynamics", cause, "Fit each alone, under [population].")
            one.spec.dynamics = "open"  # to go on and find other faults
        if (one.spec.dynamics == "pool") != (everyone[0].spec.dynamics == "pool"):
            cause = "a pool with re-entry cannot stand beside a species with other dynamics"
            faults.add(f"{where}.dynamics", cause, "Fit them apart.")
        if one.competitor and one.competitor not in names:
            if not inputs.lacks("species", one.competitor):
                cause = f"there is no species '{one.competitor}'"
                faults.add(f"{where}.inhibition.by", cause, suggestion(one.competitor, names))
            one.spec.inhibition = None  # type: ignore[attr-defined]
    by = {one.name: one.competitor for one in everyone if one not in inhibitors_first(everyone)}
    while by.keys() - by.values():  # those that only depend on a cycle are not at fault
        by = {name: other for name, other in by.items() if name in by.values()}
    if by:
        cause = f"{listing(list(by))} inhibit each other" if len(by) > 1 else "it inhibits itself"
        where = " and ".join(inputs.where("species", name, "inhibition") for name in by)
        remedy = "Remove one: a species is placed after the one that inhibits it."
        faults.add(where, f"{cause}, which this model cannot express", remedy)


def check_population(inputs: Inputs) -> None:
    _check_periods(inputs)
    everyone = species_of(inputs.spec)
    if inputs.spec.species:
        _check_together(inputs, everyone)
    elif inputs.spec.population.dynamics == "cjs":
        _check_cjs(inputs)
    for species in everyone:
        _check_one(inputs, species)
