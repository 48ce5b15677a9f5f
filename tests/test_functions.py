"""The compiled functions, against brute force and closed forms."""

import math

import numpy as np
import pytest
import sympy as sp
from helpers import brute_force, close, example, game, quietly, reference, source_of
from scipy.integrate import quad

import mfg2gen
from mfg2gen import SolveError
from mfg2gen.emit.printer import literal

m = sp.Symbol("m", real=True)
GAINS = np.concatenate([[0, 1e-9, -1e-9], np.linspace(-6, 6, 49)])


def matches_brute_force(solver, i, effort, low, high, gains=GAINS, **options):
    control, least = brute_force(sp.lambdify(m, effort + 0 * m), gains, low, high)
    w = gains if i == 1 else -gains
    close(solver.h(i, w, 0.0 if i == 1 else 1.0, **options), least, 1e-9)
    close(solver.alpha(i, w, 0.3, **options), control, 2e-6)


# One build tests two costs, one in each state.
PAIRS = {
    "SymPy cannot solve": (m**2.11 + m**2, m**2 + sp.exp(m) + m**3, (0, sp.oo)),
    "several roots": (sp.cosh(m), m**2 / 2 + m**4 / 4, (0, sp.oo)),
    "barriers": (-sp.log(1 - m), m * sp.log(m) + (1 - m) * sp.log(1 - m), (0, 1)),
    "kinks": (m**2 / 2 + sp.Abs(m - 0.3), sp.Piecewise((m**2 / 2, m < 0.2), (m**2 + m / 2 - 0.12, True)), (0, sp.oo)),
    "bang-bang": (0.21 * m, sp.Max(0.1 * m, 0.6 * m - 0.2), (0, 2)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_costs_are_minimised_and_solve(name):
    first, second, bounds = PAIRS[name]
    model = game(sp.Lambda(m, first), other=sp.Lambda(m, second), bounds=bounds)
    solver = mfg2gen.build(model)
    for i, effort in enumerate((first, second), 1):
        matches_brute_force(solver, i, effort, 0, float(min(bounds[1], 8)))
    close(
        solver.solve("players", 2000).w[0], solver.solve("potential", 2000).w[0], 2e-2 if name == "bang-bang" else 2e-3
    )
    assert mfg2gen.check(model).ok


@pytest.mark.parametrize("seed", range(3))
def test_random_convex_costs_bounds_and_gains(seed):
    random = np.random.default_rng(seed)
    a, b, p, knot, low, high = symbols = sp.symbols("a b p knot low high", positive=True)
    terms = [m**2, m**p, m * sp.log(m), sp.exp(m), -sp.log(m), sp.Abs(m - knot), 1 / (1 + m), sp.Max(0, m - knot) ** 2]
    picks = [random.choice(len(terms), 2, replace=False) for _ in range(2)]
    efforts = [a * terms[j] + b * terms[k] + m ** (2 + 2 * seed) / 10 for j, k in picks]
    defaults = dict(zip(symbols, (1, 1, 2, 1, 0.1, 2), strict=True))
    model = game(sp.Lambda(m, efforts[0]), other=sp.Lambda(m, efforts[1]), bounds=(low, high), parameters=defaults)
    solver = quietly(mfg2gen.build, model)  # A draw may leave a parameter unused.
    for _ in range(12):
        values = dict(zip(symbols, random.uniform([0.1, 0.1, 1.1, 0, 1e-3, 0.6], [3, 3, 4, 2, 0.5, 3]), strict=True))
        for i, effort in enumerate(efforts, 1):
            matches_brute_force(
                solver, i, effort.subs(values), values[low], values[high], random.normal(0, 4, 30), parameters=values
            )


def test_a_symbolic_exponent_needs_one_build():
    p = sp.Symbol("p")
    solver = mfg2gen.build(game(lambda x: x**p / p, parameters={p: 2}, horizon=0.5))
    for value in (1.2, 1.5, 2, 3, 7.5):
        gain = np.maximum(GAINS, 0)
        np.testing.assert_allclose(solver.alpha(1, GAINS, 0.5, parameters={p: value}), gain ** (1 / (value - 1)))
        np.testing.assert_allclose(
            solver.h(1, GAINS, 0, parameters={p: value}), (1 / value - 1) * gain ** (value / (value - 1))
        )
    close(solver.solve(parameters={"p": 3}).w, reference("cubic").solve().w, 1e-10)
    for value, pattern in ((0.5, "not convex"), (1, "no minimum")):
        with pytest.raises(SolveError, match=f"p = {value}.*{pattern}"):
            solver.solve(parameters={"p": value})


def test_a_concave_power_as_utility_never_rests():
    p = sp.Symbol("p", positive=True)
    assert not mfg2gen.derive(game(lambda x: x**2 - x**p / p, parameters={p: 0.5}))._moves[1].is_idle_without_gain


def test_a_negative_gain_gives_zero_and_not_nan():
    solver = reference("cubic")
    assert (solver.alpha(1, -2, 0.5), solver.h(1, -2, 0), solver.r(-2, 1)) == (0, 0, 0)


def test_limits_are_taken():
    solver = mfg2gen.build(game(lambda x: x * sp.log(x) + x**2, lambda i, theta: theta[i] * sp.log(theta[i])))
    close([solver.h(1, -800, 0), solver.h(1, -800, 1), solver.h(2, 800, 1)], 0, 1e-90)
    close(solver.solve("players", 2000).w[0, ::100], solver.solve("characteristics", 20).w[0], 2e-3)


@pytest.mark.parametrize("eta", [0.5, 1, 1.5])
def test_couplings_with_an_infinite_slope_or_value_at_the_ends(eta):
    solver, options = example("consumer_choice"), {"horizon": 0.2, "parameters": {"eta": eta}, "times": [0]}
    exact = solver.solve("characteristics", 10, **options).w[0]
    for name in ("players", "potential", "primal"):
        w = solver.solve(name, 2000, **options).w[0]
        assert np.isfinite(w).all()
        close(w[::200][1:-1], exact[1:-1], 3e-3)


def test_kinked_couplings_and_a_potential_by_quadrature():
    def f(x):
        return sp.Max(sp.Abs(x - 0.3), sp.Piecewise((x**2, x < 0.6), (0.9, True))) + sp.exp(sp.sin(x**2))

    def plain(x):
        return max(abs(x - 0.3), x**2 if x < 0.6 else 0.9) + math.exp(math.sin(x**2))

    solver = mfg2gen.build(game(coupling=lambda i, theta: f(theta[1]) if i == 1 else 0))
    kinks = [(math.sqrt(2.2) - 1) / 2, 0.6]
    shares = [0, 1e-5, *(kink + side for kink in kinks for side in (-1e-6, 1e-6)), 0.77, 1]
    close(solver.q(0, shares), [plain(x) for x in shares], 1e-14)
    exact = [quad(plain, 0, x, points=[k for k in kinks if k < x], epsabs=1e-13)[0] for x in shares]
    close(solver.H_reduced(0, shares), exact, 1e-11)
    close(solver.solve("potential", 2000).w[0, 100::200], solver.solve("players", 2000).w[0, 100::200], 5e-3)


def test_a_potential_by_quadrature_that_depends_on_time():
    solver = mfg2gen.build(game(coupling=lambda i, theta: sp.exp(-((theta[i] - mfg2gen.t) ** 2))))
    for t in (0.2, 0.5):  # At t = ½ the integrand is nothing but round-off.
        exact = quad(lambda x, t=t: math.exp(-((x - t) ** 2)) - math.exp(-((1 - x - t) ** 2)), 0, 0.7)[0]
        close(solver.H_reduced(0, 0.7, t), exact, 1e-11)


def test_literals_and_guards():
    def coupling(i, theta):
        x, root = theta[1], sp.sqrt(theta[1] - sp.Rational(1, 2))
        if i == 1:
            return (
                sp.Rational(1, 2) * x ** sp.Rational(3, 2)
                + sp.pi * sp.sqrt(2)
                + 10**25 * (x / 100) ** 13
                + 1 / (1 + x) ** 2
            )
        return sp.Piecewise((root + sp.exp(root), x > 0.5), (1, True))

    solver, x = mfg2gen.build(game(coupling=coupling)), np.array([0.2, 0.9])
    close(solver.h(1, 0, x), x**1.5 / 2 + math.pi * 2**0.5 + 0.1 * x**13 + (1 + x) ** -2.0, 1e-14)
    close(solver.h(2, 0, x), [1, 0.4**0.5 + math.exp(0.4**0.5)], 1e-14)
    assert np.isfinite(solver.solve().w).all()


def test_constants_round_trip():
    sources = [source_of(game(coupling=lambda i, theta, c=c: c * theta[i] ** 2)) for c in (0.3, 0.1 + 0.2)]
    assert 0.3 in sources[0].facts.constants and 0.30000000000000004 in sources[1].facts.constants
    for value in np.random.default_rng(0).normal(size=50) * 10.0 ** np.arange(-25, 25):
        assert float(literal(sp.Float(value))) == value


def test_any_kind_of_array():
    solver, base = reference("shock"), np.arange(-6, 6)
    frozen = base.astype(float)
    frozen.flags.writeable = False
    for w in (
        base,
        base[::-1],
        base[::3],
        base.astype(np.float32),
        frozen,
        base.reshape(3, 4).T,
        list(base),
        2,
        base[:0],
    ):
        before, plain = np.copy(w), np.array(w, float)
        assert np.array_equal(solver.q(w, 0.25), 0.5 - plain * np.abs(plain) / 2)
        assert np.array_equal(w, before)
    assert solver.g(1, base[:, None], [0.25, 0.5]).shape == (12, 2)
    for call in (
        lambda: solver.h(0, 1, 0.5),
        lambda: solver.q("a", 0.5),
        lambda: solver.q(1j, 0.5),
        lambda: solver.q([1, 2], [1, 2, 3]),
    ):
        with pytest.raises(SolveError):
            call()


def test_the_inline_exponential_is_good_to_an_ulp_or_two():
    x = np.concatenate([np.linspace(-708, 709.7, 100_001), np.random.default_rng(0).normal(size=100_000)])
    solver = reference("entropic")
    np.testing.assert_array_max_ulp(solver.alpha(1, x, 0.5), np.exp(x), 2)
    np.testing.assert_array_equal(
        solver.alpha(1, [-np.inf, -800, 0, 800, np.inf, np.nan], 0.5), [0, 0, 1, np.inf, np.inf, np.nan]
    )
