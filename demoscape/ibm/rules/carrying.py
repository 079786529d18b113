"""An animal's own attributes, as plain arrays that a snapshot can hold.

An array rule's column is an array of numbers. An agent's attribute can be anything, so it is an
array of JSON texts, in which another agent is written as its identity.
"""

import json
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

OWN = "own."  # before an attribute's name, among a snapshot's columns
UNSET = ""  # the animal has no such attribute
NOT_CARRIED = "?"  # its value cannot be written
_COLLECTIONS = {kind.__name__: kind for kind in (tuple, set, frozenset)}


def own_columns(columns: Mapping[str, NDArray]) -> dict[str, NDArray]:
    return {k.removeprefix(OWN): values for k, values in columns.items() if k.startswith(OWN)}


def which_are_carried(starts: Iterable[Mapping[str, NDArray]]) -> dict[str, bool]:
    """For each attribute that those animals have, whether all its values could be written."""
    found: dict[str, bool] = {}
    for columns in starts:
        for name, values in own_columns(columns).items():
            is_lost = values.dtype == object and NOT_CARRIED in values
            found[name] = found.get(name, True) and not is_lost
    return found


def _plain(value: Any, animal: type) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.bool_ | np.integer | np.floating | np.str_):
        return value.item()
    if isinstance(value, animal):
        return {"animal": value.identity}  # type: ignore[attr-defined]
    if kind is list:
        return [_plain(one, animal) for one in value]
    if kind in _COLLECTIONS.values():
        return {kind.__name__: _plain(list(value), animal)}
    if kind is deque:
        return {"deque": _plain([list(value), value.maxlen], animal)}
    if kind is dict:
        return {"dict": [_plain(list(pair), animal) for pair in value.items()]}
    if kind is np.ndarray and value.dtype.kind in "biuf":
        return {"array": [value.ravel().tolist(), value.dtype.name, value.shape]}
    raise TypeError(kind)


def as_text(value: Any, animal: type) -> str:
    try:
        return json.dumps(_plain(value, animal))
    except (TypeError, RecursionError):
        return NOT_CARRIED


def reader(agents: Mapping[int, Any]) -> Callable[[str], Any]:
    """Of what `as_text` wrote. An animal that is not among the `agents` has died, and is None."""
    makers: dict[str, Callable[[Any], Any]] = {
        **_COLLECTIONS,
        "animal": agents.get,
        "deque": lambda parts: deque(*parts),
        "dict": dict,
        "array": lambda parts: np.array(*parts[:2]).reshape(parts[2]),
    }

    def made(tagged: dict[str, Any]) -> Any:
        ((tag, content),) = tagged.items()
        return makers[tag](content)

    return json.JSONDecoder(object_hook=made).decode


def values_in(column: NDArray, read: Callable[[str], Any]) -> dict[int, Any]:
    """By row, for the animals whose value was carried."""
    if column.dtype != object:
        return dict(enumerate(column.tolist()))
    return {i: read(text) for i, text in enumerate(column) if text not in (UNSET, NOT_CARRIED)}
