"""Declares the rates of a distance survey, and makes the survey that its data need."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from demoscape.observation.surveys.site_common.kind import SiteFieldwork
from demoscape.observation.surveys.site_common.rates import (
    declare,
    declare_rates,
    formulas_of,
    probability,
    variables_at,
)
from demoscape.observation.surveys.site_common.survey import SiteSurvey
from demoscape.observation.surveys.site_distances.records import (
    Attributes,
    DetectionRecords,
    read_records,
)
from demoscape.observation.surveys.site_distances.survey import OF_DETECTION, DistanceSurvey
from demoscape.runtime.faults import refusal
from demoscape.study.formulas.declare import POSITIVE, Quantity, around
from demoscape.study.formulas.design import Variable
from demoscape.study.formulas.parser import Formula, label_names, parse_formula
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.sites.predictors import in_distinct_rows
from demoscape.study.sites.setting import SiteSetting

_MOST_CLASSES = 500_000  # distinct visits, times categories, times sizes
_PLANNED_SIZES = np.arange(1, 6)  # what scale(size) is of, where there are no data


def _quantities(setting: SiteSetting, name: str, fieldwork: SiteFieldwork) -> dict[str, Quantity]:
    spec, bins, found = setting.spec.surveys[name], fieldwork.bins, {}
    if bins.breaks:
        prior = around(bins.breaks[-1] / 2, 1)
        found["sigma"] = Quantity(f"{name}.sigma", "scale of detection", POSITIVE, prior, "m")
    if bins.breaks and spec.detection == "hazard-rate":
        found["shape"] = Quantity(f"{name}.shape", "shape of detection", POSITIVE, around(3, 0.7))
    if bins.lengths:
        meaning = "chance that an animal gives a cue in one unit of time"
        found["availability"] = probability(f"{name}.availability", meaning)
    needs = {"sigma": "distance_breaks", "shape": 'detection = "hazard-rate"'}
    for key, needed in (needs | {"availability": "intervals"}).items():
        if getattr(spec, key, None) and key not in found:
            where = setting.inputs.where("surveys", name, key)
            setting.inputs.faults.add(where, f"it needs {needed}", "Add that, or remove this key.")
    return found


def _at(variables: dict[str, Variable], rows: NDArray) -> dict[str, Variable]:
    return {name: replace(one, at=one.at[rows]) for name, one in variables.items()}


class _Builder:
    """Formulas are scaled by the detections and visits, and evaluated for every class."""

    def __init__(
        self, setting: SiteSetting, name: str, fieldwork: SiteFieldwork, records: DetectionRecords
    ):
        self.setting, self.name, self.visits = setting, name, fieldwork.visits
        self.attributes: Attributes = fieldwork.details
        self.records, self.predictors = records, dict[str, Predictor]()
        self.visit_terms: dict[str, NDArray] = {}
        self.where = setting.inputs.where("surveys", name)

    def _of_records(self, category: NDArray, sizes: NDArray, size: NDArray) -> dict[str, Variable]:
        labels = self.attributes.labels().items()
        found = {name: Variable(own, category, "detections") for name, own in labels}
        if self.attributes.max_size > 1:
            found["size"] = Variable(sizes.astype(float), size, "detections")
        return found

    def add_detection(
        self,
        quantities: dict[str, Quantity],
        formulas: dict[str, Formula],
        variables: dict[str, Variable],
        first: NDArray,
    ) -> None:
        """`first` is the first visit of each row."""
        records, attributes, visits = self.records, self.attributes, len(self.visits.site)
        by_size = attributes.max_size > 1 and any("size" in formulas[k].names for k in quantities)
        if by_size and "size" in label_names([formulas[key] for key in quantities]):
            cause = "a group's size cannot be a category, since unseen groups have other sizes"
            raise refusal(self.where, cause, "Write size or log(size).")
        shape = len(first), attributes.categories, attributes.max_size if by_size else 1
        if np.prod(shape) > _MOST_CLASSES:
            cause = f"its covariates of detection make {np.prod(shape):,} classes"
            raise refusal(self.where, cause, "Use fewer, round them, or lower max_size.")
        row, category, size = np.indices(shape).reshape(3, -1)
        every_size = np.arange(1, shape[2] + 1)
        classes = _at(variables, first[row]) | self._of_records(category, every_size, size)
        sizes = records.size if len(records.size) else _PLANNED_SIZES
        # Every visit has as many rows, which hold each category and each recorded size.
        at = np.arange(visits * math.ceil(max(shape[1], len(sizes) * by_size) / visits))
        fitted = _at(variables, at % visits)
        fitted |= self._of_records(at % shape[1], sizes, at % len(sizes))
        for key, quantity in quantities.items():
            one = declare(self.setting, self.name, key, quantity, formulas[key], fitted, len(at))
            assert one.design is not None
            self.predictors[key] = replace(one, matrix=one.design.carried(classes, len(row)).matrix)
            for n, column in enumerate(one.design.columns):
                if not column.group and column.names <= variables.keys():
                    self.visit_terms[column.label] = one.design.matrix[:visits, n]

    def add(
        self, key: str, quantity: Quantity, formula: Formula, variables: dict, rows: int
    ) -> None:
        self.predictors[key] = declare(
            self.setting, self.name, key, quantity, formula, variables, rows
        )

    def add_sizes(self, formula: Formula, variables: dict[str, Variable], rows: int) -> None:
        if odd := formula.names - variables.keys():
            cause = f"{min(odd)} belongs to a detection, and not to a site or a visit"
            raise formula.fault(cause, "Remove it.")
        meaning = "mean size of a group, less one"
        quantity = Quantity(f"{self.name}.size_minus_one", meaning, POSITIVE, around(2, 2))
        self.add("size_minus_one", quantity, formula, variables, rows)
        meaning = "negative binomial size of the groups' sizes (small is variable)"
        quantity = Quantity(f"{self.name}.dispersion", meaning, POSITIVE, around(2, 1.5))
        self.add("dispersion", quantity, parse_formula("~ 1", self.where), {}, 1)

    def add_composition(self) -> None:
        names, count = list(self.attributes.levels), self.attributes.categories
        formula = parse_formula("~ " + " + ".join(f"`{name}`" for name in names), self.where)
        variables = self._of_records(np.arange(count), _PLANNED_SIZES, np.zeros(count, np.int64))
        meaning = "odds of a category, among all that are there"
        quantity = Quantity(f"{self.name}.composition", meaning, POSITIVE, None)
        self.add("composition", quantity, formula, {n: variables[n] for n in names}, count)


def build_distances(
    setting: SiteSetting,
    name: str,
    fieldwork: SiteFieldwork,
    radius: float,
    covered: NDArray | None,
    is_line: bool,
) -> SiteSurvey:
    """`covered` is the share of its site that is within `radius` on each visit, if not all."""
    spec, bins, visits = setting.spec.surveys[name], fieldwork.bins, fieldwork.visits
    quantities, attributes = _quantities(setting, name, fieldwork), fieldwork.details
    is_exact = bool(bins.breaks and not spec.distance_breaks)
    common = name, bins, spec.detection, radius, visits
    if not is_exact and attributes == Attributes():
        rates = declare_rates(setting, name, visits, quantities, covered)
        return SiteSurvey(*common, *rates, is_line)
    if bins.lengths or visits.gaps is not None:
        what = "exact distances" if is_exact else "groups, or covariates of a detection"
        cause = f"{'intervals' if bins.lengths else 'empty counts within a visit'} cannot be fitted"
        remedy = "Remove one of the two."
        raise refusal(setting.inputs.where("surveys", name), f"{cause} with {what}", remedy)
    records = read_records(visits, attributes, None if is_exact else bins)
    builder = _Builder(setting, name, fieldwork, records)
    formulas = formulas_of(setting, name, [*quantities, *["size_minus_one"] * fieldwork.has_groups])
    own = [*attributes.levels, *["size"] * fieldwork.has_groups]
    variables = variables_at(setting, visits, list(formulas.values()), own)
    shares = np.ones(len(visits.site))
    for part in (covered, visits.fraction):
        shares = shares if part is None else shares * part
    distinct, row = in_distinct_rows(variables, len(shares), [shares])
    first = np.unique(row, return_index=True)[1]
    of_detection = {key: quantities[key] for key in OF_DETECTION if key in quantities}
    builder.add_detection(of_detection, formulas, variables, first)
    if fieldwork.has_groups:
        builder.add_sizes(formulas["size_minus_one"], distinct, len(first))
    if attributes.levels:
        builder.add_composition()
    return DistanceSurvey(
        *common,
        builder.predictors,
        row,
        is_line=is_line,
        records=records,
        is_exact=is_exact,
        attributes=attributes,
        covered=shares[first],
        visit_terms=builder.visit_terms,
    )
