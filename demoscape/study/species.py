"""The species of a study: the one under [population], or each [species.NAME]."""

from dataclasses import dataclass

import numpy as np

from demoscape.study.formulas.design import sorted_levels
from demoscape.study.schema.study import LifeSpec, StudySpec


@dataclass(frozen=True)
class Species:
    name: str  # empty under [population]
    number: int
    spec: LifeSpec

    @property
    def key(self) -> tuple[str, ...]:
        """Of its table in the study file."""
        return ("species", self.name) if self.name else ("population",)

    @property
    def prefix(self) -> str:
        """Of its parameters' names."""
        return f"{self.name}." * bool(self.name)

    @property
    def has_family_records(self) -> bool:
        return self.spec.dynamics == "open" and bool(self.spec.parentage or self.spec.fecundity)

    @property
    def competitor(self) -> str | None:
        inhibition = getattr(self.spec, "inhibition", None)
        return inhibition.by if inhibition else None


def species_of(study: StudySpec) -> list[Species]:
    """In the order of the levels of `species` in a formula."""
    if not study.species:
        return [Species("", 0, study.population)]
    names = sorted_levels(np.array(list(study.species), object))[0]
    return [Species(name, number, study.species[name]) for number, name in enumerate(names)]


def inhibitors_first(everyone: list[Species]) -> list[Species]:
    """Each species after the one that inhibits it. Any that wait on each other are left out."""
    ordered: list[Species] = []
    for _ in everyone:
        placed = {None, *(one.name for one in ordered)}
        ordered += [one for one in everyone if one.name not in placed and one.competitor in placed]
    return ordered
