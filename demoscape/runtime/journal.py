"""A log of changes to arrays, so that a rejected proposal can be undone exactly.

Undoing by arithmetic would leave rounding errors behind, and cannot undo an infinity.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from demoscape.runtime.bundle import Bundle, Floats, Ints
from demoscape.runtime.compiled import inlined
from demoscape.runtime.faults import MethodError


class Journal(Bundle):
    address: Ints
    before: Floats
    length: int

    def __reduce__(self) -> tuple[Any, ...]:
        return new_journal, (len(self.before),)  # between proposals it is empty


def new_journal(capacity: int) -> Journal:
    return Journal(address=np.empty(capacity, np.int64), before=np.empty(capacity), length=0)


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
def _check_room(journal: Journal) -> None:
    """Kernels check no bounds, and a change that is not logged could never be undone."""
    if journal.length >= len(journal.before):
        raise MethodError(
            "A move of the sampler filled its undo log, and was stopped. This is a defect of "
            "demoscape: please report it, with the study."
        )


@inlined
def write(journal: Journal, array: Floats, at: int, value: float) -> float:
    """Set array[at], and return by how much it rose."""
    _check_room(journal)
    before = array[at]
    journal.address[journal.length] = _address_of(array, at)
    journal.before[journal.length] = before
    journal.length += 1
    array[at] = value
    return value - before


@inlined
def write_whole(journal: Journal, array: Ints, at: int, value: int) -> None:
    """Set array[at]. The journal keeps the old number's bits, as if they were a float's."""
    _check_room(journal)
    address = _address_of(array, at)
    journal.address[journal.length], journal.before[journal.length] = address, _get(address)
    journal.length += 1
    array[at] = value


@inlined
def add(journal: Journal, array: Floats, at: int, amount: float) -> None:
    write(journal, array, at, array[at] + amount)


@inlined
def keep(journal: Journal) -> None:
    journal.length = 0


@inlined
def undo_since(journal: Journal, length: int) -> None:
    """Back to when it had that length."""
    for entry in range(journal.length - 1, length - 1, -1):
        _put(journal.address[entry], journal.before[entry])
    journal.length = length


@inlined
def undo(journal: Journal) -> None:
    undo_since(journal, 0)
