"""Answers that must be right, or say that they may not be."""

import math

import numpy as np
import pytest
import sympy as sp
from helpers import EXAMPLES, close, example, game, quietly, reference
from scipy.integrate import solve_bvp

import mfg2gen
from mfg2gen import ResultWarning
from mfg2gen.cli.main import main
from mfg2gen.records.results import Event
from mfg2gen.solving.two_states import curve
from mfg2gen.solving.two_states.flow import LineFlow

drop, width, running, drift, noise = sp.symbols("drop width running drift noise")


@pytest.fixture(scope="module")
def stepped():
    """w_T drops at ζ = 0.6, at once or over a width, and the cost of state 1 may drop there too."""

    def step(x):
        return sp.Piecewise((sp.Heaviside(x - 0.6), sp.Eq(width, 0)), ((1 + sp.tanh((x - 0.6) / width)) / 2, True))

    return mfg2gen.build(
        game(
            coupling=lambda i, theta: theta[i] / 10 - running * sp.Heaviside(theta[1] - 0.6) * int(i == 1),
            terminal=lambda i, theta: (drift - drop * step(theta[1])) * int(i == 1),
            rate=lambda i, j, theta, mu: mu[j] + noise,
            horizon=0.5,
            parameters={drop: 0, width: 0, running: 0, drift: 0.5, noise: 0},
        )
    )


@pytest.mark.parametrize(("size", "n"), [(0.3, 200), (0.1, 1000), (0.03, 5000)])
@pytest.mark.parametrize("formulation", ["potential", "players"])
def test_a_weak_shock_is_found_and_the_error_beside_it_is_covered(stepped, formulation, size, n):
    options = dict(parameters={drop: size}, times=[0])
    solution, exact = (
        stepped.solve(formulation, n, **options),
        quietly(stepped.solve, "characteristics", n, **options).w[0],
    )
    place = (np.argmin(np.diff(exact)) + 0.5) / n
    assert solution.shocks()[0] == pytest.approx([place], abs=5 / n)
    beside = np.abs(solution.zeta - place) < 0.05
    assert (np.abs(solution.w[0] - exact) <= 1.5 * solution.estimate_error()["w"][0] + 1e-4)[beside].all()


def test_a_steep_front_is_no_shock_until_it_folds(stepped):
    options = dict(parameters={drop: 0.03, width: 0.005}, horizon=0.1)
    assert stepped.events(**options).shock is None
    assert not any(map(len, stepped.solve(n=5000, **options).shocks()))


def test_a_narrow_drop_folds_when_its_slope_says(stepped):
    """At first the slope s = w_ζ obeys s_τ = −ζ s², so it is infinite at τ = 1 / (ζ |s|)."""
    shock = stepped.events(parameters={drop: 0.01, width: 1e-5}).shock
    assert (shock.time_to_go, shock.zeta) == pytest.approx((1 / (0.6 * 500), 0.601), rel=0.005)


def test_a_threshold_in_the_running_cost(stepped):
    assert stepped.events(parameters={running: 0.1, drift: 0}).shock == Event(0, 0.6)
    options = dict(parameters={running: 0.6, drift: 0.3}, horizon=2)
    shock = stepped.events(**options).shock
    times = 2 - shock.time_to_go * np.array([1.1, 0.99])
    counts = stepped.solve("characteristics", 20_000, times=times, **options).count
    assert counts.max(axis=1).tolist() == [3, 1]


def test_a_stiff_game_that_is_not_proved_monotone_has_no_false_shock():
    def cost(i, theta, mu):
        return 0.03 * (1 + theta[i] / 10) * sum(m * sp.log(m) - m + 1 for m in mu) + theta[i] ** 2

    model = mfg2gen.Model(cost, None, lambda i, theta: theta[i], 1)
    assert mfg2gen.build(model).events().shock is None
    assert mfg2gen.check(model).ok


@pytest.mark.parametrize(("rate", "horizon"), [(300, 1), (0, 60)])
def test_a_monotone_game_with_a_high_rate_or_a_long_horizon(stepped, rate, horizon):
    def field(t, y):
        zeta, w = y
        a, b = np.maximum(w, 0) + rate, np.maximum(-w, 0) + rate
        return np.array([(1 - zeta) * b - zeta * a, w * np.abs(w) / 2 + 2 * rate * w - (2 * zeta - 1) / 10])

    mesh = horizon * np.sin(np.linspace(0, np.pi / 2, 2000)) ** 2
    ends = lambda start, end: np.array([start[0] - 0.1, end[1] - 0.5])  # noqa: E731
    exact = solve_bvp(field, ends, mesh, np.tile([[0.5], [0]], 2000), tol=1e-7, max_nodes=100_000)
    (path,) = stepped.equilibria(0.1, horizon, {noise: rate})
    assert exact.success and path.exploitability < 1e-8
    close([path.zeta, path.w], exact.sol(path.t), 1e-7)


