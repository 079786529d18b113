"""The moments of where animals were found, which tell of rates that follow the coordinates."""

from collections.abc import Iterator

from demoscape.observation.summaries.auxiliary.found import FoundAnimals
from demoscape.observation.summaries.places import mean_place
from demoscape.observation.summaries.statistics import Statistic
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats

_TERMS = ("x", "y", "x squared", "y squared", "x times y")
TREND_SUMS = 1 + len(_TERMS)


def trend_statistics(of: str, at: int) -> Iterator[Statistic]:
    for n, term in enumerate(_TERMS, 1):
        yield Statistic(f"{term} of animals{of} when first found", at + n, at)


@kernel
def tally_trends(found: FoundAnimals, species: int, out: Floats) -> None:
    """The grid runs from -1 to 1 each way."""
    land = found.land
    for i in range(found.count):
        if found.species[i] == species:
            x, y = mean_place(found.places, i, found.first[i])
            x = 2 * (x - land.left) / (land.number.shape[1] * land.width) - 1
            y = 2 * (y - land.bottom) / (land.number.shape[0] * land.height) - 1
            for n, term in enumerate((1.0, x, y, x * x, y * y, x * y)):
                out[n] += term
