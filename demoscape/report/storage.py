"""posterior.nc: the draws, as ArviZ opens them, and the animals that a forecast needs."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from demoscape.ibm.animals import BY_PERIOD
from demoscape.inference.diagnostics import summarise
from demoscape.inference.posterior import Posterior, Snapshot
from demoscape.report.record import RUN_FORMAT
from demoscape.study.parameters import Parameters


class OtherParameters(Exception):
    """The stored draws are not of the model's parameters."""


def _stored_name(name: str) -> str:
    return name.replace("/", "\N{DIVISION SLASH}")  # in NetCDF a slash divides groups


def draws_dataset(posterior: Posterior) -> xr.Dataset:
    chains, draws, _ = posterior.draws.shape
    variables = {
        _stored_name(name): (("chain", "draw"), posterior.draws[..., at], {"parameter": name})
        for at, name in enumerate(posterior.names)
    }
    coordinates = {"chain": np.arange(chains), "draw": np.arange(draws)}
    return xr.Dataset(
        variables, coordinates, {"inference_library": "demoscape", "method": posterior.method}
    )


def _animals_dataset(snapshots: list[Snapshot]) -> xr.Dataset:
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


def common_groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    coefficients = ("chain", "draw", "parameter"), posterior.coefficients
    return {
        "/": xr.Dataset(attrs={"format_version": RUN_FORMAT}),
        "posterior": draws_dataset(posterior),
        "link_scale": xr.Dataset({"coefficients": coefficients}),
    }


def read_draws(tree: xr.DataTree, parameters: Parameters) -> tuple[list[str], NDArray, NDArray]:
    """The names, the draws and the coefficients. Format 1 has only the natural scale."""
    variables = list(tree["posterior"].data_vars.values())
    names = [variable.attrs["parameter"] for variable in variables]
    if names[: len(parameters)] != parameters.names:
        raise OtherParameters
    draws = np.stack([variable.to_numpy() for variable in variables], -1)
    if "link_scale" in tree:
        return names, draws, tree["link_scale"]["coefficients"].to_numpy()
    return names, draws, parameters.recovered(draws)


def write_groups(groups: dict[str, xr.Dataset], encoding: dict[str, Any], path: Path) -> None:
    """By way of memory, because HDF5 crashes the process when the disk fills."""
    content: Any = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(content, engine="h5netcdf", encoding=encoding)
    path.write_bytes(content.getbuffer())


def write_posterior(posterior: Posterior, path: Path) -> None:
    animals = _animals_dataset(posterior.snapshots)
    groups = common_groups(posterior) | {"animals": animals}
    packed = {"zlib": True, "complevel": 1, "shuffle": False}
    encoding = {"/animals": {name: packed for name, values in animals.items() if values.size}}
    write_groups(groups, encoding, path)


def read_posterior(path: Path, record: dict[str, Any], parameters: Parameters) -> Posterior:
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        names, draws, coefficients = read_draws(tree, parameters)
        columns = {
            str(name): values.to_numpy() for name, values in tree["animals"].data_vars.items()
        }
    chain, draw, size = (columns.pop(f"snapshot_{name}") for name in ("chain", "draw", "size"))
    columns.setdefault("measures", np.zeros((size.sum(), 0)))
    columns.setdefault("species", np.zeros(size.sum(), np.int64))
    columns.setdefault("away", np.zeros((size.sum(), 0), np.int64))
    columns |= {name: np.nan_to_num(columns[name]) for name in "xy"} | {
        "group": columns["group"].clip(0)
    }
    parts = {name: np.split(values, size.cumsum()[:-1]) for name, values in columns.items()}
    snapshots = [
        Snapshot(int(chain[n]), int(draw[n]), {name: split[n] for name, split in parts.items()})
        for n in range(len(size))
    ]
    method, shortfall, details = record["method"], record["shortfall"], record["details"]
    summary = summarise(names, draws, coefficients, details.get("effective_size"))
    return Posterior(method, names, draws, coefficients, snapshots, summary, shortfall, details)