def test_paths_that_end_beside_a_logarithmic_pole():
    """Nobody gains by switching at T, and H̃ is constant, so ζ w² / 2 = F(ζ) − F(ζ(T)) on the way to an end."""
    with pytest.warns(ResultWarning, match="too near to an end"):
        found = example("consumer_choice").equilibria(0.5, 10, {"eta": 1})
    low, high = found[:2]
    assert 0 < low.zeta[-1] < 1e-20 and high.zeta[-1] > 1 - 1e-15
    close([low.w[0], high.w[0]], [2 * math.sqrt(math.log(2) + 0.05), -2 * math.sqrt(math.log(2) - 0.05)], 1e-7)
    assert max(path.exploitability for path in found) < 1e-7


@pytest.mark.parametrize("method", [lambda s: s.estimate_error(), lambda s: s.plot(kind="map"), lambda s: s.animate()])
@pytest.mark.filterwarnings("ignore:Animation was deleted")
def test_a_method_that_solves_again_passes_on_its_warnings(method):
    solution = quietly(reference("tilted").solve, "primal", 50)
    with pytest.warns(ResultWarning, match="holds a shock") as caught:
        method(solution)
    assert caught[0].filename == __file__


def test_a_start_that_is_rounded_is_said():
    solution = reference("shock_early").solve("players", 200)
    with pytest.warns(ResultWarning, match="201 players cannot start from the share 0.5, so 100"):
        assert solution.finite_game(0.5).warnings
    assert not solution.finite_game(1 / 3).warnings


def test_a_search_that_was_cut_short_is_no_count(monkeypatch):
    monkeypatch.setattr(curve, "MAX_PATHS", 600)
    solver = mfg2gen.build(EXAMPLES / "shock.py")
    data = quietly(solver.sweep, {"horizon": [0.4, 20]}, n=10, equilibria=0.1)
    np.testing.assert_array_equal(data.equilibria, [1, np.nan])
    data["equilibria"][1] = 5  # As the first release stored it.
    np.testing.assert_array_equal(mfg2gen.plot_sweep(data).lines[0].get_ydata(), [1, np.nan])


def test_the_command_gives_its_error_and_says_what_a_tipping_share_selects(capsys):
    assert main(["solve", str(EXAMPLES / "shock.py"), "-T", "0.4"]) == 0
    estimate = float(capsys.readouterr().out.partition("and at most ")[2].partition(",")[0])
    true = reference("shock_early").solve().w[0] - reference("shock_early").solve("characteristics").w[0]
    assert estimate == pytest.approx(np.abs(true).max(), rel=0.3)
    for name, phrase in (("potential", "equilibrium of lowest potential"), ("players", "n + 1 players selects")):
        assert main(["solve", str(EXAMPLES / "paradigm_shift.py"), "-f", name]) == 0
        assert phrase in capsys.readouterr().out


@pytest.mark.parametrize("n", [50, 200])
def test_a_turn_at_the_ends_is_no_shock(n):
    """Example I loses monotonicity at the ends at t = 4.43, and has no shock until t = 2.64."""
    solution = reference("shock").solve("potential", n, times=np.linspace(3, 5, 65))
    assert not any(len(places) for places in solution.shocks())


def test_paths_with_a_fee_beside_a_pole_are_all_followed():
    def cost(i, theta, mu):
        bonus = sp.Piecewise((2, (mfg2gen.t >= 30) & (mfg2gen.t < 45)), (0, True)) * int(i == 2)
        return 4000 * mu[3 - i] ** 2 + 15 * mu[3 - i] + 0.8 * sp.log(theta[i]) - 5 * theta[i] - bonus

    solver = mfg2gen.build(mfg2gen.Model(cost, terminal=0, horizon=90, discount=2e-4))
    found = curve.Curve.resolved(LineFlow(solver._line(), 1e-9), np.array([90.0]), 513)
    assert not found.warnings() and np.isfinite(found.at(-1)).all()
    close(solver.equilibria(0.6)[0].w[0], -66.84077058989, 1e-8)  # By SciPy's DOP853 and Brent's method.


def test_characteristics_over_a_horizon_that_no_shooting_can_span():
    """Far from the end, the values are those of the infinite horizon."""
    solver = mfg2gen.build(game(coupling=lambda i, theta: theta[i] + i / 20, terminal=0, horizon=2000, discount=0.05))
    solution = solver.solve("characteristics", n=4, times=[0])
    close(solution.w[0], [solver.equilibrium(share, horizon=np.inf).w[0] for share in solution.grid], 1e-7)
