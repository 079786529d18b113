"""Populations at sites, carried into the future one period at a time."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from demoscape.abundance import dynamics as d
from demoscape.abundance.dynamics import SiteDynamics
from demoscape.abundance.process import Process, new_state
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.random import generator
from demoscape.scenarios.forecasts.base import Start
from demoscape.study.formulas.design import Variable
from demoscape.study.formulas.parameters import finite
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.scenarios.request import ForecastRequest, Scenario
from demoscape.study.sites.predictors import in_distinct_rows

Rates = dict[int, tuple[Predictor, NDArray[np.int64]]]  # each with its row for [site, period]


def _carried(
    predictor: Predictor, rows: NDArray, request: ForecastRequest, later: dict[str, NDArray]
) -> tuple[Predictor, NDArray[np.int64]]:
    """With other values for some covariates, each as [period, site] or as [1, site]."""
    design = predictor.design
    assert design is not None
    variables = {n: replace(v, at=v.at[rows.ravel()]) for n, v in design.variables.items()}
    for name, images in later.items():
        values = np.broadcast_to(images.T, rows.shape).ravel()
        if name in request.layers:
            values = request.features.decoded(name, values)
        variables[name] = Variable(values, np.arange(rows.size), "sites")
    variables, codes = in_distinct_rows(variables, rows.size)
    with np.errstate(all="ignore"):
        matrix = design.carried(variables, codes.max() + 1).matrix
    matrix = sparse.csr_array(matrix) if sparse.issparse(predictor.matrix) else matrix
    return replace(predictor, matrix=matrix), codes.reshape(rows.shape)


def future_rates(
    process: Process, request: ForecastRequest, scenario: Scenario, ahead: int
) -> Rates:
    """With that period's trend and covariates, which keep the centre and scale of the fit."""
    found, changed = {}, {change.name for change in scenario.changes}
    for rate, predictor in process.predictors.items():
        names = predictor.design.formula.names if predictor.design else set()
        if process.is_of_steps(rate):
            own = names & {*changed, *request.continuations}
            later = {name: request.layer(scenario, name, ahead) for name in own}
            if "trend" in names:
                later["trend"] = np.array([[process.shape[2] - 1.0 + ahead]])
        elif rate == d.INITIAL and process.dynamics == SiteDynamics.NO_TREND:
            own = names & changed  # the initial rate sets the gains
            later = {name: scenario.changed(name, request.layers[name][:1], ahead) for name in own}
        else:
            continue
        rows = process.rows[rate]
        found[rate] = _carried(predictor, rows, request, later) if later else (predictor, rows)
    return found


class SiteProjection:
    """Some trajectories. Two that are made alike use common random numbers, under any actions.

    `abundance` is [trajectory, species, site], and `rates` is [trajectory, species, rate, site]. An
    action may change either between `set_rates` and `step`.
    """

    def __init__(
        self,
        model: SiteModel,
        request: ForecastRequest,
        starts: list[Start],
        most: int,
        *names: object,
    ) -> None:
        self.process = process = model.process
        self.rng, self.ahead, (species, sites, _) = generator(*names), 0, process.shape
        self.coefficients = finite(np.array([coefficients for coefficients, _ in starts]))
        keys = self.rng.integers(2**63, size=len(starts))
        self.state = new_state(process.population_keys(keys), sites, most)
        for name in ("abundance", "level", "barren"):
            getattr(self.state, name)[:] = np.vstack([snapshot[name] for _, snapshot in starts])
        self.abundance = self.state.abundance.reshape(len(starts), species, sites)
        self.rate_table = d.RateTable(
            # No-trend gains are spelt out, or they would make up for any change in survival.
            dynamics=SiteDynamics.CONSTANT
            if process.dynamics == SiteDynamics.NO_TREND
            else process.dynamics,
            start=process.start,
            failing=process.failing,
            generations=process.generations,
            at=np.arange(d.RATES * sites).reshape(d.RATES, sites, 1),
            values=np.zeros((len(self.state.keys), d.RATES * sites)),
        )
        self.rates = self.rate_table.values.reshape(len(starts), species, d.RATES, sites)
        self.clamped = np.zeros(len(starts), bool)  # whether a rate left its range
        yearly = [f".effect[{name}=" for name in request.period_names]
        effects = [
            (at, p) for at, p in enumerate(model.parameters) if any(m in p.name for m in yearly)
        ]
        self.effects = [at for at, _ in effects]
        self.spreads = np.exp(self.coefficients[:, [p.spread_at or 0 for _, p in effects]])
        if process.noise:
            self.noise = process.draw_noise(self.coefficients, keys, request.options.horizon)

    def set_rates(self, rates: Rates) -> None:
        """Each trajectory borrows the covariates of a fitted period, picked at random."""
        process, (count, species, _) = self.process, self.abundance.shape
        self.coefficients[:, self.effects] = self.spreads * self.rng.normal(size=self.spreads.shape)
        slots = self.rng.integers(process.shape[2] - 1, size=count).repeat(species)
        values = self.rates.reshape(count * species, d.RATES, -1)
        values[:, d.NOISE] = 1
        for rate, (predictor, rows) in rates.items():
            in_slots = rows.T[np.minimum(slots, rows.shape[1] - 1)]
            own = np.take_along_axis(predictor.values(self.coefficients), in_slots, 1)
            if predictor.limits:
                self.clamped |= ~predictor.in_range(own).reshape(count, species).all(1)
            values[:, rate] = own.clip(*predictor.limits or (0, None))
        if process.noise:
            values[:, d.NOISE] = np.exp(self.noise[..., self.ahead].clip(-100, 100))
        if process.dynamics == SiteDynamics.NO_TREND:
            if process.relative_areas is not None:
                values[:, d.INITIAL] *= process.relative_areas[process.rows[d.INITIAL][:, 0]]
            values[:, d.RECRUITMENT] = (1 - values[:, d.SURVIVAL]) * values[:, d.INITIAL]

    def step(self) -> None:
        period = self.process.shape[2] - 1 + self.ahead
        d.advance(self.rate_table, self.state, np.zeros(len(self.state.keys), np.int64), period)
        self.ahead += 1
