"""The curve of characteristics: every path back from the terminal data, sampled finely enough to find roots on it.

A path is stored at a few checkpoints in τ. Over a long horizon, paths whose ζ(T) agree to the last digit end far
apart, so shooting from T cannot separate them. But a path between two others may start from any checkpoint at
which they are still very close: it is on the curve to within the square of their distance. This is multiple
shooting in which the matching conditions hold by construction.
"""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.solving.line import schemes
from mfg2gen.solving.paths import rests
from mfg2gen.solving.paths.flow import CLOSE, END_REGION, NUDGE, POTENTIAL, REST_STOP, SHARE, SHARES, Flow
from mfg2gen.solving.settings import FORMULATIONS, Settings
from mfg2gen.solving.setup.game import Instance

CHECKPOINTS = (4, 16, 64, 256, 1024)
"""Each number is tried in turn, until no two paths part too fast between checkpoints."""

MAX_STRETCH = 300
"""How many times further apart two paths may get from one checkpoint to the next."""

NO_ROOM = 1e-15
"""No double lies between two paths of this separation."""

NEARLY_OPTIMAL = 0.1
"""Of the size of w. If the paths are too many, those whose potential is further above the least are given up."""

GRAZE_TOO_DEEP = 10
"""Tolerances. A path that comes this near to an end where the model is infinite has lost the digits of its share."""

_GRAZING = 0.03
_MAX_PATHS, _MAX_TANGENTS = 40_000, 12_000  # Tangents come unasked with some solves, and so get less patience.
_MAX_BYTES = 4e8
_PRUNED_SAMPLES = 65
_MAX_HOLES_FILLED = 8
_TOWARDS_A_POLE = 1 / 256  # A path that ends beside a pole may be at a share of 1e-100, which halving is slow to reach.
_LEAST_SHARE = 1e-290


class Links(NamedTuple):
    """For each two neighbouring paths, over all the checkpoints:"""

    gap: Array
    """their greatest distance while either is in [0, 1];"""
    is_final: Mask
    """whether no double lies between them, or one of them failed, or both are known not to be optimal;"""
    parts_too_fast: Mask
    """and whether they need more checkpoints."""


