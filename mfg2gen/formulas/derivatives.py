"""The derivative of a formula, almost everywhere: a jump adds nothing, and a kink takes the mean of its slopes."""

import math
from collections.abc import Callable

from mfg2gen.formulas.graph import ONE, ZERO, Formula, choice, nodes, number, power, product, total

_GAMMA_STEP = 1e-5  # There is no digamma among the operations, so it is a central difference.


def _digamma(x: Formula) -> Formula:
    above, below = (Formula("lgamma", x * number(1 + side * _GAMMA_STEP)) for side in (1, -1))
    return (above - below) * power(x * number(2 * _GAMMA_STEP), -1)


def _bell(x: Formula) -> Formula:
    return number(2 / math.sqrt(math.pi)) * Formula("exp", -power(x, 2))


# Of the argument x and the function's own value y.
_FUNCTIONS: dict[str, Callable[[Formula, Formula], Formula]] = {
    "abs": lambda x, y: Formula("sign", x),
    "exp": lambda x, y: y,
    "log": lambda x, y: power(x, -1),
    "sin": lambda x, y: Formula("cos", x),
    "cos": lambda x, y: -Formula("sin", x),
    "tan": lambda x, y: ONE + power(y, 2),
    "asin": lambda x, y: power(ONE - power(x, 2), -0.5),
    "acos": lambda x, y: -power(ONE - power(x, 2), -0.5),
    "atan": lambda x, y: power(ONE + power(x, 2), -1),
    "sinh": lambda x, y: Formula("cosh", x),
    "cosh": lambda x, y: Formula("sinh", x),
    "tanh": lambda x, y: ONE - power(y, 2),
    "asinh": lambda x, y: power(ONE + power(x, 2), -0.5),
    "acosh": lambda x, y: power(power(x, 2) - ONE, -0.5),
    "atanh": lambda x, y: power(ONE - power(x, 2), -1),
    "erf": lambda x, y: _bell(x),
    "erfc": lambda x, y: -_bell(x),
    "lgamma": lambda x, y: _digamma(x),
    "gamma": lambda x, y: y * _digamma(x),
}


def differentiate(formula: Formula, name: str) -> Formula:
    """By the input `name`."""
    known: dict[Formula, Formula] = {}
    for node in nodes(formula):
        parts = [known[part] for part in node.arguments]
        known[node] = ZERO if name not in node.inputs else _rule(node, parts) if parts else ONE
    return known[formula]


def _rule(node: Formula, slopes: list[Formula]) -> Formula:
    operation, parts = node.operation, node.arguments
    if operation == "+":
        return total(*slopes)
    if operation == "*":
        return total(*(product(*parts[:k], own, *parts[k + 1 :]) for k, own in enumerate(slopes)))
    if operation == "**":
        base, exponent = parts
        is_fixed = exponent.operation == "number"
        lowered = power(base, exponent.value - 1) if is_fixed else Formula("**", base, exponent - ONE)
        by_base = product if is_fixed and exponent.value >= 1 else _chain
        return total(by_base(product(exponent, lowered), slopes[0]), _chain(node * Formula("log", base), slopes[1]))
    if operation in ("max", "min"):
        (low, high), tie = parts[:: 1 if operation == "min" else -1], product(number(0.5), total(*slopes))
        otherwise = choice(Formula("<", high, low), slopes[1], tie)
        return slopes[0] if slopes[0] is slopes[1] else choice(Formula("<", low, high), slopes[0], otherwise)
    if operation == "cases":
        pairs = zip(slopes[::2], parts[1::2], strict=True)
        return slopes[0] if len(set(slopes[::2])) == 1 else Formula("cases", *(x for pair in pairs for x in pair))
    if operation == "atan2":
        turn = total(product(parts[1], slopes[0]), product(-parts[0], slopes[1]))
        return product(turn, power(power(parts[0], 2) + power(parts[1], 2), -1))
    return _chain(_FUNCTIONS[operation](parts[0], node), slopes[0]) if operation in _FUNCTIONS else ZERO


def _chain(outer: Formula, inner: Formula) -> Formula:
    """Zero where the inner part stands still, even if the outer is infinite there, as in sqrt(max(0, x))."""
    if not any(part.operation == "cases" for part in nodes(inner)):
        return product(outer, inner)
    return choice(Formula("==", inner, ZERO), ZERO, outer * inner)
