"""One point at a time, by the solver for whole paths: for a game that is too stiff, long or abrupt to shoot across."""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.programs.program import DRIFT
from mfg2gen.records.results import PARTIAL
from mfg2gen.solving.equilibrium import search, solver
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.shooting.flow import Samples

_NEWTON_STEPS = 12
_NUDGE = 1e-4


class Found(NamedTuple):
    y: Array
    """U and θ at the start."""
    final: Array
    samples: Samples


def through(game: Game, theta: Array, tau: float, tolerance: float, searches: bool) -> tuple[list[Found], bool]:
    """The equilibria from θ with this time to go, and whether the search saw no sign of another."""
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


def _found(solved: solver.Solved) -> Found:
    engine, path, d = solved.engine, solved.coarse, solved.engine.d
    effort = (engine.evaluate(DRIFT, path.times, path.y, engine.game.slots.efforts) * path.theta).sum(axis=1).ravel()
    t, weights = path.times.ravel() + engine.game.start, (path.widths[:, None] * mesh.WEIGHTS).ravel()
    samples = Samples(np.zeros(len(t), np.intp), t, weights, mesh.by_point(path.theta), effort)
    return Found(solved.path.ends[0], solved.path.ends[-1, d:], samples)


def invert(game: Game, upsilon: Array, tau: float, tolerance: float, orientation: float) -> Array | None:
    """The θ at which U is υ, by Newton's method from the centre; unless U has turned over there."""

    def values(theta: Array) -> Array:
        found = through(game, theta, tau, tolerance, searches=False)[0]
        return found[0].y[: game.d] if found else np.full(game.d, np.nan)

    theta, size, slopes = np.full(game.d, 1 / game.d), np.inf, np.eye(game.d)
    for _ in range(_NEWTON_STEPS):
        here = values(theta)
        if size > _NUDGE:
            slopes = np.column_stack([(values(theta + _NUDGE * way) - here) / _NUDGE for way in np.eye(game.d)])
        if not np.isfinite(slopes).all() or not np.isfinite(here).all() or not np.linalg.det(slopes):
            return None
        step = np.linalg.solve(slopes, upsilon - here)
        size = np.abs(step).max()
        theta = theta + step / max(1, 2 * size / np.abs(theta).max())
        if size < 10 * tolerance:
            return theta if np.linalg.det(slopes) * orientation > 0 else None
    return None
