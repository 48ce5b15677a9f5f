"""Games of hundreds of states: planes, economies and planners."""

import json
import os
import signal
import sys
import threading
from functools import cache, partial

import numpy as np
import pytest
import sympy as sp
from helpers import ROOT, close
from networks import Twin, build, confirm
from reference import large
from scipy import linalg

from mfg2gen import SolveError
from mfg2gen.base import progress, resources
from mfg2gen.solving.equilibrium import by_aggregates, fake_news
from mfg2gen.solving.games import engine as engines
from mfg2gen.solving.games.chain import Chain
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import Trajectory
from mfg2gen.solving.games.passes import Accuracy

VALUES = json.loads((ROOT / "tests/reference/large.json").read_text())
TWO_MEANS = large.economy(100, has_two_means=True)


@cache
def plane():
    return build(**large.plane(20))


@cache
def two_means():
    return build(**TWO_MEANS)


def agrees(path, name, tolerance):
    for found, expected in zip((path.U[0], path.theta[-1]), VALUES[name].values(), strict=True):
        close(found, expected, tolerance * np.abs(expected).max())


@pytest.mark.parametrize(
    ("name", "parameters"), [("plane 20", {}), ("crowded plane 20", {"diffusion": 0.01, "crowding": 1})]
)
def test_a_plane_is_solved_by_responses_alone(name, parameters):
    path = plane().equilibrium(large.crowd(20), tolerance=1e-6, parameters=parameters)
    agrees(path, name, 1e-6)
    assert path.method == "Anderson's method, from a best response" and path.exploitability < 1e-7
    close(path.theta.sum(axis=1), 1, 1e-10)


def test_a_loose_tolerance_and_a_guess_each_save_work():
    solve = partial(plane().equilibrium, large.crowd(20), parameters={"crowding": 0.101})
    guess = plane().equilibrium(large.crowd(20), tolerance=1e-6)
    rough, fine, guided = solve(tolerance=1e-4), solve(tolerance=1e-6), solve(guess, 1e-6)
    assert max(rough.statistics["work"], guided.statistics["work"]) < 0.75 * fine.statistics["work"]
    close(rough.U[0], fine.U[0], 1e-4)
    close(guided.U[0], fine.U[0], 1e-6)
    assert guided.method.endswith("from the guess")


def test_the_order_of_the_states_changes_neither_the_answer_nor_much_of_the_work():
    arguments, order = large.plane(20), np.random.default_rng(0).permutation(400)
    shuffled = build(**arguments | {"states": [arguments["states"][k] for k in order]})
    stiff = {"tolerance": 1e-6, "parameters": {"diffusion": 0.5}}
    path, usual = shuffled.equilibrium(large.crowd(20)[order], **stiff), plane().equilibrium(large.crowd(20), **stiff)
    close(path.U[0], usual.U[0][order], 1e-7)
    assert path.statistics["work"] < 1.3 * usual.statistics["work"]


def test_a_second_core_does_not_change_the_result(monkeypatch):
    monkeypatch.setattr(engines, "_FOR_A_THREAD", 0)
    found = []
    for cores in (1, 2):
        monkeypatch.setattr(resources, "spare_cores", lambda cores=cores: cores)
        path = plane().equilibrium(large.crowd(20), tolerance=1e-4)
        found.append((path.U.tobytes(), path.rates.tobytes(), path.exploitability, path.potential, path.statistics))
    assert found[0] == found[1]


def test_a_cost_of_moving_that_grows_as_the_root_of_the_density():
    arguments = large.plane(9, sp.sqrt)
    confirm(arguments, partial(build(**arguments).equilibrium, large.crowd(9), tolerance=1e-7))


def generator(network, rates):
    Q = np.zeros((len(network.states),) * 2)
    Q[tuple(network.links.T)] = rates
    return Q - np.diag(Q.sum(axis=1))


@pytest.mark.parametrize(
    ("diffusion", "horizon"), [(1e-4, 1), (0.02, 1), (1e4, 1e-2)], ids=["mild", "stiff", "very stiff"]
)
def test_a_pass_solves_the_forward_equation_whatever_its_rates(diffusion, horizon):
    game, start = plane()._games(horizon, {"diffusion": diffusion}), large.crowd(20)
    engine, edges = Engine(game, start), np.append(0, np.geomspace(1e-9 * horizon, horizon, 40))
    path = engine.integrate(Trajectory.constant(engine.tools, edges, start), True, 1e-11)
    Q = generator(game.network, 400 * diffusion)
    close(path.ends[-1, 400:], start @ linalg.expm(horizon * Q), 1e-11)


@pytest.mark.parametrize("is_transposed", [False, True])
def test_the_factors_of_a_chain_on_a_plane(is_transposed):
    game, random = plane()._games(), np.random.default_rng(0)
    rates, right = random.exponential(size=len(game.network.links)), random.normal(size=400)
    matrix = 0.3 * np.eye(400) - generator(game.network, rates)
    close(
        Chain(game.code, rates, 0.3).solve(right, is_transposed),
        linalg.solve(matrix.T if is_transposed else matrix, right),
        1e-13,
    )


