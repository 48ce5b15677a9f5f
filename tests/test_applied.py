"""Ordinary applied models: short taxes, seasons, fees, switches, poles and weak shocks.

Right values are closed forms, or come from SciPy's DOP853 split at each jump.
"""

from functools import cache

import numpy as np
import pytest
import sympy as sp

import mfg2gen
from mfg2gen import Model, build, t

A, start, length, k, g, B, omega, premium = sp.symbols("A start length k g B omega premium", real=True)


def game(first=0, *, effort=lambda i, theta, m: m**2 / 2, each=lambda x: 0, terminal=0, horizon=1, **others):
    """The cost is effort + each(own share), plus `first` in state 1."""

    def cost(i, theta, mu):
        extra = first(theta) if callable(first) and not isinstance(first, sp.Expr) else first
        return effort(i, theta, mu[3 - i]) + each(theta[i]) + (extra if i == 1 else 0)

    return build(Model(cost=cost, terminal=terminal, horizon=horizon, **others))


@cache
def taxed():
    tax = sp.Piecewise((A, (t > start) & (t < start + length)), (0, True)) + B * sp.cos(omega * t) + premium
    defaults = {A: 0, start: 0.4, length: 0.01, k: 0, g: 0, B: 0, omega: 1, premium: 0}
    return game(tax, each=lambda x: k * x, terminal=lambda i, theta: g * theta[i], parameters=defaults)


def after_pulse(A, start, length):
    w = np.sqrt(2 * A) * np.tanh(length * np.sqrt(A / 2))
    return w / (1 + w * start / 2)


def example(name):
    return build(f"{mfg2gen.__path__[0]}/examples/{name}.py")


# Time


@pytest.mark.parametrize("pulse", [dict(A=20, start=0.3, length=0.05), dict(A=1000, start=0.401, length=0.001)])
@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 0.01),
        (dict(order=5), 1e-4),
        (dict(formulation="players"), 0.01),
        (dict(formulation="characteristics"), 1e-6),
    ],
)
def test_a_short_tax(pulse, options, tolerance):
    w = taxed().solve(parameters=pulse, **options).interpolate(0.3, 0)
    assert w == pytest.approx(after_pulse(**pulse), abs=tolerance)


def test_equilibrium_under_a_short_tax():
    assert taxed().equilibria(0.3, parameters={A: 100})[0].w[0] == pytest.approx(after_pulse(100, 0.4, 0.01), abs=1e-6)


def test_exploitability_under_a_short_tax():
    gain = taxed().exploitability([0, 1], [0.3, 0.3], np.zeros((2, 2)), parameters={A: 100})
    assert gain == pytest.approx(1 - after_pulse(100, 0.4, 0.01), abs=1e-6)


def test_a_short_tax_delays_the_shock():
    events = taxed().events(horizon=3.5, parameters={k: -1, g: 1, A: 200, start: 1.55, length: 0.0035})
    assert events.shock.time_to_go == pytest.approx(2.415, abs=0.002)


def test_400_seasons_cancel():
    assert taxed().solve(parameters={B: 1, omega: 800 * np.pi}).interpolate(0.5, 0) == pytest.approx(0, abs=0.01)


def test_the_dual_range_covers_a_short_tax():
    dual = taxed().solve("dual", n=2000, horizon=10, parameters={A: 10, start: 0.5, length: 0.5, k: 1, g: 1})
    assert dual.interpolate(1.664633, 0) == pytest.approx(0.5, abs=0.03)


def test_three_players():
    w = taxed().solve("players", n=2, horizon=2, parameters={k: -1, g: 1, premium: 0.1}).w[0, 2]
    assert w == pytest.approx(-0.780438, abs=2e-3)


def test_a_finite_game_over_a_long_horizon():
    solver = game(terminal=lambda i, theta: 2 if i == 1 else 0, discount=1, horizon=1000)
    assert solver.solve("players", n=9).finite_game(1.0).mean[-1] == pytest.approx(0.25, abs=2e-3)


# Formulas


def test_a_premium_in_the_cost_beside_a_given_potential():
    solver = game(0.1, potential=lambda theta: theta[1] * theta[2], terminal=lambda i, theta: theta[i], horizon=3.5)
    assert list(solver.solve(n=1000).shocks()[0]) == pytest.approx([0.633461], abs=0.002)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_smooth_switch_on_a_date(sign):
    solver = game(1 / (1 + sp.exp(sign * 5 * (t - 180.0))), horizon=365)
    assert solver.q(0, 0.5, [60, 180, 300]) == pytest.approx([1, 0.5, 0][::sign], abs=1e-9)


def test_a_fee_in_dollars_hides_congestion():
    solver = game(
        1000, effort=lambda i, theta, m: 100 * m + 500 * (1 + 3 * theta[i]) * m**2, each=lambda x: 1000 * x, horizon=2
    )
    assert solver.solve().interpolate(0.9, 0) == pytest.approx(2090.796, abs=15)


