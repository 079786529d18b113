"""R's model formulas, parsed as data. Nothing in one is ever run as code."""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import accumulate

from demoscape.runtime.faults import InputError, refusal
from demoscape.study.formulas.factors import DEEPEST, NAME, TEXT, Factor, Unreadable, read_factors

LONGEST, MOST_TERMS = 1000, 200
_RANDOM = re.compile(rf"(?:^|\+)\s*\(\s*1\s*\|\s*({NAME})\s*\)(?=\s*(?:$|\+))")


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

    def thresholds(self, name: str) -> list[float]:
        """The numbers that a variable is compared with, each as the first value past the change."""
        found = []
        for node in (node for factor in self.factors for node in ast.walk(factor.tree)):
            sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
            for (one, other), exact in (
                ((sides, (ast.GtE, ast.Lt)), (sides[::-1], (ast.LtE, ast.Gt))) if sides else ()
            ):
                number = getattr(other, "value", None)
                if getattr(one, "id", None) == name and isinstance(number, int | float):
                    found.append(number + (not isinstance(node.ops[0], exact)))  # type: ignore
        return found

    def fault(self, cause: str, remedy: str) -> InputError:
        return refusal(self.where, f'in "{self.text}", {cause}', remedy)


def label_names(formulas: Collection[Formula]) -> set[str]:
    """Those used only in `factor(name)` or `(1 | name)`. Their columns stay text, even 007."""
    names: set[str] = set().union(*(formula.names for formula in formulas))
    factors = [factor for formula in formulas for factor in formula.factors]
    return names.difference(*(factor.names for factor in factors if not factor.is_label))


def _end_of_call(text: str, opening: int) -> int:
    depth = 0
    for found in re.compile(rf"{TEXT}|`[^`]+`|[()]").finditer(text, opening):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        if not depth:
            return found.end()
    raise Unreadable("a bracket is never closed", "Close it.")


def _split(text: str) -> tuple[str, list[Factor]]:
    skeleton, at = "", 0
    factors: dict[str, Factor] = {}
    while at < len(text):
        if name := re.compile(rf"{NAME}(\s*\()?").match(text, at):
            end = _end_of_call(text, name.end() - 1) if name[1] else name.end()
            own = read_factors(text[at:end])
            if any(factors.setdefault(one.label, one).reference != one.reference for one in own):
                cause = f"{own[0].label} has two reference levels"
                raise Unreadable(cause, "Use relevel() in each.")
            terms = " + ".join(f"f{list(factors).index(one.label)}" for one in own)
            skeleton, at = f"{skeleton} {terms if len(own) == 1 else f'({terms})'} ", end
        elif text[at] == "|":
            remedy = "The only random effects are intercepts, added as + (1 | group)."
            raise Unreadable("the random effect cannot be read", remedy)
        elif text[at] in "+-*/:^().0123456789" or text[at].isspace():
            symbol = " " if text[at].isspace() else text[at].replace("^", "**")
            skeleton, at = skeleton + symbol, at + 1
        else:
            remedy = "Put a comparison inside I(), as in I(age >= 4)." * (text[at] in "<>=!&")
            raise Unreadable(f"the character {text[at]!r} has no meaning", remedy)
    if re.search(r"(f\d+|\(\s*f\d+\s*\))\s*\*\*", skeleton):  # R would drop the power unsaid
        raise Unreadable("^ stands outside I()", "Write a power as I(x^2).")
    # formulaic would take the 100 of elev/100 for a term, and R refuses it.
    rest = re.sub(r"f\d+|\)\s*\*\*\s*[1-9]\d*|(^|[-+(])\s*[01]\s*(?=$|[-+)])", "", skeleton)
    if number := re.search(r"[\d.]+", rest):
        remedy = "Put arithmetic inside I(), as in I(elev / 100); a value goes under [fixed]."
        raise Unreadable(f"'{number[0]}' stands outside I()", remedy)
    powers = [int(power) for power in re.findall(r"\*\*\s*(\d+)", skeleton)]
    crossings = len(re.findall(r"(?<!\*)\*(?!\*)", skeleton))
    if crossings > 7 or len(powers) > 1 or max(powers, default=0) > 3:
        raise Unreadable(f"it could expand to over {MOST_TERMS} terms", "List the terms you need.")
    return skeleton, list(factors.values())


def parse_formula(text: str, where: str) -> Formula:
    try:
        if len(text) > LONGEST:
            text = f"{text[:40]}..."
            raise Unreadable(f"there are more than {LONGEST} characters", "Shorten it.")
        if max(accumulate({"(": 1, ")": -1}.get(sign, 0) for sign in text), default=0) > DEEPEST:
            raise Unreadable(f"brackets nest more than {DEEPEST} deep", "Simplify it.")
        left, tilde, right = text.partition("~")
        if not tilde or left.strip() or not right.strip():
            raise Unreadable("this is not a formula", 'Write one such as "~ 1" or "~ period".')
        right = right.strip()
        for effect in _RANDOM.finditer(right):
            if right.count("(", 0, effect.start()) > right.count(")", 0, effect.start()):
                raise Unreadable("a random effect stands inside brackets", "Move it out of them.")
        groups = tuple(dict.fromkeys(name.strip("`") for name in _RANDOM.findall(right)))
        skeleton, factors = _split(_RANDOM.sub("", right))
    except Unreadable as problem:
        raise refusal(where, f'in "{text}", {problem.cause}', problem.remedy) from None
    asks = re.search(r"(^|\+)\s*1\s*($|\+)", skeleton) is not None
    return Formula(text, where, skeleton.strip() or "1", tuple(factors), groups, asks)
