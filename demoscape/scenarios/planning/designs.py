"""Each of a study's designs, and the spacing of its grid that is most precise for the budget."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from demoscape.inference.marginal.individuals.maximum_likelihood import (
    check_individuals_fit_by_likelihood,
)
from demoscape.inference.marginal.sites.maximum_likelihood import check_fits_by_likelihood
from demoscape.inference.marginal.wald import Z
from demoscape.inference.methods import Fitting
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.loading import AnyModel, load_study
from demoscape.runtime.faults import InputError, refusal
from demoscape.runtime.progress import Show
from demoscape.scenarios.planning.costs import cost_of
from demoscape.scenarios.planning.information import (
    DataSet,
    Precision,
    data_sets,
    enough_data_sets,
    expected_precision,
    narrowest_sigma,
)
from demoscape.scenarios.validation.study import new_trials
from demoscape.study.inputs import StudySource
from demoscape.study.schema.surveys import GridSpec

_SPACINGS = (0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3)  # in sigmas
_MOST_SIDE = 100  # rows or columns
Loader = Callable[[Mapping[str, Any]], AnyModel]


@dataclass(frozen=True)
class Planned:
    title: str
    designs: pd.DataFrame
    errors: pd.DataFrame
    spacings: pd.DataFrame | None
    grid: str | None  # the survey whose spacing was varied
    budget: float | None
    species: str  # whose precision it is, if there are several


def _mean_records(sets: list[DataSet]) -> dict[str, float]:
    return pd.DataFrame([one.records for one in sets]).mean().to_dict()


def _assess(model: AnyModel, seed: int) -> tuple[dict[str, float], Precision]:
    sets = enough_data_sets(model, seed)
    found, records = expected_precision(model, sets), _mean_records(sets)
    # The interval of maximum likelihood: log-normal, above the animals that are known.
    unknown = max(found.abundance - found.known, 1e-9)
    reach = math.exp(min(Z * math.sqrt(math.log1p((found.abundance_sd / unknown) ** 2)), 50))
    row = {
        "animals": float(np.mean([one.animals for one in sets])),
        "recaptures": float(np.mean([one.recaptures for one in sets])),
        "records": sum(records.values()),
        "cv_density": found.density_cv,
        "cv_abundance": found.abundance_sd / found.abundance,
        "relative_width": unknown * (reach - 1 / reach) / found.abundance,
        "cost": cost_of(model, records),
        "estimable": bool(np.isfinite(found.errors).all()),
    }
    return row, found


def _error_rows(name: str, model: AnyModel, found: Precision) -> pd.DataFrame:
    parameters = model.parameters
    values = parameters.values(model.given_coefficients())
    slopes = [(1, v, v * (1 - v))[p.link] for p, v in zip(parameters, values, strict=True)]
    table = {"design": name, "parameter": parameters.names, "truth": values}
    return pd.DataFrame(table | {"sd": found.errors * slopes}).iloc[parameters.free]


def _lone_grid(model: AnyModel) -> tuple[str, GridSpec] | None:
    """The one survey by traps that a `layout` lays out, if there is just one."""
    grids = [
        (survey.name, survey.spec.layout)
        for survey in (model.surveys if isinstance(model, IndividualModel) else ())
        if survey.spec.kind == "traps" and survey.spec.detectors.startswith("the layout of")
    ]
    return grids[0] if len(grids) == 1 and not model.has_dynamics("cjs") else None  # type: ignore


def _sizes(grid: GridSpec) -> list[tuple[int, int]]:
    """Rows and columns from small to large, each in about the shape of the study's own."""
    shape, sizes = (grid.rows or 1) / (grid.columns or 1), [(1, 2)]
    while max(sizes[-1]) < _MOST_SIDE:
        rows, columns = sizes[-1]
        sizes.append((rows + 1, columns) if rows < shape * columns else (rows, columns + 1))
    return sizes


