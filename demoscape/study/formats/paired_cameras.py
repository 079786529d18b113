"""Stations with several cameras, or whose position was read more than once."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from demoscape.runtime.faults import listing
from demoscape.study.formats.files import Files
from demoscape.study.tables.table import Table

_SHARE_OF_SPACING, _FARTHEST = 0.1, 100.0  # metres; a greater change of position is a move
_SAME_EVENT = 60.0  # seconds


def _tolerance(xy: NDArray, names: NDArray) -> float:
    middles = pd.DataFrame(xy).groupby(names).mean().to_numpy()
    spacing = np.median(KDTree(middles).query(middles, 2)[0][:, 1])
    return float(min(_SHARE_OF_SPACING * spacing, _FARTHEST))


def merge_positions(files: Files, stations: Table, start: NDArray) -> None:
    """Give a station's rows the first of the positions that are all but the same."""
    names, cells = stations.cells[:, 0], stations.cells
    places = pd.DataFrame(cells[:, :3]).drop_duplicates()[0]
    if not (several := set(places[places.duplicated()])):
        return
    located = stations.part(np.arange(len(stations)))
    xy = np.column_stack([located.numbers(axis) for axis in "xy"])
    if np.isnan(xy).any():
        return
    most = _tolerance(xy, names) if files.spec.same_place is None else files.spec.same_place
    kept: dict[str, list[int]] = {name: [] for name in several}
    merged: dict[str, float] = {}
    for row in np.lexsort((*xy.T, start)):
        if names[row] in several:
            apart = np.hypot(*(xy[kept[names[row]]] - xy[row]).T)
            if not len(apart) or apart.min() > most:
                kept[names[row]].append(row)
            elif apart.min():
                cells[row, 1:3] = cells[kept[names[row]][apart.argmin()], 1:3]
                merged[names[row]] = max(apart.min(), merged.get(names[row], 0))
    if merged:
        files.tell(
            f"positions of one station up to {max(merged.values()):.2g} m apart are taken as its "
            f"first ({listing(sorted(merged))}). To take them as moves, add same_place = 0."
        )


def once_for_each_event(files: Files, records: Table, events: pd.DataFrame) -> NDArray[np.bool_]:
    """Of the records that two cameras of a station made together, those of one camera.

    `events` has each record's `detector`, `individual`, `camera` and `time`.
    """
    gap = _SAME_EVENT if files.spec.same_event is None else files.spec.same_event
    if records.has("eventID"):  # the cameras' clocks may differ
        named = records.text("eventID", required=False)
        keys = [events["detector"], events["individual"], named]
        first = events["time"].groupby(keys).transform("min")
        joined = (named != "") & (events["time"] - first < 60 * gap)
        events = events.assign(time=np.where(joined, first, events["time"]))
    events = events.sort_values(["detector", "individual", "time", "camera"])
    follows = events.groupby(["detector", "individual"])["time"].diff() < gap
    events = events.assign(event=(~follows).cumsum())
    sizes = events.groupby(["event", "camera"]).size().rename("records").reset_index()
    busiest = sizes.loc[sizes.groupby("event")["records"].idxmax()].set_index("event")["camera"]
    kept = (events["camera"] == events["event"].map(busiest)).sort_index().to_numpy()
    if not kept.all():
        files.tell(
            "an event that several cameras of a station recorded counts once, which leaves "
            f"{kept.sum():,} of {len(kept):,} records. To count them all, add same_event = 0."
        )
    return kept
