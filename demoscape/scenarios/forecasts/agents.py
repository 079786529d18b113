"""Mesa agents in a forecast. The actions are the compiled ones, done to a table of the living."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.agents import AgentPopulation, Animal
from demoscape.ibm.animals import NATURAL, REMOVED, Animals, animals_from
from demoscape.ibm.population import Community, Population
from demoscape.scenarios.forecasts.actions import act, cull
from demoscape.scenarios.forecasts.clock import period_at, steps_before
from demoscape.scenarios.forecasts.plans import RELEASE, Ledger, Outlook, Plan
from demoscape.scenarios.forecasts.pressures import adjust_rates, draw_pressures, hold_at_cap
from demoscape.scenarios.forecasts.trajectories import (
    record,
    set_future_step,
    set_shares,
    was_clamped,
)
from demoscape.study.scenarios.agenda import Agenda


class FutureAgents(AgentPopulation):
    """Until `_look_ahead` is called, it is a plain `AgentPopulation`."""

    _agenda: Agenda | None = None
    _ahead = 0  # the period of the forecast

    def _look_ahead(self, outlook: Outlook, plan: Plan, agenda: Agenda, ledger: Ledger) -> None:
        self._outlook, self._plan, self._agenda, self._ledger = outlook, plan, agenda, ledger
        self._fitted_layers = self._stage.layers

    def _project(self, start: dict[str, NDArray]) -> None:
        outlook, plan = self._outlook, self._plan
        self._period = self._slot = outlook.last_period
        for state in self._states(animals_from(start, len(start["x"]))):
            self._admit(state, settles=False)
        set_shares(outlook)
        record(outlook, plan.stages[0], self._present(), 0, self._ledger)
        for self._ahead, stage in enumerate(plan.stages[1:]):
            taken = self._act(NATURAL if self._ahead else start["fate"])
            steps = range(*(steps_before(outlook, self._ahead + n) for n in (0, 1)))
            for number in steps:
                self._take_step(stage.community, number, taken)
                taken = []
                self._hold_at_cap()
            for agent in taken:  # in the middle of a long step
                agent.remove()
            self._period = period_at(outlook, self._ahead + 1)
            self._cull()
            record(outlook, stage, self._present(), self._ahead + 1, self._ledger)

    def _act(self, fates: Any) -> list[Animal]:
        """Returns those that were taken."""
        outlook, plan, agents = self._outlook, self._plan, list(self._alive)
        released = sum(action.amount for action in plan.actions if action.kind == RELEASE)
        table = self._present(int(2 * released + 100))
        table.fate[: len(agents)] = fates
        draw_pressures(outlook, plan, self._ahead, self._key)
        act(outlook, plan, table, self._ahead, self._key, self._ledger)
        taken = table.fate[: table.count] != NATURAL
        for row, state in enumerate(self._states(table)):
            if row < len(agents):
                agents[row].x, agents[row].y = state["x"], state["y"]
            else:
                self._admit(state, settles=False)
        return [agent for agent, is_taken in zip(self._alive, taken, strict=True) if is_taken]

    def _show_layers(self, ahead: int) -> None:
        """Those that a rule reads."""
        assert self._agenda is not None
        agenda, layers = self._agenda, dict(self._fitted_layers)
        for name in agenda.continuations:
            values = agenda.unchanged_layer(name, ahead)[:, agenda.fitted]
            levels = (agenda.subject.layers | agenda.subject.other_layers)[name].levels
            layers[name] = np.array(levels, object)[values.astype(int)] if levels else values
        self._stage = replace(self._stage, layers=layers)

    def _take_step(self, community: Community, number: int, taken: list[Animal]) -> None:
        outlook, self._community = self._outlook, community
        set_future_step(outlook, community, self._period, number, True, self._key)
        self._slot = outlook.step.slot
        assert self._agenda is not None
        self._show_layers(self._agenda.step_start(self._ahead))
        self._advance(outlook.step, taken)
        self._ledger.clamped |= was_clamped(community)

    def _arrive(self, states: list[dict[str, Any]]) -> None:
        if self._agenda:
            self._show_layers(self._ahead + 1)
        super()._arrive(states)

    def _vital_rates(self, agents: list[Animal]) -> list[tuple[float, float]]:
        rates = super()._vital_rates(agents)
        if self._agenda is None:
            return rates
        row_of, table = {agent: row for row, agent in enumerate(self._alive)}, self._present()
        rows = [row_of[agent] for agent in agents]
        table.fate[: table.count] = REMOVED
        table.fate[rows], table.rates[rows] = NATURAL, np.reshape(rates, (-1, 2))
        for one in self._community.members:
            n = float(np.sum(table.species[: table.count] == one.species))
            adjust_rates(self._outlook, self._plan, one, table, self._ahead, n, self._ledger)
        return [(survival, recruitment) for survival, recruitment in table.rates[rows].tolist()]

    def _spared(self, population: Population, states: list[dict[str, Any]]) -> list[bool]:
        if self._agenda and self._period == period_at(self._outlook, self._ahead + 1):
            self._cull()
        return super()._spared(population, states)

    def _remove_the_dead(self, table: Animals) -> None:
        for agent, last in zip(list(self._alive), table.exit.tolist(), strict=False):
            if last < self._period:
                agent.remove()

    def _cull(self) -> None:
        """An animal's luck is its own, so doing this twice in a period takes no more."""
        table = self._present()
        for species in range(len(self._community.members)):
            cull(self._outlook, self._plan, table, species, self._ahead, self._key, self._ledger)
        self._remove_the_dead(table)

    def _hold_at_cap(self) -> None:
        table = self._present()
        for species in range(len(self._community.members)):
            hold_at_cap(self._outlook, table, species, self._period, self._key, self._ledger)
        self._remove_the_dead(table)
