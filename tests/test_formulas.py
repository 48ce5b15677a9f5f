"""Formulas as applied researchers write them: extreme constants, cases, poles, and claims that hold only in part."""

import math
from functools import cache

import numpy as np
import pytest
import sympy as sp
from helpers import close, game, quietly
from scipy.integrate import quad

import mfg2gen
from mfg2gen import Model, ModelError, ResultWarning, SolveError, t
from mfg2gen.analysis.line import LineFormulas
from mfg2gen.programs.parameters import ParameterBlock
from mfg2gen.symbolic import supported
from mfg2gen.symbolic.algebra.numeric import at, evaluate
from mfg2gen.symbolic.derivation import potential
from mfg2gen.symbolic.derivation.driver import derive
from mfg2gen.symbolic.symbols import theta

k = sp.Symbol("k")
x = theta[1]


def window(value, start, stop, variable=t, otherwise=0):
    return sp.Piecewise((value, (variable > start) & (variable < stop)), (otherwise, True))


MODEST = [
    1 / (1 + sp.exp(5 * (t - 180.0))),
    1 / (1 + sp.exp(-5 * (t - 180.0))),
    sp.exp(5 * (t - 180.0)) / (1 + sp.exp(5 * (t - 180.0))) ** 2,
    sp.expand(sp.exp(5 * (t - 180))) / (1 + sp.expand(sp.exp(5 * (t - 180)))),
    1 / (1 + sp.exp(3000 * (x - 0.6))),
    sp.log(1 + sp.exp(3000 * (x - 0.5))) / 3000,
    sp.log(sp.exp(900 * x) + sp.exp(4 * t) + 2),
    sp.exp(2000 * x) / (sp.exp(2000 * x) + sp.exp(2000 * (1 - x))),
    sp.log(sp.cosh(2000 * x - 1000)) + sp.sinh(9 * t) / sp.cosh(9 * t),
    t**200 / (180**200 + t**200),
    (x**-400.5 + (1 - x) ** -400.5) ** (-1 / 400.5),
    t**199 * sp.exp(-t) / sp.gamma(200),
    sp.gamma(t + 200) / sp.gamma(t + 199),
    sp.exp((t / 9) ** 2) * sp.erfc(t / 9),
    sp.Heaviside(t - 300) * sp.exp(-5 * (t - 300.0)),
    2.0 ** (20 * (t - 180.0)) / (1 + 2.0 ** (20 * (t - 180.0))),
    sp.Piecewise((1, sp.exp(5 * (t - 180.0)) > 1), (0, True)),
]
SHARES, TIMES = np.array([0.01, 0.499, 0.5, 0.6001, 0.99]), np.array([0.5, 60, 179.9, 180.3, 301, 365])


def exactly(formula):
    values = [[formula.subs({x: sp.Float(z, 40), t: sp.Float(time, 40)}).evalf(30) for z in SHARES] for time in TIMES]
    return np.array(values, float)


@pytest.mark.parametrize("formula", MODEST, ids=range(len(MODEST)))
def test_no_overflow_on_the_way_to_a_modest_value(formula):
    ours = evaluate(supported.admit("", formula), at({}, SHARES, TIMES[:, None]))
    np.testing.assert_allclose(ours, exactly(formula), rtol=1e-10, atol=1e-15, equal_nan=False)


def test_the_kernels_do_not_overflow_either():
    picked = sp.Piecewise(*((formula, sp.Eq(k, j)) for j, formula in enumerate(MODEST)), (0, True))
    model = Model(
        lambda i, theta, mu: picked * int(i == 1), None, 0, 365, {k: 0}, rate=lambda i, j, theta, mu: theta[i]
    )
    solver = mfg2gen.build(model)
    for j, formula in enumerate(MODEST):
        ours = solver.q(0, SHARES, TIMES[:, None], {k: j})
        np.testing.assert_allclose(ours, exactly(formula), rtol=1e-10, atol=1e-15, equal_nan=False)


