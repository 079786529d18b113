"""What an analyst asks of a run beyond its summary. Each is worked out when it is first wanted."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from demoscape.inference.assess.residuals import residuals
from demoscape.inference.derived.centres import centres_table
from demoscape.inference.derived.prediction import NewValues, predict
from demoscape.inference.derived.rates import rates_table
from demoscape.inference.derived.summary import derived_table
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.loading import AnyModel
from demoscape.model.posterior import Posterior
from demoscape.report.export.figure_files import write_figures
from demoscape.report.export.maps import check_prediction_file, write_centres, write_prediction
from demoscape.report.export.methods import methods_text
from demoscape.report.export.residual_figures import residual_figures
from demoscape.report.record import write_json
from demoscape.runtime.faults import PredictionWarning, refusal
from demoscape.runtime.files import new_folder
from demoscape.study.tables.text import write_csv

if TYPE_CHECKING:
    import pyabc

EXPORT_FORMAT = 1
_DIGITS = 10


class Analysis(ABC):
    _model: AnyModel
    _posterior: Posterior
    _record: dict[str, Any]
    summary: pd.DataFrame
    seed: int
    folder: Path | None

    @property
    @abstractmethod
    def figures(self) -> dict[str, Figure]: ...

    @cached_property
    def rates(self) -> pd.DataFrame:
        """The rows of rates.csv: each rate on its natural scale, by period and class of animal."""
        return rates_table(self._model, self._posterior)

    @cached_property
    def derived(self) -> pd.DataFrame:
        """The rows of derived.csv, by name: density, growth, the share of females, and areas."""
        return derived_table(self._model, self._posterior)

    @cached_property
    def centres(self) -> pd.DataFrame | None:
        """Each caught animal's activity centre, with its uncertainty. None for sites and ABC."""
        if not isinstance(self._model, IndividualModel) or self._posterior.method == "abc":
            return None
        return centres_table(self._model, self._posterior)

    @cached_property
    def _residuals(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return residuals(self._model, self._posterior, self.seed)

    @property
    def residuals(self) -> pd.DataFrame:
        """Pearson residuals of each survey, by animal, by detector or site, and by period."""
        return self._residuals[0]

    @property
    def overdispersion(self) -> pd.DataFrame:
        """Each survey's c-hat, and the share of simulated studies with one as high."""
        return self._residuals[1]

    @property
    def methods(self) -> str:
        """A paragraph on how this fit was made, with its references."""
        return methods_text(self._model, self._posterior, self._record)

    def predict(
        self,
        rate: str,
        at: NewValues | None = None,
        *,
        layers: Mapping[str, Any] | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> pd.DataFrame:
        """A rate on its natural scale, for each row of `at`, which is a DataFrame, a dict or a
        file. With `layers`, it is for each habitat cell instead, under those layers and the
        fit's others. `out` is a .csv file to write, or a .tif for a map. A `PredictionWarning`
        tells of any covariate that is held, or is outside its fitted range."""
        if out is not None:
            check_prediction_file(Path(out), layers is not None, overwrite)
        found = predict(self._model, self._posterior, rate, at, layers)
        if out is not None:
            write_prediction(found.table, self._model.setting.habitat, Path(out))
        for note in found.notes:
            warnings.warn(note, PredictionWarning, stacklevel=2)
        return found.table

    def history(self, path: str | os.PathLike[str] | None = None) -> "pyabc.History":
        """A run by ABC as pyABC's `History`, which all of its plots take. It is held in memory,
        unless `path` names a new SQLite file."""
        if self._posterior.method != "abc":
            raise refusal("history", "only ABC has generations", 'Fit with method="abc".')
        if path is not None and os.path.lexists(path):
            raise refusal(os.fspath(path), "it already exists", "Choose a new file.")
        from demoscape.report.export.pyabc_history import history_of  # pyABC takes seconds to load

        return history_of(self._model, self._posterior, None if path is None else Path(path))

    def _exported_tables(self) -> dict[str, pd.DataFrame]:
        posterior = self._posterior
        chain, draw = np.indices(posterior.draws.shape[:2]).reshape(2, -1) + 1
        draws = pd.DataFrame(posterior.draws.reshape(len(chain), -1), columns=posterior.names)
        tables = {
            "summary": self.summary.reset_index(),
            "rates": self.rates,
            "derived": self.derived.reset_index(),
            "draws": pd.concat(
                [pd.DataFrame({".chain": chain, ".iteration": draw}), draws], axis=1
            ),
        }
        if self.centres is not None:
            tables["centres"] = self.centres
        if posterior.particles is not None:
            tables["particles"] = posterior.particles
        if not self._model.rule:
            tables |= {"residuals": self.residuals, "overdispersion": self.overdispersion}
        return tables

    def export(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every figure as PNG and SVG with its data, the draws and the other tables as CSV,
        the centres as a GeoPackage, and the methods paragraph."""
        if self.folder and self.folder.resolve().is_relative_to(Path(folder).resolve()):
            raise refusal(folder, "it holds the run, which would be lost", "Choose a new folder.")
        with new_folder(Path(folder), overwrite) as draft:
            tables, habitat = self._exported_tables(), self._model.setting.habitat
            for name, table in tables.items():
                write_csv(table, draft / f"{name}.csv", _DIGITS)
            if habitat and len(tables.get("centres", ())):
                write_centres(tables["centres"], habitat, draft / "centres.gpkg")
            checks = residual_figures(tables["residuals"]) if "residuals" in tables else {}
            write_figures(self.figures | checks, draft / "figures")
            (draft / "methods.txt").write_text(self.methods, "utf-8")
            about = {key: self._record[key] for key in ("seed", "model_fingerprint", "versions")}
            write_json({"format_version": EXPORT_FORMAT} | about, draft / "export.json")
