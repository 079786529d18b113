"""The result of `compare`: a verdict in plain words, its tables and its page."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from demoscape.inference.assess.comparison import Fit
from demoscape.report.common.display import in_a_frame, paragraphs, render, wrapped
from demoscape.report.common.figures import COLOURS, as_image, panels
from demoscape.report.common.words import number
from demoscape.report.record import versions, write_json
from demoscape.runtime.faults import listing
from demoscape.runtime.files import new_folder
from demoscape.study.tables.text import write_csv

COMPARISON_FORMAT = 1
_MOST_PANELS = 30
_QUANTILES = ("q025", "q500", "q975")


def _agreeing(rows: pd.DataFrame) -> pd.Series:
    return rows["verdict"].str.startswith("agrees")


def _with_method(run: str, methods: dict[str, str]) -> str:
    return f"{run} ({methods[run].upper()})"


@as_image
def _intervals(table: pd.DataFrame, methods: dict[str, str]) -> Figure:
    by_name = list(table.groupby("parameter", sort=False))[:_MOST_PANELS]
    figure, axes = panels(len(by_name), 3, (2.9, 0.75 + 0.22 * (table["run"].nunique() + 1)))
    figure.set_figheight(figure.get_figheight() + 0.4)
    handles = {}
    for axis, (name, rows) in zip(axes, by_name, strict=True):
        reference = rows.iloc[0][["reference", *(f"reference_{q}" for q in _QUANTILES)]]
        spans = [reference, *rows[["run", *_QUANTILES]].to_numpy()]
        for n, (run, low, middle, high) in enumerate(spans):
            colour, label = COLOURS[2 * n % len(COLOURS)], _with_method(run, methods)
            axis.plot([low, high], [-n, -n], color=colour, lw=3, alpha=0.6)
            (handles[f" {label}"],) = axis.plot(middle, -n, "os^D"[n % 4], color=colour)
        if _agreeing(rows).all():
            axis.set_title(name, fontsize=9, color="black")
        else:
            axis.set_title(f"{name}: DIFFERS", fontsize=9, color=COLOURS[4])
        axis.set(yticks=[], ylim=(-len(rows) - 0.7, 0.7))
        axis.locator_params(axis="x", nbins=4)
        axis.tick_params(labelsize=8)
        axis.spines["left"].set_visible(False)
    figure.legend(handles.values(), list(handles), loc="outside upper center", ncols=3)
    return figure


@as_image
def _scores(ranking: pd.DataFrame) -> Figure:
    figure, (axis,) = panels(1, 1, (7, 1 + 0.35 * len(ranking)))
    y = -np.arange(len(ranking))
    error = 2 * ranking["difference_se"]
    axis.errorbar(ranking["difference"], y, xerr=error, fmt="o", color=COLOURS[0])
    axis.axvline(0, color="#888888", lw=1)
    axis.set_yticks(y, ranking["run"])
    axis.set(xlabel="Predictive score, less the best (higher is better)", ylim=(y[-1] - 0.6, 0.6))
    return figure


def _pair_verdict(rows: pd.DataFrame, methods: dict[str, str]) -> str:
    run, reference = (_with_method(name, methods) for name in rows.iloc[0][["run", "reference"]])
    off = rows[~_agreeing(rows)]
    if len(off):
        named = listing([f"{row.parameter} is {row.verdict}" for row in off.itertuples()], 6)
        return (
            f"{run} DISAGREES with {reference} on {len(off)} of {len(rows)} quantities: {named}. "
            "Trust neither yet. Run both for longer, and look at their predictive checks: ABC "
            "strays when the model does not fit the data."
        )
    spread = f"{rows['sd_ratio'].min():.1f} to {rows['sd_ratio'].max():.1f}"
    said = (
        f"{run} agrees with {reference} on all {len(rows)} quantities. Its standard deviations "
        f"are {spread} times as large."
    )
    vague = rows["parameter"][rows["verdict"] != "agrees"].tolist()
    return said + f" It is too vague to confirm {listing(vague)}." * bool(vague)


def _ranking_verdict(ranking: pd.DataFrame) -> str:
    best, others = ranking["run"].iloc[0], ranking.iloc[1:]
    if "aic" in ranking:
        if close := others["run"][others["delta_aic"] < 2].tolist():
            return f"{best} has the lowest AIC, but the data cannot tell it from {listing(close)}."
        lead = others.iloc[0]
        return f"{best} has the lowest AIC, {lead['delta_aic']:.1f} below that of {lead['run']}."
    data = "counts" if "unreliable_sites" in ranking else "captures"
    behind = -others["difference"]
    close = others["run"][(behind < 2 * others["difference_se"]) | (behind < 2)].tolist()
    if close:
        return (
            f"{best} predicts the {data} best, but the data cannot tell it from {listing(close)}."
        )
    lead = others.iloc[0]
    return (
        f"{best} predicts the {data} clearly best: {-lead['difference']:.1f} ahead of "
        f"{lead['run']} (standard error {lead['difference_se']:.1f})."
    )


class Comparison:
    """Runs set side by side. In a notebook it shows as a page.

    Attributes:
        verdict: the conclusion, in plain words.
        agreement: for runs of one model, a row for each quantity; otherwise None.
        agrees: whether all such runs agree; None if there are none.
        ranking: for different models, a row for each, best first; otherwise None.
        converged: False if any of the runs stopped short.
    """

    def __init__(
        self,
        fits: list[Fit],
        agreement: pd.DataFrame | None,
        ranking: pd.DataFrame | None,
        unranked: list[str],
    ) -> None:
        self._title = fits[0].model.spec.title
        self._methods = {fit.name: fit.posterior.method for fit in fits}
        posteriors = [(fit.name, fit.posterior) for fit in fits]
        self._warnings = [f"{name}: {one.shortfall}" for name, one in posteriors if one.shortfall]
        self.converged = not self._warnings
        for name, one in posteriors:
            self._warnings += [f"{name}: {said}" for said in one.details.get("doubts", ())]
        if unranked:
            by_abc = all(self._methods[name] == "abc" for name in unranked)
            why = "ABC has no likelihood" if by_abc else "they were fitted by another method"
            self._warnings.append(f"Not ranked, because {why}: {listing(unranked)}.")
        if ranking is not None and np.any(ranking.get("unreliable_sites", 0)):
            rough = ranking["run"][ranking["unreliable_sites"] > 0].tolist()
            self._warnings.append(
                f"Some sites sway the fit so much that the score flatters {listing(rough)}."
            )
        self.agreement, self.ranking = agreement, ranking
        self.agrees = None if agreement is None else bool(_agreeing(agreement).all())
        self._said = [] if ranking is None else [_ranking_verdict(ranking)]
        if agreement is not None:
            for _, rows in agreement.groupby("run", sort=False):
                self._said.append(_pair_verdict(rows, self._methods))
        self.verdict = " ".join(self._said)

    def _tables(self) -> dict[str, pd.DataFrame]:
        shown = {}
        if self.ranking is not None:
            names = {
                "run": "Run",
                "score": "Score",
                "difference": "Less the best",
                "difference_se": "Its error",
                "unreliable_sites": "Sites scored roughly",
                "parameters": "Parameters",
                "log_likelihood": "Log-likelihood",
                "aic": "AIC",
                "delta_aic": "Above the best",
                "weight": "Weight",
            }
            digits = 2 if "aic" in self.ranking else 1
            shown["ranking"] = self.ranking.round(digits).rename(columns=names)
        if (table := self.agreement) is not None:

            def intervals(prefix: str) -> list[str]:
                rows = table[[prefix + q for q in _QUANTILES]].map(number).to_numpy()
                return [f"{middle} ({low} to {high})" for low, middle, high in rows]

            columns = {
                "Parameter": table["parameter"],
                "Reference": intervals("reference_"),
                "Run": table["run"],
                "Estimate": intervals(""),
                "Ratio of sds": table["sd_ratio"].round(2),
                "Verdict": table["verdict"],
            }
            shown["agreement"] = pd.DataFrame(columns)
        return shown

    def _page(self) -> str:
        agreement, ranking = self.agreement, self.ranking
        by_reference = [] if agreement is None else agreement.groupby("reference", sort=False)
        return render(
            "comparison.html",
            title=f"Comparison: {self._title}",
            said=self._said,
            agrees=self.agrees,
            warnings=self._warnings,
            tables=self._tables(),
            intervals=[_intervals(rows, self._methods) for _, rows in by_reference],
            scores=_scores(ranking) if ranking is not None and "score" in ranking else None,
        )

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write report.html and comparison.json, and agreement.csv or ranking.csv."""
        with new_folder(Path(folder), overwrite) as draft:
            (draft / "report.html").write_text(self._page(), "utf-8")
            for name, table in (("agreement", self.agreement), ("ranking", self.ranking)):
                if table is not None:
                    write_csv(table, draft / f"{name}.csv", 6)
            about = {
                "format_version": COMPARISON_FORMAT,
                "runs": self._methods,
                "verdict": self.verdict,
                "agrees": self.agrees,
                "versions": versions(),
            }
            write_json(about, draft / "comparison.json")

    def __repr__(self) -> str:
        tables = [table.to_string(index=False) for table in self._tables().values()]
        short = [] if self.converged else ["A run stopped short, so this comparison is rough."]
        said, warnings = wrapped(self._said), wrapped(self._warnings, "Warning: ")
        return paragraphs(wrapped(short, "NOT CONVERGED. "), said, *tables, warnings)

    def _repr_html_(self) -> str:
        return in_a_frame(self._page())
