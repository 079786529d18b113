"""The likelihood of identified animals' fixes at many activity centres, with its gradient."""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.common.nodes import NodeKernels, Nodes, Window
from demoscape.observation.surveys.telemetry.likelihood import (
    log_collaring,
    log_track,
    selects,
    set_centre_columns,
    squared_distances,
)
from demoscape.observation.surveys.telemetry.selection import (
    Totals,
    add_selection_gradient,
    new_totals,
    note_row,
    set_row,
)
from demoscape.observation.surveys.telemetry.state import FIXES, Collared, Collaring, Telemetry
from demoscape.observation.surveys.telemetry.unidentified import note_fixes
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Struct
from demoscape.study.formulas.rates import add_log_gradient

_LEAST_IN_HABITAT = 1 / 8  # of the kernel about a centre near an edge; only windows depend on it


class TrackFields(Struct):
    telemetry: Telemetry
    nodes: Nodes
    totals: Totals
    # [period, view]: the gradient of the log-likelihood with respect to their logs.
    by_sigma: Floats2
    by_probability: Floats2

    def as_if_never_caught(self) -> NDArray[np.bool_]:
        tracks = self.telemetry.tracks
        return np.asarray((tracks.track_of < 0) & (tracks.collaring == tracks.collaring[-1]))[:-1]


def _new_fields(telemetry: Telemetry, nodes: Nodes, cutoff: float) -> TrackFields:
    is_needed = telemetry.collared != Collared.UNIDENTIFIED
    return TrackFields(
        telemetry=telemetry,
        nodes=nodes,
        totals=new_totals(telemetry.selection, len(nodes.x) * is_needed),
        by_sigma=np.zeros(telemetry.sigmas.shape),
        by_probability=np.zeros(telemetry.sigmas.shape),
    )


@kernel
def margin(fields: TrackFields, group: int, captures: float, cutoff: float) -> float:
    """With preference, a centre on poor ground may lie well away from its fixes."""
    telemetry, widest = fields.telemetry, 0.0
    view = telemetry.view_of[group]
    for period in range(len(telemetry.sigmas) * (telemetry.collared != Collared.UNIDENTIFIED)):
        fall = cutoff / captures
        if selects(telemetry):
            contrast = telemetry.selection.contrast[telemetry.surface_of[period, view]]
            fall += contrast - math.log(_LEAST_IN_HABITAT)
        widest = max(widest, telemetry.sigmas[period, view] * math.sqrt(2 * fall))
    return widest


@kernel
def add_log(
    fields: TrackFields, animal: int, period: int, group: int, window: Window, out: Floats2
) -> None:
    telemetry, nodes, (south, north, west, east) = fields.telemetry, fields.nodes, window
    view, track = telemetry.view_of[group], telemetry.tracks.track_of[animal, period]
    constant, with_totals = (
        log_collaring(telemetry, animal, period, view),
        track >= 0 and selects(telemetry),
    )
    if with_totals:
        set_centre_columns(telemetry, fields.totals, period, view, nodes.x[west:east])
    for row in range(south, north if constant or track >= 0 else south):
        if with_totals:
            set_row(telemetry.selection, fields.totals, nodes.y[row])
        for column in range(west, east):
            out[row, column] += constant
            if track >= 0:
                total = fields.totals.total[column - west] if with_totals else 1.0
                out[row, column] += log_track(
                    telemetry, track, view, nodes.x[column], nodes.y[row], total
                )


@kernel
def note_gradient(
    fields: TrackFields, animal: int, period: int, group: int, window: Window, weights: Floats2
) -> None:
    telemetry, nodes, (south, north, west, east) = fields.telemetry, fields.nodes, window
    view, track = telemetry.view_of[group], telemetry.tracks.track_of[animal, period]
    event, weight = telemetry.tracks.collaring[animal, period], 0.0
    for row in range(south, north if event != Collaring.NOTHING or track >= 0 else south):
        for column in range(west, east):
            weight += weights[row, column]
    if event != Collaring.NOTHING:
        p = telemetry.probabilities[period, view]
        fields.by_probability[period, view] += weight * (
            1 if event == Collaring.FITTED else -p / (1 - p)
        )
    if track < 0:
        return
    moments, variance = telemetry.tracks.moments[track], telemetry.sigmas[period, view] ** 2
    by_sigma = -2 * moments[FIXES] * weight
    if selects(telemetry):
        note_fixes(telemetry, track, view, weight)
        set_centre_columns(telemetry, fields.totals, period, view, nodes.x[west:east])
    for row in range(south, north):
        for column in range(west, east):
            squared = squared_distances(moments, nodes.x[column], nodes.y[row])
            by_sigma += weights[row, column] * squared / variance
        if selects(telemetry):
            set_row(telemetry.selection, fields.totals, nodes.y[row])
            by_sigma += note_row(
                telemetry.selection, fields.totals, weights[row, west:east], -moments[FIXES]
            )
    fields.by_sigma[period, view] += by_sigma


@kernel
def add_gradient(fields: TrackFields, gradient: Floats, by_measure: Floats) -> None:
    """It also clears what was noted."""
    telemetry, views, fitting = fields.telemetry, fields.telemetry.views, 0
    for period in range(len(fields.by_sigma)):
        for view in range(views):
            by_sigma, by_probability = (
                fields.by_sigma[period, view],
                fields.by_probability[period, view],
            )
            add_log_gradient(telemetry.sigma, period * views + view, by_sigma, gradient)
            add_log_gradient(
                telemetry.probability, fitting * views + view, by_probability, gradient
            )
            fields.by_sigma[period, view] = fields.by_probability[period, view] = 0.0
        fitting += telemetry.collars[period] > 0
    add_selection_gradient(telemetry.selection, gradient)


ON_NODES = NodeKernels(
    build=_new_fields,
    fields=lambda telemetry: 0,
    tabulate=lambda fields, measures: None,
    margin=margin,
    add_log=add_log,
    note_gradient=note_gradient,
    add_gradient=add_gradient,
)
