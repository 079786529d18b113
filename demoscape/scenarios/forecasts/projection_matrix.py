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


def _vital_rates(table: LifeTable, k: int) -> tuple[NDArray, NDArray, float]:
    """Survival by sex and age, a female's young by age, and the share of them that are female."""
    means = table.means[k].reshape(2, -1, 2)[:, : table.oldest + 1]
    daughters = 1 - table.inputs.value[table.at[k, SEX_RATIO]]
    return means[..., 0], means[0, :, 1] * table.mean_litter[k], daughters


def projected_totals(table: LifeTable, start: NDArray, steps: int) -> NDArray[np.float64]:
    """Of the first subpopulation by itself, from those numbers by sex and age."""
    survival, young, daughters = _vital_rates(table, 0)
    numbers, totals = start[:, : len(young)].astype(float), [start.sum()]
    for _ in range(steps):
        numbers[:, 0] = numbers[0] @ young * np.array([daughters, 1 - daughters])
        numbers = np.column_stack([[0, 0], (numbers * survival)[:, :-1]])
        totals.append(numbers.sum())
    return np.array(totals)


def _analysis(table: LifeTable, k: int) -> tuple[dict[str, float], list[dict[str, float]]]:
    survival, young, daughters = _vital_rates(table, k)
    stable, growth, ages = table.stable[k].reshape(2, -1), table.growth[k], np.arange(len(young))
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
