"""The engine of forecasts for individuals on a landscape."""

import copy
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.processes.ceiling import NO_CEILING
from demoscape.ibm.processes.population import animals_for
from demoscape.ibm.processes.starting_animals import listed_identities
from demoscape.ibm.rules.carrying import OWN, which_are_carried
from demoscape.ibm.state.animals import BY_PERIOD, Animals, Status, columns_of
from demoscape.model.individuals.model import IndividualModel
from demoscape.model.posterior import Posterior
from demoscape.runtime.faults import Faults, refusal
from demoscape.runtime.random import named_key
from demoscape.scenarios.forecasts.base import (
    TREND_GOES_ON,
    Forecaster,
    Start,
    Trajectories,
    Trial,
    start_of,
)
from demoscape.scenarios.forecasts.individuals import assumptions, state, trajectories
from demoscape.scenarios.forecasts.individuals.census import Census
from demoscape.scenarios.forecasts.individuals.inputs import ForecastInputs, set_action
from demoscape.scenarios.forecasts.individuals.occupancy import MapExtent
from demoscape.scenarios.forecasts.individuals.period_models import (
    PeriodModels,
    check_rule,
    needs_pairs,
    new_setup,
    step_length_of,
)
from demoscape.scenarios.forecasts.individuals.state import PeriodModel, compile_scenario
from demoscape.scenarios.forecasts.projection import ForecastMap
from demoscape.scenarios.forecasts.projection_matrix import deterministic_tables
from demoscape.scenarios.simulation.individuals import draw_study
from demoscape.study.scenarios.model_features import settles_by_density
from demoscape.study.scenarios.request import ForecastRequest, Scenario

_BATCH = 125  # trajectories in a task
_TRIES = 200  # at a start that holds the animals which are known to have been removed
_NOT_A_NUMBER = (
    "a rate is not a number in some trajectory, as when density is 0 wherever animals could settle",
    "Look at what the scenarios do to the layers of density.",
)


def last_alive(animals: dict[str, NDArray]) -> dict[str, NDArray]:
    """The animals of the last period, in a table that keeps no past."""
    last = animals["x"].shape[1] - 1
    alive = np.flatnonzero((animals["exit"] == last) & (animals["entry"] <= last))
    # From south to north, so that a large population reads its map in order.
    alive = alive[np.argsort(animals["y"][alive, -1], kind="stable")]
    columns = {name: values[alive] for name, values in animals.items()}
    columns |= {name: columns[name][:, -1:] for name in BY_PERIOD}
    trajectories.assign_identities(columns["identity"], alive)
    return columns


def _load(animals: Animals, columns: dict[str, NDArray]) -> None:
    animals.count = len(columns["x"])
    for name, values in columns.items():
        getattr(animals, name)[: len(values)] = values


def dry_run(model: IndividualModel, request: ForecastRequest) -> None:
    """Refuse, before anything runs, a scenario that the model's formulas cannot take."""
    faults, period_models = Faults(), PeriodModels(model, request, model.community)
    ForecastInputs(model, request, is_fitted=False).check_sweep(faults)
    if model.rule:
        check_rule(request, f"animals that follow {model.rule.name}")
    studbook = model.built.studbook
    if request.breeding.inbreeding and studbook and len(studbook.parents) and model.spec.labels[1:]:
        cause = "the pedigree is of the first period, but genes are followed only from the last"
        faults.add(model.setting.inputs.where("population", "start"), cause, "List one period.")
    for scenario in request.scenarios:
        if model.rule and (scenario.changes or scenario.alters_habitat):
            cause = f"animals that follow {model.rule.name} cannot be given another landscape"
            remedy = "Scale their rates in a zone instead, or forecast without the rule."
            faults.add(f"scenario {scenario.name}", cause, remedy)
            continue
        with faults.gathering():
            for ahead in range(request.options.horizon):
                period_models.community(scenario, ahead)
    faults.raise_any()


