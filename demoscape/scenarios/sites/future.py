"""Populations at sites, carried into the future one period at a time."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.sites.dynamics import NOISE, advance
from demoscape.ibm.sites.process import new_state
from demoscape.inference.sites.model import SiteModel
from demoscape.runtime.random import generator
from demoscape.study.sites.community import finite
from demoscape.study.sites.predictors import Predictor

Start = tuple[NDArray[np.float64], dict[str, NDArray]]  # coefficients, and a snapshot


def _at_trend(predictor: Predictor, trend: float) -> Predictor:
    design = predictor.design
    if design is None or "trend" not in design.formula.names:
        return predictor
    values = {name: one.source[one.at] for name, one in design.variables.items()}
    with np.errstate(all="ignore"):
        later = design.matrix_at(values | {"trend": np.full(design.rows, trend)})
    is_effect = [bool(column.group) for column in design.columns]
    return replace(predictor, matrix=np.where(is_effect, design.matrix, later))


class Future:
    """Some trajectories. Two that are made alike meet the same luck, whatever is done to them.

    `abundance` is [trajectory, species, site]. An action may change it between steps.
    """

    def __init__(
        self, model: SiteModel, starts: list[Start], horizon: int, most: int, *names: object
    ) -> None:
        self.process = process = model.process
        self.rng, self.ahead, (species, sites, _) = generator(*names), 0, process.shape
        self.coefficients = finite(np.array([coefficients for coefficients, _ in starts]))
        keys = self.rng.integers(2**63, size=len(starts))
        self.state = new_state(process.population_keys(keys), sites, most)
        for name in ("abundance", "level", "barren"):
            getattr(self.state, name)[:] = np.vstack([snapshot[name] for _, snapshot in starts])
        self.abundance = self.state.abundance.reshape(len(starts), species, sites)
        self.course = process.course(len(self.state.keys))
        self.clamped = np.zeros(len(self.state.keys), bool)  # whether a rate left its range
        effects = [(at, p) for at, p in enumerate(model.parameters) if ".effect[period=" in p.name]
        self.effects = [at for at, _ in effects]
        self.spreads = np.exp(self.coefficients[:, [p.spread_at or 0 for _, p in effects]])
        if process.noise:
            self.noise = process.draw_noise(self.coefficients, keys, horizon)
            self.noise_at = process.places[NOISE].start + np.arange(sites)
            self.course.at = process.at.copy()
            self.course.at[NOISE] = self.noise_at[:, None]

    def _set_rates(self) -> None:
        process, values = self.process, self.course.values
        self.coefficients[:, self.effects] = self.spreads * self.rng.normal(size=self.spreads.shape)
        for rate, predictor in process.predictors.items():
            own = _at_trend(predictor, process.shape[2] - 1 + self.ahead).values(self.coefficients)
            self.clamped |= ~np.asarray(predictor.in_range(own))
            values[:, process.places[rate]] = own.clip(*predictor.limits or (0, None))
        if process.noise:
            values[:, self.noise_at] = np.exp(self.noise[..., self.ahead].clip(-100, 100))

    def step(self) -> None:
        """One period, with the covariates of a fitted one that is picked at random."""
        species, _, periods = self.process.shape
        self._set_rates()
        slots = self.rng.integers(periods - 1, size=len(self.coefficients)).repeat(species)
        advance(self.course, self.state, slots, periods - 1 + self.ahead)
        self.ahead += 1
