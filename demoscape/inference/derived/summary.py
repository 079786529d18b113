"""The table of derived quantities."""

import numpy as np
import pandas as pd

from demoscape.inference.derived.abundance import DerivedQuantity, of_abundance
from demoscape.inference.derived.areas import of_detection
from demoscape.inference.derived.distance_sampling import of_distance_sampling
from demoscape.inference.derived.uncertainty import COLUMNS
from demoscape.model.base import Model
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior


def derived_table(model: Model, posterior: Posterior) -> pd.DataFrame:
    found: list[DerivedQuantity] = of_distance_sampling(model, posterior)
    found += of_abundance(model, posterior)
    if isinstance(model, IndividualModel):
        found += of_detection(model, posterior)
    index = pd.Index([one.name for one in found], name="parameter", dtype=str)
    table = pd.DataFrame(np.reshape([one.row for one in found], (-1, len(COLUMNS))), index, COLUMNS)
    return table.assign(meaning=[one.meaning for one in found])