def refused(pattern, cost, **options):
    with pytest.raises(ModelError, match=pattern):
        mfg2gen.derive(Model(cost, **({"terminal": 0, "horizon": 1} | options)))


@pytest.mark.parametrize(
    "effort",
    [
        lambda m, x: 1e9 * m + (1 + x) * m**2,
        lambda m, x: 1e-9 * (1 + x) * m**2,
        lambda m, x: (1 + window(x, 0.5001, 0.5002)) * m**2,
        lambda m, x: (1 + sp.exp(-(((x - 0.321) / 1e-4) ** 2))) * m**2,
        lambda m, x: sp.Piecewise((2, x > 0.77), (1, True)) * m**2,
        lambda m, x: m**2 + x * sp.Max(0, m - 5000) ** 2,
    ],
)
def test_congestion_is_found_wherever_it_hides(effort):
    assert mfg2gen.derive(Model(lambda i, theta, mu: effort(mu[3 - i], theta[i]), None, 0, 1)).F is None


def test_congestion_that_only_a_longer_horizon_meets():
    model = Model(
        lambda i, th, mu: (1 + window(5 * th[i], 2, 3)) * mu[3 - i] ** 2 + th[i] + int(i == 1) / 2, None, 0, 1
    )
    solver = mfg2gen.build(model)
    assert (solver.solve().formulation, solver.solve(horizon=4).formulation) == ("potential", "players")
    assert solver.equilibria(0.3)[0].potential is not None and solver.equilibria(0.3, 4)[0].potential is None
    with pytest.raises(SolveError, match=r"no potential: ∂H̃/∂ζ is .* t = 2\."):
        solver.solve("potential", horizon=4)
    assert "U1" in solver.sweep({"horizon": [1, 4]}, n=20)


def test_a_run_is_audited_on_its_own_values():
    """The marginal cost depends on θ only for controls from 1.2 to 2.8, between the gains that are tried first."""

    def cost(i, theta, mu):
        m = mu[3 - i]
        return m**2 / 2 + theta[i] * sp.Max(0, 0.64 - (m - 2) ** 2) ** 3 / 100 + theta[i] + k * int(i == 1)

    solver = mfg2gen.build(
        Model(
            cost,
            potential=lambda th: (th[1] ** 2 + th[2] ** 2) / 2 + k * th[1],
            terminal=0,
            horizon=2,
            parameters={k: 0},
        )
    )
    assert solver.solve().formulation == "potential"
    assert solver.solve(parameters={k: 3}).formulation == "players"
    assert solver.equilibria(0.5, parameters={k: 3})[0].potential is None
    with pytest.raises(SolveError, match=r"no potential.*w = [12]\."):
        solver.solve("potential", parameters={k: 3})


def test_a_wrong_potential_never_reaches_a_result(monkeypatch):
    monkeypatch.setattr(potential, "antiderivative", lambda slope: sp.sin(theta[1]))
    solver = mfg2gen.build(game(coupling=lambda i, theta: sp.cos(theta[i])))
    assert solver.solve().formulation == "players"
    with pytest.raises(SolveError, match="where the cost gives q"):
        solver.solve("dual_potential")


def test_a_term_beside_a_given_potential_counts():
    e = mfg2gen.derive(game(coupling=lambda i, theta: i * sp.sin(t), potential=lambda theta: theta[1] * theta[2]))
    assert sp.expand(e.F - theta[1] * theta[2] + theta[1] * sp.sin(t)) == 0


