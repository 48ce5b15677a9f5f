"""The curve of characteristics: every path back from the terminal data, sampled finely enough to find roots on it.

A path is stored at a few checkpoints in τ. Over a long horizon, paths whose ζ(T) agree to the last digit end far
apart, so shooting from T cannot separate them. But a path between two others may start from any checkpoint at
which they are still very close: it is on the curve to within the square of their distance. This is multiple
shooting in which the matching conditions hold by construction.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfg2gen.arrays import Array
from mfg2gen.solving import rests, schemes
from mfg2gen.solving.flow import CLOSE, NUDGE, REST_STOP, Flow, Indices
from mfg2gen.solving.instance import Instance
from mfg2gen.solving.settings import FORMULATIONS, Settings

Mask = NDArray[np.bool_]

_MAX_STRETCH = 300
_CHECKPOINTS = (4, 16, 64, 256, 1024)
_MAX_PATHS = {False: 40_000, True: 12_000}  # Angles come unasked with some solves, and so get less patience.
_MAX_BYTES = 4e8


class Links(NamedTuple):
    """For each two neighbouring paths, over all the checkpoints:"""

    gap: Array
    """their greatest distance while either is in [0, 1];"""
    stuck: Mask
    """whether no double lies between them, or one of them failed, or both are known not to be optimal;"""
    torn: Mask
    """and whether they part too fast between two checkpoints."""


class Curve:
    """Paths in order along the curve, with neighbours at most `spacing` apart for as long as they are in [0, 1]."""

    def __init__(self, flow: Flow, taus: Array, count: int, least: Array | None = None) -> None:
        """With `least`, the least potential at each checkpoint on a grid of ζ, only paths near it are refined."""
        self.flow, self.taus, self.spacing, self._least = flow, taus, 4 / (count - 1), least
        self._pool = flow.fan(count, taus)
        self.order = np.arange(count)
        self.links = self._link(self._pool[:-1], self._pool[1:])
        self.exhausted = False

    @classmethod
    def resolved(cls, flow: Flow, wanted: Array, count: int) -> "Curve":
        """The curve up to the greatest τ of `wanted`, with those among as many checkpoints as it needs."""
        for pruned in (False, True):
            for checkpoints in _CHECKPOINTS:
                taus = np.unique([*np.linspace(0, wanted.max(), checkpoints + 1), *wanted])
                curve = cls(flow, taus, 65, _least_potential(flow.game, taus)) if pruned else cls(flow, taus, count)
                curve.refine(give_up_if_torn=checkpoints < _CHECKPOINTS[-1])
                if not curve.links.torn.any():
                    break
            # Paths that linger twice near a steady state multiply, and depend on digits that doubles do not have.
            if not curve.exhausted or flow.angles or flow.game.no_potential:
                break
        if not pruned:
            curve._fill_holes()
        return curve

    def copy(self) -> "Curve":
        twin = copy.copy(self)
        twin._pool, twin.links = self._pool[: len(self.order)].copy(), copy.deepcopy(self.links)
        return twin

    def paths(self, index: Indices, last: int | None = None) -> Array:
        return np.asarray(self._pool[self.order[index], : None if last is None else last + 1])

    def at(self, checkpoint: int) -> Array:
        return np.asarray(self._pool[self.order, checkpoint])

    def refine(self, also: Callable[[], Mask] | None = None, give_up_if_torn: bool = False) -> None:
        """Halve every link that is too long, and those that `also` picks until they are very short."""
        while not (give_up_if_torn and self.links.torn.any()):
            wanted = self.links.gap > self.spacing
            if also is not None:
                wanted |= also() & (self.links.gap > 10 * CLOSE)
            (index,) = np.nonzero(wanted & ~self.links.stuck)
            if not len(index):
                return
            if len(self.order) + len(index) > min(_MAX_PATHS[self.flow.angles], _MAX_BYTES / self._pool[0].nbytes):
                self.exhausted = True
                return
            self._insert(index, self.flow.between(self.paths(index), self.paths(index + 1), 0.5, self.taus))

    def _insert(self, index: Indices, new: Array) -> None:
        """Put one path into each of the links `index`."""
        a, b, size = self.paths(index), self.paths(index + 1), len(self.order)
        if size + len(index) > len(self._pool):
            self._pool = np.concatenate([self._pool, np.empty_like(self._pool)])
        self._pool[size : size + len(index)] = new
        self.order = np.insert(self.order, index + 1, np.arange(size, size + len(index)))
        for old, left in zip(self.links, self._link(a, new), strict=True):
            old[index] = left
        pairs = zip(self.links, self._link(new, b), strict=True)
        self.links = Links(*(np.insert(old, index + 1, right) for old, right in pairs))

    def _holes(self) -> Indices:
        return np.flatnonzero(self.links.stuck & (self.links.gap > self.spacing))

    def _fill_holes(self) -> None:
        for hole in self._holes()[:8][::-1]:
            for path in rests.bridge(self.flow, self.taus, *self.paths(np.array([hole, hole + 1])))[::-1]:
                self._insert(np.array([hole]), path[None])
        self.refine()

    def _link(self, a: Array, b: Array) -> Links:
        flow = self.flow
        gone = ((a[..., 0] < 0) & (b[..., 0] < 0)) | ((a[..., 0] > 1) & (b[..., 0] > 1))
        distance = flow.distance(a, b)
        gaps = np.where(gone, 0, distance)
        first = flow.last_close(a, b)
        room = np.where(first < 0, np.abs(a[:, 0, 0] - b[:, 0, 0]), distance[np.arange(len(a)), first])
        resting = (a[:, 0, NUDGE] == b[:, 0, NUDGE]) * np.abs(a[:, 0, REST_STOP] - b[:, 0, REST_STOP])
        room = np.maximum(room, resting / flow.game.horizon)
        stuck = (room < 1e-15) | np.isnan(gaps).any(axis=1)
        if self._least is not None:
            resolved = np.logical_and.accumulate(distance <= self.spacing, axis=1)
            stuck |= (resolved & (np.minimum(self._regret(a), self._regret(b)) > 0.1 * flow.scale)).any(axis=1)
        # Beside an end where the coupling is infinite they part as fast as one likes, and no checkpoint would help.
        within = np.minimum(np.abs(a[:, 1:, 0] - 0.5), np.abs(b[:, 1:, 0] - 0.5)) < (0.499 if flow.gap else np.inf)
        within |= np.abs(a[:, 1:, 0] - b[:, 1:, 0]) > 0.5
        torn = (within & (gaps[:, 1:] > np.maximum(_MAX_STRETCH * distance[:, :-1], CLOSE))).any(axis=1)
        return Links(np.nan_to_num(gaps, nan=np.inf).max(axis=1), stuck, torn & ~(stuck & (room >= 1e-15)))

    def _regret(self, paths: Array) -> Array:
        assert self._least is not None
        grid = np.linspace(0, 1, self._least.shape[1])
        least = [np.interp(zeta, grid, row) for zeta, row in zip(paths[..., 0].T, self._least, strict=True)]
        return paths[..., 3] - np.transpose(least)

    def doubts(self) -> list[str]:
        """Why some characteristics may be missing."""
        if self.exhausted:
            return ["the characteristics are too many, or too sensitive, to follow them all"]
        if self._least is not None:
            return ["the characteristics are too many to follow, so only those near the lowest potential were kept"]
        reasons = []
        if len(holes := self._holes()):
            reasons.append(
                f"the characteristics that end near ζ(T) = {self.at(0)[holes[0], 0]:.6g} could not be followed, or "
                "leave a gap; a formula may jump or be undefined there"
            )
        return reasons


def _least_potential(game: Instance, taus: Array) -> Array:
    settings = Settings(FORMULATIONS["potential"], 400, game.horizon - taus[::-1], order=5)
    return schemes.integrate(game, settings)[1]["Upsilon"][::-1]