class IndividualForecaster(Forecaster):
    model: IndividualModel

    def _prepare(self, posterior: Posterior | None) -> None:
        model, request = self.model, self.request
        self.designs = list(model.built.designs.values())
        self.starts = self.draws = np.arange(count := request.options.trajectories)
        self.inputs = ForecastInputs(model, request, is_fitted=posterior is not None)
        self.parameters, self.held = self.inputs.parameters, {}  # type: ignore[var-annotated]
        self.drawn = self.parameters.draw_uncertain(count, self.seed)
        if posterior:
            self._check_sweep_after_fit()
            snapshots = posterior.snapshots
            self.coefficients = posterior.coefficients_at(snapshots)
            self.alive = [last_alive(snapshot.animals) for snapshot in snapshots]
            self.draws = start_of(self.draws, len(snapshots))
            self.starts = self.starts if self.drawn else self.draws
        some = [columns for _, columns in self._starts(np.arange(count)[:20])]
        sizes = [len(columns["x"]) for columns in some]
        self.attributes = which_are_carried(self.alive if posterior else some)
        self.recorded = model.rule.recorded if model.rule else ()
        self.most_animals, self.room = request.cap(max(sizes)), 4 * max(sizes) + 1000
        self.setup = setup = new_setup(model, request, self.most_animals, step_length_of(model))
        setup.coefficients, setup.genes.inputs = (
            np.zeros(len(self.parameters)),
            self.inputs.of_genes,
        )
        if self.inputs.ceiling:
            setup.community.members[0].ceiling = self.inputs.ceiling
        if model.built.studbook:
            setup.genes.pedigree = model.built.studbook.parents
        setup.most_animals = self.most_animals = request.cap(max(sizes), self._usual_ceiling())
        self.extent = extent = MapExtent(request, np.mean(sizes) / len(request.features.species))
        extent.set_maps(setup)
        self.census = Census(request, extent.mask)
        self.places, self.smoothing = extent.blocks.count, extent.smoothing
        self.occupancy = extent.occupancy
        period_models = PeriodModels(model, request, setup.community)
        self.plans = [
            compile_scenario(one, request, self._by_period(one, period_models), extent.mask)
            for one in request.scenarios
        ]

    def _check_sweep_after_fit(self) -> None:
        species = range(len(self.request.features.species))
        bearing = {at for n in species for at in self.relevant_parameters(n)}
        for name, at in self.inputs.swept.items():
            if at not in bearing or self.parameters[at].rate.rpartition(".")[2] == "start":
                where = f"{self.request.source}, key forecast.sweep.{name}"
                cause = "a fit's own animals begin the forecast, so this would change nothing"
                raise refusal(where, cause, "Sweep a rate, or an action.")

    def _usual_ceiling(self) -> float:
        """Of the species that has the highest, so that `max_animals` stays out of its way."""
        totals = [0.0]
        for one in (one for one in self.setup.community.members if len(one.ceiling.at)):
            means = one.ceiling.inputs.value[one.ceiling.at[:, 0]]
            totals.append(float((means * (means < NO_CEILING) * one.ceiling.area.max(0)).sum()))
        return max(totals)

    def at_point(self, values: dict[str, float]) -> Self:
        other, swept = copy.copy(self), self.inputs.swept
        other.held = {swept[k]: self.parameters[swept[k]].coefficient(v) for k, v in values.items()}
        return other

    def own_tables(self) -> dict[str, pd.DataFrame]:
        return deterministic_tables(self.model, self.coefficients)

    def take_maps_of(self, other: Self) -> None:
        self.extent, self.places = other.extent, other.places
        self.extent.set_maps(self.setup)
        self.census = Census(self.request, self.extent.mask)

    def _by_period(self, scenario: Scenario, period_models: PeriodModels) -> list[PeriodModel]:
        area = self.extent.squares.area(self.request.fitted)
        by_period = [PeriodModel(community=self.setup.community, square_area=area, fresh=1)]
        for ahead in range(self.request.options.horizon):
            community = period_models.community(scenario, ahead)
            if fresh := community is not by_period[-1].community:
                area = self.extent.squares.area(self.extent.habitat(scenario, ahead + 1))
            by_period.append(PeriodModel(community=community, square_area=area, fresh=fresh))
        return by_period

    def _with_inputs(self, coefficients: NDArray, number: int) -> NDArray[np.float64]:
        """The model's coefficients and the forecast's own, as that trajectory has them."""
        found = np.r_[coefficients, self.inputs.own_coefficients]
        for at, drawn in self.drawn.items():
            found[at] = drawn[number]
        for at, held in self.held.items():
            found[at] = held
        return found

    def _starts(self, numbers: NDArray[np.int64]) -> Iterator[Start]:
        if self.coefficients is not None:
            for number, at in zip(numbers, self.draws[numbers], strict=True):
                yield self._with_inputs(self.coefficients[at], number), self.alive[at]
            return
        model, count = self.model, len(self.model.parameters)
        given, world = model.given_coefficients(), model.world()
        world.listed_removals = model.observations.listed_removals(model.setting.traits)
        for number in numbers.tolist():
            names, found = (self.seed, "start", number), self._with_inputs(given, number)
            carried: dict[str, NDArray] = {}
            found[:count], _ = draw_study(
                model, world, found[:count], *names, tries=_TRIES, carried=carried
            )
            yield found, last_alive(columns_of(world.animals) | carried)

    def batches(self, count: int) -> list[NDArray[np.int64]]:
        # Those of one draw run together, so that its surfaces are worked out once.
        order = np.argsort(self.draws[:count], kind="stable")
        return [order[first : first + _BATCH] for first in range(0, count, _BATCH)]

    def project(self, numbers: NDArray[np.int64], trials: Sequence[Trial]) -> list[Trajectories]:
        # Keyed draws make every try the same, and the cap bounds the room that can be needed.
        while (found := self._project(numbers, trials)) is None:
            self.room *= 4
        return found

    def _new_table(self) -> Animals:
        """With the room that it has now, for the animals' mates and genes too."""
        setup, room = self.setup, 0 if self.model.rule else self.room
        if needs_pairs(self.request):
            setup.mates.mate, setup.mates.pool, setup.mates.order = np.zeros((3, room), np.int64)
        if self.request.breeding.inbreeding:
            genes, slots = setup.genes, room + len(setup.genes.pedigree) + 1
            genes.slot, genes.in_use = np.zeros(room, np.int64), np.zeros(slots, np.int64)
            genes.genomes = np.zeros((slots, 2 * state.GAMETE), np.int64)
            genes.inbreeding = np.zeros(slots)
        return animals_for(setup.community, room, 1)

    def _members_of_pedigree(self, identities: NDArray[np.int64]) -> NDArray[np.int64]:
        """Their places in it; or none, if no genes are followed down one."""
        studbook, genes = self.model.built.studbook, self.setup.genes
        if not (studbook and len(genes.slot) and len(genes.pedigree)):
            return np.zeros(0, np.int64)
        listed_identities(listed := np.zeros(len(studbook.member), np.int64))
        return studbook.member[pd.Index(listed).get_indexer(identities)]

    def _take_up(self, trial: Trial, coefficients: NDArray) -> None:
        """That scenario, with the amounts that this trajectory gives its actions."""
        self.setup.coefficients[:] = coefficients
        self.setup.plan, actions = self.plans[trial[0]]
        for asked, compiled in actions:
            if asked.is_sought:
                compiled.amount = trial[1] or 0.0
            for key, at in self.inputs.of_actions.get(asked.where, {}).items():
                set_action(compiled, asked, key, float(self.parameters[at].value(coefficients[at])))

    def _run(
        self, animals: Animals, start: dict[str, NDArray], members: NDArray, key: int
    ) -> Status:
        _load(animals, start)
        self.setup.genes.slot[: len(members)] = members
        return trajectories.project(self.setup, animals, key)

    def reseed(self, seed: int) -> None:
        self.seed, self.drawn = seed, self.parameters.draw_uncertain(len(self.starts), seed)

    def animals_at(self, trial: Trial, ahead: int) -> dict[str, NDArray]:
        """The living of the first trajectory in that period, with any `inbreeding`.

        A forecast keeps no past, so this runs it again from the start: `project` must have run it.
        """
        setup, animals = self.setup, self._new_table()
        coefficients, start = next(self._starts(np.arange(1)))
        self._take_up(trial, coefficients)
        setup.plan = setup.plan.replace(by_period=setup.plan.by_period[: ahead + 1])
        members = self._members_of_pedigree(start["identity"])
        self._run(animals, start, members, named_key(self.seed, "trajectory", 0))
        found, genes = columns_of(animals), setup.genes
        if len(genes.slot):
            found["inbreeding"] = genes.inbreeding[genes.slot[: animals.count]]
        return found

    def _project(
        self, numbers: NDArray[np.int64], trials: Sequence[Trial]
    ) -> list[Trajectories] | None:
        """None if the table of animals was too short."""
        setup, rule, request, animals = self.setup, self.model.rule, self.request, self._new_table()
        shape = request.options.horizon + 1, len(setup.community.members)
        found = [self.empty_outcomes(len(numbers)) for _ in trials]
        rows, flags = np.zeros((*shape, state.COLUMNS)), np.zeros((2, shape[1]), np.int64)
        self.census.prepare(setup)
        shared = setup.recorded.replace(periods=rows, capped=flags[0], unmated=flags[1])
        records = [shared.replace(places=outcomes.places) for outcomes in found]
        for n, (coefficients, columns) in enumerate(self._starts(numbers)):
            key, count = named_key(self.seed, "trajectory", int(numbers[n])), len(columns["x"])
            if count > self.room and not rule:
                return None
            members = self._members_of_pedigree(columns["identity"])
            for trial, recorded, outcomes in zip(trials, records, found, strict=True):
                self._take_up(trial, coefficients)
                rows[:], flags[:], recorded.clamped, setup.recorded = 0, 0, 0, recorded
                recorded.by_part[:], recorded.measures[:] = 0, np.nan
                if rule:
                    for name, means in rule.project(setup, request, columns, key).items():
                        outcomes.of_each[OWN + name][n] = means
                else:
                    if (status := self._run(animals, columns, members, key)) == Status.FULL:
                        return None
                    if status != Status.DONE:
                        raise refusal("forecast", *_NOT_A_NUMBER)
                outcomes.clamped[n] = recorded.clamped
                outcomes.capped[n], outcomes.unmated[n] = flags
                outcomes.sizes[n] = rows[..., state.ALIVE]
                outcomes.occupied[n] = rows[..., state.OCCUPIED]
                outcomes.position[n] = rows[..., state.POSITION]
                outcomes.harvest[n] = rows[..., state.HARVESTED].sum(0)
                outcomes.events += rows[..., state.HARVESTED :]
                self.census.note(recorded, outcomes, n)
        return found

    def relevant_parameters(self, species: int) -> list[int]:
        """A competitor's parameters count too."""
        model, past = self.model, set()
        for one in model.setting.species:
            if one.spec.dynamics == "open":  # the starting abundance stands for its density
                density = f"{one.prefix}density"
                own = [p.name for p in model.parameters if p.rate == density]
                past |= {density} if settles_by_density(one.spec) else set(own)
        past |= {p.name for p in model.parameters if p.rate.endswith(("age.share", "initial_age"))}
        past.add("start")  # likewise
        surveys = tuple(f"{name}." for name in model.spec.surveys)
        everyone = {one.name: one for one in model.setting.species}
        bearing = [model.setting.species[species]]
        while competitor := bearing[-1].competitor:
            bearing.append(everyone[competitor])
        others = tuple(one.prefix for one in everyone.values() if one not in bearing)
        return [
            at
            for at, p in enumerate(self.parameters)
            if at >= len(model.parameters)
            or (p.prior and p.name not in past and not p.name.startswith(surveys + others))
        ]

    def maps(self, outcomes: list[Trajectories], focus: int) -> list[ForecastMap]:
        pairs = zip(self.request.scenarios, outcomes, strict=True)
        if self.extent.grid.panels or self.model.spec.is_well_mixed:
            return []
        return [one for scenario, own in pairs for one in self.extent.maps(scenario, own)]

    def assumptions(self) -> list[str]:
        said = assumptions.of_start(self.model, self.method, bool(self.drawn))
        said += self._of_period_effects()
        said += assumptions.of_intervals(self.model, self.setup.step_length)
        said += assumptions.of_population(self.model, self.request, self.method)
        if names := [name for name, is_carried in self.attributes.items() if is_carried]:
            said.append(f"The first animals keep their own attributes: {', '.join(names)}.")
        return said

    def cautions(self, outcomes: list[Trajectories]) -> list[str]:
        limit = "add a capacity" if self.request.features.life_table else "let a rate depend on N"
        consequence = (
            "and were held there, so means, upper limits and maps are too low, and later risks may "
            f"be too high. Raise max_animals under [forecast], or {limit}."
        )
        also = ", or an animal had no habitat in reach and stayed where it was"
        also = "" if self.model.spec.is_well_mixed else also
        if self.request.features.life_table and self.drawn:
            also += ", or a drawn deviation was too large for its mean and was lowered"
        said = self._of_capped(outcomes, self.most_animals, consequence)
        said += assumptions.cautions(self.model, self.request, outcomes, self.method)
        said += self._of_clamped(outcomes, also)
        if names := [name for name, is_carried in self.attributes.items() if not is_carried]:
            said.append(
                f"These attributes of the first animals start afresh: {', '.join(names)}. Only "
                "numbers, text, other animals, arrays and plain collections of them carry into a "
                "forecast."
            )
        for name in self.recorded:
            if all(np.isnan(one.of_each[OWN + name]).all() for one in outcomes):
                said.append(f"No animal had a value of the recorded attribute {name}.")
        return said + [TREND_GOES_ON] * self._has_fixed_effect("trend")
