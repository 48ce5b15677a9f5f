"""Guesses for every equilibrium of a game of few states, by following paths back from all over the simplex.

Each equilibrium is a θ(T) whose path arrives at θ₀. Cells of θ(T) are cut until the map is as good as linear on them,
and those that cannot hold a solution are dropped. Backwards the shares are unstable, so on a long or stiff game the
cells run out before that, and the guesses are only the nearest misses.
"""

from itertools import product

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.kernels.tableaux import ORDER_5
from mfg2gen.programs.program import POLICY
from mfg2gen.programs.smoothing import FULLEST, POLE_INSET
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import Trajectory
from mfg2gen.solving.shooting.flow import Flow

FIRST_CUTS = {2: 512, 3: 24, 4: 8}
"""Each side is first cut into so many pieces, by the number of states."""

MAX_STEPS, MAX_CELLS, MAX_DEPTH = 400, 256, 24
MAX_WORK = 3_000_000
"""All the paths together may take so many steps."""

NEAR_MISSES = 8

_MIN_STEPS = 32
_STEPS_PER_JUMP = 3  # In the mean time between a player's moves.
_LINEAR = 0.15  # Of a cell's half width.
_HOPELESS = 1e6  # The least miss, if the shares are so unstable that no depth would do.
_TOLERANCE = 1e-3  # Of a step. The paths are only guesses, and their error is far less than its estimate.
_LOST = 1e30  # The miss of a path that cannot be followed.
_CLOSE = 0.02  # In θ(0).
_SINGULAR = 1e-14  # A singular value, relative to the largest.


def _on_the_simplex(cube: Array) -> Array:
    """Map the cube onto the simplex. Each coordinate takes its share of what the earlier ones left."""
    left = np.cumprod(np.column_stack([np.ones(len(cube)), 1 - cube]), axis=1)
    return np.asarray(left * np.column_stack([cube, np.ones(len(cube))]))


def guesses(engine: Engine, known: Trajectory) -> list[tuple[Array, Array]]:
    """Return some guesses, each as times and U and θ at those. An equilibrium shows how fast the game is."""
    game, d = engine.game, engine.d
    rates = engine.evaluate(POLICY, known.times, known.y, game.slots.rates).max(axis=(0, 2))
    fastest = np.bincount(game.network.links[:, 0], rates).max() + game.analysis.discount
    steps = max(_MIN_STEPS, _STEPS_PER_JUMP * fastest * game.horizon) * (2 if engine.smoothing else 1)
    if d not in FIRST_CUTS or steps + len(game.calendar.knots) > MAX_STEPS:
        return []
    times = mesh.cut(game.calendar.knots, np.ceil(steps * np.diff(game.calendar.knots) / game.horizon).astype(np.intp))
    flow = Flow(engine.seeing(POLE_INSET, FULLEST, confines=True), game.calendar, _LOST, ORDER_5)
    with np.errstate(all="ignore"):
        finals = _on_the_simplex(_candidates(flow, len(times)))
    taus = np.tile(game.horizon - times, len(finals))
    paths = flow.without_slopes(finals.repeat(len(times), axis=0), taus, _TOLERANCE).reshape(-1, len(times), 2 * d)
    paths[..., d:] = paths[..., d:].clip(0, 1)
    return [(times, path) for path in paths if np.isfinite(path).all()]


def _candidates(flow: Flow, steps: int) -> Array:
    """Return points of the cube whose paths arrive at the start, or near it. A path counts as so many steps."""
    engine = flow.engine
    sides, half = engine.d - 1, 0.5 / FIRST_CUTS[engine.d]
    corners = np.array(list(product((-1, 1), repeat=sides)))
    centres = np.array(list(product(np.arange(half, 1, 2 * half), repeat=sides)))
    found, nearest = np.zeros((0, sides)), np.zeros((0, sides))
    work = 0
    for _ in range(MAX_DEPTH):
        points = (centres[:, None] + half * np.vstack([corners, np.zeros(sides)])).reshape(-1, sides)
        starts = flow.without_slopes(_on_the_simplex(points), np.full(len(points), engine.game.horizon), _TOLERANCE)
        misses = starts[:, engine.d : -1] - engine.theta0[:-1]
        misses = np.nan_to_num(misses, nan=_LOST).clip(-_LOST, _LOST).reshape(len(centres), -1, sides)
        slopes, mean = corners.T @ misses[:, :-1] / len(corners), misses[:, :-1].mean(axis=1, keepdims=True)
        bends = np.hstack([misses[:, :-1] - corners @ slopes, misses[:, -1:]]) - mean
        inverse, slack = np.linalg.pinv(slopes, rcond=_SINGULAR), 2 * np.abs(bends).max(axis=1)
        root, uncertainty = -(misses[:, -1:] @ inverse)[:, 0], np.abs(bends @ inverse).max(axis=1)
        may_hold = (
            (misses.min(axis=1) <= slack) & (misses.max(axis=1) >= -slack) & (np.abs(root) <= 1.1 + 3 * uncertainty)
        ).all(axis=1)
        is_linear = (uncertainty.max(axis=1) < _LINEAR) & (slack.max(axis=1) < _CLOSE)
        for point in (centres + half * root)[may_hold & is_linear].clip(0, 1):
            found = found if (np.abs(found - point).max(axis=1) < half / 2).any() else np.vstack([found, point])
        order = np.argsort(np.abs(misses[:, -1]).max(axis=1), kind="stable")
        nearest, half = centres[order[(may_hold & ~is_linear)[order]]], half / 2
        work += len(points) * steps
        if not len(nearest) or work > MAX_WORK or np.abs(misses[:, -1]).max(axis=1).min() > _HOPELESS:
            break
        centres = (nearest[:MAX_CELLS, None] + half * corners).reshape(-1, sides)
    return np.vstack([found, nearest[: NEAR_MISSES**2 : NEAR_MISSES]])
