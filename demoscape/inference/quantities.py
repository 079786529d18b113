"""The counts that are reported beside the parameters: abundance and recruits."""

from collections.abc import Sequence

import numpy as np

from demoscape.ibm.animals import Animals
from demoscape.ibm.landscape import Landscape, cell_at
from demoscape.inference.model import Model
from demoscape.runtime.bundle import Bundle, Floats, Ints, Ints2
from demoscape.runtime.compiled import kernel


class Counted(Bundle):
    """Counts lie in blocks of one for each period: all, each sex, each region; then recruits."""

    size: int
    sex: Ints  # [group], or empty
    regions: Ints2  # [region, cell]
    recruits: int


def abundance_name(labels: Sequence[str], period: str, part: str = "") -> str:
    inside = ",".join(filter(None, [period if len(labels) > 1 else "", part]))
    return f"N[{inside}]" if inside else "N"


def counted_in(model: Model) -> tuple[Counted, dict[str, str]]:
    """What to count, and each count's name and meaning."""
    labels = model.setting.labels
    traits = model.setting.traits
    dynamics = model.spec.population.dynamics
    sexed = "sex" in traits.classes
    parts = {"": "animals"} | ({"sex=F": "females", "sex=M": "males"} if sexed else {})
    parts |= {f"region={name}": f"animals in {name}" for name in model.regions}
    names = {abundance_name(labels, p, part): what for part, what in parts.items() for p in labels}
    if dynamics == "open":
        names |= {f"recruits[{period}]": "new animals" for period in labels[1:]}
    if dynamics == "cjs":  # marked animals are not a population
        names = {}
    counted = Counted(
        size=len(names),
        sex=traits.level_of("sex") if sexed else np.zeros(0),
        regions=np.array(list(model.regions.values()) or np.zeros((0, 0))),
        recruits=dynamics == "open",
    )
    return counted, names


@kernel
def count(counted: Counted, land: Landscape, animals: Animals, out: Floats) -> None:
    periods, sexes = animals.x.shape[1], 2 * (len(counted.sex) > 0)
    for at in range(counted.size):
        out[at] = 0.0
    for i in range(animals.count if counted.size else 0):
        if counted.recruits and animals.entry[i] > 0:
            out[counted.size - periods + animals.entry[i]] += 1
        for t in range(animals.entry[i], animals.exit[i] + 1):
            out[t] += 1
            if sexes:
                out[(1 + counted.sex[animals.group[i, t]]) * periods + t] += 1
            for region in range(len(counted.regions)):
                inside = counted.regions[region, cell_at(land, animals.x[i, t], animals.y[i, t])]
                out[(1 + sexes + region) * periods + t] += inside
