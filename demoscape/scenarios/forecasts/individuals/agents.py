"""Mesa agents in a forecast. The actions are the compiled ones, done to a table of the living."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.agents import AgentPopulation, Animal
from demoscape.ibm.processes.population import Community, Population
from demoscape.ibm.state.animals import Animals, Fate, animals_from
from demoscape.scenarios.forecasts.individuals.actions import act, cull
from demoscape.scenarios.forecasts.individuals.clock import period_at, steps_before
from demoscape.scenarios.forecasts.individuals.rate_changes import (
    adjust_rates,
    draw_rate_changes,
    hold_at_cap,
)
from demoscape.scenarios.forecasts.individuals.state import (
    ActionKind,
    CompiledScenario,
    ForecastSetup,
    TrajectoryRecord,
)
from demoscape.scenarios.forecasts.individuals.trajectories import (
    record,
    set_future_step,
    set_shares,
    was_clamped,
)
from demoscape.study.scenarios.request import ForecastRequest


class ForecastAgents(AgentPopulation):
    """Until `_look_ahead` is called, it is a plain `AgentPopulation`."""

    _request: ForecastRequest | None = None
    _ahead = 0  # the period of the forecast

    def _look_ahead(
        self,
        setup: ForecastSetup,
        plan: CompiledScenario,
        request: ForecastRequest,
        recorded: TrajectoryRecord,
    ) -> None:
        self._setup, self._plan, self._request, self._recorded = setup, plan, request, recorded
        self._fitted_layers = self._surroundings.layers

    def _project(self, start: dict[str, NDArray]) -> None:
        setup, plan = self._setup, self._plan
        self._period = self._slot = setup.last_period
        for state in self._states(animals_from(start, len(start["x"]))):
            self._admit(state, settles=False)
        set_shares(setup)
        record(setup, plan.by_period[0], self._present(), 0, self._recorded)
        for self._ahead, period_model in enumerate(plan.by_period[1:]):
            taken = self._act(Fate.NATURAL if self._ahead else start["fate"])
            steps = range(*(steps_before(setup, self._ahead + n) for n in (0, 1)))
            for number in steps:
                self._take_step(period_model.community, number, taken)
                taken = []
                self._hold_at_cap()
            for agent in taken:  # in the middle of a long step
                agent.remove()
            self._period = period_at(setup, self._ahead + 1)
            self._cull()
            record(setup, period_model, self._present(), self._ahead + 1, self._recorded)

    def _act(self, fates: Any) -> list[Animal]:
        """Returns those that were taken."""
        setup, plan, agents = self._setup, self._plan, list(self._alive)
        released = sum(
            action.amount for action in plan.actions if action.kind == ActionKind.RELEASE
        )
        table = self._present(int(2 * released + 100))
        table.fate[: len(agents)] = fates
        draw_rate_changes(setup, plan, self._ahead, self._key)
        act(setup, plan, table, self._ahead, self._key, self._recorded)
        taken = table.fate[: table.count] != Fate.NATURAL
        for row, state in enumerate(self._states(table)):
            if row < len(agents):
                agents[row].x, agents[row].y = state["x"], state["y"]
            else:
                self._admit(state, settles=False)
        return [agent for agent, is_taken in zip(self._alive, taken, strict=True) if is_taken]

    def _show_layers(self, ahead: int) -> None:
        """Those that a rule reads."""
        assert self._request is not None
        request, layers = self._request, dict(self._fitted_layers)
        for name in request.continuations:
            values = request.unchanged_layer(name, ahead)[:, request.fitted]
            levels = (request.features.layers | request.features.other_layers)[name].levels
            layers[name] = np.array(levels, object)[values.astype(int)] if levels else values
        self._surroundings = replace(self._surroundings, layers=layers)

    def _take_step(self, community: Community, number: int, taken: list[Animal]) -> None:
        setup, self._community = self._setup, community
        set_future_step(setup, community, self._period, number, True, self._key)
        self._slot = setup.step.slot
        assert self._request is not None
        self._show_layers(self._request.step_start(self._ahead))
        self._advance(setup.step, taken)
        self._recorded.clamped |= was_clamped(community)

    def _arrive(self, states: list[dict[str, Any]]) -> None:
        if self._request:
            self._show_layers(self._ahead + 1)
        super()._arrive(states)

    def _vital_rates(self, agents: list[Animal]) -> list[tuple[float, float]]:
        rates = super()._vital_rates(agents)
        if self._request is None:
            return rates
        row_of, table = {agent: row for row, agent in enumerate(self._alive)}, self._present()
        rows = [row_of[agent] for agent in agents]
        table.fate[: table.count] = Fate.REMOVED
        table.fate[rows], table.rates[rows] = Fate.NATURAL, np.reshape(rates, (-1, 2))
        for one in self._community.members:
            n = float(np.sum(table.species[: table.count] == one.species))
            adjust_rates(self._setup, self._plan, one, table, self._ahead, n, self._recorded)
        return [(survival, recruitment) for survival, recruitment in table.rates[rows].tolist()]

    def _retained(self, population: Population, states: list[dict[str, Any]]) -> list[bool]:
        if self._request and self._period == period_at(self._setup, self._ahead + 1):
            self._cull()
        return super()._retained(population, states)

    def _remove_the_dead(self, table: Animals) -> None:
        for agent, last in zip(list(self._alive), table.exit.tolist(), strict=False):
            if last < self._period:
                agent.remove()

    def _cull(self) -> None:
        """Each animal has its own random key, so doing this twice in a period takes no more."""
        table = self._present()
        for species in range(len(self._community.members)):
            cull(self._setup, self._plan, table, species, self._ahead, self._key, self._recorded)
        self._remove_the_dead(table)

    def _hold_at_cap(self) -> None:
        table = self._present()
        for species in range(len(self._community.members)):
            hold_at_cap(self._setup, table, species, self._period, self._key, self._recorded)
        self._remove_the_dead(table)
