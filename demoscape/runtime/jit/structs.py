"""Structs: named arrays and numbers that Python and the kernels share.

A kernel receives a struct as one pointer. numba would copy a tuple of arrays field by field at
every call, and count references at every use of a `structref`; either costs more than the
arithmetic of a move.

Declare a struct like a dataclass. A field is an `int`, a `float`, one of the array types below,
another struct, or a tuple of structs. Kernels may change numbers and the contents of arrays; only
Python may put a new array in a field.
"""

import operator
import typing
from typing import Annotated, Any, ClassVar, Self, dataclass_transform

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate
from numpy.typing import NDArray

from demoscape.runtime.jit.kernels import numba_type

Floats = Annotated[NDArray[np.float64], types.float64[::1]]
Floats2 = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Floats3 = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
Floats4 = Annotated[NDArray[np.float64], types.float64[:, :, :, ::1]]
# A struct casts what it is given, so flags and empty arrays will do for these.
Ints = Annotated[NDArray[Any], types.int64[::1]]
Ints2 = Annotated[NDArray[Any], types.int64[:, ::1]]
Ints3 = Annotated[NDArray[Any], types.int64[:, :, ::1]]

_WORD = ir.IntType(64)
_WORDS = _WORD.as_pointer()


class _StructType(types.Type):
    """A pointer to 64-bit words: one for a number or a struct, address and shape for an array."""

    def __init__(self, name: str, kinds: dict[str, Any]) -> None:
        self.fields: dict[str, tuple[int, Any]] = {}
        self.size = 0
        for field, kind in kinds.items():
            self.fields[field] = (self.size, kind)
            self.size += 1 + getattr(kind, "ndim", 0)
        super().__init__(name)


class _TupleType(types.Type):
    """A pointer to a count followed by the addresses of that many structs."""

    def __init__(self, member: _StructType) -> None:
        self.member = member
        super().__init__(f"many_{member.name}")


def _kind_of(hint: Any) -> Any:
    if typing.get_origin(hint) is tuple:
        member = typing.get_args(hint)[0]
        return _TupleType((Struct if member is Any else member)._numba_type_)
    return numba_type(hint)


def _number_field(at: int, kind: Any) -> property:
    """Numbers live in the words, where kernels can change them."""
    if kind is types.float64:
        return property(lambda struct: struct._floats.item(at))
    return property(lambda struct: struct._words.item(at))


@dataclass_transform(kw_only_default=True)
class Struct:
    """A field declared as a tuple of `Struct` or of `Any` holds any, for `switch` to pass on."""

    _numba_type_: ClassVar[_StructType] = _StructType("any", {})

    def __init_subclass__(cls) -> None:
        kinds = {name: _kind_of(hint) for name, hint in cls.__annotations__.items()}
        cls._numba_type_ = _StructType(f"{cls.__module__}.{cls.__name__}", kinds)
        for name, (at, kind) in cls._numba_type_.fields.items():
            if isinstance(kind, types.Number):
                setattr(cls, name, _number_field(at, kind))

    def __init__(self, **values: Any) -> None:
        if odd := values.keys() ^ self._numba_type_.fields.keys():
            raise TypeError(f"{type(self).__name__}: missing or unknown fields {sorted(odd)}")
        words = np.zeros(self._numba_type_.size, np.int64)
        self.__dict__.update(_words=words, _floats=words.view(float), _address=words.ctypes.data)
        for name, value in values.items():
            setattr(self, name, value)

    if not typing.TYPE_CHECKING:  # so that mypy still sees a misspelt field

        def __setattr__(self, name, value):
            at, kind = self._numba_type_.fields[name]
            if isinstance(kind, types.Number):
                (self._floats if kind is types.float64 else self._words)[at] = value
                return
            if isinstance(kind, types.Array):
                dtype = np.float64 if kind.dtype is types.float64 else np.int64
                if not (type(value) is np.ndarray and value.dtype == dtype and value.flags.carray):
                    value = np.require(value, dtype, "CAW")
                if value.ndim != kind.ndim:
                    raise TypeError(f"{name} needs {kind.ndim} axes, not {value.ndim}")
                self._words[at : at + 1 + kind.ndim] = (value.ctypes.data, *value.shape)
            elif isinstance(kind, _TupleType):
                value = tuple(value)
                table = np.array([len(value), *(_address(v, kind.member) for v in value)], np.int64)
                self.__dict__[f"_table_{name}"] = table
                self._words[at] = table.ctypes.data
            else:
                self._words[at] = _address(value, kind)
            self.__dict__[name] = value  # keeps the memory alive

    @classmethod
    def empty(cls, **given: Any) -> Self:
        """No rows and zeros, but for the fields that are given, as any inner struct must be."""
        fields = cls._numba_type_.fields.items()
        zeros = {name: np.zeros((0,) * getattr(kind, "ndim", 0)) for name, (_, kind) in fields}
        return cls(**zeros | given)

    def fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._numba_type_.fields}

    def replace(self, **changes: Any) -> Self:
        """A struct that shares this one's arrays, but for the changes."""
        return type(self)(**(self.fields() | changes))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.fields())


def _rebuild(cls: type[Struct], values: dict[str, Any]) -> Struct:
    return cls(**values)


def _address(struct: Any, kind: _StructType) -> int:
    if kind not in (struct._numba_type_, Struct._numba_type_):
        raise TypeError(f"expected {kind.name}, not {type(struct).__name__}")
    return struct._address


@extending.register_model(_StructType)
@extending.register_model(_TupleType)
class _PointerModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORDS)


@extending.unbox(_StructType)
def _unbox(kind: Any, struct: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(struct, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORDS)
    c.pyapi.decref(address)
    return extending.NativeValue(pointer)


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.fields[name][1] if name in struct.fields else None


def _fixed_word(builder: Any, words: Any, at: Any) -> Any:
    """A word that no kernel changes, which lets the compiler lift its load out of loops."""
    word = builder.load(builder.gep(words, [_WORD(at) if isinstance(at, int) else at]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


def _number(context: Any, builder: Any, words: Any, at: int, kind: Any) -> Any:
    slot = builder.gep(words, [_WORD(at)])
    return builder.bitcast(slot, context.get_value_type(kind).as_pointer())


@extending.lower_getattr_generic(_StructType)
def _get(context: Any, builder: Any, struct: _StructType, words: Any, name: str) -> Any:
    at, kind = struct.fields[name]
    if isinstance(kind, types.Number):
        return builder.load(_number(context, builder, words, at, kind))
    address = _fixed_word(builder, words, at)
    if not isinstance(kind, types.Array):
        return builder.inttoptr(address, _WORDS)
    shape = [_fixed_word(builder, words, at + 1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
    return array._getvalue()


@extending.lower_setattr_generic(_StructType)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    at, kind = signature.args[0].fields[name]
    if not isinstance(kind, types.Number):
        raise TypeError(f"a kernel cannot replace the field {name}")
    value = context.cast(builder, values[1], signature.args[1], kind)
    builder.store(value, _number(context, builder, values[0], at, kind))


@extending.type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda many: types.int64 if isinstance(many, _TupleType) else None


@extending.lower_builtin(len, _TupleType)
def _len(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _fixed_word(builder, values[0], 0)


@extending.type_callable(operator.getitem)
def _type_member(context: Any) -> Any:
    return lambda many, at: many.member if isinstance(many, _TupleType) else None


@extending.lower_builtin(operator.getitem, _TupleType, types.Integer)
def _member(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    at = builder.add(context.cast(builder, values[1], signature.args[1], types.int64), _WORD(1))
    return builder.inttoptr(_fixed_word(builder, values[0], at), _WORDS)