def test_a_given_potential_may_not_jump_or_disagree_anywhere():
    def jumping(theta):
        return sp.Piecewise((theta[1] + k, theta[1] > t), (theta[1], True))

    refused(r"jumps by 1.*e-06", lambda i, th, mu: mu[3 - i] ** 2, potential=jumping, parameters={k: 1e-6})
    solver = mfg2gen.build(game(coupling=lambda i, theta: 0, potential=jumping, parameters={k: 0}))
    with pytest.raises(SolveError, match=r"k = 0.1.*jumps by 0.1"):
        solver.solve(parameters={k: 0.1})
    refused(
        r"(?s)disagree.*At ζ = 0.600",
        lambda i, th, mu: mu[3 - i] ** 2 + th[i] + window(1, 0.6, 0.6001, th[1]) * int(i == 1),
        potential=lambda th: (th[1] ** 2 + th[2] ** 2) / 2,
    )


@cache
def pointed():
    """A pole of order k, moved out by `shift`; a narrow bump; and a narrow band."""
    shift, height = sp.symbols("shift height")

    def coupling(i, theta):
        narrow = sp.exp(-(((theta[1] - 0.321) / 1e-5) ** 2)) + window(1, 0.6, 0.600001, theta[1])
        return -((theta[i] + shift) ** -k) + height * narrow * int(i == 1)

    return mfg2gen.build(game(coupling=coupling, terminal=0, horizon=0.1, parameters={k: 2, shift: 0, height: 0}))


@pytest.mark.parametrize(("power", "shift"), [(0.5, 0), (0.9, 0), (1, 0), (2, 0), (5, 0), (4, 1e-6)])
def test_a_potential_keeps_its_digits_beside_a_pole(power, shift):
    parameters, shares = {"k": power, "shift": shift}, [0.1, 0.3, 0.5, 0.95]
    exact = [
        quad(lambda x: (1 - x + shift) ** -power - (x + shift) ** -power, 0.5, end, epsrel=1e-13)[0] for end in shares
    ]
    F = pointed().H_reduced(0, shares, parameters=parameters)
    np.testing.assert_allclose(F - F[2], exact, rtol=1e-11)
    if power < 1:
        close(F[2], (1 - 2 * 0.5 ** (1 - power)) / (1 - power), 1e-8)
    if power <= 2:  # A stronger pole makes the grid too stiff for a test.
        solution, (path,) = pointed().solve(n=1000, parameters=parameters), pointed().equilibria(0.4, None, parameters)
        assert solution.formulation == "potential" and solution.w[0, 400] == pytest.approx(path.w[0], rel=0.01)


def test_a_narrow_feature_counts_in_the_potential_and_is_reported_on_a_grid_that_misses_it():
    parameters = {"k": 0, "height": 1e4}
    bump = 0.1 * math.sqrt(math.pi)
    close(pointed().H_reduced(0, [0.3, 0.5, 0.9], parameters=parameters), [0, bump, bump + 0.01], 1e-9)
    assert "narrower than two cells" in quietly(pointed().solve, "primal", parameters=parameters).warnings[0]


def test_a_path_does_not_step_over_a_narrow_band():
    """All leave state 1 at the rate 1, so w(0) is the charge times the time in the band, discounted at that rate."""
    model = Model(
        lambda i, th, mu: window(1e4, 0.6, 0.6001, th[1]) * int(i == 1), None, 0, 1, rate=lambda i, j, th, mu: 2 - i
    )
    close(quietly(mfg2gen.build(model).equilibria, 0.8)[0].w[0], 1 / 0.8, 1e-6)


@pytest.mark.parametrize("r", [0.75, -2, -300, 400])
def test_a_pulse_in_a_mean_of_any_order_is_found(r):
    """A modest order is read in the formula's plain form, which would overflow at a high one."""
    mean = lambda a, b: (a**k / 2 + b**k / 2) ** (1 / k)  # noqa: E731
    centre = float(mean(sp.Float(0.04, 30), sp.Float(0.96, 30)).subs(k, r))
    pulse = lambda i, theta: sp.exp(-(((mean(theta[1], theta[2]) - centre) / 1e-4) ** 2)) * int(i == 1)  # noqa: E731
    graphs = derive(game(coupling=pulse, parameters={k: 1})).reduction.graphs
    assert (np.abs(LineFormulas(graphs, ParameterBlock(k=r), 1.0).in_share.knots - 0.04) < 4e-4).sum() >= 3


