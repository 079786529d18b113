"""Values that may be a number, a distribution, or a quantity of an earlier fit."""

import math
import re
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainSerializer, WrapValidator

from demoscape.runtime.faults import InputError
from demoscape.study.distributions import Prior, parse_prior

_CALL = re.compile(r"\s*([\w-]+)\s*\((.*)\)\s*")


class Uncertain(float):
    """As a number it is its median, which serves for checks and for words."""

    text: str
    limits: tuple[float, float]
    prior: Prior | None = None
    source: str = ""  # a run folder, or a table of draws
    quantity: str = ""
    stream: str = ""  # of random numbers, if it shares one with values of other names
    draws: NDArray[np.float64] | None = None  # once the source is read

    def changed(self, **changes: Any) -> Self:
        other = type(self)()
        vars(other).update(vars(self), **changes)
        is_known = other.prior or other.draws is not None
        result = type(self)(other._median() if is_known else math.nan)
        vars(result).update(vars(other))
        return result

    def _median(self) -> float:
        return float(self.at(np.array(0.5)) if self.draws is None else np.median(self.draws))

    def at(self, shares: NDArray[np.float64]) -> NDArray[np.float64]:
        """Uniform `shares` give draws. A distribution is truncated to the limits."""
        if self.draws is not None:
            return self.draws[(shares * len(self.draws)).astype(int)]
        assert self.prior is not None
        low, high = self.prior.cdf(np.array(self.limits))
        return np.clip(self.prior.quantile(low + (high - low) * shares), *self.limits)

    @property
    def highest(self) -> float:
        """Of all but one draw in a million."""
        return float(self.at(np.array(1 - 1e-6)) if self.draws is None else self.draws.max())

    def within(self, low: float, high: float) -> Self:
        """Raises ValueError if it does not belong between those limits."""
        span = f"{low:,.10g} to {high:,.10g}" if high < math.inf else f"{low:g} or more"
        if self.draws is not None and not ((low <= self.draws) & (self.draws <= high)).all():
            raise ValueError(f"some of its draws are not {span}")
        if self.prior:
            needed = 1 - 1e-9 if self.prior.family == "uniform" else 0.5
            if not np.ptp(self.prior.cdf(np.array([low, high]))) >= needed:
                remark = ", as shares and not percentages" * (high == 1)
                remark += " (its arguments are of the log)" * (self.prior.family == "lognormal")
                raise ValueError(f"its values should be {span}{remark}")
        return self.changed(limits=(low, high))


def is_call(given: Any) -> bool:
    """Whether it is written like a distribution."""
    return isinstance(given, str) and bool(_CALL.fullmatch(given))


def highest(value: float) -> float:
    return value.highest if isinstance(value, Uncertain) else value


def parse_uncertain(text: str, low: float, high: float) -> Uncertain:
    call, value = _CALL.fullmatch(text), Uncertain()
    assert call is not None
    value.text, value.limits = text, (low, high)
    if call[1] == "fit":
        source, _, quantity = (part.strip() for part in call[2].partition(","))
        if not (source and quantity):
            raise ValueError('it should name a run and a quantity, such as "fit(run, survival)"')
        return value.changed(source=source, quantity=quantity)
    try:
        value.prior = parse_prior(text, "")
    except InputError as error:
        cause, remedy = error.faults[0].cause, error.faults[0].remedy
        raise ValueError(f"{cause.replace('prior', 'distribution')}. {remedy[:-1]}") from None
    a, b = value.prior.a, value.prior.b
    if value.prior.family == "beta" and a != b and a < 1 and b * b < a * (1 - a):
        size = a * (1 - a) / b**2 - 1
        raise ValueError(
            f"beta takes two shapes; for a mean of {a:g} and a deviation of {b:g}, write "
            f'"beta({a * size:.3g}, {(1 - a) * size:.3g})"'
        )
    return value.within(low, high)


def as_written(value: Any) -> Any:
    return value.text if isinstance(value, Uncertain) else value


def in_words(value: float) -> str:
    return value.text if isinstance(value, Uncertain) else f"{value:.10g}"


def uncertain(low: float, high: float) -> tuple[WrapValidator, PlainSerializer]:
    """Annotations that let a number between those limits be uncertain."""

    def read(given: Any, handler: Any) -> Any:
        if is_call(given := as_written(given)):
            return parse_uncertain(given, low, high)
        if high == 1 and low == 0 and type(given) in (int, float) and 1 < given <= 100:
            raise ValueError(f"it should be a share from 0 to 1; for {given:g}%, {given / 100:g}")
        if isinstance(given, str) and re.fullmatch(r"[\d. ]+(%|(-|\N{EN DASH}|to)[\d. ]+)", given):
            raise ValueError(
                'it should be a number such as 0.55, or "uniform(0.5, 0.9)" for a range'
            )
        return handler(given)

    return WrapValidator(read), PlainSerializer(as_written)


Value = Annotated[float, *uncertain(-math.inf, math.inf)]
Chance = Annotated[float, Field(ge=0, le=1), *uncertain(0, 1)]
