"""One point at a time, by the solver for whole paths: for a game that is too stiff, long or abrupt to shoot across."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Mask
from mfg2gen.errors import SolveError
from mfg2gen.numerics.newton import DenseEquations, Iterate, newton
from mfg2gen.programs.program import DRIFT
from mfg2gen.records.results import PARTIAL
from mfg2gen.solving.equilibrium import search, solver
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.shooting.flow import Samples

_NEWTON_STEPS = 12
_NUDGE = 1e-4


class WholePath(NamedTuple):
    y: Array
    """These are U and θ at the start."""
    final: Array
    samples: Samples


def through(game: Game, theta: Array, tau: float, tolerance: float, searches: bool) -> tuple[list[WholePath], bool]:
    """Return the equilibria from θ with this time to go, and whether the search saw no sign of another."""
    if game.analysis.has_poles and not ((theta >= 0) & (theta <= 1)).all():
        return [], False
    rest = game.from_time(game.horizon - tau)
    try:
        if not searches:
            return [_found(solver.solve(rest, theta, None, tolerance))], False
        paths, completeness, _ = search.find(rest, theta, tolerance)
    except SolveError:
        return [], False
    return list(map(_found, paths)), completeness != PARTIAL


def _found(solved: solver.Solved) -> WholePath:
    engine, path, d = solved.engine, solved.coarse, solved.engine.d
    effort = (engine.evaluate(DRIFT, path.times, path.y, engine.game.slots.efforts) * path.theta).sum(axis=1).ravel()
    t, weights = path.times.ravel() + engine.game.start, (path.widths[:, None] * mesh.WEIGHTS).ravel()
    samples = Samples(np.zeros(len(t), np.intp), t, weights, mesh.by_point(path.theta), effort)
    return WholePath(solved.path.ends[0], solved.path.ends[-1, d:], samples)


class _Inversion(DenseEquations):
    """These equations say that U is υ. They take one point, and their matrix comes from differences."""

    def __init__(self, game: Game, upsilon: Array, tau: float, tolerance: float) -> None:
        self._game, self._upsilon, self._tau, self._tolerance = game, upsilon, tau, tolerance
        self.matrix, self._is_stale, self._miss = np.eye(game.d), True, cache(self._miss_at)

    def _miss_at(self, *theta: float) -> Array:
        found = through(self._game, np.array(theta), self._tau, self._tolerance, searches=False)[0]
        return (found[0].y[: self._game.d] if found else np.nan) - self._upsilon

    def residual(self, x: Array) -> Array:
        return np.array([self._miss(*point) for point in x])

    def jacobian(self, x: Array) -> Array:
        if self._is_stale:
            self.matrix = (self.residual(x + _NUDGE * np.eye(self._game.d)) - self.residual(x)).T / _NUDGE
        return self.matrix[None].copy()

    def has_converged(self, now: Iterate) -> Mask:
        self._is_stale = now.size[0] > _NUDGE
        return np.asarray((now.size < 10 * self._tolerance) & (np.linalg.matrix_rank(now.matrix) == self._game.d))

    def longest_step(self, x: Array) -> float:
        return float(np.abs(x).max() / 2)


def invert(game: Game, upsilon: Array, tau: float, tolerance: float, orientation: float) -> Array | None:
    """Return the θ at which U is υ, by Newton's method from the centre; or None if U has turned over there."""
    equations = _Inversion(game, upsilon, tau, tolerance)
    (theta,), (has_converged,), (step,) = newton(equations, np.full((1, game.d), 1 / game.d), _NEWTON_STEPS)
    return theta + step if has_converged and np.linalg.det(equations.matrix) * orientation > 0 else None
