"""Several species, whose coefficients are drawn from shared distributions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from demoscape.runtime.faults import InputError, listing, refusal
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import POSITIVE
from demoscape.study.formulas.design import Design, Variable, check_names
from demoscape.study.formulas.parameters import Parameter, Parameters
from demoscape.study.formulas.parser import label_names, parse_formula
from demoscape.study.formulas.rates import Link
from demoscape.study.inputs import Inputs
from demoscape.study.schema.sites import SpeciesTraitsSpec
from demoscape.study.tables.table import repeated


class SiteParameters(Parameters):
    """Here a random effect may have a mean: a weighted sum of other coefficients."""

    def _with_means(self, coefficients: NDArray, drawn: NDArray) -> NDArray:
        means = (self.mean_weights @ np.atleast_2d(coefficients).T).T
        return coefficients + np.where(drawn, means.reshape(coefficients.shape), 0)

    def centred_on(self, at: int) -> int | None:
        return None if self[at].prior is None else super().centred_on(at)

    def at_quantiles(self, shares: NDArray, typical: Mapping[str, float] | None = None) -> NDArray:
        free = np.array([p.fixed is None for p in self])
        return self._with_means(super().at_quantiles(shares, typical), free)

    def with_effects(self, coefficients: NDArray, rng: np.random.Generator) -> NDArray:
        return self._with_means(super().with_effects(coefficients, rng), np.isnan(coefficients))


@dataclass
class SiteCommunity:
    listed: list[str]  # as the study lists them; one alone only picks its counts
    traits: Design | None = None
    guilds: dict[str, NDArray[np.bool_]] = field(default_factory=dict)  # like "range=core"

    @property
    def names(self) -> list[str]:
        return self.listed if len(self.listed) > 1 else []

    @property
    def prefixes(self) -> list[str]:
        return [f"{name}." for name in self.names] or [""]

    def __len__(self) -> int:
        return len(self.prefixes)

    def read_traits(self, inputs: Inputs, spec: SpeciesTraitsSpec) -> None:
        key = "abundance", "traits"
        if not self.names:
            cause = "traits tell species apart, and there are not several"
            raise refusal(inputs.where(*key), cause, "List them as species = [...].")
        formula = parse_formula(spec.formula, inputs.where(*key, "formula"))
        if formula.groups or any(factor.is_offset for factor in formula.factors):
            cause = "traits can have no random effect or offset"
            raise formula.fault(cause, "Use it as a plain term.")
        table = inputs.table(spec.table, spec.columns, *key, "table")
        table.require_header("species")
        listed = table.text("species")
        table.complain_of(listed, repeated(listed), "species {} is listed twice", "Keep one row.")
        table.keep_rows(order := np.argsort(listed))  # a mean rounds by the order of its terms
        listed = listed[order]
        if absent := [name for name in self.names if name not in listed]:
            raise refusal(table.name, f"it has no row for {listing(absent)}", "Add one for each.")
        check_names(formula, dict.fromkeys([*table.headers, *filter(table.has, formula.names)]))
        rows, variables = np.array([list(listed).index(name) for name in self.names]), {}
        for name in sorted(formula.names):
            values = table.covariate(name, False, name in label_names([formula]))
            absent_in = values[rows] == "" if values.dtype == object else np.isnan(values[rows])
            if absent_in.any():
                table.complain(rows[absent_in], f"{name} is missing", "Fill it in.")
                raise InputError()
            variables[name] = Variable(values, rows, "traits")
            for level in sorted(set(values[rows])) if values.dtype == object else ():
                self.guilds[f"{name}={level}"] = values[rows] == level
        self.traits = Design(formula, variables, len(rows), intercept=False)

    def declare(self, parameters: SiteParameters, own: Parameters, shared: bool) -> NDArray:
        """Take in one rate's parameters. Returns where they stand, as [species, parameter].

        With `shared`, the species have their random effects in common, as of an observer.
        """
        places = np.zeros((len(self), len(own)), np.int64)
        means: dict[int, int] = {}
        spreads = {p.spread_at for p in own}
        for at, p in enumerate(own):
            p = replace(
                p,
                intercept=None if p.intercept is None else means[p.intercept],
                spread_at=None if p.spread_at is None else means[p.spread_at],
            )
            if self.names and p.prior is None and not shared:
                places[:, at] = [parameters.add(replace(p, name=s + p.name)) for s in self.prefixes]
            elif self.names and p.prior is not None and at not in spreads | own.offsets:
                means[at] = parameters.add(replace(p, meaning=f"{p.meaning}, for a mean species"))
                places[:, at] = self._vary(parameters, p, means[at])
            else:
                places[:, at] = means[at] = parameters.add(p)
        return places

    def _vary(self, parameters: SiteParameters, mean: Parameter, at: int) -> list[int]:
        name, weights = mean.name, {at: np.ones(len(self))}
        for n, column in enumerate(self.traits.columns if self.traits else ()):
            assert self.traits is not None
            step = mean.step / column.spread
            label = f"{name[:-1]}:{column.label}]" if "[" in name else f"{name}[{column.label}]"
            meaning = f"effect of {column.label} on the species' {mean.meaning}"
            prior = Prior("normal", 0, float(f"{2.5 * step:.3g}"))
            effect = Parameter(label, mean.rate, meaning, prior, step=step)
            effect = replace(effect, intercept=at, centre=column.centre)
            weights[parameters.add(effect)] = self.traits.matrix[:, n]
        meaning = f"spread between species of the {mean.meaning}, on the link scale"
        prior = Prior("halfnormal", float(f"{1.5 * mean.step:.3g}"))
        spread = parameters.add(
            Parameter(f"{name}.sd", mean.rate, meaning, prior, Link.LOG, POSITIVE)
        )
        own = replace(mean, prior=None, spread_at=spread, intercept=None, centre=0.0)
        places = [parameters.add(replace(own, name=prefix + name)) for prefix in self.prefixes]
        for n, place in enumerate(places):
            parameters.means[place] = {k: float(w[n]) for k, w in weights.items() if w[n]}
        return places
