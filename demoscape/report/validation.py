"""The result of `validate`: its tables, a verdict in plain words, and its page."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from demoscape.report.common.densities import are_densities, unit_for
from demoscape.report.common.display import in_a_frame, paragraphs, render, wrapped
from demoscape.report.common.figures import (
    COLOURS,
    WIDEST,
    as_image,
    as_panels,
    legend_above,
    line_wrapped,
    panels,
)
from demoscape.report.common.words import capitalised, number
from demoscape.report.export.figure_files import figures_of
from demoscape.runtime.faults import listing
from demoscape.runtime.files import claim, new_file
from demoscape.scenarios.validation import scores
from demoscape.scenarios.validation.replicates import Trial, abundance_ends
from demoscape.study.tables.text import write_csv

_MOST_PANELS = 36
_WEAKEST_TEST = 0.85  # a study that would let a lower coverage pass is too small to pass a method
_OF_A_QUANTITY = ("truth", "bias", "rmse", "width", "bias_mcse", "rmse_mcse", "width_mcse")
_NOMINAL = {"yes": "yes", "low": "too low", "high": "too high"}


@as_image
def _coverage(table: pd.DataFrame) -> Figure:
    names = list(dict.fromkeys(table["parameter"]))
    designs = list(table.groupby("design", sort=False))
    labels = [line_wrapped(name, 2.1) for name in names]
    each = max(0.14 + 0.08 * len(designs), 0.17 * (1 + max(one.count("\n") for one in labels)))
    figure, (axis,) = panels(1, 1, (WIDEST, 0.9 + each * len(names)))
    nominal = scores.nominal_band(int(table["replicates"].max()), len(names))
    axis.axvspan(*nominal, color="#dddddd", lw=0)
    axis.axvline(0.95, color="#888888", lw=1)
    for n, (design, rows) in enumerate(designs):
        y = -rows["parameter"].map(names.index) - 0.6 * (n + 0.5) / len(designs) + 0.3
        marker, colour = "os^Dv"[n % 5], COLOURS[n % 7]
        axis.plot(rows["coverage"], y, marker, color=colour, label=f" {design}", clip_on=False)
    axis.set_yticks(-np.arange(len(names)), labels)
    axis.set_xlabel("95% intervals that \nheld the truth")
    axis.set_xlim(min(axis.get_xlim()[0], 0.8), 1)
    axis.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axis.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if len(designs) > 1:
        legend_above(figure, *axis.get_legend_handles_labels())
    return figure


@as_panels
def _ranks(estimates: pd.DataFrame) -> Figure:
    by_name = list(estimates.dropna(subset="rank").groupby("parameter", sort=False))[:_MOST_PANELS]
    figure, axes = panels(len(by_name), 4, (2.1, 1.6))
    for axis, (name, rows) in zip(axes, by_name, strict=True):
        counts = scores.rank_counts(rows["rank"])
        even = scipy.stats.binom.interval(0.99, len(rows), 1 / len(counts))
        axis.axhspan(*even, color="#dddddd", lw=0)
        axis.bar(range(len(counts)), counts, 0.9, color=COLOURS[0], alpha=0.8)
        axis.set_title(line_wrapped(name, 1.8), fontsize=10)
        axis.set_xticks([0, len(counts) - 1], ["low", "high"])
    return figure


def _with_error(table: pd.DataFrame, column: str, show: Any = number) -> list[str]:
    def cell(value: float, error: float) -> str:
        margin = number(error, 2) if show is number else show(error)
        return show(value) + f" ± {margin}" * bool(error > 0)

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
        self._last = last = {trial.name: abundance_ends(trial.true)[1] for trial in trials}
        self.designs: pd.DataFrame = scores.designs_table(results, self.estimates, last)
        self.converged: bool = int((self.fits["status"] == "converged").sum()) == self._wanted
        densities = are_densities(self._trial.true, self.table["parameter"])
        self._per = unit_for(self.table["truth"][np.array(densities, bool)])
        for table in (self.estimates, self.fits):
            table["replicate"] += 1

    def _outcome(self) -> str:
        counts = Counter(self.fits["status"])
        said = (
            f"Of {len(self.fits):,} replicates, {counts['converged']:,} "
            f"{'gave estimates' if self._trial.estimator else 'converged'}"
        )
        said += f", {counts['not converged']:,} did not converge and {counts['failed']:,} failed."
        said += " Those that did not converge are counted too." * bool(counts["not converged"])
        if counts["failed"]:
            said += " Those that failed gave no estimate, so the results may look too good."
        if len(self.fits) < self._wanted:
            said = f"Stopped early: run the same command to finish all {self._wanted:,}. {said}"
        return said

    def _uneven(self) -> pd.Series:
        chances = self.table.get("rank_p", pd.Series(np.nan, self.table.index))
        return chances < 0.05 / max(len(self.table), 1)

    def _at_fault(self) -> pd.DataFrame:
        """Intervals that are wider than they need be mislead no one."""
        return self.table[(self.table.get("nominal") == "low") | self._uneven()]

    def _lowest_that_passes(self) -> float:
        """The coverage, for the quantity that has the fewest intervals."""
        bounded = self.estimates.dropna(subset=["lower", "upper"])
        fewest = int(bounded.groupby(["design", "parameter"]).size().min())
        return scores.nominal_band(fewest, self.estimates["parameter"].nunique())[0]

    def _verdict(self) -> str:
        if self.table.empty:
            return "There is no verdict, because no simulated study gave an estimate."
        if self.table["coverage"].isna().all():
            return "The method gave no intervals, so this shows only how far off its estimates are."
        tried = "Studies were simulated so that the truth was known"
        if len(faulty := self._at_fault()):
            return (
                f"Do not rely on this method for {_labelled(faulty)}. {tried}, and the "
                "method's intervals did not reflect how far its estimates were from it."
            )
        if (lowest := self._lowest_that_passes()) < _WEAKEST_TEST:
            return (
                "Too few studies were simulated to tell whether the method can be trusted. Its "
                f"intervals showed no fault, but any that held the truth only {lowest:.0%} of the "
                "time would have passed. Run more replicates."
            )
        opening = "The method passed this test"
        opening += " so far" * (len(self.fits) < self._wanted)
        if (self.fits["status"] != "converged").any():
            opening += ", but not every simulated study gave a sound fit"
        return (
            f"{opening}. {tried}, and its 95% intervals held the truth often enough. That is for "
            "data like those simulated: it does not show that the model suits your animals."
        )

    def _of_design(self, row: Any) -> str:
        """The error in the last abundance, and the power."""
        own = self.estimates[self.estimates["design"] == row.design]
        last, said = own[own["parameter"] == self._last[row.design]], []
        species = self._last[row.design].partition("[")[0].removesuffix("N").removesuffix(".")
        of = f" of {species}" * bool(species)  # of several, only the first is followed
        if len(last) > 1 and (truth := last["truth"].mean()) > 0:
            errors = (last["estimate"] - last["truth"]) / truth
            bias = f"{abs(errors.mean()):.0%} too {'high' if errors.mean() > 0 else 'low'}"
            is_clear = abs(errors.mean()) > max(2 * errors.sem(), 0.005)
            said.append(
                f"the estimate of the latest abundance{of} was typically off by "
                f"{errors.abs().mean():.0%}, "
                + (f"and was {bias} on average" if is_clear else "with no clear bias")
            )
        if row.declines:
            found = round(row.power * row.declines)
            said.append(f"{found:,} of {row.declines:,} true declines{of} were detected")
        text = f"with the design {row.design}, " * (len(self.designs) > 1) + "; ".join(said)
        return f"{capitalised(text)}." if said else ""

    def _findings(self) -> list[str]:
        table, said = self.table, []
        if "nominal" in table and table["nominal"].notna().any():
            for side, meaning in (("low", "too seldom"), ("high", "more often than they need")):
                if len(rows := table[table["nominal"] == side]):
                    said.append(f"95% intervals held the truth {meaning} for {_labelled(rows)}.")
            low, high = (_share(pick(table["coverage"].dropna())) for pick in (min, max))
            span = (
                f"{low} to {high} of the replicates, by quantity"
                if low != high
                else f"{low} of the replicates"
            )
            said = said or [f"95% intervals held the truth in {span}."]
        if "rank_p" in table and table["rank_p"].notna().any():
            said.append(
                f"Ranks are uneven, so the fit is not calibrated, for {_labelled(uneven)}."
                if len(uneven := table[self._uneven()])
                else "The truths' ranks among the draws show no unevenness."
            )
        return said

    def _said(self) -> list[str]:
        designs = map(self._of_design, self.designs.itertuples())
        return [self._verdict(), *filter(None, designs), *self._findings(), self._outcome()]

    def _shown(self) -> pd.DataFrame:
        if self.table.empty:
            return self.table
        table = self._per.converted(self._trial.true, self.table, _OF_A_QUANTITY)
        shown = {"Design": table["design"]} if "design" in table else {}
        shown |= {"Parameter": table["parameter"], "Mean truth": table["truth"].map(number)}
        for name, title in (("bias", "Bias"), ("rmse", "RMSE"), ("width", "Interval width")):
            shown[title] = _with_error(table, name)
        shown["Coverage"] = _with_error(table, "coverage", _share)
        shown |= {
            "Nominal": table["nominal"].map(_NOMINAL).fillna(""),
            "Replicates": table["replicates"],
        }
        return pd.DataFrame(shown)

    def _shown_designs(self) -> pd.DataFrame | None:
        designs = self.designs
        if designs["relative_width"].isna().all() and not designs["declines"].any():
            return None
        shown = pd.DataFrame({"Design": designs["design"]})
        shown["Width of last N's interval, over N"] = _with_error(designs, "relative_width", _share)
        if designs["change"].notna().any():
            shown["Median true change"] = [f"{c - 1:+.0%}" for c in designs["change"]]
            shown["True declines"] = designs["declines"]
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
            is_sound=self.converged and not len(self._at_fault()),
            said=self._said(),
            unit_remark=self._per.remark(trial.true, table["parameter"]),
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
        unit = self._per.remark(self._trial.true, self.table["parameter"])
        footnote = wrapped([f"± is the Monte Carlo error. Seed {self.seed}.", unit])
        return paragraphs(wrapped(self._said()), *tables, footnote, wrapped(self._troubles()))

    def _repr_html_(self) -> str:
        return in_a_frame(self._page())
