"""An animal's own attributes, as plain arrays that a snapshot can hold.

An array rule's column is an array of numbers. An agent's attribute can be anything, so it is an
array of JSON texts, in which another agent is written as its identity.
"""

import json
from collections import deque
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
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


class _Dead(Exception):
    """The value is an animal that has died, or a tuple with one in it."""


class _SharedValue(Exception):
    """The value is in two places, and a copy in each would part them."""


class Writer:
    def __init__(self, animal: type, alive: Container[Any]) -> None:
        self.animal, self.alive = animal, alive
        self.met: set[int] = set()  # the values that can be changed in place

    def _living(self, items: Iterable[Any]) -> list[Any]:
        found = []
        for item in items:
            with suppress(_Dead):
                found.append(self._plain(item))
        return found

    def _plain(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if isinstance(value, np.bool_ | np.integer | np.floating | np.str_):
            return value.item()
        if isinstance(value, self.animal):
            if value not in self.alive:
                raise _Dead
            return {"animal": value.identity}  # type: ignore[attr-defined]
        if kind is tuple:
            return {"tuple": [self._plain(one) for one in value]}
        if kind in (list, set, deque, dict, np.ndarray):
            if id(value) in self.met:
                raise _SharedValue
            self.met.add(id(value))
        if kind is list:
            return self._living(value)
        if kind in (set, frozenset):
            return {kind.__name__: self._living(value)}
        if kind is deque:
            return {"deque": [self._living(value), value.maxlen]}
        if kind is dict:
            return {"dict": self._living(value.items())}
        if kind is np.ndarray and value.dtype.kind in "biuf":
            return {"array": [value.ravel().tolist(), value.dtype.name, value.shape]}
        raise TypeError(kind)

    def _text(self, value: Any) -> str:
        try:
            return json.dumps(self._plain(value))
        except _Dead:
            return UNSET
        except (TypeError, RecursionError):
            return NOT_CARRIED

    def column(self, name: str, everyone: Sequence[Mapping[str, Any]]) -> NDArray:
        try:
            texts = [self._text(own[name]) if name in own else UNSET for own in everyone]
        except _SharedValue:
            texts = [NOT_CARRIED] * len(everyone)
        return np.array(texts, object)


def reader(agents: Mapping[int, Any]) -> Callable[[str], Any]:
    """Of what a `Writer` wrote. An animal that is not among the `agents` is None."""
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
