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
from demoscape.model.sites.quantities import by_site, derived, derived_names
from demoscape.runtime.faults import refusal
from demoscape.runtime.files import new_folder
from demoscape.runtime.random import generator, named_key
from demoscape.scenarios.simulation.individuals import Simulation, as_typed
from demoscape.scenarios.simulation.other_formats import check_format
from demoscape.scenarios.simulation.study_copy import write_study
from demoscape.scenarios.simulation.wide_tables import write_wide_tables
from demoscape.study.tables.text import write_csv


def check_drawn(model: SiteModel, drawn: Drawn) -> None:
    if drawn.sound.all():
        return
    cause, remedy = "a rate leaves its range", "Change them, or the link."
    if drawn.state.passed.any():
        cause, remedy = f"a site passes {MOST_ANIMALS:,} animals", "Lower growth or recruitment."
    raise refusal(model.setting.inputs.where("values"), f"with these values, {cause}", remedy)


def draw_sites(model: SiteModel, *names: object) -> tuple[NDArray[np.float64], Drawn]:
    """One study from its [values], with the seed and purpose in `names`; and its coefficients."""
    coefficients = model.parameters.with_effects(model.given_coefficients(), generator(*names))
    drawn = model.draw(coefficients[None], np.array([named_key(*names)]))
    check_drawn(model, drawn)
    return coefficients, drawn


def site_truth(model: SiteModel, coefficients: NDArray, drawn: Drawn) -> pd.Series:
    """The parameters and the totals, named as in summary.csv."""
    values = as_typed(model.parameters.values(coefficients))
    names = pd.Index([*model.parameters.names, *derived_names(model.setting)], name="parameter")
    return pd.Series([*values, *derived(model.setting, drawn.abundance)[0]], names, name="value")


def count_tables(model: SiteModel, drawn: Drawn) -> dict[str, pd.DataFrame]:
    """Under the names that `tables=` takes: `visits.counts`."""
    return {
        f"{survey.name}.counts": survey.table(counts[0], model.setting.community.listed)
        for survey, counts in zip(model.surveys, drawn.counts, strict=True)
    }


@dataclass(repr=False, eq=False)
class SiteSimulation(Simulation):
    """Here `animals` has their number at each site in each period."""

    _model: Any

    @property
    def pedigree(self) -> pd.DataFrame:
        cause = "a study of counts at sites has no individuals"
        raise refusal("pedigree", cause, "See `animals` for their numbers.")

    def save(self, folder: str | Path, *, overwrite: bool = False, format: str = "tidy") -> None:
        """Write the counts, a study.toml that points at them, truth.csv and abundance.csv."""
        check_format(format, "unmarked")
        with new_folder(Path(folder), overwrite) as draft:
            remark = f"The data are simulated, with seed {self.seed}."
            write_study(self._model, draft, self.tables, remark)
            write_csv(self.truth.reset_index(), draft / "truth.csv")
            write_csv(self.animals, draft / "abundance.csv")
            if format == "unmarked":
                write_wide_tables(self._model, self.tables, draft)

    def __repr__(self) -> str:
        totals = self.animals.groupby("period", sort=False)["abundance"].sum()
        lines = [
            f"Simulated {self._model.spec.title} (seed {self.seed})",
            f"Animals at all sites: {', '.join(map(str, totals))}",
        ]
        return "\n".join(lines + [f"{name}: {len(t):,} rows" for name, t in self.tables.items()])


def simulate_sites(model: SiteModel, seed: int) -> SiteSimulation:
    coefficients, drawn = draw_sites(model, seed, "replicate", 0)
    truth = site_truth(model, coefficients, drawn)
    abundance = by_site(model.setting, abundance=drawn.abundance[0])
    return SiteSimulation(count_tables(model, drawn), truth, abundance, seed, model)
