"""The model's parameters: one name for each, its scale, and its prior.

Kernels work with *coefficients*, every one on its link scale. People see *values*, where an
intercept is on the natural scale.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit, logit, ndtri

from demoscape.runtime.faults import suggestion
from demoscape.runtime.random import generator
from demoscape.study.distributions import Prior, parse_prior
from demoscape.study.formulas.priors import PriorFamily, Priors, family_of
from demoscape.study.formulas.rates import Link
from demoscape.study.inputs import Inputs
from demoscape.study.schema.uncertain import Uncertain

SATURATED = 30.0  # beyond this logit, a probability keeps under three digits of 1 - p
FAR = 200.0  # stands for an infinite coefficient, as of a rate fixed at zero, in sums


def finite(coefficients: NDArray) -> NDArray[np.float64]:
    return np.where(np.isinf(coefficients), np.copysign(FAR, coefficients), coefficients)


@dataclass(frozen=True)
class Parameter:
    name: str
    rate: str  # the rate that it belongs to
    meaning: str
    prior: Prior | None  # None for a random effect
    link: int = Link.IDENTITY
    limits: tuple[float, float] = (-math.inf, math.inf)
    unit: str = ""
    step: float = 1.0  # a change in the coefficient that alters the rate by about one link unit
    intercept: int | None = None  # where this coefficient's intercept stands
    centre: float = 0.0
    spread_at: int | None = None
    default_prior: bool = True
    fixed: float | None = None

    def coefficient(self, value: NDArray | float) -> NDArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (np.asarray, np.log, logit)[self.link](value)

    def value(self, coefficient: NDArray | float) -> NDArray:
        with np.errstate(over="ignore"):
            return (np.asarray, np.exp, expit)[self.link](coefficient)

    def prior_quantile(self, share: NDArray | float) -> NDArray:
        """Of the prior, cut to the values that the parameter can take."""
        assert self.prior is not None
        low, high = self.prior.cdf(np.array(self.limits))
        return self.prior.quantile(low + (high - low) * share)


class Parameters:
    def __init__(self) -> None:
        self.items: list[Parameter] = []
        self.given: dict[str, float] = {}  # from [values]; the median, if it is `Uncertain`
        self.offsets: set[int] = set()  # the coefficients that their formulas fix at 1
        self.inputs: set[int] = set()  # those that `add_input` added
        self.unbuilt: set[str] = set()  # rates and surveys whose faults hide their parameters
        self.means: dict[int, dict[int, float]] = {}  # of random effects, as sums of coefficients

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, at: int) -> Parameter:
        return self.items[at]

    def add(self, parameter: Parameter) -> int:
        self.items.append(parameter)
        if parameter.fixed is not None:
            self.given[parameter.name] = parameter.fixed
            self.offsets.add(len(self.items) - 1)
        return len(self.items) - 1

    def add_input(self, parameter: Parameter, value: float) -> int:
        """One that the study gives in its place, as a number or a distribution."""
        if isinstance(value, Uncertain) and value.prior:
            parameter = replace(parameter, prior=value.prior, default_prior=False)
        elif not isinstance(value, Uncertain):
            parameter = replace(parameter, fixed=value)
        self.items.append(parameter)
        self.given[parameter.name] = value
        self.inputs.add(len(self) - 1)
        return len(self) - 1

    def extended(self) -> "Parameters":
        """A copy, to which a forecast can add inputs of its own."""
        other = Parameters()
        other.items, other.given, other.inputs = [*self], dict(self.given), set(self.inputs)
        return other

    @property
    def uncertain(self) -> dict[int, Uncertain]:
        values = {at: self.given.get(p.name) for at, p in enumerate(self) if p.fixed is None}
        return {at: value for at, value in values.items() if isinstance(value, Uncertain)}

    def draw_uncertain(self, count: int, *names: object) -> dict[int, NDArray[np.float64]]:
        """Coefficients, for that seed and purpose. Values from one fit share its draws."""
        drawn = {}
        for at, value in self.uncertain.items():
            rng = generator(*names, "input", value.stream or self[at].name)
            drawn[at] = self[at].coefficient(value.at(rng.uniform(1e-12, 1 - 1e-12, count)))
        return drawn

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self]

    @property
    def free(self) -> list[int]:
        return [at for at, parameter in enumerate(self) if parameter.fixed is None]

    @property
    def free_names(self) -> list[str]:
        return [self[at].name for at in self.free]

    def coefficients(self, values: NDArray) -> NDArray:
        return np.stack([p.coefficient(values[..., at]) for at, p in enumerate(self)], -1)

    def values(self, coefficients: NDArray) -> NDArray:
        values = np.stack([p.value(coefficients[..., at]) for at, p in enumerate(self)], -1)
        for at, parameter in enumerate(self):
            if parameter.fixed is not None:  # exactly as typed, not as rounded by the link
                values[..., at] = parameter.fixed
        return values

    def recovered(self, values: NDArray) -> NDArray:
        """As `coefficients`, for stored values: infinite where rounding has taken their digits."""
        found = self.coefficients(values)
        logit = np.array([p.link == Link.LOGIT for p in self], bool)
        return np.where(logit & (found > SATURATED), np.inf, found)

    def described(self) -> list[dict[str, Any]]:
        """All that decides their joint prior, as plain data for a fingerprint."""
        return [
            {
                "name": p.name,
                "link": ("identity", "log", "logit")[p.link],
                "limits": list(map(float, p.limits)),
                "prior": p.prior and [p.prior.family, *map(float, p.prior.arguments)],
                "centre": None if self.centred_on(at) is None else float(p.centre),
                "fixed": p.fixed,
            }
            for at, p in enumerate(self)
        ]

    def _named(self, inputs: Inputs, section: str) -> Iterator[tuple[int, str, str]]:
        at = {"".join(name.split()): n for n, name in enumerate(self.names)}
        for key in getattr(inputs.spec, section):
            where = inputs.where(section, key)
            if (found := at.get("".join(key.split()))) is not None and found in self.offsets:
                if getattr(inputs.spec, section)[key] != 1:
                    inputs.faults.add(where, "an offset's coefficient is 1", "Remove this line.")
            elif found is not None:
                yield found, key, where
            elif not key.startswith(tuple(self.unbuilt)):
                cause = "the model has no such parameter"
                inputs.faults.add(where, cause, suggestion(key, self.names))

    def apply(self, inputs: Inputs) -> None:
        """Take in the study's [priors], [fixed] and [values]."""
        spec, faults = inputs.spec, inputs.faults
        for at, key, where in self._named(inputs, "priors"):
            with faults.gathering():
                prior = parse_prior(spec.priors[key], where)
                low, high = self[at].limits
                if self[at].prior is None:
                    faults.add(where, "this is a random effect", "Set the prior of its sd instead.")
                elif np.ptp(prior.cdf(np.array([low, high]))) < 1e-9:
                    cause = f"{prior} gives no weight to the possible values, {low:g} to {high:g}"
                    faults.add(where, cause, "An intercept's prior is on the natural scale.")
                else:
                    self.items[at] = replace(self[at], prior=prior, default_prior=False, fixed=None)
        for section in ("values", "fixed"):
            for at, key, where in self._named(inputs, section):
                value, (low, high) = getattr(spec, section)[key], self[at].limits
                if math.isnan(value):  # its fit could not be read
                    continue
                if isinstance(value, Uncertain):
                    try:
                        value = value.within(low, high)
                    except ValueError as error:
                        faults.add(where, f'"{value.text}" will not do', f"Change it: {error}.")
                        continue
                if not low <= value <= high:
                    cause = f"{value:g} is outside the possible values, {low:g} to {high:g}"
                    faults.add(where, cause, "An intercept is given on the natural scale.")
                    continue
                if section == "fixed":
                    self._note_overridden(inputs, at, value)
                    self.items[at] = replace(self[at], fixed=value)
                elif at in self.inputs and self[at].fixed is not None:
                    kept = None if isinstance(value, Uncertain) else value
                    self.items[at] = replace(self[at], fixed=kept)
                self.given[self[at].name] = value

    def _note_overridden(self, inputs: Inputs, at: int, fixed: float) -> None:
        name = self[at].name
        unused = ["prior"] * (not self[at].default_prior)
        unused += ["entry under [values]"] * (
            at not in self.inputs and self.given.get(name, fixed) != fixed
        )
        if unused:
            inputs.notes.append(
                f"{name} is under [fixed], so its {' and its '.join(unused)} "
                f"{'are' if len(unused) > 1 else 'is'} not used."
            )

    def centred_on(self, at: int) -> int | None:
        """The intercept whose default prior is taken at the mean of this coefficient's column."""
        intercept = self[at].intercept
        if intercept is None or not self[at].centre:
            return None
        has_default = self[intercept].default_prior and self[intercept].fixed is None
        return intercept if has_default else None

    @cached_property
    def mean_weights(self) -> sparse.csr_array:
        weights = sparse.lil_array((len(self), len(self)))
        for at, terms in self.means.items():
            weights[at, list(terms)] = list(terms.values())
        return weights.tocsr()

    @cached_property
    def priors(self) -> Priors:
        def family(p: Parameter) -> int:
            if p.prior is None:
                return PriorFamily.EFFECT
            return PriorFamily.FIXED if p.fixed is not None else family_of(p.prior)

        centred = [self.centred_on(at) for at in range(len(self))]
        return Priors(
            family=np.array([family(p) for p in self]),
            arguments=np.reshape(
                [(p.prior.a, p.prior.b, p.prior.c) if p.prior else (0, 0, 0) for p in self], (-1, 3)
            ),
            link=np.array([p.link for p in self]),
            spread_at=np.array([p.spread_at or 0 for p in self]),
            centred=np.array([-1 if at is None else at for at in centred]),
            centre=np.array([p.centre for p in self]),
            shifted=np.zeros(len(self)),
        )

    def at_quantiles(self, shares: NDArray, typical: Mapping[str, float] | None = None) -> NDArray:
        """Coefficients at the given quantiles of their priors, or at `typical` values.

        Uniform `shares` give draws from the prior, of which the model may still refuse those that
        take a rate out of its range.
        """
        result = np.zeros_like(shares)
        for at, p in sorted(enumerate(self), key=lambda item: item[1].prior is None):
            if p.fixed is not None:
                result[..., at] = p.coefficient(p.fixed)
            elif p.prior is None:
                result[..., at] = ndtri(shares[..., at]) * np.exp(result[..., p.spread_at])
            elif typical and p.name in typical:
                low, high = p.prior_quantile(np.array([0.001, 0.999]))
                result[..., at] = p.coefficient(np.clip(typical[p.name], low, high))
            else:
                result[..., at] = p.coefficient(p.prior_quantile(shares[..., at]))
        for at, p in enumerate(self):
            if (intercept := self.centred_on(at)) is not None:
                result[..., intercept] -= p.centre * result[..., at]
        return result

    def with_effects(self, coefficients: NDArray, rng: np.random.Generator) -> NDArray:
        """Draw the random effects that are NaN."""
        spreads = np.exp(coefficients[[p.spread_at or 0 for p in self]].clip(max=700))
        return np.where(np.isnan(coefficients), spreads * rng.normal(size=len(self)), coefficients)

    def draw(self, rng: np.random.Generator, count: int) -> NDArray:
        return self.at_quantiles(rng.uniform(1e-12, 1 - 1e-12, (count, len(self))))
