import numpy as np
import pytest

from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Struct
from demoscape.runtime.jit.switch import switch


class Square(Struct):
    side: float


class Polygon(Struct):
    sides: Floats


class Shapes(Struct):
    members: tuple[Struct, ...]


@kernel
def round_square(square: Square, times: int) -> float:
    return 4 * square.side * times


@kernel
def round_polygon(polygon: Polygon, times: int) -> float:
    return (polygon.sides[0] + polygon.sides[1] + polygon.sides[2]) * times


@kernel
def has_no_times(square: Square) -> float:
    return square.side


perimeter = switch("perimeter", [round_square, None, round_polygon])


@kernel
def walk(shapes: Shapes, at: int, kind: int) -> float:
    return perimeter(kind, shapes.members[at], 2)


SHAPES = Shapes(members=(Square(side=1.5), Polygon(sides=np.array([3.0, 4, 6]))))


def test_each_number_calls_its_own_kernel_with_its_own_struct():
    assert (walk(SHAPES, 0, 0), walk(SHAPES, 1, 2)) == (12, 26)


@pytest.mark.parametrize("kind", [1, 3, -1])
def test_a_kind_without_the_kernel_is_an_error(kind):
    with pytest.raises(NotImplementedError, match="perimeter"):
        walk(SHAPES, 0, kind)


def test_kernels_of_different_signatures_are_refused():
    with pytest.raises(TypeError, match="has_no_times"):
        switch("perimeter", [round_square, has_no_times])