def test_a_potential_without_a_least_value_selects_nothing():
    eta = sp.Symbol("eta", positive=True)
    solver = mfg2gen.build(
        game(coupling=lambda i, theta: theta[i] ** -eta, terminal=0, horizon=0.1, parameters={eta: 0.5})
    )
    assert [solver.solve(parameters={eta: x}).formulation for x in (0.5, 1, 2)] == ["potential", "players", "players"]
    with pytest.raises(SolveError, match="falls without bound towards ζ = 0"):
        solver.solve("potential", parameters={eta: 2})


def test_cases_around_the_control_keep_their_closed_form_and_their_potential():
    def cost(i, theta, mu):
        m = mu[3 - i]
        return sp.Piecewise((m**2 / 2 + theta[i], t < 0.5), (m**2 + m / 10 + abs(theta[i] * sp.exp(-k * t)), True))

    e = mfg2gen.derive(Model(cost, None, 0, 1, {k: 1}))
    assert "argmin" not in str(e.alpha[1]) and e.F is not None
    close(evaluate(e.alpha[1], at(e.model.parameters, 0.5, np.array([0.2, 0.8])) | {e.w: 1.1}), [1.1, 0.5], 1e-15)
    close(evaluate(e.q, at(e.model.parameters, 0.75, 0.8) | {e.w: 0}), 0.5 * math.exp(-0.8), 1e-15)


@pytest.mark.parametrize(
    ("effort", "value"),
    [
        (lambda m, k: k * m**2 + m / 5, 0),
        (lambda m, k: m**k / 5, 1),
        (lambda m, k: k * sp.exp(m), 0),
        (lambda m, k: k * m * sp.log(m) + m / 5, 0),
        (lambda m, k: sp.Piecewise((k, t < 0.5), (1, True)) * m**2, 0),
    ],
)
def test_a_parameter_moved_to_where_the_closed_form_changes(effort, value):
    named = mfg2gen.derive(game(lambda m: effort(m, k), bounds=(0, 2), parameters={k: 2}))
    literal = mfg2gen.derive(game(lambda m: effort(m, value) + 0 * m, bounds=(0, 2)))
    point = at({}, 0.3, 0.2) | {named.w: np.array([-1, 0, 0.1, 0.2, 0.3, 5])}
    close(
        evaluate(named.alpha[1], point | {next(iter(named.model.parameters)): value}),
        evaluate(literal.alpha[1], point),
        0,
    )


def test_an_undefined_argument_of_max_is_undefined_in_any_order():
    a, z = sp.symbols("a z")
    root = sp.sqrt(x - 0.5)
    costs = {1: sp.Max(root, a * x, evaluate=False) + sp.Min(root, sp.log(x + z)), 2: sp.Max(z * x, root, sp.sqrt(x))}
    solver = mfg2gen.build(Model(lambda i, th, mu: costs[i], None, 0, 1, {a: 1, z: 1}, rate=lambda i, j, th, mu: th[i]))
    assert np.isnan([solver.h(i, 0, 0.3) for i in (1, 2)]).all()
    close(solver.h(2, 0, 0.64), 0.8, 1e-15)


def test_an_unused_parameter_is_named():
    with pytest.warns(ResultWarning, match="No formula uses the parameter 'E'.*In a string") as caught:
        mfg2gen.derive(game(coupling=lambda i, theta: sp.sympify("E*x").subs("x", theta[i]), parameters={"E": 2}))
    assert caught[0].filename == __file__


def test_a_model_may_have_more_parameters_than_numpy_broadcasts_at_once():
    prices = dict(zip(sp.symbols("price:80"), np.arange(80.0), strict=True))
    close(evaluate(x * sum(prices), at(prices, SHARES, 0.0)), SHARES * 3160, 1e-10)
