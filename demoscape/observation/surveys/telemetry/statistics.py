"""The summary statistics of fixes, for ABC and for predictive checks."""

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.state.landscape import cell_at
from demoscape.observation.data.records import (
    ANIMAL,
    CELL,
    DEAD,
    EAST,
    IN_A_METRE,
    NORTH,
    PERIOD,
    Records,
)
from demoscape.observation.summaries.statistics import Statistic
from demoscape.observation.surveys.telemetry.state import Collared, Telemetry
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats
from demoscape.study.geo.habitat import Habitat

FIXES, FREEDOM, SCATTER, SPREAD, SPREAD_WEIGHT, PEAKEDNESS, FOLLOWED, DEATHS, MOVED, STEPS = range(
    10
)
_SUMS = 10  # and then one for each period, and two for each layer
_SHAPE = "Home ranges may not be normal and round, or the fixes may hold excursions or errors."
_SIZE = "The collars and the other surveys may not share one sigma, or it may differ by animal."
_FATES = "Collared animals may survive differently from the others."


def smoothed_layers(layers: list[NDArray], habitat: Habitat, sigma: float, periods: int) -> NDArray:
    """As `Telemetry.layers`. Each layer is [period or one, cell]."""
    from scipy.ndimage import gaussian_filter

    grid, found = habitat.grid, []
    widths = np.minimum([sigma / grid.height, sigma / grid.width], 50)

    def blurred(values: NDArray) -> NDArray:
        return np.asarray(gaussian_filter(habitat.image(values, 0.0), widths, mode="constant"))[
            habitat.mask
        ]

    for layer in layers:
        around = [blurred(values) / blurred(np.ones(len(values))) for values in layer]
        found += [np.broadcast_to(own, (periods, layer.shape[1])) for own in (layer, around)]
    return np.reshape(found, (-1, periods, len(habitat.centres)))


def fix_statistics(
    labels: list[str], layers: list[str], identified: bool
) -> tuple[list[Statistic], int]:
    found = [
        Statistic("variance of fixes about their mean (m²)", SCATTER, FREEDOM, _SIZE, True),
        Statistic("mean distance of fixes from their mean (m)", SPREAD, SPREAD_WEIGHT, None, True),
        Statistic("kurtosis of fixes", PEAKEDNESS, SPREAD_WEIGHT, _SHAPE, True),
    ]
    if identified:
        found += [Statistic(f"animals collared in {p}", _SUMS + n) for n, p in enumerate(labels)]
    if identified and len(labels) > 1:
        found.append(Statistic("share of known fates that are deaths", DEATHS, FOLLOWED, _FATES))
        found.append(
            Statistic("squared move of the mean fix between periods", MOVED, STEPS, None, True)
        )
    for n, name in enumerate(layers):
        at = _SUMS + len(labels) + 2 * n
        found.append(Statistic(f"{name} at fixes", at, FIXES))
        hint = "Selection may have another form, or the surveys may not share it."
        found.append(Statistic(f"{name} at fixes, less that round them", at + 1, FIXES, hint))
    return found, _SUMS + len(labels) + 2 * len(layers)


@inlined
def _track_before(records: Records, end: int) -> tuple[int, float, float]:
    """The first row and the mean place of the track that ends there. Its rows lie together."""
    first, last, x, y = end, records.rows[end - 1], 0.0, 0.0
    while (
        first
        and records.rows[first - 1, ANIMAL] == last[ANIMAL]
        and records.rows[first - 1, PERIOD] == last[PERIOD]
    ):
        first -= 1
        x, y = (
            x + records.rows[first, EAST] / IN_A_METRE,
            y + records.rows[first, NORTH] / IN_A_METRE,
        )
    return first, x / (end - first), y / (end - first)


@kernel
def _tally_track(telemetry: Telemetry, records: Records, end: int, out: Floats) -> int:
    """Returns its first row."""
    first, x, y = _track_before(records, end)
    period, count = records.rows[first, PERIOD], end - first
    middle, distances, squares, fourths = cell_at(telemetry.selection.land, x, y), 0.0, 0.0, 0.0
    for n in range(first, end):
        row = records.rows[n]
        squared = (row[EAST] / IN_A_METRE - x) ** 2 + (row[NORTH] / IN_A_METRE - y) ** 2
        distances, squares, fourths = (
            distances + squared**0.5,
            squares + squared,
            fourths + squared**2,
        )
        out[DEATHS] += row[DEAD] > 0
        out[FOLLOWED] += row[DEAD] > 0
        for layer in range(0, len(telemetry.layers) * (row[CELL] >= 0), 2):
            at, value = (
                _SUMS + len(telemetry.collars) + layer,
                telemetry.layers[layer, period, row[CELL]],
            )
            out[at] += value
            out[at + 1] += (
                value - telemetry.layers[layer + 1, period, middle if middle >= 0 else row[CELL]]
            )
    out[FIXES] += count
    out[FREEDOM] += 2 * (count - 1)
    out[SCATTER] += squares
    if squares > 0:  # scaled so that neither depends on the number of fixes, if they are normal
        out[SPREAD] += distances * (count / (count - 1)) ** 0.5
        out[PEAKEDNESS] += fourths / squares**2 * count * count * count / (count - 1)
        out[SPREAD_WEIGHT] += count
    earlier = records.earlier[first]
    if earlier < 0:
        out[_SUMS + period] += 1
    elif records.rows[earlier, PERIOD] == period - 1:
        _, from_x, from_y = _track_before(records, earlier + 1)
        out[FOLLOWED] += 1
        out[STEPS] += 1
        out[MOVED] += (x - from_x) ** 2 + (y - from_y) ** 2
    return first


@kernel
def tally_fixes(telemetry: Telemetry, records: Records, out: Floats) -> None:
    records = telemetry.unidentified if telemetry.collared == Collared.UNIDENTIFIED else records
    for at in range(len(out)):
        out[at] = 0.0
    end = records.count
    while end:
        end = _tally_track(telemetry, records, end, out)
