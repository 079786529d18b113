"""The result of `plan`: what each design should give and cost, and the best spacing."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from demoscape.report.common.display import in_a_frame, paragraphs, render, wrapped
from demoscape.report.common.figures import COLOURS, WIDEST, as_image, panels
from demoscape.report.common.words import percent, whole
from demoscape.report.export.figure_files import figures_of
from demoscape.report.record import versions, write_json
from demoscape.runtime.faults import listing
from demoscape.runtime.files import new_folder
from demoscape.scenarios.planning.designs import Planned
from demoscape.study.tables.text import write_csv

PLAN_FORMAT = 1
_FEWEST_RECAPTURES, _HIGHEST_CV = 20, 0.3  # for a large-sample variance to be trusted
_COLUMNS = {
    "design": ("Design", str),
    "spacing": ("Spacing (m)", "{:,g}".format),
    "detectors": ("Detectors", whole),
    "animals": ("Animals detected", whole),
    "recaptures": ("Recaptures", whole),
    "records": ("Records", whole),
    "cv_density": ("CV of density", percent),
    "cv_abundance": ("CV of N", percent),
    "relative_width": ("Width of N's interval, over N", percent),
    "cost": ("Cost", whole),
}


@as_image
def _by_spacing(spacings: pd.DataFrame) -> Figure:
    figure, (axis,) = panels(1, 1, (WIDEST, 2.7))
    axis.plot(spacings["spacing"], spacings["cv_density"], "o-", color=COLOURS[0])
    top = min(1.1 * spacings["cv_density"].max(), 4 * spacings["cv_density"].min())
    axis.set(xlabel="Spacing (m)", ylabel="CV of density", ylim=(0, top))
    axis.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axis.grid(axis="y", alpha=0.25)
    return figure


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    kept = [name for name in _COLUMNS if name in table and table[name].notna().any()]
    cells = {_COLUMNS[n][0]: table[n].map(_COLUMNS[n][1], "ignore").fillna("") for n in kept}
    return pd.DataFrame(cells)


class SurveyPlan:
    """What designs are expected to give. In a notebook it shows as a page.

    Attributes:
        designs: for each, the expected animals, recaptures, precision and cost.
        errors: the standard error that each parameter would have, under each design.
        spacings: likewise for each spacing of a `layout` of traps, within the budget; or None.
        best: the keys of the most precise of those layouts; or None.
        warnings: where the expected precision is rough.
        seed: the seed that was used.
    """

    def __init__(self, planned: Planned, seed: int) -> None:
        self._planned, self.seed = planned, seed
        self.designs, self.errors, self.spacings = planned.designs, planned.errors, planned.spacings
        self.best: dict[str, float] | None = None
        self._said, self.warnings = list[str](), list[str]()
        designs = self.designs.set_index("design")
        if designs["cv_abundance"].notna().any():
            self._said.append(self._most_precise(designs))
        else:
            self._said.append("No design would give an estimate of abundance.")
        if planned.species:
            self._said.append(f"The CVs are for {planned.species}; the counts, for all species.")
        self._warn_of(designs)
        if self.spacings is not None:
            self._said.append(self._best_spacing(self.spacings))
        self._said.append("To confirm these figures, run demoscape validate on the study.")

    def _warn_of(self, rows: pd.DataFrame) -> None:
        if unknown := list(rows.index[~rows["estimable"].astype(bool)]):
            self.warnings.append(
                f"The data of {listing(unknown)} would say little or nothing of some parameter, so "
                "no precision is given. Repeat the visits, catch more animals, or fix a parameter."
            )
        highest = rows[["cv_density", "cv_abundance"]].astype(float).max(axis=1)
        is_sparse = (rows["recaptures"] < _FEWEST_RECAPTURES) | (highest > _HIGHEST_CV)
        if sparse := [name for name in rows.index[is_sparse] if name not in unknown]:
            self.warnings.append(
                f"The data of {listing(sparse)} would be sparse, so the estimates may be biased, "
                "and less precise than this says."
            )

    def _most_precise(self, designs: pd.DataFrame) -> str:
        budget = self._planned.budget
        within = designs if budget is None else designs[designs["cost"] <= budget]
        if within["cv_abundance"].isna().all():
            return f"No design within the budget of {budget:g} would give an estimate."
        # Density, where there is one, as designs with a buffer differ in their areas.
        what = "density" if within["cv_density"].notna().any() else "abundance"
        name = within[f"cv_{what}"].idxmin()
        cv = percent(within[f"cv_{what}"][name])
        gives = f"should estimate {what} with a typical error (the CV) of {cv}."
        if len(designs) == 1:
            return f"The design {gives}"
        return f"The most precise design{' within the budget' * bool(budget)} is {name}. It {gives}"

    def _best_spacing(self, spacings: pd.DataFrame) -> str:
        if spacings.empty or spacings["cv_density"].isna().all():
            return f"No affordable grid for {self._planned.grid} would give an estimate of density."
        row = spacings.loc[spacings["cv_density"].idxmin()]
        self._warn_of(spacings.loc[[row.name]].set_axis(["the best spacing"]))
        keys = {name: row[name] for name in ("spacing", "rows", "columns") if pd.notna(row[name])}
        self.best = {name: float(v) if name == "spacing" else int(v) for name, v in keys.items()}
        layout = ", ".join(f"{name} = {value:g}" for name, value in self.best.items())
        limit = "within the budget" if self._planned.budget else "for a layout of this size"
        return (
            f"Of the spacings that were tried, {row['spacing']:,g} m gives density most precisely "
            f"{limit}, with a CV of {percent(row['cv_density'])}: for {self._planned.grid}, that "
            f"is layout = {{ {layout} }}."
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"designs": self.designs, "errors": self.errors, "spacings": self.spacings}
        return {name: one for name, one in tables.items() if one is not None and len(one)}

    def _page(self) -> str:
        spacings = self._tables().get("spacings")
        return render(
            "plan.html",
            title=f"Planning: {self._planned.title}",
            said=self._said,
            warnings=self.warnings,
            designs=_shown(self.designs),
            spacings=None if spacings is None else _shown(spacings),
            curve=_by_spacing(spacings) if self.best else None,
            seed=self.seed,
        )

    @property
    def figures(self) -> dict[str, Figure]:
        """Those of the page, by name, as matplotlib figures."""
        return figures_of(self._page)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write report.html, plan.json and the tables."""
        with new_folder(Path(folder), overwrite) as draft:
            (draft / "report.html").write_text(self._page(), "utf-8")
            for name, table in self._tables().items():
                write_csv(table, draft / f"{name}.csv", 6)
            about = {"format_version": PLAN_FORMAT, "seed": self.seed, "best": self.best}
            write_json(about | {"versions": versions()}, draft / "plan.json")

    def __repr__(self) -> str:
        tables = [_shown(one) for name, one in self._tables().items() if name != "errors"]
        shown = [one.to_string(index=False) for one in tables]
        return paragraphs(wrapped(self._said), *shown, wrapped(self.warnings, "Warning: "))

    def _repr_html_(self) -> str:
        return in_a_frame(self._page())
