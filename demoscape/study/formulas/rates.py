"""A rate as the kernels see it: a design matrix, coefficients and a link.

Some variables, such as N, are known only while the model runs. A column that uses them carries a
short program in postfix order, whose result multiplies the column's entry in the matrix.
"""

import math

import numpy as np

from demoscape.runtime.jit.choices import Choice
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2, Ints, Ints2, Struct


class Link(Choice):
    IDENTITY = 0
    LOG = 1
    LOGIT = 2
    LOGISTIC = 3


LINKS = {"identity": Link.IDENTITY, "log": Link.LOG, "logit": Link.LOGIT, "logistic": Link.LOGISTIC}


class Operation(Choice):
    STORED = 0
    LIVE = 1
    ADD = 2
    SUBTRACT = 3
    MULTIPLY = 4
    DIVIDE = 5
    POWER = 6
    NEGATE = 7
    LN = 8
    EXP = 9
    STEP = 10
    ABS = 11


class Rate(Struct):
    design: Floats2  # [row, column]
    columns: Ints  # where each column's coefficient stands among the model's
    coefficients: Floats
    link: Link
    ceiling_at: int  # where the logistic link's ceiling stands, on the scale of `ceiling_link`
    ceiling_link: int
    ceiling: float
    lowest: float
    highest: float
    checked: int  # whether the link alone does not keep the rate in range
    program: Ints2  # [instruction, (operation, argument)]
    program_start: Ints  # of each column, and the end of the last
    stored: Floats2  # [row, argument of STORED]
    stack: Floats
    live: Floats  # the current value of each live variable
    slot_stride: int  # row = slot * slot_stride + group_row[group] + patch * patch_stride
    group_row: Ints
    patch_stride: int
    clamping: int  # a forecast holds a rate at the end of its range, where a fit rejects it
    clamped: int
    changed: int  # set with new coefficients; whoever keeps a table of the rate clears it
    last_predictor: float  # kept with its inverse link, as most calls repeat the one before
    last_inverse: float


def absent_rate(groups: int = 1) -> Rate:
    """Stands in a struct for a rate that the model does not have. Its value is zero."""
    return Rate(
        design=np.zeros((1, 0)),
        columns=np.zeros(0),
        coefficients=np.zeros(0),
        link=Link.IDENTITY,
        ceiling_at=-1,
        ceiling_link=Link.LOG,
        ceiling=1.0,
        lowest=-math.inf,
        highest=math.inf,
        checked=0,
        program=np.zeros((0, 2)),
        program_start=np.zeros(1),
        stored=np.zeros((1, 0)),
        stack=np.zeros(0),
        live=np.zeros(3),
        slot_stride=0,
        group_row=np.zeros(groups),
        patch_stride=0,
        clamping=0,
        clamped=0,
        changed=1,
        last_predictor=math.nan,
        last_inverse=math.nan,
    )


@inlined
def inverse_link(link: int, value: float) -> float:
    if link == Link.IDENTITY:
        return value
    if link == Link.LOG:
        return math.exp(value)
    return 1 / (1 + math.exp(-value))


@kernel
def _run(rate: Rate, row: int, column: int) -> float:
    stack, top = rate.stack, -1
    for at in range(rate.program_start[column], rate.program_start[column + 1]):
        operation, argument = rate.program[at, 0], rate.program[at, 1]
        if operation <= Operation.LIVE:
            top += 1
            stack[top] = (
                rate.live[argument] if operation == Operation.LIVE else rate.stored[row, argument]
            )
            continue
        b = stack[top]
        if operation <= Operation.POWER:
            top -= 1
        a = stack[top]
        if operation == Operation.ADD:
            a += b
        elif operation == Operation.SUBTRACT:
            a -= b
        elif operation == Operation.MULTIPLY:
            a *= b
        elif operation == Operation.DIVIDE:
            a /= b
        elif operation == Operation.POWER:
            a = a * a if b == 2 else a**b
        elif operation == Operation.NEGATE:
            a = -a
        elif operation == Operation.LN:
            a = math.log(a)
        elif operation == Operation.EXP:
            a = math.exp(a)
        elif operation == Operation.STEP:
            a = 1.0 if a > 0 else 0.0
        else:
            a = abs(a)
        stack[top] = a
    return stack[0]


