"""The group `sites` of posterior.nc: abundance by site, and where forecasts start."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from demoscape.model.posterior import Posterior, Snapshot
from demoscape.model.sites.model import SiteModel
from demoscape.model.sites.quantities import by_site


def site_table(model: SiteModel, posterior: Posterior) -> pd.DataFrame | None:
    """The rows of abundance.csv. ABC matches summaries, and so knows nothing of one site."""
    if (moments := posterior.moments) is None:
        return None
    return by_site(model.setting, mean=moments[0], sd=np.sqrt(moments[1]), occupancy=moments[2])


def sites_dataset(snapshots: list[Snapshot], moments: NDArray | None) -> xr.Dataset:
    sites: dict[str, Any] = {}
    for name in snapshots[0].animals if snapshots else ():
        values = np.array([s.animals[name] for s in snapshots])
        sites[name] = ("snapshot", "species", "site"), values
    if snapshots:
        sites["snapshot_chain"] = ("snapshot",), np.array([s.chain for s in snapshots])
        sites["snapshot_draw"] = ("snapshot",), np.array([s.draw for s in snapshots])
    if moments is not None:
        sites["moments"] = ("moment", "species", "site", "period"), moments
    return xr.Dataset(sites)


def read_sites(group: xr.Dataset) -> tuple[list[Snapshot], NDArray | None]:
    sites = {str(name): values.to_numpy() for name, values in group.data_vars.items()}
    moments = sites.pop("moments", None)
    places = zip(sites.pop("snapshot_chain", ()), sites.pop("snapshot_draw", ()), strict=True)
    snapshots = [
        Snapshot(int(chain), int(draw), {name: values[n] for name, values in sites.items()})
        for n, (chain, draw) in enumerate(places)
    ]
    return snapshots, moments
