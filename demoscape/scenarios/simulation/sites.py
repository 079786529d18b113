"""Counts at sites drawn from known values, as tables of field data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.abundance.dynamics import MOST_ANIMALS
from demoscape.model.sites.batches import Drawn
from demoscape.model.sites.model import SiteModel
from demoscape.model.sites.quantities import by_site, derived
from demoscape.runtime.faults import refusal
from demoscape.runtime.random import generator, named_key
from demoscape.scenarios.simulation.individuals import Simulation, named_truth
from demoscape.scenarios.simulation.other_formats import write_for_unmarked
from demoscape.study.tables.text import write_csv


def draw_sites(model: SiteModel, *names: object) -> tuple[NDArray[np.float64], Drawn]:
    """One study from its [values], with the seed and purpose in `names`; and its coefficients."""
    coefficients = model.parameters.with_effects(
        model.drawn_coefficients(*names), generator(*names)
    )
    drawn = model.draw(coefficients[None], np.array([named_key(*names)]))
    if drawn.sound.all():
        return coefficients, drawn
    cause, remedy = "a rate leaves its range", "Change them, or the link."
    if drawn.state.passed.any():
        cause, remedy = f"a site passes {MOST_ANIMALS:,} animals", "Lower growth or recruitment."
    raise refusal(model.setting.inputs.where("values"), f"with these values, {cause}", remedy)


def site_truth(model: SiteModel, coefficients: NDArray, drawn: Drawn) -> pd.Series:
    """The parameters and the totals."""
    totals = derived(model.setting, drawn.abundance)[0]
    return named_truth(model, coefficients, model.derived_names(), totals)


def count_tables(model: SiteModel, drawn: Drawn) -> dict[str, pd.DataFrame]:
    """Under the names that `tables=` takes: `visits.counts`."""
    return {
        f"{survey.name}.counts": survey.table(counts[0], model.setting.community.listed, records)
        for survey, counts, records in zip(model.surveys, drawn.counts, drawn.records, strict=True)
    }


def observed_count_tables(model: SiteModel) -> dict[str, pd.DataFrame]:
    """The study's own data, in that form."""
    species = model.setting.community.listed
    return {
        f"{survey.name}.counts": survey.table(survey.visits.counts, species, survey.records)
        for survey in model.surveys
    }


@dataclass(repr=False, eq=False)
class SiteSimulation(Simulation):
    """Here `animals` has their number at each site in each period, saved as abundance.csv."""

    _model: Any
    _other_format = "unmarked"

    @property
    def pedigree(self) -> pd.DataFrame:
        cause = "a study of counts at sites has no individuals"
        raise refusal("pedigree", cause, "See `animals` for their numbers.")

    def _write_rest(self, folder: Path, format: str) -> None:
        write_csv(self.animals, folder / "abundance.csv")
        if format == "unmarked":
            write_for_unmarked(self._model, self.tables, folder)

    def __repr__(self) -> str:
        totals = self.animals.groupby("period", sort=False)["abundance"].sum()
        what = self._model.counted.capitalize()
        what += " at all sites" * (not self._model.process.is_occupancy)
        lines = [
            f"Simulated {self._model.spec.title} (seed {self.seed})",
            f"{what}: {', '.join(map(str, totals))}",
        ]
        return "\n".join(lines + [f"{name}: {len(t):,} rows" for name, t in self.tables.items()])


def simulate_sites(model: SiteModel, seed: int) -> SiteSimulation:
    coefficients, drawn = draw_sites(model, seed, "replicate", 0)
    truth = site_truth(model, coefficients, drawn)
    abundance = by_site(model.setting, abundance=drawn.abundance[0])
    return SiteSimulation(count_tables(model, drawn), truth, abundance, seed, model)
