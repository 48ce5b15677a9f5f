"""The derived equations, against the paper's formulas and against each other."""

import numpy as np
import pytest
import sympy as sp
from helpers import close, game
from reference.models import MODELS
from scipy.integrate import quad

import mfg2gen
from mfg2gen import Model, t
from mfg2gen.symbolic import pdes, storage
from mfg2gen.symbolic.symbols import theta, upsilon, variable, w, z, zeta

P = sp.Symbol("P", positive=True)
UPSILONS = variable("upsilon_1"), variable("upsilon_2")
U = {i: sp.Function(f"U^{i}", real=True)(*theta.values(), t) for i in (1, 2)}
Theta = {i: sp.Function(f"Theta^{i}", real=True)(*UPSILONS, t) for i in (1, 2)}
Psi, V = sp.Function("Psi", real=True)(*theta.values(), t), sp.Function("V", real=True)(*UPSILONS, t)
SMOOTH = {
    "entropic": MODELS["entropic"],
    "discounted and timed": dict(
        MODELS["entropic"], discount=sp.Rational(1, 3), rate=lambda i, j, theta, mu: i * mu[j] + t
    ),
    "potential but not separable": dict(
        MODELS["entropic"], rate=lambda i, j, th, mu: mu[j] + (th[1] - th[1] ** 2 / 2 if i == 1 else th[1] ** 2 / 2)
    ),
}


def derive(name):
    return mfg2gen.derive(Model(**MODELS[name]))


def vanishes(expr, x=w):
    return all(sp.simplify(expr.subs(x, sign * P)) == 0 for sign in (1, -1))


def test_the_papers_formulas():
    e = derive("shock")
    plus, minus = sp.Max(w, 0), sp.Max(-w, 0)
    assert vanishes(e.h[1] - (1 - zeta - plus**2 / 2))
    assert vanishes(e.h[2] - (zeta - minus**2 / 2))
    assert vanishes(e.g[1] - (-zeta * plus + (1 - zeta) * minus))
    assert vanishes(e.g[1] + e.g[2])
    assert vanishes(e.H_reduced - (zeta * (1 - zeta) - (minus**2 + zeta * abs(w) * w) / 2))
    assert vanishes(e.H.subs(z[1], z[2] + w) - (theta[1] * theta[2] - (theta[1] * plus**2 + theta[2] * minus**2) / 2))


def test_the_misprinted_signs_are_corrected():
    e = derive("shock")
    assert vanishes(e.q - (1 - 2 * zeta - abs(w) * w / 2))
    assert vanishes(e.r - (w - (1 - 2 * zeta) * abs(w)) / 2)
    assert not vanishes(e.q + (1 - 2 * zeta - abs(w) * w / 2))


@pytest.mark.parametrize("name", ["shock", "monotonicity", "entropic", "cubic", "noisy_discounted", "seasonal"])
def test_the_hamiltonian_generates_g_and_q(name):
    e = derive(name)
    for sign in (1, -1):
        H, g, q = (expr.subs(w, sign * P) for expr in (e.H_reduced, e.g[1], e.q))
        assert sp.simplify(sign * H.diff(P) - g) == 0
        assert sp.simplify(H.diff(zeta) - q) == 0


def residual(equation, functions):
    return (equation.lhs - equation.rhs).subs(functions).doit()


@pytest.fixture(params=SMOOTH, scope="module")
def system(request):
    return mfg2gen.derive(Model(**SMOOTH[request.param])).pdes


def equal(a, b):
    """Two residuals agree as polynomials in the arbitrary functions, and so would not with a sign flipped."""
    assert sp.expand(a - b) == 0
    assert sp.expand(a + b) != 0


def jet(x, name):
    """A function of (x, t) with arbitrary value and first two derivatives."""
    c = sp.symbols(f"{name}:6", real=True)
    return c[0] + c[1] * x + c[2] * t + c[3] * x * t + c[4] * x**2 + c[5] * t**2


def test_the_reduced_primal_equations_follow_from_their_systems(system):
    simplex = {theta[1]: zeta, theta[2]: 1 - zeta}
    U1, U2 = jet(theta[1], "a") + theta[2] ** 2, jet(theta[1], "b") + 3 * theta[2]
    first, second = (residual(equation, {U[1]: U1, U[2]: U2}) for equation in system["primal_system"])
    equal((first - second).subs(simplex), residual(system["primal"][0], {pdes.W: (U1 - U2).subs(simplex)}))
    full = residual(system["hamilton_jacobi"][0], {Psi: U1}).subs(simplex)
    equal(full, residual(system["potential"][0], {pdes.Upsilon: U1.subs(simplex)}))


