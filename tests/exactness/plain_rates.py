"""Rates and priors read off the parameters' names, without the package's design matrices."""

import copy

import numpy as np
from scipy import stats
from scipy.special import expit, logit

_LINKS = {"log": (np.log, np.exp), "logit": (logit, expit), "identity": (float, np.asarray)}


def _column(label, variables):
    value = 1.0
    for part in label.split(":"):
        name, _, level = part.partition("=")
        value = value * (variables[name] == level if level else variables[name])
    return value


class Rates:
    def __init__(self, parameters, coefficients):
        self.values = dict(zip(parameters.names, parameters.values(coefficients), strict=True))
        self.terms = {}
        for name, value in self.values.items():
            rate, _, label = name.partition("[")
            if label:
                self.terms.setdefault(rate.removesuffix(".effect"), []).append((label[:-1], value))

    def of_species(self, name):
        """With that species' rates under the names that they have when it is alone."""
        own = copy.copy(self)
        for key in ("values", "terms"):
            setattr(
                own, key, {k.removeprefix(f"{name}."): v for k, v in getattr(self, key).items()}
            )
        return own

    def __call__(self, rate, link, variables):
        terms = self.terms.get(rate, [])
        linear = sum(value * _column(label, variables) for label, value in terms)
        if link == "logistic":
            return self.values[f"{rate}.ceiling"] * expit(linear)
        forward, back = _LINKS[link]
        return back(linear + (forward(self.values[rate]) if rate in self.values else 0))


def _log_density(prior, value):
    a, b = prior.a, prior.b
    return {
        "uniform": lambda: stats.uniform.logpdf(value, a, b - a),
        "normal": lambda: stats.norm.logpdf(value, a, b),
        "halfnormal": lambda: stats.halfnorm.logpdf(value, scale=a),
        "lognormal": lambda: stats.lognorm.logpdf(value, b, scale=np.exp(a)),
        "logitnormal": lambda: stats.norm.logpdf(logit(value), a, b) - np.log(value - value**2),
        "beta": lambda: stats.beta.logpdf(value, a, b),
        "gamma": lambda: stats.gamma.logpdf(value, a, scale=1 / b),
        "exponential": lambda: stats.expon.logpdf(value, scale=1 / a),
    }[prior.family]()


def log_prior(parameters, coefficients):
    """Of the coefficients, so with the slope of each link, which is found numerically."""
    total = 0.0
    for at, parameter in enumerate(parameters):
        linear = coefficients[at]
        if parameter.prior is None:
            total += stats.norm.logpdf(linear, 0, np.exp(coefficients[parameter.spread_at]))
            continue
        if parameter.default_prior:  # it speaks of the rate at the covariates' means
            slopes = zip(parameters, coefficients, strict=True)
            linear += sum(p.centre * slope for p, slope in slopes if p.intercept == at)
        below, value, above = parameter.value(linear + np.array([-1e-4, 0, 1e-4]))
        total += _log_density(parameter.prior, value) + np.log((above - below) / 2e-4)
    return total
