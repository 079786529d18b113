"""Timing commands, and the rows of the table. CPU time and memory need a POSIX system."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
# Idle threads of a library would count as CPU time, and an installed package has its bytecode.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@dataclass(frozen=True)
class Setup:
    shared: Path
    folder: Path
    repeats: int

    @property
    def seeds(self) -> range:
        return range(1, self.repeats + 1)

    def study(self, name: str) -> Path:
        later = self.shared / f"more-studies/{name}.toml"
        return later if later.exists() else self.shared / f"studies/{name}.toml"


@dataclass(frozen=True)
class Row:
    measure: str
    ours: str
    beside: str = ""
    ratio: str = ""

    def line(self, job: str) -> str:
        cells = f"`{job}`", self.measure, self.ours, self.beside, self.ratio
        return f"| {' | '.join(cells)} |"


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    megabytes: float  # of the largest process
    printed: str


def run(*line: object, **options) -> Cost:
    began = time.perf_counter()
    process = subprocess.Popen(list(map(str, line)), stdout=subprocess.PIPE, text=True, **options)
    printed = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{printed}\n{' '.join(map(str, line))} ended with status {process.returncode}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak, printed)


def demoscape(*arguments: object, **options) -> Cost:
    return run(sys.executable, "-m", "demoscape", *arguments, "--quiet", **options)


def once_compiled(*arguments: object) -> Cost:
    """A run that had to compile a kernel is made again."""
    from demoscape.runtime.jit.cache import cache_folder

    before = set(cache_folder().rglob("*.nbc"))
    cost = demoscape(*arguments)
    return cost if before == set(cache_folder().rglob("*.nbc")) else demoscape(*arguments)


def fits(setup: Setup, *line: object) -> list[tuple[Cost, pd.DataFrame]]:
    """A fitting command and its summary, for each seed."""
    line = (*line, "--out", setup.folder / "run", "--overwrite")
    found = []
    for seed in setup.seeds:
        cost = once_compiled(*line, "--seed", seed)
        found.append((cost, pd.read_csv(setup.folder / "run/summary.csv", index_col="parameter")))
    return found


def probe(name: str, *arguments: object) -> tuple[Cost, dict]:
    """A function of `probes`, in a process of its own."""
    cost = run(sys.executable, HERE / "probes.py", name, json.dumps(arguments, default=str))
    return cost, json.loads(cost.printed.splitlines()[-1])


def in_r(package: str, *arguments: object, script: str = "") -> dict[str, list[str]] | None:
    """What the peer's script prints, by the first word of each line. None if it is absent.

    `whole` is the CPU time of the script.
    """
    asking = ["Rscript", "-e", f"stopifnot(nzchar(system.file(package = '{package}')))"]
    if not shutil.which("Rscript") or subprocess.run(asking, capture_output=True).returncode:
        return None
    cost = run("Rscript", HERE / f"peers/{script or package}.R", *arguments)
    lines = map(str.split, cost.printed.splitlines())
    return {words[0]: words[1:] for words in lines if words} | {"whole": [str(cost.cpu)]}


def must_agree(name: str, ours: float, theirs: float, tolerance: float) -> None:
    print(f"{name}: ours {ours:.6g}, the peer's {theirs:.6g}", file=sys.stderr)
    if not abs(ours - theirs) <= tolerance:
        sys.exit(f"They differ by more than {tolerance:.3g}, so the times cannot be compared.")


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}" if value >= 2 else f"{value:.2f}"


def spread(values: Sequence[float], unit: str = "") -> str:
    middle = figure(statistics.median(values)) + unit
    if len(values) == 1:
        return f"{middle} (one run)"
    return f"{middle} ({figure(min(values))} to {figure(max(values))})"
