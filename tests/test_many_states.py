"""Equilibria of any number of states, against reference values, closed forms, and the user's own formulas."""

from functools import partial

import numpy as np
import pytest
import sympy as sp
from helpers import VALUES as OF_TWO_STATES
from helpers import close, example, quietly
from helpers import reference as two_states
from networks import MIXED_ARC, VALUES, ByState, build, confirm, effort, reference, three
from reference import models
from reference.many_states import MODELS

import mfg2gen
from mfg2gen import ResultWarning, SolveError
from mfg2gen.programs.program import DRIFT
from mfg2gen.solving.equilibrium import search
from mfg2gen.solving.equilibrium.solver import engine_for

STARTS = [(name, start) for name in MODELS for start in VALUES[name]["starts"]]


def miss(path, expected):
    return max(np.abs(path.U[0] - expected["U"]).max(), np.abs(path.theta[-1] - expected["theta_T"]).max())


@pytest.mark.parametrize(("name", "start"), STARTS, ids=[name for name, _ in STARTS])
def test_the_reference_models(name, start):
    found, expected = reference(name).equilibria(start["theta0"]), start["equilibria"]
    assert len(found) == len(expected)
    assert found.completeness == (
        "consistent" if name in ("vaccination", "contacts", "botnet", "standards") else "unique"
    )
    for each in expected:
        path = min(found, key=lambda path: miss(path, each))
        assert miss(path, each) < 1e-7 and abs(path.cost - each["cost"]) < 1e-7
        assert path.exploitability < 1e-8 and path.error < 1e-7
        assert path.rates.shape == path.controls.shape == (len(path.t), len(path.moves))
        close(path.theta.sum(axis=1), 1, 1e-9)


def switches(path, move):
    jumps = np.flatnonzero(np.abs(np.diff(path.rates[:, path.moves.index(move)])) > 0.1)
    assert (np.diff(path.t)[jumps] < 1e-9).all()
    return path.t[jumps]


def test_the_published_vaccination_cost_and_the_switching_times():
    path = example("vaccination").equilibrium({"S": 0.4, "I": 0.4, "R": 0.2})
    assert path.cost == pytest.approx(0.6822968, abs=1e-7)
    close(switches(path, ("S", "R")), [0.02465143], 1e-8)
    assert set(path.controls[:, 2]) == {0, 10}
    close(switches(reference("botnet").equilibrium([0.25] * 4), ("DI", "UI")), [8.635517], 1e-6)


def test_the_mixed_arc():
    (path,) = found = build(**MIXED_ARC).equilibria(0.9)
    close(switches(path, (1, 2)), [0.679295281, 3.419005990], 1e-7)
    close([path.w[0], path.zeta[-1]], [0.227076149, 0.586277170], 1e-7)
    on_it = (path.t > 0.6792954) & (path.t < 3.419005)
    close(np.column_stack([path.zeta, path.w, path.rates[:, 0]])[on_it] - [0.5075, 0.05, 0.291133005], 0, 1e-6)
    assert set(path.rates[~on_it, 0].round(6)) <= {0, 1, 0.291133} and found.completeness == "unique"


def test_a_uniform_crowd_stays_put():
    path = reference("crowd_aversion").equilibrium([0.1] * 10, times=[0, 0.2, 0.5])
    close(path.U, (0.5 - path.t[:, None]) / 10 + np.zeros(10), 1e-12)
    assert path.t.tolist() == [0, 0.2, 0.5]


def split(arguments):
    """The same game, with state 2 as two identical states. One control sends half of those who leave 1 to each."""

    def merged(theta):
        return ByState({1: theta["1"], 2: theta["2a"] + theta["2b"]})

    def own(i, mu):
        return ByState({2: mu["2a"]} if i == "1" else {1: mu["1"]})

    rate, bounds = arguments.get("rate", lambda i, j, theta, mu: mu[j]), arguments.get("bounds", (0, sp.oo))
    changes = dict(
        states=["1", "2a", "2b"],
        moves=[("1", "2a"), ("1", "2b"), ("2a", "1"), ("2b", "1")],
        cost=lambda i, theta, mu: arguments["cost"](int(i[0]), merged(theta), own(i, mu)),
        rate=lambda i, j, theta, mu: rate(int(i[0]), int(j[0]), merged(theta), own(i, mu)) / (2 if i == "1" else 1),
        terminal=lambda i, theta: arguments["terminal"](int(i[0]), merged(theta)),
        bounds=lambda i, j: bounds(int(i[0]), int(j[0])) if callable(bounds) else bounds,
    )
    return (
        arguments
        | changes
        | ({"potential": lambda x: arguments["potential"](merged(x))} if "potential" in arguments else {})
    )


