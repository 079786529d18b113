"""A log of changes to arrays, so that a rejected proposal can be undone exactly.

Undoing by arithmetic would leave rounding errors behind, and cannot undo an infinity.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from demoscape.runtime.faults import MethodError
from demoscape.runtime.jit.kernels import inlined
from demoscape.runtime.jit.structs import Floats, Ints, Struct


class UndoLog(Struct):
    address: Ints
    before: Floats
    length: int

    def __reduce__(self) -> tuple[Any, ...]:
        return new_undo_log, (len(self.before),)  # between proposals it is empty


def new_undo_log(capacity: int) -> UndoLog:
    return UndoLog(address=np.empty(capacity, np.int64), before=np.empty(capacity), length=0)


@extending.intrinsic
def _address_of(typer: Any, array: Any, at: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.ptrtoint(builder.gep(data, [values[1]]), ir.IntType(64))

    return types.int64(array, types.int64), lower


@extending.intrinsic
def _get(typer: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], ir.DoubleType().as_pointer()))

    return types.float64(types.int64), lower


@extending.intrinsic
def _put(typer: Any, address: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[1], builder.inttoptr(values[0], ir.DoubleType().as_pointer()))
        return context.get_dummy_value()

    return types.none(types.int64, types.float64), lower


@inlined
def _check_room(undo_log: UndoLog) -> None:
    """Kernels check no bounds, and a change that is not logged could never be undone."""
    if undo_log.length >= len(undo_log.before):
        raise MethodError(
            "A move of the sampler filled its undo log, and was stopped. This is a defect of "
            "demoscape: please report it, with the study."
        )


@inlined
def write(undo_log: UndoLog, array: Floats, at: int, value: float) -> float:
    """Set array[at], and return by how much it rose."""
    _check_room(undo_log)
    before = array[at]
    undo_log.address[undo_log.length] = _address_of(array, at)
    undo_log.before[undo_log.length] = before
    undo_log.length += 1
    array[at] = value
    return value - before


@inlined
def write_whole(undo_log: UndoLog, array: Ints, at: int, value: int) -> None:
    """Set array[at]. The undo log keeps the old number's bits, as if they were a float's."""
    _check_room(undo_log)
    address = _address_of(array, at)
    undo_log.address[undo_log.length], undo_log.before[undo_log.length] = address, _get(address)
    undo_log.length += 1
    array[at] = value


@inlined
def add(undo_log: UndoLog, array: Floats, at: int, amount: float) -> None:
    write(undo_log, array, at, array[at] + amount)


@inlined
def keep(undo_log: UndoLog) -> None:
    undo_log.length = 0


@inlined
def undo_since(undo_log: UndoLog, length: int) -> None:
    """Back to when it had that length."""
    for entry in range(undo_log.length - 1, length - 1, -1):
        _put(undo_log.address[entry], undo_log.before[entry])
    undo_log.length = length


@inlined
def undo(undo_log: UndoLog) -> None:
    undo_since(undo_log, 0)
