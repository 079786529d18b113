"""A spatial index of agents, which stays right as each one moves, enters or leaves."""

import math
from collections.abc import Collection
from operator import attrgetter
from typing import Any

_RANK = attrgetter("_rank")
_FARTHEST = 1e9  # metres
_ROW = (1 << 52) + 1021  # a square's number is row * _ROW + column
_FEW = 16  # agents, among whom it is quicker to look at them all

Squares = dict[int | None, list[tuple[float, float, Any]]]  # x, y and the agent


def _square(x: float, y: float, per_side: float) -> int | None:
    try:
        return math.floor(y * per_side) * _ROW + math.floor(x * per_side)
    except (OverflowError, ValueError):  # infinite or NaN, and so near nobody
        return None


class AgentIndex:
    """It has a grid for each doubling of the radius that has been asked about since `clear`."""

    def __init__(self, agents: Collection[Any]) -> None:
        self.agents = agents  # the living, in order of entry; their owner keeps it up to date
        self.grids: dict[float, Squares] = {}  # by the squares in a metre

    def clear(self) -> None:
        self.grids.clear()

    def add(self, agent: Any) -> None:
        x, y, _ = entry = agent.x, agent.y, agent
        for per_side, squares in self.grids.items():
            squares.setdefault(_square(x, y, per_side), []).append(entry)

    def remove(self, agent: Any) -> None:
        x, y, _ = entry = agent.x, agent.y, agent
        for per_side, squares in self.grids.items():
            squares[_square(x, y, per_side)].remove(entry)

    def _grid(self, per_side: float) -> Squares:
        squares = self.grids[per_side] = {}
        for agent in self.agents:
            x, y, _ = entry = agent.x, agent.y, agent
            squares.setdefault(_square(x, y, per_side), []).append(entry)
        return squares

    def near(self, agent: Any, radius: float) -> list[Any]:
        """The others within the radius, in order of entry."""
        x, y, squared = agent.x, agent.y, radius * radius
        reach = abs(radius) * 1.000001 + 1e-6  # so that rounding hides none in the next square
        if not (len(self.agents) > _FEW and reach + abs(x) + abs(y) < _FARTHEST):
            others = (a for a in self.agents if a is not agent)
            return [a for a in others if (a.x - x) ** 2 + (a.y - y) ** 2 <= squared]
        per_side, floor, found = 2.0 ** -math.frexp(1.5 * reach)[1], math.floor, []
        squares = self.grids.get(per_side) or self._grid(per_side)
        west, east = floor((x - reach) * per_side), floor((x + reach) * per_side) + 1
        for row in range(floor((y - reach) * per_side), floor((y + reach) * per_side) + 1):
            for square in range(row * _ROW + west, row * _ROW + east):
                for other_x, other_y, other in squares.get(square, ()):
                    across, up = other_x - x, other_y - y
                    if across * across + up * up <= squared and other is not agent:
                        found.append(other)
        if len(found) > 1:
            found.sort(key=_RANK)
        return found
