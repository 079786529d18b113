"""The fields of hazard that all animals share on the nodes, and room for their gradient."""

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.nodes import (
    Nodes,
)
from demoscape.observation.surveys.traps.state import (
    CAUGHT,
    END_ENTRY,
    EXPOSURE,
    FIRST_ENTRY,
    MISSED,
    Detector,
    Traps,
)
from demoscape.runtime.jit.structs import Floats, Floats2, Floats4, Ints, Ints2, Struct

SERIES_TERMS = 6


class TrapFields(Struct):
    traps: Traps
    nodes: Nodes
    cutoff: float
    field_of: Ints  # [exposure]: those that differ only by a factor in effort share one
    multiple: Floats  # [exposure]: that factor
    effort: Floats2  # [field, slot]
    setting: Ints2
    by_row: Ints  # the slots, from south to north and then from west to east
    table: Floats2  # that of `traps`, for the numeric covariates in hand
    widest_sigma: Floats  # [view], in it
    hazard: Floats4  # [field, view, row, column]
    by_hazard: Floats4  # the gradient of the log-likelihood with respect to that
    # At nets, the log of (1 - exp(-hazard)) / hazard for one occasion, and the gradient in that.
    usual_multiple: Floats  # [field]: at which it is tabulated
    log_caught: Floats4
    by_log_caught: Floats4
    is_usual: Ints  # [bout]: it is caught at a net, and its hazard is the one tabulated
    by_setting: Floats2  # [setting, (log baseline, log sigma, log shape)], likewise
    # Scratch.
    total: Floats2  # the hazard of one bout, or the gradient with respect to it
    across: Floats  # the two factors of a half-normal
    up: Floats
    series: Floats2  # [term, column]

    def as_if_never_caught(self) -> NDArray[np.bool_]:
        bouts_of = self.traps.histories.bouts_of
        return np.asarray((bouts_of[:-1] == bouts_of[-1]).all(2))


def _distinct_exposures(traps: Traps) -> tuple[NDArray, NDArray, NDArray]:
    """The first of each field's exposures; each exposure's field; and its highest effort."""
    effort, setting = traps.histories.effort, traps.histories.setting
    multiple = effort.max(1, initial=0)
    shares = effort / multiple.clip(1e-300)[:, None]
    keys = [a.tobytes() + b.tobytes() for a, b in zip(shares, setting * (effort > 0), strict=True)]
    first, field_of = np.unique(np.array(list(map(keys.index, keys)), int), return_inverse=True)
    return first, field_of, multiple


def _has_nets(traps: Traps) -> bool:
    """That compete by their hazards."""
    return traps.detector == Detector.MULTI and not traps.multinomial


def field_count(traps: Traps) -> int:
    return (4 if _has_nets(traps) else 2) * traps.views * len(_distinct_exposures(traps)[0])


def new_trap_fields(traps: Traps, nodes: Nodes, cutoff: float) -> TrapFields:
    (first, field_of, multiple), histories = _distinct_exposures(traps), traps.histories
    shape = len(first), traps.views, nodes.rows, len(nodes.x)
    bouts, of_nets = histories.bouts, (shape[0] * _has_nets(traps), *shape[1:])
    corrections = np.append(0, np.cumsum(histories.amounts[:, MISSED] != 0))
    is_usual = corrections[bouts[:, FIRST_ENTRY]] == corrections[bouts[:, END_ENTRY]]
    is_usual &= (multiple == multiple[first][field_of])[bouts[:, EXPOSURE]]
    return TrapFields(
        traps=traps,
        nodes=nodes,
        cutoff=cutoff,
        field_of=field_of,
        multiple=multiple,
        effort=histories.effort[first] / multiple[first, None].clip(1e-300),
        setting=histories.setting[first],
        by_row=np.lexsort((traps.index.x, traps.index.y)),
        table=traps.table.copy(),
        widest_sigma=np.zeros(traps.views),
        hazard=np.zeros(shape),
        by_hazard=np.zeros(shape),
        usual_multiple=multiple[first],
        log_caught=np.zeros(of_nets),
        by_log_caught=np.zeros(of_nets),
        is_usual=is_usual & (bouts[:, CAUGHT] > 0) & _has_nets(traps),
        by_setting=np.zeros((len(traps.table), 3)),
        total=np.zeros(shape[2:]),
        across=np.zeros(len(nodes.x)),
        up=np.zeros(len(nodes.y)),
        series=np.zeros((SERIES_TERMS, len(nodes.x))),
    )
