"""Rows of the time and memory that a user waits for. They need the machine to themselves."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import tomli_w
from measure import Cost, Row, Setup, demoscape, fits, once_compiled, probe, spread
from studies import at_its_ceiling, crowded, trapped


def _study(name: str, setup: Setup) -> Path:
    """`realised` is `range-edge` with its two comments on that put into effect."""
    if setup.study(name).exists():
        return setup.study(name)
    path = setup.folder / name / "study.toml"
    demoscape("example", "range-edge" if name == "realised" else name, path.parent, "--overwrite")
    if name == "realised":
        text = re.sub(r"(?m)^# (of|home_range) =", r"\1 =", path.read_text("utf-8"))
        path.write_text(text, "utf-8")
    return path


def to_an_answer(name: str, setup: Setup) -> Iterator[Row]:
    found = fits(setup, "run", _study(name, setup), "--workers", 2)
    yield Row("`run` on two cores", spread([cost.wall for cost, _ in found], " s"))


def first_run(setup: Setup) -> Iterator[Row]:
    folder, seconds = setup.folder / "first", []
    fresh = os.environ | {"DEMOSCAPE_CACHE": str(folder / "cache")}
    for seed in setup.seeds:
        shutil.rmtree(folder, ignore_errors=True)
        lines = (
            ("example", "quickstart", folder / "quickstart"),
            ("run", folder / "quickstart/study.toml", "--out", folder / "run", "--seed", seed),
        )
        seconds.append(sum(demoscape(*line, env=fresh).wall for line in lines))
    yield Row("`example quickstart` and `run`, with nothing compiled", spread(seconds, " s"))


def million(setup: Setup) -> Iterator[Row]:
    path = setup.folder / "million.toml"
    line = "forecast", path, "--out", setup.folder / "million", "--overwrite", "--workers", 1
    path.write_text(tomli_w.dumps(crowded(1_000_000, 50)))
    costs = [once_compiled(*line, "--seed", seed) for seed in setup.seeds]
    yield Row("`forecast` of 50 periods, on one core", spread([c.wall for c in costs], " s"))
    yield Row("its memory", spread([cost.megabytes for cost in costs], " MB"))


def life_table(setup: Setup) -> Iterator[Row]:
    path, ibis = setup.folder / "study.toml", setup.study("ibis")

    def costs(study: Path, workers: int = 2) -> list[Cost]:
        line = "forecast", study, "--out", setup.folder / "out", "--overwrite", "--workers", workers
        return [once_compiled(*line, "--seed", seed) for seed in setup.seeds]

    for name, inbred in (("", False), (", with inbreeding", True)):
        path.write_text(tomli_w.dumps(at_its_ceiling(100, 1000, inbred)))
        measure = f"`forecast` of 500 animals, 1,000 trajectories of 100 years{name}"
        yield Row(measure, spread([cost.wall for cost in costs(path)], " s"))
    yield Row("`forecast` of the ibis", spread([cost.wall for cost in costs(ibis)], " s"))
    memory = []
    for horizon in (100, 1000):
        path.write_text(tomli_w.dumps(at_its_ceiling(horizon, 100, True)))
        memory.append(spread([cost.megabytes for cost in costs(path, 1)], " MB"))
    yield Row("memory with inbreeding, over 1,000 years", memory[1], f"100 years: {memory[0]}")


def abc(setup: Setup) -> Iterator[Row]:
    study, out = setup.study("bears"), setup.folder / "abc"
    found = [probe("abc_share", study, out, seed)[1] for seed in setup.seeds]
    shares = [100 * one["simulating"] / one["seconds"] for one in found]
    whole = f"of {spread([one['seconds'] for one in found], ' s')}"
    measure = "CPU time of ABC on the bears that goes on simulating"
    yield Row(measure, spread(shares, "%"), whole)


def national(setup: Setup) -> Iterator[Row]:
    """One run, whatever the repeats."""
    path, folder = setup.folder / "national.toml", setup.folder / "national"
    path.write_text(tomli_w.dumps(trapped(5041, 10, "expected")))
    demoscape("simulate", path, "--out", folder, "--overwrite", "--seed", 1)
    line = "fit", folder / "study.toml", "--out", setup.folder / "national-run", "--overwrite"
    cost = demoscape(*line, "--workers", 2, "--seed", 1)
    measure = "20,164 detectors, 5,041 animals alive, 10 periods: `fit` on two cores"
    yield Row(measure, spread([cost.wall / 60], " min"))
    yield Row("the memory of its largest process", spread([cost.megabytes], " MB"))


def _one_fit(study: Path, method: str, setup: Setup) -> Iterator[Row]:
    line = "fit", study, "--out", setup.folder / method, "--overwrite", "--method", method
    cost = demoscape(*line, "--workers", 2, "--seed", 1)
    name = "`fit`" if method == "mcmc" else f"`fit --method {method}`"
    yield Row(f"{name} on two cores", spread([cost.wall / 60], " min"))
    yield Row("the memory of its largest process", spread([cost.megabytes], " MB"))


def scandinavia(setup: Setup) -> Iterator[Row]:
    """One run of each, whatever the repeats."""
    for method in ("mcmc", "ml"):
        yield from _one_fit(setup.study("scandinavia"), method, setup)


def scandinavia_with_parents(setup: Setup) -> Iterator[Row]:
    text = setup.study("scandinavia").read_text("utf-8").replace(', from = "expected"', "")
    path = setup.folder / "study.toml"
    path.write_text(text.replace('"../', f'"{setup.shared.as_posix()}/'), "utf-8")
    yield from _one_fit(path, "mcmc", setup)
