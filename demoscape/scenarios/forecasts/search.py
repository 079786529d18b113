"""The inverse question: the largest harvest, or the smallest release, within a limit on risk.

Risk need not change steadily with the amount: a large release can overshoot. So the search goes up
from nothing in coarse steps until the risk first crosses the limit, and then bisects. All amounts
use common random numbers. A few trajectories locate the crossing, and all refine it.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from demoscape.study.scenarios.request import Action

_PILOT = 8  # it has one trajectory in so many
_FEWEST_IN_PILOT = 200
_LARGEST_RELEASE = 1e7
Bracket = tuple[int, int]  # indices of the amounts before and after the risk crosses the limit


@dataclass(frozen=True)
class Tried:
    amount: float
    trajectories: int
    risk: float
    error: float
    takes_all: bool  # a harvest so large that no larger one could differ from it


@dataclass(frozen=True)
class Found:
    best: Tried  # the answer; or the safest amount that was tried, if even that fails
    meets: bool
    beyond: Tried | None  # the next amount, which fails
    tried: list[Tried]


Measure = Callable[[float, int], Tried]  # of an amount, by that many trajectories


def trial_amounts(action: Action, most_animals: int) -> list[float]:
    """Amounts of two significant digits, from 0 up."""
    most = min(most_animals, _LARGEST_RELEASE) if action.kind == "release" else 1e9
    finest = {"rate": -3, "mean": -1, "number": 0}[str(action.way)]
    found = {float(f"{n}e{power}") for n in range(100) for power in range(finest, 9)}
    return sorted(amount for amount in found if amount <= (1 if action.way == "rate" else most))


class _LimitSearch:
    def __init__(self, action: Action, limit: float, measure: Measure, most_animals: int) -> None:
        self.limit, self.measure, self.is_harvest = limit, measure, action.kind == "harvest"
        self.amounts = amounts = trial_amounts(action, most_animals)
        self.tried: dict[tuple[int, int], Tried] = {}
        least = 0.01 if action.way == "rate" else 1
        leading = ("1.0", "2.0", "5.0")
        rounded = (at for at, a in enumerate(amounts) if a >= least and f"{a:e}"[:3] in leading)
        self.coarse = sorted({0, *rounded, len(amounts) - 1})

    def trial(self, at: int, count: int) -> Tried:
        if (at, count) not in self.tried:
            self.tried[at, count] = self.measure(self.amounts[at], count)
        return self.tried[at, count]

    def is_past(self, at: int, count: int) -> bool:
        """Whether a harvest fails there, or a release passes."""
        return (self.trial(at, count).risk < self.limit) != self.is_harvest

    def bisect(self, low: int, high: int, count: int) -> Bracket:
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.is_past(middle, count) else (middle, high)
        return low, high

    def scan(self, places: Iterable[int], count: int) -> Bracket | None:
        """At the first crossing. It begins at -1 if no release is needed."""
        before = None if self.is_harvest else -1
        for at in places:
            if not self.is_past(at, count):
                before = at
            elif before is not None:
                return self.bisect(before, at, count)
            if self.trial(at, count).takes_all:
                break
        return None

    def near(self, guess: Bracket, count: int) -> Bracket | None:
        """Searches outward from where fewer trajectories put the crossing."""
        low, high = guess
        for stride in (1, 2, 4, 8, 16) if low >= 0 else ():
            if self.is_past(low, count):
                low, high = max(low - stride, 0), low
            elif not self.is_past(high, count):
                low, high = high, min(high + stride, len(self.amounts) - 1)
            else:
                return self.bisect(low, high, count)
        return None

    def by_risk(self, count: int) -> list[int]:
        """Of the places that were tried, from the safest."""
        own = {at: one.risk for (at, n), one in self.tried.items() if n == count}
        return sorted(own, key=lambda at: (own[at], at))

    def thoroughly(self, count: int) -> Bracket | None:
        found, safest = self.scan(self.coarse, count), self.by_risk(count)[0]
        if found or self.trial(safest, count).risk < self.limit:
            return found
        # The amounts that pass may lie between two coarse steps.
        below = max((at for at in self.coarse if at < safest), default=0)
        above = min((at for at in self.coarse if at > safest), default=safest)
        finer = range(below, above, max((above - below) // 10, 1))
        return self.scan(sorted({*self.coarse, *finer}), count)

    def settle(self, count: int) -> Bracket | None:
        few = count // _PILOT if count // _PILOT >= _FEWEST_IN_PILOT else count
        guess = self.thoroughly(few)
        if few == count:
            return guess
        if guess:
            return self.near(guess, count) or self.thoroughly(count)
        ranked, top = self.by_risk(few), len(self.amounts) - 1
        # If only the full count sees the largest harvest fail, the crossing is likely near it.
        fails_at_top = self.is_harvest and max(ranked) == top and self.is_past(top, count)
        if fails_at_top and (found := self.near((top - 1, top), count)):
            return found
        return self.scan(sorted({0, ranked[0], ranked[-1], max(ranked)}), count)


def search(action: Action, limit: float, measure: Measure, count: int, most_animals: int) -> Found:
    state = _LimitSearch(action, limit, measure, most_animals)
    bracket = state.settle(count)
    if bracket:
        best, beyond = bracket if state.is_harvest else bracket[::-1]
    else:
        ranked, beyond = state.by_risk(count), -1
        passing = itertools.takewhile(lambda at: state.trial(at, count).risk < limit, ranked)
        best = max(passing, default=ranked[0])
    pilot = state.tried.get((0, count // _PILOT))
    if pilot and state.is_harvest and pilot.risk >= limit:
        state.trial(0, count)  # so that the report can say if taking none is less safe
    answer = state.trial(best, count)
    listed = sorted(state.tried.values(), key=lambda one: (one.amount, one.trajectories))
    return Found(answer, answer.risk < limit, state.tried.get((beyond, count)), listed)
