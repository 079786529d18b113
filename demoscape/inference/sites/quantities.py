"""What is reported beside the parameters: totals, trends, occupancy and richness."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.inference.posterior import Posterior
from demoscape.inference.quantities import abundance_name
from demoscape.study.sites.layout import Layout


@dataclass
class SitePosterior(Posterior):
    """A snapshot holds the last period's `abundance`, `level` and `barren`, as [species, site]."""

    # N's mean, variance and chance of any, each [species, site, period]; ABC has none.
    moments: NDArray[np.float64] | None = None


def last_state(abundance: NDArray, levels: NDArray, barren: NDArray) -> dict[str, NDArray]:
    """A snapshot, from N as [species, site, period]."""
    return {
        "abundance": abundance[..., -1].astype(np.int32),
        "level": levels.clip(max=1e30).astype(np.float32),
        "barren": barren.astype(np.int8),
    }


def by_site(layout: Layout, **columns: NDArray) -> pd.DataFrame:
    """A table of arrays that are [species, site, period]."""
    levels = [layout.community.names or [""], layout.sites, layout.labels]
    index = pd.MultiIndex.from_product(levels, names=["species", "site", "period"])
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    return table.reset_index().drop(columns=[] if layout.community.names else ["species"])


def by_period(layout: Layout, stem: str, part: str = "") -> list[str]:
    return [abundance_name(layout.labels, label, part, stem) for label in layout.labels]


def derived_names(layout: Layout) -> list[str]:
    community, names = layout.community, []
    for prefix in community.prefixes:
        names += by_period(layout, f"{prefix}N")
    if len(layout.labels) > 1:
        names += [f"{prefix}trend" for prefix in community.prefixes]
    if community.names:
        names += [name for s in community.prefixes for name in by_period(layout, f"{s}occupancy")]
        for guild in ("", *community.guilds):
            names += by_period(layout, "richness", guild)
    return names


def trend_of(totals: NDArray) -> NDArray[np.float64]:
    """The share by which a straight line through the log totals rises in a period."""
    time = np.arange(totals.shape[-1]) - (totals.shape[-1] - 1) / 2
    return np.expm1(np.log(np.maximum(totals, 0.5)) @ time / (time @ time))


def derived(layout: Layout, abundance: NDArray) -> NDArray[np.float64]:
    """[draw, name], from N as [draw, species, site, period]."""
    community, totals = layout.community, abundance.sum(2)
    parts = [totals]
    if len(layout.labels) > 1:
        parts.append(trend_of(totals))
    if community.names:
        occupancy = (abundance > 0).mean(2)
        parts += [occupancy, occupancy.sum(1)]
        parts += [occupancy[:, members].sum(1) for members in community.guilds.values()]
    return np.hstack([part.reshape(len(abundance), -1) for part in parts]).astype(float)
