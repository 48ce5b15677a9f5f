"""U, Ψ, Θ and V at any points, along characteristics."""

import pickle

import numpy as np
import pytest
import sympy as sp
from helpers import SHARES, best, close, example, quietly
from helpers import reference as of_two_states
from networks import VALUES, build, reference, three
from scipy.integrate import quad

import mfg2gen
from mfg2gen import ResultWarning, SolveError, t

THETA = np.array([[0.3, 0.7], [0.9, 0.5], [0.029422945, 1.085070911]]).T
UPSILON = np.array([[0.552650501, 0.738182536], [0.990904834, 0.821156918], [0.5, 0.9]]).T


def test_the_table_of_example_one():
    solver = example("shock")
    close(solver.U(THETA, 4.7), UPSILON, 1e-8)
    close(solver.Theta(UPSILON, 4.7), THETA, 1e-8)
    close(solver.Psi(THETA, 4.7), [-0.155653775, 0.154640040, 0.019833316], 1e-8)
    close(solver.V(UPSILON, 4.7), [0.838176700, 1.147752769, 0.971441976], 1e-8)
    close(solver.Theta((0, 0), 4.7), 0, 1e-9)


def gradient_game():
    """With a season, a date, a discount, a cross term and a logarithm, which is defined beyond the simplex."""
    season = 1 + sp.sin(3 * t) / 2 + sp.Piecewise((0, t < 0.3), (0.5, True))
    return three(
        lambda i, x: season * sp.log(2 + x[i]) + x[i % 3 + 1] * x[(i + 1) % 3 + 1] + i * t / 10,
        terminal=lambda i, x: x[i] + x[i] ** 3 / 6 + i / 10,
        discount=0.3,
        horizon=0.5,
    )


POINTS = np.array([[0.2, 0.5, 0.3], [0.9, 0.4, 1.3], [-0.2, 0.3, 0.6], [0.05, 0.1, 0.2]]).T
STEP = 1e-4


def slopes(function, x, time):
    """By each coordinate, and then by t."""
    ways = STEP * np.eye(4)[:, :, None]
    return np.array([function(x + w[:3], time + w[3]) - function(x - w[:3], time - w[3]) for w in ways]) / (2 * STEP)


def test_the_four_systems_belong_together_and_solve_their_equations():
    model, time = mfg2gen.Model(**gradient_game()), 0.1
    solver, pdes = mfg2gen.build(model), mfg2gen.derive(model).pdes
    U = solver.U(POINTS, time)
    close(solver.Theta(U, time), POINTS, 1e-8)
    close(slopes(solver.Psi, POINTS, time)[:3], U, 1e-6)
    close(slopes(solver.V, U, time)[:3], POINTS, 1e-6)
    for name, function, x in (
        ("primal_system", solver.U, POINTS),
        ("dual_system", solver.Theta, U),
        ("hamilton_jacobi", solver.Psi, POINTS),
        ("dual_hamilton_jacobi", solver.V, U),
    ):
        unknowns = [next(iter(pde.lhs.atoms(sp.Derivative))).expr for pde in pdes[name]]
        values, rises = np.reshape(function(x, time), (-1, 4)), slopes(function, x, time).reshape(4, -1, 4)
        for k in range(4):
            known = {f.diff(axis): rises[j, i, k] for i, f in enumerate(unknowns) for j, axis in enumerate(f.args)}
            known |= dict(zip(unknowns, values[:, k], strict=True))
            known |= dict(zip(unknowns[0].args, [*x[:, k], time], strict=True))
            close([float((pde.lhs - pde.rhs).xreplace(known).evalf()) for pde in pdes[name]], 0, 2e-6)


def test_a_formula_with_a_pole_is_taken_as_written_off_the_simplex():
    solver = build(**three(lambda i, x: 1 / (2 + x[i]), rate=0, cost=lambda mu: 0, terminal=0, horizon=2))
    close(solver.U(POINTS, 0.5), 1.5 / (2 + POINTS), 1e-9)
    close(solver.Psi(POINTS, 0.5), 1.5 * (np.log(2 + POINTS).sum(axis=0) - np.log(12)), 1e-9)


@pytest.mark.parametrize("name", ["cyclic", "contacts", "crowd_aversion", "migration", "botnet"])
def test_on_the_simplex_U_is_that_of_the_equilibrium(name):
    starts = VALUES[name]["starts"]
    U = reference(name).U(np.transpose([start["theta0"] for start in starts]), 0)
    close(U.T, [start["equilibria"][0]["U"] for start in starts], 1e-7)


