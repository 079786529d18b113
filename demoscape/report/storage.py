"""posterior.nc: the draws, as ArviZ opens them, and the latent values that a forecast needs."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from demoscape.inference.assess.diagnostics import summarise
from demoscape.model.posterior import Posterior
from demoscape.report.individuals.storage import animals_dataset, read_animals
from demoscape.report.record import RUN_FORMAT
from demoscape.report.sites.storage import read_sites, sites_dataset
from demoscape.study.formulas.parameters import Parameters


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


def write_posterior(posterior: Posterior, path: Path) -> None:
    coefficients, snapshots = posterior.coefficients, posterior.snapshots
    groups = {
        "/": xr.Dataset(attrs={"format_version": RUN_FORMAT}),
        "posterior": draws_dataset(posterior),
        "link_scale": xr.Dataset({"coefficients": (("chain", "draw", "parameter"), coefficients)}),
    }
    packed: dict[str, Any] = {"zlib": True, "complevel": 1}
    if snapshots and "entry" in snapshots[0].animals:
        latent, groups["animals"], packed["shuffle"] = "animals", animals_dataset(snapshots), False
    else:
        latent, groups["sites"] = "sites", sites_dataset(snapshots, posterior.moments)
    if posterior.method == "ml":  # its summary is not that of its draws
        columns = {name: ("row", values.to_numpy()) for name, values in posterior.summary.items()}
        groups["estimates"] = xr.Dataset(columns)
    encoding = {f"/{latent}": {name: packed for name, own in groups[latent].items() if own.size}}
    content: Any = io.BytesIO()  # HDF5 crashes the process if it meets a full disk
    xr.DataTree.from_dict(groups).to_netcdf(content, engine="h5netcdf", encoding=encoding)
    path.write_bytes(content.getbuffer())


def read_posterior(path: Path, record: dict[str, Any], parameters: Parameters) -> Posterior:
    method, details, moments = record["method"], record["details"], None
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        variables = list(tree["posterior"].data_vars.values())
        names = [variable.attrs["parameter"] for variable in variables]
        if names[: len(parameters)] != parameters.names:
            raise OtherParameters
        draws = np.stack([variable.to_numpy() for variable in variables], -1)
        if "link_scale" in tree:
            coefficients = tree["link_scale"]["coefficients"].to_numpy()
        else:  # format 1
            coefficients = parameters.recovered(draws)
        if "animals" in tree:
            snapshots = read_animals(tree.children["animals"].to_dataset())
        else:
            snapshots, moments = read_sites(tree.children["sites"].to_dataset())
        if method == "ml":
            columns = {name: v.to_numpy() for name, v in tree["estimates"].data_vars.items()}
            index = pd.Index([*names, "log_likelihood", "aic"], name="parameter")
            summary = pd.DataFrame(columns, index)
        else:
            summary = summarise(names, draws, coefficients, details.get("effective_size"))
    found = method, names, draws, coefficients, snapshots, summary, record["shortfall"], details
    return Posterior(*found, record.get("moves", []), moments)
