"""What follows from each draw's abundance: density, growth, decline and the share of females."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.derived.uncertainty import COLUMNS, describe_draws
from demoscape.model.base import Model, abundance_name
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel


@dataclass(frozen=True)
class DerivedQuantity:
    name: str
    meaning: str
    row: NDArray[np.float64]  # by column
    draws: NDArray[np.float64] | None = None  # those in which it is defined


def _areas(model: Model) -> dict[str, float]:
    """In km², by the part of a name that says where."""
    if isinstance(model, SiteModel):
        has_area = model.area and not model.process.is_occupancy
        return {"": (model.area or 0) * len(model.setting.sites)} if has_area else {}
    assert isinstance(model, IndividualModel)
    habitat = model.setting.habitat
    regions = {f"region={name}": cells.sum() for name, cells in model.regions.items()}
    return {"": habitat.area} | {name: n * habitat.grid.cell_area for name, n in regions.items()}


def _prefixes(model: Model) -> dict[str, bool]:
    """Of each species that has an abundance, and whether a change in it is growth."""
    if isinstance(model, SiteModel):
        return dict.fromkeys(model.setting.community.prefixes, True)
    species = [] if model.has_dynamics("cjs") else model.setting.species  # type: ignore[attr-defined]
    return {one.prefix: one.spec.dynamics != "pool" for one in species}


class _Abundance:
    """Of one species. The first row of `series` is the estimates, and the others are the draws."""

    def __init__(self, model: Model, posterior: Posterior, prefix: str) -> None:
        self.model, self.posterior, self.prefix = model, posterior, prefix
        self.labels = model.setting.labels
        self.counted = model.counted if isinstance(model, SiteModel) else "animals"

    def names(self, part: str = "", of: str = "N") -> list[str]:
        return [abundance_name(self.labels, label, part, self.prefix + of) for label in self.labels]

    def series(self, part: str = "") -> NDArray[np.float64]:
        """[1 + draw, period]."""
        names, posterior = self.names(part), self.posterior
        draws = posterior.draws[..., [posterior.names.index(name) for name in names]]
        return np.vstack([posterior.summary.loc[names, "mean"], *draws])

    def ratio(self, name: str, meaning: str, values: NDArray) -> Iterator[DerivedQuantity]:
        """A draw with no animals to divide by is left out."""
        if len(draws := values[1:][np.isfinite(values[1:])]) > 1:
            row = describe_draws(draws[:, None])[0]
            if self.posterior.method == "ml":
                row[[0, 3]] = values[0]
            yield DerivedQuantity(name, meaning, row, draws)

    def densities(self) -> Iterator[DerivedQuantity]:
        for part, area in _areas(self.model).items():
            rows = self.posterior.summary.loc[self.names(part), COLUMNS].to_numpy() / area
            names, draws = self.names(part, "realised_density"), self.series(part)[1:].T / area
            for name, row, own in zip(names, rows, draws, strict=True):
                yield DerivedQuantity(name, f"{self.counted} per km²", row, own)

    def growth(self, part: str) -> Iterator[DerivedQuantity]:
        sizes, time, inside = self.series(part), self.model.setting.trend, f"[{part}]" * bool(part)
        steps = (sizes[:, 1:] / sizes[:, :-1]) ** (1 / np.diff(time))
        for name, values in zip(self.names(part, "realised_growth")[1:], steps.T, strict=True):
            yield from self.ratio(name, "growth since the period before; 1 is stable", values)
        mean = (sizes[:, -1] / sizes[:, 0]) ** (1 / time[-1])
        meaning = "geometric mean of growth, from the first period to the last"
        yield from self.ratio(f"{self.prefix}mean_growth{inside}", meaning, mean)
        fell = (sizes[1:, -1] < sizes[1:, 0]).astype(float)
        meaning = f"chance that there are fewer {self.counted} in the last period than in the first"
        row = np.array([fell.mean(), *[np.nan] * 4])
        yield DerivedQuantity(f"{self.prefix}decline{inside}", meaning, row, fell)

    def female_shares(self) -> Iterator[DerivedQuantity]:
        if self.names("sex=F")[0] in self.posterior.names:
            shares = self.series("sex=F") / self.series()
            for name, values in zip(self.names(of="female_share"), shares.T, strict=True):
                yield from self.ratio(name, "share of the animals that are female", values)


@np.errstate(divide="ignore", invalid="ignore")
def of_abundance(model: Model, posterior: Posterior) -> list[DerivedQuantity]:
    found: list[DerivedQuantity] = []
    for prefix, grows in _prefixes(model).items():
        abundance = _Abundance(model, posterior, prefix)
        found += abundance.densities()
        for part in (_areas(model) or [""]) if grows and len(abundance.labels) > 1 else ():
            found += abundance.growth(part)
        found += abundance.female_shares()
    return found
