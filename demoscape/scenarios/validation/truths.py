"""The true values of a fitted model's parameters, where its formulas differ from the true one's.

`~ scale(elev)` and `~ elev` are one model with two sets of coefficients. Each true term that the
fitted terms can express is converted. A parameter with no true counterpart is not scored.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.model.base import Model
from demoscape.model.meanings import other_meanings
from demoscape.model.sites.model import SiteModel
from demoscape.runtime.faults import InputError
from demoscape.runtime.random import generator
from demoscape.study.formulas.design import Column, Design
from demoscape.study.formulas.parameters import Parameter

_ROWS = 2000
_EXACT = 1e-7


def _fixed(design: Design) -> list[Column]:
    return [column for column in design.columns if not column.group]


def _covariates(design: Design) -> dict[str, NDArray]:
    """The design's own rows. What is known only as the model runs, such as N, varies freely."""
    rng = generator("truths")
    rows = np.resize(rng.permutation(design.rows), max(design.rows, _ROWS))
    return {"": rows} | {
        name: v.source[v.at[rows]]
        if v.live is None or v.origin == "periods"
        else rng.uniform(v.source.min(), v.source.max(), len(rows))
        for name, v in design.variables.items()
    }


def _column_at(design: Design, column: Column, values: dict[str, NDArray]) -> NDArray | None:
    if not column.names <= values.keys():
        return None
    try:
        with np.errstate(all="ignore"):
            found = design.column_at(column, values)
    except InputError:  # a number there is a factor here
        return None
    return found if np.isfinite(found).all() else None


def _conversion(true: Design, fitted: Design) -> tuple[NDArray, NDArray[np.bool_]]:
    """[fitted column, true column]; and which true columns the fitted ones cannot express."""
    values, columns = _covariates(fitted), _fixed(fitted)
    matrix = np.column_stack([fitted.column_at(column, values) for column in columns])
    sizes = np.maximum(abs(matrix).max(0), 1e-300)
    weights, omitted = np.zeros((len(columns), len(_fixed(true)))), []
    for at, column in enumerate(_fixed(true)):
        if (target := _column_at(true, column, values)) is not None:
            own = np.linalg.lstsq(matrix / sizes, target)[0]
            own[abs(own) < _EXACT * abs(target).max()] = 0
            if abs(matrix / sizes @ own - target).max() <= 100 * _EXACT * abs(target).max():
                weights[:, at] = own / sizes
                continue
        omitted.append(at)
        weights[:, at] = [column.centre * (not own.label) for own in columns]  # held at its mean
    return weights, np.isin(np.arange(weights.shape[1]), omitted)


def _named(model: Model, rate: str, design: Design, prefix: str) -> list[Parameter | None]:
    by_name, stem = {p.name: p for p in model.parameters}, prefix + rate
    return [
        by_name.get(f"{stem}[{column.label or 'Intercept'}]")
        or by_name.get(stem * (not column.label))
        for column in _fixed(design)
    ]


def _converted(true: Model, fitted: Model, rate: str, truth: pd.Series) -> dict[str, float | None]:
    """None for those with no true value."""
    theirs, own = true.designs[rate], fitted.designs[rate]
    if not _fixed(theirs) or not _fixed(own):
        return {}
    (weights, omitted), found = _conversion(theirs, own), dict[str, float | None]()
    labels = [column.label for column in _fixed(theirs)]
    is_same = [
        column.label in labels and np.allclose(row, np.equal(labels, column.label), atol=_EXACT)
        for column, row in zip(_fixed(own), weights, strict=True)
    ]
    prefixes = fitted.setting.community.prefixes if isinstance(fitted, SiteModel) else []
    lacks_effects = bool(set(theirs.formula.groups) - set(own.formula.groups))
    for prefix in dict.fromkeys(["", *prefixes]):
        given = _named(true, rate, theirs, prefix)
        if not all(p and p.name in truth for p in given):
            continue
        coefficients = np.array([p.coefficient(truth[p.name]) for p in given if p], float)
        is_partial = lacks_effects or bool(coefficients[omitted].any())
        # A new term may stand in for one that is left out, and then moves the intercept too.
        stands_in = is_partial and not weights.any(1).all()
        for p, row, same in zip(_named(fitted, rate, own, prefix), weights, is_same, strict=True):
            if p and stands_in and (p.name == prefix + rate or not row.any()):
                found[p.name] = None
            elif p and not same:
                found[p.name] = float(p.value(row[row != 0] @ coefficients[row != 0]))
                if prefixes and not prefix:  # the spread between species, and their traits
                    others = f"{p.name}.sd", f"{p.name[:-1]}:" if "[" in p.name else f"{p.name}.sd"
                    found |= {n: None for n in truth.index if n.startswith(others)}
    return found


def truth_for(true: Model, fitted: Model, truth: pd.Series) -> pd.Series:
    values: dict[str, float | None] = truth.to_dict()
    for rate in true.designs.keys() & fitted.designs.keys():
        values |= _converted(true, fitted, rate, truth)
    unlike = set(other_meanings(true, fitted))
    values |= {p.name: None for p in fitted.parameters if p.rate in unlike}
    if (
        len({one.counted if isinstance(one, SiteModel) else "animals" for one in (true, fitted)})
        > 1
    ):
        values |= dict.fromkeys(fitted.derived_names())  # the totals are of different things
    return pd.Series({name: value for name, value in values.items() if value is not None})
