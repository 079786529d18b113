"""The engine of forecasts for counts at sites."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.abundance.dynamics import INITIAL, Mixture, SiteDynamics
from demoscape.inference.marginal.sites.likelihood_draws import LikelihoodDraws, draws_by_likelihood
from demoscape.model.posterior import Posterior
from demoscape.model.sites.model import SiteModel
from demoscape.model.sites.quantities import last_state
from demoscape.runtime.random import generator
from demoscape.scenarios.forecasts.base import (
    EVENTS,
    TREND_GOES_ON,
    Forecaster,
    Start,
    Trajectories,
    Trial,
    mapped_periods,
    start_of,
)
from demoscape.scenarios.forecasts.projection import ForecastMap
from demoscape.scenarios.forecasts.sites.actions import SiteActions
from demoscape.scenarios.forecasts.sites.trajectories import SiteProjection, future_rates
from demoscape.scenarios.simulation.sites import draw_sites
from demoscape.study.scenarios.request import ForecastRequest

_STARTS = 200  # where each must be worked out afresh
_STARTS_OF_A_DRAW = 5  # after maximum likelihood
_FEWEST_EFFECTIVE = 50  # draws by likelihood
_AT_ONCE = 4_000_000  # numbers in one array


def dry_run_sites(model: SiteModel, request: ForecastRequest) -> None:
    """Refuse, before anything runs, a scenario that the model's formulas cannot take."""
    for scenario in request.scenarios:
        for ahead in range(request.options.horizon):
            with request.locating_faults(scenario, ahead):
                future_rates(model.process, request, scenario, ahead)


def _after_ml(model: SiteModel, drawn: LikelihoodDraws, rng: np.random.Generator) -> list[Start]:
    starts, likelihood = [], model.likelihood()
    sizes = likelihood.sizes.copy()
    for own, times in zip(drawn.coefficients, np.bincount(drawn.picks), strict=True):
        likelihood.sizes[:] = sizes
        likelihood(own, tighten=False)
        keys = rng.integers(2**63, size=times * _STARTS_OF_A_DRAW)
        for abundance, barren in zip(*likelihood.draw(keys), strict=True):
            starts.append((own, last_state(abundance, likelihood.last_levels(), barren)))
    return starts


def _from_values(model: SiteModel, seed: int, count: int) -> list[Start]:
    drawn = (draw_sites(model, seed, "start", n) for n in range(min(count, 5 * _STARTS)))
    return [(c, last_state(d.abundance[0], d.state.level, d.state.barren)) for c, d in drawn]


