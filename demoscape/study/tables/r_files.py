"""The objects in R's .RData, .rda and .rds files, as data. Nothing in a file is evaluated."""

import bz2
import functools
import gzip
import io
import lzma
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, listing, refusal, suggestion
from demoscape.study.tables import limits

R_SUFFIXES = (".rdata", ".rda", ".rds")
OBJECT_NAME = "|object="  # follows the name of a file, once { file, object } has been read
_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_OF_SAVE = tuple(b"RD%c%d\n" % (form, version) for form in b"XAB" for version in (2, 3))
_OF_SAVE_RDS = (b"X\n", b"A\n", b"A\r\n", b"B\n")
_LATIN1, _UTF8 = 4, 8  # flags of a string
_TYPES = {"CLO": "function", "BUILTIN": "function", "ENV": "environment", "LANG": "call"}
_TYPES |= {"PROM": "promise", "VEC": "list", "STR": "character", "LGL": "logical"}
_TYPES |= {"INT": "integer", "REAL": "numeric", "NILVALUE": "NULL", "EXPR": "expression"}


def is_r_file(file: object) -> bool:
    return isinstance(file, str) and file.partition(OBJECT_NAME)[0].lower().endswith(R_SUFFIXES)


@dataclass(frozen=True, eq=False)
class RValue:
    """A node of the tree that rdata parses. Only what is asked for is ever converted."""

    node: Any
    file: str  # as messages name it
    name: str  # as R would, such as birds$sites; empty for the one object of an .rds file
    encoding: str

    @property
    def where(self) -> str:
        return f"{self.file}, object {self.name}" if self.name else self.file

    @property
    def type(self) -> str:
        return str(self.node.info.type.name)

    def _other(self, node: Any, name: str | None = None) -> "RValue":
        return replace(self, node=node.referenced_object or node, name=name or self.name)

    def _text(self, node: Any) -> str | None:
        if not isinstance(getattr(node, "value", None), bytes):
            return None
        flags = node.info.gp
        encoding = "cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else self.encoding
        try:
            return str(node.value.decode(encoding))
        except (UnicodeError, LookupError):
            return str(node.value.decode("latin-1"))  # which keeps different names apart

    def pairs(self, node: Any) -> "dict[str, RValue]":
        """The entries of a pairlist, which is how R stores attributes and saved objects."""
        found = {}
        while node is not None and node.info.type.name == "LIST":
            if node.tag is not None:
                name = self._text(self._other(node.tag).node.value) or ""
                found[name] = self._other(node.value[0])
            node = node.value[1]
        return found

    def attribute(self, name: str) -> "RValue | None":
        """Or a slot of an S4 object, where a symbol stands for NULL."""
        found = self.pairs(self.node.attributes).get(name)
        return None if found is None or found.type in ("NILVALUE", "SYM") else found

    def texts(self) -> list[str | None]:
        return [self._text(node) for node in self.node.value] if self.type == "STR" else []

    def words(self, attribute: str) -> list[str]:
        found = self.attribute(attribute)
        return [text or "" for text in found.texts()] if found else []

    @property
    def classes(self) -> list[str]:
        return self.words("class")

    @property
    def kind(self) -> str:
        """What R's `class` would say first."""
        dimensions = self.attribute("dim")
        shaped = dimensions and ("matrix" if len(dimensions.node.value) == 2 else "array")
        return next(iter(self.classes), shaped or _TYPES.get(self.type, self.type.lower()))

    def numbers(self) -> NDArray[np.float64]:
        """In the shape that it has in R, with NaN for NA."""
        if self.type not in ("LGL", "INT", "REAL"):
            raise TypeError(self.type)
        values = np.ma.filled(self.node.value.astype(float, copy=False), np.nan)
        if np.isnan(values).any():  # NumPy warns of any arithmetic on the NaN that R uses for NA
            values = np.where(np.isnan(values), np.nan, values)
        shape = self.attribute("dim")
        return values.reshape(tuple(shape.node.value), order="F") if shape else values

    def items(self) -> "list[tuple[str, RValue]]":
        """The elements of a list. Those with no name are numbered from 1."""
        nodes = self.node.value if self.type == "VEC" else []
        names = (self.words("names") + [""] * len(nodes))[: len(nodes)]
        names = [name or str(number) for number, name in enumerate(names, 1)]
        return [
            (name, self._other(node, f"{self.name}${name}".removeprefix("$")))
            for name, node in zip(names, nodes, strict=True)
        ]

    def names_along(self, axis: int) -> list[str]:
        """An array's dimnames, or none."""
        names = self.attribute("dimnames")
        return [text or "" for text in names.items()[axis][1].texts()] if names else []


