"""The result of `validate`: its tables, a verdict in plain words, and its page."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from demoscape.report.common.display import in_a_frame, paragraphs, render, wrapped
from demoscape.report.common.figures import COLOURS, as_image, panels
from demoscape.report.common.words import number
from demoscape.report.export.figure_files import figures_of
from demoscape.runtime.faults import listing
from demoscape.runtime.files import claim, new_file
from demoscape.scenarios.validation import scores
from demoscape.scenarios.validation.replicates import Trial, abundance_ends
from demoscape.study.tables.text import write_csv

_MOST_PANELS = 36


@as_image
def _coverage(table: pd.DataFrame) -> Figure:
    names = list(dict.fromkeys(table["parameter"]))
    designs = list(table.groupby("design", sort=False))
    figure, (axis,) = panels(1, 1, (7, 1.2 + (0.16 + 0.07 * len(designs)) * len(names)))
    nominal = scores.nominal_band(int(table["replicates"].max()), len(names))
    axis.axvspan(*nominal, color="#dddddd", lw=0)
    axis.axvline(0.95, color="#888888", lw=1)
    for n, (design, rows) in enumerate(designs):
        y = -rows["parameter"].map(names.index) - 0.6 * (n + 0.5) / len(designs) + 0.3
        marker, colour = "os^Dv"[n % 5], COLOURS[n % 7]
        axis.plot(rows["coverage"], y, marker, color=colour, label=f" {design}", clip_on=False)
    axis.set_yticks(-np.arange(len(names)), names, fontsize=8)
    axis.set_xlabel("Replicates in which the 95% interval held the truth")
    axis.set_xlim(min(axis.get_xlim()[0], 0.8), 1)
    axis.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axis.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if len(designs) > 1:
        figure.legend(loc="outside upper center", ncols=min(len(designs), 4))
    return figure


@as_image
def _ranks(estimates: pd.DataFrame) -> Figure:
    by_name = list(estimates.dropna(subset="rank").groupby("parameter", sort=False))[:_MOST_PANELS]
    figure, axes = panels(len(by_name), 4, (2.1, 1.4))
    for axis, (name, rows) in zip(axes, by_name, strict=True):
        counts = scores.rank_counts(rows["rank"])
        even = scipy.stats.binom.interval(0.99, len(rows), 1 / len(counts))
        axis.axhspan(*even, color="#dddddd", lw=0)
        axis.bar(range(len(counts)), counts, 0.9, color=COLOURS[0], alpha=0.8)
        axis.set_title(name, fontsize=9)
        axis.set_xticks([0, len(counts) - 1], ["low", "high"])
    return figure


def _with_error(table: pd.DataFrame, column: str, show: Any = number) -> list[str]:
    def cell(value: float, error: float) -> str:
        margin = number(error, 2) if show is number else show(error)
        return show(value) + f" ± {margin}" * bool(np.isfinite(error))

    pairs = zip(table[column], table[f"{column}_mcse"], strict=True)
    return [cell(value, error) if np.isfinite(value) else "" for value, error in pairs]


def _labelled(rows: pd.DataFrame) -> str:
    designs = " in design " + rows["design"] if "design" in rows else ""
    return listing(list(rows["parameter"] + designs))


def _share(value: float) -> str:
    return f"{value:.1%}"


class Validation:
    """A simulation study. In a notebook it shows as its report.

    Attributes:
        table: the rows of validation.csv.
        designs: for each design, its fits' outcomes, its precision and its power.
        estimates: every replicate's truth, estimate and interval.
        fits: every replicate's status (converged, not converged or failed) and message.
        converged: whether every replicate that was asked for is there, and converged.
        seed: the seed that was used.
    """

    def __init__(self, trials: list[Trial], results: list[dict[str, Any]], replicates: int) -> None:
        self._trial, self._wanted = trials[0], replicates * len(trials)
        self.seed: int = trials[0].seed
        self.estimates: pd.DataFrame = scores.estimates_table(results)
        self.fits = pd.DataFrame(
            results, columns=["design", "replicate", "status", "message", "seconds"]
        )
        self.table: pd.DataFrame = scores.validation_table(
            self.estimates, trials[0].from_prior, len(trials) > 1
        )
        last = {trial.name: abundance_ends(trial.true)[1] for trial in trials}
        self.designs: pd.DataFrame = scores.designs_table(results, self.estimates, last)
        self.converged: bool = int((self.fits["status"] == "converged").sum()) == self._wanted
        for table in (self.estimates, self.fits):
            table["replicate"] += 1

    def _outcome(self) -> str:
        counts = Counter(self.fits["status"])
        said = (
            f"Of {len(self.fits):,} replicates, {counts['converged']:,} "
            f"{'gave estimates' if self._trial.estimator else 'converged'}"
        )
        said += f", {counts['not converged']:,} did not converge and {counts['failed']:,} failed."
        said += " Those that did not converge are in the figures." * bool(counts["not converged"])
        if counts["failed"]:
            said += " Those that failed gave no estimate, so the figures may flatter the method."
        if len(self.fits) < self._wanted:
            said = f"Stopped early: run the same command to finish all {self._wanted:,}. {said}"
        return said

    def _verdict(self) -> list[str]:
        table, said = self.table, []
        if "nominal" in table and table["nominal"].notna().any():
            for side, meaning in (("low", "too seldom"), ("high", "more often than they need")):
                if len(rows := table[table["nominal"] == side]):
                    said.append(f"95% intervals held the truth {meaning} for {_labelled(rows)}.")
            span = f"{table['coverage'].min():.1%} to {table['coverage'].max():.1%}"
            said = said or [
                "95% intervals held the truth as often as they should, for every "
                f"quantity ({span})."
            ]
        if "rank_p" in table:
            uneven = table[table["rank_p"] < 0.05 / len(table)]
            said.append(
                f"Ranks are uneven, so the fit is not calibrated, for {_labelled(uneven)}."
                if len(uneven)
                else "The truths' ranks among the draws are even, as an exact method's are."
            )
        return said

    def _shown(self) -> pd.DataFrame:
        table = self.table
        if table.empty:
            return table
        shown = {"Design": table["design"]} if "design" in table else {}
        shown |= {"Parameter": table["parameter"], "Mean truth": table["truth"].map(number)}
        for name, title in (("bias", "Bias"), ("rmse", "RMSE"), ("width", "Interval width")):
            shown[title] = _with_error(table, name)
        shown["Coverage"] = _with_error(table, "coverage", _share)
        shown |= {"Nominal": table["nominal"].fillna(""), "Replicates": table["replicates"]}
        return pd.DataFrame(shown)

    def _shown_designs(self) -> pd.DataFrame | None:
        designs = self.designs
        if designs["relative_width"].isna().all() and not designs["declines"].any():
            return None
        shown = pd.DataFrame({"Design": designs["design"]})
        shown["Interval for last N, over N"] = _with_error(designs, "relative_width", _share)
        if designs["change"].notna().any():
            shown["True change"] = [f"{c - 1:+.0%}" for c in designs["change"]]
            shown["Declines"] = designs["declines"]
            shown["Power"] = _with_error(designs, "power", _share)
        return shown

    def _troubles(self) -> list[str]:
        bad = self.fits[self.fits["status"] != "converged"]
        several = len(self.designs) > 1
        said = [
            f"Replicate {row.replicate}{f' of {row.design}' * several} {row.status}: {row.message}"
            for row in bad.head(5).itertuples()
        ]
        return said + [f"{len(bad) - 5} more are listed in fits.csv."] * (len(bad) > 5)

    def _page(self) -> str:
        trial, table = self._trial, self.table.assign(design=self.table.get("design", ""))
        estimates = self.estimates
        ranked = estimates[estimates["design"] == trial.name] if "rank_p" in table else None
        return render(
            "validation.html",
            title=f"Simulation study: {trial.true.spec.title}",
            converged=self.converged,
            outcome=self._outcome(),
            verdict=self._verdict(),
            troubles=self._troubles(),
            table=self._shown(),
            designs=self._shown_designs(),
            coverage=_coverage(table) if table["coverage"].notna().any() else None,
            ranks=None if ranked is None or ranked.empty else _ranks(ranked),
            trial=trial,
        )

    @property
    def figures(self) -> dict[str, Figure]:
        """Those of the page, by name, as matplotlib figures."""
        return figures_of(self._page)

    def _write(self, folder: Path) -> None:
        tables = {
            "validation": self.table,
            "designs": self.designs,
            "estimates": self.estimates,
            "fits": self.fits,
        }
        claim(folder, {"report.html", *(f"{name}.csv" for name in tables)})
        for name, table in tables.items():
            with new_file(folder / f"{name}.csv") as draft:
                write_csv(table, draft, 6)
        with new_file(folder / "report.html") as draft:
            draft.write_text(self._page(), "utf-8")

    def __repr__(self) -> str:
        shown = self._shown(), self._shown_designs()
        tables = [one.to_string(index=False) for one in shown if one is not None and len(one)]
        head = wrapped([self._outcome(), *self._verdict()])
        footnote = f"± is the Monte Carlo error. Seed {self.seed}."
        return paragraphs(head, *tables, footnote, wrapped(self._troubles()))

    def _repr_html_(self) -> str:
        return in_a_frame(self._page())
