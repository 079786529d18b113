"""CPU time of maximum likelihood on the real counts at sites.

Usage: python benchmarks/sites.py [--shared FOLDER] [--repeats N] [STUDY ...]

A fit is timed from the loaded study to its estimates, standard errors and smoothed abundances.
Reading the files, compiling and the report are left out.
"""

import argparse
from pathlib import Path

from measure import probe, spread


def measure(study: Path, repeats: int) -> str:
    fit = probe("likelihood", study, repeats)[1]
    bound, height = fit["bound"] or "none needed", fit["log_likelihood"]
    return f"| {study.stem} | {spread(fit['seconds'])} | {bound} | {height:.3f} |"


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
