"""From a formula and its variables to a design matrix."""

import ast
import copy
import math
import re
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from demoscape.runtime.faults import Fault, InputError, listing, suggestion
from demoscape.study.formulas import bases
from demoscape.study.formulas.factors import Factor, called, is_text, names_in, without_logic
from demoscape.study.formulas.parser import MOST_TERMS, Formula
from demoscape.study.formulas.rates import Operation
from demoscape.study.tables.text import is_number

MOST_ENTRIES = 50_000_000
_BINARY: dict[type, tuple[Any, int]] = {
    ast.Add: (np.add, Operation.ADD),
    ast.Sub: (np.subtract, Operation.SUBTRACT),
    ast.Mult: (np.multiply, Operation.MULTIPLY),
    ast.Div: (np.divide, Operation.DIVIDE),
    ast.Pow: (np.power, Operation.POWER),
}
_UNARY: dict[str, Any] = {"I": np.asarray, "log": np.log, "log10": np.log10, "exp": np.exp}
_UNARY |= {"sqrt": np.sqrt, "abs": np.abs, "offset": np.asarray}
_UNARY |= {"step": lambda values: np.where(np.isnan(values), np.nan, values > 0)}
_STEPS = {"log": Operation.LN, "exp": Operation.EXP, "abs": Operation.ABS, "step": Operation.STEP}
Program = list[tuple[int, int]]


@dataclass(frozen=True)
class Variable:
    """Row r of the design has the value `source[at[r]]`.

    `source` is the column in the table that it comes from, which `origin` names; `scale()` works
    over that. A live variable has a place in `Rate.live`, and its `source` holds typical values.
    """

    source: NDArray
    at: NDArray[np.int64]
    origin: str
    live: int | None = None


@dataclass(frozen=True)
class Column:
    label: str  # empty for the intercept
    names: frozenset[str]
    centre: float  # mean and deviation of a continuous column; 0 and 1 for an indicator
    spread: float
    group: str | None = None  # of a random effect
    parts: tuple[tuple[Factor, str | None], ...] = ()  # each factor, with its level if it has one

    @property
    def is_offset(self) -> bool:
        return any(factor.is_offset for factor, _ in self.parts)


def level_label(value: object) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


def _labels(values: NDArray) -> list[str]:
    return [level_label(value) for value in values]


def sorted_levels(values: NDArray) -> tuple[list[str], NDArray[np.int64]]:
    """A factor's levels in sorted order (by value if all are numbers), and each row's level."""
    codes, found = pd.factorize(values)
    labels = _labels(found)
    levels = sorted(sorted(labels), key=float if all(map(is_number, labels)) else str)
    position = {level: n for n, level in enumerate(levels)}
    return levels, np.array([position[label] for label in labels], np.int64)[codes]


def check_names(
    formula: Formula, known: Mapping[str, str | None], lost: Set[str] = frozenset()
) -> None:
    """`known` maps each name to None if the formula may use it, or else to the reason why not.

    A name in `lost` stops the formula too, but its fault is already on the list.
    """
    problems = []
    for name in sorted(formula.names - lost):
        if name not in known:
            usable = [other for other, reason in known.items() if reason is None]
            cause, remedy = f"'{name}' names nothing known", suggestion(name, usable)
        elif reason := known[name]:
            cause, remedy = f"'{name}' cannot be used", reason
        else:
            continue
        problems.append(Fault(formula.where, f'in "{formula.text}", {cause}', remedy))
    if problems or formula.names & lost:
        raise InputError(*problems)


