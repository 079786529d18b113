"""The result of `compare`: a verdict in plain words, its tables and its page."""

import copy
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from demoscape.inference.assess.comparison import Fit
from demoscape.inference.derived.averaging import averaged_table
from demoscape.model.base import Model, abundance_name
from demoscape.model.sites.model import SiteModel
from demoscape.report.common.densities import DensityUnit, are_densities, fitted_unit
from demoscape.report.common.display import in_a_frame, paragraphs, render, wrapped
from demoscape.report.common.estimates import estimate_cell
from demoscape.report.common.figures import (
    COLOURS,
    WIDEST,
    as_image,
    as_panels,
    legend_above,
    line_wrapped,
    panels,
    scaled_ticks,
)
from demoscape.report.common.words import dated, interval, number, probability, whole, with_interval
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
_CLEAR_AIC = 10  # a model that far behind has almost no support (Burnham & Anderson 2004)
_ADVICE = {  # when fits disagree
    "mcmc": "Run MCMC for longer.",
    "abc": "Look at the predictive checks: ABC strays when the model does not fit the data.",
    "ml": "Maximum likelihood uses no priors, and its intervals are rough when data are few.",
}
_QUANTILES = ("q025", "q500", "q975")


def _agreeing(rows: pd.DataFrame) -> pd.Series:
    return rows["verdict"].str.startswith("agrees")


def _with_method(run: str, methods: dict[str, str]) -> str:
    return f"{run} ({methods[run].upper()})"


@as_panels
def _intervals(
    table: pd.DataFrame, methods: dict[str, str], model: Model, per: DensityUnit
) -> Figure:
    by_name = list(table.groupby("parameter", sort=False))[:_MOST_PANELS]
    figure, axes = panels(len(by_name), 4, (2.1, 1 + 0.2 * (table["run"].nunique() + 1)))
    handles = {}
    for axis, (name, rows) in zip(axes, by_name, strict=True):
        reference = rows.iloc[0][["reference", *(f"reference_{q}" for q in _QUANTILES)]]
        spans = [reference, *rows[["run", *_QUANTILES]].to_numpy()]
        for n, (run, low, middle, high) in enumerate(spans):
            colour, label = COLOURS[2 * n % len(COLOURS)], _with_method(run, methods)
            axis.plot([low, high], [-n, -n], color=colour, lw=3, alpha=0.6)
            (handles[f" {label}"],) = axis.plot(middle, -n, "os^D"[n % 4], color=colour)
        mark, ink = ("", "black") if _agreeing(rows).all() else (": DIFFERS", COLOURS[4])
        axis.set_title(line_wrapped(f"{name}{mark}", 2), fontsize=10, color=ink)
        if all(are_densities(model, [str(name)])):
            scaled_ticks(axis.xaxis, per.km2)
            axis.set_xlabel(per.words)
        axis.set(yticks=[], ylim=(-len(rows) - 0.7, 0.7))
        axis.locator_params(axis="x", nbins=2)
        axis.spines["left"].set_visible(False)
    legend_above(figure, list(handles.values()), list(handles))
    return figure


@as_image
def _scores(ranking: pd.DataFrame) -> Figure:
    figure, (axis,) = panels(1, 1, (WIDEST, 1 + 0.38 * len(ranking)))
    y = -np.arange(len(ranking))
    error = 2 * ranking["difference_se"]
    axis.errorbar(ranking["difference"], y, xerr=error, fmt="o", color=COLOURS[0])
    axis.axvline(0, color="#888888", lw=1)
    axis.set_yticks(y, [line_wrapped(name, 1.8) for name in ranking["run"]])
    axis.set(xlabel="Predictive score, less the best \n(higher is better)", ylim=(y[-1] - 0.6, 0.6))
    return figure


def _pair_verdict(rows: pd.DataFrame, methods: dict[str, str]) -> str:
    run, reference = (_with_method(name, methods) for name in rows.iloc[0][["run", "reference"]])
    off = rows[~_agreeing(rows)]
    if len(off):
        named = listing([f"{row.parameter} is {row.verdict}" for row in off.itertuples()], 6)
        used = {methods[name] for name in rows.iloc[0][["run", "reference"]]}
        return (
            f"{run} DISAGREES with {reference} on {len(off)} of {len(rows)} quantities: {named}. "
            + " ".join(advice for method, advice in _ADVICE.items() if method in used)
        )
    spread = f"{rows['sd_ratio'].min():.2f} to {rows['sd_ratio'].max():.2f}"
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


