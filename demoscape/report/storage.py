"""The maps of a run, and its posterior.nc.

That holds the draws, as ArviZ opens them, and the latent values that a forecast needs.
"""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5netcdf
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.rules.carrying import OWN, UNSET
from demoscape.ibm.state.animals import BY_PERIOD
from demoscape.inference.assess.diagnostics import summarise
from demoscape.model.base import Model
from demoscape.model.posterior import PARTICLE_COLUMNS, NormalApproximation, Posterior, Snapshot
from demoscape.report.common.sections import Map
from demoscape.report.record import RUN_FORMAT
from demoscape.runtime.faults import refusal
from demoscape.runtime.files import distinct_stems
from demoscape.study.formulas.parameters import Parameters, finite
from demoscape.study.geo.maps import write_raster

if TYPE_CHECKING:
    import xarray

ATTRIBUTES_FORMAT = 1
Variables = dict[str, tuple[tuple[str, ...], NDArray]]  # by name: the dimensions and the values


class OtherParameters(Exception):
    """The stored draws are not of the model's parameters."""


def _stored_name(name: str) -> str:
    return name.replace("/", "\N{DIVISION SLASH}")  # in NetCDF a slash divides groups


def _draws(posterior: Posterior) -> Variables:
    chains, draws, _ = posterior.draws.shape
    variables: Variables = {
        _stored_name(name): (("chain", "draw"), posterior.draws[..., at])
        for at, name in enumerate(posterior.names)
    }
    variables["chain"] = ("chain",), np.arange(chains)
    variables["draw"] = ("draw",), np.arange(draws)
    return variables


def _about(posterior: Posterior) -> dict[str, str]:
    return {"inference_library": "demoscape", "method": posterior.method}


def draws_dataset(posterior: Posterior) -> "xarray.Dataset":
    import xarray

    dataset = xarray.Dataset(_draws(posterior), attrs=_about(posterior))
    for name in posterior.names:
        dataset[_stored_name(name)].attrs["parameter"] = name
    return dataset


def _snapshot_index(snapshots: list[Snapshot]) -> Variables:
    return {
        "snapshot_chain": (("snapshot",), np.array([s.chain for s in snapshots])),
        "snapshot_draw": (("snapshot",), np.array([s.draw for s in snapshots])),
    }


def _snapshots(columns: dict[str, Any]) -> list[Snapshot]:
    """From `_snapshot_index`, and columns that each have an item for each snapshot."""
    places = zip(columns.pop("snapshot_chain", ()), columns.pop("snapshot_draw", ()), strict=True)
    return [
        Snapshot(int(chain), int(draw), {name: values[n] for name, values in columns.items()})
        for n, (chain, draw) in enumerate(places)
    ]


def _animals(snapshots: list[Snapshot]) -> Variables:
    """The animals of some draws."""
    names = [name for name in snapshots[0].animals if not name.startswith(OWN)]
    columns = {name: np.concatenate([s.animals[name] for s in snapshots]) for name in names}
    periods = np.arange(columns["x"].shape[1])
    last = np.maximum(columns["entry"], columns["exit"])  # a displaced newcomer has a place too
    lived = (columns["entry"][:, None] <= periods) & (periods <= last[:, None])
    variables: Variables = {}
    for name, values in columns.items():
        if name in BY_PERIOD and values.shape[1]:
            missing = np.nan if name in "xy" else -1
            variables[name] = ("animal", "period"), np.where(lived, values, missing)
        elif values.ndim == 1 or values.shape[1]:
            variables[name] = ("animal", "measure")[: values.ndim], values
    variables |= _snapshot_index(snapshots)
    variables["snapshot_size"] = ("snapshot",), np.array([len(s.animals["x"]) for s in snapshots])
    return variables


def _attributes(snapshots: list[Snapshot]) -> Variables:
    """Those of a rule's animals. Texts are lines of JSON, and True and False are single bytes."""
    variables: Variables = {}
    for name in sorted({name for s in snapshots for name in s.animals if name.startswith(OWN)}):
        blanks = (np.full(len(s.animals["x"]), UNSET, object) for s in snapshots)
        pairs = zip(snapshots, blanks, strict=True)
        values = np.concatenate([s.animals.get(name, blank) for s, blank in pairs])
        dimension = "animal"
        if values.dtype == object:
            text = "".join(f"{line}\n" for line in values).encode()
            dimension, values = f"byte_{len(variables)}", np.frombuffer(text, np.uint8)
        elif values.dtype.kind in "bi":
            values = values.astype(np.int8 if values.dtype == bool else np.int64)
        variables[_stored_name(name)] = (dimension,), values
    return variables


def _read_attributes(group: Any, path: Path) -> dict[str, NDArray]:
    if (version := group.attrs["format_version"]) != ATTRIBUTES_FORMAT:
        cause = f"its attributes have format {version}, and this release reads {ATTRIBUTES_FORMAT}"
        raise refusal(path, cause, "Upgrade demoscape.")
    columns = _arrays(group)
    for name, values in columns.items():
        if values.dtype == np.uint8:
            columns[name] = np.array(values.tobytes().decode().splitlines(), object)
        elif values.dtype == np.int8:
            columns[name] = values.astype(bool)
    return columns


def _read_animals(columns: dict[str, NDArray]) -> list[Snapshot]:
    index = {name: columns.pop(name) for name in ("snapshot_chain", "snapshot_draw")}
    size = columns.pop("snapshot_size")
    columns.setdefault("measures", np.zeros((size.sum(), 0)))
    columns.setdefault("species", np.zeros(size.sum(), np.int64))
    columns.setdefault("away", np.zeros((size.sum(), 0), np.int64))
    columns |= {name: np.nan_to_num(columns[name]) for name in "xy"}
    columns["group"] = columns["group"].clip(0)
    parts = {name: np.split(values, size.cumsum()[:-1]) for name, values in columns.items()}
    return _snapshots(index | parts)