def at_rest(arguments, steady):
    """Check a stationary equilibrium against the user's own formulas, and that no other control does better."""
    twin, U, theta, controls = Twin(arguments, steady), steady.U[None], steady.theta[None], steady.controls[None]
    h, g = twin.drift(np.zeros(1), U, theta, controls)
    close(h, 0 if twin.discount else steady.mean_cost, 1e-8)
    close(g, 0, 1e-9)
    (low, high), random = (bound(np.zeros(1), theta, controls) for bound in twin.bounds), np.random.default_rng(0)
    for size in np.repeat([1e-1, 1e-3], 5):
        other = np.clip(
            controls + size * random.normal(size=controls.shape), low, np.minimum(high, 0.5 + controls / 2 + controls)
        )
        assert not (twin.drift(np.zeros(1), U, theta, other)[0] < h - 1e-10).any()


@pytest.mark.parametrize("coupling", [lambda m: m**2, sp.log], ids=["square", "logarithm"])
def test_an_ergodic_game_on_a_torus(coupling):
    """The equations are those of the upwind scheme, written out."""
    (steady,) = build(**large.torus(n := 18, coupling)).stationary()
    U, theta, density = steady.U.reshape(n, n), steady.theta.reshape(n, n), sp.Symbol("density")
    h, g = large.landscape(n) + sp.lambdify(density, coupling(density))(n**2 * theta), 0
    for way in large.WAYS:
        fall = U - np.roll(U, np.negative(way), (0, 1))
        h -= 0.01 * n**2 * fall + (speed := n * np.maximum(fall, 0)) ** 2 / 2
        g += np.roll(flow := theta * (0.01 * n**2 + n * speed), way, (0, 1)) - flow
    close(h, steady.mean_cost, 1e-8)
    close(g, 0, 1e-9)
    assert steady.statistics["jacobians"] < 20 and steady.theta.min() > 0


@pytest.mark.filterwarnings("ignore:The stationary equilibria are not isolated")
def test_an_economy_whose_law_jumps_at_its_equilibrium():
    """On a coarse grid, the poorest start to save at one price, and nobody comes back. So the law is a mixture."""
    arguments = large.economy(40, has_two_means=True)
    (steady,) = build(**arguments).stationary()
    at_rest(arguments, steady)
    assert 0.3 < steady.means["K"] < 0.33


def test_an_economy_with_two_means_at_rest_and_on_its_way():
    (steady,) = two_means().stationary()
    at_rest(TWO_MEANS, steady)
    assert steady.means["L"] > 1.51
    path = confirm(TWO_MEANS, partial(two_means().equilibrium, large.households(100), tolerance=1e-7))
    assert path.method == "Anderson's method on the aggregates, from a stationary equilibrium"


def test_the_jacobian_of_the_aggregates_is_that_of_the_responses():
    """Near rest, a brief rise in the expected wealth is answered as the fake news says, but for its steps."""
    (steady,), steps = two_means().stationary(), 400
    engine = Engine(two_means()._games().ending(100, steady.U), steady.theta)
    path = Trajectory.constant(engine.tools, np.linspace(0, 100, 51), steady.theta)
    path.U[...], believed = steady.U[:, None], by_aggregates.measured(engine, path)
    news, knots = lambda t: np.exp(-(((t - 40) / 8) ** 2)), np.linspace(0, 100, steps + 1)
    moved = believed.values.copy()
    moved[: 2 * 50 : 2] += 1e-7 * news(path.times)
    outcome = engine.respond(path.copy(), Accuracy(1e-13), believed._replace(values=moved))[0]
    answer = (by_aggregates.measured(engine, outcome).values - believed.values)[: 2 * 50 : 2].ravel() / 1e-7

    near = fake_news.Linearisation(
        engine, 0.0, np.append(steady.U, steady.theta), believed.values[:2, 0], believed.values[-2:, 0]
    )
    expected = fake_news.jacobian(engine, near, steps)[: steps + 1, : steps + 1] @ news(knots)
    close(np.interp(path.times.ravel(), knots, expected), answer, 0.05 * np.abs(answer).max())


def test_one_local_optimum_without_the_search():
    solver = build(**large.epidemic(3))
    plan = solver.optimum(large.outbreak(3), tolerance=1e-7, search=False)
    agrees(plan, "planner 3", 1e-6)
    assert plan.completeness == "partial" and not plan.warnings
    with pytest.raises(SolveError, match="`search` must be True or False"):
        solver.optimum(large.outbreak(3), search="no")


@pytest.mark.parametrize("is_a_terminal", [False, True])
def test_a_long_solve_shows_where_it_stands(monkeypatch, capsys, is_a_terminal):
    for name, value in (("PATIENCE", 0), ("FIRST_LINE", 0), ("LONG", 0), ("_REFRESH", 0)):
        monkeypatch.setattr(progress, name, value)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_a_terminal)
    plane().equilibrium(large.crowd(20), tolerance=1e-6)
    text = capsys.readouterr().err
    assert "equilibrium: 0:00:0" in text and ", residual " in text and ("\r" in text) == is_a_terminal


def test_ctrl_c_stops_a_large_solve(ctrl_c):
    solver, parameters = plane(), {"diffusion": 0.001, "crowding": 5}
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        for _ in range(1000):
            solver.equilibrium(large.crowd(20), parameters=parameters)
    agrees(solver.equilibrium(large.crowd(20), tolerance=1e-6), "plane 20", 1e-6)
