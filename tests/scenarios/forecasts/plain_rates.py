"""The plain forecaster's rates, from `[values]` whose formulas are sums of plain terms."""

import numpy as np
from scipy.special import expit, logit


def own_values(study, species):
    prefix = f"{species}." if species else ""
    values = study["values"].items()
    return {name.removeprefix(prefix): value for name, value in values if name.startswith(prefix)}


def linear_terms(values, name, covariates):
    terms = [values.get(f"{name}[{term}]", 0) * x for term, x in covariates.items()]
    return sum(term for term in terms if np.any(term))


def chance(values, name, covariates):
    return expit(logit(values[name]) + linear_terms(values, name, covariates))


def positive(values, name, covariates):
    return values.get(name, 0) * np.exp(linear_terms(values, name, covariates))
