"""The curve of characteristics: every path back from the terminal data, sampled finely enough to find roots on it.

A path is stored at a few checkpoints in τ. Over a long horizon, paths whose ζ(T) agree to the last digit end far
apart, so shooting from T cannot separate them. But a path between two others may start from any checkpoint at
which they are still very close: it is on the curve to within the square of their distance. This is multiple
shooting in which the matching conditions hold by construction.
"""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.records.settings import FORMULATIONS, Settings
from mfg2gen.solving.line import schemes
from mfg2gen.solving.paths import waiting
from mfg2gen.solving.paths.columns import SHARE, SHARES
from mfg2gen.solving.paths.flow import CLOSE, END_REGION, Flow
from mfg2gen.solving.paths.links import Links, Surveyor
from mfg2gen.solving.setup.game import Game

CHECKPOINTS = (4, 16, 64, 256, 1024)
"""Each number is tried in turn, until no two paths part too fast between checkpoints."""

MAX_PATHS, MAX_TANGENTS = 40_000, 12_000
"""Tangents come unasked with some solves, and so get less patience."""

_MAX_BYTES = 4e8
_PRUNED_SAMPLES, _PRUNING_N = 65, 400
_MAX_HOLES_FILLED = 8


class Curve:
    """Paths in order along the curve, with neighbours at most `spacing` apart for as long as they are in [0, 1]."""

    def __init__(self, flow: Flow, taus: Array, wanted: Array, count: int, least: Array | None = None) -> None:
        """With `least`, the least potential at each checkpoint on a grid of ζ, only paths near it are refined."""
        self.flow, self.taus, self.spacing = flow, taus, 4 / (count - 1)
        # The paths of a monotone game keep their order, so nothing can hide between two of them on the way.
        is_watched = np.isin(taus, wanted) | (not flow.game.formulas.is_monotone)
        self._surveyor = Surveyor(flow, self.spacing, is_watched, least)
        self._pool = flow.fan(count, taus)
        self.order = np.arange(len(self._pool))
        self.links = self._surveyor.links(self._pool[:-1], self._pool[1:])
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
            wanted = self.links.length > self.spacing
            if also is not None:
                wanted |= also() & (self.links.length > 10 * CLOSE)
            (index,) = np.nonzero(wanted & ~self.links.is_final)
            if not len(index):
                return
            most = min(MAX_TANGENTS if self.flow.tangents else MAX_PATHS, _MAX_BYTES / self._pool[0].nbytes)
            if len(self.order) + len(index) > most:
                self.exhausted = True
                return
            a, b = self.paths(index), self.paths(index + 1)
            self._insert(index, a, self.flow.between(a, b, self._surveyor.halfway(a, b), self.taus), b)

    def _insert(self, index: Indices, a: Array, new: Array, b: Array) -> None:
        """Put one path into each of the links `index`, which join `a` to `b`."""
        size = len(self.order)
        if size + len(index) > len(self._pool):
            self._pool, held = np.empty((2 * size, *new.shape[1:])), self._pool
            self._pool[:size] = held[:size]
        self._pool[size : size + len(index)] = new
        self.order = np.insert(self.order, index + 1, np.arange(size, size + len(index)))
        halves = self._surveyor.links(np.concatenate([a, new]), np.concatenate([new, b]))
        for old, both in zip(self.links, halves, strict=True):
            old[index] = both[: len(index)]
        pairs = zip(self.links, halves, strict=True)
        self.links = Links(*(np.insert(old, index + 1, both[len(index) :]) for old, both in pairs))

    def _holes(self) -> Indices:
        return np.flatnonzero(self.links.is_final & (self.links.length > self.spacing))

    def with_holes_filled(self) -> "Curve":
        for hole in self._holes()[:_MAX_HOLES_FILLED][::-1]:
            index = np.array([hole])
            for path in waiting.bridge(self.flow, self.taus, *self.paths(np.array([hole, hole + 1])))[::-1]:
                self._insert(index, self.paths(index), path[None], self.paths(index + 1))
        self.refine()
        return self

    def doubts(self, checkpoint: int = -1, targets: Array | None = None) -> list[str]:
        """Why some characteristics may be missing; with `targets`, of those that are there at the checkpoint."""
        if self.exhausted:
            return ["the characteristics are too many, or too sensitive, to follow them all"]
        if self._surveyor.least_potential is not None:
            return ["the characteristics are too many to follow, so only those near the lowest potential were kept"]
        for hole in self._holes():
            pair = self.paths(np.array([hole, hole + 1]))
            if (graze := self._surveyor.graze(pair)) is None:
                return [
                    f"the characteristics that end near ζ(T) = {pair[0, 0, SHARE]:.6g} could not be followed, or leave "
                    "a gap; a formula may jump or be undefined there"
                ]
            # Those in the hole stay nearer to that end than its two sides do.
            since, state = graze
            reach = pair[:, since : checkpoint % len(self.taus) + 1, SHARES][..., state].max(initial=0)
            shares = np.array([END_REGION]) if targets is None else (targets, 1 - targets)[state]
            if ((shares > 0) & (shares < reach)).any():
                return ["some paths come too near to an end, where the model is infinite, to be followed away from it"]
        return []


def _least_potential(game: Game, taus: Array) -> Array:
    settings = Settings(FORMULATIONS["potential"], _PRUNING_N, game.horizon - taus[::-1], order=5)
    return schemes.integrate(game, settings).fields["Upsilon"][::-1]
