"""Equilibria, the formulation `characteristics`, events, and finite games."""

import math

import numpy as np
import pytest
import sympy as sp
from helpers import SHARES, VALUES, best, close, example, game, quietly, reference
from networks import build, three
from scipy.integrate import solve_ivp
from scipy.stats import binom

import mfg2gen
from mfg2gen import ResultWarning, SolveError


@pytest.mark.parametrize("name", VALUES)
def test_every_equilibrium_of_the_reference_models(name):
    for entry in VALUES[name]:
        found = reference(name).equilibria(entry["zeta"])
        assert len(found) == len(entry["equilibria"])
        for ours, theirs in zip(found, entry["equilibria"], strict=True):
            close(
                [ours.zeta[0], ours.zeta[-1], ours.w[0], ours.U1[0]],
                [entry["zeta"], *(theirs[k] for k in ("zeta_T", "w", "U1"))],
                1e-7,
            )
            assert 0 <= ours.exploitability < 1e-7
            assert (ours.potential is None) == (name in ("congestion", "sis"))
            if "Upsilon" in theirs:
                close(ours.potential, theirs["Upsilon"], 1e-7)
    solution = reference(name).solve("characteristics", 20)
    close(solution.interpolate(SHARES, 0), best(name), 2e-8)
    close(solution.interpolate(SHARES, 0, "U1"), best(name, "U1"), 2e-8)
    assert solution.count[0, [2, 6, 9, 14, 18]].tolist() == [len(entry["equilibria"]) for entry in VALUES[name]]


def test_the_rates_move_the_population():
    path = reference("sis").equilibria(0.9)[0]
    a, b = path.rates.T
    close(np.gradient(path.zeta, path.t, edge_order=2), (1 - path.zeta) * b - path.zeta * a, 1e-4)


def test_a_perturbed_strategy_is_exploitable():
    solver = reference("shock")
    path = solver.equilibria(0.3)[0]
    small, large = (solver.exploitability(path.t, path.zeta, path.controls * (1 + shift)) for shift in (0.01, 0.1))
    assert large > 1e-3 and large / small == pytest.approx(100, rel=0.15)
    with pytest.raises(SolveError, match="bounds of state"):
        solver.exploitability(path.t, path.zeta, path.controls - 1)


def test_exploitability_against_a_closed_form():
    """At ζ = ½ staying put is best, and switching at the rate 1 costs ½ per unit of time and gains nothing."""
    close(reference("shock").exploitability([0, 3], [0.5, 0.5], np.ones((2, 2))), 1.5, 1e-10)


def test_a_long_horizon():
    found = reference("shock").equilibria(0.1, horizon=20)
    close([found[0].zeta[-1], found[0].w[0]], [(3 - math.sqrt(5)) / 4, math.sqrt(1.8)], 1e-9)
    assert len(found) == 11 and max(member.exploitability for member in found) < 1e-7
    assert [member.potential for member in found] == sorted(member.potential for member in found)


def test_a_horizon_too_long_to_be_sure_still_gives_the_optimum():
    with pytest.warns(ResultWarning, match="cannot be sure"):
        found = reference("shock").equilibria(0.1, horizon=45)
    close(found[0].zeta[-1], (3 - math.sqrt(5)) / 4, 1e-9)


def test_equilibria_are_counted_just_after_the_shock_forms():
    assert [len(reference("shock").equilibria(0.5, horizon=3 * math.pi / 4 + lag)) for lag in (-2e-3, 2e-3)] == [1, 3]


