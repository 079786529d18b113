"""The group `animals` of posterior.nc: the animals of some draws."""

from typing import Any

import numpy as np
import xarray as xr

from demoscape.ibm.state.animals import BY_PERIOD
from demoscape.model.posterior import Snapshot


def animals_dataset(snapshots: list[Snapshot]) -> xr.Dataset:
    columns = {
        name: np.concatenate([s.animals[name] for s in snapshots]) for name in snapshots[0].animals
    }
    periods = np.arange(columns["x"].shape[1])
    last = np.maximum(columns["entry"], columns["exit"])  # a displaced newcomer has a place too
    lived = (columns["entry"][:, None] <= periods) & (periods <= last[:, None])
    variables: dict[str, Any] = {}
    for name, values in columns.items():
        if name in BY_PERIOD and values.shape[1]:
            variables[name] = (
                ("animal", "period"),
                np.where(lived, values, np.nan if name in "xy" else -1),
            )
        elif values.ndim == 1 or values.shape[1]:
            variables[name] = ("animal", "measure")[: values.ndim], values
    variables["snapshot_chain"] = "snapshot", [s.chain for s in snapshots]
    variables["snapshot_draw"] = "snapshot", [s.draw for s in snapshots]
    variables["snapshot_size"] = "snapshot", [len(s.animals["x"]) for s in snapshots]
    return xr.Dataset(variables)


def read_animals(group: xr.Dataset) -> list[Snapshot]:
    columns = {str(name): values.to_numpy() for name, values in group.data_vars.items()}
    chain, draw, size = (columns.pop(f"snapshot_{name}") for name in ("chain", "draw", "size"))
    columns.setdefault("measures", np.zeros((size.sum(), 0)))
    columns.setdefault("species", np.zeros(size.sum(), np.int64))
    columns.setdefault("away", np.zeros((size.sum(), 0), np.int64))
    columns |= {name: np.nan_to_num(columns[name]) for name in "xy"} | {
        "group": columns["group"].clip(0)
    }
    parts = {name: np.split(values, size.cumsum()[:-1]) for name, values in columns.items()}
    return [
        Snapshot(int(chain[n]), int(draw[n]), {name: split[n] for name, split in parts.items()})
        for n in range(len(size))
    ]
