"""Products with a matrix of moves, whatever form its weights take.

The probability of a move from k to j is K(k, j) S(j) / Z(k). K falls with distance, S is the
habitat or the preference at j, and Z = K S makes the probabilities add up to 1. With emigration,
nothing is divided by Z, and Z is the probability of staying in the habitat.
"""

import numpy as np

from demoscape.model.individuals.marginal.movement import by_origin
from demoscape.model.individuals.marginal.movement.by_origin import OriginWeights
from demoscape.model.individuals.marginal.movement.stencils import Stencil, convolve, pick_node
from demoscape.observation.common.nodes import Window, clear, inner_product
from demoscape.runtime.jit import simd
from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.simd import WIDTH
from demoscape.runtime.jit.structs import Floats2, Ints, Struct


class MatrixForm(Choice):
    """Of K."""

    IDENTITY = 0
    CONSTANT = 1
    STENCIL = 2
    BY_ORIGIN = 3


class MovementMatrix(Struct):
    form: MatrixForm
    weights: Stencil
    slopes: Stencil  # their derivative with respect to the log of the scale
    by_origin: OriginWeights
    landing: Floats2  # S
    scale: float  # of a stencil
    # The gradient of the log-likelihood, with Z held fixed.
    by_log_landing: Floats2
    by_log_scale: float


def new_matrix(form: MatrixForm, landing: Floats2, stencil: Stencil) -> MovementMatrix:
    return MovementMatrix(
        form=form,
        weights=stencil,
        slopes=stencil,
        by_origin=OriginWeights.empty(),
        landing=landing.copy(),
        by_log_landing=np.zeros(landing.shape),
        by_log_scale=0,
        scale=0,
    )


@kernel
def _copy(out: Floats2, to: Window, values: Floats2, of: Window) -> None:
    clear(out, to)
    for row in range(max(to[0], of[0]), min(to[1], of[1])):
        for column in range(max(to[2], of[2]), min(to[3], of[3])):
            out[row, column] = values[row, column]


@kernel
def _fill_with_sum(out: Floats2, to: Window, values: Floats2, of: Window) -> None:
    total = simd.filled(0.0)
    for row in range(of[0], of[1]):
        for at in range(of[2], of[3], WIDTH):
            total = total + simd.load(values[row], at)
    total = simd.filled(simd.sum_of(total))
    for row in range(to[0], to[1]):
        for at in range(to[2], to[3], WIDTH):
            simd.store(out[row], at, total)


@kernel
def multiply(
    matrix: MovementMatrix,
    forwards: bool,
    out: Floats2,
    to: Window,
    values: Floats2,
    of: Window,
    cut: int,
) -> None:
    """Fill `out` with K's sums over origins or, if not forwards, over destinations."""
    if matrix.form == MatrixForm.STENCIL:
        convolve(matrix.weights, out, to, values, of, cut)
    elif matrix.form == MatrixForm.CONSTANT:
        _fill_with_sum(out, to, values, of)
    elif matrix.form == MatrixForm.IDENTITY:
        _copy(out, to, values, of)
    elif forwards:
        by_origin.sum_over_origins(matrix.by_origin, out, to, values, of, cut)
    else:
        by_origin.sum_over_destinations(matrix.by_origin, out, to, values, of, cut)


@kernel
def note_weight_gradient(
    matrix: MovementMatrix,
    leaving: Floats2,
    origins: Window,
    landing: Floats2,
    to: Window,
    cut: int,
    scratch: Floats2,
) -> None:
    """Of the sum, over all moves, of K times those two fields at their ends."""
    if matrix.form == MatrixForm.STENCIL:
        convolve(matrix.slopes, scratch, to, leaving, origins, cut)
        matrix.by_log_scale += inner_product(scratch, landing, to)
    elif matrix.form == MatrixForm.BY_ORIGIN:
        by_origin.note_gradient(matrix.by_origin, leaving, origins, landing, to, cut)


@inlined
def pick_end(
    matrix: MovementMatrix,
    forwards: bool,
    first: Floats2,
    second: Floats2,
    of: Window,
    cut: int,
    left: float,
    node: Ints,
) -> float:
    """As `pick_node`, among the destinations of moves from `node`, or origins of those to it."""
    if matrix.form == MatrixForm.IDENTITY:
        return left - first[node[0], node[1]] * second[node[0], node[1]]
    if matrix.form == MatrixForm.BY_ORIGIN:
        return by_origin.pick_end(matrix.by_origin, first, second, of, forwards, left, node)
    return pick_node(matrix.weights, first, second, of, cut, left, node)