@pytest.mark.parametrize("name", models.MODELS)
def test_two_states_by_the_general_solver_and_with_one_split(name):
    whole, halves = two_states(name), build(**split(models.MODELS[name]))
    for entry in OF_TWO_STATES[name][1:4:2]:
        zeta, expected = entry["zeta"], sorted((x["w"], x["U1"], x["zeta_T"]) for x in entry["equilibria"])
        found = [x.path.ends for x in search.find(whole._games(), np.array([zeta, 1 - zeta]), 1e-8).paths]
        close(sorted((x[0, 0] - x[0, 1], x[0, 0], x[-1, 2]) for x in found), expected, 1e-7)
        paths = halves.equilibria([zeta, 0.3 * (1 - zeta), 0.7 * (1 - zeta)])
        close(sorted((x.U[0, 0] - x.U[0, 2], x.U[0, 0], x.theta[-1, 0]) for x in paths), expected, 1e-7)
        if "Upsilon" in entry["equilibria"][0]:
            close([x.potential for x in paths], [x["Upsilon"] for x in entry["equilibria"]], 1e-7)


def test_a_path_of_two_states_has_both_sets_of_names():
    solver = two_states("shock")
    for path in (
        solver.equilibria(zeta0=0.3)[0],
        solver.equilibrium([0.3, 0.7]),
        solver.equilibria({1: 0.3, 2: 0.7})[0],
    ):
        close(
            np.column_stack([path.theta, path.U]), np.column_stack([path.zeta, 1 - path.zeta, path.U1, path.U2]), 1e-12
        )
        close(
            [path.w[0], path.potential], [OF_TWO_STATES["shock"][1]["equilibria"][0][x] for x in ("w", "Upsilon")], 1e-7
        )
        assert path.moves == ((1, 2), (2, 1)) and path.cost == path.theta[0] @ path.U[0] and 0 < path.error < 1e-7


def test_two_states_with_labels_one_move_and_a_mean():
    K = sp.Symbol("K")
    arguments = dict(
        states=["town", "city"],
        moves=[("town", "city")],
        means={K: lambda i: 3 * int(i == "city")},
        cost=lambda i, theta, mu: effort(mu) + (2 if i == "town" else K),
        terminal=0,
        horizon=2,
    )
    solver = build(**arguments)
    path, (other,) = confirm(arguments, partial(solver.equilibrium, {"town": 1})), solver.equilibria(1)
    close([other.w[0], other.means["K"][-1]], [path.w[0], 3 * path.theta[-1, 1]], 1e-7)
    assert other.rates.shape == (len(other.t), 1) and other.states == ("town", "city")
    assert solver.solve(n=1000).w[0, -1] == pytest.approx(path.w[0], abs=2e-3)


def test_a_guess_leads_to_the_equilibrium_near_it():
    solver = reference("standards")
    found = solver.equilibria([0.3, 0.33, 0.37])
    assert [x.potential for x in found] == sorted(x.potential for x in found)
    for path in found:
        close(solver.equilibrium([0.3, 0.33, 0.37], guess=path).U[0], path.U[0], 1e-8)
        moved = solver.equilibrium([0.3, 0.331, 0.369], path, parameters={"kappa": 1.01}, horizon=2.51)
        close(moved.theta[-1], path.theta[-1], 0.02)
    assert solver.equilibrium([0.3, 0.33, 0.37]).theta[-1].max() > 0.8  # Without one, it is not a knife-edge.


