"""Rows of the time and memory that a user waits for. They need the machine to themselves."""

import os
import re
import shutil
import statistics
from collections.abc import Iterator
from pathlib import Path

import tomli_w
from measure import Bench, Row, demoscape, fits, once_compiled, probe, spread, within
from studies import crowded, trapped


def _study(name: str, bench: Bench) -> Path:
    """`realised` is `range-edge` with its two comments on that put into effect."""
    if bench.study(name).exists():
        return bench.study(name)
    path = bench.folder / name / "study.toml"
    demoscape("example", "range-edge" if name == "realised" else name, path.parent, "--overwrite")
    if name == "realised":
        text = re.sub(r"(?m)^# (of|home_range) =", r"\1 =", path.read_text("utf-8"))
        path.write_text(text, "utf-8")
    return path


def to_an_answer(name: str, most: float, bench: Bench) -> Iterator[Row]:
    found = fits(bench, "run", _study(name, bench), "--workers", 2)
    yield within("`run` on two cores", [cost.wall for cost, _ in found], most, " s")


def first_run(bench: Bench) -> Iterator[Row]:
    folder, seconds = bench.folder / "first", []
    fresh = os.environ | {"DEMOSCAPE_CACHE": str(folder / "cache")}
    for seed in bench.seeds:
        shutil.rmtree(folder, ignore_errors=True)
        lines = (
            ("example", "quickstart", folder / "quickstart"),
            ("run", folder / "quickstart/study.toml", "--out", folder / "run", "--seed", seed),
        )
        seconds.append(sum(demoscape(*line, env=fresh).wall for line in lines))
    yield within("`example quickstart` and `run`, with nothing compiled", seconds, 60, " s")


def million(bench: Bench) -> Iterator[Row]:
    path = bench.folder / "million.toml"
    line = "forecast", path, "--out", bench.folder / "million", "--overwrite", "--workers", 1
    path.write_text(tomli_w.dumps(crowded(1_000_000, 50)))
    costs = [once_compiled(*line, "--seed", seed) for seed in bench.seeds]
    yield within("`forecast` of 50 periods, on one core", [c.wall for c in costs], 30, " s")
    yield within("its memory", [cost.megabytes for cost in costs], 1000, " MB")


def abc(bench: Bench) -> Iterator[Row]:
    study, out = bench.study("bears"), bench.folder / "abc"
    found = [probe("abc_share", study, out, seed)[1] for seed in bench.seeds]
    shares = [100 * one["simulating"] / one["seconds"] for one in found]
    whole = f"of {spread([one['seconds'] for one in found], ' s')}"
    measure, met = "CPU time of ABC on the bears that goes on simulating", statistics.median(shares)
    yield Row(measure, spread(shares, "%"), whole, target="70%", met=met >= 70)


def national(bench: Bench) -> Iterator[Row]:
    """One run, whatever the repeats."""
    path, folder = bench.folder / "national.toml", bench.folder / "national"
    path.write_text(tomli_w.dumps(trapped(5041, 10, "expected")))
    demoscape("simulate", path, "--out", folder, "--overwrite", "--seed", 1)
    line = "fit", folder / "study.toml", "--out", bench.folder / "national-run", "--overwrite"
    cost = demoscape(*line, "--workers", 2, "--seed", 1)
    measure = "20,164 detectors, 5,041 animals alive, 10 periods: `fit` on two cores"
    yield within(measure, [cost.wall / 60], 60, " min")
    yield within("the memory of its largest process", [cost.megabytes], 4000, " MB")
