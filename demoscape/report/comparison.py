"""The result of `compare`: a verdict in plain words, its tables and its page."""

import copy
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from demoscape.inference.assess.comparison import Fit
from demoscape.inference.derived.averaging import averaged_table
from demoscape.model.base import abundance_name
from demoscape.model.sites.model import SiteModel
from demoscape.report.common.display import in_a_frame, paragraphs, render, wrapped
from demoscape.report.common.figures import COLOURS, as_image, panels
from demoscape.report.common.words import dated, interval, number, with_interval
from demoscape.report.export.figure_files import figures_of
from demoscape.report.record import versions, write_json
from demoscape.report.results import Run
from demoscape.runtime.faults import listing
from demoscape.runtime.files import new_folder
from demoscape.study.tables.text import write_csv

COMPARISON_FORMAT = 1
RUNS = "models"  # the folder that holds the runs of a study's [models]
_MOST_PANELS, _MOST_AVERAGES = 30, 40
_CLEAR = np.log(10)  # a Bayes factor that is strong evidence (Jeffreys 1961)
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
    said += f" It is too vague to confirm {listing(vague)}." * bool(vague)
    widths = rows["reference_q975"] - rows["reference_q025"]
    if not (widths > 0).any():
        return said
    seen = np.median((rows["detectable_bias"] / widths)[widths > 0])
    return said + (
        f" For a typical quantity, a bias of {number(seen, 2)} times the width of its interval "
        "would have been seen; a smaller one may have been missed."
    )


