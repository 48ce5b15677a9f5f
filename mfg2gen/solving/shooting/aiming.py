"""The final shares whose characteristics pass through given points: Newton's method from many starts at once."""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.solving.shooting.flow import Flow

ROUGH = 1e-7
"""This is the tolerance of the paths during the search."""

_FINER = 1e-3  # The tolerance of a step, relative to that of the answer.
_ITERATIONS, _REFINEMENTS, _HALVINGS = 30, 6, 4
_LONGEST_STEP = 0.3  # Relative to the size of the shares, or 1.
_ROUGHLY_THERE = 1e-4
_SAME = 1e-5
_LEVEL = 1e-3  # Of the values themselves, relative to their differences.
_FINEST = 1e-14  # No step has a finer tolerance.


class Shots(NamedTuple):
    """These are paths, each for one of the points."""

    point: Indices
    final: Array
    y: Array
    """These are U and θ at the point's time."""
    slopes: Array

    def take(self, chosen: Mask | Indices) -> "Shots":
        return Shots(self.point[chosen], self.final[chosen], self.y[chosen], self.slopes[chosen])

    def join(self, other: "Shots") -> "Shots":
        return Shots(*(np.concatenate(parts) for parts in zip(self, other, strict=True)))


class Aim(NamedTuple):
    """This has, for each point, its time to go, and what θ or U must then be."""

    flow: Flow
    taus: Array
    targets: Array
    given: slice
    """This is the part of a path's state that the targets are."""

    def shoot(self, point: Indices, final: Array, tolerance: float) -> Shots:
        return Shots(point, final, *self.flow.back(final, self.taus[point], tolerance))

    def signs(self, roots: Shots) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(np.linalg.slogdet(roots.slopes[:, self.given]).sign)

    def correction(self, roots: Shots) -> tuple[Array, Array, Array]:
        """Return Newton's step in the final shares; the size of the miss; and how far the step moves the answer."""
        d, matrices, misses = (
            self.flow.d,
            roots.slopes[:, self.given],
            self.targets[roots.point] - roots.y[:, self.given],
        )
        is_regular, steps = np.abs(self.signs(roots)) == 1, np.full(misses.shape, np.nan)
        is_regular &= np.isfinite(matrices).all(axis=(1, 2))
        with np.errstate(all="ignore"):
            steps[is_regular] = np.linalg.solve(matrices[is_regular], misses[is_regular, :, None])[..., 0]
            return steps, np.linalg.norm(misses, axis=1), _size((roots.slopes @ steps[..., None])[..., 0], roots, d)


def _size(change: Array, roots: Shots, d: int) -> Array:
    U = roots.y[:, :d]
    scale = (
        np.ptp(U, axis=1)
        + _LEVEL * np.abs(U).max(axis=1)
        + np.abs(roots.slopes[:, :d]).max(axis=(1, 2)) / np.maximum(1, np.abs(roots.slopes[:, d:]).max(axis=(1, 2)))
    )
    return np.maximum(
        np.abs(change[:, :d]).max(axis=1) / (scale + np.finfo(float).tiny), np.abs(change[:, d:]).max(axis=1)
    )


def distinct(roots: Shots, final: Array, apart: float) -> Mask:
    """Mark which to keep, of those for one point that end alike, and would start alike."""
    order, keep = np.argsort(roots.point, kind="stable"), np.ones(len(final), bool)
    point, final, d = roots.point[order], final[order], final.shape[1]
    growth = np.maximum(1, np.abs(roots.slopes[order, d:]).max(axis=(1, 2), initial=0))
    for lag in range(1, np.bincount(point).max(initial=0)):
        gap = np.abs(final[lag:] - final[:-lag]).max(axis=1) * np.minimum(growth[lag:], growth[:-lag])
        keep[order[lag:][(point[lag:] == point[:-lag]) & (gap < apart)]] = False
    return keep


def search(aim: Aim, point: Indices, final: Array, merged: float) -> Shots:
    """Return rough roots, from these starts. Starts that come within `merged` of each other go on as one."""
    now = aim.shoot(point, final, ROUGH)
    found, length = now.take(point[:0]), np.ones(len(point))
    for _ in range(_ITERATIONS):
        steps, miss, size = aim.correction(now)
        is_there = size < _ROUGHLY_THERE
        found = found.join(now.take(is_there))
        with np.errstate(all="ignore"):
            reach = _LONGEST_STEP * np.maximum(1, np.abs(now.final).max(axis=1)) / np.abs(steps).max(axis=1)
        trial = now.final + (length * np.minimum(1, reach))[:, None] * steps
        goes_on = np.isfinite(size) & ~is_there & (length > 0.5**_HALVINGS)
        if len(found.point) + goes_on.sum():
            both = found.join(now.take(goes_on))
            goes_on[goes_on] = distinct(both, np.vstack([found.final, trial[goes_on]]), merged)[len(found.point) :]
        if not goes_on.any():
            break
        now, miss, length = now.take(goes_on), miss[goes_on], length[goes_on]
        following = aim.shoot(now.point, trial[goes_on], ROUGH)
        is_better = np.linalg.norm(aim.targets[now.point] - following.y[:, aim.given], axis=1) < miss
        for ours, theirs in zip(now, following, strict=True):
            ours[is_better] = theirs[is_better]
        length = np.where(is_better, np.minimum(1, 2 * length), length / 3)
    return found


def refine(aim: Aim, roots: Shots, tolerance: float) -> Shots:
    """Refine the roots to the tolerance. A root that does not get there is left out."""
    found = roots.take(roots.point[:0])
    steps = aim.correction(roots)[0]
    for _ in range(_REFINEMENTS):
        roots = aim.shoot(roots.point, roots.final + steps, max(_FINER * tolerance, _FINEST))
        steps, _, size = aim.correction(roots)
        is_there, goes_on = size < tolerance, (size >= tolerance) & (size < _LONGEST_STEP)
        done, last = roots.take(is_there), steps[is_there]
        found = found.join(done._replace(final=done.final + last, y=done.y + (done.slopes @ last[..., None])[..., 0]))
        roots, steps = roots.take(goes_on), steps[goes_on]
    return found.take(distinct(found, found.final, _SAME))


def merge(first: Shots, second: Shots) -> Shots:
    both = first.join(second)
    return both.take(distinct(both, both.final, _SAME))
