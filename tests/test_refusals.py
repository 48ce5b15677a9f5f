"""One table of models that break an assumption, and one of models that only come near. Both hold for any size."""

import pytest
import sympy as sp

import mfg2gen
from mfg2gen import Model, ModelError, SolveError, t

k, K = sp.symbols("k K")


def window(value, start, stop, variable=t, otherwise=0):
    return sp.Piecewise((value, (variable > start) & (variable < stop)), (otherwise, True))


def bump(x, centre, width):
    return sp.exp(-(((x - centre) / width) ** 2))


def model(states, effort=lambda m, x: m**2, rate=None, coupling=lambda x, y: 0, **options):
    """Each control m has the same cost and rate. x and y are the first two shares."""
    return Model(
        lambda i, theta, mu: sum(effort(m, theta[1]) for m in mu) + coupling(theta[1], theta[2]) * i,
        rate=rate and (lambda i, j, theta, mu: rate(mu[j], theta[1], theta[2])),
        states=states,
        **{"terminal": lambda i, theta: theta[i], "horizon": 1} | options,
    )


def cost(effort, **options):
    return {"effort": effort} | options


REFUSED = [
    (cost(lambda m, x: -(m**2)), r"state 1 is not convex in mu\[2\].*\(A1\).*mu\[2\] = "),
    (cost(lambda m, x: sp.sqrt(m)), r"not convex.*\(A1\)"),
    (cost(lambda m, x: m**2 + 3 * sp.sin(m)), "not convex"),
    (cost(lambda m, x: sp.Min(m**2, 1 + m**2 / 2)), "not convex"),
    (cost(lambda m, x: sp.Piecewise((0, m <= 0), (1 + m**2, True))), "not convex"),
    (cost(lambda m, x: m**2 - abs(m - 0.7)), r"not convex.*mu\[2\] = 0.7"),
    (cost(lambda m, x: m**2 + bump(m, 3.1, 0.01) / 1000), r"not convex.* = 3\.(1|09)"),
    (cost(lambda m, x: m**2 * window(-1, 0.5001, 0.5002, otherwise=1)), r"not convex.*t = 0.500[12]"),
    (cost(lambda m, x: m**2 * (1 - 1.01 * bump(x, 0.321, 1e-4))), r"not convex.*theta\[1\] = 0.32"),
    (cost(lambda m, x: m**2 + 2 * bump(m, 54321, 1)), r"not convex.*mu\[2\] = 5432"),
    (cost(lambda m, x: 1e-9 * (m**2 - abs(m - 1e-5) / 1e6)), r"not convex.*mu\[2\] = 1e-05"),
    (cost(lambda m, x: m**2 + 1 / (m - 3) ** 2), "not convex"),
    (cost(lambda m, x: sp.log(1 + m) - m**2), "reward.*minus sign"),
    (cost(lambda m, x: m), r"state 1 has no minimum.*\(A2\).*mu\[2\] = "),
    (cost(lambda m, x: 5 * m), "no minimum"),
    (cost(lambda m, x: 0), "no minimum"),
    (cost(lambda m, x: sp.exp(-m)), "no minimum"),
    (cost(lambda m, x: sp.sqrt(1 + m**2) / 2), "no minimum.*t = 1"),
    (cost(lambda m, x: 3 * m - sp.log(m), terminal=lambda i, theta: 4 * i * bump(theta[1], 0.3, 1e-3)), "no minimum"),
    (cost(lambda m, x: m**2 * window(0, 0.3, 0.301, otherwise=1)), r"no minimum.*t = 0.30"),
    (cost(lambda m, x: m**2 * window(0, 0.3, 0.301, x, 1)), r"no minimum.*theta\[1\] = 0.30"),
    (cost(lambda m, x: -sp.log(1 - m)), "not defined.*bounds"),
    (cost(lambda m, x: m**2 - sp.sqrt((m - 7) ** 2 - 1e-6)), r"not defined at mu\[2\] = 6.999"),
    (cost(lambda m, x: m**2 * (1 + sp.sqrt((x - 0.4) ** 2 - 1e-8))), r"not defined.*theta\[1\] = 0.(4|3999)"),
    ({"bounds": (-1, 1)}, "rate (out of state 1|of the move from 1 to 2) is negative"),
    ({"rate": lambda m, x, y: m + 0.999 + sp.cos(2000 * t)}, "negative"),
    ({"rate": lambda m, x, y: m + 1 - 2 * bump(t, 0.305, 1e-3)}, r"negative.*t = 0\.30"),
    ({"rate": lambda m, x, y: m + (x - 0.3) ** 2 - 1e-4}, r"negative.*theta\[1\] = 0.(29|3)"),
    ({"rate": lambda m, x, y: m + 1e-9 * ((x - 0.3) ** 2 - 1e-8)}, "negative"),
    ({"rate": lambda m, x, y: m + (x - 0.3) ** 2 + (y - 0.7) ** 2 - 1e-4}, "negative"),
    ({"rate": lambda m, x, y: m * ((x - 0.3) ** 2 - 1e-8)}, "negative"),
    ({"rate": lambda m, x, y: m + (K - 1.7) ** 2 - 1e-8, "means": {K: lambda i: i}}, "negative"),
    ({"rate": lambda m, x, y: m + sp.sqrt((x - 0.4) ** 2 - 1e-8)}, "negative or undefined"),
    ({"rate": lambda m, x, y: m**2}, "affine"),
    ({"bounds": (2, 1)}, r"bounds of (state 1|the move from 1 to 2) are \(2, 1\)"),
    ({"bounds": (window(2, 0.7, 0.7001), 1)}, r"bounds of .* are \(2, 1\)"),
    ({"bounds": (0.5, 0.49999 + (t - 0.3) ** 2)}, r"bounds of .* are \(0.5, 0.4999"),
    ({"bounds": 3}, "pair"),
    ({"discount": -1}, "discount must be nonnegative"),
    (cost(lambda m, x: sp.Piecewise((m**2, m < 1), (m**2, m > 2))), "Piecewise that gives no value"),
    ({"coupling": lambda x, y: sp.Piecewise((0, t**2 < 0.3), (1, t**2 > 0.3001))}, r"no value at.*t = 0.547"),
    ({"coupling": lambda x, y: sp.Piecewise((0, x < 0.3217), (1, x > 0.3217))}, r"no value at theta\[1\] = 0.3217"),
    ({"coupling": lambda x, y: sp.Piecewise((0, x < y), (1, x > y))}, "no value"),
    ({"coupling": lambda x, y: sp.Piecewise((0, x + x**5 < 0.5), (1, x + x**5 > 0.5001))}, r"no value at.* = 0.475"),
    ({"potential": lambda theta: sp.Heaviside(theta[1] - 0.4)}, r"potential jumps by 1 at theta\[1\] = 0.4"),
    ({"potential": lambda theta: theta[1] ** 2, "coupling": lambda x, y: x}, "The cost and the potential disagree"),
    (cost(lambda m, x: sp.Function("f")(m)), "uses f, which cannot be compiled"),
    (cost(lambda m, x: sp.airyai(m)), "uses airyai"),
    (cost(lambda m, x: m**2 + sp.LambertW(-x / 9, -1)), "Only the principal"),
    (cost(lambda m, x: m**2 + sp.I), "contains I"),
    (cost(lambda m, x: m**2 + sp.Sum(x**k, (k, 1, 3))), r"Sum.*\.doit\(\)"),
    (cost(lambda m, x: m**2 + sp.Derivative(x**3, x)), r"Derivative.*\.doit\(\)"),
    (cost(lambda m, x: m**2 + sp.Integral(k**2, (k, 0, x))), r"Integral.*\.doit\(\)"),
]