def test_the_potential_has_the_values_for_its_slope():
    """Ψ(θ₀ + δ) − Ψ(θ₀ − δ) = 2 δ · U, whatever F is: here it has no closed form, and holds a mean and the time."""
    K, way = sp.Symbol("K"), np.array([1e-4, -3e-4, 2e-4])
    solver = build(
        **three(
            lambda i, theta: i * sp.exp(K**2 / 9) * (1 + mfg2gen.t) + sp.log(theta[i]), terminal=lambda i, x: x[i] ** 3
        ),
        means={K: lambda i: i},
        discount=0.3,
    )
    below, path, above = (solver.equilibrium([0.5, 0.3, 0.2] + side * way) for side in (-1, 0, 1))
    assert above.potential - below.potential == pytest.approx(2 * way @ path.U[0], rel=1e-5)
    assert reference("cyclic").equilibrium([1, 0, 0]).potential is None


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
def test_the_estimate_covers_the_error(tolerance):
    start = VALUES["cyclic"]["starts"][2]
    path = reference("cyclic").equilibrium(start["theta0"], tolerance=tolerance)
    assert miss(path, start["equilibria"][0]) <= path.error + 2e-11 <= 2 * tolerance + 2e-11


def test_the_indices_show_that_one_is_missing(monkeypatch):
    monkeypatch.setattr(search, "MAX_EQUILIBRIA", 2)
    with pytest.warns(ResultWarning, match="indices of the 2 that it found add up to [02]"):
        found = reference("standards").equilibria([0.3, 0.33, 0.37])
    assert found.completeness == "partial" and "partial" in repr(found)


def test_a_large_game_is_searched_within_a_budget():
    solver = build(states=70, cost=lambda i, theta, mu: effort(mu) * 5 - theta[i], terminal=0, horizon=4)
    with pytest.warns(ResultWarning, match="too large"):
        found = solver.equilibria(np.full(70, 1 / 70))
    assert found.completeness == "partial" and len({path.theta[-1].argmax() for path in found}) > 3
    assert max(path.exploitability for path in found) < 1e-8


def test_the_general_solver_stands_in_where_the_search_of_two_states_stalls(monkeypatch):
    def stall(*_, **__):
        raise SolveError("stalled")

    monkeypatch.setattr("mfg2gen.solving.two_states.equilibria.find", stall)
    close(
        [x.w[0] for x in quietly(two_states("shock").equilibria, 0.3)],
        [x["w"] for x in OF_TWO_STATES["shock"][1]["equilibria"]],
        1e-7,
    )


def test_both_solvers_give_one_potential_to_two_states_whose_rates_follow_the_shares():
    def rate(i, j, th, mu):
        return mu[j] + (th[1] - th[1] ** 2 / 2 if i == 1 else th[1] ** 2 / 2)

    solver = mfg2gen.build(mfg2gen.Model(**models.MODELS["entropic"] | {"rate": rate}))
    (listed,), single = solver.equilibria(0.3), solver.equilibrium(0.3)
    assert listed.method != single.method and listed.potential is not None
    close(single.potential, listed.potential, 1e-7)


def test_monotonicity_is_decided_on_the_changes_that_keep_the_mass_of_each_group():
    """Everyone is drawn to a large group. That could herd players only if they could change their group."""

    def cost(i, theta, mu):
        return effort(mu) + theta[i] - 5 * sum(theta[i[0], k] for k in (1, 2))

    states = [(group, k) for group in "ab" for k in (1, 2)]
    within = [(i, j) for i in states for j in states if i != j and i[0] == j[0]]
    arguments = dict(states=states, cost=cost, terminal=0, horizon=1)
    assert build(**arguments, moves=within).equilibria([0.5, 0.1, 0.1, 0.3]).completeness == "unique"
    assert not mfg2gen.derive(mfg2gen.Model(**arguments)).is_monotone


def test_a_variant_of_an_engine_leaves_its_equations_as_they_were():
    game = reference("vaccination")._games()
    engine, y = engine_for(game, np.array([0.4, 0.4, 0.2])), np.array([[0.6, 1, 0, 0.2, 0.3, 0.5]])

    def drift(each):
        return each.at_points(DRIFT, np.zeros(1), y, game.code.drift)

    before = drift(engine)
    for variant in (engine.smoothed(0.01), engine.coupled(0.5), engine.with_stiffness(2 * engine.stiffness)):
        assert not np.allclose(drift(variant), before) and np.array_equal(drift(engine), before)