def _close_to_the_best(ranking: pd.DataFrame) -> list[str]:
    """The models that the data cannot tell from it."""
    others = ranking.iloc[1:]
    if "log_bayes_factor" in ranking:
        is_close = others["log_bayes_factor"] > -_CLEAR
    elif "aic" in ranking:
        is_close = others["delta_aic"] < 2
    else:
        is_close = -others["difference"] < np.maximum(2 * others["difference_se"], 2)
    return others["run"][is_close].tolist()


def _opening(ranking: pd.DataFrame | None, agrees: bool | None, stopped_short: bool) -> str:
    """The verdict, for a reader who knows none of the scores."""
    said = ["This comparison is rough, because a fit stopped short."] * stopped_short
    if agrees is not None:
        said.append(
            "The fits of the same model agree: no clear difference between them was found."
            if agrees
            else "The fits of the same model disagree, so do not rely on them yet."
        )
    if ranking is None or len(ranking) < 2:
        return " ".join(said + ["No choice could be made among the models."] * (agrees is None))
    if _close_to_the_best(ranking):
        said.append("The data do not single out one model, so do not rely on any one alone.")
    else:
        is_slight = "aic" in ranking and ranking["delta_aic"].iloc[1] < _CLEAR_AIC
        said.append(
            f"The data favour the model {ranking['run'].iloc[0]}"
            f"{', though not decisively' * bool(is_slight)}. That does not show that it fits "
            "well: see the checks in its own report."
        )
    return " ".join(said)


def _choice_verdict(ranking: pd.DataFrame, confusion: pd.DataFrame) -> str:
    best, close = ranking["run"].iloc[0], _close_to_the_best(ranking)
    said = f"By ABC, {best} is the most probable model ({probability(ranking['weight'].iloc[0])})"
    said += f", but the data cannot tell it from {listing(close)}." if close else "."
    mistaken = confusion[best].drop(best)
    return said + (
        f" Leaving the priors out, {confusion.loc[best, best]:.0%} of the studies simulated from "
        f"its fit were classified as {best}, as were {mistaken.max():.0%} of those from "
        f"{mistaken.idxmax()}."
    )


def _ranking_verdict(ranking: pd.DataFrame) -> str:
    best, close = ranking["run"].iloc[0], _close_to_the_best(ranking)
    if len(ranking) == 1:
        return f"Only {best} could be ranked."
    second = ranking.iloc[1]
    if "aic" in ranking:
        if close:
            return f"{best} has the lowest AIC, but the data cannot tell it from {listing(close)}."
        lead = f"{second['delta_aic']:,.2f}"
        return f"{best} has the lowest AIC, {lead} below that of {second['run']}."
    data = "counts" if "unreliable_sites" in ranking else "captures"
    data = "sightings" if "unreliable_visits" in ranking else data
    if close:
        return (
            f"{best} predicts the {data} best, but the data cannot tell it from {listing(close)}."
        )
    return (
        f"{best} predicts the {data} clearly best: {-second['difference']:,.1f} ahead of "
        f"{second['run']} (standard error {second['difference_se']:,.1f})."
    )


