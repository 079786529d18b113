"""Simulated data in another program's form, so that its estimators can be tested on them."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from demoscape.model.individuals.model import IndividualModel
from demoscape.observation.surveys.traps.survey import TrapSurvey
from demoscape.runtime.faults import refusal, suggestion
from demoscape.runtime.files import distinct_stems
from demoscape.study.formats.writers import write_secr, write_unmarked

FORMATS = ("tidy", "secr", "unmarked")


def check_format(format: str, fitting: str) -> None:
    """`fitting` is the one form, besides tidy, that the study's data can take."""
    if format not in FORMATS:
        raise refusal("format", f"'{format}' is unknown", suggestion(format, FORMATS))
    if format not in ("tidy", fitting):
        what = "surveys at traps" if format == "secr" else "counts at sites"
        raise refusal("format", f"{format}'s form is for {what}", f"Use {fitting}, or tidy.")


def _stems(names: list[str]) -> dict[str, str]:
    return {name: stem.lower() for name, stem in distinct_stems(names).items()}


def write_for_secr(
    model: IndividualModel, tables: Mapping[str, pd.DataFrame], folder: Path
) -> None:
    """Each survey's captures and layouts, in `folder/secr`."""
    surveys = [survey for survey in model.surveys if type(survey) is TrapSurvey]
    if len(surveys) < len(model.surveys) or not surveys:
        raise refusal("format", "secr's form is only for surveys at traps", "Use tidy.")
    (folder := folder / "secr").mkdir()
    stems = _stems([survey.name for survey in surveys])
    for survey in surveys:
        assert survey.places is not None
        detectors = survey.places.as_used().iloc[survey.place_rows]
        periods = zip(model.setting.labels, survey.effort, survey.occasions, strict=True)
        effort = {label: usage[:occasions] for label, usage, occasions in periods if occasions}
        captures = tables[f"{survey.name}.captures"]
        write_secr(folder, stems[survey.name], survey.spec.detector, detectors, effort, captures)


def write_for_unmarked(
    tables: Mapping[str, pd.DataFrame],
    sites: pd.DataFrame,
    periods: list[str],
    species: list[str],
    folder: Path,
) -> None:
    """A wide table for each survey and species, in `folder/unmarked`."""
    (folder := folder / "unmarked").mkdir()
    parts = {
        f"{name.removesuffix('.counts')} {one}".strip(): (
            table.drop(columns=list({*species} - {one})),
            one,
        )
        for name, table in tables.items()
        if name.endswith(".counts")
        for one in species or [""]
    }
    for name, stem in _stems(list(parts)).items():
        write_unmarked(
            folder / f"{stem}.csv", parts[name][0], sites, periods, parts[name][1] or "count"
        )
