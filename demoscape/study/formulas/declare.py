"""Turns a design into a compiled rate, and declares its parameters with their default priors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from demoscape.study.distributions import Prior
from demoscape.study.formulas import rates
from demoscape.study.formulas.design import Design
from demoscape.study.formulas.parameters import Parameter, Parameters
from demoscape.study.formulas.parser import Formula
from demoscape.study.formulas.rates import Link, Rate

PROBABILITY, POSITIVE, ANY = (0.0, 1.0), (0.0, math.inf), (-math.inf, math.inf)
_COEFFICIENT_SD = 2.5  # link units for each standard deviation of the covariate


@dataclass(frozen=True)
class Quantity:
    """What a rate measures, and the default prior of its natural value."""

    name: str
    meaning: str
    limits: tuple[float, float]
    prior: Prior | None  # None where an intercept would cancel
    unit: str = ""

    @property
    def default_link(self) -> str:
        return {PROBABILITY: "logit", POSITIVE: "log", ANY: "identity"}[self.limits]

    def parameter(self, link: int | None = None, suffix: str = "", meaning: str = "") -> Parameter:
        link = rates.LINKS[self.default_link] if link is None else link
        limits = PROBABILITY if link == Link.LOGIT else self.limits
        step = self.link_unit if link == Link.IDENTITY else 1.0
        name, meaning = self.name + suffix, meaning or self.meaning
        return Parameter(name, self.name, meaning, self.prior, link, limits, self.unit, step)

    @property
    def link_unit(self) -> float:
        """A large change in the rate: what one unit is to a log or logit link."""
        if self.prior is None:
            return 1.0
        if self.prior.family == "normal":
            return self.prior.b / _COEFFICIENT_SD
        return math.exp(self.prior.a) if self.prior.family == "lognormal" else 0.25


def around(typical: float, log_sd: float) -> Prior:
    """A lognormal prior with about this median."""
    return Prior("lognormal", round(math.log(typical), 2), log_sd)


def has_intercept(formula: Formula, quantity: Quantity, link: str | None) -> bool:
    return quantity.prior is not None and (link != "logistic" or formula.asks_for_intercept)


def declare_rate(
    parameters: Parameters, quantity: Quantity, design: Design, link_name: str | None
) -> Rate:
    name, link = quantity.name, rates.LINKS[link_name or quantity.default_link]
    if quantity.limits == ANY and link != Link.IDENTITY:
        cause = f"the link '{link_name}' would keep {name} from being negative"
        raise design.formula.fault(cause, "Remove the link.")
    if link == Link.LOGIT and quantity.unit == "m":
        cause = f"the logit link would keep {name} below 1 m"
        raise design.formula.fault(cause, "Remove the link.")
    unit = quantity.link_unit if link == Link.IDENTITY else 1.0
    ceiling = quantity.parameter(None, ".ceiling", f"highest {quantity.meaning}")
    ceiling_at = parameters.add(ceiling) if link == Link.LOGISTIC else -1
    intercept = None
    spreads: dict[str, int] = {}
    columns = []
    for column in design.columns:
        step = unit / column.spread
        if column.group:
            if column.group not in spreads:
                meaning = f"spread of {quantity.meaning} between levels of {column.group}"
                prior = Prior("halfnormal", unit)
                spread = Parameter(
                    f"{name}.sd[{column.group}]", name, meaning, prior, Link.LOG, POSITIVE
                )
                spreads[column.group] = parameters.add(spread)
            meaning = f"random effect of {column.label} on {quantity.meaning}"
            label, at = f"{name}.effect[{column.label}]", spreads[column.group]
            parameter = Parameter(label, name, meaning, None, step=step, spread_at=at)
        elif column.label or link == Link.LOGISTIC:
            # The two classes of a mixture could swap names, so the second is the higher one.
            ordered = column.label == "h2=2" and not any("[h2=2]" in n for n in parameters.names)
            sd = float(f"{_COEFFICIENT_SD * step:.3g}")
            parameter = Parameter(
                f"{name}[{column.label or 'Intercept'}]",
                name,
                f"effect of {column.label or 'the intercept'} on {quantity.meaning}",
                Prior("halfnormal", sd) if ordered else Prior("normal", 0, sd),
                step=step,
                intercept=intercept,
                centre=column.centre,
                fixed=1.0 if column.is_offset else None,
            )
        else:
            parameter, intercept = quantity.parameter(link), len(parameters)
            if design.matrix[:, 1:].any(1).all():  # the intercept alone is nowhere the rate
                parameter = replace(parameter, limits=(ANY, POSITIVE, PROBABILITY)[link])
        columns.append(parameters.add(parameter))
    if not columns and quantity.prior is not None:
        raise design.formula.fault("there is no term left", "Add one, or keep the intercept.")
    low, high = quantity.limits
    program = [instruction for program in design.programs for instruction in program]
    live = [variable.live or 0 for variable in design.variables.values()]
    return rates.absent_rate().replace(
        design=design.matrix,
        columns=np.array(columns),
        coefficients=np.zeros(len(columns)),
        link=link,
        ceiling_at=ceiling_at,
        ceiling_link=ceiling.link,
        lowest=low,
        highest=min(high, 1e150),
        checked=(link == Link.IDENTITY and low == 0) or (link == Link.LOG and high == 1),
        program=np.reshape(program, (-1, 2)),
        program_start=np.cumsum([0, *map(len, design.programs)]),
        stored=np.reshape(design.stored, (-1, design.rows)).T,
        stack=np.zeros(len(program)),
        live=np.zeros(max([2, *live]) + 1),
    )
