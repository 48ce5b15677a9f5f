"""The derivatives of single operations, given those of their arguments.

They hold almost everywhere: a jump adds nothing, and a kink takes the mean of its two slopes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mfg2gen.formulas.graph import ONE, ZERO, Formula, as_formula, choice, nodes, number, power, product, total


class _Graphs:
    """These are the functions of the table as attributes, which build graphs."""

    pi = number(math.pi)

    def __getattr__(self, name: str) -> Callable[..., Formula]:
        return lambda *arguments: Formula(name, *map(as_formula, arguments))

    def sqrt(self, x: Formula) -> Formula:
        return power(x, 0.5)


@dataclass(frozen=True)
class ChainRule:
    """This is the chain rule for a smooth function. SymPy's formulas are differentiated by it too."""

    partials: Callable[..., Any]
    """It takes the functions as the attributes of one object, the function's own value, and its arguments. It returns
    the derivative, or a tuple with one for each argument."""

    def of(self, functions: Any, value: Any, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return the partial derivative by each argument."""
        found = self.partials(functions, value, *arguments)
        return found if isinstance(found, tuple) else (found,)

    def __call__(self, node: Formula, inner: list[Formula]) -> Formula:
        outer = self.of(_Graphs(), node, node.arguments)
        return total(*(_chained(as_formula(x), y) for x, y in zip(outer, inner, strict=True) if y is not ZERO))


def _chained(outer: Formula, inner: Formula) -> Formula:
    """Multiply the two. Where the inner part stands still the result is 0, even if the outer is infinite there."""
    if not any(part.operation == "cases" for part in nodes(inner)):
        return product(outer, inner)
    return choice(Formula("==", inner, ZERO), ZERO, outer * inner)


def of_a_step(node: Formula, inner: list[Formula]) -> Formula:
    return ZERO


def of_a_sum(node: Formula, inner: list[Formula]) -> Formula:
    return total(*inner)


def of_a_product(node: Formula, inner: list[Formula]) -> Formula:
    parts = node.arguments
    return total(*(product(*parts[:k], own, *parts[k + 1 :]) for k, own in enumerate(inner)))


def of_a_power(node: Formula, inner: list[Formula]) -> Formula:
    base, exponent = node.arguments
    is_fixed = exponent.operation == "number"
    lowered = power(base, exponent.value - 1) if is_fixed else Formula("**", base, exponent - ONE)
    by_base = product if is_fixed and exponent.value >= 1 else _chained
    return total(by_base(product(exponent, lowered), inner[0]), _chained(node * Formula("log", base), inner[1]))


def of_an_extreme(node: Formula, inner: list[Formula]) -> Formula:
    """Differentiate the larger or the smaller of two formulas."""
    low, high = node.arguments if node.operation == "min" else node.arguments[::-1]
    otherwise = choice(Formula("<", high, low), inner[1], product(number(0.5), total(*inner)))
    return inner[0] if inner[0] is inner[1] else choice(Formula("<", low, high), inner[0], otherwise)


def of_cases(node: Formula, inner: list[Formula]) -> Formula:
    pairs = zip(inner[::2], node.arguments[1::2], strict=True)
    return inner[0] if len(set(inner[::2])) == 1 else Formula("cases", *(x for pair in pairs for x in pair))
