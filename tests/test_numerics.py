"""The iterations that know no games, on equations whose solutions have closed forms."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from helpers import close, example
from scipy.optimize import brentq
from scipy.special import lambertw

from mfg2gen.numerics.continuation import Arcs, Point, Steps, arclength, natural
from mfg2gen.numerics.failures import OutOfBudget, Stalled
from mfg2gen.numerics.krylov import krylov
from mfg2gen.numerics.newton import DenseEquations, newton
from mfg2gen.numerics.work import Work
from mfg2gen.solving.games.anderson import DOGGED, Anderson


class Scalar(DenseEquations):
    lengths = (1, 0.3, 0.1)

    def __init__(self, f, slope):
        self.f, self.slope = f, slope

    def residual(self, x):
        return self.f(x)

    def jacobian(self, x):
        return self.slope(x)[..., None]

    def has_converged(self, now):
        return np.abs(now.residual[:, 0]) < 1e-13


def test_newton_shortens_steps_that_overshoot_and_drops_points_without_a_value():
    found = newton(Scalar(np.arctan, lambda x: 1 / (1 + x**2)), np.array([[0.5], [3.0], [np.nan], [-6.0]]), 40)
    assert found.has_converged.tolist() == [True, True, False, True]
    close(found.x[found.has_converged], 0, 1e-13)


class Response(NamedTuple):
    expected: np.ndarray
    residual: np.ndarray
    size: float


def test_a_fixed_point_that_plain_iteration_swings_away_from_is_found():
    weights = np.array([1.0, 3.0, 5.0])

    def respond(_, x):
        residual = weights * np.exp(-x) - x
        return Response(x, residual, np.abs(residual).max())

    close(krylov(respond(None, np.ones(3)), respond, 1e-12).expected, lambertw(weights).real, 1e-10)


@pytest.mark.parametrize("largest", [5, 500])
def test_andersons_method_finds_it_too_and_shortens_its_steps_where_the_response_overshoots(largest):
    weights, belief = np.geomspace(1, largest, 16), SimpleNamespace(expected=np.ones(16), noise=0.0)

    def respond(*_):
        belief.residual = weights * (1 - np.arctan(belief.expected)) - belief.expected
        return np.abs(belief.residual).max()

    belief.respond = respond
    iteration = Anderson(example("contacts")._games.model.code.kernels, belief, DOGGED, 1 / largest)
    for tolerance in (1e-3, 1e-11):
        iteration.converge(tolerance, is_near=False)
    close(
        belief.expected, [brentq(lambda x, w=w: w * (1 - np.arctan(x)) - x, 0, 2, xtol=1e-14) for w in weights], 1e-10
    )
    assert (iteration.mixing < 0.5) == (largest > 5)


def on_the_cubic(parameter, last):
    """Solve x³ − 3x = parameter near the last point. The lower branch folds at x = −1, where the parameter is 2."""
    guess = last.solution + last.secant(parameter) * (last.solution - last.before)
    found = newton(Scalar(lambda x: x**3 - 3 * x - parameter, lambda x: 3 * x**2 - 3), np.array([[guess]]), 8)
    if not found.has_converged[0] or abs(found.x[0, 0] - guess) > 0.1:
        raise Stalled("lost")
    return found.x[0, 0]


def test_natural_continuation_reaches_its_goal_exactly_and_stalls_at_a_fold():
    *_, last = natural(on_the_cubic, Point(-2.0, -2.0), 0.0, Steps(0.1, 1e-6))
    assert last.parameter == 0 and last.solution == pytest.approx(-(3**0.5), abs=1e-12)
    reached = []
    with pytest.raises(Stalled):
        reached.extend(natural(on_the_cubic, Point(-2.0, -2.0), 18.0, Steps(0.1, 1e-6)))
    assert reached[-1].parameter == pytest.approx(2, abs=1e-4)


class Cubic:
    """The same curve, as points (x, parameter), up to the parameter 18."""

    def tangent(self, z):
        return np.array([1, 3 * z[0] ** 2 - 3]) / np.hypot(1, 3 * z[0] ** 2 - 3)

    def way_to_the_end(self, z):
        return (18 - z[1]) / self.tangent(z)[1] if self.tangent(z)[1] > 0 else np.inf

    def longest_step(self, z):
        return 1.0

    def advance(self, z, length, is_last):
        found = z + length * self.tangent(z)
        for _ in range(8):
            matrix = [[3 * found[0] ** 2 - 3, -1], [0, 1] if is_last else self.tangent(z)]
            found -= np.linalg.solve(matrix, [found[0] ** 3 - 3 * found[0] - found[1], 0])
        if np.linalg.norm(found - z - length * self.tangent(z)) > length / 5:
            raise Stalled("it is on another branch")
        return found, self.tangent(found) @ self.tangent(z)


def test_arclength_goes_round_both_folds():
    points = np.array(list(arclength(Cubic(), np.array([-2.0, -2.0]), 0.1, Arcs(1e-6, 500, 0.95, 0, 0.99, (2, 1.2)))))
    close(points[-1], [3, 18], 1e-10)
    assert (np.diff(points[:, 0]) > 0).all() and (np.diff(points[:, 1]) < 0).any()


def test_a_part_has_its_own_limit_and_counts_for_the_whole():
    whole = Work()
    with pytest.raises(OutOfBudget):
        whole.part(10).spend(11)
    whole.part(10).spend(4)
    assert whole.done == 15
