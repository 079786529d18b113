"""Checks a `columns` mapping: a slip in one would pass for an optional column left out."""

from collections.abc import Mapping, Set

from demoscape.runtime.faults import nearest, suggestion
from demoscape.study.inputs import Inputs
from demoscape.study.tables import KEY_COLUMNS

_USUAL = KEY_COLUMNS | {"detector", "plot", "x", "y", "sex", "age", "species"}


def check_columns(
    inputs: Inputs, aliases: Mapping[str, str], files: int, in_formulas: Set[str], *owner: str
) -> None:
    """`files` is the number of tables that the section `owner` names."""
    tables = [table for key, table in inputs.tables.items() if key[:-1] == owner]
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
