"""posterior.nc of a study of sites: the draws, abundance by site, and where forecasts start."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from demoscape.inference.diagnostics import summarise
from demoscape.inference.posterior import Posterior, Snapshot
from demoscape.inference.sites.model import SiteModel
from demoscape.inference.sites.quantities import SitePosterior, by_site
from demoscape.report.storage import common_groups, read_draws, write_groups
from demoscape.study.parameters import Parameters


def site_table(model: SiteModel, posterior: Posterior) -> pd.DataFrame | None:
    """The rows of abundance.csv. ABC matches summaries, and so knows nothing of one site."""
    if (moments := getattr(posterior, "moments", None)) is None:
        return None
    return by_site(model.setting, mean=moments[0], sd=np.sqrt(moments[1]), occupancy=moments[2])


def write_site_posterior(posterior: Posterior, path: Path) -> None:
    snapshots = posterior.snapshots
    sites: dict[str, Any] = {}
    for name in snapshots[0].animals if snapshots else ():
        sites[name] = (
            ("snapshot", "species", "site"),
            np.array([s.animals[name] for s in snapshots]),
        )
    if snapshots:
        sites["snapshot_chain"] = ("snapshot",), np.array([s.chain for s in snapshots])
        sites["snapshot_draw"] = ("snapshot",), np.array([s.draw for s in snapshots])
    if (moments := getattr(posterior, "moments", None)) is not None:
        sites["moments"] = ("moment", "species", "site", "period"), moments
    groups = common_groups(posterior) | {"sites": xr.Dataset(sites)}
    if posterior.method == "ml":  # its summary is not that of its draws
        groups["estimates"] = xr.Dataset(
            {c: ("row", v.to_numpy()) for c, v in posterior.summary.items()}
        )
    encoding = {"/sites": {name: {"zlib": True, "complevel": 1} for name in sites}}
    write_groups(groups, encoding, path)


def read_site_posterior(
    path: Path, record: dict[str, Any], parameters: Parameters
) -> SitePosterior:
    method, details = record["method"], record["details"]
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        names, draws, coefficients = read_draws(tree, parameters)
        sites = {str(name): values.to_numpy() for name, values in tree["sites"].data_vars.items()}
        if method == "ml":
            columns = {name: v.to_numpy() for name, v in tree["estimates"].data_vars.items()}
            summary = pd.DataFrame(
                columns, pd.Index([*names, "log_likelihood", "aic"], name="parameter")
            )
        else:
            summary = summarise(names, draws, coefficients, details.get("effective_size"))
    moments = sites.pop("moments", None)
    places = zip(sites.pop("snapshot_chain", ()), sites.pop("snapshot_draw", ()), strict=True)
    snapshots = [
        Snapshot(int(chain), int(draw), {name: values[n] for name, values in sites.items()})
        for n, (chain, draw) in enumerate(places)
    ]
    return SitePosterior(
        method,
        names,
        draws,
        coefficients,
        snapshots,
        summary,
        record["shortfall"],
        details,
        moments,
    )
