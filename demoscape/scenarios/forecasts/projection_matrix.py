"""What a life table implies before any simulation: its Leslie matrix, solved (Caswell 2001).

Uncertain inputs are at their medians. Density is low, years are average, and mates are at hand.
"""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.processes.life_table import SEX_RATIO, LifeTable, set_life_table
from demoscape.model.individuals.life_table_warnings import at_given_values
from demoscape.model.individuals.model import IndividualModel
from demoscape.study.subpopulations import subpopulations_of


def _runs(*columns: NDArray) -> list[range]:
    """The stretches of ages from 1 in which no column changes; and age 0."""
    changes = 1 + np.flatnonzero((np.diff(np.column_stack(columns), axis=0) != 0).any(1))
    edges = sorted({0, 1, *changes.tolist(), len(columns[0])})
    return list(itertools.starmap(range, itertools.pairwise(edges)))


def _analysis(table: LifeTable, k: int) -> tuple[dict[str, float], list[dict[str, float]]]:
    means = table.means[k].reshape(2, -1, 2)[:, : table.oldest + 1]
    survival, young = means[..., 0], means[0, :, 1] * table.mean_litter[k]
    stable, growth = table.stable[k].reshape(2, -1), table.growth[k]
    ages, daughters = np.arange(len(young)), 1 - table.inputs.value[table.at[k, SEX_RATIO]]
    lifetime = np.cumprod(np.r_[1, survival[0, :-1]]) * young * daughters
    # The share of births that are to mothers of each age, by the Euler-Lotka equation.
    mothers = np.full(len(ages), np.nan)
    if growth > 0:
        with np.errstate(divide="ignore"):
            mothers = np.exp(np.log(lifetime) - ages * np.log(growth))
    generation = float(ages @ mothers)
    of_survival = (mothers.sum() - mothers.cumsum()).clip(0) / generation
    whole = {"growth": growth, "net_reproduction": lifetime.sum(), "generation_time": generation}
    by_age = [
        {"first_age": run[0], "last_age": run[-1]}
        | {"survival": survival[0, run[0]], "male_survival": survival[1, run[0]]}
        | {
            "fecundity": young[run[0]],
            "females": stable[0, run].sum(),
            "males": stable[1, run].sum(),
        }
        | {"survival_elasticity": of_survival[run].sum()}
        | {"fecundity_elasticity": mothers[run].sum() / generation}
        for run in _runs(*survival, young)
    ]
    return whole, by_age


def deterministic_tables(
    model: IndividualModel, fitted: NDArray | None = None
) -> dict[str, pd.DataFrame]:
    """`growth` has a row for each subpopulation by itself, and `life_table` for its ages.

    `fitted` has the coefficients of a fit's draws, which take the place of the study's values.
    """
    if not model.spec.population.life_table:
        return {}
    table = model.community.members[0].life_table
    set_life_table(table, at_given_values(model) if fitted is None else np.median(fitted, 0))
    wholes, ages, held = [], [], set(model.setting.subpopulation_of.tolist())
    for k, one in enumerate(subpopulations_of(model.spec)):
        if k in held:
            name, (whole, by_age) = (
                {"subpopulation": one.name} if one.name else {},
                _analysis(table, k),
            )
            wholes.append(name | whole)
            ages += [name | row for row in by_age]
    return {"growth": pd.DataFrame(wholes), "life_table": pd.DataFrame(ages)}
