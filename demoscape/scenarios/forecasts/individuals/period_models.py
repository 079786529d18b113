"""The fitted community, laid again on each future period's habitat and layers.

The simulator is not told of scenarios. It is handed another landscape, and rates whose designs have
other rows, with the centre and scale of the fit. Periods and scenarios share whatever is alike.
"""

import copy
import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.ibm.build.formulas import KERNEL_KEYS, KERNEL_PARTS
from demoscape.ibm.build.life_tables import ceiling_areas
from demoscape.ibm.processes.density import Surfaces
from demoscape.ibm.processes.dispersal import Dispersal
from demoscape.ibm.processes.local_density import new_neighbourhood
from demoscape.ibm.processes.population import Community, Dynamics, Population, RecruitsFrom
from demoscape.ibm.processes.subpopulations import laid_out
from demoscape.ibm.state.animals import Step
from demoscape.ibm.state.input_values import InputValues
from demoscape.ibm.state.landscape import Landscape, new_landscape
from demoscape.model.individuals.model import IndividualModel
from demoscape.runtime.faults import refusal
from demoscape.runtime.jit.simd import WIDTH
from demoscape.scenarios.forecasts.individuals.state import (
    EITHER_SEX,
    CompiledScenario,
    ForecastSetup,
    Genes,
    Mates,
    MatingSystem,
    TrajectoryRecord,
)
from demoscape.study.formulas.design import Variable
from demoscape.study.formulas.rates import Rate
from demoscape.study.geo.habitat import Habitat
from demoscape.study.geo.layers import Layer
from demoscape.study.scenarios.model_features import settles_by_density
from demoscape.study.scenarios.request import ForecastRequest, Scenario
from demoscape.study.species import Species
from demoscape.study.subpopulations import subpopulation_map, subpopulations_of

_MOST_NUMBERS = 150_000_000  # in all the period models of a forecast
Layers = dict[str, NDArray[np.float64]]  # [image, place]


def step_length_of(model: IndividualModel) -> float:
    """See `clock`."""
    has_own_steps = model.has_dynamics("open") and (model.setting.traits.has_ages or model.rule)
    return model.setting.mean_interval if has_own_steps else 1.0


def _mates(model: IndividualModel, request: ForecastRequest) -> Mates:
    traits, breeding = model.setting.traits, request.breeding
    sexes = np.zeros((len(breeding.mating), len(traits.level)), np.int64)
    for one in model.setting.species:
        of_age = traits.breeders(one.spec.breeding.model_copy(update={"sex": None}))
        own = of_age & (traits.species_of_group == one.number)
        sexes[one.number] = own * (
            traits.level_of("sex") + 1 if request.features.has_sexes else EITHER_SEX
        )
    pools = 2 * len(model.community.members[0].subpopulations.sizes)
    return Mates.empty().replace(
        system=np.array([MatingSystem[name.upper()] for name in breeding.mating]),
        sex=sexes,
        radius=breeding.radius or 0,
        begins=np.zeros(pools + 1),
        ends=np.zeros(pools),
    )


def needs_pairs(request: ForecastRequest) -> bool:
    """Whether it matters who each animal's mate is."""
    breeding, apart = request.breeding, request.features.inputs.spec.subpopulations
    return bool(breeding.inbreeding or breeding.radius or apart or "monogamous" in breeding.mating)


def check_rule(request: ForecastRequest, who: str) -> None:
    """Animals that follow a rule in Python have no genes."""
    if request.breeding.inbreeding:
        cause = f"a forecast of {who} cannot have inbreeding"
        raise refusal("animal", cause, "Leave it out, or forecast without them.")


def _period_effects(model: IndividualModel, request: ForecastRequest) -> list[tuple[int, int]]:
    """The random effects that each step draws afresh, each with its spread."""
    found, last = [], f"effect[period={model.setting.labels[-1]}]"
    for at, p in enumerate(model.parameters):
        drawn = any(p.name.startswith(f"{p.rate}.effect[{name}=") for name in request.period_names)
        # The offspring of the last period were counted, so its fecundity is known.
        if p.rate in model.built.designs and drawn and not p.name.endswith(f"fecundity.{last}"):
            found.append((at, p.spread_at or 0))
    return found


