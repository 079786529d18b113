"""Fits studies by ABC and exactly, with default settings, and prints the table in docs/abc.md.

Usage: python benchmarks/abc_accuracy.py [--shared FOLDER] [--seed N] [--keep FOLDER] [STUDY ...]

The seed draws the examples' data, and runs both fits.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from measure import HERE, demoscape

import demoscape as package

STUDIES = [
    "bears",
    "natal-dispersal",
    "pedigree",
    "competitors",
    "range-edge",
    "unmarked-years",
    "whales",
]


def row(name: str, study: Path, folder: Path, seed: int) -> str:
    """An exact fit that is already in the folder is used again."""
    line = "fit", study, "--seed", seed, "--workers", 2, "--overwrite", "--out"
    if not (folder / "exact/run.json").exists():
        demoscape(*line, folder / "exact")
    cost = demoscape(*line, folder / "abc", "--method", "abc")
    details = json.loads((folder / "abc/run.json").read_text("utf-8"))["details"]
    coverage = details["generations"][-1]["calibration"]["coverage"]
    table = package.compare(folder / "exact", folder / "abc").agreement.set_index("parameter")
    ratios, agreeing = table["sd_ratio"][list(coverage)], table["verdict"].str.startswith("agrees")
    cells = (
        f"`{name}`",
        len(ratios),
        f"{cost.wall / 60:.1f}",
        f"{details['simulations']:,}",
        f"{details['effective_size']:,.0f}",
        f"{ratios.median():.2f}",
        f"{ratios.max():.2f}, for `{ratios.idxmax()}`",
    )
    if not agreeing.all():
        print(f"{name}: they disagree on {', '.join(table.index[~agreeing])}", file=sys.stderr)
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}")
    parser.add_argument("--shared", type=Path, default=HERE.parents[1] / "shared")
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the runs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.studies or STUDIES:
            folder = (options.keep or Path(scratch)) / f"{name}-{options.seed}"
            study = options.shared / f"studies/{name}.toml"
            if name in package.example():
                study = package.example(name, folder / "data", seed=options.seed, overwrite=True)
            print(row(name, study, folder, options.seed), flush=True)


if __name__ == "__main__":
    main()
