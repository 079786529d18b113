"""What the population and the surveys are built from."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError
from demoscape.study.formulas.design import Design, Variable
from demoscape.study.formulas.parameters import Parameters
from demoscape.study.geo.habitat import Habitat
from demoscape.study.geo.layers import Layer
from demoscape.study.inputs import Inputs
from demoscape.study.species import Species, species_of
from demoscape.study.subpopulations import subpopulation_map
from demoscape.study.traits import TraitSet

BEHAVIOUR = ("b", "b_period", "bk", "bk_period")  # a survey's terms for responses to capture
# These give way to a column, a layer or a trait of the same name.
OCCASION_TREND, DETECTOR_RESPONSE = "occasion_trend", "k"
TRANSIENT = ("b_last", "bk_last")  # responses to capture on the occasion before
BUILT_IN_NAMES = {"period", "trend", "x", "y", "N", "local_density"}
# Nor may a layer or an individual covariate take the name of a trait or of a survey's term.
RESERVED_NAMES = BUILT_IN_NAMES | {"sex", "age", "h2", "occasion", "species", "group"}
RESERVED_NAMES |= set(BEHAVIOUR)


@dataclass
class Setting:
    inputs: Inputs
    habitat: Habitat
    layers: dict[str, Layer]  # those that could be read
    traits: TraitSet
    parameters: Parameters = field(default_factory=Parameters)
    # Of the rates built so far, which a survey's may take for its own.
    designs: dict[str, Design] = field(default_factory=dict)
    links: dict[str, int] = field(default_factory=dict)
    regions: dict[str, NDArray[np.bool_]] = field(default_factory=dict)  # over habitat cells
    has_habitat: bool = True  # if not, one cell stands in so that the rest can be checked

    @property
    def labels(self) -> list[str]:
        return self.inputs.spec.labels

    @property
    def species(self) -> list[Species]:
        return species_of(self.inputs.spec)

    @property
    def subpopulation_of(self) -> NDArray[np.int64]:
        """[cell]."""
        return subpopulation_map(self.inputs.spec, self.regions, len(self.habitat.centres))

    @property
    def intervals(self) -> list[float]:
        given, steps = self.inputs.spec.intervals, len(self.labels) - 1
        return given if given and len(given) == steps else [1.0] * steps

    @property
    def mean_interval(self) -> float:
        mean = float(np.mean(self.intervals or [1.0]))
        return 1.0 if math.isclose(mean, 1) else mean

    @property
    def time_unit(self) -> str:
        """What to call a step, for people."""
        years = [int(label) for label in self.labels if re.fullmatch(r"(19|20)\d\d", label)]
        yearly = len(years) == len(self.labels) and np.array_equal(np.diff(years), self.intervals)
        return "year" if yearly or self.inputs.spec.population.life_table else "period"

    @property
    def trend(self) -> NDArray[np.float64]:
        """Time since the first period."""
        return np.cumsum([0.0, *self.intervals])

    def time_variables(self, periods: NDArray[np.int64], live: int | None) -> dict[str, Variable]:
        return {
            "period": Variable(np.array(self.labels, object), periods, "periods"),
            "trend": Variable(self.trend, periods, "periods", live),
        }

    def layer_variable(self, name: str, periods: NDArray, cells: NDArray) -> Variable:
        if name not in self.layers:
            raise InputError()  # its fault is already on the list
        values = self.layers[name].in_cells(self.habitat)
        if len(values) == 1:
            return Variable(values[0], cells, "cells")
        return Variable(values.ravel(), periods * values.shape[1] + cells, "cells by period")

    @contextmanager
    def building(self, name: str) -> Iterator[None]:
        """Note a fault in the rate or survey `name`, and go on to the next."""
        try:
            yield
        except InputError as error:
            self.inputs.faults.found.extend(error.faults)
            self.parameters.unbuilt.add(name)
