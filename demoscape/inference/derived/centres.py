"""Each known animal's activity centre, with its uncertainty."""

import numpy as np
import pandas as pd

from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior, evenly

_DRAWS = 500


def centres_table(model: IndividualModel, posterior: Posterior) -> pd.DataFrame:
    """A row for each period in which an animal was caught. They are the first rows of a draw."""
    seen, setting = model.observations, model.setting
    animal, period = np.nonzero(seen.caught())
    snapshots = evenly(posterior.snapshots, _DRAWS)
    drawn = np.array([[one.animals[axis][animal, period] for one in snapshots] for axis in "xy"])
    mean = drawn.mean(1)
    away = drawn - mean[:, None]
    sd = np.sqrt((away**2).mean(1))
    table = {"individual": np.array(seen.names, object)[animal]}
    if model.spec.species:
        table["species"] = np.array(setting.traits.classes["species"])[
            seen.species(setting.traits)[animal]
        ]
    if model.spec.periods:
        table["period"] = np.array(setting.labels, object)[period]
    x, y = setting.habitat.grid.on_ground(mean.T).T
    return pd.DataFrame(table).assign(
        x=x,
        y=y,
        sd_x=sd[0],
        sd_y=sd[1],
        correlation=away.prod(0).mean(0) / np.maximum(sd.prod(0), 1e-300),
        radius95=np.quantile(np.hypot(*away), 0.95, axis=0),
    )
