"""A number that a slider sets."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SliderRange:
    name: str
    words: str
    unit: str
    start: float
    low: float
    high: float
    step: float

    @property
    def is_whole(self) -> bool:
        return isinstance(self.step, int) and not (self.low % 1 or self.start % 1)

    def held(self, value: float) -> float:
        return min(max(float(f"{value:.12g}"), self.low), self.high)
