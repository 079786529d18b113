"""R's model formulas, parsed as data. Nothing in one is ever run as code."""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import accumulate

from demoscape.runtime.faults import InputError, refusal, suggestion

FUNCTIONS = ("I", "log", "log10", "exp", "sqrt", "abs", "scale", "factor")
LONGEST, DEEPEST, MOST_TERMS = 1000, 20, 200
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_NAME = r"(?:`[^`]+`|[^\W\d][\w.]*)"
_RANDOM = re.compile(rf"(?:^|\+)\s*\(\s*1\s*\|\s*({_NAME})\s*\)(?=\s*(?:$|\+))")


@dataclass(frozen=True)
class Factor:
    """A name or a call, such as `elev` or `I(N^2)`."""

    label: str
    tree: ast.expr

    @property
    def names(self) -> set[str]:
        return names_in(self.tree)

    @property
    def is_label(self) -> bool:
        tree = self.tree
        if not isinstance(tree, ast.Call) or getattr(tree.func, "id", "") != "factor":
            return False
        return isinstance(tree.args[0], ast.Name)


@dataclass(frozen=True)
class Formula:
    text: str
    where: str
    skeleton: str  # with f0, f1, ... in place of the factors: all that formulaic gets to see
    factors: tuple[Factor, ...]
    groups: tuple[str, ...]  # of random effects
    asks_for_intercept: bool

    @property
    def names(self) -> set[str]:
        return set(self.groups).union(*(factor.names for factor in self.factors))

    @property
    def quantities(self) -> set[str]:
        """The names that it uses other than as labels, in `factor(name)` or `(1 | name)`."""
        return set().union(*(factor.names for factor in self.factors if not factor.is_label))

    def fault(self, cause: str, remedy: str) -> InputError:
        return refusal(self.where, f'in "{self.text}", {cause}', remedy)


def label_names(formulas: Collection[Formula]) -> set[str]:
    """The names whose columns stay text even if they look like numbers, as 007 does."""
    names: set[str] = set().union(*(formula.names for formula in formulas))
    return names.difference(*(formula.quantities for formula in formulas))


def names_in(tree: ast.AST) -> set[str]:
    if isinstance(tree, ast.Name):
        return {tree.id}
    inner = tree.args if isinstance(tree, ast.Call) else ast.iter_child_nodes(tree)
    return set().union(*map(names_in, inner))


class _Unreadable(Exception):
    def __init__(self, cause: str, remedy: str = "") -> None:
        self.cause = cause
        self.remedy = remedy or (
            f"A formula holds only names, numbers, + - * / ^ : and {', '.join(FUNCTIONS)}."
        )


def _check(node: ast.AST, names: list[str], depth: int) -> None:
    """Refuse all but arithmetic and the listed functions, and put the real names back."""
    if depth > DEEPEST:
        raise _Unreadable(f"brackets and operators nest more than {DEEPEST} deep", "Simplify it.")
    inner: list[ast.expr] = []
    if isinstance(node, ast.Name) and re.fullmatch(r"v\d+", node.id):
        node.id = names[int(node.id[1:])]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        _check(node.func, names, depth)
        if node.func.id not in FUNCTIONS:
            cause = f"{node.func.id}() is not a function that formulas may call"
            raise _Unreadable(cause, suggestion(node.func.id, FUNCTIONS))
        if len(node.args) != 1 or node.keywords or (node.func.id == "factor" and depth):
            raise _Unreadable(f"{node.func.id}() is misused", "Give it one argument.")
        inner = node.args
    elif isinstance(node, ast.BinOp) and isinstance(node.op, _OPERATORS):
        inner = [node.left, node.right]
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, _OPERATORS):
        inner = [node.operand]
    elif not (isinstance(node, ast.Constant) and type(node.value) in (int, float)):
        raise _Unreadable("something is not plain arithmetic")
    for child in inner:
        _check(child, names, depth + 1)


