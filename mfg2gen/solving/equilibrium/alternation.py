"""Solving by sweeps alone: the shares that players expect must be those that their response brings about.

Both methods here need memory only in proportion to the path.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.numerics.failures import Stalled
from mfg2gen.numerics.krylov import NEARLY, krylov
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import Trajectory

MEMORY = 12
"""Earlier iterates that the next one draws on."""

PATIENCE = 5
"""Iterations that fail to halve the residual, after which Anderson's method is given up."""

MAX_ROUNDS, RELAXING_ROUNDS = 80, 400

FINEST = 1e-13
"""The tolerance of a sweep, at most."""

_INNER = 1e-4  # The tolerance of a sweep, beside the residual.
_FAR, _LEAVING = 1e-4, 0.25  # A residual, and what a round on the way from an equilibrium counts against patience.
_FOR_DIFFERENCES = 1e-11  # The tolerance of a sweep, at most, if responses are subtracted from each other.
_RELAXED = 3e-3  # A residual from which Newton's method can go on.
_REMESHED = (10, 40, 150)  # Rounds.
_RIDGE = 1e-12  # Keeps the least squares regular.


def respond(
    engine: Engine, path: Trajectory, tolerance: float, near: Trajectory | None = None
) -> tuple[Trajectory, Trajectory]:
    """The path with the values that its shares imply; and that again, with the shares that those values bring about.

    Those are sought from the shares of `near`.
    """
    believed = engine.sweep(path.copy(), False, tolerance)
    outcome = believed.copy()
    if near is not None and near.edges is outcome.edges:
        outcome.theta[...] = near.theta
    outcome = engine.sweep(outcome, True, tolerance)
    return believed if len(outcome.y) == len(believed.y) else believed.on(outcome.edges), outcome


class Round(NamedTuple):
    """One response. The vectors hold shares, weighted so that their norm is that of a function of time."""

    outcome: Trajectory
    weights: Array
    expected: Array
    residual: Array
    size: float
    """The largest residual, beside the scales of the shares."""

    @classmethod
    def to(cls, engine: Engine, path: Trajectory, tolerance: float, near: Trajectory | None = None) -> "Round":
        (believed, outcome), d = respond(engine, path, tolerance, near), path.d
        vectors = np.empty((3, outcome.y.size // 2 + d))
        floors = engine.floors if engine.game.analysis.has_poles else np.full(d, 1 / d)
        size = engine.kernels.compare_shares(believed, outcome, floors, vectors)
        return cls(outcome, vectors[0], vectors[1], vectors[2], size)

    def expecting(self, x: Array) -> Trajectory:
        path, shares = self.outcome.copy(), x / self.weights
        path.theta[...], path.ends[-1, path.d :] = shares[: -path.d].reshape(path.theta.shape), shares[-path.d :]
        return path


def alternate(engine: Engine, path: Trajectory, tolerance: float) -> Trajectory:
    """With Anderson's acceleration. It is the quickest method where it works, and gives up early elsewhere."""
    best, waited, size, rounds = np.inf, 0.0, 1.0, 0
    rises: list[Array] = []
    steps: list[Array] = []
    last: Round | None = None
    while waited < PATIENCE and rounds < MAX_ROUNDS:
        now = Round.to(engine, path, min(max(_INNER * min(size, best), FINEST, 10 * _INNER * tolerance), 1e-6))
        if (size := now.size) <= tolerance:
            return now.outcome
        step = now.residual
        if last is not None and len(last.residual) == len(step) and (norm := np.linalg.norm(step - last.residual)) > 0:
            rises = [*rises[1 - MEMORY :], (step - last.residual) / norm]
            steps = [*steps[1 - MEMORY :], rises[-1] + (now.expected - last.expected) / norm]
            basis = np.array(rises)
            step = step - np.linalg.solve(basis @ basis.T + _RIDGE * np.eye(len(basis)), basis @ step) @ np.array(steps)
        # A step against the players' own response heads for an equilibrium that the least error would lead away from.
        # Following the response instead makes the residual grow for a while.
        if is_leaving := size > _FAR and not step @ now.residual > 0:
            step, best = now.residual, size
        if step is now.residual:
            rises, steps = [], []
        best, waited = (size, 0) if size < best / 2 else (best, waited + (_LEAVING if is_leaving else 1))
        path, last, rounds = now.expecting(now.expected + step), now, rounds + 1
    if size <= NEARLY * tolerance:
        return now.outcome
    raise Stalled(f"alternating the two sweeps left a residual of {min(best, size):.1e}")


def relax(engine: Engine, path: Trajectory, fitted: Callable[[Trajectory], Trajectory]) -> Trajectory:
    """Move the beliefs a part of the way to each response, and return the best that they reach.

    Where players overreact, as to strong crowding, the part shrinks until the responses cease to swing. That is slow,
    but it needs no good start. From time to time the mesh is taken from `fitted`, which responds on one that suits.
    """
    part, last, best, least = 0.5, np.zeros(0), path, np.inf
    for done in range(RELAXING_ROUNDS):
        if done in _REMESHED:
            path = path.on(fitted(path).edges)
        now = Round.to(engine, path, 1e-6)
        if (norm := float(np.linalg.norm(now.residual))) < least:
            best, least = now.expecting(now.expected), norm
        if now.size <= _RELAXED:
            break
        if len(last) == len(now.residual):
            part = part / 2 if last @ now.residual < 0 else min(0.5, 1.1 * part)
        path, last = now.expecting(now.expected + part * now.residual), now.residual
    return best


def newton_krylov(engine: Engine, path: Trajectory, tolerance: float) -> Trajectory:
    def respond_to(now: Round, expected: Array) -> Round:
        return Round.to(engine, now.expecting(expected), inner, now.outcome)

    inner = min(max(FINEST, _INNER * tolerance), _FOR_DIFFERENCES)
    return krylov(Round.to(engine, path, inner), respond_to, tolerance).outcome
