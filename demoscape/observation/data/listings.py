"""The tables that name animals, side by side, so that a fault can name its rows in them all."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.data.records import DEAD, KNOWN_EXIT, OCCASION
from demoscape.runtime.faults import listing
from demoscape.study.tables.table import Table

RELEASED, REMOVED = -1, 1 << 20  # their places in a period's order, either side of the surveys


@dataclass
class Listing:
    """One table's rows: who, when, and in what order within the period."""

    table: Table
    names: NDArray[np.object_]
    period: NDArray[np.int64]
    order: int
    animal: NDArray[np.int64] = None  # type: ignore[assignment]
    records: NDArray[np.int64] | None = None
    spans_period: bool = False  # its records may come before or after any other of their period

    @property
    def dated(self) -> NDArray[np.bool_]:
        """False where a fault hides when it was."""
        return (self.period >= 0) & (self.records is None or self.records[:, OCCASION] >= 0)

    @property
    def moment(self) -> NDArray[np.int64]:
        occasion = 0 if self.records is None else self.records[:, OCCASION]
        order = 0 if self.spans_period else self.order + 1
        return (((self.period << 22) + order) << 14) + occasion

    @property
    def end_of_period(self) -> NDArray[np.int64]:
        return ((self.period + 1) << 36) - 1

    @property
    def exits(self) -> NDArray[np.bool_]:
        """The rows after whose period the animal is known to have died."""
        return self.dated & (self.records is not None and self.records[:, DEAD] == KNOWN_EXIT)


def complain(listings: list[Listing], bad: list[NDArray], cause: str, remedy: str) -> None:
    """One fault for each of the first few animals, with its rows in every table."""
    tables = list(zip(listings, bad, strict=True))
    animals = np.unique(np.concatenate([one.animal[rows] for one, rows in tables]))
    for n, animal in enumerate(animals[:10], 1):
        own = [(one, rows & (one.animal == animal)) for one, rows in tables]
        own = [(one, rows) for one, rows in own if rows.any()]
        where = " and ".join(
            f"{one.table.name}, row{'s' * int(rows.sum() > 1)} {listing(one.table.rows[rows])}"
            for one, rows in own
        )
        more = f" (and so are {len(animals) - n} more)" if n == 10 < len(animals) else ""
        first, rows = own[0]
        first.table.faults.add(where, f"animal '{first.names[rows][0]}' is {cause}{more}", remedy)
