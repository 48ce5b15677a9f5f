"""The table of operations. All that the project knows about a function stands in its row here."""

import operator
from collections.abc import Callable
from enum import Enum, auto
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.formulas import derivative_rules as derivatives
from mfg2gen.formulas import interval_rules as bounds
from mfg2gen.formulas.derivative_rules import ChainRule
from mfg2gen.formulas.graph import Formula
from mfg2gen.formulas.interval_rules import EVERYWHERE, Function, Interval

ROOT_OR_QUOTIENT, FUNCTION, GENERAL_POWER = 8, 20, 30
"""These are the times that such operations take, in additions or multiplications."""


class Shape(Enum):
    SMOOTH = auto()
    """It is smooth within its domain."""
    KINK = auto()
    """It is continuous, and selects one of its arguments or changes a sign."""
    STEP = auto()
    """It is constant between its jumps."""
    LOGIC = auto()
    """It combines conditions, or selects by them."""


class Operation(NamedTuple):
    """This is an operation on doubles. None can be made without its value, its bounds and its derivative."""

    value: Function
    """It takes NumPy arrays, and gives NaN outside its domain."""
    bounds: Callable[..., Interval]
    """This is a rule from interval_rules.py."""
    derivative: Callable[[Formula, list[Formula]], Formula]
    """This is a rule from derivative_rules.py."""
    kernel: str = ""
    """This is the function of kernels/common/arithmetic.pxi that computes it, unless it is printed as an operator."""
    sympy: str = ""
    """This is the smooth function of SymPy that a model writes for it."""
    arguments: int = 1
    """This says how many that function takes."""
    edges: tuple[float, ...] = ()
    """These are the values of its last argument at which it has a pole, or its domain ends."""
    shape: Shape = Shape.SMOOTH
    cost: int = 1
    """This is the time that it takes for each argument but the first, or for its only one, in additions."""


def _function(
    name: str,
    value: Function,
    derivative: Callable[..., Any],
    rule: Callable[..., Interval] = bounds.increasing,
    domain: Interval = EVERYWHERE,
    **others: Any,
) -> Operation:
    """Make the row of a smooth function that has this name in SymPy and in the kernels.

    `derivative` is as `ChainRule` takes it. A function with a `domain` is monotone there.
    """
    if domain is not EVERYWHERE:
        rule, others["edges"] = partial(bounds.monotone, domain=domain), tuple(filter(np.isfinite, domain))
    return Operation(value, rule, ChainRule(derivative), name, name, cost=FUNCTION)._replace(**others)


def _step(value: Function, rule: Callable[..., Interval], kernel: str = "", shape: Shape = Shape.STEP) -> Operation:
    return Operation(value, rule, derivatives.of_a_step, kernel, shape=shape)


def _special(name: str) -> Function:
    """Return a function of scipy.special, which is imported on first use."""

    def function(*arguments: Any) -> Any:
        from scipy import special

        return getattr(special, name)(*arguments)

    return function


def _fold(operation: Function) -> Function:
    return lambda *parts: reduce(operation, parts)


def _truth(test: Function) -> Function:
    return lambda a, b: test(a, b) * 1.0


def _first_case(*parts: Any) -> Any:
    result: Any = np.nan
    for value, condition in zip(parts[-2::-2], parts[::-2], strict=True):
        result = np.where(condition, value, result)
    return result


def _lambert_w(x: Any) -> Any:
    return np.select([x > -1 / np.e, x == -1 / np.e], [_special("lambertw")(x).real, -1], np.nan)


def _bell(f: Any, x: Any) -> Any:
    return 2 / f.sqrt(f.pi) * f.exp(-(x**2))


_UNIT = Interval(-1, 1)

