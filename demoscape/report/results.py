"""A run and a forecast, and the folders that they are saved as."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from demoscape.inference.assess.comparison import Fit
from demoscape.inference.assess.parentage import Parentage, has_parentage, parentage
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.individuals.rule import AbsentRule
from demoscape.model.legacy_fingerprints import is_fingerprint_of
from demoscape.model.loading import AnyModel, load_study
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.model.sites.quantities import by_site
from demoscape.report.analysis import Analysis
from demoscape.report.common.abc import abc_calibration, abc_content
from demoscape.report.common.curves import curves_figure
from demoscape.report.common.densities import DensityUnit, area_of, fitted_unit, unit_for
from demoscape.report.common.display import in_a_frame, paragraphs, render, wrapped
from demoscape.report.common.estimates import (
    checks_table,
    derived_cells,
    rate_cells,
    with_density_parameter,
)
from demoscape.report.common.sections import Map
from demoscape.report.common.words import number
from demoscape.report.export.figure_files import figures_of
from demoscape.report.forecast import storage as forecast_files
from demoscape.report.forecast import words as forecast_words
from demoscape.report.forecast.content import forecast_content, from_the_estimates
from demoscape.report.forecast.storage import DIGITS, FORECAST, as_stored
from demoscape.report.individuals.families import structure
from demoscape.report.kinds import kind_of
from demoscape.report.record import read_record, versions, write_json
from demoscape.report.resuming import CHECKPOINT, UNFINISHED
from demoscape.report.storage import (
    OtherParameters,
    draws_dataset,
    read_posterior,
    write_maps,
    write_posterior,
)
from demoscape.runtime.faults import refusal
from demoscape.runtime.files import (
    WriteError,
    check_destination,
    claim,
    claim_inner,
    new_file,
    new_folder,
    spare_folder,
)
from demoscape.scenarios.forecasts.projection import Projection
from demoscape.scenarios.simulation.study_copy import resolved_keys, write_study
from demoscape.study.tables.text import write_csv

if TYPE_CHECKING:
    import xarray

_DIGITS = 8
_AS_FITTED = {"landscape": {"keep_crs": True}}  # release 0.1.0 worked in any metric CRS
_IDENTIFYING = ("seed", "model_fingerprint", "details")  # the keys of run.json that tell fits apart
_MOST_ROWS = 80  # printed, of a study of sites


class Forecast:
    """The trajectories of a population under each scenario.

    Attributes:
        table: the rows of forecast.csv.
        tables: by name, the other tables that apply: `outcomes`, `periods`, `limits`, `searches`,
            `influence`, `sites`, `sweep`, `growth`, `life_table`, `attributes`, `subpopulations`
            and `subpopulation_periods`.
        warnings: anything that limits what the table means.
        seed: the seed that was used.
    """

    def __init__(
        self,
        model: AnyModel,
        projection: Projection,
        fit: tuple[Posterior, dict[str, Any]] | None = None,
    ) -> None:
        self._model, self._projection, self._fit = model, projection, fit
        self.table: pd.DataFrame = projection.table
        self.tables: dict[str, pd.DataFrame] = projection.tables
        self.warnings: list[str] = projection.warnings
        self.seed: int = projection.seed

    @property
    def converged(self) -> bool:
        """False if it rests on a fit that stopped short."""
        return not (self._fit and self._fit[0].shortfall)

    @cached_property
    def _shown(self) -> Projection:
        """What its page and its text are written from."""
        stored, labels = as_stored(self._projection), self._model.setting.labels
        return from_the_estimates(stored, labels, self._fit[0].summary) if self._fit else stored

    def _density_unit(self) -> DensityUnit:
        if self._fit:
            return fitted_unit(self._model, self._fit[0].summary)
        return unit_for(self._shown.tables["periods"]["mean"] / area_of(self._model))

    @cached_property
    def _content(self) -> dict[str, Any]:
        posterior = self._fit[0] if self._fit else None
        labels = self._model.setting.labels
        return forecast_content(self._shown, labels, posterior, self._density_unit())

    @property
    def figures(self) -> dict[str, Figure]:
        """Those of the page, by name, as matplotlib figures."""
        return figures_of(self._afresh()._page)

    def _afresh(self) -> "Forecast":
        """With no figure drawn yet."""
        return Forecast(self._model, self._projection, self._fit)

    def _page(self) -> str:
        posterior, record = self._fit or (None, {"warnings": []})
        methods = {"mcmc": "exact MCMC", "abc": "ABC", "ml": "maximum likelihood"}
        return render(
            "forecast.html",
            title=self._model.spec.title,
            forecast=self._content,
            shortfall=posterior and posterior.shortfall,
            method=posterior and methods[posterior.method],
            warnings=self.warnings + [f"Of the fit: {said}" for said in record["warnings"]],
        )

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write the report, the tables, the maps and forecast.json in a folder of their own."""
        with new_folder(Path(folder), overwrite) as draft:
            about = {"study": resolved_keys(self._model), "versions": versions()}
            forecast_files.write_projection(self._projection, draft, about)
            (draft / "report.html").write_text(self._page(), "utf-8")

    def _text(self) -> str:
        projection = self._shown
        return paragraphs(
            wrapped(forecast_words.answer(projection)),
            wrapped([f"{name}: {said}" for name, said in projection.scenarios.items()]),
            forecast_words.all_species(projection)
            .rename(columns={"Chance of more animals than the baseline": "Better than baseline"})
            .to_string(index=False),
            wrapped(self.warnings, "Warning: "),
        ).replace(
            "\N{NO-BREAK SPACE}\N{PLUS-MINUS SIGN}\N{NO-BREAK SPACE}", " \N{PLUS-MINUS SIGN} "
        )

    def __repr__(self) -> str:
        shortfall = self._fit[0].shortfall if self._fit else None
        return paragraphs(wrapped([shortfall], "NOT CONVERGED. "), self._text())

    def _repr_html_(self) -> str:
        return in_a_frame(self._page())


