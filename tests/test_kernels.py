"""The tuned kernels against their plain twins, in every memory layout."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import sympy as sp
from helpers import EXAMPLES, GRID_SCHEMES, close, example, game, quietly, reference

import mfg2gen
from mfg2gen.checking import twins
from mfg2gen.kernels.declarations import Wanted
from mfg2gen.records.settings import FORMULATIONS
from mfg2gen.solving.two_states.flow import LineFlow


def states(solution):
    if solution.formulation == "players":
        return np.stack([solution.U1, solution.U2], axis=1)
    return solution.fields[FORMULATIONS[solution.formulation].fields[0]]


def against_twin(solver, name, n, steps):
    dt = 0.05 / n
    solution = quietly(solver.solve, name, n, dt, horizon=steps * dt, times=[0, steps * dt])
    options = {"limits": solution.settings["Z_limits"]} if "dual" in name else {}
    u, model = states(solution)[-1], solver._line(steps * dt).functions()
    for step in range(steps):
        u = u + dt * getattr(twins, name)(model, u, solution.grid, (steps - step) * dt, **options)
    close(states(solution)[0], u, 1e-11)


@pytest.mark.parametrize("name", GRID_SCHEMES)
@pytest.mark.parametrize("n", [1, 2, 7, 30, 201, 641, 2003])
def test_every_layout(name, n):
    against_twin(reference("monotonicity"), name, n, 45)


@pytest.mark.parametrize("name", ["players", "primal", "dual_potential"])
def test_several_chunks(name):
    against_twin(reference("tilted"), name, 16_001, 300)


@pytest.mark.parametrize(
    "model", ["entropic", "cubic", "sextic", "capped", "noisy_discounted", "seasonal", "congestion", "sis"]
)
def test_every_kind_of_model(model):
    potential, dual = model not in ("congestion", "sis"), model not in ("noisy_discounted", "seasonal", "sis")
    for name in GRID_SCHEMES:
        if (potential or "potential" not in name) and (dual or "dual" not in name):
            against_twin(reference(model), name, 700, 25)


def test_a_control_that_depends_on_time_or_on_the_share_by_newtons_method():
    t = mfg2gen.t
    timed = game(lambda m: (1 + t) * (m**2 + m**4), rate=lambda i, j, theta, mu: mu[j] + sp.sin(t) ** 2, discount=0.2)
    crowded = mfg2gen.Model(
        lambda i, th, mu: (1 + th[i]) * mu[3 - i] ** 2 + mu[3 - i] ** 4 + th[i], None, lambda i, th: th[i], 1
    )
    for model, names in ((timed, GRID_SCHEMES), (crowded, ["players", "primal", "dual"])):
        solver = mfg2gen.build(model)
        assert mfg2gen.check(model).ok
        exact = solver.solve("characteristics", 10)
        for name in names:
            points, values = (exact.w[0], exact.zeta) if "dual" in name else (exact.zeta, exact.w[0])
            solution = solver.solve(name, 1000 if name == "players" else 200, order=1 if name == "players" else 5)
            close(solution.interpolate(points[1:-1], 0), values[1:-1], 2e-3 if name == "players" else 2e-4)


def weno(a, b, c, d, e):
    rough = np.array([
        13 / 12 * (a - 2 * b + c) ** 2 + (a - 4 * b + 3 * c) ** 2 / 4,
        13 / 12 * (b - 2 * c + d) ** 2 + (b - d) ** 2 / 4,
        13 / 12 * (c - 2 * d + e) ** 2 + (3 * c - 4 * d + e) ** 2 / 4,
    ]) + (1e-10 * (a**2 + c**2 + e**2) + 1e-40)  # fmt: skip
    weights = np.array([[0.1], [0.6], [0.3]]) * (1 + ((rough[0] - rough[2]) / rough) ** 2)
    guesses = np.array([2 * a - 7 * b + 11 * c, -b + 5 * c + 2 * d, 2 * c + 5 * d - e]) / 6
    return (weights * guesses).sum(axis=0) / weights.sum(axis=0)


@pytest.mark.parametrize("n", [8, 50, 4100, 16_100])
def test_weno_and_runge_kutta_against_a_plain_twin(n):
    dt, steps = 0.4 / n, 8
    solution = quietly(reference("shock").solve, "dual", n, dt, 5, steps * dt, [0, steps * dt], upsilon_range=(-2, 2))
    upsilon, (left, right) = solution.upsilon, solution.settings["Z_limits"]

    def euler(Z):
        d = np.diff(np.concatenate([[left] * 3, Z, [right] * 3]))
        d = [d[k : k + n + 1] for k in range(6)]
        q, r = 1 - 2 * Z - upsilon * abs(upsilon) / 2, (upsilon - (1 - 2 * Z) * abs(upsilon)) / 2
        return Z + dt / 6 * (r - q * np.where(q > 0, weno(*d[:5]), weno(*d[:0:-1])) * n / 4)

    Z = solution.Z[-1]
    for _ in range(steps):
        fifth = euler(euler(euler(euler(euler(Z)))))
        tenth = euler(euler(euler(euler(euler(0.6 * Z + 0.4 * fifth)))))
        Z = (Z + 9 * fifth) / 25 + 0.6 * tenth
    close(solution.Z[0], Z, 1e-9)


@pytest.mark.parametrize("name", ["potential", "primal"])
def test_blocked_high_order_is_right_up_to_the_ends(name):
    solver, options = reference("entropic"), {"horizon": 0.01, "times": [0]}
    exact = solver.solve("characteristics", 4200, tolerance=1e-11, **options).w[0]
    close(solver.solve(name, 4200, 1e-4, 5, **options).w[0], exact, 1e-9)


@pytest.mark.parametrize(
    ("model", "name", "order"), [("shock", "players", 1), ("sextic", "potential", 1), ("entropic", "potential", 5)]
)
def test_threads_do_not_change_the_result(model, name, order):
    steps = 300 if order == 1 else 12
    first, *others = (reference(model).solve(name, 100_000, 1e-6, order, steps * 1e-6, threads=k).w for k in (1, 2, 3))
    assert all(np.array_equal(first, other) for other in others)


def large():
    return reference("shock").solve("potential", 50_000, 1e-6, horizon=1e-3, threads=2).w[0]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_solving_after_a_fork():
    here = large()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(large).get(60), here)


def test_subnormal_tails_are_flushed_and_the_mode_is_restored():
    solver = mfg2gen.build(mfg2gen.Model(0, None, lambda i, theta: theta[i], 800, rate=0.5))
    w = quietly(solver.solve, "primal", 20, times=np.arange(801)).w  # The horizon is too long for the events.
    assert ((w != 0) & (np.abs(w) < 1e-305)).any()
    assert not ((w != 0) & (np.abs(w) < sys.float_info.min)).any()
    assert sys.float_info.min / 4 > 0


def test_ctrl_c_stops_a_long_run_and_leaves_the_solver_usable(ctrl_c):
    solver = reference("shock")
    before, timer = solver.solve().w, threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        solver.solve("players", 20_000, 1e-8)  # Hours, if the signal were not seen.
    assert np.array_equal(solver.solve().w, before)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_is_heard_inside_the_compiled_search(threads, monkeypatch):
    solver, calls = reference("shock"), []
    before = solver.solve("characteristics").w

    def interrupt():
        calls.append(threading.current_thread())
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("mfg2gen.solving.two_states.roots.check_for_stop", interrupt)
        solver.solve("characteristics", 500_000, times=[0], threads=threads)
    assert calls == [threading.current_thread()]
    assert np.array_equal(solver.solve("characteristics").w, before)


@pytest.mark.parametrize("horizon", [5, 10])
def test_roots_that_are_only_counted_change_nothing(horizon, monkeypatch):
    quick = reference("shock").solve("characteristics", 333, horizon=horizon)
    monkeypatch.setattr(Wanted, "THE_BEST", Wanted.BOTH_ENDS)
    every = reference("shock").solve("characteristics", 333, horizon=horizon)
    assert quick.count.max() > 1 and all(np.array_equal(quick.fields[name], x) for name, x in every.fields.items())


def test_paths_that_crowd_against_an_end_raise_no_doubt():
    assert not example("epidemic").solve("characteristics", 333, horizon=20, tolerance=1e-11).warnings


def test_neither_threads_nor_neighbours_change_a_characteristic():
    one, two = (reference("shock").solve("characteristics", 20_000, times=[0], threads=k).w for k in (1, 2))
    assert np.array_equal(one, two)
    flow, taus = LineFlow(reference("shock")._line(), 1e-11), np.array([0.0, 5.0])
    states = flow.start(np.linspace(0, 1, 21))
    alone = [flow.from_states(state[None], taus)[0] for state in states]
    assert np.array_equal(flow.from_states(states, taus), alone)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_progress_bar_shows_only_on_a_terminal():
    code = """
import sys, mfg2gen, mfg2gen.base.progress
mfg2gen.base.progress.PATIENCE = 0
solver = mfg2gen.build(sys.argv[1])
solver.solve(dt=1e-6)
"""
    import termios

    command = [sys.executable, "-c", code, str(EXAMPLES / "shock.py")]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run(command, stderr=theirs, check=True)
    assert b"potential" in os.read(ours, 4096)
