"""The rates of an animal with numeric individual covariates, and their gradient.

Its terms in those covariates multiply sigma, and the baseline or its odds, by a factor.
"""

import math

from demoscape.observation.surveys.traps.state import (
    BASELINE,
    LOG_BASELINE,
    PRECISION,
    SHAPE,
    Traps,
)
from demoscape.runtime.jit.kernels import inlined, kernel
from demoscape.runtime.jit.structs import Floats, Floats2
from demoscape.study.formulas.rates import (
    add_live_gradient,
    add_log_gradient,
    add_predictor_gradient,
    linear_predictor,
)


@inlined
def has_measures(traps: Traps) -> bool:
    return len(traps.own_baseline.program) + len(traps.own_sigma.program) > 0


@inlined
def set_measures(traps: Traps, measures: Floats) -> None:
    for measure in range(len(measures)):
        traps.own_baseline.live[measure] = traps.own_sigma.live[measure] = measures[measure]


@inlined
def set_factors(traps: Traps, setting: int) -> None:
    traps.baseline_factor = math.exp(linear_predictor(traps.own_baseline, setting))
    traps.precision_factor = math.exp(-2 * linear_predictor(traps.own_sigma, setting))


@inlined
def with_factor(traps: Traps, baseline: float) -> float:
    if traps.baseline_factor == 1:
        return baseline
    lifted = baseline * traps.baseline_factor
    return lifted / (1 - baseline + lifted) if traps.is_probability else lifted


@kernel
def tabulate_rates(traps: Traps, measures: Floats, table: Floats2, widest: Floats) -> None:
    """Fill it with `traps.table`, times the factors; and `widest` with each view's widest sigma."""
    for view in range(traps.views):
        widest[view] = 0.0
    set_measures(traps, measures)
    for setting in range(len(table)):
        shared, own = traps.table[setting], table[setting]
        for column in (BASELINE, LOG_BASELINE, PRECISION, SHAPE):
            own[column] = shared[column]
        if has_measures(traps):
            set_factors(traps, setting)
            own[BASELINE] = with_factor(traps, shared[BASELINE])
            own[LOG_BASELINE] = math.log(own[BASELINE])
            own[PRECISION] *= traps.precision_factor
        view = setting % traps.views
        widest[view] = max(widest[view], 1 / math.sqrt(own[PRECISION]))


@kernel
def add_rates_gradient(
    traps: Traps, table: Floats2, by_setting: Floats2, gradient: Floats, by_measure: Floats
) -> None:
    """From that with respect to the logs of its baseline, sigma and shape, which it clears."""
    for setting in range(len(table)):
        noted = by_setting[setting]
        if len(traps.own_baseline.program):  # the link is then the logit or the log
            by_predictor = noted[0] * (1 - table[setting, BASELINE] * traps.is_probability)
            add_predictor_gradient(traps.baseline, setting, by_predictor, gradient)
            add_predictor_gradient(traps.own_baseline, setting, by_predictor, gradient)
            add_live_gradient(traps.own_baseline, setting, by_predictor, by_measure)
        else:
            add_log_gradient(traps.baseline, setting, noted[0], gradient)
        if len(traps.own_sigma.program):
            add_predictor_gradient(traps.own_sigma, setting, noted[1], gradient)
            add_live_gradient(traps.own_sigma, setting, noted[1], by_measure)
        add_log_gradient(traps.sigma, setting, noted[1], gradient)
        add_log_gradient(traps.shape, setting, noted[2], gradient)
        noted[0] = noted[1] = noted[2] = 0.0
