"""A state as JSON and flat arrays, which can be stored without a pickle.

It follows the fields that a struct or a dataclass declares, so a new field needs no code here.
Unpacking imports nothing, and builds only this package's own structs and dataclasses.
"""

import dataclasses
import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.structs import Struct
from demoscape.runtime.jit.undo_log import UndoLog, new_undo_log

_PACKAGE = __name__.partition(".")[0]
_COLLECTIONS = {"list": list, "tuple": tuple, "set": set}


class OtherFields(Exception):
    """What was packed is not laid out as this release lays it out."""


def _field_names(kind: Any) -> list[str] | None:
    if not isinstance(kind, type) or kind.__module__.partition(".")[0] != _PACKAGE:
        return None
    if issubclass(kind, Struct):
        return list(kind._numba_type_.fields)
    return [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else None


class _Packer:
    def __init__(self) -> None:
        self.nodes: list[list] = []
        self.met: dict[int, tuple[int, Any]] = {}  # holds each value, so that no id is used twice
        self.parts: dict[str, list[NDArray]] = {}

    def add(self, value: Any) -> Any:
        """A plain value stands for itself, and any other for the number of its node, in a list."""
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, Choice):
            return int(value)
        if id(value) not in self.met:  # what two fields share, they must share afterwards
            self.nodes.append(self._node(value))
            self.met[id(value)] = len(self.nodes) - 1, value
        return [self.met[id(value)][0]]

    def _node(self, value: Any) -> list:
        kind = type(value)
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
            # BLAS rounds by the order in memory, so that is kept too.
            order: Any = "F" if value.flags.fnc else "C"
            self.parts.setdefault(value.dtype.name, []).append(value.ravel(order))
            tag = "array" if kind is np.ndarray else "number"
            return [tag, value.dtype.name, value.shape, order]
        if kind in _COLLECTIONS.values():
            return [kind.__name__, *map(self.add, value)]
        if kind is dict:
            return ["dict", *(self.add(part) for pair in value.items() for part in pair)]
        if kind is np.random.Generator:
            return ["generator", value.bit_generator.state]
        if kind is UndoLog:  # between proposals it holds only stale addresses
            return ["undo_log", len(value.before)]
        if (names := _field_names(kind)) is None:
            raise TypeError(f"a {kind.__name__} cannot be stored: use a struct or a dataclass")
        fields = {name: self.add(getattr(value, name)) for name in names}
        return ["object", kind.__module__, kind.__name__, fields]


def pack(value: Any) -> tuple[dict[str, Any], dict[str, NDArray]]:
    """Its outline, for JSON; and its arrays, end to end, as one for each type of number."""
    packer = _Packer()
    outline = {"root": packer.add(value), "nodes": packer.nodes}
    return outline, {name: np.concatenate(parts) for name, parts in packer.parts.items()}


def _built(module: str, name: str, fields: dict[str, Any]) -> Any:
    kind = vars(sys.modules[module]).get(name) if module in sys.modules else None
    if kind is None or (names := _field_names(kind)) is None or set(names) != fields.keys():
        raise OtherFields(name)
    if issubclass(kind, Struct):
        return kind(**fields)
    built = object.__new__(kind)
    vars(built).update(fields)
    return built


def unpack(outline: dict[str, Any], arrays: dict[str, NDArray]) -> Any:
    values: list[Any] = []
    used = dict.fromkeys(arrays, 0)

    def found(part: Any) -> Any:
        return values[part[0]] if isinstance(part, list) else part

    for kind, *parts in outline["nodes"]:
        value: Any
        if kind in ("array", "number"):
            name, shape, order = parts
            start, used[name] = used[name], used[name] + math.prod(shape)
            value = arrays[name][start : used[name]].copy().reshape(shape, order=order)
            value = value if kind == "array" else value[()]
        elif kind == "dict":
            value = dict(zip(map(found, parts[::2]), map(found, parts[1::2]), strict=True))
        elif kind == "generator":
            value = np.random.default_rng(0)
            value.bit_generator.state = parts[0]
        elif kind == "undo_log":
            value = new_undo_log(parts[0])
        elif kind == "object":
            value = _built(parts[0], parts[1], {k: found(part) for k, part in parts[2].items()})
        else:
            value = _COLLECTIONS[kind](map(found, parts))
        values.append(value)
    return found(outline["root"])
