"""CPU time of maximum likelihood on the real counts at sites.

Usage: python benchmarks/sites.py [--shared FOLDER] [--repeats N] [STUDY ...]

A fit is timed from the loaded study to its estimates, standard errors and smoothed abundances.
Reading the files, compiling and the report are left out.
"""

import argparse
import os
import statistics
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would count as CPU time

from demoscape.inference.sites.loading import load_sites
from demoscape.inference.sites.maximum import maximise
from demoscape.runtime.progress import Patience


def measure(study: Path, repeats: int) -> str:
    seconds = []
    for _ in range(1 + repeats):  # the first compiles
        model, began = load_sites(study), time.process_time()
        fit = maximise(model, 1, Patience(60))
        seconds.append(time.process_time() - began)
    del seconds[0]
    cells = [
        study.stem,
        f"{statistics.median(seconds):.2f} ({min(seconds):.2f} to {max(seconds):.2f})",
        str(fit.details["bound"] or "none needed"),
        f"{fit.summary.loc['log_likelihood', 'mean']:.3f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="such as counts-ricker")
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    folder = options.shared / "studies"
    names = options.studies or [*sorted(p.stem for p in folder.glob("counts-*.toml")), "wagtails"]
    if absent := [name for name in names if not (folder / f"{name}.toml").is_file()]:
        parser.error(f"{folder} has no study {', '.join(absent)}")
    print("| Study | CPU seconds | Highest bound on N | Log-likelihood |\n|---|---|---|---|")
    for name in names:
        print(measure(folder / f"{name}.toml", options.repeats), flush=True)


if __name__ == "__main__":
    main()
