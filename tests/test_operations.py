"""Each smooth function in the table of operations, against SymPy's own values and derivatives."""

from functools import cache, partial

import numpy as np
import pytest
import sympy as sp
from helpers import close, game
from networks import build, confirm, three

import mfg2gen
from mfg2gen import Model
from mfg2gen.formulas.derivatives import differentiate
from mfg2gen.formulas.inputs import TIME
from mfg2gen.formulas.operations import OPERATIONS, Operation
from mfg2gen.formulas.values import evaluate
from mfg2gen.symbolic.algebra.calculus import derivative
from mfg2gen.symbolic.algebra.graphs import Grapher, symbol_for

x, which, shift = sp.symbols("x which shift", real=True)
FUNCTIONS = [getattr(sp, row.sympy)(x) for row in OPERATIONS.values() if row.sympy and row.arguments == 1]
FUNCTIONS += [sp.atan2(x, 1 - x**2), *(sp.polygamma(n, x) for n in range(3))]
POINTS = np.array([-7.3, -0.9, -0.3678, -0.2, -1e-9, 1e-30, 0.4, 0.99, 1.2, 2.9, 21.5, 130.25])


def exactly(formula):
    """It is NaN where the formula is not real."""
    values = np.array([complex(formula.evalf(30, subs={x: sp.Float(point, 60)})) for point in POINTS])
    return np.where(np.abs(values.imag) <= 1e-25 * np.abs(values.real), values.real, np.nan)


def agrees(ours, formula, function):
    """Where the function is real. That of log Γ below 0 is the logarithm of its size."""
    theirs, is_real = exactly(formula), np.isfinite(exactly(function))
    np.testing.assert_allclose(ours[is_real], theirs[is_real], rtol=1e-11, atol=1e-15)
    assert np.isnan(ours[~is_real]).all() or formula != function or function.func is sp.loggamma


@pytest.mark.parametrize("function", FUNCTIONS, ids=str)
def test_values_and_derivatives(function):
    graph, point = Grapher({x: symbol_for(TIME)}), {TIME: POINTS}
    agrees(evaluate(graph(function), point), function, function)
    agrees(evaluate(differentiate(graph(function), TIME), point), function.diff(x), function)
    agrees(evaluate(graph(derivative(function, x)), point), function.diff(x), function)


@cache
def all_in_one():
    picked = sp.Piecewise(*((f.subs(x, shift), sp.Eq(which, k)) for k, f in enumerate(FUNCTIONS)), (0, True))
    rates = lambda i, j, theta, mu: theta[i]  # noqa: E731
    return mfg2gen.build(
        Model(lambda i, theta, mu: picked * int(i == 1), None, 0, 1, {which: -1, shift: 0}, rate=rates)
    )


@pytest.mark.parametrize("k", range(len(FUNCTIONS)), ids=list(map(str, FUNCTIONS)))
def test_kernels(k):
    ours = [all_in_one().q(0, 0.5, 0, {which: k, shift: point}) for point in POINTS]
    agrees(np.array(ours), FUNCTIONS[k], FUNCTIONS[k])


def test_an_operation_cannot_be_listed_without_its_derivative():
    with pytest.raises(TypeError, match="derivative"):
        Operation(np.sin, OPERATIONS["sin"].bounds)


def test_the_gamma_function_may_hold_a_control_or_a_share():
    """The marginal cost of log Γ(2 + μ) is digamma, which SymPy inverts numerically."""
    rate = lambda i, j, theta, mu: mu[j] * sp.gamma(1 + theta[i])  # noqa: E731
    solver = mfg2gen.build(game(lambda m: sp.loggamma(2 + m), rate=rate))
    close(solver.alpha(1, 2, 0.3), float(sp.nsolve(sp.digamma(2 + x) - 2 * sp.gamma(1.3), 3)), 1e-12)
    confirm(three(rate=rate), partial(build(**three(rate=rate)).equilibrium, [0.6, 0.3, 0.1]))