@dataclass
class Design:
    formula: Formula
    variables: Mapping[str, Variable]
    rows: int
    intercept: bool = True
    columns: list[Column] = field(default_factory=list)
    programs: list[Program] = field(default_factory=list)
    stored: list[NDArray] = field(default_factory=list)
    scaling: dict[str, tuple[float, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        with np.errstate(all="ignore"):
            parts = [*self._fixed_columns(), *self._random_columns()]
        self.matrix = np.column_stack(parts) if parts else np.zeros((self.rows, 0))

    def _is_live(self, tree: ast.AST) -> bool:
        return any(self.variables[name].live is not None for name in names_in(tree))

    def _as_arithmetic(self, tree: ast.AST) -> ast.AST:
        if isinstance(tree, ast.Call) and called(tree) == "poly":
            return bases.polynomial_tree(tree.args[0], self._polynomial(tree))
        if isinstance(tree, ast.Call) and called(tree) == "ns":
            return bases.spline_tree(tree.args[0], self._spline(tree))
        return without_logic(tree)

    def _matches(self, tree: ast.Compare, values: Mapping[str, NDArray]) -> NDArray:
        level, name = sorted([tree.left, *tree.comparators], key=is_text, reverse=True)
        wanted, own = level.value, name.id  # type: ignore[attr-defined]
        return (np.array(_labels(values[own])) == wanted) == isinstance(tree.ops[0], ast.Eq)

    def evaluate(self, tree: ast.AST, values: Mapping[str, NDArray]) -> Any:
        if isinstance(tree := self._as_arithmetic(tree), ast.Compare):
            return self._matches(tree, values).astype(float)
        if isinstance(tree, ast.Constant):
            return np.float64(tree.value if abs(tree.value) < 1e300 else math.inf)  # type: ignore
        if isinstance(tree, ast.Name):
            if values[tree.id].dtype == object:
                remedy = "Use it alone or in an interaction."
                raise self.formula.fault(f"'{tree.id}' is a factor, and has no arithmetic", remedy)
            return values[tree.id].astype(float)
        if isinstance(tree, ast.BinOp):
            left, right = self.evaluate(tree.left, values), self.evaluate(tree.right, values)
            return _BINARY[type(tree.op)][0](left, right)
        if isinstance(tree, ast.UnaryOp):
            return self.evaluate(tree.operand, values) * (-1 if type(tree.op) is ast.USub else 1)
        assert isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)
        inner = self.evaluate(tree.args[0], values)
        if tree.func.id != "scale":
            return _UNARY[tree.func.id](inner)
        centre, spread = self._scaling(tree.args[0])
        return (inner - centre) / spread

    def matrix_at(self, values: Mapping[str, NDArray]) -> NDArray[np.float64]:
        """For new values of the variables, scaled as in the fit, and random effects of zero."""
        matrix = np.zeros((len(next(iter(values.values()))), len(self.columns)))
        for at, column in enumerate(self.columns):
            if column.group is None:
                matrix[:, at] = self.column_at(column, values)
        return matrix

    def column_at(self, column: Column, values: Mapping[str, NDArray]) -> NDArray[np.float64]:
        found = np.ones(len(next(iter(values.values()))))
        for factor, level in column.parts:
            if level is None:
                found *= self.evaluate(factor.tree, values)
            else:
                found *= np.array(_labels(self._factor_values(factor.tree, values))) == level
        return found

    def check_levels(self, values: Mapping[str, NDArray]) -> None:
        """Refuse new values that give a factor a level which was not fitted."""
        for factor in self.formula.factors:
            if (tree := self._categorical(factor)) is not None:
                found = sorted_levels(np.atleast_1d(self._factor_values(tree, values)))[0]
                if unseen := sorted(set(found) - set(self._levels(tree)[0])):
                    cause = f"{factor.label} would be {unseen[0]}, a level that was not fitted"
                    raise self.formula.fault(cause, "Keep to the fitted levels.")

    def carried(self, variables: Mapping[str, Variable], rows: int) -> "Design":
        """The same columns, scaled as in the fit, over other rows."""
        new = copy.copy(self)
        new.variables, new.rows, new.stored = variables, rows, []
        new.matrix = np.ones((rows, len(self.columns)))
        for at, column in enumerate(self.columns):
            if column.group:
                levels, codes = new._levels(ast.Name(column.group))
                self._check_fitted(column.group, ast.Name(column.group), levels)
                labels = np.array([f"{column.group}={level}" for level in levels])
                new.matrix[:, at] = (labels == column.label)[codes]
            for factor, level in column.parts:
                if new._is_live(factor.tree):
                    new._compile(factor.tree)  # which stores its inputs in the same order
                elif level is None:
                    new.matrix[:, at] *= new.evaluate(factor.tree, new._in_rows(factor.tree))
                    new._check_finite(factor.label, new.matrix[:, at])
                else:
                    tree = self._categorical(factor) or factor.tree
                    levels, codes = new._levels(tree)
                    self._check_fitted(factor.label, tree, levels)
                    new.matrix[:, at] *= (np.array(levels) == level)[codes]
        return new

    def _check_fitted(self, label: str, tree: ast.AST, levels: list[str]) -> None:
        if unseen := sorted(set(levels) - set(self._levels(tree)[0])):
            cause = f"{label} would be {unseen[0]}, a level that was not fitted"
            remedy = (
                "Keep to the fitted levels. If it is first seen in the last period, no step has "
                f"measured its effect: give each scenario layers.{min(names_in(tree))} = "
                "{ value = ... }, with the fitted level that is most like it."
            )
            raise self.formula.fault(cause, remedy)

    def _factor_values(self, tree: ast.AST, values: Mapping[str, NDArray]) -> Any:
        if isinstance(tree, ast.Call) and called(tree) == "factor":
            tree = tree.args[0]
        return values[tree.id] if isinstance(tree, ast.Name) else self.evaluate(tree, values)

    def _in_rows(self, tree: ast.AST) -> dict[str, NDArray]:
        return {name: (v := self.variables[name]).source[v.at] for name in names_in(tree)}

    def _typical(self, tree: ast.AST) -> NDArray:
        """The expression over the table that its variables come from, if they share one."""
        used = {name: self.variables[name] for name in names_in(tree)}
        if len({variable.origin for variable in used.values()}) == 1:
            return self.evaluate(tree, {name: v.source for name, v in used.items()})
        return np.atleast_1d(self.evaluate(tree, self._in_rows(tree)))

    def _to_scale_by(self, tree: ast.AST) -> NDArray:
        text = ast.unparse(tree)
        if any(self.variables[name].origin == "state" for name in names_in(tree)):
            remedy = "Divide it by a number instead, as in I(N / 100)."
            raise self.formula.fault(f"{text} has no fixed mean to scale by", remedy)
        values = self._typical(tree)
        values = values[~np.isnan(values)]
        if len(values) < 2 or not np.ptp(values) or not 0 < values.std() < math.inf:
            raise self.formula.fault(f"{text} does not vary", "Take it out of the formula.")
        return values

    def _scaling(self, tree: ast.AST) -> tuple[float, ...]:
        if (text := ast.unparse(tree)) not in self.scaling:
            values = self._to_scale_by(tree)
            self.scaling[text] = float(values.mean()), float(values.std(ddof=1))
        return self.scaling[text]

    def _polynomial(self, call: Any) -> tuple[float, ...]:
        if (text := ast.unparse(call)) not in self.scaling:
            values, degree = self._to_scale_by(call.args[0]), call.args[1].value
            if len(np.unique(values)) <= degree:
                cause = f"{ast.unparse(call.args[0])} has too few values for a degree of {degree}"
                raise self.formula.fault(cause, "Lower the degree.")
            self.scaling[text] = bases.polynomial_coefficients(values, degree)
        return self.scaling[text]

    def _spline(self, call: Any) -> tuple[float, ...]:
        if (text := ast.unparse(call)) not in self.scaling:
            values, (count, column) = (
                self._to_scale_by(call.args[0]),
                (a.value for a in call.args[1:]),
            )
            if (
                len(np.unique(values)) <= count
                or not np.diff(bases.spline_knots(values, count)).all()
            ):
                cause = f"{ast.unparse(call.args[0])} has too few values for a df of {count}"
                raise self.formula.fault(cause, "Lower the df.")
            self.scaling[text] = bases.spline_coefficients(values, count, column)
        return self.scaling[text]

    def _store(self, value: Any) -> Program:
        self.stored.append(np.broadcast_to(value, self.rows))
        return [(Operation.STORED, len(self.stored) - 1)]

    def _compile(self, tree: ast.AST) -> Program:
        if not self._is_live(tree):
            return self._store(self.evaluate(tree, self._in_rows(tree)))
        if isinstance(tree := self._as_arithmetic(tree), ast.Compare):
            raise self.formula.fault("a number is compared with text", "Remove the quotes.")
        if isinstance(tree, ast.Name):
            return [(Operation.LIVE, self.variables[tree.id].live or 0)]
        if isinstance(tree, ast.BinOp):
            both = self._compile(tree.left) + self._compile(tree.right)
            return [*both, (_BINARY[type(tree.op)][1], 0)]
        if isinstance(tree, ast.UnaryOp):
            program = self._compile(tree.operand)
            return [*program, (Operation.NEGATE, 0)] if type(tree.op) is ast.USub else program
        assert isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)
        program, name = self._compile(tree.args[0]), tree.func.id
        if name == "scale":
            centre, spread = map(self._store, self._scaling(tree.args[0]))
            return [*program, *centre, (Operation.SUBTRACT, 0), *spread, (Operation.DIVIDE, 0)]
        if name == "sqrt":
            return [*program, *self._store(0.5), (Operation.POWER, 0)]
        if name == "log10":
            return [*program, (Operation.LN, 0), *self._store(math.log(10)), (Operation.DIVIDE, 0)]
        return [*program, (_STEPS[name], 0)] if name in _STEPS else program

    def _levels(self, tree: ast.AST) -> tuple[list[str], NDArray[np.int64]]:
        if self._is_live(tree):
            cause = f"{ast.unparse(tree)} cannot be a factor"
            raise self.formula.fault(cause, "Use it as a number; for time, use period.")
        found = self._factor_values(tree, self._in_rows(tree))
        if found.dtype != object:
            self._check_finite(ast.unparse(tree), found)
        levels, codes = sorted_levels(np.broadcast_to(found, self.rows))
        if len(levels) * self.rows > MOST_ENTRIES or len(levels) > 10 * MOST_TERMS:
            cause = f"{ast.unparse(tree)} has too many levels ({len(levels):,})"
            cause += f"; the limit is {min(10 * MOST_TERMS, MOST_ENTRIES // self.rows):,}"
            raise self.formula.fault(cause, "Merge levels, or use a numeric covariate.")
        return levels, codes

    def _check_finite(self, label: str, values: NDArray) -> None:
        if not (np.abs(values) < 1e100).all():
            remedy = "Look for a log or root of a value that is not positive, or a 0 divisor."
            raise self.formula.fault(f"{label} is not always a number", remedy)

    def _categorical(self, factor: Factor) -> ast.AST | None:
        tree = factor.tree
        if isinstance(tree, ast.Call) and called(tree) == "factor":
            return tree.args[0]
        has_text = isinstance(tree, ast.Name) and self.variables[tree.id].source.dtype == object
        return tree if has_text else None

    def _from_reference(self, factor: Factor, tree: ast.AST) -> tuple[list[str], NDArray]:
        """As `_levels`, with the reference level first."""
        levels, codes = self._levels(tree)
        if factor.reference is None:
            return levels, codes
        if factor.reference not in levels:
            cause = f"{factor.label} has no level '{factor.reference}'"
            raise self.formula.fault(cause, suggestion(factor.reference, levels))
        first = levels.index(factor.reference)
        codes = np.where(codes == first, 0, codes + (codes < first))
        return [levels.pop(first), *levels], codes

    def _check_comparisons(self, factor: Factor) -> None:
        """One that never changes, as after a slip in a level's name, would have no effect."""
        for tree in ast.walk(factor.tree):
            if isinstance(tree, ast.Compare) and not self._is_live(tree):
                found = np.unique(self.evaluate(tree, self._in_rows(tree)))
                if len(found) == 1:
                    name = min(names_in(tree), default=None)
                    own = sorted_levels(self._in_rows(tree)[name])[0] if name else []
                    cause = f"{ast.unparse(tree)} is {'always' if found[0] else 'never'} true"
                    remedy = f"Correct it: {name} is {listing(own)}." if name else "Remove it."
                    raise self.formula.fault(cause, remedy)

    def _fixed_columns(self) -> list[NDArray]:
        factors = self.formula.factors
        if self.formula.skeleton == "1":  # saves most studies the import of formulaic
            if self.intercept:
                self.columns.append(Column("", frozenset(), 0, 1))
                self.programs.append([])
            return [np.ones(self.rows)] * self.intercept
        frame: dict[str, Any] = {}
        levels: dict[int, list[str]] = {}
        for n, factor in enumerate(factors):
            self._check_comparisons(factor)
            if (inner := self._categorical(factor)) is not None:
                levels[n], codes = self._from_reference(factor, inner)
                frame[f"f{n}"] = pd.Categorical(codes, categories=range(len(levels[n])))
            else:
                values = self.evaluate(factor.tree, self._in_rows(factor.tree))
                live = {v.origin for k in factor.names if (v := self.variables[k]).live is not None}
                if live <= {"periods"}:  # unlike N, trend is known beforehand
                    self._check_finite(factor.label, values)
                frame[f"f{n}"] = np.ones(self.rows) if live else np.broadcast_to(values, self.rows)
        parts = []
        for name, values in self._expand(pd.DataFrame(frame, index=range(self.rows))).items():
            if name != "Intercept" or self.intercept:
                found = re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", str(name))
                self._describe(
                    [(factors[int(n)], levels[int(n)][int(k)] if k else None) for n, k in found]
                )
                parts.append(values.to_numpy(float))
        return parts

    def _expand(self, frame: pd.DataFrame) -> pd.DataFrame:
        import formulaic

        try:
            terms: Any = formulaic.Formula(self.formula.skeleton)
            widths = {name: one.nunique() for name, one in frame.items() if one.dtype == "category"}
            width = sum(math.prod(widths.get(f.expr, 1) for f in term.factors) for term in terms)
            if len(terms) > MOST_TERMS or width * self.rows > MOST_ENTRIES:
                raise self.formula.fault("there are too many terms", "Use fewer, or larger cells.")
            return terms.get_model_matrix(frame, context={})
        except (formulaic.errors.FormulaicError, RecursionError):
            remedy = "Join names with +, : or *, and put arithmetic inside I()."
            raise self.formula.fault("the terms cannot be read", remedy) from None

    def _describe(self, parts: list[tuple[Factor, str | None]]) -> None:
        labels, centre, spread = [], 1.0, 1.0
        program: Program = []
        if len(parts) > 1 and any(factor.is_offset for factor, _ in parts):
            raise self.formula.fault("offset() is in an interaction", "Make it a term of its own.")
        for factor, level in parts:
            labels.append(factor.label if level is None else f"{factor.label}={level}")
            if level is not None:
                centre = 0.0
                continue
            values = self._typical(factor.tree)
            values = values[np.abs(values) < 1e100]
            origins = {self.variables[name].origin for name in factor.names}
            varies = len(values) and values.std() > 1e-12 * np.abs(values).max() + 1e-30
            if varies and set(values.tolist()) != {0, 1}:
                spread *= values.std()
                # With N in a formula, the intercept is the rate of a population near zero.
                centre *= 0 if "state" in origins else values.mean()
            else:
                centre = float(values[0]) if factor.is_offset and not varies else 0.0
            if self._is_live(factor.tree):
                self._check_defined_everywhere(factor)
                program += self._compile(factor.tree) + [(Operation.MULTIPLY, 0)] * bool(program)
        names = frozenset().union(*(factor.names for factor, _ in parts))
        centre *= bool(parts)
        self.columns.append(Column(":".join(labels), names, centre, spread, parts=tuple(parts)))
        self.programs.append(program)

    def _check_defined_everywhere(self, factor: Factor) -> None:
        """A numeric individual covariate is normal, so an unmeasured one can be any number."""
        values = {name: v[:1].repeat(3) for name, v in self._in_rows(factor.tree).items()}
        for name in factor.names:
            if self.variables[name].origin == name and self.variables[name].live is not None:
                trial = values | {name: np.array([-1.5, 0.0, 1.5])}
                if not np.isfinite(self.evaluate(factor.tree, trial)).all():
                    cause = f"{factor.label} is not a number for every {name} that is not measured"
                    raise self.formula.fault(cause, "Put the transformed values in the table.")

    def _random_columns(self) -> list[NDArray]:
        parts = []
        for group in self.formula.groups:
            levels, codes = self._levels(ast.Name(group))
            for n, level in enumerate(levels):
                self.columns.append(Column(f"{group}={level}", frozenset({group}), 0, 1, group))
                self.programs.append([])
                parts.append((codes == n).astype(float))
        return parts
