"""One name or call of a formula, such as `elev` or `I(age >= 4)`, parsed as data."""

import ast
import re
from dataclasses import dataclass
from functools import reduce

from demoscape.runtime.faults import suggestion

FUNCTIONS = ("I", "log", "log10", "exp", "sqrt", "abs", "scale")
FUNCTIONS += ("factor", "as.factor", "relevel", "poly", "ns", "offset")  # type: ignore[assignment]
DEEPEST, HIGHEST_DEGREE, MOST_DEGREES_OF_FREEDOM = 20, 6, 10
NAME = r"(?:`[^`]+`|[^\W\d][\w.]*)"
TEXT = r"""(?:"[^"]*"|'[^']*')"""
_WHOLE_TERMS = FUNCTIONS[FUNCTIONS.index("factor") :]
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.Not)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_LOGIC = {r"&+": " and ", r"\|+": " or ", r"!(?!=)": " not "}
_TRUTHS = ("TRUE", "FALSE")


class Unreadable(Exception):
    def __init__(self, cause: str, remedy: str = "") -> None:
        self.cause = cause
        self.remedy = remedy or (
            "A formula holds only names, numbers, + - * / ^ :, comparisons inside I(), and "
            f"{', '.join(FUNCTIONS)}."
        )


@dataclass(frozen=True)
class Factor:
    """`poly(x, k)` in the tree is the orthogonal polynomial of degree k alone, and
    `ns(x, df, k)` is column k of that spline."""

    label: str
    tree: ast.expr
    reference: str | None = None  # the level that the others are set against, if not the first

    @property
    def names(self) -> set[str]:
        return names_in(self.tree)

    @property
    def is_label(self) -> bool:
        tree = self.tree
        return called(tree) == "factor" and isinstance(tree.args[0], ast.Name)  # type: ignore

    @property
    def is_offset(self) -> bool:
        return called(self.tree) == "offset"


def called(tree: ast.AST) -> str:
    """The function at the top of the tree, or nothing."""
    return getattr(tree.func, "id", "") if isinstance(tree, ast.Call) else ""


def names_in(tree: ast.AST) -> set[str]:
    if isinstance(tree, ast.Name):
        return {tree.id}
    inner = tree.args if isinstance(tree, ast.Call) else ast.iter_child_nodes(tree)
    return set().union(*map(names_in, inner))


def is_text(tree: ast.AST) -> bool:
    return isinstance(tree, ast.Constant) and isinstance(tree.value, str)


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function), list(arguments), [])


def without_logic(tree: ast.AST) -> ast.AST:
    """The top of the tree as arithmetic, but for comparisons with text. `step(x)` is x > 0."""

    def holds(value: ast.expr) -> ast.expr:
        return _call("step", _call("abs", value))

    def fails(truth: ast.expr) -> ast.expr:
        return ast.BinOp(ast.Constant(1), ast.Sub(), truth)

    if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not):
        return fails(holds(tree.operand))
    if isinstance(tree, ast.BoolOp):
        joint = ast.Mult() if isinstance(tree.op, ast.And) else ast.Add()
        return holds(reduce(lambda a, b: ast.BinOp(a, joint, b), map(holds, tree.values)))
    if not isinstance(tree, ast.Compare) or any(map(is_text, [tree.left, *tree.comparators])):
        return tree
    sign, sides = type(tree.ops[0]), [tree.left, tree.comparators[0]]
    a, b = sides[::-1] if sign in (ast.Lt, ast.GtE) else sides
    excess = ast.BinOp(a, ast.Sub(), b)
    truth = holds(excess) if sign in (ast.Eq, ast.NotEq) else _call("step", excess)
    return fails(truth) if sign in (ast.Eq, ast.GtE, ast.LtE) else truth


def _check_comparison(node: ast.Compare) -> list[ast.expr]:
    """Returns the sides that are not text."""
    if len(node.ops) > 1 or not isinstance(node.ops[0], _COMPARISONS):
        raise Unreadable("a comparison cannot be read", "Join two with &, as in I(a > 1 & a < 5).")
    node.left, node.comparators[0] = sides = [
        ast.Constant(side.id) if isinstance(side, ast.Name) and side.id in _TRUTHS else side
        for side in (node.left, node.comparators[0])
    ]
    rest = [side for side in sides if not is_text(side)]
    if len(rest) < 2 and not (
        isinstance(node.ops[0], ast.Eq | ast.NotEq) and rest and isinstance(rest[0], ast.Name)
    ):
        remedy = 'Write it as I(habitat == "wood"), or with !=.'
        raise Unreadable("text is compared wrongly", remedy)
    return rest