def _averages(model: Model, averaged: pd.DataFrame, per: DensityUnit) -> list[str]:
    labels, rows = model.setting.labels, per.converted(model, averaged)
    total, density = (abundance_name(labels, labels[-1], of=of) for of in ("N", "realised_density"))
    if total not in rows.index or rows.loc[total, list(_QUANTILES)].isna().any():
        return []
    who = model.counted if isinstance(model, SiteModel) else "animals"
    where = " at the sites" * (isinstance(model, SiteModel) and not model.process.is_occupancy)
    said = (
        f"Averaged over the models, there were about {whole(rows.loc[total, 'q500'])} {who}{where}"
        f"{f' in {dated(labels[-1])}' * bool(model.spec.periods)} "
        f"({interval(rows.loc[total], whole)})."
    )
    if density in rows.index:
        said += f" That is a realised density of {with_interval(rows.loc[density])} {per.words}."
        is_even = "density" in model.designs and not model.designs["density"].formula.names
        if is_even and "density" in rows.index and len(labels) == 1:
            expected = with_interval(rows.loc["density"])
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
        self._model, self._title = fits[0].model, fits[0].model.spec.title
        self._per = fitted_unit(self._model, fits[0].posterior.summary)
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
                    f"Some {units} sway the fit so much that the score of {listing(rough)} may be "
                    "too high."
                )
        self.agreement, self.ranking, self.confusion = agreement, ranking, confusion
        self.agrees = None if agreement is None else bool(_agreeing(agreement).all())
        self._said = [_opening(ranking, self.agrees, self._stopped_short)]
        self.averaged: pd.DataFrame | None = None
        self._weighted: list[tuple[Fit, float]] = []
        if ranking is not None:
            named = {fit.name: fit for fit in fits}
            ranked = [named[name] for name in ranking["run"]]
            self._weighted = list(zip(ranked, ranking["weight"].tolist(), strict=True))
            self.averaged = averaged_table(ranked, ranking["weight"].to_numpy())
            self._per = fitted_unit(ranked[0].model, ranked[0].posterior.summary)
            by_abc = confusion is not None and _choice_verdict(ranking, confusion)
            self._said += [
                by_abc or _ranking_verdict(ranking),
                *_averages(ranked[0].model, self.averaged, self._per),
            ]
        if agreement is not None:
            for _, rows in agreement.groupby("run", sort=False):
                self._said.append(_pair_verdict(rows, self._methods))
        self._said += [
            f"The model {name} is left out. {why}" for name, why in self.failures.items()
        ]
        self.verdict = " ".join(self._said)

    def _tables(self) -> dict[str, pd.DataFrame]:
        shown = {}
        if self.ranking is not None and self.confusion is not None:
            factors = self.ranking["log_bayes_factor"]
            shown["ranking"] = pd.DataFrame(
                {
                    "Run": self.ranking["run"],
                    "Probability": self.ranking["weight"].map(probability),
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
                "aicc_weight": "AICc weight",
            }
            table = self.ranking[[name for name in self.ranking if name in names]].copy()
            for name in table.select_dtypes("floating"):
                digits = 2 if "aic" in table or "weight" in name else 1
                table[name] = table[name].map(f"{{:,.{digits}f}}".format, "ignore").fillna("")
            shown["ranking"] = table.rename(columns=names)
        if self.averaged is not None and len(self.averaged):
            rows = self._per.converted(self._model, self.averaged.iloc[:_MOST_AVERAGES])
            cells = [estimate_cell(str(name), row) for name, row in rows.iterrows()]
            shown["averaged"] = pd.DataFrame({"Quantity": rows.index, "Model average": cells})
        if self.agreement is not None:
            measured = [*_QUANTILES, *(f"reference_{q}" for q in _QUANTILES), "detectable_bias"]
            table = self._per.converted(self._model, self.agreement, measured)

            def intervals(prefix: str) -> list[str]:
                rows = table[[prefix + q for q in _QUANTILES]].set_axis(_QUANTILES, axis=1)
                return list(map(estimate_cell, table["parameter"], rows.to_dict("records")))

            columns = {
                "Parameter": table["parameter"],
                "Reference": intervals("reference_"),
                "Run": table["run"],
                "Estimate": intervals(""),
                "Ratio of sds": table["sd_ratio"].map("{:.2f}".format),
                "Bias that would show": table["detectable_bias"].map(lambda x: number(x, 2)),
                "Verdict": table["verdict"],
            }
            shown["agreement"] = pd.DataFrame(columns)
        return shown

    def _unit_remark(self) -> str:
        averaged = [] if self.averaged is None else list(self.averaged.index)
        compared = [] if self.agreement is None else list(self.agreement["parameter"])
        return self._per.remark(self._model, averaged + compared)

    def _page(self) -> str:
        agreement, ranking = self.agreement, self.ranking
        by_reference = [] if agreement is None else agreement.groupby("reference", sort=False)
        return render(
            "comparison.html",
            title=f"Comparison: {self._title}",
            said=self._said,
            agrees=self.agrees,
            by_abc="abc" in self._methods.values(),
            unit_remark=self._unit_remark(),
            warnings=self._warnings,
            tables=self._tables(),
            intervals=[
                _intervals(rows, self._methods, self._model, self._per) for _, rows in by_reference
            ],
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
        first, *others = self._said
        said = wrapped(["NOT CONVERGED. " * self._stopped_short + first, *others])
        return paragraphs(said, *tables, self._unit_remark(), wrapped(self._warnings, "Warning: "))

    def _repr_html_(self) -> str:
        return in_a_frame(self._page())
