"""What is reported beside the parameters: totals, trends, occupancy and richness."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.model.base import abundance_name
from demoscape.study.sites.setting import SiteSetting


def last_state(abundance: NDArray, levels: NDArray, barren: NDArray) -> dict[str, NDArray]:
    """A snapshot, as [species, site], from N as [species, site, period]."""
    return {
        "abundance": abundance[..., -1].astype(np.int32),
        "level": levels.clip(max=1e30).astype(np.float32),
        "barren": barren.astype(np.int8),
    }


def by_site(setting: SiteSetting, **columns: NDArray) -> pd.DataFrame:
    """A table of arrays that are [species, site, period]."""
    levels = [setting.community.names or [""], setting.sites, setting.labels]
    index = pd.MultiIndex.from_product(levels, names=["species", "site", "period"])
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    return table.reset_index().drop(columns=[] if setting.community.names else ["species"])


def by_period(setting: SiteSetting, stem: str, part: str = "") -> list[str]:
    return [abundance_name(setting.labels, label, part, stem) for label in setting.labels]


def counted_of(setting: SiteSetting) -> str:
    """What N is the number of, once the surveys have been read."""
    if setting.spec.abundance.dynamics == "occupancy":
        return "occupied sites"
    has_groups = any(getattr(one, "groups", False) for one in setting.spec.surveys.values())
    return "groups" if has_groups else "animals"


def _reports_occupancy(setting: SiteSetting) -> bool:
    return bool(setting.community.names) or setting.spec.abundance.dynamics == "occupancy"


def derived_names(setting: SiteSetting) -> list[str]:
    community, names = setting.community, []
    for prefix in community.prefixes:
        names += by_period(setting, f"{prefix}N")
    if len(setting.labels) > 1:
        names += [f"{prefix}trend" for prefix in community.prefixes]
    if _reports_occupancy(setting):
        names += [name for s in community.prefixes for name in by_period(setting, f"{s}occupancy")]
    if community.names:
        for guild in ("", *community.guilds):
            names += by_period(setting, "richness", guild)
    return names


def trend_of(totals: NDArray) -> NDArray[np.float64]:
    """The share by which a straight line through the log totals rises in a period."""
    time = np.arange(totals.shape[-1]) - (totals.shape[-1] - 1) / 2
    return np.expm1(np.log(np.maximum(totals, 0.5)) @ time / (time @ time))


def derived(setting: SiteSetting, abundance: NDArray) -> NDArray[np.float64]:
    """[draw, name], from N as [draw, species, site, period]."""
    community, totals = setting.community, abundance.sum(2)
    parts = [totals]
    if len(setting.labels) > 1:
        parts.append(trend_of(totals))
    if _reports_occupancy(setting):
        parts.append(occupancy := (abundance > 0).mean(2))
    if community.names:
        parts.append(occupancy.sum(1))
        parts += [occupancy[:, members].sum(1) for members in community.guilds.values()]
    return np.hstack([part.reshape(len(abundance), -1) for part in parts]).astype(float)
