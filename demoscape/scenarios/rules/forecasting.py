"""A rule's population in a forecast. The actions are the compiled ones, done to its table."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.population import Community, Population
from demoscape.ibm.rules.carrying import own_columns
from demoscape.ibm.rules.population import AnimalColumns, RulePopulation
from demoscape.ibm.state.animals import Fate
from demoscape.scenarios.forecasts.individuals.actions import act, cull
from demoscape.scenarios.forecasts.individuals.clock import period_at, steps_before
from demoscape.scenarios.forecasts.individuals.period_models import needs_pairs
from demoscape.scenarios.forecasts.individuals.rate_changes import (
    adjust_rates,
    draw_rate_changes,
    hold_at_cap,
    scale_ceiling,
)
from demoscape.scenarios.forecasts.individuals.state import GROWTH, ActionKind, ForecastSetup
from demoscape.scenarios.forecasts.individuals.trajectories import (
    record,
    set_future_step,
    set_shares,
    was_clamped,
)
from demoscape.study.scenarios.request import ForecastRequest


class ForecastPopulation(RulePopulation):
    """Until `look_ahead` is called, it is a plain `RulePopulation`."""

    request: ForecastRequest | None = None
    ahead = 0  # the period of the forecast
    _before = 0  # the animals that the actions left

    def look_ahead(self, setup: ForecastSetup, request: ForecastRequest) -> None:
        self.setup, self.request = setup, request
        self._fitted_layers = self.surroundings.layers

    def project(self, start: AnimalColumns, counted: Callable[[int], None]) -> None:
        """`counted` is told of each period of the forecast, once its animals are in place."""
        setup = self.setup
        self.period = self.slot = setup.last_period
        self.behaviour.enter(self.append(start), settles=False)
        self.behaviour.restore(own_columns(start))
        self.drop()
        self._remove_strays()
        set_shares(setup)
        record(setup, self.table, 0, self.key)
        counted(0)
        for self.ahead, period_model in enumerate(setup.plan.by_period[1:]):
            self._act()
            for number in range(*(steps_before(setup, self.ahead + n) for n in (0, 1))):
                self.take_step(period_model.community, number)
                self._hold_at_cap()
            self.remove(self.column("fate") != Fate.NATURAL)  # in the middle of a long step
            self.pass_to(period_at(setup, self.ahead + 1))
            self._cull()
            record(setup, self.table, self.ahead + 1, self.key)
            counted(self.ahead + 1)

    def _act(self) -> None:
        setup, first = self.setup, self.table.count
        released = sum(one.amount for one in setup.plan.actions if one.kind == ActionKind.RELEASE)
        self.make_room(first + int(2 * released + 100))
        draw_rate_changes(setup, self.ahead, self.key)
        act(setup, self.table, self.ahead, self.key)
        if setup.plan.actions:
            self.history_rows = np.full(self.table.count, -1)
            self.behaviour.take_places()
            self.behaviour.enter(first, settles=False)
            self.drop()

    def _show_layers(self, ahead: int) -> None:
        """Those that a rule reads."""
        assert self.request is not None
        request, layers = self.request, dict(self._fitted_layers)
        for name in request.continuations:
            values = request.unchanged_layer(name, ahead)[:, request.fitted]
            layers[name] = request.features.decoded(name, values)
        self.surroundings = replace(self.surroundings, layers=layers)

    def take_step(self, community: Community, number: int) -> None:
        setup, self.community = self.setup, community
        set_future_step(setup, community, self.period, number, True, self.key)
        self.slot = setup.step.slot
        assert self.request is not None
        self._show_layers(self.request.step_start(self.ahead))
        self.advance(setup.step)
        setup.recorded.clamped |= was_clamped(community)

    def _arrive(self, newcomers: AnimalColumns) -> None:
        if self.request:
            self._show_layers(self.ahead + 1)
        super()._arrive(newcomers)

    def _set_rates(self) -> None:
        if self.request is None:
            super()._set_rates()
            return
        setup, mates = self.setup, self.setup.mates
        for one in self.community.members:
            if len(one.ceiling.at) and setup.plan.ceiling_shares.size:
                scale_ceiling(setup, one, self.ahead)
        super()._set_rates()
        self._before = int(np.sum(self.column("fate") == Fate.NATURAL))
        if needs_pairs(self.request) and len(mates.mate) <= self.table.count:
            mates.mate, mates.pool, mates.order = np.zeros((3, 2 * self.table.count + 1), np.int64)
        for one in self.community.members:
            n = float(np.sum(self.column("species") == one.species))
            adjust_rates(self.setup, one, self.table, self.ahead, n, self.key)

    def _truncate(self, population: Population) -> None:
        is_measured = (
            self.request and population.life_table.ages and self.setup.recorded.measures.size
        )
        if is_measured and self._before and self.table.count:
            growth = math.log(self.table.count / self._before)
            self.setup.recorded.measures[self.ahead + 1, 0, GROWTH] = growth
        super()._truncate(population)

    def _retained(self, population: Population, newcomers: AnimalColumns) -> NDArray[np.bool_]:
        if self.request and self.period == period_at(self.setup, self.ahead + 1):
            order = self.community.order.tolist()
            later = order[order.index(population.species) :]
            self._cull([n for n in later if len(self.community.members[n].ceiling.at)])
        return super()._retained(population, newcomers)

    def _cull(self, awaiting_ceiling: Sequence[int] = ()) -> None:
        """Each animal has its own random key, so doing this twice in a period takes no more."""
        for species in range(len(self.community.members)):
            if species not in awaiting_ceiling:
                cull(self.setup, self.table, species, self.ahead, self.key)
        self.remove()

    def _hold_at_cap(self) -> None:
        for species in range(len(self.community.members)):
            hold_at_cap(self.setup, self.table, species, self.period, self.key)
        self.remove()
