"""A fingerprint of a user's function or class, so that work done with other code is not reused."""

import functools
import hashlib
import re
from types import CodeType, FunctionType, MethodType
from typing import Any

_DEEPEST = 12


def _parts(thing: Any) -> list[Any] | None:
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, FunctionType):
        captured = [cell.cell_contents for cell in thing.__closure__ or ()]
        names = [name for name in thing.__code__.co_names if name in thing.__globals__]
        used = [thing.__globals__[name] for name in names]
        # Of its globals, the user's own: constants, and functions beside it.
        own = [
            one
            for one in used
            if isinstance(one, int | float | str)
            or (isinstance(one, FunctionType) and one.__globals__ is thing.__globals__)
        ]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, captured, own]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, type):
        bases = [base for base in thing.__mro__ if base.__module__ == thing.__module__]
        return [
            (name, member)
            for base in bases
            for name, member in vars(base).items()
            if not name.startswith("__") or isinstance(member, FunctionType)
        ]
    if isinstance(thing, dict | frozenset | set):
        return sorted(thing.items() if isinstance(thing, dict) else thing, key=str)
    if isinstance(thing, list | tuple):
        return list(thing)
    return [type(thing), vars(thing)] if callable(thing) and hasattr(thing, "__dict__") else None


def _described(thing: Any, within: tuple[int, ...]) -> str:
    if id(thing) in within or len(within) > _DEEPEST:
        return "..."
    if (parts := _parts(thing)) is None:
        return re.sub(r"0x[0-9a-fA-F]+", "", repr(thing))  # addresses differ between processes
    return "(" + ",".join(_described(part, (*within, id(thing))) for part in parts) + ")"


def code_identity(thing: Any) -> str:
    return hashlib.sha256(_described(thing, ()).encode()).hexdigest()[:16]
