"""Runs demoscape beside its peers, and writes the table in docs/speed.md.

Usage: python benchmarks/speed.py [--shared FOLDER] [--repeats N] [--keep FOLDER] [JOB ...]

With no JOB it runs them all, for hours. Each replaces only its own rows.
"""

import argparse
import re
import tempfile
from functools import partial
from pathlib import Path

import growth
import pairs
import rules
import waits
from measure import HERE, Setup

JOBS = {
    "bears": partial(pairs.beside_the_yardstick, "bears", "Y"),
    "wolverines": partial(pairs.beside_the_yardstick, "wolverines", "Y"),
    "louisiana-bears": partial(pairs.beside_the_yardstick, "louisiana-bears", "Y"),
    "warblers": partial(pairs.beside_the_yardstick, "warblers", "Y", ess=400),
    "vole-draws": partial(pairs.beside_the_yardstick, "voles", "V"),
    "deer-mice": pairs.beside_secr,
    "deer-mice-models": pairs.models_beside_secr,
    "small-open": pairs.beside_jags,
    "ovenbirds": partial(pairs.beside_open_cr, "ovenbirds"),
    "voles": partial(pairs.beside_open_cr, "voles"),
    "counts-ricker": partial(pairs.beside_unmarked, "counts-ricker"),
    "counts-elevation": partial(pairs.beside_unmarked, "counts-elevation"),
    "lizards": partial(pairs.located, "lizards", "searches.sigma"),
    "new-york-bears": partial(pairs.located, "new-york-bears", "snares.sigma"),
    "wood-thrushes": partial(pairs.at_sites, "wood-thrushes", "unmarked"),
    "crossbills": partial(pairs.at_sites, "crossbills", "unmarked"),
    "wrens": partial(pairs.at_sites, "wrens", "Distance"),
    "forward": pairs.beside_mesa,
    "million": waits.million,
    "life-table": waits.life_table,
    "abc": waits.abc,
    "rule-abc": rules.calibration,
    "rule-simulation": rules.one_simulation,
    "rule-steps": rules.linear_steps,
    "bear-report": partial(waits.to_an_answer, "bears"),
    "range-edge": partial(waits.to_an_answer, "range-edge"),
    "whales": partial(waits.to_an_answer, "whales"),
    "pedigree": partial(waits.to_an_answer, "pedigree"),
    "unmarked-years": partial(waits.to_an_answer, "unmarked-years"),
    "realised": partial(waits.to_an_answer, "realised"),
    "first-run": waits.first_run,
    **{f"more-{what}": partial(growth.tenfold, what) for what in ("area", "periods", "sites")},
    "more-families": partial(growth.coupled, "pedigree"),
    "evaluation": growth.evaluations,
    "national": waits.national,
    "scandinavia": waits.scandinavia,
    "scandinavia-parents": waits.scandinavia_with_parents,
    "workers": growth.two_workers,
}
_HEAD = "| Job | Measure | demoscape | Beside it | Ratio |\n" + "|---" * 5 + "|\n"


def write_rows(page: Path, job: str, lines: list[str]) -> None:
    before, _, rest = page.read_text("utf-8").partition(_HEAD)
    table = re.match(r"(\|.*\n)*", rest)[0]
    kept = [line for line in table.splitlines() if line.split("`")[1] in JOBS.keys() - {job}]
    rows = sorted(kept + lines, key=lambda line: list(JOBS).index(line.split("`")[1]))
    page.write_text(before + _HEAD + "\n".join(rows) + "\n" + rest[len(table) :], "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(JOBS)}")
    parser.add_argument("--shared", type=Path, default=HERE.parents[1] / "shared")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the runs")
    parser.add_argument("--page", type=Path, default=HERE.parent / "docs/speed.md")
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"no such job: {', '.join(sorted(unknown))}")
    if not (options.shared / "studies").is_dir():
        parser.error(f"the real studies are not in {options.shared}")
    with tempfile.TemporaryDirectory() as scratch:
        for job in options.jobs or JOBS:
            (folder := (options.keep or Path(scratch)).resolve() / job).mkdir(
                exist_ok=True, parents=True
            )
            setup = Setup(options.shared.resolve(), folder, options.repeats)
            lines = [row.line(job) for row in JOBS[job](setup)]
            print(*lines, sep="\n", flush=True)
            write_rows(options.page, job, lines)


if __name__ == "__main__":
    main()
