"""A study drawn from known values, as tables of field data."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.state.animals import Status, columns_of
from demoscape.model.base import NO_DENSITY, Model
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.individuals.quantities import count
from demoscape.observation.counts.survey import CountSurvey
from demoscape.observation.data.family_records import family_columns
from demoscape.observation.data.observations import Observations
from demoscape.observation.data.records import ANIMAL, OCCASION, PERIOD
from demoscape.observation.emulator import MOST_ANIMALS, World, emulate_with_room, observe
from demoscape.runtime.faults import refusal
from demoscape.runtime.files import new_folder
from demoscape.runtime.random import generator, named_key
from demoscape.scenarios.simulation.other_formats import check_format, write_for_secr
from demoscape.scenarios.simulation.study_copy import write_study
from demoscape.study.subpopulations import subpopulations_of
from demoscape.study.tables.text import write_csv

_FAILURES = {
    Status.FULL: (
        f"the population, or its captures, passed the limit of {MOST_ANIMALS:,} animals",
        "Lower density or recruitment.",
    ),
    Status.OUT_OF_RANGE: (
        "they take a rate out of its range, or a kernel out of the habitat",
        "Change them, or the link.",
    ),
    Status.TOO_FEW: (
        "there were fewer animals than the table of removals takes, or a list marks",
        "Raise density or survival.",
    ),
}


def draw_with_room(
    model: IndividualModel,
    world: World,
    coefficients: NDArray,
    key: int,
    most: int = MOST_ANIMALS,
    **attributes: Any,
) -> Status:
    """`attributes` are the `carried` and `recorded` of `Rule.emulate`."""
    emulate = partial(model.rule.emulate, **attributes) if model.rule else None
    return emulate_with_room(world, coefficients, key, most, emulate)


def draw_study(
    model: IndividualModel,
    world: World,
    given: NDArray,
    *names: object,
    tries: int = 1,
    **attributes: Any,
) -> tuple[NDArray, int]:
    """Draw into `world`, with the seed and purpose in `names`. Returns the coefficients and key.

    With more `tries`, a population too small for its known removals is drawn again.
    """
    coefficients, key = model.parameters.with_effects(given, generator(*names)), named_key(*names)
    for attempt in range(tries):
        status = draw_with_room(model, world, coefficients, key, MOST_ANIMALS, **attributes)
        if status != Status.TOO_FEW:
            break
        key = named_key(*names, attempt)
    if status != Status.DONE:
        cause, remedy = _FAILURES[status]
        raise refusal(model.setting.inputs.where("values"), f"with these values, {cause}", remedy)
    return coefficients, key


def observed(
    model: IndividualModel, world: World, key: int
) -> tuple[Observations, NDArray[np.int64]]:
    """As `observe`. Released animals keep the names that the study gives them."""
    observations, known = observe(world, key)
    if observations.releases:
        observations = replace(observations, names=model.observations.names)
    return observations, known


def named_truth(
    model: Model, coefficients: NDArray, names: Iterable[str], derived: NDArray
) -> pd.Series:
    """The parameters and the derived quantities of those `names`, as in summary.csv."""
    values = model.parameters.values(coefficients)
    # Without the rounding of their way through the link scale.
    typed = [0.0 if 0 < value < 2 * NO_DENSITY else float(f"{value:.14g}") for value in values]
    index = pd.Index([*model.parameters.names, *names], name="parameter")
    return pd.Series([*typed, *derived], index, name="value")


def truth_of(model: IndividualModel, world: World, coefficients: NDArray) -> pd.Series:
    """The parameters, and the counts of the world's last draw."""
    counted, names = model.counted()
    counts = np.zeros(counted.size)
    count(counted, world.community.landscape, world.animals, counts)
    return named_truth(model, coefficients, names, counts)


def _trait_columns(
    model: IndividualModel, levels: NDArray, measures: NDArray, names: list[str]
) -> dict[str, NDArray]:
    traits = model.setting.traits
    columns = {
        name: np.array([*found, ""], object)[levels[:, n]]
        for n, (name, found) in enumerate(traits.classes.items())
    }
    columns |= dict(zip(traits.measures, measures.T, strict=True))
    return {name: columns[name] for name in names}


def survey_tables(model: IndividualModel, observations: Observations) -> dict[str, pd.DataFrame]:
    """The tables that hold data, under the names that `tables=` takes: `snares.captures`."""
    labels, names = np.array(model.setting.labels, object), np.array(observations.names, object)

    def table(animals: NDArray, periods: NDArray, own: dict[str, NDArray]) -> pd.DataFrame:
        levels, measures = observations.levels[animals, periods], observations.measures[animals]
        traits = _trait_columns(model, levels, measures, model.setting.traits.observable)
        return pd.DataFrame(
            {"individual": names[animals], "period": labels[periods], **own, **traits}
        )

    tables = {}
    for n, (survey, records) in enumerate(zip(model.surveys, observations.records, strict=True)):
        if isinstance(survey, CountSurvey):
            tables[f"{survey.name}.counts"] = survey.count_table(observations, n)
        key = f"{survey.name}.{survey.keys.records_key}"
        if n in observations.unidentified:
            tables[key] = survey.unidentified_table(observations.unidentified[n], model.setting)
        if not survey.identifies:
            continue
        own = {"occasion": records[:, OCCASION] + 1} if survey.detects else {}
        own |= survey.where_columns(records, model.setting.habitat)
        own |= survey.own_columns(records, model.setting.habitat)
        own |= family_columns(model.setting, observations, records[:, ANIMAL], records[:, PERIOD])
        tables[key] = table(records[:, ANIMAL], records[:, PERIOD], own)
    if model.spec.population.removals:
        taken = np.flatnonzero(observations.removed >= 0)
        tables["population.removals"] = table(taken, observations.removed[taken], {})
    for frame in tables.values():
        if "x" in frame and model.setting.habitat.grid.crs:  # the study's files may be in another
            frame.attrs["crs"] = model.setting.habitat.grid.crs
    return tables


