"""Newton's method with dense matrices, from many points at once. Every array has a row for each point."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Mask

_SINGULAR = 1e9  # A solution this much larger than its right side comes from a singular matrix.
_NEGLIGIBLE = 1e-12  # A singular value, relative to the largest.


class Iterate(NamedTuple):
    """These are some points, with the step that Newton's method would take from each."""

    x: Array
    residual: Array
    matrix: Array
    step: Array
    size: Array
    last_size: Array
    """These are the largest entry of the step, and that of the step before it."""


class DenseEquations(ABC):
    """These are square equations. A step may be in other coordinates than a point, such as units or logarithms."""

    lengths: Sequence[float] = (1.0,)
    """These are the parts of a step that are tried in turn, until one lowers the residual."""
    length_at_a_kink = 1.0
    """This is the part that is taken if none does.

    At a kink the matrix is of the wrong side, and only a long step crosses.
    """

    @abstractmethod
    def residual(self, x: Array) -> Array:
        """Return what is left of each equation."""

    @abstractmethod
    def jacobian(self, x: Array) -> Array:
        """Return the derivatives of the residual. At a new point this is asked for first."""

    @abstractmethod
    def has_converged(self, now: Iterate) -> Mask:
        """Mark the points that need no further step."""

    def longest_step(self, x: Array) -> Array | float:
        """Return the largest entry that a step from each point may have."""
        return np.inf

    def moved(self, x: Array, step: Array) -> Array:
        """Return the points to which some steps lead."""
        return x + step


class NewtonResult(NamedTuple):
    x: Array
    has_converged: Mask
    last_step: Array
    """This is the step that a point which has converged did not take."""


def newton(equations: DenseEquations, start: Array, most_steps: int) -> NewtonResult:
    """Iterate from each point until it has converged, its equations are not finite, or the steps run out."""
    x, has_converged, last_steps = start.copy(), np.zeros(len(start), bool), None
    going, last_size = np.arange(len(x)), np.full(len(x), np.inf)
    with np.errstate(all="ignore"):
        for _ in range(most_steps):
            if not len(going):
                break
            here = x[going]
            matrix, residual = equations.jacobian(here), equations.residual(here)
            is_finite = np.isfinite(residual.sum(axis=1) + matrix.sum(axis=(1, 2)))
            if not is_finite.all():
                matrix[~is_finite], residual[~is_finite] = 0, 0
            step = -least_squares(matrix, residual)
            size = np.abs(step).max(axis=1)
            is_done = is_finite & equations.has_converged(Iterate(here, residual, matrix, step, size, last_size))
            last_steps = np.zeros(step.shape) if last_steps is None else last_steps
            has_converged[going], last_steps[going] = is_done, step
            step /= np.maximum(1, size / equations.longest_step(here))[:, None]
            if not (goes_on := is_finite & ~is_done).all():
                going, here, step, residual, size = (part[goes_on] for part in (going, here, step, residual, size))
            x[going], last_size = _line_search(equations, here, step, residual), size
    return NewtonResult(x, has_converged, x[:, :0] if last_steps is None else last_steps)


def _line_search(equations: DenseEquations, x: Array, step: Array, residual: Array) -> Array:
    """Take from each point the longest part of its step that lowers the residual."""
    found, left = equations.moved(x, equations.length_at_a_kink * step), np.arange(len(x))
    if len(equations.lengths) == 1:
        return found
    norms = np.linalg.norm(residual, axis=1)
    for length in equations.lengths:
        if not len(left):
            break
        trials = equations.moved(x[left], length * step[left])
        gains = np.linalg.norm(equations.residual(trials), axis=1) < norms[left]
        found[left[gains]], left = trials[gains], left[~gains]
    return found


def least_squares(matrices: Array, right: Array) -> Array:
    """Solve some linear systems. A singular one gets the shortest vector that comes nearest to a solution."""
    try:
        found = np.linalg.solve(matrices, right[..., None])[..., 0]
        is_singular = ~(np.abs(found).max(axis=1) <= np.abs(right).max(axis=1) * _SINGULAR)
    except np.linalg.LinAlgError:
        found, is_singular = np.zeros(right.shape), np.ones(len(right), bool)
    if is_singular.any():
        sizes = np.maximum(1, np.abs(matrices[is_singular]).max(axis=2, keepdims=True))
        inverses = np.linalg.pinv(matrices[is_singular] / sizes, rcond=_NEGLIGIBLE)
        found[is_singular] = (inverses @ (right[is_singular, :, None] / sizes))[..., 0]
    return np.asarray(found)