def _factor(text: str) -> Factor:
    names: list[str] = []

    def hide(match: re.Match[str]) -> str:
        names.append(match[0].strip("`"))
        return f"v{len(names) - 1}"

    source = re.sub(rf"(?<![\w.]){_NAME}", hide, text).replace("^", "**")
    try:
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        raise _Unreadable(f"{text} cannot be read") from None
    _check(tree, names, 0)
    return Factor(tree.id if isinstance(tree, ast.Name) else "".join(text.split()), tree)


def _end_of_call(text: str, opening: int) -> int:
    depth = 0
    for at in range(opening, len(text)):
        depth += {"(": 1, ")": -1}.get(text[at], 0)
        if not depth:
            return at + 1
    raise _Unreadable("a bracket is never closed", "Close it.")


def _split(text: str) -> tuple[str, list[Factor]]:
    skeleton, at = "", 0
    factors: dict[str, Factor] = {}
    while at < len(text):
        if name := re.compile(rf"{_NAME}(\s*\()?").match(text, at):
            end = _end_of_call(text, name.end() - 1) if name[1] else name.end()
            factor = _factor(text[at:end])
            factors.setdefault(factor.label, factor)
            skeleton, at = f"{skeleton} f{list(factors).index(factor.label)} ", end
        elif text[at] == "|":
            remedy = "The only random effects are intercepts, added as + (1 | group)."
            raise _Unreadable("the random effect cannot be read", remedy)
        elif text[at] in "+-*/:^().0123456789" or text[at].isspace():
            symbol = " " if text[at].isspace() else text[at].replace("^", "**")
            skeleton, at = skeleton + symbol, at + 1
        else:
            raise _Unreadable(f"the character {text[at]!r} has no meaning")
    if re.search(r"(f\d+|\(\s*f\d+\s*\))\s*\*\*", skeleton):  # R would drop the power unsaid
        raise _Unreadable("^ stands outside I()", "Write a power as I(x^2).")
    # formulaic would take the 100 of elev/100 for a term, and R refuses it.
    rest = re.sub(r"f\d+|\)\s*\*\*\s*[1-9]\d*|(^|[-+(])\s*[01]\s*(?=$|[-+)])", "", skeleton)
    if number := re.search(r"[\d.]+", rest):
        remedy = "Put arithmetic inside I(), as in I(elev / 100); a value goes under [fixed]."
        raise _Unreadable(f"'{number[0]}' stands outside I()", remedy)
    powers = [int(power) for power in re.findall(r"\*\*\s*(\d+)", skeleton)]
    crossings = len(re.findall(r"(?<!\*)\*(?!\*)", skeleton))
    if crossings > 7 or len(powers) > 1 or max(powers, default=0) > 3:
        raise _Unreadable(f"it could expand to over {MOST_TERMS} terms", "List the terms you need.")
    return skeleton, list(factors.values())


def parse_formula(text: str, where: str) -> Formula:
    try:
        if len(text) > LONGEST:
            text = f"{text[:40]}..."
            raise _Unreadable(f"there are more than {LONGEST} characters", "Shorten it.")
        if max(accumulate({"(": 1, ")": -1}.get(sign, 0) for sign in text), default=0) > DEEPEST:
            raise _Unreadable(f"brackets nest more than {DEEPEST} deep", "Simplify it.")
        left, tilde, right = text.partition("~")
        if not tilde or left.strip() or not right.strip():
            raise _Unreadable("this is not a formula", 'Write one such as "~ 1" or "~ period".')
        right = right.strip()
        for effect in _RANDOM.finditer(right):
            if right.count("(", 0, effect.start()) > right.count(")", 0, effect.start()):
                raise _Unreadable("a random effect stands inside brackets", "Move it out of them.")
        groups = tuple(dict.fromkeys(name.strip("`") for name in _RANDOM.findall(right)))
        skeleton, factors = _split(_RANDOM.sub("", right))
    except _Unreadable as problem:
        raise refusal(where, f'in "{text}", {problem.cause}', problem.remedy) from None
    asks = re.search(r"(^|\+)\s*1\s*($|\+)", skeleton) is not None
    return Formula(text, where, skeleton.strip() or "1", tuple(factors), groups, asks)
