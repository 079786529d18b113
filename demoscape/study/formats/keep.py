"""The key `keep` on a table of counts, where a visit that loses all its rows was still made."""

import os
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.study.formats.files import Files
from demoscape.study.tables.spelling import bare, looks_numeric
from demoscape.study.tables.table import Table

_OF_ANIMALS = "species spp sp speciescode speciesname taxon scientificname commonname sex age"
_OF_VISITS = (
    "period year season session month date visit occasion round observer crew method protocol "
    "survey site point plot detector region regionlabel stratum habitat weather"
)
_VISIT = ("site", "point", "line", "plot", "detector", "period", "visit", "occasion")


def groups_of(table: Table, *columns: str) -> NDArray[np.int64]:
    """A number for each combination of those of the columns that the table has."""
    keys = {column: table.peek(column) for column in columns if table.has(column)}
    if not keys:
        return np.arange(len(table))
    return pd.DataFrame(keys).groupby(list(keys)).ngroup().to_numpy(np.int64)


def _describes_animals(files: Files, table: Table, column: str, visit: NDArray) -> bool:
    """If so, a visit with no row that is kept found none; if not, it is left out."""
    if files.spec.unkept:
        return bool(files.spec.unkept == "zero")
    if bare(column) in (_OF_ANIMALS + " " + _OF_VISITS).split():
        return bare(column) in _OF_ANIMALS.split()
    cells = table.peek(column)
    varies = (pd.Series(cells).groupby(visit).nunique() > 1).any()
    found = bool(varies) and not all(map(looks_numeric, set(cells) - {""}))
    files.inputs.notes.append(
        f"In {os.path.basename(table.name)}, keep leaves some visits with no row. They are taken "
        f"as {'zeros' if found else 'not made'}, as {column} seems to describe "
        f'{"animals" if found else "visits"}. To settle it, add unkept = "zero" or "missing".'
    )
    return found


def rows_of_visits_made(files: Files, table: Table, visit: NDArray) -> NDArray[np.bool_]:
    """The rows that are left once `keep` has dropped whole visits, but not yet other animals."""
    rows = np.ones(len(table), bool)
    for column, kept in files.kept_by_column(table).items():
        if not np.isin(visit, visit[kept]).all():
            rows &= kept | _describes_animals(files, table, column, visit)
    return rows


def kept_with_zeros(
    files: Files, table: Table, counts: list[int], visit: NDArray | None = None
) -> Table:
    """`counts` are the positions of the columns that hold them."""
    visit = groups_of(table, *_VISIT) if visit is None else visit
    kept, made = files.kept(table), rows_of_visits_made(files, table, visit)
    interval = groups_of(table, "interval") if table.has("interval") else 0
    slot = visit * (len(table) + 1) + interval
    bare_rows = np.flatnonzero(made & ~np.isin(slot, slot[kept]))
    blank = table.blank[bare_rows[:, None], counts]
    order = np.argsort(blank.sum(1), kind="stable")  # a row with a count shows that it was made
    first = order[np.unique(slot[bare_rows][order], return_index=True)[1]]
    zeros, table = bare_rows[first], table.part(np.arange(len(table)))
    table.cells[zeros[:, None], counts] = np.where(blank[first], "NA", "0")
    wanted = {column: words[0] for column, words in files.spec.keep.items()}
    for column, cell in ({"distance": ""} | wanted).items():
        if table.has(column):
            table.cells[zeros, table.position(column)] = cell
    if emptied := len(set(visit[zeros]) - set(visit[kept])):
        files.tell(f"{emptied:,} visits found only other animals, and count as zeros.")
    kept[zeros] = True
    return table.part(kept)


def kept_rows(files: Files, key: str, file: str, aliases: Mapping[str, str]) -> Table:
    """A tidy table, as `keep` leaves it."""
    table, keep = files.tidy(key, file, aliases), files.spec.keep
    # A simulated table has only what was kept, and perhaps not the column.
    is_simulated = file in files.inputs.frames and not all(map(table.has, keep))
    if not keep or is_simulated or key not in ("captures", "counts"):
        return table
    if key == "captures":
        return table.part(files.kept(table))
    species = getattr(getattr(files.inputs.spec, "abundance", None), "species", [])
    columns = ["count"] if table.has("count") else filter(table.has, species)
    return kept_with_zeros(files, table, list(map(table.position, columns)))