def test_a_stiff_game_from_a_later_time():
    """One state pays for a while and is left fast, so its value has a closed form."""
    pulse = sp.Piecewise((1, (t > 0.4) & (t < 0.45)), (0, True))
    solver = build(**three(lambda i, x: pulse * int(i == 1), lambda mu: 0, rate=200, terminal=0))
    times = np.array([0.3, 0.44])
    exact = [quad(lambda s, now=now: (1 + 2 * np.exp(-600 * (s - now))) / 3, max(now, 0.4), 0.45)[0] for now in times]
    close(solver.U([0.5, 0.2, 0.3], times)[0], exact, 1e-9)


def test_where_values_compete_the_result_says_so():
    starts = VALUES["standards"]["starts"]
    with pytest.warns(ResultWarning, match="2 of 3 points several values compete.*lowest potential"):
        U = reference("standards").U(np.transpose([start["theta0"] for start in starts]), 0)
    assert U.count.tolist() == [len(start["equilibria"]) for start in starts] and len(U.warnings) == 1
    close(U.T, [start["equilibria"][0]["U"] for start in starts], 1e-7)
    assert pickle.loads(pickle.dumps(U)).count.tolist() == [7, 7, 1] and type(U + 1) is type(U[0]) is np.ndarray
    first, second = quietly(of_two_states("tilted").U, (SHARES, 1 - SHARES), 0)
    close(first - second, best("tilted"), 1e-7)


def test_without_a_potential_nothing_chooses():
    solver = build(**three(lambda i, x: 1 - x[i] + x[i % 3 + 1] / 10, terminal=0, horizon=2.5))
    with pytest.warns(ResultWarning, match="no potential to choose"):
        U = solver.U([[0.33, 0.9], [0.33, 0.05], [0.34, 0.05]], 0)
    assert np.isnan(U[:, 0]).all() and np.isfinite(U[:, 1]).all() and U.count[0] > 1


def test_theta_ends_where_u_stops_being_invertible():
    """On the diagonal w_ζ = 2 tan(π/4 − τ) where the mass is 1, and each value there is (1 + τ)/2."""
    taus = np.pi / 4 + np.array([-0.02, 0.02])
    with pytest.warns(ResultWarning, match="1 of 2 points U has ceased to be invertible"):
        Theta = example("shock").Theta([(1 + taus) / 2] * 2, 5 - taus)
    close(Theta[:, 0], 0.5, 1e-7)
    assert np.isnan(Theta[:, 1]).all() and Theta.count.tolist() == [1, 0]


def test_theta_of_a_game_that_is_too_stiff_to_shoot_across():
    solver = build(**three(rate=lambda i, j, x, mu: 20 + mu[j], terminal=lambda i, x: x[i]))
    close(quietly(solver.Theta, solver.U([0.5, 0.2, 0.3], 0), 0), [0.5, 0.2, 0.3], 1e-6)


def test_what_does_not_exist_is_refused_with_the_reason():
    for call, message in (
        (lambda: reference("standards").Theta([0, 0, 0], 1), 'inverse of U_T.*singular.*solve\\("dual"\\)'),
        (lambda: reference("cyclic").Psi([0.2, 0.3, 0.5], 1), "potential on ℝᵈ.*running cost is no gradient.*reduced"),
        (lambda: reference("cyclic").V([0.2, 0.3, 0.5], 1), "potential on ℝᵈ"),
        (lambda: reference("contacts").Psi([0.2, 0.3, 0.5], 1), "depends on θ"),
        (lambda: reference("cyclic").U([0.2, 0.8], 1), "each of the 3 states"),
        (lambda: reference("cyclic").U([0.2, 0.3, np.nan], 1), "finite"),
        (lambda: reference("cyclic").U([0.2, 0.3, [0.5, 0.6]], [0, 1, 2]), "do not broadcast"),
        (lambda: reference("cyclic").U([0.2, 0.3, 0.5], 3), "between 0 and 2"),
    ):
        with pytest.raises(SolveError, match=message):
            call()


def test_shapes_broadcast_and_the_horizon_has_the_terminal_data():
    solver, x = reference("cyclic"), np.linspace(0, 1, 3)
    assert solver.U((x[:, None], x, 0.1), np.full((2, 1, 1), 1.9)).shape == (3, 2, 3, 3)
    close(solver.U({1: 0.25, 3: 2}, 2), [0.25, 0, 2], 0)
    assert solver.U((x[:0], 0, 0), 1).shape == (3, 0)
