"""The periods of a forecast. They are counted from the last fitted one, which is 0."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import refusal
from demoscape.study.schema.scenarios import TimedSpec
from demoscape.study.schema.study import StudySpec
from demoscape.study.tables.text import is_number


@dataclass(frozen=True)
class Calendar:
    last: str
    gap: float | None  # between two labels; None if they are not numbers

    @classmethod
    def of(cls, spec: StudySpec) -> "Calendar":
        labels = spec.labels
        if not all(map(is_number, labels)):
            return cls(labels[-1], None)
        gaps = np.diff([float(label) for label in labels])
        if not len(gaps) or gaps.min() <= 0:
            return cls(labels[-1], 1.0)
        return cls(labels[-1], gaps.sum() / sum(spec.intervals) if spec.intervals else gaps.min())

    def label(self, ahead: float) -> str:
        if ahead == 0:
            return self.last
        if self.gap is None:
            return f"{self.last}+{ahead:.10g}"
        return f"{float(self.last) + self.gap * ahead:.10g}"

    def labels(self, horizon: int) -> list[str]:
        """Of the future periods."""
        return [self.label(ahead) for ahead in range(1, horizon + 1)]

    def position(self, label: str) -> float | None:
        if label == self.last:
            return 0
        if self.gap is None:
            ahead = label.removeprefix(f"{self.last}+")
            return int(ahead) if ahead != label and ahead.isdecimal() and len(ahead) < 9 else None
        if is_number(label) and abs(float(label)) < 1e15:
            return round((float(label) - float(self.last)) / self.gap, 6)
        return None

    def ahead(self, label: str, where: str) -> int:
        found = self.position(label)
        if found is None or found < 0 or found % 1:
            examples = ", ".join(map(self.label, range(3)))
            cause = f"'{label}' is not a period of the forecast"
            raise refusal(where, cause, f"Give the study's last or a later one: {examples}, ...")
        return int(found)

    def timing(self, spec: TimedSpec, where: str, first: int = 0) -> "Timing":
        start = first if spec.start is None else self.ahead(spec.start, f"{where}.start")
        stop = None if spec.stop is None else self.ahead(spec.stop, f"{where}.stop")
        if stop is not None and stop < start:
            cause = f"it stops in {spec.stop}, before it starts in {self.label(start)}"
            raise refusal(where, cause, "Give a later stop.")
        return Timing(start, stop, spec.every)


@dataclass(frozen=True)
class Timing:
    start: int
    stop: int | None  # the last period in which it may act
    every: int

    def acts(self, ahead: int) -> bool:
        stopped = self.stop is not None and ahead > self.stop
        return ahead >= self.start and not stopped and (ahead - self.start) % self.every == 0

    def since(self, ahead: int) -> int:
        """When it began to act without a break, given that it acts in that period."""
        return self.start if self.every == 1 else ahead

    def over(self, horizon: int) -> NDArray[np.bool_]:
        return np.array([self.acts(ahead) for ahead in range(horizon)])

    def elapsed(self, ahead: int) -> int:
        """The periods since it started, which stand still once it stops."""
        return max(min(ahead, ahead if self.stop is None else self.stop) - self.start, 0)