@kernel
def linear_predictor(rate: Rate, row: int) -> float:
    total = 0.0
    for column in range(len(rate.coefficients)):
        entry = rate.design[row, column]
        if entry != 0:
            if rate.program_start[column + 1] > rate.program_start[column]:
                entry *= _run(rate, row, column)
            total += entry * rate.coefficients[column]
    return total


@kernel
def rate_in_row(rate: Rate, row: int) -> float:
    """The rate, or NaN if it is out of its range."""
    predictor = linear_predictor(rate, row)
    if predictor != rate.last_predictor:
        rate.last_predictor, rate.last_inverse = predictor, inverse_link(rate.link, predictor)
    value = rate.ceiling * rate.last_inverse
    if rate.lowest <= value <= rate.highest:
        return value
    if rate.clamping:
        rate.clamped += 1
        return rate.highest if value > rate.highest else rate.lowest
    return math.nan


@kernel
def add_predictor_gradient(rate: Rate, row: int, weight: float, gradient: Floats) -> None:
    """Add to the model's `gradient` that of the linear predictor, times `weight`."""
    for column in range(len(rate.columns) if weight else 0):
        entry = rate.design[row, column]
        if entry != 0 and rate.program_start[column + 1] > rate.program_start[column]:
            entry *= _run(rate, row, column)
        gradient[rate.columns[column]] += weight * entry


@kernel
def add_live_gradient(rate: Rate, row: int, weight: float, by_live: Floats) -> None:
    """Likewise, with respect to the first live variables, by central differences."""
    for at in range(len(by_live) if weight and len(rate.program) else 0):
        value = rate.live[at]
        step = 1e-6 * max(abs(value), 1.0)
        rate.live[at] = value + step
        above = linear_predictor(rate, row)
        rate.live[at] = value - step
        by_live[at] += weight * (above - linear_predictor(rate, row)) / (2 * step)
        rate.live[at] = value


@inlined
def _log_slope(link: int, value: float) -> float:
    """Of the log of the inverse link, where that has this value."""
    return 1 / value if link == Link.IDENTITY else 1.0 if link == Link.LOG else 1 - value


@kernel
def add_log_gradient(rate: Rate, row: int, weight: float, gradient: Floats) -> None:
    """Likewise, for the log of the rate."""
    if weight and rate.link != Link.LOG:
        if rate.ceiling_at >= 0:
            gradient[rate.ceiling_at] += weight * _log_slope(rate.ceiling_link, rate.ceiling)
        weight *= _log_slope(rate.link, inverse_link(rate.link, linear_predictor(rate, row)))
    add_predictor_gradient(rate, row, weight, gradient)


@inlined
def rate_at(rate: Rate, slot: int, group: int, patch: int) -> float:
    row = slot * rate.slot_stride + rate.group_row[group] + patch * rate.patch_stride
    return rate_in_row(rate, row)


@kernel
def set_rate(rate: Rate, coefficients: Floats) -> bool:
    """Take up the model's coefficients. False if they put the rate out of range in any row."""
    for column in range(len(rate.columns)):
        rate.changed |= rate.coefficients[column] != coefficients[rate.columns[column]]
        rate.coefficients[column] = coefficients[rate.columns[column]]
    if rate.ceiling_at >= 0:
        rate.changed = 1
        rate.ceiling = inverse_link(rate.ceiling_link, coefficients[rate.ceiling_at])
    if rate.checked and len(rate.program) == 0:
        for row in range(len(rate.design)):
            if math.isnan(rate_in_row(rate, row)):
                return False
    return True
