"""Solving by sweeps alone: the shares that players expect must be those that their response brings about.

Both methods here need memory only in proportion to the path.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.solving.network.engine import Engine, Stalled
from mfg2gen.solving.network.mesh import WEIGHTS, Trajectory

MEMORY, KRYLOV_MEMORY = 12, 80
"""Vectors that each method keeps."""

PATIENCE = 5
"""Iterations that fail to halve the residual, after which Anderson's method is given up."""

MAX_ROUNDS, KRYLOV_STEPS = 80, 60

FINEST = 1e-13
"""The tolerance of a sweep, at most."""

NOISE = 30
"""Tolerances, within which a residual that no longer shrinks is round-off."""

_INNER = 1e-4  # The tolerance of a sweep, beside the residual.
_FAR, _LEAVING = 1e-4, 0.25  # A residual, and what a round on the way from an equilibrium counts against patience.
_RIDGE = 1e-12  # Keeps the least squares regular.
_FORCING = 0.3  # What Newton's linear equations may leave of the residual.
_DIFFERENCE = 1e-7
_SHORTEST_STEP = 1e-3


def respond(engine: Engine, path: Trajectory, tolerance: float) -> tuple[Trajectory, Trajectory]:
    """The path with the values that its shares imply; and that again, with the shares that those values bring about."""
    believed = engine.sweep(path.copy(), False, tolerance)
    outcome = engine.sweep(believed.copy(), True, tolerance)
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
    def to(cls, engine: Engine, path: Trajectory, tolerance: float) -> "Round":
        (believed, outcome), d = respond(engine, path, tolerance), path.d
        at_nodes = np.sqrt(outcome.widths[:, None, None] * WEIGHTS / path.edges[-1] * d)
        weights = np.concatenate([np.broadcast_to(at_nodes, outcome.theta.shape).ravel(), np.full(d, 0.3 * d**0.5)])
        before, after = (weights * np.concatenate([x.theta.ravel(), x.ends[-1, d:]]) for x in (believed, outcome))
        scales = np.maximum(outcome.theta.max(axis=2), engine.floors if engine.game.survey.has_poles else 1 / d)
        size = (np.abs(outcome.theta - believed.theta).max(axis=2) / scales).max()
        return cls(outcome, weights, before, after - before, float(size))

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
        now = Round.to(engine, path, np.clip(_INNER * min(size, best), max(FINEST, 10 * _INNER * tolerance), 1e-6))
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
    if size <= NOISE * tolerance:
        return now.outcome
    raise Stalled(f"alternating the two sweeps left a residual of {min(best, size):.1e}")


def newton_krylov(engine: Engine, path: Trajectory, tolerance: float) -> Trajectory:
    """Newton's method with a line search. Each product with its matrix is a difference of two responses.

    The linear equations are solved by conjugate residuals, whose directions are kept for as long as they predict well.
    """
    now, used, slow = Round.to(engine, path, FINEST), 0, 0
    for _ in range(KRYLOV_STEPS):
        if now.size <= tolerance:
            return now.outcome
        if not used:
            directions, images = np.empty((2, KRYLOV_MEMORY, len(now.residual)))
        norm, is_fresh = np.linalg.norm(now.residual), not used
        amounts = images[:used] @ now.residual
        step, left = amounts @ directions[:used], now.residual - amounts @ images[:used]
        while np.linalg.norm(left) > _FORCING * norm and used < KRYLOV_MEMORY:
            direction = left / np.linalg.norm(left)
            nearby = Round.to(engine, now.expecting(now.expected + _DIFFERENCE * direction), FINEST)
            if len(nearby.residual) != len(left):
                break
            image = (now.residual - nearby.residual) / _DIFFERENCE
            overlap = images[:used] @ image
            image, direction = image - overlap @ images[:used], direction - overlap @ directions[:used]
            images[used], directions[used] = np.array([image, direction]) / np.linalg.norm(image)
            amount = images[used] @ left
            step, left, used = step + amount * directions[used], left - amount * images[used], used + 1
        following, length = _line_search(engine, now, step, _SHORTEST_STEP if is_fresh else 1)
        gained = 1.0 if following is None else np.linalg.norm(following.residual) / norm
        if (slow := slow + 1 if gained > 0.9 else 0) > PATIENCE or (following is None and is_fresh):
            break
        is_alike = following is not None and len(following.residual) == len(left)
        used = used if is_alike and length == 1 and gained < 2 * _FORCING and used < KRYLOV_MEMORY else 0
        now = following or now
    if now.size <= NOISE * tolerance:
        return now.outcome
    raise Stalled(f"Newton's method on the sweeps left a residual of {now.size:.1e}")


def _line_search(engine: Engine, now: Round, step: Array, shortest: float) -> tuple[Round | None, float]:
    length = min(1.0, 1 / max(float(np.linalg.norm(step)), 1e-300))
    while length >= shortest:
        with suppress(Stalled):
            trial = Round.to(engine, now.expecting(now.expected + length * step), FINEST)
            if np.linalg.norm(trial.residual) < (1 - length / 10) * np.linalg.norm(now.residual):
                return trial, length
        length /= 2
    return None, 0.0