def test_paths_that_wait_at_a_steady_state():
    solver = mfg2gen.build(game(lambda m: m**6))
    exact = solver.solve("characteristics", 20, times=[0])
    assert (exact.count == 1).all()
    close(exact.w[0], solver.solve("potential", 8000, times=[0]).w[0, ::400], 1e-3)
    (path,) = solver.equilibria(0.45)
    close(path.zeta[len(path.t) // 2 :], 0.5, 1e-6)


def test_several_equilibria_without_a_potential_give_nan():
    solver, options = reference("congestion"), {"times": [0]}
    assert not solver.solve("characteristics", 20, **options).warnings
    herd = mfg2gen.Model(lambda i, th, mu: (1 + th[i]) * mu[3 - i] ** 2 / 2 - th[i], None, 0, 3)
    with pytest.warns(ResultWarning, match="no potential to choose"):
        solution = mfg2gen.build(herd).solve("characteristics", 20, **options)
    assert (solution.count > 1).any() and np.array_equal(np.isnan(solution.w), solution.count > 1)


def test_characteristics_decline_a_bang_bang_control():
    first, second = (lambda m: 0.21 * m), (lambda m: sp.Max(0.1 * m, 0.6 * m - 0.2))
    solver = mfg2gen.build(game(first, other=second, bounds=(0, 2)))
    for call in (solver.events, lambda: solver.solve("characteristics")):
        with pytest.raises(SolveError, match="rate jumps"):
            call()
    assert "cannot be told" in quietly(solver.solve, "primal").warnings[0]
    close(solver.equilibria(0.3)[0].w[0], solver.solve(n=4000).w[0, 1200], 2e-3)


def test_the_events_of_example_one():
    events = reference("shock").events()
    close([events.shock.time_to_go, events.shock.zeta], [3 * math.pi / 4, 0.5], 1e-5)
    close([events.monotonicity_loss.time_to_go, events.monotonicity_loss.zeta], [0.574095, 0], 1e-5)
    assert reference("shock").events(horizon=2).shock is None


def test_example_two_first_loses_monotonicity_just_off_the_centre():
    def field(tau, y):
        zeta, w, along, up = y
        turn = 24 * (1 - 6 * zeta + 6 * zeta**2) * along - abs(w) * up
        drift = abs(w) * along + (zeta if w > 0 else 1 - zeta) * up
        return [zeta * abs(w) + min(w, 0), 24 * zeta * (1 - zeta) * (1 - 2 * zeta) - w * abs(w) / 2, drift, turn]

    def flat(end):
        return solve_ivp(
            field, [0, 0.25], [end, 2 * end - 1, 1, 2], events=lambda tau, y: y[3], rtol=1e-10, atol=1e-12
        ).t_events[0][0]

    close(flat(0.5), 2 / math.sqrt(24) * math.atan(2 / math.sqrt(24)), 1e-8)
    events = reference("monotonicity").events()
    close(events.monotonicity_loss.time_to_go, min(map(flat, np.linspace(0.48, 0.5, 41))), 2e-6)
    assert events.shock is None


@pytest.mark.parametrize("eta", [0, 0.2, 0.45, 0.5, 0.7])
def test_the_shock_time_against_the_noise(eta):
    shock = example("synchronisation").events(horizon=12, parameters={"eta": eta, "rho": 0}).shock
    if eta >= 0.5:
        assert shock is None
    else:
        close(shock.time_to_go, (math.pi - math.acos(2 * eta)) / math.sqrt(1 - 4 * eta**2), 1e-4)


@pytest.mark.parametrize("name", ["entropic", "cubic", "sextic", "capped", "congestion", "seasonal"])
def test_a_monotone_game_has_no_events(name):
    events = reference(name).events(horizon=3)
    assert events.shock is events.monotonicity_loss is None


def test_the_law_of_independent_players_is_binomial():
    solver = mfg2gen.build(mfg2gen.Model(0, None, lambda i, theta: theta[i], 800, rate=0.5))
    finite = solver.solve("players", 29, horizon=2).finite_game(1.0)
    close(finite.law[-1], binom.pmf(np.arange(31), 30, (1 + math.exp(-2)) / 2), 1e-12)


def test_the_law_of_a_small_game_against_its_forward_equation():
    solution = reference("congestion").solve("players", 2, dt=1e-4, times=np.linspace(0, 1, 1001))

    def forward(t, law):
        w, zeta = np.array([np.interp(t, solution.t, column) for column in solution.w.T]), solution.zeta
        down = np.arange(1, 4) * np.maximum(w, 0) / (1 + 2 * zeta) * law[1:]
        up = np.arange(3, 0, -1) * np.maximum(-w, 0) / (3 - 2 * zeta) * law[:-1]
        return np.append(down - up, 0) - np.append(0, down - up)

    close(
        solution.finite_game(0).law[-1], solve_ivp(forward, [0, 1], [1, 0, 0, 0], rtol=1e-9, atol=1e-12).y[:, -1], 1e-6
    )


def test_sample_paths_follow_the_law_and_the_law_follows_the_mean_field():
    solution = reference("shock_early").solve("players", 199)
    finite = solution.finite_game(0.1, paths=2000, seed=5)
    assert np.array_equal(finite.paths, solution.finite_game(0.1, paths=2000, seed=5).paths)
    assert not np.array_equal(finite.paths[:, :5], solution.finite_game(0.1, paths=5, seed=6).paths)
    close(finite.law.sum(axis=1), 1, 1e-11)
    close(finite.paths.mean(axis=1), finite.mean, 2e-3)
    close(finite.mean[-1], VALUES["shock_early"][0]["equilibria"][0]["zeta_T"], 3e-3)
    with pytest.raises(SolveError, match='solve\\("players"\\)'):
        reference("shock").solve().finite_game(0.1)


def test_a_slope_that_grows_without_bound_is_no_shock():
    """At ζ = 1 in the epidemic, r does not depend on w, so the graph of w only tends to the vertical."""
    assert reference("sis").events(horizon=60).shock is None


@pytest.mark.parametrize("states", [2, 3])
@pytest.mark.parametrize(
    "coupling", [lambda i, theta: -0.3 * sp.log(theta[i]), lambda i, theta: 0.3 * sp.log(1 - theta[i])]
)
def test_a_start_on_a_pole_that_holds_everyone_is_explained(states, coupling):
    solver = build(**three(coupling, states=states, terminal=lambda i, theta: theta[i]))
    for question in (solver.equilibria, solver.equilibrium):
        with pytest.raises(SolveError, match="infinite at that share, start a little inside"):
            question({2: 1})
    inside = solver.equilibrium(np.append(np.full(states - 1, 1e-6), 1 - (states - 1) * 1e-6))
    assert inside.exploitability < 1e-8


def test_an_infinite_cost_that_nobody_can_reach_is_said():
    ladder = three(lambda i, theta: sp.log(theta[i]), moves=[(1, 2), (2, 3), (3, 2)], terminal=0)
    with pytest.warns(mfg2gen.ResultWarning, match="cost of state 1 is infinite"):
        assert build(**ladder).equilibrium([0, 0.5, 0.5]).cost == pytest.approx(np.log(0.5), abs=1e-9)
