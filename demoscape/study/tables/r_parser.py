"""rdata's parser, with limits, and able to pass over the rest of what a workspace may hold.

A fitted glm, a ggplot or a compiled function beside the data would otherwise stop it. The layout
of each kind of node is that of ReadItem in R's serialize.c.
"""

import functools
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._xdr import ParserXDR

from demoscape.runtime.faults import refusal
from demoscape.study.tables import limits

_PARSERS = {b"X": ParserXDR, b"A": ParserASCII, b"B": ParserBinary}
_DEEPEST = 20_000  # calls: each object of a workspace lies two deeper than the one before
_HAS_ATTRIBUTES = 1 << 9
# An unbound value, the base namespace and a package are laid out as kinds that rdata knows.
_LAID_OUT_AS = {252: RObjectType.MISSINGARG, 250: RObjectType.BASEENV, 248: RObjectType.NAMESPACE}
_PASSED_OVER = {RObjectType[name].value for name in ("RAW", "WEAKREF", "BCODE")}
_WITH_ATTRIBUTES = {RObjectType.ATTRLANG.value, RObjectType.ATTRLIST.value}
_CALLS = {RObjectType[name].value for name in ("LANG", "LIST", "BCREPDEF")} | _WITH_ATTRIBUTES


def _compact_forms(name: str, count_nodes: Callable[[int], None]) -> dict[bytes, Any]:
    """R stores 1:1e9 in a few bytes, and as.character(x) as x. rdata writes them out in full."""
    usual, total = DEFAULT_ALTREP_MAP, 0.0

    def sequence(form: bytes, state: Any) -> Any:
        nonlocal total
        count, first, step = state.value
        total += abs(count)
        limits.within(
            total, limits.MOST_TABLE_CELLS, "numbers in sequences", name, limits.SAVE_ALONE
        )
        short = replace(state, value=np.array([1.0, first, step]))
        info, value = usual[form](short)
        return info, (first + step * np.arange(int(count))).astype(value.dtype)

    def deferred_text(state: Any) -> Any:
        source = state.value[0]
        values = np.ma.filled(source.value.astype(float), np.nan)
        count_nodes(len(values))
        scipen = replace(state.value[1], value=np.ravel(state.value[1].value)[0])
        filled = replace(source, value=np.nan_to_num(values))
        info, nodes = usual[b"deferred_string"](replace(state, value=(filled, scipen)))
        for at in np.flatnonzero(np.isnan(values)):
            nodes[at].value = None
        return info, nodes

    forms: dict[bytes, Any] = {**usual, b"wrap_list": usual[b"wrap_real"]}
    for form in (b"compact_intseq", b"compact_realseq"):
        forms[form] = functools.partial(sequence, form)
    return forms | {b"deferred_string": deferred_text}


class _WorkspaceParser:
    """Goes before one of rdata's parsers among the bases of a class."""

    def __init__(self, content: memoryview, name: str) -> None:
        self.base: Any = super()
        forms = _compact_forms(name, self._count)
        cast(Any, super().__init__)(content, expand_altrep=True, altrep_constructor_dict=forms)
        self.name, self.nodes = name, 0
        self.unread: list[int] = []

    def _count(self, nodes: int) -> None:
        self.nodes += nodes
        if self.nodes > limits.MOST_R_NODES:
            cause = f"it has more than the limit of {limits.MOST_R_NODES:,} strings and other parts"
            raise refusal(self.name, cause, limits.SAVE_ALONE)

    def parse_int(self) -> int:
        return self.unread.pop() if self.unread else int(self.base.parse_int())

    def _pass_call(self, kind: int, references: list) -> None:
        while kind in _CALLS:
            if kind == RObjectType.BCREPDEF.value:
                _, kind = self.parse_int(), self.parse_int()
            for _ in range(1 + (kind in _WITH_ATTRIBUTES)):  # those, and its tag
                self.parse_R_object(references)
            self._pass_call(self.parse_int(), references)
            kind = self.parse_int()
        if kind == RObjectType.BCREPREF.value:
            self.parse_int()
        else:
            self.parse_R_object(references)

    def _pass_bytecode(self, references: list) -> None:
        self.parse_R_object(references)
        for _ in range(self.parse_int()):
            if (kind := self.parse_int()) == RObjectType.BCODE.value:
                self._pass_bytecode(references)
            else:
                self._pass_call(kind, references)

    def parse_R_object(self, references: list | None = None, *_: Any, **__: Any) -> Any:
        self._count(1)
        references, flags = [] if references is None else references, self.parse_int()
        if (kind := flags & 0xFF) not in _PASSED_OVER:
            self.unread.append(_LAID_OUT_AS[kind].value if kind in _LAID_OUT_AS else flags)
            return self.base.parse_R_object(references)
        node = RObject(RObjectInfo(RObjectType(kind), False, False, False, 0, 0), None, None)
        if kind == RObjectType.RAW.value:
            self.base.parse_string(self.parse_int())
        elif kind == RObjectType.WEAKREF.value:
            references.append(node)
        else:
            self.parse_int()  # how many calls are shared
            self._pass_bytecode(references)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = self.parse_R_object(references)
        return node


def parsed_tree(content: bytes, name: str) -> Any:
    """Of what R's serialize writes, from the line that names its format."""
    start = content.index(b"\n") + 1
    parser = type("Parser", (_WorkspaceParser, _PARSERS[content[:1]]), {})
    reader, usual = parser(memoryview(content)[start:], name), sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _DEEPEST))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of tags that nothing here reads
            tree = reader.parse_all()
        reader.check_complete()
        return tree
    finally:
        sys.setrecursionlimit(usual)
