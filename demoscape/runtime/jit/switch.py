"""Calling one of several kernels, chosen by a number that is known only when the caller runs.

Cached machine code cannot hold a function pointer, so the choice is compiled as a switch.
"""

from collections.abc import Callable, Sequence
from typing import Any

from numba import types

from demoscape.runtime.jit.kernels import declare_call
from demoscape.runtime.jit.structs import Struct


def switch(name: str, kernels: Sequence[Any]) -> Callable[..., Any]:
    """In a kernel, `switch(name, kernels)(n, struct, ...)` calls `kernels[n](struct, ...)`.

    Each kernel takes a struct of its own type first, and the same arguments after that. Choosing
    one that is None, or out of range, raises NotImplementedError.
    """
    given = [one for one in kernels if one is not None]
    result, (_, *rest) = given[0].signature.return_type, given[0].signature.args
    for one in given:
        if one.signature.return_type != result or list(one.signature.args[1:]) != rest:
            raise TypeError(f"{one.symbol} does not have the signature of {name}")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        missing, end = builder.append_basic_block(), builder.append_basic_block()
        cases, results = builder.switch(values[0], missing), []
        for number, one in enumerate(kernels):
            if one is not None:
                cases.add_case(number, block := builder.append_basic_block())
                builder.position_at_end(block)
                value = one.lower_call(context, builder, one.signature, values[1:])
                results.append((value, builder.block))
                builder.branch(end)
        builder.position_at_end(missing)
        context.call_conv.return_user_exc(builder, NotImplementedError, (name,))
        builder.position_at_end(end)
        if result == types.none:
            return context.get_dummy_value()
        chosen = builder.phi(results[0][0].type)
        for value, block in results:
            chosen.add_incoming(value, block)
        return chosen

    def call(*_: Any) -> Any:
        raise TypeError(f"only a kernel can call {name}")

    arguments = types.int64, Struct._numba_type_, *rest
    declare_call(call, result(*arguments), lower)
    return call
