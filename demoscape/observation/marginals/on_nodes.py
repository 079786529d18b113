"""A study's surveys together on quadrature nodes, and the dispatch to each kind's own kernels."""

from typing import Any

from demoscape.observation.common.nodes import Nodes, Window
from demoscape.observation.registry import KINDS
from demoscape.runtime.jit.kernels import inlined
from demoscape.runtime.jit.structs import Floats2, Ints, Struct
from demoscape.runtime.jit.switch import switch


def _by_kind(name: str) -> Any:
    return switch(name, [getattr(kind.kernels.on_nodes, name, None) for kind in KINDS.values()])


_margin, _add_log, _note_gradient = map(_by_kind, ("margin", "add_log", "note_gradient"))


class SurveyFields(Struct):
    nodes: Nodes
    kind: Ints  # [survey]: its place in the registry
    own: tuple[Any, ...]  # what each one's `NodeKernels.build` made


@inlined
def widest_margin(surveys: SurveyFields, groups: Ints, captures: float, cutoff: float) -> float:
    """Over the surveys, and over the groups that are flagged."""
    widest = 0.0
    for number in range(len(surveys.kind)):
        kind, own = surveys.kind[number], surveys.own[number]
        for group in range(len(groups)):
            if groups[group]:
                widest = max(widest, _margin(kind, own, group, captures, cutoff))
    return widest


@inlined
def add_log_records(
    surveys: SurveyFields, animal: int, period: int, group: int, window: Window, out: Floats2
) -> None:
    for number in range(len(surveys.kind)):
        _add_log(surveys.kind[number], surveys.own[number], animal, period, group, window, out)


@inlined
def note_records_gradient(
    surveys: SurveyFields, animal: int, period: int, group: int, window: Window, weights: Floats2
) -> None:
    for number in range(len(surveys.kind)):
        kind, own = surveys.kind[number], surveys.own[number]
        _note_gradient(kind, own, animal, period, group, window, weights)
