"""Design matrices of the population's rates, over periods, groups and patches of habitat."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.build.formulas import (
    KERNEL_KEYS,
    rate_specs,
    recruits_from_expected,
    usable_names,
)
from demoscape.ibm.processes.density import LIVE_LOCAL_DENSITY, LIVE_N, LIVE_TREND
from demoscape.runtime.faults import InputError
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import (
    ANY,
    POSITIVE,
    PROBABILITY,
    Quantity,
    around,
    declare_rate,
    has_intercept,
)
from demoscape.study.formulas.design import MOST_ENTRIES, Design, Variable, check_names
from demoscape.study.formulas.parser import Formula
from demoscape.study.formulas.rates import Rate, absent_rate
from demoscape.study.schema.study import FecunditySpec
from demoscape.study.setting import Setting
from demoscape.study.species import Species

TYPICAL_ABUNDANCE = 200  # the median of the default prior, which spans 1 to 30,000


def find_patches(setting: Setting, names: set[str]) -> NDArray[np.int64]:
    """[cell]: the same for cells that no formula in these names can tell apart."""
    cells = len(setting.habitat.centres)
    spreads = any(
        recruits_from_expected(one.spec) and f"{key}.scale" in rate_specs(setting.inputs, one)
        for one in setting.species
        for key in KERNEL_KEYS
    )
    if names & {"x", "y"} or spreads:
        return np.arange(cells)
    patch = np.zeros(cells, np.int64)
    for name in sorted(names & setting.layers.keys()):
        for image in setting.layers[name].images:
            codes = pd.factorize(image[setting.habitat.mask])[0]
            patch = pd.factorize(patch * cells + codes)[0]
    return patch


def breeders_in_words(spec: FecunditySpec) -> str:
    """Whom recruitment and fecundity are per."""
    who = {"F": "female", "M": "male"}.get(spec.sex or "", "animal")
    return who + f" aged {spec.min_age} or more" * ((spec.min_age or 1) > 1)


class RateBuilder:
    """Of one species. It takes rates' own names, and keeps what it builds under their full ones."""

    def __init__(
        self, setting: Setting, species: Species, formulas: dict[str, Formula], patch_cell: NDArray
    ) -> None:
        self.setting, self.species, self.patch_cell = setting, species, patch_cell
        self.specs = rate_specs(setting.inputs, species)
        full = {name: species.prefix + name for name in self.specs}
        self.formulas = {name: formulas[full[name]] for name in full if full[name] in formulas}
        self.designs: dict[str, Design] = {}
        self.rates: dict[str, Rate] = {}
        self.spatial = {"x", "y", *setting.inputs.spec.landscape.layers}

    def names(self, *rates: str) -> set[str]:
        return set().union(*(self.formulas[rate].names for rate in rates if rate in self.formulas))

    def declare(self, name: str, *about: Any) -> int:
        """Add a parameter that has no formula, described as a `Quantity` is. Returns its place."""
        return self.setting.parameters.add(Quantity(self.species.prefix + name, *about).parameter())

    def varies_by_period(self, rate: str) -> bool:
        layers, used = self.setting.layers, self.names(rate)
        changing = any(len(layers[name].images) > 1 for name in used & layers.keys())
        return changing or bool(used & {"period", "trend"})

    def _typical_distance(self) -> float:
        return math.sqrt(self.setting.habitat.area * 1e6) / 20

    def _typical_slope(self, key: str) -> float:
        layer = self.setting.layers.get(getattr(self.species.spec, key).gradient)
        if layer is None:
            raise InputError()  # its fault is already on the list
        slope = float(np.sqrt(np.mean(layer.gradient(self.setting.habitat) ** 2) * 2))
        if layer.levels or not slope:
            formula = self.formulas[f"{key}.drift"]
            raise formula.fault("the layer has no gradient", "Name a numeric layer that varies.")
        return slope

    def _quantity(self, name: str) -> Quantity:
        key, _, part = name.partition(".")
        what = "natal dispersal" if key == "natal_dispersal" else "movement"
        if part == "scale":
            prior = around(self._typical_distance(), 1.5)
            return Quantity(name, f"scale of {what}", POSITIVE, prior, "m")
        if part == "drift":
            sd = float(f"{2.5 * self._typical_distance() / self._typical_slope(key):.2g}")
            prior, unit = Prior("normal", 0, sd), "m for each layer unit a metre"
            return Quantity(name, f"drift of {what} up the gradient", ANY, prior, unit)
        if part == "preference":
            return Quantity(name, f"preference in {what}", ANY, None)
        spec = self.species.spec
        if name == "density" and (spec.dynamics == "pool" or spec.life_table):
            return Quantity(name, "relative density", POSITIVE, None)  # another key says how many
        density = around(TYPICAL_ABUNDANCE / self.setting.habitat.area, 2.5)
        breeders = breeders_in_words(spec.breeding)
        priors_and_units = {
            "fecundity": (around(1, 1.25), f"offspring per {breeders}"),
            "density": (density, "animals per km²"),
            "recruitment": (around(0.5, 1.25), f"recruits per {breeders}"),
            "immigration": (around(5, 2), "animals"),
        }
        if name in priors_and_units:
            return Quantity(name, name, POSITIVE, *priors_and_units[name])
        return Quantity(name, name.replace("_", " "), PROBABILITY, Prior("uniform", 0, 1))

    def _variables(
        self, used: set[str], slots: NDArray, groups: NDArray, cells: NDArray
    ) -> dict[str, Variable]:
        setting = self.setting
        variables = setting.time_variables(slots, LIVE_TREND)
        variables |= {
            name: v for name, v in setting.traits.variables(groups).items() if v.live is None
        }
        for axis, name in enumerate("xy"):
            variables[name] = Variable(setting.habitat.on_ground[:, axis], cells, "cells")
        for name in used & setting.inputs.spec.landscape.layers.keys():
            variables[name] = setting.layer_variable(name, slots, cells)
        typical, at = TYPICAL_ABUNDANCE * np.linspace(0.1, 1, 10), np.arange(len(slots)) % 10
        variables["N"] = Variable(typical, at, "state", LIVE_N)
        per_area = typical / setting.habitat.area
        variables["local_density"] = Variable(per_area, at, "state", LIVE_LOCAL_DENSITY)
        return variables

    def _groups(self, name: str) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each group's view and each view's group, leaving out ages that the rate never meets."""
        traits = self.setting.traits
        ages, groups = traits.level_of(traits.age), np.arange(len(traits.level))
        of_nestlings = name == "juvenile_survival" and traits.youngest == 0
        if traits.youngest == 0 and name == "survival":
            groups = groups + (ages == 0)
        elif of_nestlings or name.startswith("natal_dispersal"):
            groups = groups - ages
        elif name in ("recruitment", "fecundity", "juvenile_survival"):
            youngest = self.species.spec.breeding.min_age or 1
            groups = groups + np.maximum(youngest - 1 - ages, 0)
        view_of, view_group = traits.views(self.names(name))
        met, view_of = np.unique(view_of[groups], return_inverse=True)
        return view_of, view_group[met]

    def build(self, name: str) -> Rate:
        setting, groups = self.setting, len(self.setting.traits.level)
        if name in self.specs and name not in self.formulas:
            setting.parameters.unbuilt.add(self.species.prefix + name)
        elif name in self.specs:
            with setting.building(self.species.prefix + name):
                return self._build(name, self.formulas[name])
        return absent_rate(groups)

    def _build(self, name: str, formula: Formula) -> Rate:
        setting, link = self.setting, self.specs[name].link
        lost = setting.inputs.lost_names | (set() if setting.has_habitat else {"x", "y"})
        check_names(formula, usable_names(setting.inputs, setting.traits, self.species, name), lost)
        periods = len(setting.labels)
        steps = periods if name in ("density", "fecundity", "arrival") else max(periods - 1, 1)
        slots = steps if self.varies_by_period(name) else 1
        view_of, view_group = self._groups(name)
        patches = len(self.patch_cell) if formula.names & self.spatial else 1
        shape = slots, len(view_group), patches
        if math.prod(shape) > MOST_ENTRIES // 10:
            cause = f"periods, groups and cells make {math.prod(shape):,} combinations"
            raise formula.fault(cause, "Use larger cells.")
        slot, view, patch = np.unravel_index(np.arange(math.prod(shape)), shape)
        variables = self._variables(formula.names, slot, view_group[view], self.patch_cell[patch])
        quantity = replace(self._quantity(name), name=self.species.prefix + name)
        design = Design(formula, variables, len(slot), has_intercept(formula, quantity, link))
        self.designs[quantity.name] = design
        rate = declare_rate(setting.parameters, quantity, design, link)
        self.rates[quantity.name] = rate.replace(
            slot_stride=len(view_group) * patches * (slots > 1),
            group_row=view_of * patches,
            patch_stride=patches > 1,
        )
        return self.rates[quantity.name]