def _affordable(
    load: Loader, name: str, grid: GridSpec, spacing: float, seed: int
) -> AnyModel | None:
    """The largest grid of that spacing that the budget and the habitat allow, if there is one."""

    def laid_out(**size: int) -> AnyModel:
        return load({"surveys": {name: {"layout": {"spacing": spacing, **size}}}})

    def is_within(model: AnyModel, budget: float) -> bool:
        counts = any(price.record for price in model.spec.planning.costs.values())
        sets = enough_data_sets(model, seed) if counts else [next(data_sets(model, seed))]
        return cost_of(model, _mean_records(sets)) <= budget

    best: AnyModel | None = laid_out()
    assert best is not None
    if (budget := best.spec.planning.budget) is None:
        return best
    if not (grid.rows and grid.columns) or grid.cluster_spacing:  # it fills the habitat
        return best if is_within(best, budget) else None
    sizes = _sizes(grid)
    low, high, best = -1, len(sizes), None
    at = min(range(high), key=lambda n: abs(math.prod(sizes[n]) - grid.rows * grid.columns))  # type: ignore
    while high - low > 1:  # by bisection, without a leap to a grid that is costly to read
        model = laid_out(rows=sizes[at][0], columns=sizes[at][1])
        xy = next(one.points() for one in model.surveys if one.name == name)  # type: ignore
        fits_habitat = tuple(len(set(along)) for along in xy.T[::-1]) == sizes[at]
        is_possible = fits_habitat and is_within(model, budget)
        low, high, best = (at, high, model) if is_possible else (low, at, best)
        at = min((low + high) // 2, 2 * max(low, 0) + 2)
    return best


def _spacing_rows(
    load: Loader, model: IndividualModel, seed: int, show: Show
) -> pd.DataFrame | None:
    if (lone := _lone_grid(model)) is None:
        return None
    (name, grid), rows, sigma = lone, [], narrowest_sigma(model)
    for n, share in enumerate(_SPACINGS):
        spacing = float(f"{share * sigma:.2g}")
        show(f"Trying a spacing of {spacing:g} m", n / len(_SPACINGS))
        if (
            grid.cluster_spacing
            and spacing * max(grid.rows or 1, grid.columns or 1) >= grid.cluster_spacing
        ):
            continue
        if own := _affordable(load, name, grid, spacing, seed):
            layout = own.spec.surveys[name].layout
            detectors = next(len(one.names) for one in own.surveys if one.name == name)  # type: ignore
            size = {"rows": layout.rows, "columns": layout.columns, "detectors": detectors}
            rows.append({"spacing": spacing} | size | _assess(own, seed)[0])
    return pd.DataFrame(rows)


def _check_has_likelihood(model: AnyModel) -> None:
    try:
        if isinstance(model, IndividualModel):
            check_individuals_fit_by_likelihood(model)
        else:
            check_fits_by_likelihood(model)
    except InputError as error:
        (fault,) = error.faults
        remedy = fault.remedy.replace("Use mcmc.", "Use validate.")
        raise refusal("plan", f"it needs the likelihood, and {fault.cause}", remedy) from None


def plan_study(study: StudySource, tables: Any, seed: int, show: Show) -> Planned:
    trials = new_trials(study, tables, None, None, False, Fitting(), None, seed)
    for trial in trials:
        _check_has_likelihood(trial.true)
    if (planning := trials[0].true.spec.planning).budget and not planning.costs:
        where = trials[0].true.setting.inputs.where("planning", "budget")
        raise refusal(where, "nothing has a price", "Add [planning.costs.SURVEY].")
    rows, errors, base = [], [], trials[0].true
    for n, trial in enumerate(trials):
        show(f"Design {trial.name}", n / len(trials))
        row, found = _assess(trial.true, seed)
        rows.append({"design": trial.name} | row)
        errors.append(_error_rows(trial.name, trial.true, found))
    spacings, lone = None, _lone_grid(base)
    if isinstance(base, IndividualModel):
        spacings = _spacing_rows(
            lambda own: load_study(study, tables, False, None, own), base, seed, show
        )
    first = base.setting.species[0].name if isinstance(base, IndividualModel) else ""
    tables_found = pd.DataFrame(rows), pd.concat(errors, ignore_index=True), spacings
    return Planned(
        base.spec.title, *tables_found, lone and lone[0], base.spec.planning.budget, first
    )
