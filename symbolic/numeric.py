"""Evaluating formulas on arrays, for the tests by sampling. It is slow and plain, and shares nothing with a kernel."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from mfg2gen.arrays import Array
from mfg2gen.symbolic import gate
from mfg2gen.symbolic.argmin import Argmin
from mfg2gen.symbolic.symbols import m, s, t, theta, zeta


def _from_math(name: str) -> Callable[..., Any]:
    def guarded(x: float) -> float:
        try:
            return float(getattr(math, name)(x))
        except (ValueError, OverflowError):
            return math.nan

    numpy_name = "arc" + name[1:] if name.startswith("a") else name
    return getattr(np, numpy_name, None) or np.vectorize(guarded, otypes=[float])


def _fold(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *values: reduce(operation, values)


_OPERATIONS: dict[Any, Callable[..., Any]] = {function: _from_math(name) for function, name in gate.SMOOTH.items()} | {
    sp.Add: _fold(operator.add),
    sp.Mul: _fold(operator.mul),
    sp.Max: _fold(np.maximum),
    sp.Min: _fold(np.minimum),
    sp.And: _fold(np.logical_and),
    sp.Or: _fold(np.logical_or),
    sp.Not: np.logical_not,
    sp.ITE: np.where,
    sp.Pow: lambda base, power: np.power(base + 0.0, power),  # Adding zero turns −0 into 0.
    sp.Abs: np.abs,
    sp.sign: np.sign,
    sp.Heaviside: np.heaviside,
    sp.floor: np.floor,
    sp.ceiling: np.ceil,
    sp.Eq: np.equal,
    sp.Ne: np.not_equal,
    sp.Lt: np.less,
    sp.Le: np.less_equal,
    sp.Gt: np.greater,
    sp.Ge: np.greater_equal,
}


def at(parameters: Mapping[sp.Symbol, float], share: Any, time: Any) -> dict[sp.Symbol, Any]:
    """The values of the parameters, of ζ and θ, and of t."""
    return {**parameters, zeta: share, theta[1]: share, theta[2]: 1 - share, t: time}


def evaluate(expr: sp.Basic, values: Mapping[sp.Symbol, Any]) -> Array:
    """`expr` in double precision, in the broadcast shape of `values`. Where it is not real, it is NaN."""
    with np.errstate(all="ignore"):
        result = _evaluate(expr, values)
    shape = np.broadcast_shapes(*map(np.shape, values.values()))
    return np.broadcast_to(np.asarray(result, dtype=float), shape)


def _evaluate(expr: sp.Basic, values: Mapping[sp.Symbol, Any]) -> Any:
    @cache
    def value(node: sp.Basic) -> Any:
        if node.is_Symbol:
            return np.asarray(values[node], dtype=float)
        if node in (sp.true, sp.false):
            return np.bool_(node)
        if node.is_Atom:
            return np.float64(node if node.is_extended_real else np.nan)
        if isinstance(node, sp.Piecewise):
            result: Any = np.nan
            for piece, condition in reversed(node.args):
                result = np.where(value(condition), value(piece), result)
            return result
        if isinstance(node, Argmin):
            return _bisect(node.residual, values, *map(value, node.problem[2:]))
        if isinstance(node, sp.Integral):
            return _integrate(node.function, values, value(node.limits[0][2]))
        return _OPERATIONS[node.func](*map(value, node.args))

    return value(expr)


def _bisect(residual: sp.Expr, values: Mapping[sp.Symbol, Any], low: Any, high: Any) -> Any:
    """Bisect in asinh(μ), which spans an unbounded interval in few steps."""
    left, right = np.arcsinh(np.maximum(low, -1e30)), np.arcsinh(np.minimum(high, 1e30))
    for _ in range(80):
        middle = (left + right) / 2
        below = _evaluate(residual, {**values, m: np.sinh(middle)}) < 0
        left, right = np.where(below, middle, left), np.where(below, right, middle)
    root = np.sinh((left + right) / 2)
    for bound in (low, high):
        root = np.where(np.abs(root - bound) <= 1e-15 * np.abs(root) + 1e-22, bound, root)
    return root


def _integrate(integrand: sp.Expr, values: Mapping[sp.Symbol, Any], end: Any) -> Any:
    """A fine midpoint rule, graded towards both ends."""
    angle = (np.arange(20_000) + 0.5) * np.pi / 20_000
    spread = {symbol: np.asarray(value)[..., None] for symbol, value in values.items()}
    heights = _evaluate(integrand, {**spread, s: end[..., None] * np.sin(angle / 2) ** 2})
    return end * np.mean(heights * np.sin(angle), axis=-1) * np.pi / 2