class SiteForecaster(Forecaster):
    model: SiteModel
    occupancy = "sites that hold an animal"

    def _prepare(self, posterior: Posterior | None) -> None:
        model, request, seed = self.model, self.request, self.seed
        self.designs = [one.design for one in model.process.predictors.values() if one.design]
        count = request.options.trajectories
        self.effective_size, draw_of = math.inf, None  # of the likelihood's draws; of each start
        if posterior is None:
            self.begun = _from_values(model, seed, count)
            if model.parameters.uncertain:
                self.coefficients = np.array([coefficients for coefficients, _ in self.begun])
        elif self.method == "ml":
            drawn = draws_by_likelihood(model, posterior, _STARTS, rng := generator(seed, "starts"))
            self.begun, self.coefficients = _after_ml(model, drawn, rng), drawn.coefficients
            self.effective_size = drawn.effective_size
            draw_of = drawn.picks.repeat(_STARTS_OF_A_DRAW)
        else:
            self.coefficients = posterior.coefficients_at(snapshots := posterior.snapshots)
            self.begun = [(c, s.animals) for c, s in zip(self.coefficients, snapshots, strict=True)]
        self.starts = start_of(np.arange(count), len(self.begun))
        self.draws = self.starts if draw_of is None else draw_of[self.starts]
        self.places = model.process.shape[1]
        if model.process.is_occupancy:
            self.occupancy = ""  # it is what the forecast itself is of
        self.cap = request.cap(max(int(snapshot["abundance"].max()) for _, snapshot in self.begun))
        self.most_animals = self.cap * self.places

    def batches(self, count: int) -> list[NDArray[np.int64]]:
        species, sites, periods = self.model.process.shape
        longest = max(periods, self.request.options.horizon, 10)
        size = int(np.clip(_AT_ONCE // (species * sites * longest), 1, 250))
        return [np.arange(first, min(first + size, count)) for first in range(0, count, size)]

    def project(self, numbers: NDArray[np.int64], trials: Sequence[Trial]) -> list[Trajectories]:
        return [self._project(numbers, *trial) for trial in trials]

    def _project(
        self, numbers: NDArray[np.int64], number: int, found: float | None
    ) -> Trajectories:
        request, process = self.request, self.model.process
        scenario, horizon = request.scenarios[number], request.options.horizon
        names = self.seed, "trajectories", int(numbers[0])
        starts = [self.begun[at] for at in self.starts[numbers]]
        future = SiteProjection(self.model, request, starts, self.cap, *names)
        manager = SiteActions(scenario, found, future, *names)
        outcomes = self.empty_outcomes(len(numbers))
        self._record(future.abundance, 0, outcomes)
        for ahead in range(horizon):
            future.set_rates(future_rates(process, request, scenario, ahead))
            manager.act()
            future.step()
            manager.clear_lost_sites()
            outcomes.events[ahead] = manager.events.sum(0)
            outcomes.harvest += manager.events[..., EVENTS.index("harvested")]
            self._record(future.abundance, ahead + 1, outcomes)
        outcomes.capped[:] = future.state.passed.reshape(len(numbers), -1)
        outcomes.clamped[:] = future.clamped
        return outcomes

    def _record(self, abundance: NDArray, ahead: int, outcomes: Trajectories) -> None:
        totals, along = abundance.sum(2), self.request.along
        outcomes.sizes[:, ahead] = totals.clip(max=np.iinfo(np.int32).max)
        outcomes.occupied[:, ahead] = np.count_nonzero(abundance, 2)
        with np.errstate(invalid="ignore"):
            outcomes.position[:, ahead] = abundance @ along[1] / totals if along else np.nan
        if ahead in (mapped := mapped_periods(self.request.options.horizon)):
            outcomes.places[mapped.index(ahead)] = abundance.sum(0)

    def relevant_parameters(self, species: int) -> list[int]:
        process, parameters, found = self.model.process, self.model.parameters, []
        initial_sets_gains = process.dynamics == SiteDynamics.NO_TREND
        for rate, one in process.predictors.items():
            if process.is_of_steps(rate) or (rate == INITIAL and initial_sets_gains):
                found += one.columns[species].tolist()
                found += [] if one.ceiling is None else [int(one.ceiling[species])]
        # Of a random effect, it is the spread that goes on.
        found = [parameters[n].spread_at if ".effect[" in parameters[n].name else n for n in found]
        noise = [process.noise.sd_at, process.noise.range_at] if process.noise else []
        return [at for at in dict.fromkeys(found + noise) if at >= 0]

    def _labels(self) -> list[str]:
        return list(map(self.request.calendar.label, mapped_periods(self.request.options.horizon)))

    def maps(self, outcomes: list[Trajectories], focus: int) -> list[ForecastMap]:
        """Only the cells that hold a site have a value: the forecast is of the sites alone."""
        features, found = self.request.features, []
        habitat, points = features.habitat, features.points
        if habitat is None or points is None or (cells := habitat.cells_at(*points.T)).min() < 0:
            return []
        size = len(habitat.centres)
        areas = None if self.model.process.is_occupancy else self.model.site_areas
        sites = np.bincount(cells, areas, size)
        sites = np.where(sites, sites, np.nan)
        for scenario, own in zip(self.request.scenarios, outcomes, strict=True):
            means = own.places[:, focus] / len(self.starts)
            images = [habitat.image(np.bincount(cells, one, size) / sites) for one in means]
            bands = dict(zip(self._labels(), np.array(images, np.float32), strict=True))
            species = features.species[focus]
            found.append(ForecastMap(scenario.name, species, "density", habitat.grid, bands))
        return found

    def site_table(self, outcomes: list[Trajectories]) -> pd.DataFrame:
        features = self.request.features
        scenarios = [scenario.name for scenario in self.request.scenarios]
        index = pd.MultiIndex.from_product(
            [scenarios, features.species, self._labels(), features.sites],
            names=["scenario", "species", "period", "site"],
        )
        means = np.array([own.places.swapaxes(0, 1) for own in outcomes]) / len(self.starts)
        table = pd.DataFrame({"mean": means.ravel()}, index).reset_index()
        if features.points is not None:
            table[["x", "y"]] = np.tile(features.points, (len(table) // self.places, 1))
        return table if features.species[0] else table.drop(columns="species")

    def assumptions(self) -> list[str]:
        model, process, unit = self.model, self.model.process, self.request.features.unit
        sources: dict[Any, str] = {
            "mcmc": "rates and abundances that could have given the counts",
            "ml": "rates drawn in proportion to their likelihood, and abundances given those",
            "abc": "a particle of ABC, whose abundances match the counts only in their summaries",
            None: "the study's [values], which are taken as known",
        }
        if process.is_occupancy:
            sources = {key: words.replace("counts", "detections") for key, words in sources.items()}
            source = sources[self.method].replace("abundances", "occupied sites")
            return [
                f"Each simulated future starts from {source}.",
                f"Numbers are of occupied sites among the {self.places:,} in the study. Extinction "
                "means that none is occupied.",
                *self._of_period_effects(False),
                "Colonisation does not depend on how many sites are occupied, so animals are taken "
                "to keep coming from elsewhere, and the risk of extinction may be understated.",
            ]
        said = [
            f"Each simulated future starts from {sources[self.method]}.",
            f"Numbers are totals at the {self.places:,} sites, not in the land between them. "
            "Extinction means that no site has any.",
        ]
        said += self._of_period_effects(bool(model.spec.abundance.noise))
        kinds = {action.kind for one in self.request.scenarios for action in one.actions}
        if kinds & {"release", "translocation"}:
            said.append(
                "Each released animal goes to any site of its zone alike, whatever its size."
            )
        is_regulated = process.dynamics in (SiteDynamics.RICKER, SiteDynamics.GOMPERTZ)
        if is_regulated and kinds & {"harvest", "release", "translocation"}:
            said.append(
                "Density dependence acts on the number that is at a site after the actions, and "
                "not on the count before them."
            )
        refills = process.dynamics in (SiteDynamics.EXPECTED, SiteDynamics.NO_TREND)
        if process.start == Mixture.ZERO_INFLATED and refills:
            said.append(
                "As in the fit, only the first period has sites that are empty beyond chance. "
                "After it, they gain animals as the others do."
            )
        if process.dynamics == SiteDynamics.EXPECTED:
            said.append(f"Each {unit}'s animals are drawn afresh, so a total of 0 need not last.")
        elif not is_regulated:
            said.append("Nothing in the model slows growth where animals are many.")
        return said

    def cautions(self, outcomes: list[Trajectories]) -> list[str]:
        consequence = (
            "at a site and were held there, so means and upper limits are too low. Raise "
            "max_animals under [forecast], or use ricker or gompertz dynamics."
        )
        said = self._of_capped(outcomes, self.cap, consequence)
        if self.effective_size < _FEWEST_EFFECTIVE:
            said.append(
                f"The likelihood is so far from a normal curve that only about "
                f"{self.effective_size:.0f} different sets of rates could be drawn from it. The "
                "intervals are rough: fit the study by MCMC, and forecast from that."
            )
        said += self._of_clamped(outcomes)
        if self._has_fixed_effect("trend") or self.model.process.dynamics == SiteDynamics.EXPECTED:
            said.append(TREND_GOES_ON)
        return said
