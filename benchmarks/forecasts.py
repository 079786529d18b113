"""The time and memory of forecasts on the bears, from a run that was moved away from its inputs.

Usage: python benchmarks/forecasts.py [--shared FOLDER] [--run FOLDER] [--repeats N] [--time-only]

Each figure is for the whole command on two workers, reports included, with its kernels compiled.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from measure import demoscape, spread

HABITAT = '{"type": "Polygon", "coordinates": [[[0, 0], [1e4, 0], [1e4, 1e4], [0, 1e4], [0, 0]]]}'
STUDY = """
landscape = {{ habitat = "habitat.geojson", cell = {cell}, crs = "local" }}
values = {{ density = 1, survival = 0.7, recruitment = 0.3 }}
forecast = {{ horizon = 10, trajectories = {trajectories} }}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    parser.add_argument("--run", type=Path, help="a finished run of the bears, to save fitting it")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--time-only", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run, few = folder / "moved", folder / "few.toml"
        if options.run:
            shutil.copytree(options.run, run)
        else:
            demoscape("fit", options.shared / "studies/bears.toml", "--out", run, "--seed", 1)
        few.write_text("forecast = { trajectories = 10 }")
        demoscape("forecast", run, "--scenarios", few, "--workers", 1)  # compiles
        costs = [demoscape("forecast", run, "--workers", 2) for _ in range(options.repeats)]
        wall, cpu = (spread([getattr(cost, of) for cost in costs]) for of in ("wall", "cpu"))
        megabytes = max(cost.megabytes for cost in costs)
        print(f"Five scenarios of 4,000 trajectories: {wall} s, {cpu} CPU s, {megabytes:.0f} MB")
        if options.time_only:
            return
        (folder / "habitat.geojson").write_text(HABITAT)
        for cell, trajectories in ((100, 1000), (100, 16_000), (10, 1000), (10, 16_000)):
            few.write_text(STUDY.format(cell=cell, trajectories=trajectories))
            cost = demoscape("forecast", few, "--workers", 1, "--seed", 1)
            cells = (10_000 // cell) ** 2
            print(f"{cells:,} cells, {trajectories:,} trajectories: {cost.megabytes:.0f} MB")


if __name__ == "__main__":
    main()