OPERATIONS: dict[str, Operation] = {
    "+": Operation(_fold(operator.add), bounds.increasing, derivatives.of_a_sum),
    "*": Operation(_fold(operator.mul), bounds.product, derivatives.of_a_product),
    # Adding zero turns −0 into 0.
    "**": Operation(lambda x, y: np.power(x + 0.0, y), bounds.power, derivatives.of_a_power, cost=GENERAL_POWER),
    "max": Operation(_fold(np.maximum), bounds.increasing, derivatives.of_an_extreme, "larger", shape=Shape.KINK),
    "min": Operation(_fold(np.minimum), bounds.increasing, derivatives.of_an_extreme, "smaller", shape=Shape.KINK),
    "abs": Operation(np.abs, bounds.even, ChainRule(lambda f, y, x: f.sign(x)), "fabs", shape=Shape.KINK),
    # A condition is 1 where it holds, and otherwise 0. On a ramp it lies between the two.
    "<": _step(_truth(np.less), bounds.less),
    "<=": _step(_truth(np.less_equal), bounds.less),
    "==": _step(_truth(np.equal), bounds.equal),
    "!=": _step(_truth(np.not_equal), bounds.unequal),
    "and": _step(_fold(np.minimum), bounds.increasing, "smaller", Shape.LOGIC),
    "or": _step(_fold(np.maximum), bounds.increasing, "larger", Shape.LOGIC),
    "not": _step(lambda truth: 1 - truth, bounds.monotone, "negated", Shape.LOGIC),
    "cases": Operation(_first_case, bounds.cases, derivatives.of_cases, shape=Shape.LOGIC),
    "sign": _step(np.sign, bounds.increasing, "sign"),
    "heaviside": _step(np.heaviside, bounds.increasing, "heaviside"),
    "floor": _step(np.floor, bounds.increasing, "floor"),
    "ceil": _step(np.ceil, bounds.increasing, "ceil"),
    # In each derivative, f has the functions, y is the function's own value, and x its argument.
    "exp": _function("exp", np.exp, lambda f, y, x: y),
    "log": _function("log", np.log, lambda f, y, x: 1 / x, domain=Interval(0, np.inf), kernel="ln"),
    "sin": _function("sin", np.sin, lambda f, y, x: f.cos(x), partial(bounds.wave, crest=np.pi / 2)),
    "cos": _function("cos", np.cos, lambda f, y, x: -f.sin(x), partial(bounds.wave, crest=0)),
    "tan": _function("tan", np.tan, lambda f, y, x: 1 + y**2, bounds.tangent, edges=(-np.pi / 2, np.pi / 2)),
    "asin": _function("asin", np.asin, lambda f, y, x: 1 / f.sqrt(1 - x**2), domain=_UNIT),
    "acos": _function("acos", np.acos, lambda f, y, x: -1 / f.sqrt(1 - x**2), domain=_UNIT),
    "atan": _function("atan", np.atan, lambda f, y, x: 1 / (1 + x**2)),
    "atan2": _function(
        "atan2", np.atan2, lambda f, y, b, a: (a / (a**2 + b**2), -b / (a**2 + b**2)), bounds.angle, arguments=2
    ),
    "sinh": _function("sinh", np.sinh, lambda f, y, x: f.cosh(x)),
    "cosh": _function("cosh", np.cosh, lambda f, y, x: f.sinh(x), bounds.even),
    "tanh": _function("tanh", np.tanh, lambda f, y, x: 1 - y**2),
    "asinh": _function("asinh", np.asinh, lambda f, y, x: 1 / f.sqrt(1 + x**2)),
    "acosh": _function("acosh", np.acosh, lambda f, y, x: 1 / f.sqrt(x**2 - 1), domain=Interval(1, np.inf)),
    "atanh": _function("atanh", np.atanh, lambda f, y, x: 1 / (1 - x**2), domain=_UNIT),
    "erf": _function("erf", _special("erf"), lambda f, y, x: _bell(f, x)),
    "erfc": _function("erfc", _special("erfc"), lambda f, y, x: -_bell(f, x), bounds.monotone),
    "LambertW": _function(
        "LambertW", _lambert_w, lambda f, y, x: f.exp(-y) / (1 + y), domain=Interval(-1 / np.e, np.inf)
    ),
    "gamma": _function(
        "gamma", _special("gamma"), lambda f, y, x: y * f.polygamma(0, x), bounds.gamma, kernel="tgamma", edges=(0,)
    ),
    "lgamma": _function(
        "lgamma", _special("gammaln"), lambda f, y, x: f.polygamma(0, x), bounds.gamma, sympy="loggamma", edges=(0,)
    ),
    "polygamma": _function(
        "polygamma",
        _special("polygamma"),
        lambda f, y, n, x: (np.nan, f.polygamma(n + 1, x)),
        bounds.polygamma,
        arguments=2,
        edges=(0,),
    ),
}


def shape_of(node: Formula) -> Shape:
    """Return the shape of a formula's outermost operation. A number or an input is smooth."""
    return OPERATIONS[node.operation].shape if node.arguments else Shape.SMOOTH


def cost_of_a_power(exponent: float | None) -> int:
    """Return the time that a power takes. The exponent is None unless it is a number."""
    if exponent is None or not (2 * exponent).is_integer():
        return GENERAL_POWER
    return 1 if exponent > 0 and exponent.is_integer() else ROOT_OR_QUOTIENT


def cost(node: Formula) -> int:
    """Return the time that a formula's outermost operation takes, in additions."""
    if node.operation == "**":
        return cost_of_a_power(node.arguments[1].value if node.arguments[1].operation == "number" else None)
    return OPERATIONS[node.operation].cost * max(1, len(node.arguments) - 1) if node.arguments else 0