@contextmanager
def well_formed(value: RValue) -> Iterator[None]:
    """R lets any object be given any class, and be changed afterwards."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
        cause = f"its parts do not fit together as those of class {value.kind} do"
        remedy = "Make it again in R, and save it; for secr's objects, verify() finds the fault."
        raise refusal(value.where, cause, remedy) from None


def _unpacked(content: bytes, name: str) -> bytes:
    """Here, because rdata would unpack any amount."""
    for start, unpack in _PACKED.items():
        if content.startswith(start):
            with unpack(io.BytesIO(content)) as stream:
                content = stream.read(limits.R_BYTES + 1)
            break
    if len(content) > limits.R_BYTES:
        cause = f"unpacked, it takes more than the limit of {limits.R_BYTES // limits.MEGABYTE} MB"
        raise refusal(name, cause, limits.SAVE_ALONE)
    if not content.startswith(_OF_SAVE + _OF_SAVE_RDS):
        cause = "this is not a file of R's, or not one packed by gzip, bzip2 or xz"
        raise refusal(name, cause, "In R, write it with save() or saveRDS(), as they are.")
    return content


@functools.lru_cache(maxsize=2)  # a study may name one file under several keys
def saved_objects(content: bytes, name: str) -> dict[str, RValue]:
    """By their names. The one object of an .rds file has none."""
    from demoscape.study.tables.r_parser import parsed_tree  # rdata is slow to import

    try:
        content = _unpacked(content, name)
        is_workspace = content.startswith(_OF_SAVE)
        parsed = parsed_tree(content[len(_OF_SAVE[0]) * is_workspace :], name)
        whole = RValue(parsed.object, name, "", parsed.extra.encoding or "utf-8")
        if not is_workspace:
            return {"": whole}
        return {key: replace(one, name=key) for key, one in whole.pairs(parsed.object).items()}
    except InputError:
        raise
    except Exception:  # a damaged file can raise anything from zlib, lzma, NumPy or rdata
        cause = "it is damaged, or holds something that cannot be read"
        raise refusal(name, cause, limits.SAVE_ALONE) from None


def _is_plain_list(value: RValue) -> bool:
    return value.type == "VEC" and value.classes in ([], ["list"])


def offered(objects: dict[str, RValue]) -> list[RValue]:
    """The saved objects, with the elements of a plain list in its place."""
    found = []
    for value in objects.values():
        inner = [one for _, one in value.items()] if _is_plain_list(value) else []
        found += inner if any(one.classes for one in inner) else [value]
    return found


def named(objects: dict[str, RValue], name: str, file: str) -> RValue:
    """`name` may go on into lists, as fit$capthist does."""
    if name in objects:
        return objects[name]
    found = dict(objects[""].items()) if "" in objects else objects
    for step in name.split("$"):
        if step not in found:
            choices = [one.name for one in found.values()]
            raise refusal(file, f"it has no object '{name}'", suggestion(name, choices))
        value = found[step]
        found = dict(value.items())
    return value


def how_to_name(value: RValue) -> str:
    return f'{{ file = "{os.path.basename(value.file)}", object = "{value.name}" }}'


def chosen(candidates: list[RValue], key: str, kinds: tuple[str, ...], file: str) -> RValue:
    """The one object for a key. Of `kinds`, which begin class names, the first that any has."""
    for kind in kinds:
        fitting = [one for one in candidates if is_a(one, kind)]
        if len(fitting := [one for one in fitting if one.name == key] or fitting) == 1:
            return fitting[0]
        if fitting:
            cause = f"it has several objects that could be the {key}"
            cause += f" ({listing([one.name for one in fitting])})"
            raise refusal(file, cause, f"Name one: {key} = {how_to_name(fitting[0])}.")
    held = [f"{one.name or 'an object'} of class {one.kind}" for one in candidates]
    cause = f"it holds {listing(held) or 'nothing'}, which cannot be read as the {key}"
    remedy = f"Give an object of class {' or '.join(kinds)}."
    for one in candidates:
        if inner := [part for _, part in one.items() if is_a(part, kinds[0])]:
            remedy += f" There is one inside: {key} = {how_to_name(inner[0])}."
            break
    if any({"sf", "sfc", "SpatRaster", "RasterLayer"} & {*one.classes} for one in candidates):
        remedy += " Write a map to a file of its own, with st_write() or writeRaster()."
    raise refusal(file, cause, remedy)


def is_a(value: RValue, kind: str) -> bool:
    """secr's traps and masks, and sf's maps, are data frames too, but not plain ones."""
    if kind == "unmarkedFrame":
        return value.type == "S4" and value.kind.startswith((kind, "unmarkedMultFrame"))
    others = {"traps", "mask", "popn", "sf"} if kind == "data.frame" else {"linearmask"}
    return kind in value.classes and not others & {*value.classes}