def _check(node: ast.AST, depth: int) -> None:
    """Refuse all but arithmetic, comparisons and the listed functions."""
    if depth > DEEPEST:
        raise Unreadable(f"brackets and operators nest more than {DEEPEST} deep", "Simplify it.")
    inner: list[ast.expr] = []
    if isinstance(node, ast.Call) and (function := called(node)):
        if function in ("s", "te", "bs"):
            cause = f"{function}() is not a function that formulas may call"
            raise Unreadable(cause, "For a smooth term, write ns(elev, 3), or ns(x, 3) * ns(y, 3).")
        if function not in FUNCTIONS:
            cause = f"{function}() is not a function that formulas may call"
            raise Unreadable(cause, suggestion(function, FUNCTIONS))
        if function in _WHOLE_TERMS and depth:
            raise Unreadable(f"{function}() is misused", "Make it a term of its own.")
        if len(node.args) != 1 or node.keywords:
            raise Unreadable(f"{function}() is misused", "Give it one argument.")
        inner = node.args
    elif isinstance(node, ast.BinOp) and isinstance(node.op, _OPERATORS):
        inner = [node.left, node.right]
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, _OPERATORS):
        inner = [node.operand]
    elif isinstance(node, ast.BoolOp):
        inner = node.values
    elif isinstance(node, ast.Compare):
        inner = _check_comparison(node)
    elif not isinstance(node, ast.Name) and not (
        isinstance(node, ast.Constant) and type(node.value) in (int, float)
    ):
        raise Unreadable("something is not plain arithmetic")
    for child in inner:
        _check(child, depth + 1)


def _parsed(text: str) -> ast.expr:
    """Names and texts are hidden from Python's parser, as R's may hold any character."""
    hidden: list[str] = []

    def hide(match: re.Match[str]) -> str:
        hidden.append(match[0])
        return f"v{len(hidden) - 1}"

    class Restorer(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            word = hidden[int(node.id[1:])]
            if re.fullmatch(TEXT, word):
                return ast.Constant(word[1:-1])
            return ast.Name("factor" if word == "as.factor" else word.strip("`"))

        def visit_keyword(self, node: ast.keyword) -> ast.keyword:
            return ast.keyword(hidden[int(str(node.arg)[1:])], self.visit(node.value))

    source = re.sub(rf"{TEXT}|(?<![\w.]){NAME}", hide, text).replace("^", "**")
    for sign, word in _LOGIC.items():
        source = re.sub(sign, word, source)
    try:
        return Restorer().visit(ast.parse(source, mode="eval").body)
    except (SyntaxError, ValueError, IndexError, MemoryError, RecursionError):
        raise Unreadable(f"{text} cannot be read") from None


def _arguments(call: ast.Call, *names: str) -> dict[str, ast.expr]:
    given = dict(zip(names, call.args, strict=False)) | {k.arg: k.value for k in call.keywords}
    all_placed = len(given) == len(call.args) + len(call.keywords)
    if not all_placed or not {*names[:2]} <= {*given} <= {*names}:
        remedy = 'Write it as poly(elev, 2), ns(elev, 3) or relevel(habitat, ref = "wood").'
        raise Unreadable(f"{called(call)}() is misused", remedy)
    return given  # type: ignore[return-value]


def _polynomial(label: str, call: ast.Call) -> list[Factor]:
    given = _arguments(call, "x", "degree", "raw")
    degree, raw = getattr(given["degree"], "value", 0), getattr(given.get("raw"), "id", None)
    if type(degree) is not int or not 1 <= degree <= HIGHEST_DEGREE:
        raise Unreadable("poly() is misused", f"Give it a degree from 1 to {HIGHEST_DEGREE}.")
    if "raw" in given and raw not in (*_TRUTHS, "T", "F"):
        raise Unreadable("poly() is misused", "Write raw = TRUE, or leave it out.")
    _check(x := given["x"], 1)
    return [
        Factor(
            f"{label}{k}",
            _call("I", ast.BinOp(x, ast.Pow(), ast.Constant(k)))
            if raw in ("TRUE", "T")
            else _call("poly", x, ast.Constant(k)),
        )
        for k in range(1, degree + 1)
    ]


def _spline(label: str, call: ast.Call) -> list[Factor]:
    given = _arguments(call, "x", "df")
    count = getattr(given["df"], "value", 0)
    if type(count) is not int or not 1 <= count <= MOST_DEGREES_OF_FREEDOM:
        raise Unreadable("ns() is misused", f"Give it a df from 1 to {MOST_DEGREES_OF_FREEDOM}.")
    _check(x := given["x"], 1)
    return [
        Factor(f"{label}{k}", _call("ns", x, ast.Constant(count), ast.Constant(k)))
        for k in range(1, count + 1)
    ]


def _relevelled(call: ast.Call) -> Factor:
    given = _arguments(call, "x", "ref")
    tree = given["x"].args[0] if called(given["x"]) == "factor" else given["x"]  # type: ignore
    if not isinstance(tree, ast.Name) or not is_text(given["ref"]):
        remedy = 'Give a name, and a level in quotes: relevel(year, ref = "2020").'
        raise Unreadable("relevel() is misused", remedy)
    label = tree.id if tree is given["x"] else f"factor({tree.id})"
    return Factor(label, _call("factor", tree), given["ref"].value)  # type: ignore


def read_factors(text: str) -> list[Factor]:
    """One, or for `poly` and `ns` one for each column."""
    tree, label = _parsed(text), re.sub(rf"({TEXT})|\s", lambda found: found[1] or "", text)
    if isinstance(tree, ast.Call) and called(tree) == "poly":
        return _polynomial(label, tree)
    if isinstance(tree, ast.Call) and called(tree) == "ns":
        return _spline(label, tree)
    if isinstance(tree, ast.Call) and called(tree) == "relevel" and tree.args:
        return [_relevelled(tree)]
    _check(tree, 0)
    return [Factor(tree.id if isinstance(tree, ast.Name) else label, tree)]
