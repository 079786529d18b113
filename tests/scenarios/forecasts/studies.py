"""Studies so plain that their trajectories can be worked out by hand."""

import geopandas
import numpy as np
import pandas as pd
import shapely

import demoscape
from demoscape.study.inputs import overlaid
from tests.support import QUIET


def boxes(*corners, **columns):
    return geopandas.GeoDataFrame(columns, geometry=[shapely.box(*one) for one in corners])


WEST, EAST = (0, 0, 500, 1000), (500, 0, 1000, 1000)
ZONES = boxes(WEST, EAST, (1000, 0, 1500, 1000), name=["west", "east", "beyond"])


def halves(west, east):
    """A layer with one value in each half of the square."""
    return {"file": boxes(WEST, EAST, value=[west, east]), "column": "value"}


def square(values=None, **changes):
    """100 animals on 1 km², of which none dies or is born unless `values` say so."""
    study = {
        "periods": [2020],
        "landscape": {"habitat": boxes((0, 0, 1000, 1000)), "cell": 50, "crs": "local"},
        "values": {"density": 100, "survival": 1, "recruitment": 0} | (values or {}),
    }
    return overlaid(study, changes)


def at_sites(values=None, dynamics="autoregressive", **changes):
    """Ten sites of ten animals, half of them in the west, and likewise still."""
    table = {"site": list("abcdefghij"), "x": np.arange(50, 1000, 100), "y": 500}
    still = {"survival": 1, "recruitment": 0} if dynamics == "autoregressive" else {}
    study = {
        "periods": [2019, 2020],
        "sites": {"table": pd.DataFrame(table | {"heat": [0.0] * 5 + [1.0] * 5})},
        "abundance": {"dynamics": dynamics},
        "values": {"initial": 10} | still | (values or {}),
    }
    return overlaid(study, changes)


def ahead(study, horizon=3, trajectories=400, options=None, animal=None, **scenarios):
    """With a baseline called `none`."""
    forecast = {"horizon": horizon, "trajectories": trajectories, "zones": ZONES} | (options or {})
    keys = {"forecast": forecast, "scenarios": {"none": {}} | scenarios}
    return demoscape.forecast(study | keys, animal=animal, seed=1, **QUIET)


def series(forecast, scenario, column="mean", species=None):
    """From the last fitted period on."""
    rows = forecast.tables["periods"].query("scenario == @scenario")
    return (rows[rows["species"] == species] if species else rows)[column].to_numpy()


def growth(forecast, scenario):
    means = series(forecast, scenario)
    return means / means[0]


def outcome(forecast, scenario, species=None):
    rows = forecast.tables["outcomes"].query("scenario == @scenario")
    return (rows[rows["species"] == species] if species else rows).iloc[0]


def life_table(table=None, start=1000, **changes):
    """Well mixed. Unless `table` says otherwise, none is born, and all live to be 20."""
    keys = {"survival": [1], "oldest": 20, "breeding_ages": [1], "litter": 0} | (table or {})
    population = {"life_table": keys} | ({} if start is None else {"start": start})
    return overlaid({"population": population}, changes)


def project(study, horizon=3, trajectories=400, options=None, **scenarios):
    """As `ahead`, for a study that needs no zones."""
    forecast = {"horizon": horizon, "trajectories": trajectories} | (options or {})
    keys = {"forecast": forecast, "scenarios": {"none": {}} | scenarios}
    return demoscape.forecast(study | keys, seed=1, **QUIET)
