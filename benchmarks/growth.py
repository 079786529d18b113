"""Rows of how cost grows with the study, and throughput with the workers."""

import statistics
from collections.abc import Iterator

from measure import Row, Setup, figure, probe, spread

_TENFOLD = {
    "area": ("trapped", [144, 3], [1444, 3]),
    "periods": ("trapped", [144, 3, "expected"], [144, 30, "expected"]),  # which does not drift
    "sites": ("counted", [100], [1000]),
}


def _row(measure: str, small: list[float], large: list[float]) -> Row:
    ratios = [after / before for before, after in zip(small, large, strict=True)]
    before = f"before: {figure(statistics.median(small))}"
    return Row(measure, spread(large), before, spread(ratios, "×"))


def tenfold(what: str, setup: Setup) -> Iterator[Row]:
    kind, *sizes = _TENFOLD[what]
    pairs = [[probe("sweeps", kind, size, seed) for size in sizes] for seed in setup.seeds]
    measures = {
        "a sweep, CPU ms": lambda _, found: 1000 * found["sweep"],
        "memory, MB": lambda cost, _: cost.megabytes,
        "an effective draw, CPU ms": lambda _, found: 1000 * found["draw"],
    }
    for measure, read in measures.items():
        small, large = ([read(*pair[n]) for pair in pairs] for n in (0, 1))
        yield _row(f"at ten times the {what}: {measure}", small, large)


def coupled(kind: str, setup: Setup) -> Iterator[Row]:
    small, large = (
        [1000 * probe("coupled_sweep", kind, times, seed)[1]["sweep"] for seed in setup.seeds]
        for times in (1, 10)
    )
    yield _row("at ten times the area and the animals: a sweep, CPU ms", small, large)


def evaluations(setup: Setup) -> Iterator[Row]:
    def milliseconds(*sizes: int) -> list[float]:
        return [1000 * probe("evaluation", *sizes, seed)[1]["seconds"] for seed in setup.seeds]

    small = milliseconds(400, 5, 1)
    for what, sizes in {
        "area": (4000, 5, 1),
        "animals": (400, 5, 10),
        "periods": (400, 50, 1),
    }.items():
        measure = f"at ten times the {what}: the marginal likelihood and its gradient, CPU ms"
        yield _row(measure, small, milliseconds(*sizes))


def two_workers(setup: Setup) -> Iterator[Row]:
    for tasks, line in {
        "replicates of `validate`": ("replicates",),
        "ABC batches of 250 on the bears": ("batches", setup.study("bears")),
    }.items():
        found = [probe(*line, seed)[1] for seed in setup.seeds]
        one, two = ([own[f"on {count}"] for own in found] for count in (1, 2))
        ratios = [b / a for a, b in zip(one, two, strict=True)]
        beside = f"one worker: {figure(statistics.median(one))}"
        yield Row(f"{tasks} a second, on two workers", spread(two), beside, spread(ratios, "×"))
        sent = [figure(found[0][part] / 1000) for part in ("shared", "task", "result")]
        yield Row("kB sent once to a worker; with each; and back", "; ".join(sent))