def _sites(snapshots: list[Snapshot], moments: NDArray | None) -> Variables:
    """Abundance by site, and where forecasts start."""
    sites: Variables = {}
    if snapshots:
        for name in snapshots[0].animals:
            values = np.array([s.animals[name] for s in snapshots])
            sites[name] = ("snapshot", "species", "site"), values
        sites |= _snapshot_index(snapshots)
    if moments is not None:
        sites["moments"] = ("moment", "species", "site", "period"), moments
    return sites


def _arrays(group: Any) -> dict[str, NDArray]:
    return {name: values.to_numpy() for name, values in group.data_vars.items()}


def _write_group(file: h5netcdf.File, name: str, variables: Variables, **packing: Any) -> Any:
    group = file.create_group(name)
    group.dimensions = {
        dimension: size
        for dimensions, values in variables.values()
        for dimension, size in zip(dimensions, values.shape, strict=True)
    }
    for key, (dimensions, values) in variables.items():
        missing = np.nan if values.dtype.kind == "f" else None
        options = packing if values.size else {}
        group.create_variable(key, dimensions, data=values, fillvalue=missing, **options)
    return group


def write_posterior(posterior: Posterior, path: Path) -> None:
    """Without xarray, which with the Dask that it loads takes as long to import as a small fit."""
    snapshots, packing = posterior.snapshots, {"compression": "gzip", "compression_opts": 1}
    content = io.BytesIO()  # HDF5 crashes the process if it meets a full disk
    with h5netcdf.File(content, "w") as file:
        file.attrs["format_version"] = RUN_FORMAT
        draws = _write_group(file, "posterior", _draws(posterior))
        draws.attrs.update(_about(posterior))
        for name in posterior.names:
            draws[_stored_name(name)].attrs["parameter"] = name
        coefficients = ("chain", "draw", "parameter"), posterior.coefficients
        _write_group(file, "link_scale", {"coefficients": coefficients})
        if snapshots and "entry" in snapshots[0].animals:
            _write_group(file, "animals", _animals(snapshots), **packing)
            if own := _attributes(snapshots):  # in a group that earlier releases pass over
                group = _write_group(file, "attributes", own, **packing)
                group.attrs["format_version"] = ATTRIBUTES_FORMAT
        else:
            _write_group(file, "sites", _sites(snapshots, posterior.moments), **packing)
        if posterior.method == "ml":  # its summary is not that of its draws
            columns = posterior.summary.items()
            _write_group(file, "estimates", {k: (("row",), v.to_numpy()) for k, v in columns})
        if normal := posterior.normal:
            parts = vars(normal).items()
            named = {k: (("parameter", f"{k}_column")[: v.ndim], v) for k, v in parts}
            _write_group(file, "normal_approximation", named)
        if posterior.particles is not None:
            table = ("particle", "column"), posterior.particles.to_numpy()
            _write_group(file, "particles", {"table": table}, **packing)
    path.write_bytes(content.getbuffer())


def _normal_of_draws(
    parameters: Parameters, summary: pd.DataFrame, coefficients: NDArray
) -> NormalApproximation:
    """Format 1 kept only draws from it, and left an estimate at a boundary without an error."""
    rows, drawn = summary.iloc[: len(parameters)], finite(coefficients)
    estimates = finite(parameters.coefficients(rows["mean"].to_numpy()))
    _, sizes, directions = np.linalg.svd(drawn - drawn.mean(0), full_matrices=False)
    inward = -np.diag(estimates)[:, rows["sd"].isna()]
    return NormalApproximation(estimates, directions.T * sizes / np.sqrt(len(drawn)), inward)


def read_posterior(path: Path, record: dict[str, Any], parameters: Parameters) -> Posterior:
    import xarray

    method, details = record["method"], record["details"]
    moments = normal = particles = None
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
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
            own = _read_attributes(tree["attributes"], path) if "attributes" in tree else {}
            snapshots = _read_animals(_arrays(tree["animals"]) | own)
        else:
            sites = _arrays(tree["sites"])
            moments = sites.pop("moments", None)
            snapshots = _snapshots(sites)
        if method == "ml":
            index = pd.Index([*names, "log_likelihood", "aic"], name="parameter")
            summary = pd.DataFrame(_arrays(tree["estimates"]), index)
            if "normal_approximation" in tree:
                normal = NormalApproximation(**_arrays(tree["normal_approximation"]))
            else:
                normal = _normal_of_draws(parameters, summary, coefficients[0])
        else:
            summary = summarise(names, draws, coefficients, details.get("effective_size"))
        if "particles" in tree:
            columns = [*PARTICLE_COLUMNS, *parameters.free_names]
            particles = pd.DataFrame(tree["particles"]["table"].to_numpy(), columns=columns)
    found = method, names, draws, coefficients, snapshots, summary, record["shortfall"], details
    return Posterior(*found, record.get("moves", []), moments, normal=normal, particles=particles)


def write_maps(model: Model, maps: dict[str, Map], folder: Path) -> None:
    """NAME.tif and NAME_sd.tif, with a band for each period."""
    folder.mkdir()
    habitat = model.setting.habitat
    assert habitat is not None
    species = distinct_stems(name for rate in maps if (name := rate.rpartition(".")[0]))
    for rate, one in maps.items():
        owner, dot, kind = rate.rpartition(".")
        name = species.get(owner, "") + dot + kind
        for suffix, values in (("", one.mean), ("_sd", one.sd)):
            bands = dict(zip(one.periods, map(habitat.image, values), strict=True))
            write_raster(folder / f"{name}{suffix}.tif", habitat.grid, bands, "float32")
