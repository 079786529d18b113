"""Tidy tables in the forms that secr and unmarked read."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import refusal
from demoscape.study.formats.secr import NO_CAPTURES
from demoscape.study.tables.sheets import cell_text
from demoscape.study.tables.text import write_csv

_OF_A_CAPTURE = ["individual", "period", "occasion", "detector", "fate"]


def _word(cell: object) -> str:
    """As R's read.table takes a field."""
    text = cell_text(cell)
    if re.search(r'["\\\n]', text):
        raise refusal(repr(text), "secr's files cannot hold this name", "Rename it.")
    return "NA" if not text else f'"{text}"' if re.search(r"[\s#',;]", text) else text


def _write(path: Path, remarks: list[str], rows: list[list[str]]) -> None:
    lines = [f"# {' '.join(remark.split())}" for remark in remarks] + list(map(" ".join, rows))
    path.write_text("\n".join(lines) + "\n", "utf-8")


def _in_r(items: Sequence[object]) -> str:
    return "c(" + ", ".join(repr(item) for item in items) + ")"


def write_secr(
    folder: Path,
    stem: str,
    detector: str,
    detectors: pd.DataFrame,
    effort: dict[str, NDArray],
    captures: pd.DataFrame,
) -> list[str]:
    """Write a file of captures and the layouts, and return their names.

    `effort` has an [occasion, detector] array for each period that was surveyed. Periods that are
    not whole numbers become the sessions 1, 2, 3 ...
    """
    numbered = all(re.fullmatch(r"[1-9]\d*", label) for label in effort)
    session = {label: label if numbered else str(n) for n, label in enumerate(effort, 1)}
    usages = {session[label]: usage for label, usage in effort.items()}
    usages = dict(sorted(usages.items(), key=lambda pair: int(pair[0])))
    first = next(iter(usages.values()))
    shared = all(np.array_equal(usage, first) for usage in usages.values())
    binary = all(np.isin(usage, (0, 1)).all() for usage in usages.values())
    covariates = [name for name in detectors if name not in ("detector", "x", "y")]
    places = [list(map(_word, row)) for row in detectors[["detector", "x", "y"]].to_numpy(object)]
    tails = [list(map(_word, row)) for row in detectors[covariates].to_numpy(object)]
    if odd := [cell for row in tails for cell in row if "/" in cell or '"' in cell]:
        cause = "a detector's covariate in secr's files cannot hold a slash, a blank or a comma"
        raise refusal(odd[0], cause, "Rename that category.")
    layouts = []
    for name, usage in list(usages.items())[: 1 if shared else None]:
        layouts.append(f"{stem}-traps.txt" if shared else f"{stem}-traps-{name}.txt")
        codes = [
            ["".join(map(cell_text, own))] if binary else list(map(repr, own))
            for own in usage.T.astype(float).tolist()
        ]
        rows = [a + b + ["/"] * bool(c) + c for a, b, c in zip(places, codes, tails, strict=True)]
        header = ["Detector x y Usage", *["/"] * bool(covariates), *map(_word, covariates)]
        _write(folder / layouts[-1], [" ".join(header)], rows)
    traits = [name for name in captures if name not in _OF_A_CAPTURE]
    sign = np.where(captures["fate"] == "dead", -1, 1) if "fate" in captures else 1
    table = captures.assign(
        period=captures["period"].map(session), occasion=sign * captures["occasion"]
    )
    table = table[["period", "individual", "occasion", "detector", *traits]]
    rows = [list(map(_word, row)) for row in table.to_numpy(object)]
    for name in sorted(usages.keys() - set(table["period"])):
        last = str(len(usages[name]))
        rows.append([name, NO_CAPTURES, last, places[0][0], *["NA"] * len(traits)])
    call = [repr(f"{stem}-captures.txt"), _in_r(layouts), f"detector = {detector!r}"]
    call += [f"covnames = {_in_r(traits)}"] * bool(traits)
    call += [f"trapcovnames = {_in_r(covariates)}"] * bool(covariates)
    call += ["binary.usage = FALSE"] * (not binary)
    remarks = [f"In R: secr::read.capthist({', '.join(call)})"]
    remarks += [f"Session {n} is period {label}" for label, n in session.items() if not numbered]
    header = ["Session ID Occasion Detector", *map(_word, traits)]
    _write(folder / f"{stem}-captures.txt", [*remarks, " ".join(header)], rows)
    return [f"{stem}-captures.txt", *layouts]


def write_unmarked(
    path: Path,
    counts: pd.DataFrame,
    sites: pd.DataFrame,
    periods: Sequence[str],
    count: str = "count",
) -> None:
    """Write unmarked's wide form of a tidy table that has a row for every bin of every visit.

    A period's visits are put in order, and periods with fewer are filled up with NA. Every other
    column of `counts` is a covariate of the visit.
    """
    bins = [name for name in ("distance", "interval") if name in counts]
    if len(bins) > 1:
        cause = "unmarked's wide table cannot hold both distance bands and intervals"
        raise refusal("format", cause, "Use the tidy tables.")

    def rank(name: str) -> tuple[NDArray, int]:
        if name not in counts:
            return np.zeros(len(counts), int), 1
        numbers = pd.to_numeric(counts[name], errors="coerce")
        codes, found = pd.factorize(counts[name] if numbers.isna().any() else numbers, sort=True)
        return codes, len(found)

    (visit, visits), (band, bands) = rank("visit"), rank(bins[0] if bins else "")
    period = pd.Index(periods).get_indexer(counts["period"]) if "period" in counts else 0
    row, visit = pd.Index(sites["site"]).get_indexer(counts["site"]), period * visits + visit
    blocks = []
    for name in [count, *counts.columns.difference([count, "site", "period", "visit", *bins])]:
        each, stem = (bands, "y") if name == count else (1, name)
        cells = np.full((len(sites), len(periods) * visits * each), "NA", object)
        cells[row, visit * each + band % each] = [cell_text(c) or "NA" for c in counts[name]]
        headers = [f"{stem}.{n + 1}" for n in range(cells.shape[1])]
        blocks.append(pd.DataFrame(cells, columns=headers))
    sites = sites.reset_index(drop=True)
    wide = pd.concat([sites[["site"]], blocks[0], sites.drop(columns="site"), *blocks[1:]], axis=1)
    write_csv(wide, path, for_excel=False)