def _probability(share: float) -> str:
    """A classifier's odds are not to be taken further."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def _choice_verdict(ranking: pd.DataFrame, confusion: pd.DataFrame) -> str:
    best, probability = ranking["run"].iloc[0], ranking["weight"].iloc[0]
    said = f"By ABC, {best} is the most probable model ({_probability(probability)})"
    close = ranking["run"].iloc[1:][ranking["log_bayes_factor"].iloc[1:] > -_CLEAR].tolist()
    said += f", but the data cannot tell it from {listing(close)}." if close else "."
    mistaken = confusion[best].drop(best)
    return said + (
        f" Leaving the priors out, {confusion.loc[best, best]:.0%} of the studies simulated from "
        f"its fit were put down to it, as were {mistaken.max():.0%} of those from "
        f"{mistaken.idxmax()}."
    )


def _ranking_verdict(ranking: pd.DataFrame) -> str:
    best, others = ranking["run"].iloc[0], ranking.iloc[1:]
    if others.empty:
        return f"Only {best} could be ranked."
    if "aic" in ranking:
        if close := others["run"][others["delta_aic"] < 2].tolist():
            return f"{best} has the lowest AIC, but the data cannot tell it from {listing(close)}."
        lead = others.iloc[0]
        return f"{best} has the lowest AIC, {lead['delta_aic']:.1f} below that of {lead['run']}."
    data = "counts" if "unreliable_sites" in ranking else "captures"
    data = "sightings" if "unreliable_visits" in ranking else data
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


def _averaged_density(fit: Fit, averaged: pd.DataFrame) -> list[str]:
    labels = fit.model.setting.labels
    name = abundance_name(labels, labels[-1], of="realised_density")
    if name not in averaged.index:
        return []
    row, when = averaged.loc[name], f" in {dated(labels[-1])}" * bool(fit.model.spec.periods)
    said = f"Averaged over the models, realised density{when} was {number(row['q500'])}"
    is_of_groups = isinstance(fit.model, SiteModel) and fit.model.counted == "groups"
    said += " groups" * is_of_groups + " per km²"
    said += f" ({interval(row)})."
    is_even = "density" in fit.model.designs and not fit.model.designs["density"].formula.names
    if is_even and "density" in averaged.index and len(labels) == 1:
        expected = with_interval(averaged.loc["density"])
        said += f" Expected density, which is the parameter, was {expected}."
    return [said]


class Comparison:
    """Runs set side by side. In a notebook it shows as a page.

    Attributes:
        verdict: the conclusion, in plain words.
        agreement: for runs of one model, a row for each quantity; otherwise None.
        agrees: whether all such runs agree; None if there are none.
        ranking: for different models, a row for each, best first; otherwise None.
        confusion: for models that ABC chose among, the share of each one's simulations (rows)
            for which each model was chosen (columns); otherwise None.
        averaged: for different models, what means the same in all, averaged by their `weight`.
        runs: for the `[models]` of a study, each one's `Run` by its name.
        failures: by name, why any of those models could not be fitted or ranked.
        converged: False if any of the runs stopped short, or any model failed.
    """

    def __init__(
        self,
        fits: list[Fit],
        agreement: pd.DataFrame | None,
        ranking: pd.DataFrame | None,
        unranked: list[str],
        failures: dict[str, str] | None = None,
        notes: Sequence[str] = (),
        confusion: pd.DataFrame | None = None,
    ) -> None:
        self._title = fits[0].model.spec.title
        self._methods = {fit.name: fit.posterior.method for fit in fits}
        posteriors = [(fit.name, fit.posterior) for fit in fits]
        self._warnings = [f"{name}: {one.shortfall}" for name, one in posteriors if one.shortfall]
        self._stopped_short = bool(self._warnings)
        self.runs: dict[str, Run] = {}
        self._stems: dict[str, str] = {}  # of the runs' folders
        self.failures: dict[str, str] = failures or {}
        self.converged = not (self._warnings or self.failures)
        self._warnings += notes
        for name, one in posteriors:
            self._warnings += [f"{name}: {said}" for said in one.details.get("doubts", ())]
        if unranked:
            why = "they were fitted by another method"
            self._warnings.append(f"Not ranked, because {why}: {listing(unranked)}.")
        for units in ("sites", "visits"):
            if ranking is not None and np.any(ranking.get(f"unreliable_{units}", 0)):
                rough = ranking["run"][ranking[f"unreliable_{units}"] > 0].tolist()
                self._warnings.append(
                    f"Some {units} sway the fit so much that the score flatters {listing(rough)}."
                )
        self.agreement, self.ranking, self.confusion = agreement, ranking, confusion
        self.agrees = None if agreement is None else bool(_agreeing(agreement).all())
        self._said = [f"The model {name} is left out. {why}" for name, why in self.failures.items()]
        self.averaged: pd.DataFrame | None = None
        self._weighted: list[tuple[Fit, float]] = []
        if ranking is not None:
            named = {fit.name: fit for fit in fits}
            ranked = [named[name] for name in ranking["run"]]
            self._weighted = list(zip(ranked, ranking["weight"].tolist(), strict=True))
            self.averaged = averaged_table(ranked, ranking["weight"].to_numpy())
            by_abc = confusion is not None and _choice_verdict(ranking, confusion)
            self._said += [
                by_abc or _ranking_verdict(ranking),
                *_averaged_density(ranked[0], self.averaged),
            ]
        if agreement is not None:
            for _, rows in agreement.groupby("run", sort=False):
                self._said.append(_pair_verdict(rows, self._methods))
        self.verdict = " ".join(self._said)

    def _tables(self) -> dict[str, pd.DataFrame]:
        shown = {}
        if self.ranking is not None and self.confusion is not None:
            factors = self.ranking["log_bayes_factor"]
            shown["ranking"] = pd.DataFrame(
                {
                    "Run": self.ranking["run"],
                    "Probability": self.ranking["weight"].map(_probability),
                    "Log Bayes factor": factors.map(lambda x: f"{x:.1f}" if x > -7 else "below -7"),
                }
            )
            shares = self.confusion.map("{:.0%}".format).add_prefix("Chosen: ")
            shown["confusion"] = shares.rename_axis(index="True model", columns=None).reset_index()
        elif self.ranking is not None:
            names = {
                "run": "Run",
                "score": "Score",
                "difference": "Less the best",
                "difference_se": "Its error",
                "unreliable_sites": "Sites scored roughly",
                "unreliable_visits": "Visits scored roughly",
                "parameters": "Parameters",
                "log_likelihood": "Log-likelihood",
                "aic": "AIC",
                "delta_aic": "Above the best",
                "weight": "Weight" if "aic" in self.ranking else "Stacking weight",
                "loo_weight": "LOO weight",
                "aicc": "AICc",
                "aicc_weight": "Its weight",
            }
            digits = dict.fromkeys(names, 2 if "aic" in self.ranking else 1)
            rounded = self.ranking.round(digits | {"weight": 2, "loo_weight": 2})
            shown["ranking"] = rounded[[n for n in rounded if n in names]].rename(columns=names)
        if self.averaged is not None and len(self.averaged):
            rows = self.averaged.iloc[:_MOST_AVERAGES]
            cells = [with_interval(row) or number(row["mean"]) for _, row in rows.iterrows()]
            shown["averaged"] = pd.DataFrame({"Quantity": rows.index, "Model average": cells})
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
                "Bias that would show": table["detectable_bias"].map(lambda x: number(x, 2)),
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

    @property
    def figures(self) -> dict[str, Figure]:
        """Those of the page, by name, as matplotlib figures."""
        return figures_of(self._page)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write report.html, comparison.json, the tables, and any `runs`."""
        with new_folder(Path(folder), overwrite) as draft:
            for name, run in self.runs.items():
                copy.copy(run).save(draft / RUNS / self._stems[name])
            self._write(draft)

    def _write(self, folder: Path) -> None:
        (folder / "report.html").write_text(self._page(), "utf-8")
        averaged = None if self.averaged is None else self.averaged.reset_index()
        tables = {"agreement": self.agreement, "ranking": self.ranking, "averaged": averaged}
        if self.confusion is not None:
            tables["confusion"] = self.confusion.stack().rename("share").reset_index()
        for name, table in tables.items():
            if table is not None:
                write_csv(table, folder / f"{name}.csv", 8)
        about = {
            "format_version": COMPARISON_FORMAT,
            "runs": self._methods,
            "verdict": self.verdict,
            "agrees": self.agrees,
            "failures": self.failures,
            "models": [
                {"name": fit.name, "folder": f"{RUNS}/{self._stems[fit.name]}", "weight": weight}
                for fit, weight in self._weighted
                if self.runs
            ],
            "versions": versions(),
        }
        write_json(about, folder / "comparison.json")

    def __repr__(self) -> str:
        tables = [table.to_string(index=False) for table in self._tables().values()]
        short = ["A run stopped short, so this comparison is rough."] * self._stopped_short
        said, warnings = wrapped(self._said), wrapped(self._warnings, "Warning: ")
        return paragraphs(wrapped(short, "NOT CONVERGED. "), said, *tables, warnings)

    def _repr_html_(self) -> str:
        return in_a_frame(self._page())
