"""Rows of how cost grows with the study, and throughput with the workers."""

import statistics
from collections.abc import Iterator

from measure import Bench, Row, against, figure, probe, spread

_TENFOLD = {
    "area": ("trapped", [144, 3], [1444, 3]),
    "periods": ("trapped", [144, 3, "expected"], [144, 30, "expected"]),  # which does not drift
    "sites": ("counted", [100], [1000]),
}
_MOST = 12


def tenfold(what: str, bench: Bench) -> Iterator[Row]:
    kind, *sizes = _TENFOLD[what]
    pairs = [[probe("sweeps", kind, size, seed) for size in sizes] for seed in bench.seeds]
    measures = {
        "a sweep, CPU ms": lambda _, found: 1000 * found["sweep"],
        "memory, MB": lambda cost, _: cost.megabytes,
        "an effective draw, CPU ms": lambda _, found: 1000 * found["draw"],
    }
    for measure, read in measures.items():
        small, large = ([read(*pair[n]) for pair in pairs] for n in (0, 1))
        ratios = [after / before for before, after in zip(small, large, strict=True)]
        bounded = "draw" not in measure
        yield Row(
            f"at ten times the {what}: {measure}",
            spread(large),
            f"before: {figure(statistics.median(small))}",
            spread(ratios, "×"),
            f"under {_MOST}×" * bounded,
            statistics.median(ratios) <= _MOST if bounded else None,
        )


def two_workers(bench: Bench) -> Iterator[Row]:
    for tasks, line in {
        "replicates of `validate`": ("replicates",),
        "ABC batches of 250 on the bears": ("batches", bench.study("bears")),
    }.items():
        found = [probe(*line, seed)[1] for seed in bench.seeds]
        one, two = ([own[f"on {count}"] for own in found] for count in (1, 2))
        ratios = [b / a for a, b in zip(one, two, strict=True)]
        beside = f"one worker: {figure(statistics.median(one))}"
        yield against(f"{tasks} a second, on two workers", spread(two), beside, ratios, 1.8)
        sent = [figure(found[0][part] / 1000) for part in ("shared", "task", "result")]
        yield Row("kB sent once to a worker; with each; and back", "; ".join(sent))