def test_the_reduced_dual_equations_follow_from_their_systems(system):
    first, second = UPSILONS
    f, back = jet(first - second, "a"), {first: upsilon + second}
    lifted = {Theta[1]: f, Theta[2]: 1 - f}
    reduced = residual(system["dual"][0], {pdes.Z: jet(upsilon, "a")})
    equal(-residual(system["dual_system"][0], lifted).subs(back), reduced)
    equal(residual(system["dual_system"][1], lifted).subs(back), reduced)
    full = residual(system["dual_hamilton_jacobi"][0], {V: f + second}).subs(back)
    equal(full, residual(system["dual_potential"][0], {pdes.Phi: jet(upsilon, "a")}))


def test_the_gradient_of_each_potential_equation_is_its_hyperbolic_equation(system):
    f, g = jet(zeta, "a"), jet(upsilon, "a")
    equal(
        residual(system["potential"][0], {pdes.Upsilon: f}).diff(zeta),
        residual(system["primal"][0], {pdes.W: f.diff(zeta)}),
    )
    equal(
        -residual(system["dual_potential"][0], {pdes.Phi: g}).diff(upsilon),
        residual(system["dual"][0], {pdes.Z: g.diff(upsilon)}),
    )


def test_the_hodograph_transform_takes_primal_to_dual(system):
    a, b, c = sp.symbols("a b c", positive=True)
    W, Z = a + b * zeta + c * t, (upsilon - a - c * t) / b
    dual = residual(system["dual"][0], {pdes.Z: Z}).subs(upsilon, W)
    equal(-b * dual, residual(system["primal"][0], {pdes.W: W}))


def test_all_eight_equations_are_stated_and_four_need_a_potential():
    assert len(derive("shock").pdes) == 8
    congestion = derive("congestion")
    assert set(congestion.pdes) == {"primal_system", "dual_system", "primal", "dual"}
    assert congestion.F is congestion.H is congestion.H_reduced is None


def test_a_coincidence_at_the_defaults_does_not_make_a_game_potential():
    k = sp.Symbol("k")
    model = Model(lambda i, th, mu: (1 + k * th[i]) * mu[3 - i] ** 2, terminal=0, horizon=1, parameters={k: 0})
    assert mfg2gen.derive(model).F is None


@pytest.mark.parametrize("slope", [2, -3])
def test_dual_terminal_data_in_closed_form(slope):
    e = mfg2gen.derive(game(terminal=lambda i, theta: slope * theta[1] if i == 1 else 0))
    for value in (-4, -1, 0.5, 1, 3):
        share = min(1, max(0, value / slope))
        assert e.Z_T.subs(upsilon, value) == pytest.approx(share)
        assert e.Phi_T.subs(upsilon, value) == pytest.approx(value * share - slope * share**2 / 2)


def test_dual_terminal_data_without_a_closed_form():
    e = mfg2gen.derive(game(terminal=lambda i, theta: theta[1] + sp.sin(theta[1]) if i == 1 else 0))
    assert float(e.Z_T.subs(upsilon, 0.4 + np.sin(0.4))) == pytest.approx(0.4)
    assert derive("seasonal").Z_T is None


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x**3 - 2,
        lambda x: sp.exp(2 * x) + sp.sin(3 * x) - sp.cos(x),
        lambda x: sp.log(x) + sp.sqrt(1 - x),
        lambda x: 1 / (1 + x),
        lambda x: sp.Abs(x - 0.3) + sp.sign(x - 0.6) + sp.Heaviside(0.2 - x),
    ],
)
def test_a_potential_in_closed_form_matches_quadrature(f):
    e = mfg2gen.derive(game(coupling=lambda i, theta: f(theta[1]) if i == 1 else 0))
    assert not e.F.has(sp.Integral)
    for end in (0.25, 0.9):
        exact = quad(sp.lambdify(zeta, f(zeta)), 0, end, points=[x for x in (0.2, 0.3, 0.6) if x < end])[0]
        close(float(e.F.subs({theta[1]: end, theta[2]: 1 - end})), exact, 1e-9)


def test_a_minimiser_without_a_closed_form_is_still_a_sympy_object():
    e = derive("sextic")
    assert e.alpha[1].free_symbols == {w}
    assert float(e.alpha[1].subs(w, 34)) == pytest.approx(2)
    assert float(e.alpha[1].diff(w).subs(w, 34).evalf()) == pytest.approx(1 / 81)
    assert "solves  mu**5 + mu = w" in str(e)


def test_a_notebook_gets_latex():
    text = derive("shock")._repr_latex_()
    assert text.startswith("$$\\begin{aligned}") and r"\tilde H &=" in text and r"\Upsilon" in text


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_model_is_the_same_model(name):
    model = Model(**MODELS[name])
    restored = storage.restore(storage.dump(model))
    assert (restored.formulas, restored.parameters, restored.horizon) == (
        model.formulas,
        model.parameters,
        model.horizon,
    )
