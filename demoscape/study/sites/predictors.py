"""Declaring a rate at sites, over the distinct rows of its covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from demoscape.study.formulas.declare import Quantity, declare_rate, has_intercept
from demoscape.study.formulas.design import Design, Variable
from demoscape.study.formulas.parameters import Parameters
from demoscape.study.formulas.parser import Formula
from demoscape.study.formulas.predictor import Predictor
from demoscape.study.sites.setting import SiteSetting, distinct

_WIDE = 30  # columns; wider designs are mostly indicators


def in_distinct_rows(
    variables: Mapping[str, Variable], rows: int, others: Sequence[NDArray] = ()
) -> tuple[dict[str, Variable], NDArray[np.int64]]:
    """The variables without repeated rows, and which of those stands for each old one."""
    codes, first = distinct([*(v.source[v.at] for v in variables.values()), *others], rows)
    return {name: replace(v, at=v.at[first]) for name, v in variables.items()}, codes


def declare_predictor(
    setting: SiteSetting,
    quantity: Quantity,
    formula: Formula,
    link: str | None,
    variables: Mapping[str, Variable],
    rows: int,
    shared_effects: bool = False,
) -> Predictor:
    design = Design(formula, variables, rows, has_intercept(formula, quantity, link))
    own = Parameters()
    rate = declare_rate(own, quantity, design, link)
    places = setting.community.declare(setting.parameters, own, shared_effects)
    return Predictor(
        quantity.name,
        design,
        sparse.csr_array(design.matrix) if len(design.columns) > _WIDE else design.matrix,
        places[:, rate.columns],
        rate.link,
        places[:, rate.ceiling_at] if rate.ceiling_at >= 0 else None,
        rate.ceiling_link,
        quantity.limits if rate.checked else None,
    )
