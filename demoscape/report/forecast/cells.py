"""A forecast's numbers as they are written, in the cells of tables and in sentences."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from demoscape.report.common.words import dated, number
from demoscape.scenarios.forecasts.projection import Projection

Cells = dict[str, Callable[[Any], str]]  # for each heading, the cell that a row gives


def rows_of(projection: Projection, table: str, species: str | None = None) -> pd.DataFrame:
    """By default, of the species that the report leads with."""
    rows = projection.tables.get(table, pd.DataFrame())
    species = projection.terms.focus if species is None else species
    return rows[rows["species"] == species] if "species" in rows else rows


def species_in(projection: Projection) -> list[str]:
    """With the focus first."""
    found = projection.table.get("species", pd.Series([""]))
    return list(dict.fromkeys([projection.terms.focus, *found]))


def has(rows: pd.DataFrame, column: str) -> bool:
    """Whether it says anything: an option may be unused, or the forecast an old one."""
    return column in rows and bool(rows[column].fillna(0).any())


def in_digits(value: float, with_sign: bool = False) -> str:
    text = f"{abs(value):,.0f}" if abs(value) >= 10 else number(round(abs(value), 3), 2)
    sign = "\N{MINUS SIGN}" if value < 0 else "+" * with_sign
    return text if text == "0" else sign + text


def _never(trajectories: int) -> str:
    return f"below 1 in {trajectories:,}"


def signed(value: float) -> str:
    return in_digits(value, True)


def signed_count(value: float) -> str:
    return in_digits(round(value), True).removesuffix(".0")


def with_spread(row: Any, name: str, shown: Callable[[float], str], per: float = 1) -> str:
    if np.isnan(row[name]):
        return "\N{EN DASH}"
    mean, low, high = (shown(row[name + end] / per) for end in ("", "_q025", "_q975"))
    return mean if low == high == mean else f"{mean} ({low} to {high})"


def share_in_digits(projection: Projection, row: Any, share: float, *limits: float) -> str:
    """With the digits to stay on its own side of 1, of `limits` and of any limit that the row's
    scenario has. Sentences and tables both use it, so that they agree."""
    asked = projection.tables.get("limits")
    own = [] if asked is None else asked["limit"][asked["scenario"] == row.get("scenario")]
    for digits in range(2, 8):
        text = number(100 * share, digits)
        if all((float(text) < round(100 * at, 9)) == (share < at) for at in (1, *limits, *own)):
            break
    return f"{text}%"


def chance(projection: Projection, row: Any, name: str) -> str:
    """With its Monte Carlo error."""
    share, error, count = row[name], row[f"{name}_se"], projection.trajectories
    if share in (0, 1):
        return f"all {count:,} trajectories" if share else _never(count)
    text = share_in_digits(projection, row, share)
    if not error > 0:
        return text
    digits = max(-int(np.floor(np.log10(100 * error) + 0.02)), 0)
    return f"{text}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{100 * error:.{digits}f}"


def risk_in_words(projection: Projection, row: Any, name: str, limit: float = 1) -> str:
    """As `chance`, in a sentence."""
    share, count = row[name], projection.trajectories
    if share in (0, 1):
        return f"near certain (all {count:,} trajectories)" if share else _never(count)
    return share_in_digits(projection, row, share, limit)


def frame(rows: pd.DataFrame, columns: Cells) -> pd.DataFrame:
    listed = rows.to_dict("records")
    cells = {title: [cell(row) for row in listed] for title, cell in columns.items()}
    return pd.DataFrame({"Scenario": rows["scenario"].tolist()} | cells)


def when(projection: Projection, period: object) -> str:
    """To follow "in". A life table's periods are years, even if they are counted from 0."""
    return dated(period).replace("period", "year") if "growth" in projection.tables else str(period)
