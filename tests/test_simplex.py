"""The schemes on the simplex."""

import os
import re
import signal
import threading
import time
from functools import cache

import numpy as np
import pytest
import sympy as sp
from helpers import close, example, quietly
from helpers import reference as of_two_states
from networks import VALUES, build, effort, reference, three
from simplex_twins import Lattice

from mfg2gen import ResultWarning, SolveError, t
from mfg2gen.records import lattice
from mfg2gen.records.settings import ON_THE_SIMPLEX, Settings
from mfg2gen.solving.grids.simplex import SimplexGrid, integrate
from mfg2gen.solving.simplex.view import Simplex

K, tax, start = sp.Symbol("K", real=True), *sp.symbols("tax start")
SEASON = 1 + sp.sin(5 * t) / 2
GAMES = {
    # Each has the arguments of a model, and F unless it has no potential.
    "a mean, a kink and a season": (
        three(
            lambda i, x: SEASON * sp.Abs(x[i] - 0.4) + i * K + i * sp.cos(t),
            means={K: lambda i: i},
            rate=lambda i, j, x, mu: 0.2 * i + j * mu[j],
            bounds=(0, 0.3),
            terminal=lambda i, x: sp.exp(x[i]) * i / 3,
            discount=0.4,
        ),
        lambda x, now: (
            (1 + np.sin(5 * now) / 2) * ((x - 0.4) * np.abs(x - 0.4) / 2).sum(axis=1)
            + (x @ [1, 2, 3]) ** 2 / 2
            + np.cos(now) * x @ [1, 2, 3]
        ),
    ),
    "four states, by iteration": (
        three(
            cost=lambda mu: sum(m**2 + m**3 + m * sp.exp(m) - m for m in mu),
            states=4,
            moves=[(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (4, 2)],
        ),
        lambda x, now: (x**2).sum(axis=1) / 2,
    ),
    "five states, with a shared cost": (
        three(cost=lambda mu: effort(mu) + sum(mu) ** 2, states=5, terminal=lambda i, x: x[i] * i / 3),
        lambda x, now: (x**2).sum(axis=1) / 2,
    ),
    "congestion": (
        three(
            lambda i, x: x[i % 3 + 1],
            rate=lambda i, j, x, mu: x[j] + mu[j] * (2 - x[i]),
            terminal=lambda i, x: x[i] * i,
        ),
        None,
    ),
    "joint and dear": (
        dict(
            states=3,
            cost=lambda i, x, mu: (1 + x[i]) * sp.sqrt(1 + effort(mu)) + effort(mu),
            rate=lambda i, j, x, mu: mu[j] * sp.exp(-x[j] * t),
            terminal=lambda i, x: x[i] * i,
            horizon=1,
        ),
        None,
    ),
}


@cache
def game(name):
    return build(**GAMES[name][0])


@pytest.mark.parametrize("name", GAMES)
def test_the_kernels_agree_with_plain_twins(name):
    (arguments, F), dt = GAMES[name], 0.01
    n = {3: 9, 4: 3, 5: 2}[arguments["states"]]
    for formulation in ["players", "potential"] if F else ["players"]:
        solution = quietly(game(name).solve, formulation, n, dt, times=[0.79, 0.8])
        twin, (earlier, later) = Lattice(arguments, solution), solution.fields[solution.main_field]
        close(solution.nodes, twin.theta, 0)
        if formulation == "players":
            close((earlier - later) / dt, twin.players(0.8, later), 2e-6)
        else:
            close((earlier - later) / dt, twin.potential(0.8, later, F(twin.theta, 0.8) - F(twin.theta[:1], 0.8)), 1e-7)


@pytest.mark.parametrize(
    ("name", "formulation"), [("tilted", "players"), ("consumer_choice", "players"), ("tilted", "potential")]
)
def test_at_two_states_the_kernels_are_the_lines(name, formulation):
    """Until the shock, where the line has Godunov's flux."""
    solver, options = (of_two_states if name == "tilted" else example)(name), dict(n=37, dt=1e-3, horizon=0.25)
    line = solver.solve(formulation, **options)
    ours = integrate(solver._games(0.25).view(Simplex), Settings(ON_THE_SIMPLEX[formulation], 37, line.t, 1e-3))[0]
    close(ours, np.stack([line.U1, line.U2] if formulation == "players" else [line.Upsilon], axis=-1), 1e-12)


def test_eleven_players_who_may_be_vaccinated():
    close(reference("vaccination").solve("players", 10).U([0.4, 0.4, 0.2], 0)[0], 0.6415347, 1e-6)


@pytest.mark.parametrize(
    ("name", "start", "formulation", "n"),
    [
        ("standards", 0, "potential", 50),
        ("standards", 1, "potential", 50),
        ("standards", 2, "players", 50),
        ("cyclic", 0, "players", 100),
        ("contacts", 0, "players", 200),
        ("vaccination", 0, "players", 50),
    ],
)
def test_the_grids_converge_to_the_paths_at_first_order(name, start, formulation, n):
    """Of the seven equilibria of `standards`, the first has the lowest potential."""
    start = VALUES[name]["starts"][start]
    exact, errors = start["equilibria"][0], []
    for cells in (n, 2 * n):
        path = reference(name).solve(formulation, cells).path(start["theta0"])
        errors.append(np.abs([path.U[0] - exact["U"], path.theta[-1] - exact["theta_T"]]).max(axis=1))
    assert abs(np.log2(errors[0].max() / errors[1].max()) - 1) < 0.3 and errors[1][1] < 0.5 / n


def test_five_states_with_poles_and_a_logit_choice():
    start = VALUES["migration"]["starts"][0]["theta0"]
    exact = reference("migration").equilibrium(start, horizon=1).potential
    coarse, fine = (reference("migration").solve(n=n, horizon=1).Psi(start, 0) for n in (20, 40))
    assert abs(2 * fine - coarse - exact) < abs(fine - exact) / 4 < 0.005


def test_a_potential_that_is_infinite_at_the_faces():
    solver, start = build(**three(lambda i, x: i * t - 0.02 / x[i] ** 2)), [0.5, 0.3, 0.2]
    close(solver.solve(n=200).Psi(start, 0), solver.equilibrium(start).potential, 2e-3)


@cache
def taxed():
    levy = sp.Piecewise((tax, (t > start) & (t < start + 1e-3)), (0, True))
    return build(**three(lambda i, x: levy * int(i == 1) * (1 + x[1]), terminal=0, parameters={tax: 1e3, start: 0.5}))


@pytest.mark.parametrize("formulation", ["players", "potential", "characteristics"])
def test_a_short_tax_is_not_stepped_over(formulation):
    exact, theta = taxed().equilibrium([0.5, 0.25, 0.25]), [0.5, 0.25, 0.25]
    solution = taxed().solve(formulation, 4 if formulation == "characteristics" else 200, times=[0])
    found, wanted = (solution.Psi, exact.potential) if formulation == "potential" else (solution.U, exact.U[0])
    assert np.max(wanted) > 0.3  # Without the tax it would be 0.
    close(found(theta, 0), wanted, 1e-7 if formulation == "characteristics" else 3e-3)


def test_fixed_steps_are_the_users_own():
    with pytest.warns(ResultWarning, match="too coarse.*t = 0.5 "):
        assert taxed().solve("players", 4, 0.1, parameters={tax: 1}).statistics["steps"] == 10
    with pytest.raises(SolveError, match="above the stable limit"):
        reference("cyclic").solve("players", 100, 0.1)


@pytest.mark.parametrize(("formulation", "n"), [("players", 2), ("players", 60), ("potential", 60)])
def test_the_error_in_time_is_controlled(formulation, n):
    solver = game("a mean, a kink and a season")
    automatic, coarse, fine = (solver.solve(formulation, n, dt) for dt in (None, 2e-4, 1e-4))
    name = automatic.main_field
    close(automatic.fields[name], 2 * fine.fields[name] - coarse.fields[name], 2e-5)


@pytest.mark.parametrize(
    ("name", "formulation", "n", "dt"),
    [
        ("congestion", "players", 250, None),
        ("a mean, a kink and a season", "potential", 150, 1e-3),
        ("four states, by iteration", "players", 30, None),
        ("congestion", "characteristics", 6, None),
    ],
)
def test_threads_do_not_change_the_result(name, formulation, n, dt):
    one, *others = (game(name).solve(formulation, n, dt, horizon=0.05, threads=threads) for threads in (1, 2, 5))
    assert all(np.array_equal(one.fields[one.main_field], other.fields[one.main_field]) for other in others)


def test_ctrl_c_stops_a_long_run(ctrl_c):
    solver = reference("standards")
    solver.solve(n=2)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        solver.solve("players", 400, 1e-7)
    assert time.monotonic() - started < 10 and solver.solve(n=5).Psi([0, 0, 1], 2.5) == 0


def test_characteristics_count_the_equilibria_and_choose():
    solution, start = (
        reference("standards").solve("characteristics", 5, times=[0, 2.5]),
        VALUES["standards"]["starts"][1],
    )
    close(solution.U(start["theta0"], 0), start["equilibria"][0]["U"], 1e-7)
    assert solution.interpolate(start["theta0"], 0, "count") == 7 and (solution.fields["count"][1] == 1).all()
    assert solution.estimate_error()["U"].max() < 1e-8


def test_the_estimate_of_the_error_is_near_the_true_one():
    exact = reference("cyclic").solve("characteristics", 10, times=[0])
    solution = reference("cyclic").solve("players", 50, times=[0])
    shared = lattice.index_of(5 * lattice.counts(3, 10))
    true, estimate = np.abs(solution.fields["U"][0, shared] - exact.fields["U"][0]), solution.estimate_error()["U"]
    assert 0.7 < np.median(estimate[0, shared] / true) < 1.3 and 0.7 < estimate.max() / true.max() < 2


def test_a_run_finds_out_that_there_is_no_potential():
    """The costs are a gradient but in a small triangle, where samples would miss it."""
    bump = lambda x: sp.Max(0, x[1] - 0.3) * sp.Max(0, x[2] - 0.3) * sp.Max(0, x[3] - 0.37) * 1e6  # noqa: E731
    solver = build(**three(lambda i, x: x[i] + bump(x) * int(i == 1)))
    assert solver.solve(n=200).formulation == "players"
    with pytest.raises(SolveError, match=r"no potential: the integrals .* differ. Use `players`"):
        solver.solve("potential", 200)


def test_what_cannot_be_done_is_refused_with_the_fix():
    solver = reference("standards")
    for call, message in (
        (lambda: solver.solve("primal"), "`primal` needs two states"),
        (lambda: solver.solve("potental"), "Did you mean 'potential'"),
        (lambda: solver.solve(order=5), "`order` must be 1"),
        (lambda: solver.solve(horizon=np.inf), "must be finite"),
        (lambda: solver.solve(n=400, dt=1e-12), "node updates"),
        (lambda: reference("cyclic").solve("potential"), "no potential"),
        (lambda: reference("crowd_aversion").solve(), "up to 5, and this game has 10. Use `equilibrium`"),
        (lambda: build(**three(lambda i, x: 1 / x[i])).solve("potential"), "falls without bound"),
        (lambda: solver.solve(n=4).U([1, 0, 0], 0), "U comes from `players` or `characteristics`"),
        (lambda: solver.solve(n=4).Psi([1, 1, 0], 0), "add up to 1"),
        (lambda: solver.solve(n=4).legendre([0]), "needs two states"),
    ):
        with pytest.raises(SolveError, match=message):
            call()
    with pytest.raises(SolveError, match=r"GB of memory.*n = \d+ would fit") as refusal:
        solver.solve(n=10**7)
    fitting = int(re.search(r"n = (\d+) would fit", str(refusal.value))[1])
    assert SimplexGrid(solver._games()).settings(None, 1.0, n=fitting).n == fitting > 1000


def test_a_cost_that_is_not_finite_is_named_with_its_place():
    with pytest.raises(SolveError, match=r"cost of state 2 is nan at theta = \{1: 0, 2: 0.9, 3: 0.1\}"):
        build(**three(lambda i, x: sp.sqrt(0.85 - x[i]) if i == 2 else 0)).solve("players", 10)


@pytest.mark.parametrize("d", [2, 3, 5])
def test_interpolation_is_exact_for_linear_functions(d):
    counts, random = lattice.counts(d, 7), np.random.default_rng(d)
    points = np.vstack([random.dirichlet(np.full(d, 0.3), 200), counts / 7])
    corners, weights = lattice.cells(points, 7)
    close(np.einsum("pc,pcd->pd", weights, counts[corners] / 7), points, 1e-14)
    assert weights.min() >= 0 and np.ptp(counts[corners], axis=1).max() == 1