class Curve:
    """Paths in order along the curve, with neighbours at most `spacing` apart for as long as they are in [0, 1]."""

    def __init__(self, flow: Flow, taus: Array, wanted: Array, count: int, least: Array | None = None) -> None:
        """With `least`, the least potential at each checkpoint on a grid of ζ, only paths near it are refined."""
        self.flow, self.taus, self.spacing, self._least = flow, taus, 4 / (count - 1), least
        # The paths of a monotone game keep their order, so nothing can hide between two of them on the way.
        self._is_watched = np.isin(taus, wanted) | (not flow.game.plain.is_monotone)
        self._pool = flow.fan(count, taus)
        self.order = np.arange(len(self._pool))
        self.links = self._link(self._pool[:-1], self._pool[1:])
        self.exhausted = False

    @classmethod
    def attempt(
        cls, flow: Flow, wanted: Array, count: int, ladder: Sequence[int] = CHECKPOINTS, pruned: bool = False
    ) -> "Curve":
        """The curve up to the greatest τ of `wanted`, with those among the fewest checkpoints that serve."""
        for checkpoints in ladder:
            taus = np.unique([*np.linspace(0, wanted.max(), checkpoints + 1), *wanted])
            curve = cls(flow, taus, wanted, count, _least_potential(flow.game, taus) if pruned else None)
            curve.refine(may_give_up=checkpoints < CHECKPOINTS[-1])
            if not curve.needs_checkpoints:
                break
        return curve

    @classmethod
    def resolved(cls, flow: Flow, wanted: Array, count: int) -> "Curve":
        curve = cls.attempt(flow, wanted, count)
        # Paths that linger twice near a steady state multiply, and depend on digits that doubles do not have.
        if curve.exhausted and not flow.tangents and not flow.game.no_potential:
            return cls.attempt(flow.with_potentials(), wanted, _PRUNED_SAMPLES, pruned=True)
        return curve.with_holes_filled()

    @property
    def needs_checkpoints(self) -> bool:
        return bool(self.links.parts_too_fast.any())

    def copy(self) -> "Curve":
        twin = copy.copy(self)
        twin._pool, twin.links = self._pool[: len(self.order)].copy(), copy.deepcopy(self.links)
        return twin

    def paths(self, index: Indices, last: int | None = None) -> Array:
        return np.asarray(self._pool[self.order[index], : None if last is None else last + 1])

    def at(self, checkpoint: int) -> Array:
        return np.asarray(self._pool[self.order, checkpoint])

    def refine(self, also: Callable[[], Mask] | None = None, may_give_up: bool = False) -> None:
        """Split every link that is too long, and those that `also` picks until they are very short."""
        while not (may_give_up and self.needs_checkpoints):
            wanted = self.links.gap > self.spacing
            if also is not None:
                wanted |= also() & (self.links.gap > 10 * CLOSE)
            (index,) = np.nonzero(wanted & ~self.links.is_final)
            if not len(index):
                return
            most = min(_MAX_TANGENTS if self.flow.tangents else _MAX_PATHS, _MAX_BYTES / self._pool[0].nbytes)
            if len(self.order) + len(index) > most:
                self.exhausted = True
                return
            a, b = self.paths(index), self.paths(index + 1)
            self._insert(index, a, self.flow.between(a, b, self._halfway(a[:, 0], b[:, 0]), self.taus), b)

    def _halfway(self, a: Array, b: Array) -> Array | float:
        """Where to split links, from their states at t = T."""
        if not self.flow.gap:
            return 0.5
        least_a, least_b = a[:, SHARES].min(axis=1), b[:, SHARES].min(axis=1)
        is_near = np.maximum(least_a, least_b) < END_REGION
        return np.select(
            [is_near & (least_a == 0), is_near & (least_b == 0)], [_TOWARDS_A_POLE, 1 - _TOWARDS_A_POLE], 0.5
        )

    def _insert(self, index: Indices, a: Array, new: Array, b: Array) -> None:
        """Put one path into each of the links `index`, which join `a` to `b`."""
        size = len(self.order)
        if size + len(index) > len(self._pool):
            self._pool, held = np.empty((2 * size, *new.shape[1:])), self._pool
            self._pool[:size] = held[:size]
        self._pool[size : size + len(index)] = new
        self.order = np.insert(self.order, index + 1, np.arange(size, size + len(index)))
        halves = self._link(np.concatenate([a, new]), np.concatenate([new, b]))
        for old, both in zip(self.links, halves, strict=True):
            old[index] = both[: len(index)]
        pairs = zip(self.links, halves, strict=True)
        self.links = Links(*(np.insert(old, index + 1, both[len(index) :]) for old, both in pairs))

    def _holes(self) -> Indices:
        return np.flatnonzero(self.links.is_final & (self.links.gap > self.spacing))

    def with_holes_filled(self) -> "Curve":
        for hole in self._holes()[:_MAX_HOLES_FILLED][::-1]:
            index = np.array([hole])
            for path in rests.bridge(self.flow, self.taus, *self.paths(np.array([hole, hole + 1])))[::-1]:
                self._insert(index, self.paths(index), path[None], self.paths(index + 1))
        self.refine()
        return self

    def _link(self, a: Array, b: Array) -> Links:
        distance = self.flow.distance(a, b)
        separation = self.flow.separation(a, b) if self.flow.gap else distance
        both_left = (np.maximum(a[..., SHARE], b[..., SHARE]) < 0) | (np.minimum(a[..., SHARE], b[..., SHARE]) > 1)
        gaps = np.where(both_left, 0, distance)
        is_given_up = np.isnan(gaps).any(axis=1) | self._is_far_from_optimal(a, b, distance)
        has_no_room = self._room(a, b, separation) < NO_ROOM
        stretches = gaps[:, 1:] > np.maximum(MAX_STRETCH * separation[:, :-1], CLOSE)
        if self.flow.gap:  # Paths that graze a pole part as fast as one likes, and no checkpoint would help.
            depths = _depths(a), _depths(b)
            stretches &= np.minimum.accumulate(np.minimum(*depths).min(axis=-1), axis=1)[:, 1:] > _GRAZING
            is_given_up |= (self._is_too_deep(*depths).any(axis=-1) & ~both_left).any(axis=1)
        is_stretched = stretches.any(axis=1)
        gap = np.where(np.isnan(gaps), np.inf, gaps * self._is_watched).max(axis=1)
        return Links(gap, has_no_room | is_given_up, is_stretched & (has_no_room | ~is_given_up))

    def _is_too_deep(self, depths_a: Array, depths_b: Array) -> Mask:
        return np.maximum(depths_a, depths_b) < GRAZE_TOO_DEEP * self.flow.tolerance

    def _room(self, a: Array, b: Array, separation: Array) -> Array:
        """How far apart two paths are where one between them would start: at T, at a checkpoint, or from a rest."""
        last_close = np.logical_and.accumulate(separation <= CLOSE, axis=1).sum(axis=1) - 1
        at_the_end = np.abs(a[:, 0, SHARES] - b[:, 0, SHARES])
        if self.flow.gap:
            at_the_end = (
                (at_the_end > _LEAST_SHARE)
                * at_the_end
                / np.maximum(a[:, 0, SHARES], b[:, 0, SHARES]).clip(_LEAST_SHARE)
            )
        room = np.where(last_close < 0, at_the_end.max(axis=1), separation[np.arange(len(a)), last_close])
        waits = (a[:, 0, NUDGE] == b[:, 0, NUDGE]) * np.abs(a[:, 0, REST_STOP] - b[:, 0, REST_STOP])
        return np.asarray(np.maximum(room, waits / self.flow.game.horizon))

    def _is_far_from_optimal(self, a: Array, b: Array, distance: Array) -> Mask:
        if self._least is None:
            return np.zeros(len(a), bool)
        grid = np.linspace(0, 1, self._least.shape[1])
        excess = []
        for paths in (a, b):
            least = [np.interp(zeta, grid, row) for zeta, row in zip(paths[..., SHARE].T, self._least, strict=True)]
            excess.append(paths[..., POTENTIAL] - np.transpose(least))
        is_resolved = np.logical_and.accumulate(distance <= self.spacing, axis=1)
        return np.asarray((is_resolved & (np.minimum(*excess) > NEARLY_OPTIMAL * self.flow.scale)).any(axis=1))

    def doubts(self, checkpoint: int = -1, targets: Array | None = None) -> list[str]:
        """Why some characteristics may be missing; with `targets`, of those that are there at the checkpoint."""
        if self.exhausted:
            return ["the characteristics are too many, or too sensitive, to follow them all"]
        if self._least is not None:
            return ["the characteristics are too many to follow, so only those near the lowest potential were kept"]
        for hole in self._holes():
            pair = self.paths(np.array([hole, hole + 1]))
            grazes = np.argwhere(self._is_too_deep(*_depths(pair)))
            if not (self.flow.gap and len(grazes)):
                return [
                    f"the characteristics that end near ζ(T) = {pair[0, 0, SHARE]:.6g} could not be followed, or leave "
                    "a gap; a formula may jump or be undefined there"
                ]
            # Those in the hole stay nearer to that end than its two sides do.
            since, state = grazes[0]
            reach = pair[:, since : checkpoint % len(self.taus) + 1, SHARES][..., state].max(initial=0)
            shares = np.array([END_REGION]) if targets is None else (targets, 1 - targets)[state]
            if ((shares > 0) & (shares < reach)).any():
                return ["some paths come too near to an end, where the model is infinite, to be followed away from it"]
        return []


def _depths(paths: Array) -> Array:
    """Each share as a fraction of its own greatest value so far. It is negative once the path has left [0, 1]."""
    shares = paths[..., SHARES]
    greatest = np.maximum.accumulate(shares, axis=1)
    return np.asarray(np.divide(shares, greatest, out=np.ones_like(shares), where=greatest > 0))


def _least_potential(game: Instance, taus: Array) -> Array:
    settings = Settings(FORMULATIONS["potential"], 400, game.horizon - taus[::-1], order=5)
    return schemes.integrate(game, settings).fields["Upsilon"][::-1]
