"""Evaluating SymPy formulas on arrays, without a compiler. Minimisers and integrals are found in slow, plain ways."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from mfg2gen.base.arrays import Array
from mfg2gen.formulas import values as plain
from mfg2gen.formulas.graph import Formula
from mfg2gen.formulas.inputs import Input, Role
from mfg2gen.symbolic.algebra.calculus import derivative
from mfg2gen.symbolic.algebra.graphs import Grapher, symbol_for
from mfg2gen.symbolic.symbols import m, s, t, theta, zeta

Values = Mapping[sp.Symbol, Any]

_FARTHEST_CONTROL = 1e30
_HALVINGS = 110  # From the whole range of controls down to round-off, for a control of 1e-15.
_QUADRATURE_POINTS = 20_000


class NumericProblem(NamedTuple):
    """This is the problem of minimising cost(μ) − gain × μ, for μ from low to high."""

    cost: sp.Expr
    gain: sp.Expr
    low: sp.Expr
    high: sp.Expr


class Minimiser(sp.Expr):
    """This is the solution of a NumericProblem. `Argmin` is the one kind."""

    @cached_property
    def problem(self) -> NumericProblem:
        raise NotImplementedError

    @cached_property
    def residual(self) -> sp.Expr:
        """This is c'(μ) − gain, which changes sign at the minimiser."""
        return derivative(self.problem.cost, m) - self.problem.gain


def at(parameters: Mapping[sp.Symbol, float], share: Any, time: Any) -> dict[sp.Symbol, Any]:
    """Return the values of the parameters, of ζ and θ, and of t."""
    return {**parameters, zeta: share, theta[1]: share, theta[2]: 1 - share, t: time}


def evaluate(expr: sp.Basic, values: Values) -> Array:
    """Return `expr` in double precision, in the broadcast shape of `values`. Where it is not real, it is NaN."""
    formula, inputs = _graph(expr, tuple(values))
    with np.errstate(all="ignore"):
        return plain.evaluate(formula, {name: _input(part, values) for part, name in inputs.items()})


@lru_cache(128)
def _graph(expr: sp.Basic, symbols: tuple[sp.Symbol, ...]) -> tuple[Formula, dict[sp.Basic, Input]]:
    """Return the graph of a formula.

    The inputs of the graph are the symbols, and the outermost minimisers and integrals.
    """
    inputs, parts = list(symbols), sp.preorder_traversal(expr)
    for part in parts:
        if isinstance(part, Minimiser | sp.Integral):
            inputs.append(part)
            parts.skip()
    names = {part: Input(Role.OTHER, k) for k, part in enumerate(inputs)}
    return Grapher({part: symbol_for(name) for part, name in names.items()})(expr), names


def _input(part: sp.Basic, values: Values) -> Any:
    if isinstance(part, Minimiser):
        return _bisect(part.residual, values, evaluate(part.problem.low, values), evaluate(part.problem.high, values))
    if isinstance(part, sp.Integral):
        _, start, end = part.limits[0]
        return _integrate(part.function, values, float(start), evaluate(end, values))
    return values[part]


def _bisect(residual: sp.Expr, values: Values, low: Array, high: Array) -> Array:
    """Bisect in asinh(μ), which spans an unbounded interval in few steps."""
    low_end, high_end = np.arcsinh(np.maximum(low, -_FARTHEST_CONTROL)), np.arcsinh(np.minimum(high, _FARTHEST_CONTROL))
    left, right = low_end, high_end
    for _ in range(_HALVINGS):
        middle = (left + right) / 2
        below = evaluate(residual, {**values, m: np.sinh(middle)}) < 0
        left, right = np.where(below, middle, left), np.where(below, right, middle)
    at_low, at_high = (left == low_end) & np.isfinite(low), (right == high_end) & np.isfinite(high)
    return np.select([at_low, at_high], [low, high], np.sinh((left + right) / 2))


def _integrate(integrand: sp.Expr, values: Values, start: float, end: Array) -> Array:
    """Integrate by a fine midpoint rule, graded towards both ends."""
    angle = (np.arange(_QUADRATURE_POINTS) + 0.5) * np.pi / _QUADRATURE_POINTS
    spread = {symbol: np.asarray(value)[..., None] for symbol, value in values.items()}
    heights = evaluate(integrand, {**spread, s: start + (end - start)[..., None] * np.sin(angle / 2) ** 2})
    return np.asarray((end - start) * np.mean(heights * np.sin(angle), axis=-1) * np.pi / 2)