def new_setup(
    model: IndividualModel, request: ForecastRequest, most_animals: int, step_length: float
) -> ForecastSetup:
    """With the fitted habitat as its extent, no action to take, and nothing to record."""
    community, parameters = copy.deepcopy(model.community), model.parameters
    for population in community.members:
        population.trend = population.trend.copy()  # a future period may borrow a slot of it
        if population.source == RecruitsFrom.EXPECTED:
            population.source = RecruitsFrom.IN_PLACE
        for owner in (population, population.movement, population.natal):
            for rate in owner.fields().values():
                if isinstance(rate, Rate):
                    rate.clamping, rate.clamped = 1, 0
    afresh = all(population.dynamics == Dynamics.INDEPENDENT for population in community.members)
    periods, nothing = len(community.trend), np.zeros(0)
    interval = model.setting.mean_interval if step_length == 1 else 1
    return ForecastSetup(
        community=community,
        step=Step(period=0, slot=0, next_slot=0, trend=0, length=step_length, interval=interval),
        last_period=periods - 1,
        last_trend=community.trend[-1],
        step_length=step_length,
        most_animals=most_animals,
        mates=_mates(model, request),
        genes=Genes.empty(inputs=InputValues.empty()),
        slots=periods if afresh else max(periods - 1, 1),
        effects=np.reshape(_period_effects(model, request), (-1, 2)),
        coefficients=np.zeros(len(parameters)),
        plan=CompiledScenario.empty(actions=(), reserves=(), rate_changes=(), by_period=()),
        recorded=TrajectoryRecord.empty().replace(unmated=np.zeros(len(community.members))),
        extent=community.landscape,
        square=nothing,
        part=nothing,
        sex=nothing,
        block=nothing,
        gradient=nothing,
        map_of=nothing,
        weights=np.zeros(community.groups),
        holder=nothing,
    )


def _digest(*arrays: NDArray) -> bytes:
    digest = hashlib.blake2b(digest_size=16)
    for values in arrays:
        digest.update(np.ascontiguousarray(values).data)
    return digest.digest()


def landscape_of(habitat: Habitat, patch: NDArray, with_clearance: bool = False) -> Landscape:
    grid = habitat.grid
    corner, size = (grid.left, grid.bottom), (grid.width, grid.height)
    return new_landscape(habitat.mask, corner, size, patch, with_clearance)


@dataclass(frozen=True)
class _PeriodLandscape:
    habitat: Habitat
    land: Landscape
    patch_cell: NDArray[np.int64]  # a cell of each patch
    patch_place: NDArray[np.int64]


