"""Speed on the real studies, beside the yardstick sampler in the same run.

Usage: python benchmarks/speed.py [--shared FOLDER] [--repeats N] [--keep FOLDER] [JOB ...]

Y is the yardstick's smallest effective sample size per CPU second. Ours is measured the same way,
over every row of summary.csv, for the whole command with its kernels already compiled. Needs a
POSIX system, for the CPU time and memory of child processes.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

EFFICIENCY = ("bears", "wolverines")
WAITS = ("bears", "ovenbirds", "voles", "quickstart", "natal-dispersal", "site-fidelity")
WAITS += ("pedigree", "competitors", "range-edge", "realised", "unmarked-years", "whales")
JOBS = (
    [f"{name}-efficiency" for name in EFFICIENCY]
    + [f"{name}-wait" for name in WAITS]
    + ["bears-abc"]
)


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    megabytes: float  # of the largest process


def demoscape(*arguments: object) -> Cost:
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "demoscape", *map(str, arguments), "--quiet"])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"demoscape {arguments} ended with status {process.returncode}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak)


def yardstick(shared: Path) -> float:
    line = [sys.executable, str(shared / "yardstick/bear_sampler.py"), "31000", "2"]
    return json.loads(subprocess.check_output(line, text=True).splitlines()[-1])["min_ess_per_s"]


def spread(values: list[float], digits: int) -> str:
    middle = f"{statistics.median(values):.{digits}f}"
    return middle + f" ({min(values):.{digits}f} to {max(values):.{digits}f})" * (len(values) > 1)


def write_example(name: str, folder: Path) -> Path:
    """The study `realised` is `range-edge` with its two comments on that put into effect."""
    demoscape("example", "range-edge" if name == "realised" else name, folder, "--overwrite")
    path = folder / "study.toml"
    if name == "realised":
        text = re.sub(r"(?m)^# (of|home_range) =", r"\1 =", path.read_text("utf-8"))
        path.write_text(text, "utf-8")
    return path


def measure(job: str, shared: Path, folder: Path, repeats: int, y: float) -> str:
    name, _, kind = job.rpartition("-")
    study, out = shared / f"studies/{name}.toml", ("--out", folder / job, "--overwrite")
    if not study.exists():
        study = write_example(name, folder / name)
    line = {
        "efficiency": ("fit", study, "--ess", 2000, "--workers", 1),
        "wait": ("run", study, "--workers", 2),
        "abc": ("fit", study, "--method", "abc", "--workers", 2),
    }[kind]
    subprocess.run(  # compiles; it stops short on purpose
        [sys.executable, "-m", "demoscape", *map(str, (*line, *out)), "--max-minutes", "0.001"],
        capture_output=True,
    )
    costs, rates = [], []
    for seed in range(1, repeats + 1):
        costs.append(demoscape(*line, *out, "--seed", seed))
        rates.append(pd.read_csv(folder / job / "summary.csv")["ess"].min() / costs[-1].cpu)
    if kind == "efficiency":
        return (
            f"{spread(rates, 1)} effective draws a CPU second, "
            f"{spread([r / y for r in rates], 2)} Y"
        )
    return f"{spread([cost.wall for cost in costs], 0)} s, {max(c.megabytes for c in costs):.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(JOBS)}")
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the runs")
    options = parser.parse_args()
    jobs = options.jobs or JOBS
    if unknown := set(jobs) - set(JOBS):
        parser.error(f"no such job: {', '.join(sorted(unknown))}")
    if not (options.shared / "studies").is_dir():
        parser.error(f"the real studies are not in {options.shared}")
    y = yardstick(options.shared) if any(job.endswith("efficiency") for job in jobs) else None
    print("| Job | Median (range) |\n|---|---|" + (f"\n| Y | {y:.1f} |" if y else ""), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        for job in jobs:
            print(
                f"| {job} | "
                f"{measure(job, options.shared, Path(folder), options.repeats, y or 1)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
