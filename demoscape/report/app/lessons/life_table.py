"""One trajectory of a life table's forecast, period by period."""

import copy

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.model.individuals.model import IndividualModel
from demoscape.report.app.lessons.frames import AbundancePath, Frame, rows_of
from demoscape.runtime.faults import refusal
from demoscape.scenarios.forecasts.base import EVENTS, Trajectories
from demoscape.scenarios.forecasts.individuals.forecaster import IndividualForecaster
from demoscape.scenarios.forecasts.projection_matrix import deterministic_tables, projected_totals
from demoscape.scenarios.forecasts.running import read_scenarios


class LifeTablePopulation:
    """With the same seed, it is the first trajectory of `demoscape forecast`."""

    def __init__(self, model: IndividualModel, scenario: str, seed: int) -> None:
        self.model, self._seed = model, seed
        self.request = request = read_scenarios(model)
        # A scenario that searches for an amount has none until a whole forecast is made.
        self.scenarios = {one.name: n for n, one in enumerate(request.scenarios) if not one.limit}
        number = self.scenarios.get(scenario, request.baseline)
        if not self.scenarios:
            cause = "each searches for an amount, which one trajectory cannot do"
            raise refusal(
                model.setting.inputs.where("scenarios"), cause, "Give one of them a number."
            )
        if number not in self.scenarios.values():
            number = min(self.scenarios.values())
        self.scenario, self._trial = request.scenarios[number], (number, None)
        self._forecaster = IndividualForecaster(model, None, request, seed)
        self.labels = [model.setting.labels[-1], *request.calendar.labels(request.options.horizon)]
        self.outcomes = self._project(seed)
        self.path = self._path(self.outcomes)
        self.growth = deterministic_tables(model)["growth"]
        self.table = copy.deepcopy(model.community.members[0].life_table)
        self.frames: list[Frame] = []
        self._before = pd.DataFrame(columns=["x", "y", "subpopulation"], dtype=float)
        self.step()
        self.expected = [self._expected()]

    def _project(self, seed: int) -> Trajectories:
        self._forecaster.reseed(seed)
        return self._forecaster.project(np.arange(1), [self._trial])[0]

    def _path(self, outcomes: Trajectories) -> AbundancePath:
        """At `max_animals` a forecast thins the population, and the page shows none of that."""
        sizes, limit = outcomes.sizes[0].astype(np.int64), self._forecaster.most_animals
        exceeds_limit = bool(outcomes.capped.any())
        end = max(int(sizes.argmax()), 1) if exceeds_limit else len(sizes)
        return AbundancePath(sizes[:end], outcomes.extinct(0).T[:end], limit, exceeds_limit)

    def path_of(self, seed: int) -> AbundancePath:
        return self._path(self._project(seed))

    @property
    def left_out(self) -> list[str]:
        """What bears on the numbers, and is not in the Leslie matrix."""
        given, request = self.model.parameters.given, self.request
        applies = {
            "inbreeding": request.breeding.inbreeding,
            "good and bad years": any("_sd" in name and given[name] for name in given),
            "the ceiling": request.options.capacity or any("ceiling" in name for name in given),
            "the Allee effect": any(name.endswith("allee") and given[name] for name in given),
            "the lack of mates": "monogamous" in request.breeding.mating or request.breeding.radius,
            "the scenario's actions": self.scenario.actions,
            "each seed's own draw of the uncertain values": self._forecaster.drawn,
        }
        return [words for words, does in applies.items() if does]

    def _expected(self) -> NDArray[np.float64] | None:
        """By the Leslie matrix, whose mean holds with good and bad years but with nothing else."""
        study = self.model.spec
        if (
            {*self.left_out} - {"good and bad years"}
            or study.subpopulations
            or not study.is_well_mixed
        ):
            return None
        return projected_totals(self.table, self.by_sex_and_age(0), len(self.labels) - 1)

    def by_sex_and_age(self, period: int) -> NDArray[np.int64]:
        traits, counts = self.frames[period].traits, np.zeros((2, self.table.ages), np.int64)
        np.add.at(counts, (traits["sex"], traits["age"]), 1)
        return counts

    def step(self) -> None:
        ahead, setting, before = len(self.frames), self.model.setting, self._before
        self._forecaster.reseed(self._seed)
        found = self._forecaster.animals_at(self._trial, ahead)
        x, y, group = (found[name][:, 0] for name in ("x", "y", "group"))
        where = setting.subpopulation_of[setting.habitat.cells_at(x, y)]
        self._before = pd.DataFrame({"x": x, "y": y, "subpopulation": where}, found["identity"])
        was = before.reindex(found["identity"])
        is_new = was["x"].isna().to_numpy() & (ahead > 0)
        # A newcomer began where its mother was.
        began = np.where(is_new[:, None], before.reindex(found["parent"]), was)
        journeys = np.column_stack([began[:, :2], x, y])
        has_moved = np.hypot(began[:, 0] - x, began[:, 1] - y) > 0
        done = dict(zip(EVENTS, self.outcomes.events[ahead - 1, 0].astype(int), strict=True))
        events = {"new": int(np.sum(is_new & (found["parent"] != 0))), "died": 0}
        events |= {name: int(done[name]) for name in ("released", "harvested")}
        events["died"] = len(before) + events["new"] + events["released"] - len(x)
        events["died"] -= events["harvested"]
        traits = {name: setting.traits.level_of(name)[group] for name in ("sex", "age")}
        traits |= {"subpopulation": where, "is_immigrant": np.abs(began[:, 2] - where) > 0}
        traits |= {name: found[name] for name in found.keys() & {"inbreeding"}}
        frame = Frame(
            label=self.labels[ahead],
            abundance=[len(x)],
            events=events,
            animals=np.column_stack([x, y]),
            species=found["species"],
            is_new=is_new,
            died=before.loc[before.index.difference(found["identity"]), ["x", "y"]].to_numpy(float),
            taken=rows_of([], 2),
            journeys=journeys[has_moved],
            findings=[],
            traits=traits,
        )
        self.frames.append(frame)

    def close(self) -> None:
        """It holds nothing that Python would not free."""