class PeriodModels:
    def __init__(self, model: IndividualModel, request: ForecastRequest, fitted: Community) -> None:
        assert request.ground is not None
        self.model, self.request, self.fitted = model, request, fitted
        self.grid, self.numbers = request.ground.habitat.grid, 0
        self.made: dict[tuple, Any] = {}
        fecundities = (
            model.built.designs.get(f"{s.prefix}fecundity") for s in model.setting.species
        )
        self.has_last_fecundity = any(one and "period" in one.formula.names for one in fecundities)
        self.patch = np.full(len(request.fitted), -1)
        self.patch[request.fitted] = fitted.landscape.patch

    def _once(self, make: Callable[[], Any], *key: Any) -> Any:
        if key not in self.made:
            self.made[key] = make()
        return self.made[key]

    def _spend(self, *arrays: NDArray) -> None:
        self.numbers += sum(values.size for values in arrays)
        if self.numbers > _MOST_NUMBERS:
            cause = f"its future landscapes would take over {8e-9 * _MOST_NUMBERS:.1f} GB"
            remedy = "Forecast fewer scenarios at a time, shorten the horizon, or use larger cells."
            raise refusal("forecast", cause, remedy)

    def _at_step_start(self, scenario: Scenario, name: str, ahead: int) -> NDArray[np.float64]:
        """As in the fit, a step of several periods takes the layers of its first."""
        request = self.request
        now = request.layer(scenario, name, ahead)
        if (start := request.step_start(ahead)) == ahead:
            return now
        then = request.layer(scenario, name, start)
        # Habitat that was restored since may have had no value then.
        return np.where(np.isnan(then), now[: len(then)], then)

    def community(self, scenario: Scenario, ahead: int) -> Community:
        """For the step from that period. Newcomers settle by the layers of the next."""
        request = self.request
        own_fecundity = self.has_last_fecundity and request.step_start(ahead) == 0
        reshaped = scenario.changes or scenario.alters_habitat
        if not (reshaped or own_fecundity or request.continuations.keys() & request.layers.keys()):
            return self.fitted
        mask = scenario.habitat(request.fitted, ahead)
        old = {name: self._at_step_start(scenario, name, ahead) for name in request.layers}
        new = {name: request.layer(scenario, name, ahead + 1) for name in request.layers}
        key = _digest(mask, *old.values(), *new.values())
        as_fitted = self._once(lambda: _digest(request.fitted, *[*request.layers.values()] * 2))
        if key == as_fitted and not own_fecundity:
            return self.fitted
        with request.locating_faults(scenario, ahead):
            later = self._once(lambda: self._community(mask, old, new), "community", key)
            if not own_fecundity:
                return later
            return self._once(lambda: self._with_last_fecundity(later), key)

    def _community(self, mask: NDArray, old: Layers, new: Layers) -> Community:
        ground = self._landscape(mask, [*old.values(), *new.values()])
        members = [self._population(one, ground, old, new) for one in self.model.setting.species]
        return self.fitted.replace(members=tuple(members), landscape=ground.land)

    def _with_last_fecundity(self, community: Community) -> Community:
        """Unlike the other rates of a step, it has a fitted effect in the last period."""
        members = []
        for one in community.members:
            rate, rows = one.recruitment, slice(-one.recruitment.slot_stride, None)
            if one.family.splits and rate.slot_stride:
                rate = rate.replace(
                    design=rate.design[rows], stored=rate.stored[rows], slot_stride=0
                )
            members.append(one.replace(recruitment=rate))
        return community.replace(members=tuple(members))

    def _landscape(self, mask: NDArray, layers: list[NDArray]) -> _PeriodLandscape:
        """The fitted patches are split where need be, and keep their order and so their keys."""
        cells = int(mask.sum())
        patch = pd.factorize(self.patch[mask])[0]
        if any(d.formula.names & {"x", "y"} for d in self.model.built.designs.values()):
            patch = np.arange(cells)
        for image in (image for images in layers for image in images):
            patch = pd.factorize(patch * cells + pd.factorize(image[mask])[0])[0]

        def make() -> _PeriodLandscape:
            habitat = Habitat(self.grid, mask.reshape(self.grid.shape))
            land = landscape_of(habitat, patch, len(self.fitted.landscape.clearance) > 0)
            self._spend(land.number, land.place, land.patch, land.by_patch, land.clearance)
            first = np.unique(patch, return_index=True)[1]
            return _PeriodLandscape(habitat, land, first, np.flatnonzero(mask)[first])

        return self._once(make, "ground", _digest(mask, patch))

    def _rate(self, name: str, rate: Rate, ground: _PeriodLandscape, layers: Layers) -> Rate:
        design = self.model.built.designs.get(name)
        used = sorted(design.formula.names & {"x", "y", *layers}) if design else []
        values = [layers[one][:, ground.patch_place] for one in used if one in layers]

        def make() -> Rate:
            # Each keeps its own `changed`, which says when its tables must be worked out again.
            own = rate.replace(coefficients=np.zeros(len(rate.columns)), changed=1)
            return self._carried(name, own, ground, layers) if used else own

        return self._once(make, "rate", name, id(ground), _digest(*values))

    def _carried(self, name: str, rate: Rate, ground: _PeriodLandscape, layers: Layers) -> Rate:
        design, patches = self.model.built.designs[name], len(ground.patch_cell)
        before = len(self.model.built.patch_cell)
        # For each new row, a fitted one of the same slot and view.
        rows = np.arange(0, design.rows, before).repeat(patches)
        slot = rows // rate.slot_stride if rate.slot_stride else np.zeros_like(rows)
        patch, variables = np.arange(len(rows)) % patches, {}
        for one in design.formula.names:
            if one in ("x", "y"):
                source = ground.habitat.on_ground[ground.patch_cell, "xy".index(one)]
                variables[one] = Variable(source, patch, "cells")
            elif one in layers:
                values = layers[one][:, ground.patch_place]
                source = self.request.features.decoded(one, values)
                at = np.minimum(slot, len(values) - 1) * patches + patch
                variables[one] = Variable(source.ravel(), at, "cells")
            else:
                variables[one] = replace(design.variables[one], at=design.variables[one].at[rows])
        with np.errstate(all="ignore"):
            later = design.carried(variables, len(rows))
        self._spend(later.matrix, *later.stored)
        return rate.replace(
            design=later.matrix,
            stored=np.reshape(later.stored, (-1, len(rows))).T,
            slot_stride=rate.slot_stride // before * patches,
            group_row=rate.group_row // before * patches,
            patch_stride=patches > 1,
        )

    def _surfaces(self, fitted: Surfaces, patches: int) -> Surfaces:
        value, cumulative = np.zeros((2, len(fitted.value), patches))
        self._spend(value, cumulative)
        return fitted.replace(value=value, cumulative=cumulative)

    def _dispersal(
        self, fitted: Dispersal, species: Species, key: str, ground: _PeriodLandscape, old: Layers
    ) -> Dispersal:
        scale, drift, preference = (
            self._rate(f"{species.prefix}{key}.{part}", getattr(fitted, part), ground, old)
            for part in KERNEL_PARTS
        )
        land, selections, gradient = ground.land, len(fitted.selection), fitted.gradient
        rows, columns = self.grid.shape

        def tables() -> dict[str, NDArray]:
            selection = np.zeros((selections, rows, columns + WIDTH))
            memo = np.zeros((selections, len(land.patch), 2))
            self._spend(selection, memo)
            column_x = land.left + (np.arange(columns + WIDTH) + 0.5) * land.width
            return {"selection": selection, "memo": memo, "column_x": column_x}

        if len(gradient):
            images = old[getattr(species.spec, key).gradient]

            def slopes() -> NDArray:
                found = Layer(images.reshape(-1, rows, columns), None).gradient(ground.habitat)
                self._spend(found)
                return found

            gradient = self._once(slopes, "gradient", id(ground), _digest(images))
        return fitted.replace(
            scale=scale,
            drift=drift,
            preference=preference,
            gradient=gradient,
            row_weight=np.zeros(rows),
            **self._once(tables, "selection", id(preference)),
        )

    def _with_places(
        self, fitted: Population, species: Species, ground: _PeriodLandscape, new: Layers
    ) -> Population:
        """With the subpopulations and the ceiling that this habitat gives."""
        if not (len(fitted.ceiling.at) or len(fitted.subpopulations.of)):
            return fitted
        study, request, mask = self.model.spec, self.request, ground.habitat.mask.ravel()
        of = subpopulation_map(study, request.regions, len(mask))[mask]
        everyone = subpopulations_of(study, species.spec)
        specs = [request.options.capacity or one.capacity for one in everyone]
        layers = {name: images[:, mask] for name, images in new.items()}
        ceiling = fitted.ceiling.replace(area=ceiling_areas(specs, of, self.grid.cell_area, layers))
        self._spend(of)
        return fitted.replace(subpopulations=laid_out(fitted.subpopulations, of), ceiling=ceiling)

    def _population(
        self, species: Species, ground: _PeriodLandscape, old: Layers, new: Layers
    ) -> Population:
        fitted = self.fitted.members[species.number]
        prefix, births = species.prefix, "fecundity" if fitted.family.splits else "recruitment"
        names = {name: name for name in ("survival", "juvenile_survival")} | {"recruitment": births}
        rates = {
            field: self._rate(prefix + name, getattr(fitted, field), ground, old)
            for field, name in names.items()
        }
        if settles_by_density(species.spec):
            density = self._rate(f"{prefix}density", fitted.density, ground, new)
            patches = len(ground.patch_cell)
        else:  # it places nobody, so one patch will do
            density, patches = self._rate(f"{prefix}unused", fitted.density, ground, {}), 1
        movement, natal = (
            self._dispersal(own, species, key, ground, old)
            for own, key in zip((fitted.movement, fitted.natal), KERNEL_KEYS, strict=True)
        )
        radius = fitted.neighbourhood.radius
        varies = fitted.patch_stratum or any(rate.patch_stride for rate in rates.values())
        return self._with_places(fitted, species, ground, new).replace(
            landscape=ground.land,
            density=density,
            surfaces=self._once(lambda: self._surfaces(fitted.surfaces, patches), id(density)),
            movement=movement,
            natal=natal,
            neighbourhood=self._once(
                lambda: new_neighbourhood(ground.land, radius), id(ground), radius
            ),
            strata=0 if varies else fitted.strata,
            **rates,
        )
