"""The chain rule from the population's rates and class shares back to the coefficients."""

import math

import numpy as np
from numpy.typing import NDArray

from demoscape.ibm.processes.density import LIVE_TREND
from demoscape.ibm.state.animals import Step
from demoscape.ibm.state.traits import Traits
from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.simd import total_in
from demoscape.runtime.jit.structs import Floats
from demoscape.study.formulas.rates import Rate, add_log_gradient, add_predictor_gradient


@kernel
def add_rate_gradient(
    rate: Rate, step: Step, group: int, by_patch: Floats, of_log: bool, gradient: Floats
) -> None:
    """`by_patch` is the gradient with respect to the rate's log, or else its linear predictor."""
    rate.live[LIVE_TREND] = step.trend
    first = step.slot * rate.slot_stride + rate.group_row[group]
    for patch in range(len(by_patch) if rate.patch_stride else 1):
        weight = by_patch[patch] if rate.patch_stride else total_in(by_patch)
        if of_log:
            add_log_gradient(rate, first + patch, weight, gradient)
        else:
            add_predictor_gradient(rate, first + patch, weight, gradient)


def add_share_gradient(
    traits: Traits,
    by_founder: NDArray[np.float64],
    by_recruit: NDArray[np.float64] | float,
    coefficients: NDArray[np.float64],
    gradient: NDArray[np.float64],
) -> None:
    """From the gradients with respect to the logs of each group's shares: see `set_traits`."""
    age = len(traits.levels) - 1
    for trait in range(age + 1 if len(by_founder) > 1 else 0):
        of_recruits = trait != age and not (traits.own_sex and trait == traits.sex)
        by_group = by_founder * (not traits.in_density[trait]) + by_recruit * of_recruits
        add_class_gradient(traits, trait, by_group, coefficients, gradient)


def add_class_gradient(
    traits: Traits,
    trait: int,
    by_group: NDArray[np.float64],
    coefficients: NDArray[np.float64],
    gradient: NDArray[np.float64],
) -> None:
    """From the gradient with respect to the log of one class's share, for each group."""
    levels = traits.levels[trait]
    by_level = np.bincount(traits.level[:, trait], by_group, levels)
    shares, odds_at = traits.shares[trait, :levels], traits.odds_at[trait, :levels]
    if trait == len(traits.levels) - 1 and traits.poisson_at >= 0:
        mean = math.exp(coefficients[traits.poisson_at])
        slopes = np.arange(levels) - mean
        slopes[-1] = mean * shares[-2] / shares[-1] if levels > 1 else 0
        gradient[traits.poisson_at] += by_level @ slopes
    elif trait == traits.direct:
        slopes = (1 - shares) * (by_level - by_level[0] * shares / shares[0])
        gradient[odds_at[odds_at >= 0]] += slopes[odds_at >= 0]
    else:
        gradient[odds_at[odds_at >= 0]] += (by_level - shares * by_level.sum())[odds_at >= 0]
