"""The values of formulas at points."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.formulas.graph import ZERO, Formula, nodes, number

Point = Mapping[str, Any]
"""A number or an array for each input. They broadcast together."""


def _special(name: str) -> Callable[..., Any]:
    def function(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return function


def _fold(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *parts: reduce(operation, parts)


def _truth(test: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda a, b: test(a, b) * 1.0


def _first_case(*parts: Any) -> Any:
    result: Any = np.nan
    for value, condition in zip(parts[-2::-2], parts[::-2], strict=True):
        result = np.where(condition, value, result)
    return result


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": _fold(operator.add),
    "*": _fold(operator.mul),
    "**": lambda base, power: np.power(base + 0.0, power),  # Adding zero turns −0 into 0.
    "max": _fold(np.maximum),
    "min": _fold(np.minimum),
    "and": _fold(np.minimum),
    "or": _fold(np.maximum),
    "not": lambda truth: 1 - truth,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "cases": _first_case,
    **{name: _special(name) for name in ("erf", "erfc", "gamma")},
    "lgamma": _special("gammaln"),
    **{
        name: getattr(np, name)
        for name in (
            *("abs", "sign", "heaviside", "floor", "ceil", "exp", "log"),
            *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
            *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
    },
}


def of_every_part(formulas: Sequence[Formula], point: Point) -> dict[Formula, Any]:
    values: dict[Formula, Any] = {}
    with np.errstate(all="ignore"):
        for node in nodes(*formulas):
            if node.operation == "number":
                values[node] = np.float64(node.value)
            elif node.operation == "input":
                values[node] = np.asarray(point[node.value], dtype=float)
            else:
                values[node] = OPERATIONS[node.operation](*(values[part] for part in node.arguments))
    return values


def _spread(values: Any, point: Point) -> Array:
    """A new array."""
    return np.full(np.broadcast_shapes(*set(map(np.shape, point.values()))), values)


def evaluate(formula: Formula, point: Point) -> Array:
    """The formula in double precision, in the broadcast shape of the point. Where it is not real, it is NaN."""
    is_known = formula.operation == "number"
    return _spread(formula.value if is_known else of_every_part([formula], point)[formula], point)


def size(formula: Formula, point: Point) -> Array:
    """What the formula would be if none of its terms cancelled. Its round-off is in proportion to this."""
    values = of_every_part([formula], point)
    sizes: dict[Formula, Any] = {}
    with np.errstate(all="ignore"):
        for node, value in values.items():
            if node.operation in ("+", "*", "cases"):
                sizes[node] = OPERATIONS[node.operation](*(sizes[part] for part in node.arguments))
            else:
                sizes[node] = np.abs(value)
    return _spread(sizes[formula], point)


def bind(formula: Formula, known: Mapping[str, float]) -> Formula:
    """The formula with numbers for some inputs, and without the parts that then have no effect."""
    if formula.inputs.isdisjoint(known):
        return formula
    bound: dict[Formula, Formula] = {}
    for node in nodes(formula):
        if node.inputs.isdisjoint(known):
            bound[node] = node
        elif node.operation == "input":
            bound[node] = number(known[node.value])
        else:
            bound[node] = folded(node.operation, [bound[part] for part in node.arguments])
    return bound[formula]


def folded(operation: str, parts: list[Formula]) -> Formula:
    """The operation on these parts, as far as their numbers decide it."""
    if not any(part.arguments or part.inputs for part in parts):
        if operation in ("+", "*"):  # Python's own floats are quicker, and raise nothing here.
            return number(OPERATIONS[operation](*(part.value for part in parts)))
        with np.errstate(all="ignore"):
            return number(OPERATIONS[operation](*(np.float64(part.value) for part in parts)))
    if operation in ("*", "and") and ZERO in parts:
        return ZERO
    if operation == "**" and parts[1] is ZERO:
        return number(1)
    return _open_cases(Formula("cases", *parts)) if operation == "cases" else Formula(operation, *parts)


def _open_cases(formula: Formula) -> Formula:
    """Without the cases that are never reached; or their one value, if they all have the same."""
    kept: list[Formula] = []
    for value, condition in formula.cases:
        if condition is not number(0):
            kept += value, condition
        if condition is number(1):
            return value if set(kept[::2]) == {value} else Formula("cases", *kept)
    return Formula("cases", *kept) if kept else number(math.nan)
