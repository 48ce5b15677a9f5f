"""Anderson's acceleration, for a fixed point of a response. It is quick, or gives up early."""

from collections.abc import Callable

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.numerics.failures import Stalled
from mfg2gen.numerics.krylov import NEARLY, R

MEMORY = 12
"""The next iterate draws on so many earlier ones."""

PATIENCE = 5
"""The method is given up after so many iterations that fail to halve the residual."""

MAX_ITERATIONS = 80

_FAR = 1e-4  # With a larger residual, a step against the response is not taken.
_LEAVING = 0.25  # What an iteration on the way from an unstable fixed point counts against the patience.
_RIDGE = 1e-12  # It keeps the least squares regular.


def anderson(now: R, respond_to: Callable[[R, Array, float], R], tolerance: float) -> R:
    """Iterate from a first response. `respond_to` is also told the least residual, so that it may work roughly."""
    best, waited = np.inf, 0.0
    rises: list[Array] = []
    steps: list[Array] = []
    last: R | None = None
    for _ in range(MAX_ITERATIONS):
        if now.size <= tolerance:
            return now
        step = now.residual
        if last is not None and len(last.residual) == len(step) and (norm := np.linalg.norm(step - last.residual)) > 0:
            rises = [*rises[1 - MEMORY :], (step - last.residual) / norm]
            steps = [*steps[1 - MEMORY :], rises[-1] + (now.expected - last.expected) / norm]
            basis = np.array(rises)
            step = step - np.linalg.solve(basis @ basis.T + _RIDGE * np.eye(len(basis)), basis @ step) @ np.array(steps)
        # A step against the response heads for a fixed point that the least error would lead away from.
        # Following the response instead makes the residual grow for a while.
        if is_leaving := now.size > _FAR and not step @ now.residual > 0:
            step, best = now.residual, now.size
        if step is now.residual:
            rises, steps = [], []
        best, waited = (now.size, 0) if now.size < best / 2 else (best, waited + (_LEAVING if is_leaving else 1))
        if waited >= PATIENCE:
            break
        last, now = now, respond_to(now, now.expected + step, min(now.size, best))
    if now.size <= NEARLY * tolerance:
        return now
    raise Stalled(f"iterating the responses left a residual of {min(best, now.size):.1e}")
