"""A study's subpopulations, and the cells that each one holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import suggestion
from demoscape.study.geo.grid import Grid
from demoscape.study.geo.habitat import Habitat
from demoscape.study.inputs import Inputs
from demoscape.study.schema.life_tables import CapacitySpec, LifeTableSpec, SubpopulationSpec
from demoscape.study.schema.study import LifeSpec, StudySpec

ELSEWHERE = "elsewhere"  # on a map, the habitat outside the regions that are subpopulations
SIDE = 1000.0  # of the one cell that stands for a well-mixed subpopulation


@dataclass(frozen=True)
class Subpopulation:
    """A study that names none has one, with no name."""

    name: str
    spec: SubpopulationSpec
    population: LifeSpec

    @property
    def prefix(self) -> str:
        return f"{self.name}." * bool(self.name)

    def gives(self, name: str) -> bool:
        """Whether it has its own value for that key of the life table."""
        return getattr(self.spec.life_table, name, None) is not None

    def rate(self, name: str) -> Any:
        return getattr((self.spec if self.gives(name) else self.population).life_table, name)

    def key_of(self, name: str) -> tuple[str, ...]:
        owner = ("subpopulations", self.name) if self.gives(name) else ("population",)
        return *owner, "life_table", name

    @property
    def capacity(self) -> CapacitySpec | None:
        return self.spec.capacity or self.population.capacity


def subpopulations_of(study: StudySpec, life: LifeSpec | None = None) -> list[Subpopulation]:
    specs = dict(study.subpopulations) or {"": SubpopulationSpec()}
    if study.subpopulations and not study.is_well_mixed:
        specs.setdefault(ELSEWHERE, SubpopulationSpec())
    return [Subpopulation(name, spec, life or study.population) for name, spec in specs.items()]


def life_tables_of(study: StudySpec) -> dict[tuple[str, ...], LifeTableSpec]:
    """By their keys."""
    owners: dict[tuple[str, ...], Any] = {("population",): study.population}
    owners |= {("subpopulations", name): spec for name, spec in study.subpopulations.items()}
    return {(*key, "life_table"): one.life_table for key, one in owners.items() if one.life_table}


def capacity_layers(study: StudySpec, of_forecast: CapacitySpec | None) -> set[str]:
    owners: list[Any] = [study.population, *study.species.values(), *study.subpopulations.values()]
    specs = [of_forecast, *(one.capacity for one in owners)]
    return {spec.layer for spec in specs if spec and spec.layer}


def well_mixed_habitat(study: StudySpec) -> tuple[Habitat, dict[str, NDArray[np.bool_]]]:
    """A cell for each subpopulation, so that actions find them as they find zones; and regions."""
    count = max(len(study.subpopulations), 1)
    habitat = Habitat(Grid(0, 0, SIDE, SIDE, (1, count), None), np.ones((1, count), bool))
    return habitat, dict(zip(study.subpopulations, np.eye(count, dtype=bool), strict=False))


def subpopulation_map(study: StudySpec, regions: Mapping[str, NDArray], cells: int) -> NDArray:
    """[cell], from each region's mask of the cells."""
    names = [one.name for one in subpopulations_of(study)]
    found = np.full(cells, names.index(ELSEWHERE) if ELSEWHERE in names else 0)
    for number, name in enumerate(names):
        if name in regions:
            found[regions[name]] = number
    return found


def check_regions(inputs: Inputs, regions: Mapping[str, NDArray]) -> None:
    """On a map, each subpopulation is one of the regions."""
    names, faults = [*inputs.spec.subpopulations], inputs.faults
    regions = regions if inputs.spec.landscape.regions else {}  # separate areas will not do
    masks = [regions[name] for name in names if name in regions]
    if ELSEWHERE in names and ELSEWHERE not in regions and masks and np.any(masks, 0).all():
        cause = "the other subpopulations cover all the habitat"
        faults.add(inputs.where("subpopulations", ELSEWHERE), cause, "Remove it.")
    for n, name in enumerate(names):
        where = inputs.where("subpopulations", name)
        if name not in regions and name != ELSEWHERE:
            remedy = "Give [landscape] regions, as polygons with these names."
            remedy = suggestion(name, regions) if regions else remedy
            faults.add(where, "no region of the map has that name", remedy)
        for other in names[:n]:
            if {name, other} <= regions.keys() and (regions[name] & regions[other]).any():
                faults.add(where, f"its region overlaps that of {other}", "Draw them apart.")