def _animal_table(
    model: IndividualModel,
    world: World,
    observations: Observations,
    known: NDArray,
    recorded: dict[str, NDArray],
) -> pd.DataFrame:
    animals, traits = columns_of(world.animals), model.setting.traits
    settled = np.cumsum(animals["exit"] >= animals["entry"])  # the displaced are not listed
    names = np.array([f"U{number}" for number in settled], object)
    marked = np.array(observations.names, object)
    names[known[marked != ""]] = marked[marked != ""]
    periods = np.arange(len(model.setting.labels))
    row, period = np.nonzero(
        (animals["entry"][:, None] <= periods) & (periods <= animals["exit"][:, None])
    )
    parents = np.append(names, "")[pd.Index(animals["identity"]).get_indexer(animals["parent"])]
    columns = {"individual": names[row], "period": np.array(model.setting.labels, object)[period]}
    xy = np.column_stack([animals[axis][row, period] for axis in "xy"])
    x, y = model.setting.habitat.grid.on_ground(xy).T
    columns |= {} if model.spec.is_well_mixed else {"x": x, "y": y}
    if model.spec.subpopulations:
        named = np.array([one.name for one in subpopulations_of(model.spec)], object)
        cells = model.setting.habitat.cells_at(*xy.T)
        columns["subpopulation"] = named[model.setting.subpopulation_of[cells]]
    columns["parent"] = parents[row]
    if animals["away"].shape[1]:
        columns["present"] = 1 - animals["away"][row, period]
    levels = traits.level[animals["group"][row, period]]
    measures = animals["measures"][row]
    columns |= _trait_columns(model, levels, measures, [*traits.names, *traits.measures])
    return pd.DataFrame(columns | {name: own[row, period] for name, own in recorded.items()})


@dataclass(eq=False)
class Simulation:
    """One simulated study.

    Attributes:
        tables: the data, as `fit(study, tables=...)` takes them, named like `snares.captures`.
        truth: the value of every parameter and abundance, named as in a fit's summary.
        animals: every animal in every period of its life, caught or not, with any attributes that
            a rule records.
        seed: the seed that was used.
    """

    tables: dict[str, pd.DataFrame]
    truth: pd.Series
    animals: pd.DataFrame
    seed: int
    _model: IndividualModel = field(repr=False)
    _other_format = "secr"

    @property
    def pedigree(self) -> pd.DataFrame:
        """One row for each animal: its parent, when it entered, and how far from its parent."""
        before = dict(zip(self._model.setting.labels[1:], self._model.setting.labels, strict=False))
        first = self.animals.drop_duplicates("individual").reset_index(drop=True)
        if "x" in first:
            places = self.animals.set_index(["individual", "period"])[["x", "y"]]
            born = places.reindex(
                pd.MultiIndex.from_arrays([first["parent"], first["period"].map(before)])
            )
            first["dispersal"] = np.hypot(*(first[["x", "y"]].to_numpy() - born.to_numpy()).T)
        young = first["individual"].map(first["parent"].value_counts()).fillna(0).astype(int)
        return first.rename(columns={"period": "entry"}).assign(recruits=young)

    def save(self, folder: str | Path, *, overwrite: bool = False, format: str = "tidy") -> None:
        """Write the data, a study.toml for them, truth.csv, animals.csv and pedigree.csv.

        With `format="secr"`, a folder `secr` holds the data again as that program reads them.
        """
        check_format(format, self._other_format)
        with new_folder(Path(folder), overwrite) as draft:
            remark = f"The data are simulated, with seed {self.seed}."
            write_study(self._model, draft, self.tables, remark)
            write_csv(self.truth.reset_index(), draft / "truth.csv")
            self._write_rest(draft, format)

    def _write_rest(self, folder: Path, format: str) -> None:
        write_csv(self.animals, folder / "animals.csv")
        if (self.animals["parent"] != "").any():
            write_csv(self.pedigree, folder / "pedigree.csv")
        if format == "secr":
            write_for_secr(self._model, self.tables, folder)

    def __repr__(self) -> str:
        labels = self._model.setting.labels
        alive = self.animals.groupby("period").size().reindex(labels, fill_value=0)
        lines = [
            f"Simulated {self._model.spec.title} (seed {self.seed})",
            f"Animals alive: {', '.join(map(str, alive))}",
        ]
        for name, table in self.tables.items():
            found = table["individual"].nunique() if "individual" in table else table["count"].sum()
            lines.append(f"{name}: {len(table):,} rows, {found:,} animals")
        return "\n".join(lines)


def simulation_of(
    model: IndividualModel,
    world: World,
    coefficients: NDArray,
    key: int,
    seed: int,
    recorded: dict[str, NDArray] | None = None,
) -> Simulation:
    """The world's last draw, as tables."""
    observations, known = observed(model, world, key)
    tables = survey_tables(model, observations)
    animals = _animal_table(model, world, observations, known, recorded or {})
    return Simulation(tables, truth_of(model, world, coefficients), animals, seed, model)


def simulate_study(model: IndividualModel, seed: int) -> Simulation:
    world = model.world()
    names = seed, "replicate", 0
    given, recorded = model.drawn_coefficients(*names), dict[str, NDArray]()
    coefficients, key = draw_study(model, world, given, *names, recorded=recorded)
    return simulation_of(model, world, coefficients, key, seed, recorded)