def test_congestion_for_a_while():
    def effort(i, theta, m):
        return (1 + sp.Piecewise((5 * theta[i], (t > 4.2) & (t < 5.8)), (0, True))) * m**2 / 2

    solver = game(0.3, effort=effort, each=lambda x: x / 10, horizon=10)
    assert solver.solve(times=[4]).interpolate(0.7, 4) == pytest.approx(0.93, abs=0.01)


def test_a_seasonal_rate_that_turns_negative():
    with pytest.raises(mfg2gen.Error, match="negative"):
        game(rate=lambda i, j, theta, mu: mu[j] + 0.2 + 0.3 * sp.cos(2 * sp.pi * t), horizon=100).solve()


def test_a_potential_with_a_forgotten_constant():
    with pytest.raises(mfg2gen.Error):
        game(
            lambda theta: sp.Max(theta[1], 0.5),
            potential=lambda theta: sp.Piecewise((theta[1] ** 2 / 2, theta[1] > 0.5), (theta[1] / 2, True)),
        ).solve()


def test_a_strong_pole_at_the_ends():
    eta = sp.Symbol("eta", positive=True)
    solver = game(0.1, each=lambda x: (1 - x ** (1 - eta)) / (1 - eta), parameters={eta: 0.5}, horizon=0.1)
    assert solver.solve(parameters={eta: 3}).interpolate(0.3, 0) == pytest.approx(0.47929, abs=0.01)


def test_a_charge_on_a_narrow_band():
    solver = game(lambda theta: sp.Piecewise((1, (theta[1] > 0.6) & (theta[1] < 0.61) & (t < 0.25)), (0, True)))
    assert solver.H_reduced(0, 0.9, 0.1) == pytest.approx(0.01, abs=1e-9)


def test_a_rate_by_cases():
    solver = game(rate=lambda i, j, theta, mu: sp.Piecewise((mu[j] / 2, t < 5), (mu[j], True)), horizon=10)
    assert solver.alpha(1, 1.0, 0.5, 1.0) == pytest.approx(0.5)


def test_a_soft_cap():
    solver = game(effort=lambda i, theta, m: sp.log(1 + sp.exp(20 * (m - 1))) + m**2)
    assert solver.alpha(1, 12.0, 0.5) == pytest.approx(1)


def test_a_free_control():
    solver = game(1, effort=lambda i, theta, m: k * m**2 / 2, bounds=(0, 1), parameters={k: 1})
    assert solver.solve(parameters={k: 0}).interpolate(0.5, 0) == pytest.approx(1 - np.exp(-1), abs=0.01)


def test_a_condition_on_cases():
    solver = game(lambda theta: sp.Piecewise((1, sp.Piecewise((theta[1], theta[1] > 0.5), (0, True)) > 0.7), (0, True)))
    assert solver.q(0, [0.6, 0.8]) == pytest.approx([0, 1])


# Answers


def test_a_small_drop_in_the_terminal_cost_is_a_shock():
    solver = game(
        terminal=lambda i, theta: theta[i] + (sp.Piecewise((-0.03, theta[1] > 0.61), (0, True)) if i == 1 else 0)
    )
    shock = solver.events().shock
    assert shock is not None and shock.time_to_go < 1e-3


@pytest.mark.filterwarnings("ignore")
def test_a_cold_monotone_game_has_no_shock():
    assert example("entropic").events(parameters={"temperature": 0.03}).shock is None


def test_a_weak_shock():
    solver = game(
        0.4, each=lambda x: -8 * x, rate=lambda i, j, theta, mu: mu[j] + 1,
        terminal=lambda i, theta: -1 if i == 1 else 0, discount=50 / 365, horizon=3.65,
    )  # fmt: skip
    assert list(solver.solve(n=5000).shocks()[0]) == pytest.approx([0.892], abs=0.005)


def test_legendre_ignores_the_boundary_layer():
    solution = taxed().solve("dual_potential", horizon=5, parameters={g: 1})
    assert solution.legendre([0.5])[0, 0] == pytest.approx(-0.25, abs=0.01)


def test_a_range_of_w_within_one_cell():
    with pytest.warns(mfg2gen.ResultWarning, match="0.017 cells, so the grid cannot show its inverse"):
        taxed().solve("dual", horizon=3, parameters={g: 1, premium: 2})


def test_solving_again_keeps_its_warnings():
    solution = taxed().solve("primal", horizon=3.5, times=[2, 3.5], parameters={k: -1, g: 1, premium: 0.1})
    with pytest.warns(mfg2gen.ResultWarning):
        solution.interpolate(0.61, 0)


def test_a_symmetric_start_that_201_players_cannot_have():
    solver, options = example("synchronisation"), dict(horizon=8, parameters={"rho": 0})
    with pytest.warns(mfg2gen.ResultWarning, match="201 players cannot start from the share 0.5"):
        solver.solve("players", **options).finite_game(0.5)
    play = solver.solve("players", n=199, **options).finite_game(0.5)
    assert play.law[-1][play.shares > 0.5].sum() == pytest.approx(0.5, abs=0.01)
