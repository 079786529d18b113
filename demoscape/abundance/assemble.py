"""Builds the abundance process from the keys under [abundance], with its default priors."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from demoscape.abundance import dynamics as d
from demoscape.abundance.dynamics import GainsFail, Mixture, SiteDynamics
from demoscape.abundance.noise import Noise
from demoscape.abundance.process import Process
from demoscape.runtime.faults import InputError, refusal
from demoscape.study.distributions import Prior
from demoscape.study.formulas.declare import ANY, POSITIVE, PROBABILITY, Quantity, around
from demoscape.study.formulas.design import check_names, sorted_levels
from demoscape.study.formulas.parameters import Parameter, Parameters
from demoscape.study.formulas.parser import label_names, parse_formula
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.formulas.rates import Link
from demoscape.study.schema.section import RateSpec
from demoscape.study.schema.sites import InitialSpec
from demoscape.study.sites.predictors import declare_predictor, in_distinct_rows
from demoscape.study.sites.setting import SiteSetting

# Each one's code, the rates that it needs, and whether it can have immigration.
DYNAMICS = {
    "constant": (SiteDynamics.CONSTANT, ("survival", "recruitment"), False),
    "autoregressive": (SiteDynamics.AUTOREGRESSIVE, ("survival", "recruitment"), True),
    "no-trend": (SiteDynamics.NO_TREND, ("survival",), False),
    "exponential": (SiteDynamics.EXPONENTIAL, ("growth",), True),
    "ricker": (SiteDynamics.RICKER, ("growth", "capacity"), True),
    "gompertz": (SiteDynamics.GOMPERTZ, ("growth", "capacity"), True),
    "expected": (SiteDynamics.EXPECTED, ("growth",), False),
    "occupancy": (SiteDynamics.OCCUPANCY, ("colonisation", "extinction"), False),
}
_STEP_RATES = {
    "survival": d.SURVIVAL,
    "recruitment": d.RECRUITMENT,
    "growth": d.GROWTH,
    "capacity": d.CAPACITY,
    "immigration": d.IMMIGRATION,
    "colonisation": d.COLONISATION,
    "extinction": d.EXTINCTION,
}
_STARTS = {
    "poisson": Mixture.POISSON,
    "negative-binomial": Mixture.NEGATIVE_BINOMIAL,
    "zero-inflated": Mixture.ZERO_INFLATED,
}
_EVEN = Prior("uniform", 0, 1)
_MOST_CORRELATED = 2000  # sites


def _step_quantity(name: str, dynamics: int) -> Quantity:
    if name == "colonisation":
        return Quantity(name, "chance that an empty site is colonised", PROBABILITY, _EVEN)
    if name == "extinction":
        return Quantity(name, "chance that an occupied site empties", PROBABILITY, _EVEN)
    if name == "survival":
        return Quantity(name, "apparent survival", PROBABILITY, _EVEN)
    if name == "recruitment" and dynamics == SiteDynamics.AUTOREGRESSIVE:
        return Quantity(name, "recruits per animal", POSITIVE, around(0.3, 1.5))
    if name == "growth" and dynamics in (SiteDynamics.RICKER, SiteDynamics.GOMPERTZ):
        return Quantity(name, "growth rate at low abundance", POSITIVE, around(0.3, 1.5))
    if name == "growth":
        return Quantity(name, "log growth rate", ANY, Prior("normal", 0, 0.5))
    if name == "capacity":
        return Quantity(name, "carrying capacity of a site", POSITIVE, around(10, 2))
    who = "recruits" if name == "recruitment" else "immigrants"
    return Quantity(name, f"{who} per site", POSITIVE, around(0.5, 2))


class _ProcessBuilder:
    def __init__(self, setting: SiteSetting, visit_names: set[str]) -> None:
        self.setting, self.spec, self.visit_names = setting, setting.spec.abundance, visit_names
        spec, self.has_steps = self.spec, len(setting.labels) > 1
        self.first = spec.density or spec.initial or InitialSpec()
        failing = {"period": GainsFail.BY_PERIOD, "site": GainsFail.BY_SITE}
        is_occupancy = spec.dynamics == "occupancy"
        self.process = Process(
            DYNAMICS[spec.dynamics][0] if self.has_steps or is_occupancy else SiteDynamics.EXPECTED,
            Mixture.BERNOULLI if is_occupancy else _STARTS[self.first.distribution],
            failing[spec.gains.zero_inflated] if spec.gains else GainsFail.NEVER,
            spec.generations,
            (len(setting.community), *setting.shape),
        )

    def fault(self, key: str, cause: str, remedy: str) -> None:
        self.setting.inputs.faults.add(self.setting.inputs.where("abundance", key), cause, remedy)

    def add(
        self, rate: int, quantity: Quantity, spec: RateSpec | None, periods: int, *apart: NDArray
    ) -> None:
        """Sites that differ in any of `apart` get rows of their own."""
        setting, spec = self.setting, spec or RateSpec()
        with setting.building(quantity.name):
            formula = parse_formula(spec.formula, setting.inputs.where("abundance", quantity.name))
            setting.take_from_counts(formula.names - {*self.spec.species})
            reason = "It is known only for visits, and varies between them. Give it in [sites]."
            known = dict.fromkeys(self.visit_names, reason) | setting.known_names(formula.names)
            if periods == 1 and (len(setting.labels) != 2 or rate < d.SURVIVAL):
                known |= dict.fromkeys(("period", "trend"), "This rate is of one period alone.")
            check_names(formula, known, setting.inputs.lost_names)
            site, period = np.indices((len(setting.sites), periods)).reshape(2, -1)
            variables = {
                name: setting.variable(name, site, period, name in label_names([formula]))
                for name in sorted(formula.names)
            }
            variables, rows = in_distinct_rows(variables, len(site), apart)
            self.process.predictors[rate] = declare_predictor(
                setting, quantity, formula, spec.link, variables, rows.max() + 1
            )
            self.process.rows[rate] = rows.reshape(-1, periods)

    def change(self, rate: int, **changes: float) -> None:
        if predictor := self.process.predictors.get(rate):
            self.process.predictors[rate] = replace(predictor, **changes)  # type: ignore[arg-type]

    def add_occupancy(self) -> None:
        spec, first = self.spec, self.first
        others = {
            "density": (spec.density, "Use initial, the chance that a site is occupied."),
            "initial.distribution": (first.distribution != "poisson", "Remove it."),
            "initial.size": (first.size, "Remove it."),
            "initial.zero": (first.zero, "Remove it."),
            "gains": (spec.gains, "Remove it."),
            "noise": (spec.noise, "Add (1 | period) to colonisation or extinction instead."),
            "generations": (spec.generations > 1, "List the periods between the surveys."),
        }
        for key, (given, remedy) in others.items():
            if given:
                self.fault(key, f"occupancy dynamics have no {key.rpartition('.')[2]}", remedy)
        meaning = "chance that a site is occupied" + " at first" * self.has_steps
        self.add(d.INITIAL, Quantity("initial", meaning, PROBABILITY, _EVEN), first, 1)

    def add_first(self, area: float | None, areas: NDArray | None, what: str) -> None:
        spec, first = self.spec, self.first
        name, when = "density" if spec.density else "initial", " at first" * self.has_steps
        quantity = Quantity(name, f"{what} per site{when}", POSITIVE, around(5, 2))
        if spec.density:
            if spec.initial:
                self.fault(name, "initial says the same thing", "Keep one of them.")
            if area is None:
                remedy = "Give a survey distances or [sites] a radius, or use initial."
                self.fault(name, "the area of a site is not known", remedy)
            prior = around(5 / (area or 1), 2)
            quantity = Quantity(name, f"density{when}", POSITIVE, prior, f"{what} per km²")
        apart = [areas] if spec.density and areas is not None else []
        self.add(d.INITIAL, quantity, first, 1, *apart)
        if apart and d.INITIAL in self.process.rows:
            sites = np.unique(self.process.rows[d.INITIAL], return_index=True)[1]
            self.process.relative_areas = apart[0][sites] / area
        self.change(d.INITIAL, factor=area if spec.density and area else 1.0)
        size = "negative binomial size (small is clumped)", POSITIVE, around(1, 2)
        zero = "share of sites that are empty beyond chance", PROBABILITY, _EVEN
        for key, owner, about in (
            ("size", "negative-binomial", size),
            ("zero", "zero-inflated", zero),
        ):
            if first.distribution == owner:
                self.add(d.SPREAD, Quantity(f"{name}.{key}", *about), getattr(first, key), 1)
            elif getattr(first, key):
                cause = f"the {first.distribution} distribution has no {key}"
                self.fault(f"{name}.{key}", cause, f'Add distribution = "{owner}".')

    def add_steps(self) -> None:
        spec, steps = self.spec, len(self.setting.labels) - 1
        code, needed, open_to_immigrants = DYNAMICS[spec.dynamics]
        for name, rate in _STEP_RATES.items():
            given = getattr(spec, name)
            if name in needed or (given and name == "immigration" and open_to_immigrants):
                self.add(rate, _step_quantity(name, code), given, steps)
            elif given:
                having = [
                    key
                    for key, (_, own, immigrants) in DYNAMICS.items()
                    if name in own or (name == "immigration" and immigrants)
                ]
                cause = f"{spec.dynamics} dynamics have no {name}"
                self.fault(name, cause, f"Remove it, or use dynamics {', '.join(having)}.")
        if code in (SiteDynamics.EXPONENTIAL, SiteDynamics.EXPECTED):
            self.change(d.GROWTH, link=Link.LOG)  # the kernels multiply by e^growth
        if self.process.is_occupancy:
            return
        if spec.gains:
            by_site = spec.gains.zero_inflated == "site"
            meaning = "share of sites that never gain" if by_site else "chance that gains fail"
            quantity = Quantity("gains.zero", meaning, PROBABILITY, _EVEN)
            self.add(d.FAILURE, quantity, spec.gains.zero, 1 if by_site else steps)
        with self.setting.building("noise"):
            self.add_noise(steps)

    def add_noise(self, steps: int) -> None:
        spec, setting = self.spec.noise, self.setting
        if spec is None:
            return
        where, meaning = setting.inputs.where("abundance", "noise"), "spread of environmental noise"
        sd = Parameter("noise.sd", "noise", meaning, Prior("halfnormal", 0.5), Link.LOG, POSITIVE)
        if spec.by == "region":
            self.add_regional_noise(sd, spec.column, steps)
        elif spec.column:
            raise refusal(where, "only noise by region has a column", "Remove it.")
        elif spec.by == "site":
            self.process.noise = Noise(setting.parameters.add(sd))
        else:
            from scipy.spatial.distance import pdist, squareform

            if not 1 < len(setting.sites) <= _MOST_CORRELATED:
                cause = f"noise by distance needs from 2 to {_MOST_CORRELATED:,} sites"
                raise refusal(where, cause, 'Use by = "region".')
            apart = pdist(setting.points("noise by distance"))
            prior = around(max(float(np.median(apart)), 1) / 2, 1)
            meaning = "distance at which the noise's correlation is 0.37"
            reach = Parameter("noise.range", "noise", meaning, prior, Link.LOG, POSITIVE, "m")
            sd_at, range_at = map(setting.parameters.add, (sd, reach))
            self.process.noise = Noise(sd_at, range_at, squareform(apart))

    def add_regional_noise(self, sd: Parameter, column: str | None, steps: int) -> None:
        setting, own = self.setting, Parameters()
        regions, region = [""], np.zeros(len(setting.sites), np.int64)
        if column:
            if setting.table is None:
                cause = f"there is no table of sites to hold {column}"
                raise refusal(setting.inputs.where("abundance", "noise"), cause, "Give one.")
            if "" in (names := setting.table.text(column)):
                raise InputError()
            levels, region = sorted_levels(names)
            regions = [f",{column}={level}" for level in levels]
        own.add(sd)
        for label in (f"period={t}{r}" for r in regions for t in setting.labels[:-1]):
            name, meaning = f"noise.effect[{label}]", f"environmental noise after {label}"
            own.add(Parameter(name, "noise", meaning, None, step=0.2, spread_at=0))
        places = setting.community.declare(setting.parameters, own, shared=False)[:, 1:]
        matrix = sparse.eye_array(places.shape[1], format="csr")
        self.process.predictors[d.NOISE] = Predictor("noise", None, matrix, places, Link.LOG)
        self.process.rows[d.NOISE] = region[:, None] * steps + np.arange(steps)


def build_process(
    setting: SiteSetting,
    area: float | None,
    areas: NDArray | None,
    what: str,
    visit_names: set[str],
) -> Process:
    """`area` is the mean of the sites' in km², and `areas` each one's if there are lines.

    N counts `what`, animals or groups. `visit_names` are the columns that only surveys may use.
    """
    builder = _ProcessBuilder(setting, visit_names)
    if builder.process.is_occupancy:
        builder.add_occupancy()
    else:
        builder.add_first(area, areas, what)
    if builder.has_steps:
        builder.add_steps()
    else:
        for key in (*_STEP_RATES, "gains", "noise"):
            if getattr(builder.spec, key):
                remedy = "Add periods = [...] at the top of the study file, or remove it."
                builder.fault(key, "nothing changes within one period", remedy)
    return builder.process
