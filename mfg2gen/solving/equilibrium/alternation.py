"""Solving by passes alone: the shares that players expect must be those that their response brings about.

Both methods here need memory only in proportion to the path.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.numerics.anderson import anderson
from mfg2gen.numerics.krylov import krylov
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import Trajectory

RELAXING_ROUNDS = 400

FINEST = 1e-13
"""No pass has a finer tolerance than this."""

_INNER = 1e-4  # The tolerance of a pass, relative to the residual.
_FOR_DIFFERENCES = 1e-11  # The tolerance of a pass, at most, if responses are subtracted from each other.
_ROUGHEST = 1e-6  # The tolerance of a pass, far from the solution.
_RELAXED = 3e-3  # A residual from which Newton's method can go on.
_REMESHED = (10, 40, 150)  # Rounds.


def respond(
    engine: Engine, path: Trajectory, tolerance: float, near: Trajectory | None = None
) -> tuple[Trajectory, Trajectory]:
    """Return the path with the values that its shares imply; and that again, with the shares that those values bring
    about.

    Those are sought from the shares of `near`.
    """
    believed = engine.integrate(path.copy(), False, tolerance)
    outcome = believed.copy()
    if near is not None and near.edges is outcome.edges:
        outcome.theta[...] = near.theta
    outcome = engine.integrate(outcome, True, tolerance)
    return believed if len(outcome.y) == len(believed.y) else believed.on(outcome.edges), outcome


class Round(NamedTuple):
    """This is one response. The vectors hold shares, weighted so that their norm is that of a function of time."""

    outcome: Trajectory
    weights: Array
    expected: Array
    residual: Array
    size: float
    """This is the largest residual, relative to the scales of the shares."""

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
    """Alternate the two passes, with Anderson's acceleration."""

    def inner(residual: float) -> float:
        return min(max(_INNER * residual, FINEST, 10 * _INNER * tolerance), _ROUGHEST)

    def respond_to(now: Round, expected: Array, residual: float) -> Round:
        return Round.to(engine, now.expecting(expected), inner(residual))

    return anderson(Round.to(engine, path, inner(1)), respond_to, tolerance).outcome


def relax(engine: Engine, path: Trajectory, fitted: Callable[[Trajectory], Trajectory]) -> Trajectory:
    """Move the beliefs a part of the way to each response, and return the best that they reach.

    Where players overreact, as to strong crowding, the part shrinks until the responses cease to swing. That is slow,
    but it needs no good start. From time to time the mesh is taken from `fitted`, which responds on one that suits.
    """
    part, last, best, least = 0.5, np.zeros(0), path, np.inf
    for done in range(RELAXING_ROUNDS):
        if done in _REMESHED:
            path = path.on(fitted(path).edges)
        now = Round.to(engine, path, _ROUGHEST)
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
