"""Coverage on the examples that follow a published simulation study.

Usage: python benchmarks/published.py FOLDER [--replicates N] [--workers N] [STUDY ...]

Replicates are kept in FOLDER, so a second run with a larger N goes on from the first.
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

import demoscape

EXAMPLES = ("pedigree", "competitors", "range-edge", "whales")
SCENARIOS = ("marking-always", "marking-alone", "unmarked-years")  # Chandler & Clark's 1, 4 and 7


def write_study(name: str, folder: Path) -> Path:
    if (path := folder / name / "study.toml").exists():
        return path
    demoscape.example(name if name in EXAMPLES else "unmarked-years", folder / name)
    if name in SCENARIOS[:2]:
        keys = tomllib.loads(path.read_text("utf-8"))
        del keys["surveys"]["cameras"], keys["surveys"]["traps"]["captures"]
        if name == "marking-always":
            keys["surveys"]["traps"]["occasions"] = 5
        path.write_text(tomli_w.dumps(keys), "utf-8")
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(EXAMPLES + SCENARIOS)}")
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--workers", type=int)
    options, errors = parser.parse_intermixed_args(), {}
    for name in options.studies or EXAMPLES + SCENARIOS:
        done = demoscape.validate(
            write_study(name, options.folder),
            out=options.folder / f"{name}-coverage",
            replicates=options.replicates,
            chains=2,
            max_minutes=60,
            seed=1,
            workers=options.workers,
            quiet=True,
        )
        print(f"\n{name}: {done.fits['status'].value_counts().to_dict()}")
        shown = ["design", "parameter", "truth", "bias", "rmse", "coverage", "nominal"]
        print(done.table.filter(shown).round(3).to_string(index=False), flush=True)
        own = done.estimates[done.estimates["parameter"].str.fullmatch(r"N\[\d+\]")]
        squared = ((own["estimate"] - own["truth"]) ** 2).groupby(
            [own["replicate"], own["parameter"]]
        )
        errors[name] = squared.mean().unstack()
    if set(SCENARIOS[1:]) <= errors.keys():
        alone, both = (errors[name] for name in SCENARIOS[1:])
        cut = 1 - np.sqrt(both.mean() / alone.mean())
        print("\nCut in RMSE from adding the cameras:\n" + cut.map("{:.0%}".format).to_string())


if __name__ == "__main__":
    main()
