"""What is known of the stretch of the curve between two neighbouring paths."""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Mask
from mfg2gen.solving.paths.columns import NUDGE, POTENTIAL, SHARE, SHARES, WAIT_STOP
from mfg2gen.solving.paths.flow import CLOSE, END_REGION, Flow, last_close

MAX_STRETCH = 300
"""How many times further apart two paths may get from one checkpoint to the next."""

NO_ROOM = 1e-15
"""No double lies between two paths of this separation."""

NEARLY_OPTIMAL = 0.1
"""Of the size of w. If the paths are too many, those whose potential is further above the least are given up."""

GRAZING = 0.03
"""A path grazes an end once a share has fallen to this fraction of what it was."""

TOO_DEEP = 10
"""Tolerances. A share that has fallen to this fraction of what it was has lost its digits."""

_LEAST_SHARE = 1e-290
_TOWARDS_A_POLE = 1 / 256  # A path that ends beside a pole may be at a share of 1e-100, which halving is slow to reach.


class Links(NamedTuple):
    """For each two neighbouring paths, over all the checkpoints:"""

    length: Array
    """their greatest distance while either is in [0, 1];"""
    is_final: Mask
    """whether no path can be put between them, or none is wanted;"""
    parts_too_fast: Mask
    """and whether they need more checkpoints."""


class Surveyor(NamedTuple):
    flow: Flow
    spacing: float
    is_watched: Mask
    """The checkpoints at which the length counts."""
    least_potential: Array | None
    """At each checkpoint, on a grid of ζ, if only the paths near it are wanted."""

    def links(self, a: Array, b: Array) -> Links:
        distance = self.flow.distance(a, b)
        separation = self.flow.separation(a, b) if self.flow.inset else distance
        have_left = (np.maximum(a[..., SHARE], b[..., SHARE]) < 0) | (np.minimum(a[..., SHARE], b[..., SHARE]) > 1)
        lengths = np.where(have_left, 0, distance)

        has_failed = np.isnan(lengths).any(axis=1)
        is_given_up = has_failed | self._is_far_from_optimal(a, b, distance)
        has_no_room = self._room(a, b, separation) < NO_ROOM
        stretches = lengths[:, 1:] > np.maximum(MAX_STRETCH * separation[:, :-1], CLOSE)
        if self.flow.inset:  # Paths that graze a pole part as fast as one likes, and no checkpoint would help.
            depths = _depths(a), _depths(b)
            stretches &= np.minimum.accumulate(np.minimum(*depths).min(axis=-1), axis=1)[:, 1:] > GRAZING
            is_given_up |= (self._is_too_deep(*depths).any(axis=-1) & ~have_left).any(axis=1)
        return Links(
            length=np.where(has_failed, np.inf, (lengths * self.is_watched).max(axis=1)),
            is_final=has_no_room | is_given_up,
            parts_too_fast=stretches.any(axis=1) & (has_no_room | ~is_given_up),
        )

    def halfway(self, a: Array, b: Array) -> Array | float:
        """The fraction at which to split each link."""
        if not self.flow.inset:
            return 0.5
        least_a, least_b = a[:, 0, SHARES].min(axis=1), b[:, 0, SHARES].min(axis=1)
        is_near = np.maximum(least_a, least_b) < END_REGION
        return np.select(
            [is_near & (least_a == 0), is_near & (least_b == 0)], [_TOWARDS_A_POLE, 1 - _TOWARDS_A_POLE], 0.5
        )

    def graze(self, pair: Array) -> tuple[int, int] | None:
        """The checkpoint and the index of the share, if both of these two paths lose its digits beside a pole."""
        grazes = np.argwhere(self._is_too_deep(*_depths(pair)))
        return (int(grazes[0, 0]), int(grazes[0, 1])) if self.flow.inset and len(grazes) else None

    def _is_too_deep(self, depths_a: Array, depths_b: Array) -> Mask:
        return np.maximum(depths_a, depths_b) < TOO_DEEP * self.flow.tolerance

    def _room(self, a: Array, b: Array, separation: Array) -> Array:
        """How far apart two paths are where one between them would start: at T, at a checkpoint, or from a wait."""
        at_the_end = np.abs(a[:, 0, SHARES] - b[:, 0, SHARES])
        if self.flow.inset:
            shares = np.maximum(a[:, 0, SHARES], b[:, 0, SHARES]).clip(_LEAST_SHARE)
            at_the_end = np.where(at_the_end > _LEAST_SHARE, at_the_end / shares, 0)
        start = last_close(separation)
        room = np.where(start < 0, at_the_end.max(axis=1), separation[np.arange(len(a)), start])
        waits = (a[:, 0, NUDGE] == b[:, 0, NUDGE]) * np.abs(a[:, 0, WAIT_STOP] - b[:, 0, WAIT_STOP])
        return np.asarray(np.maximum(room, waits / self.flow.game.horizon))

    def _is_far_from_optimal(self, a: Array, b: Array, distance: Array) -> Mask:
        if self.least_potential is None:
            return np.zeros(len(a), bool)
        grid, excess = np.linspace(0, 1, self.least_potential.shape[1]), []
        for paths in (a, b):
            rows = zip(paths[..., SHARE].T, self.least_potential, strict=True)
            excess.append(paths[..., POTENTIAL] - np.transpose([np.interp(zeta, grid, row) for zeta, row in rows]))
        is_resolved = np.logical_and.accumulate(distance <= self.spacing, axis=1)
        return np.asarray((is_resolved & (np.minimum(*excess) > NEARLY_OPTIMAL * self.flow.scale)).any(axis=1))


def _depths(paths: Array) -> Array:
    """Each share as a fraction of its own greatest value so far. It is negative once the path has left [0, 1]."""
    shares = paths[..., SHARES]
    greatest = np.maximum.accumulate(shares, axis=1)
    return np.asarray(np.divide(shares, greatest, out=np.ones_like(shares), where=greatest > 0))
