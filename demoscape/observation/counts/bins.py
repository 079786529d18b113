"""What tables of counts share, at sites and of individuals: their numbers and their bins."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.study.tables.table import Table

_FEWEST_ROWS = 10  # that would not all lie on edges by chance


@dataclass(frozen=True)
class Bins:
    """How a visit's animals are told apart: by distance, and by when they were first noticed."""

    breaks: list[float] | None = None
    lengths: list[float] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.breaks) - 1 if self.breaks else 1, len(self.lengths or [1])

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def band_of(self, metres: NDArray) -> NDArray[np.int64]:
        """A band holds its far edge. A distance outside the breaks gets the nearest band."""
        return (np.searchsorted(self.breaks or [], metres) - 1).clip(0, self.shape[0] - 1)

    def check_edges(self, table: Table, metres: NDArray) -> None:
        """Of the distances of animals. Bands that are named by their near edges would be merged."""
        near, given = (self.breaks or [])[:-1], metres[~np.isnan(metres)]
        on_edges = len(given) >= _FEWEST_ROWS and np.isin(given, near).all()
        if on_edges and near[0] == given.min() < given.max():
            cause = "every distance is the near edge of a band, but a band holds its far edge"
            table.faults.add(table.name, cause, "Write the middle of each band, or its far edge.")

    def columns(self, bins: NDArray[np.int64]) -> dict[str, NDArray]:
        """How a table names those bins: by the middle of the band, and the interval from 1."""
        band, interval = np.divmod(bins, self.shape[1])
        columns = {}
        if self.breaks:
            columns["distance"] = (np.add(self.breaks[:-1], self.breaks[1:]) / 2)[band]
        if self.lengths:
            columns["interval"] = interval + 1
        return columns


def read_numbers(table: Table, column: str, most: int) -> NDArray[np.int64]:
    """-1 where the count is empty."""
    numbers = table.whole_numbers(column, 0, required=False)
    cause = f"{column} is {{}}, above the limit of {most:,}"
    table.complain_of(table.used[column], numbers > most, cause, "Correct it.")
    return numbers.clip(None, most)
