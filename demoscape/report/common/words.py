"""Numbers, intervals and priors as they are written, whatever the kind of study."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from demoscape.model.base import Model, abundance_name
from demoscape.study.schema.uncertain import in_words


def number(value: float, digits: int = 3) -> str:
    """To that many significant digits, with no exponent unless it is tiny or vast."""
    if not math.isfinite(value):
        return ""
    if value == 0 or not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def percent(share: float) -> str:
    """To two digits, or more if it would read as certain and is not."""
    return f"{min(share, 0.999):.1%}" if 0.995 <= share < 1 else f"{number(100 * share, 2)}%"


def probability(share: float) -> str:
    """Of an event, where draws or a classifier cannot give longer odds."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def capitalised(words: str) -> str:
    """Unlike `str.capitalize`, it leaves any other capitals."""
    return words[:1].upper() + words[1:]


def whole(value: float) -> str:
    return f"{value:,.0f}"


def dated(label: object) -> str:
    """To follow "in": a year or a name needs no other word, but a small number does."""
    return f"period {label}" if str(label).isdigit() and len(str(label)) < 4 else str(label)


def interval(row: Any, shown: Callable[[float], str] = number) -> str:
    return f"95% interval {shown(row['q025'])} to {shown(row['q975'])}"


def with_interval(row: Any, shown: Callable[[float], str] = number) -> str:
    middle, low, high = row["q500"], row["q025"], row["q975"]
    bounded = np.isfinite([low, high]).all()
    return shown(middle) + (f" ({shown(low)} to {shown(high)})" if bounded else "")


def by_period(
    summary: pd.DataFrame, labels: Sequence[str], of: str = "N", part: str = ""
) -> pd.DataFrame:
    """The summary's rows for a quantity that each period has; empty if the model has none."""
    names = [abundance_name(labels, period, part, of) for period in labels]
    return summary.loc[[name for name in names if name in summary.index]]


def describe_priors(model: Model) -> dict[str, str]:
    parameters, priors = model.parameters, {}
    means = parameters.means
    centred = {parameters.centred_on(at) for at in range(len(parameters))}
    for at, p in enumerate(parameters):
        if p.fixed is not None:
            priors[p.name] = f"fixed at {p.fixed:g}"
        elif at in parameters.inputs and p.default_prior:
            priors[p.name] = in_words(parameters.given[p.name])
        elif p.spread_at is None:
            remark = " (default" + ", at the covariates' means" * (at in centred) + ")"
            priors[p.name] = f"{p.prior}{remark * p.default_prior}"
        elif at in means:
            mean = parameters[next(iter(means[at]))].name + " and its traits" * (len(means[at]) > 1)
            priors[p.name] = f"normal about {mean}, with spread {parameters[p.spread_at].name}"
        else:
            priors[p.name] = f"normal(0, {parameters[p.spread_at].name})"
    return priors
