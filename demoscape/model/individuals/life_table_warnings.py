"""What a life table allows but its author may not have meant."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.ceiling import NO_CEILING
from demoscape.ibm.processes.life_table import START, set_life_table
from demoscape.ibm.processes.population import Population
from demoscape.model.individuals.model import IndividualModel
from demoscape.study.subpopulations import subpopulations_of

_LOW_GROWTH, _CROWDED, _WIDE = 0.8, 1.25, 0.5


def at_given_values(model: IndividualModel) -> NDArray[np.float64]:
    """Coefficients, which are NaN where the study gives no value."""
    given = model.parameters.given
    values = [given.get(name, np.nan) for name in model.parameters.names]
    return model.parameters.coefficients(np.array(values))


def _of_ceiling(
    model: IndividualModel, population: Population, k: int, place: str
) -> Iterator[str]:
    ceiling, table = population.ceiling, population.life_table
    mean, sd = ceiling.inputs.value[ceiling.at[k]] * ceiling.area[0, k]
    if mean >= NO_CEILING:
        return
    model.setting.inputs.understood.append(f"The ceiling{place} is {mean:,.6g} animals.")
    start = table.inputs.value[[table.at[k, START], *table.start_at[k]]].sum()
    start += (table.listed[:, 1] == k).sum()
    if start > _CROWDED * mean:
        yield (
            f"The start{place}, of {start:,.0f} animals, is far above the ceiling of {mean:,.6g}, "
            "so the excess dies in the first year."
        )
    if sd > _WIDE * mean:
        yield (
            f"The ceiling{place} has a deviation of {sd:,.6g} animals about a mean of {mean:,.6g}, "
            "so in some years it is 0 and all die. Beside a density, sd is for each km² too."
        )


def life_table_warnings(model: IndividualModel) -> Iterator[str]:
    study, population = model.spec, model.community.members[0]
    set_life_table(population.life_table, at_given_values(model))
    for k, one in enumerate(subpopulations_of(study)):
        if not (model.setting.subpopulation_of == k).any():
            continue
        place, growth = f" in {one.name}" * bool(one.name), population.life_table.growth[k]
        if 0 < growth < _LOW_GROWTH:
            yield (
                f"The life table{place} loses {1 - growth:.0%} of its animals a year. Check that "
                "survival is the chance of living one more year, and not mortality or the share "
                "that is left since birth."
            )
        if len(population.ceiling.at):
            yield from _of_ceiling(model, population, k, place)
    if not (study.is_well_mixed or study.population.natal_dispersal or study.population.movement):
        yield (
            "The animals do not move, and the young settle in their mother's cell. So they gather "
            "in ever fewer cells, and reach no new habitat. Add natal_dispersal under [population]."
        )