ACCEPTED = [
    cost(lambda m, x: 1e-12 * m**2 + 1e6 * m),
    cost(lambda m, x: sp.sqrt(1 + m**2) + m**60),
    cost(lambda m, x: 2 * sp.sqrt(1 + m**2)),
    cost(lambda m, x: 2 * sp.log(sp.cosh(m))),
    cost(
        lambda m, x: window(0, 0.3, 0.4, otherwise=1) * m**2, rate=lambda m, x, y: window(0, 0.3, 0.4, otherwise=1) * m
    ),
    {"rate": lambda m, x, y: m * (1 + sp.cos(2000 * t)) + (x - 0.3) * (x - 0.3 + 0 * t)},
    {"rate": lambda m, x, y: m + x**2 - 0.6 * x + 0.09},
    {"rate": lambda m, x, y: m + 1 - x - y},
    {"rate": lambda m, x, y: m + 0.25 - x * y},
    {"rate": lambda m, x, y: m - m * x},
    {"rate": lambda m, x, y: m + K - x, "means": {K: lambda i: i}},
    {"rate": lambda m, x, y: m * sp.gamma(1 + x)},
    {"coupling": lambda x, y: sp.Piecewise((0, x < 0.3217), (1, (x >= 0.3217) & (x <= 1)))},
    {"coupling": lambda x, y: sp.Piecewise((0, x > 0.5), (1, x + y <= 1.0000001))},
    {"potential": lambda theta: sp.expand((theta[1] - 0.4) * sp.Heaviside(theta[1] - 0.4))},
]


@pytest.mark.parametrize("states", [2, 3])
@pytest.mark.parametrize(("options", "message"), REFUSED)
def test_a_fault_is_found_however_narrow_and_in_any_units(options, message, states):
    with pytest.raises(ModelError, match=message):
        mfg2gen.derive(model(states, **options))


@pytest.mark.parametrize("states", [2, 3])
@pytest.mark.parametrize("options", ACCEPTED)
def test_a_model_that_only_touches_its_limits_is_accepted(options, states):
    assert not mfg2gen.derive(model(states, **options))._derivation.rates_jump


def test_a_narrow_fault_in_the_mean_of_a_large_game_is_found():
    ring = [(i, i % 300 + 1) for i in range(1, 301)]
    with pytest.raises(ModelError, match=r"negative.*a mean = 0.7"):
        mfg2gen.derive(
            model(300, rate=lambda m, x, y: m + (K - 0.71) ** 2 - 1e-8, means={K: lambda i: i / 300}, moves=ring)
        )


@pytest.mark.parametrize("states", [2, 3])
def test_new_parameters_are_tested_as_the_defaults_are(states):
    solver = mfg2gen.build(model(states, rate=lambda m, x, y: m + (x - 0.3) ** 2 - k, parameters={k: 0}))
    with pytest.raises(SolveError, match=r"k = 1e-08.*negative.*theta\[1\] = 0.(3|2999)"):
        solver.solve(parameters={k: 1e-8})
