"""How wide a table must be, so that a page can fit it to paper and to a phone."""

import pandas as pd

# In characters, at the size of a table's text.
_ON_PAPER, _ON_A_PHONE, _PADDING = 92, 38, 2
_LONGEST_WORD = 34  # a longer one may be broken
_LONGEST_PHRASE = 18  # that a phone keeps on one line
_MOST_KEYS = 3


def _longest_word(cell: object) -> int:
    return max(map(len, str(cell).split(" ")))


def has_long_word(cell: object) -> bool:
    return _longest_word(cell) > _LONGEST_WORD


def _widths(frame: pd.DataFrame) -> list[int]:
    """Of each column, with its text wrapped as narrowly as it can be."""
    longest = (max(map(_longest_word, [title, *cells])) for title, cells in frame.items())
    return [min(one, _LONGEST_WORD) + _PADDING for one in longest]


def fits_a_phone(frame: pd.DataFrame) -> bool:
    phrases = (max((len(str(cell)) for cell in cells), default=0) for _, cells in frame.items())
    unwrapped = [min(one, _LONGEST_PHRASE) + _PADDING for one in phrases]
    return sum(map(max, _widths(frame), unwrapped)) <= _ON_A_PHONE


def in_parts(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """Each fits across a sheet, and begins with the columns that tell the rows apart."""
    widths = _widths(frame)
    if sum(widths) <= _ON_PAPER:
        return [frame]
    unique = (n for n in range(1, _MOST_KEYS) if not frame.iloc[:, :n].duplicated().any())
    keys = list(range(next(unique, _MOST_KEYS)))
    parts = [keys.copy()]
    for column in range(len(keys), len(widths)):
        if sum(widths[n] for n in [*parts[-1], column]) > _ON_PAPER:
            parts.append(keys.copy())
        parts[-1].append(column)
    return [frame.iloc[:, columns] for columns in parts]
