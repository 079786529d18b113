"""Checks the names of columns: a slip in one would pass for an optional column left out."""

import os
from collections.abc import Mapping, Set
from difflib import SequenceMatcher

from demoscape.runtime.faults import nearest, suggestion
from demoscape.study.inputs import Inputs
from demoscape.study.tables.table import KEY_COLUMNS, Table

_USUAL = KEY_COLUMNS | {"detector", "plot", "x", "y", "sex", "age", "species"}
_USUAL |= {"site", "visit", "distance", "interval", "point", "line", "platform"}
_USUAL |= {"route", "track", "part", "pass", "hole", "date", "time", "visible"}
_USUAL |= {"group", "parent", "offspring", "unread", "order"}
_OTHER_NAMES = {
    "period": {"session", "year", "season", "primary"},
    "occasion": {"night", "day", "week", "visit", "secondary"},
    "fate": {"dead", "died", "status"},
    "count": {"n", "detections"},
}


def note_unread_columns(inputs: Inputs, captures: Table) -> None:
    """Query a column that seems to be an optional one under another name."""
    read = {captures.aliases.get(column, column).casefold() for column in captures.used}
    for column, others in _OTHER_NAMES.items():
        for header, cells in zip(captures.headers, captures.cells.T, strict=True):
            name = header.casefold()
            alike = name in others or SequenceMatcher(a=name, b=column).ratio() > 0.85
            if alike and not captures.has(column) and name not in read and len(set(cells)) > 1:
                inputs.notes.append(
                    f"The column '{header}' of {os.path.basename(captures.name)} is not read. "
                    f'If it gives the {column}, add columns = {{ {column} = "{header}" }}.'
                )


def check_columns(
    inputs: Inputs, aliases: Mapping[str, str], files: int, in_formulas: Set[str], *owner: str
) -> None:
    """`files` is the number of tables that the section `owner` names."""
    tables = [table for key, table in inputs.tables.items() if key[:-1] == owner]
    tables += [named.table for key, named in inputs.polygons.items() if key[:-1] == owner]
    headers = [header for table in tables for header in table.headers]
    all_read = len(tables) == files and not inputs.lacks(*owner)
    for column, header in aliases.items():
        where = inputs.where(*owner, "columns", column)
        if column not in _USUAL | in_formulas:
            if header in _USUAL and any(table.has_header(column) for table in tables):
                remedy = f'Write {header} = "{column}".'
                inputs.faults.add(where, "the mapping is the wrong way round", remedy)
            elif meant := nearest(column, _USUAL):
                inputs.faults.add(where, "no such column is read", f"Did you mean '{meant}'?")
            else:
                inputs.notes.append(f"No formula uses {column}, which columns maps to '{header}'.")
        elif all_read and not any(
            # DataFrames from `simulate` have the usual names, whatever the files have.
            table.has_header(header) or (table.name in inputs.frames and table.has(column))
            for table in tables
        ):
            reported = any(f"no column '{header}'" in fault.cause for fault in inputs.faults.found)
            if not reported:
                cause = f"no table has a column '{header}'"
                inputs.faults.add(where, cause, suggestion(header, headers))
