"""The engine of forecasts for individuals on a landscape."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import RecruitsFrom, animals_for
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
from demoscape.scenarios.forecasts.individuals import state, trajectories
from demoscape.scenarios.forecasts.individuals.occupancy import MapExtent
from demoscape.scenarios.forecasts.individuals.period_models import (
    PeriodModels,
    new_setup,
    step_length_of,
)
from demoscape.scenarios.forecasts.individuals.state import PeriodModel, compile_scenario
from demoscape.scenarios.forecasts.projection import ForecastMap
from demoscape.scenarios.simulation.individuals import draw_study
from demoscape.study.scenarios.model_features import settles_by_density
from demoscape.study.scenarios.request import ForecastRequest, Scenario

_BATCH = 125  # trajectories in a task
_OFTEN = 0.05  # of the trajectories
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
        self.starts = self.draws = np.arange(request.options.trajectories)
        if posterior:
            snapshots = posterior.snapshots
            self.coefficients = posterior.coefficients_at(snapshots)
            self.alive = [last_alive(snapshot.animals) for snapshot in snapshots]
            self.starts = self.draws = start_of(self.starts, len(snapshots))
        sizes = [len(columns["x"]) for _, columns in self._starts(np.arange(len(self.starts))[:20])]
        self.most_animals, self.room = request.cap(max(sizes)), 4 * max(sizes) + 1000
        self.setup = new_setup(model, request, self.most_animals, step_length_of(model))
        self.extent = extent = MapExtent(request, np.mean(sizes) / len(request.features.species))
        extent.set_maps(self.setup)
        self.places, self.smoothing = extent.blocks.count, extent.smoothing
        self.occupancy = extent.occupancy
        period_models = PeriodModels(model, request, self.setup.community)
        self.plans = [
            compile_scenario(one, request, self._by_period(one, period_models), extent.mask)
            for one in request.scenarios
        ]

    def take_maps_of(self, other: Self) -> None:
        self.extent, self.places = other.extent, other.places
        self.extent.set_maps(self.setup)

    def _by_period(self, scenario: Scenario, period_models: PeriodModels) -> list[PeriodModel]:
        area = self.extent.squares.area(self.request.fitted)
        by_period = [PeriodModel(community=self.setup.community, square_area=area, fresh=1)]
        for ahead in range(self.request.options.horizon):
            community = period_models.community(scenario, ahead)
            if fresh := community is not by_period[-1].community:
                area = self.extent.squares.area(self.extent.habitat(scenario, ahead + 1))
            by_period.append(PeriodModel(community=community, square_area=area, fresh=fresh))
        return by_period

    def _starts(self, numbers: NDArray[np.int64]) -> list[Start]:
        if self.coefficients is not None:
            return [(self.coefficients[at], self.alive[at]) for at in self.starts[numbers]]
        model, starts = self.model, []
        given, world = model.given_coefficients(), model.world()
        world.listed_removals = model.observations.listed_removals(model.setting.traits)
        for number in numbers.tolist():
            names = self.seed, "start", number
            coefficients, _ = draw_study(model, world, given, *names, tries=_TRIES)
            starts.append((coefficients, last_alive(columns_of(world.animals))))
        return starts

    def batches(self, count: int) -> list[NDArray[np.int64]]:
        # Those of one draw run together, so that its surfaces are worked out once.
        order = np.argsort(self.draws[:count], kind="stable")
        return [order[first : first + _BATCH] for first in range(0, count, _BATCH)]

    def project(self, numbers: NDArray[np.int64], trials: Sequence[Trial]) -> list[Trajectories]:
        starts = self._starts(numbers)
        self.room = max(self.room, *(len(columns["x"]) for _, columns in starts))
        # Keyed draws make every try the same, and the cap bounds the room that can be needed.
        while (found := self._project(numbers, starts, trials)) is None:
            self.room *= 4
        return found

    def _project(
        self, numbers: NDArray[np.int64], starts: list[Start], trials: Sequence[Trial]
    ) -> list[Trajectories] | None:
        """None if the table of animals was too short."""
        setup, rule, request = self.setup, self.model.rule, self.request
        animals = animals_for(setup.community, 0 if rule else self.room, 1)
        shape = request.options.horizon + 1, len(setup.community.members)
        found = [self.empty_outcomes(len(numbers)) for _ in trials]
        rows, flags = np.zeros((*shape, state.COLUMNS)), np.zeros((2, shape[1]), np.int64)
        shared = setup.recorded.replace(periods=rows, capped=flags[0], unmated=flags[1])
        records = [shared.replace(places=outcomes.places) for outcomes in found]
        for n, (coefficients, columns) in enumerate(starts):
            key = named_key(self.seed, "trajectory", int(numbers[n]))
            for (scenario, amount), recorded, outcomes in zip(trials, records, found, strict=True):
                plan, sought = self.plans[scenario]
                if sought:
                    sought.amount = amount or 0.0
                setup.coefficients[:], rows[:], flags[:], recorded.clamped = coefficients, 0, 0, 0
                setup.plan, setup.recorded = plan, recorded
                if rule:
                    rule.project(setup, request, columns, key)
                else:
                    _load(animals, columns)
                    if (status := trajectories.project(setup, animals, key)) == Status.FULL:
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
        surveys = tuple(f"{name}." for name in model.spec.surveys)
        everyone = {one.name: one for one in model.setting.species}
        bearing = [model.setting.species[species]]
        while competitor := bearing[-1].competitor:
            bearing.append(everyone[competitor])
        others = tuple(one.prefix for one in everyone.values() if one not in bearing)
        return [
            at
            for at, p in enumerate(model.parameters)
            if p.prior and p.name not in past and not p.name.startswith(surveys + others)
        ]

    def maps(self, outcomes: list[Trajectories], focus: int) -> list[ForecastMap]:
        pairs = zip(self.request.scenarios, outcomes, strict=True)
        if self.extent.grid.panels:
            return []
        return [one for scenario, own in pairs for one in self.extent.maps(scenario, own)]

    def assumptions(self) -> list[str]:
        model, unit = self.model, self.request.features.unit
        said = [
            "Each simulated future starts from one population, and one set of rates, that could "
            "have given the data. So the intervals hold both what is unknown and what is chance."
            if self.method
            else "Each simulated future starts from a population drawn with the study's [values], "
            "which are taken as known. The intervals show chance alone."
        ]
        if self.method == "abc":
            said.append(
                "A draw of ABC is a particle, and its animals are those that it simulated for the "
                "last period. They match the data in their summaries, not animal by animal."
            )
        if model.rule:
            said.append(f"The animals follow the rules of {model.rule.name}.")
        said += self._of_period_effects() + self._of_intervals() + self._of_mates()
        if self.method is None and (model.observations.removed >= 0).any():
            said.append("The listed removals are of animals of the sex and age that they give.")
        if any(one.source == RecruitsFrom.EXPECTED for one in model.community.members):
            said.append(
                "The fit drew recruits from the expected density, which could never die out. The "
                "forecast draws them from the animals that are there, at the same rates."
            )
        for one in model.setting.species:
            if one.spec.dynamics == "independent":
                said.append(
                    f"The {one.name or 'animals'} are drawn afresh in each {unit}, so those taken "
                    "out are soon replaced."
                )
            elif not (model.rule or self._crowding(one.prefix)):
                said.append(
                    f"Nothing in the model limits growth{f' of {one.name}' * bool(one.name)}: no "
                    "rate depends on how many there are."
                )
        return said

    def _of_intervals(self) -> list[str]:
        interval = self.model.setting.mean_interval
        if interval == 1 or not self.model.has_dynamics("open"):
            return []
        said = f"The study's periods were {interval:.3g} units of time apart, on average. "
        said += "The forecast's counts, horizon and actions are one unit apart. "
        if self.setup.step_length != 1:
            said += "Between its counts the animals breed and age in steps of the fitted length"
            ending = ", so only actions change their number in between." if interval > 1.5 else "."
            return [said + ending]
        said += (
            "It keeps the fitted survival, and recruits at the rate that gives the fitted growth."
        )
        kernels = [k for one in self.model.community.members for k in (one.movement, one.natal)]
        if any(kernel.emigration for kernel in kernels):
            said += " That growth is before emigration, which is drawn once in each unit of time."
        return [said]

    def _of_mates(self) -> list[str]:
        said = []
        for one, needs_mates in zip(self.model.setting.species, self.request.mating, strict=True):
            who = one.name or "animals"
            if needs_mates:
                said.append(
                    f"The {who} breed only while both sexes have an animal of breeding age, "
                    "anywhere in the habitat. One male is enough for any number of females."
                )
            elif one.spec.dynamics == "open" and "sex" in self.model.setting.traits.names:
                said.append(
                    f"The {who} breed however few mates are left. To change that, add "
                    'mating = "polygynous" under [forecast].'
                )
        return said

    def _crowding(self, prefix: str) -> set[str]:
        designs = [d for name, d in self.model.built.designs.items() if name.startswith(prefix)]
        names = {name for design in designs for name in design.formula.names}
        return names & {"N", "local_density"}

    def _lacking_mates(self, outcomes: list[Trajectories]) -> list[str]:
        """One sex may be rare only because the study paid it no heed."""
        said, own = [], outcomes[self.request.baseline]
        for n, species in enumerate(self.request.features.species):
            if own.unmated[:, n].mean() > _OFTEN:
                said.append(
                    f"In {own.unmated[:, n].mean():.0%} of the baseline's trajectories the "
                    f"{species or 'animals'} fail to breed for want of a mate. If the study is of "
                    'one sex only, add mating = "none" under [forecast].'
                )
        return said

    def _changes_between_steps(self) -> list[str]:
        """A step of several periods sees the layers only at its two ends."""
        request, said = self.request, []
        periods = range(request.options.horizon + 1)
        for scenario in request.scenarios:
            for change in scenario.changes:
                acting = [ahead for ahead in periods if change.timing.acts(ahead)]
                lasts = change.spec.add is None and change.spec.value is None
                if acting and not lasts and all(request.step_start(at) < at for at in acting):
                    said.append(
                        f"In scenario {scenario.name}, a change to {change.name} falls between the "
                        f"model's steps, which are {request.step_length:.3g} units of time long, "
                        "and so is not felt. Start it earlier, or scale a rate instead."
                    )
        return list(dict.fromkeys(said))

    def cautions(self, outcomes: list[Trajectories]) -> list[str]:
        consequence = (
            "and were held there, so means, upper limits and maps are too low, and later risks may "
            "be too high. Raise max_animals under [forecast], or let a rate depend on N."
        )
        stranded = ", or an animal had no habitat in reach and stayed where it was"
        said = self._of_capped(outcomes, self.most_animals, consequence)
        said += self._lacking_mates(outcomes) + self._changes_between_steps()
        said += self._of_clamped(outcomes, stranded)
        if self._has_fixed_effect("trend"):
            said.append(TREND_GOES_ON)
        reshaped = any(one.alters_habitat for one in self.request.scenarios)
        if reshaped and "N" in self._crowding(""):
            said.append(
                "Crowding in this model depends on the total number of animals, and not on the "
                "area that they share. So a change in habitat does not change how many the "
                "landscape can hold. For that, fit local_density in place of N."
            )
        return said