class Run(Analysis):
    """A fitted study. In a notebook it shows as its report.

    Attributes:
        summary: the rows of summary.csv, indexed by parameter.
        converged: whether the fit met its stopping rule.
        warnings: what the fit says against the study.
        checks: the posterior predictive checks, one row for each statistic.
        seed: the seed that was used.
        forecast: its latest `Forecast`, or None.
        folder: where it is saved, or None.
    """

    def __init__(self, model: AnyModel, posterior: Posterior, record: dict[str, Any]) -> None:
        self._model, self._posterior, self._record = model, posterior, record
        self.summary: pd.DataFrame = posterior.summary
        self.converged: bool = posterior.shortfall is None
        self.warnings: list[str] = record["warnings"]
        self.checks = pd.DataFrame(record["checks"])
        self.seed: int = record["seed"]
        self.forecast: Forecast | None = None
        self.folder: Path | None = None
        self._checkpoint: bytes | None = None
        self._can_go_on = False  # only time or Ctrl-C stopped it
        self._failure: str | None = None  # of the forecast that should have followed it

    def _as_fit(self, name: str) -> Fit:
        return Fit(name, self._model, self._posterior, self._record["model_fingerprint"])

    @property
    def draws(self) -> "xarray.Dataset":
        """One variable for each row of the summary, by chain and draw."""
        return draws_dataset(self._posterior)

    @property
    def abundance(self) -> pd.DataFrame | None:
        """For counts at sites, the rows of abundance.csv: each site in each period."""
        # ABC matches summaries, and so knows nothing of one site.
        if self._posterior.moments is None or not isinstance(self._model, SiteModel):
            return None
        mean, variance, occupancy = self._posterior.moments
        return by_site(self._model.setting, mean=mean, sd=np.sqrt(variance), occupancy=occupancy)

    @cached_property
    def _maps(self) -> dict[str, Map]:
        return kind_of(self._model).make_maps(self._model, self._posterior)

    @cached_property
    def _parentage(self) -> Parentage | None:
        if not isinstance(self._model, IndividualModel):
            return None
        fitted = self._model, self._posterior
        return parentage(*fitted, self.seed) if has_parentage(*fitted) else None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Those of `parents`, `families` and `structure` that the model has."""
        if not isinstance(self._model, IndividualModel):
            return {}
        found = self._parentage
        tables = {"parents": found.parents, "families": found.families} if found else {}
        by_age = structure(self._model, self._posterior)
        return tables if by_age is None else tables | {"structure": by_age}

    def _with(self, projection: Projection) -> Forecast:
        return Forecast(self._model, projection, (self._posterior, self._record))

    def _take_forecast(self, projection: Projection | None, drawn: bool) -> None:
        """If its figures are to be `drawn`, that is done first, in case it fails."""
        forecast = self._with(projection) if projection else None
        if forecast and drawn:
            _ = forecast._content
        self.forecast = forecast

    @property
    def figures(self) -> dict[str, Figure]:
        """Those of the report, by name, as matplotlib figures."""
        return figures_of(lambda: self._page(self.forecast and self.forecast._afresh()))

    def _page(self, forecast: Forecast | None = None) -> str:
        forecast = forecast or self.forecast
        model, posterior, kind = self._model, self._posterior, kind_of(self._model)
        found = {"parentage": self._parentage} if self._parentage else {}
        curves, per = kind.curves(model, posterior), fitted_unit(model, self.summary)
        return render(
            kind.template,
            title=model.spec.title,
            posterior=posterior,
            record=self._record,
            forecast=forecast._content if forecast else None,
            warnings=self._record["warnings"] + (forecast.warnings if forecast else []),
            derived=derived_cells(
                model, with_density_parameter(model, self.derived, self.summary), per
            ),
            rates=rate_cells(self.rates, per),
            unit_remark=per.remark(model, [*self.summary.index, *self.derived.index]),
            methods=self.methods.split("\n\n"),
            curves=curves_figure(curves, per) if curves else None,
            abc=abc_content(posterior.details) if posterior.method == "abc" else None,
            checks=checks_table(self._record["checks"]),
            data=kind.describe_data(model),
            formulas={name: design.formula.text for name, design in model.designs.items()},
            **kind.page_content(model, posterior, self._maps, **found),
        )

    def _write_what_a_forecast_changes(self, folder: Path) -> None:
        page = self._page()
        about = forecast_files.summary_of(self.forecast._projection) if self.forecast else None
        if self.forecast:
            self.forecast.save(folder / FORECAST)
            claim_inner(folder, folder / FORECAST)
            with new_file(folder / "forecast.csv") as draft:
                write_csv(self.forecast.table, draft, DIGITS)  # the same bytes as its own folder's
        with new_file(folder / "report.html") as draft:
            draft.write_text(page, "utf-8")
        with new_file(folder / "run.json") as draft:
            write_json(self._record | {"forecast": about}, draft)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write the run folder, which is whole without the study's files."""
        check_destination(Path(folder), overwrite)
        if self.folder and not self._checkpoint and (self.folder / CHECKPOINT).is_file():
            self._checkpoint = (self.folder / CHECKPOINT).read_bytes()  # so that the copy resumes
        self._write(Path(folder), overwrite)

    def _write(self, folder: Path, overwrite: bool, resumed: bool = False) -> None:
        with new_folder(folder, overwrite, finished=True) as draft:
            write_csv(self.summary.reset_index(), draft / "summary.csv", _DIGITS)
            write_csv(self.rates, draft / "rates.csv", _DIGITS)
            write_csv(self.derived.reset_index(), draft / "derived.csv", _DIGITS)
            write_posterior(self._posterior, draft / "posterior.nc")
            if self._maps or not isinstance(self._model, SiteModel):
                write_maps(self._model, self._maps, draft / "maps")
            if (abundance := self.abundance) is not None:
                write_csv(abundance, draft / "abundance.csv", 5)
            for name, table in self.tables.items():
                write_csv(table, draft / f"{name}.csv", _DIGITS)
            if self._checkpoint:
                (draft / CHECKPOINT).write_bytes(self._checkpoint)
            (draft / "study").mkdir()
            write_study(self._model, draft / "study")
            self._write_what_a_forecast_changes(draft)
            if resumed:
                forecast_files.carry_forecasts(folder, draft)
        self.folder = Path(folder)

    def _save_forecast(self) -> None:
        """Put the forecast in the run's folder, and keep any earlier one."""
        assert self.folder is not None
        stored = read_record(self.folder)
        if any(stored[key] != self._record[key] for key in _IDENTIFYING):
            remedy = "Give out, or open the run again."
            raise refusal(self.folder, "it now holds another fit", remedy)
        assert self.forecast is not None
        _ = self.forecast._content  # so that nothing is moved unless the figures can be drawn
        try:
            forecast_files.archive_forecast(self.folder)
            self._write_what_a_forecast_changes(self.folder)
        except WriteError as error:
            self.forecast.save(spare := spare_folder(self.folder.resolve()))
            remedy = f"Close any of the run's files that are open. This forecast is in {spare}."
            raise refusal(error.faults[0].where, error.faults[0].cause, remedy) from None
        claim(self.folder, {"forecast.csv"})

    def __repr__(self) -> str:
        per = fitted_unit(self._model, self.summary)
        table = per.converted(self._model, self.summary).map(number)
        table["rhat"] = self.summary["rhat"].map(lambda r: number(r, 4))
        if self._posterior.method == "ml":
            table = table.drop(columns=["q500", "ess", "rhat"])
            table.iloc[-2:, 0] = [f"{value:,.2f}" for value in self.summary["mean"].iloc[-2:]]
        if len(table) > _MOST_ROWS and isinstance(self._model, SiteModel):
            table = table.loc[[p.name for p in self._model.parameters if p.prior]]
        details, more = self._posterior.details, len(self.summary) - len(table)
        doubts, ending = details.get("doubts", []), details.get("ending")
        others = [said for said in self.warnings if said not in (*doubts, self._failure)]
        return paragraphs(
            wrapped([self._posterior.shortfall], "NOT CONVERGED. "),
            wrapped([self._failure]),
            wrapped(doubts, "CAUTION. "),
            f"{self._model.spec.title} (seed {self.seed})",
            wrapped(kind_of(self._model).answer(self._model, self._posterior)),
            table.rename_axis(None).to_string(),
            per.remark(self._model, table.index),
            f"The summary has {more:,} more rows." if more else "",
            wrapped([f"ABC ended because {ending}.", abc_calibration(details)]) if ending else "",
            self.forecast._text() if self.forecast else "",
            wrapped(others, "Warning: "),
        )

    def _repr_html_(self) -> str:
        return in_a_frame(self._page())


def read_run(folder: Path) -> Run:
    if os.path.exists(folder / UNFINISHED) and not os.path.exists(folder / "run.json"):
        remedy = "Wait for it, or if it has stopped, run its command again with --resume."
        raise refusal(folder, "the fit there has not finished", remedy)
    record = read_record(folder)
    rule = record.get("rule") and AbsentRule(**record["rule"])
    model = load_study(folder / "study" / "study.toml", rule=rule, overrides=_AS_FITTED)
    cause = "the study in it is no longer the one that was fitted"
    remedy = "Undo the edit, or fit the edited study into a new folder."
    edited = refusal(folder / "study", cause, remedy)
    try:
        posterior = read_posterior(folder / "posterior.nc", record, model.parameters)
        about = record.pop("forecast")
        run = Run(model, posterior, record)
        if about:
            run.forecast = run._with(forecast_files.read_projection(folder, about))
    except OtherParameters:
        raise edited from None
    except (OSError, KeyError, ValueError, TypeError) as error:
        cause = f"this run folder is damaged ({error})"
        raise refusal(folder, cause, "Restore it, or fit again.") from None
    if not is_fingerprint_of(model, "data", record["data_fingerprint"]):
        raise edited
    run.folder = folder
    return run
