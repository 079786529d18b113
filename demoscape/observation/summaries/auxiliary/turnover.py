"""The animals of one class in each period, which tell of rates that differ by both."""

from collections.abc import Iterator

from demoscape.observation.summaries.auxiliary.found import FoundAnimals
from demoscape.observation.summaries.places import CAPTURES
from demoscape.observation.summaries.statistics import Statistic
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats

_LABELS = ("animals", "captures", "first found", "last found", "found in the next period too")
TURNOVER_SUMS = len(_LABELS)


def turnover_statistics(periods: list[str], of: str, at: int) -> Iterator[Statistic]:
    for t, period in enumerate(periods):
        for n, label in enumerate(_LABELS):
            yield Statistic(f"{label} in {period}, {of}", at + TURNOVER_SUMS * t + n)


@kernel
def tally_turnover(found: FoundAnimals, trait: int, level: int, out: Floats) -> None:
    for i in range(found.count):
        if found.first[i] >= 0 and found.level[i, trait] == level:
            for t in range(found.first[i], found.last[i] + 1):
                if found.places[i, t, CAPTURES] > 0:
                    at = TURNOVER_SUMS * t
                    out[at] += 1
                    out[at + 1] += found.places[i, t, CAPTURES]
                    out[at + 2] += t == found.first[i]
                    out[at + 3] += t == found.last[i]
                    out[at + 4] += t < found.last[i] and found.places[i, t + 1, CAPTURES] > 0
