"""The inverse question: the largest harvest, or the smallest release, within a limit on risk.

Every amount meets the same luck, so risk rises almost steadily along the ladder of amounts, and
a boundary can be bracketed. A few trajectories find the neighbourhood; all of them settle it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from demoscape.study.scenarios.agenda import Action

_PILOT = 8  # it has one trajectory in so many
_FEWEST_IN_PILOT = 200
Measure = Callable[[float, int], tuple[float, float]]  # amount and trajectories to risk and error


@dataclass(frozen=True)
class Tried:
    amount: float
    trajectories: int
    risk: float
    error: float


@dataclass(frozen=True)
class Found:
    best: Tried  # the answer; or the safest amount, if even that fails
    meets: bool
    beyond: Tried | None  # the next on the ladder, which fails
    tried: list[Tried]


def ladder(action: Action, cap: int) -> list[float]:
    """Amounts of two significant digits, from the safest to the riskiest."""
    # A release that itself reached the cap would stop the trajectories, and so seem safe.
    most = 1 if action.way == "rate" else max(cap // 10, 1) if action.kind == "release" else cap
    finest = {"rate": -3, "mean": -1, "number": 0}[str(action.way)]
    found = {float(f"{n}e{power}") for n in range(100) for power in range(finest, 8)}
    amounts = sorted(amount for amount in found if amount <= most)
    return amounts if action.kind == "harvest" else amounts[::-1]


def _last_passing(passes: Callable[[int], bool], size: int, guess: int, stride: int) -> int:
    """Or -1. It strides out from the guess until it has a bracket, and then halves that."""
    low, high, at = -1, size, guess
    while high - low > 1:
        low, high = (at, high) if passes(at) else (low, at)
        if high == size:
            at = min(low + stride, size - 1)
        elif low == -1:
            at = max(high - stride, 0)
        else:
            at = (low + high) // 2
        stride *= 2
    return low


def search(action: Action, limit: float, measure: Measure, count: int, cap: int) -> Found:
    amounts, tried = ladder(action, cap), {}

    def last_passing(trajectories: int, guess: int, stride: int) -> int:
        def passes(at: int) -> bool:
            one = Tried(amounts[at], trajectories, *measure(amounts[at], trajectories))
            tried[at, trajectories] = one
            return one.risk < limit

        return _last_passing(passes, len(amounts), guess, stride)

    guess, stride = (
        int(np.abs(np.array(amounts) - (0.2 if action.way == "rate" else 10)).argmin()),
        8,
    )
    if (few := count // _PILOT) >= _FEWEST_IN_PILOT:
        guess, stride = max(last_passing(few, guess, stride), 0), 1
    at = last_passing(count, guess, stride)
    beyond = tried.get((at + 1, count)) if at >= 0 else None
    listed = sorted(tried.values(), key=lambda one: (one.amount, one.trajectories))
    return Found(tried[max(at, 0), count], at >= 0, beyond, listed)
