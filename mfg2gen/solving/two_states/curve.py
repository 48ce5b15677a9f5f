"""The curve of characteristics: every path back from the terminal data, sampled finely enough to find roots on it.

A path is stored at a few checkpoints in τ. Over a long horizon, paths whose ζ(T) agree to the last digit end far
apart, so shooting from T cannot separate them. But a path between two others may start from any checkpoint at
which they are still very close: it is on the curve to within the square of their distance. This is multiple
shooting in which the matching conditions hold by construction.
"""

import copy
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.base.progress import check_for_stop
from mfg2gen.kernels import declarations
from mfg2gen.kernels.declarations import END_REGION, Focus, Link, address
from mfg2gen.records.settings import FORMULATIONS, Settings
from mfg2gen.solving.line import schemes
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states import waiting
from mfg2gen.solving.two_states.columns import SHARE, SHARES
from mfg2gen.solving.two_states.flow import LineFlow

CHECKPOINTS = (4, 16, 64, 256, 1024)
"""Each number is tried in turn, until no two paths part too fast between checkpoints."""

MAX_PATHS, MAX_TANGENTS = 40_000, 12_000
"""Tangents come unasked with some solves, and so get less patience."""

_MAX_BYTES = 4e8
_PRUNED_SAMPLES, _PRUNING_N = 65, 400
_MAX_HOLES_FILLED = 8
_LINK = np.dtype(Link)
_NO_TARGETS = np.zeros(0)

_FORGOTTEN = 16  # Times 1/ρ. What the terminal cost then adds to Υ is far below the error of the grid.


class Curve:
    """These are paths in order along the curve, with neighbours at most `spacing` apart for as long as they are in [0,
    1].
    """

    def __init__(self, flow: LineFlow, taus: Array, is_wanted: Array, count: int, least: Array | None = None) -> None:
        """With `least`, the least potential at each checkpoint on a grid of ζ, only paths near it are refined.

        Its first paths are followed when it is first refined.
        """
        self.flow, self.taus, self._least = flow, taus, least
        # The paths of a monotone game keep their order, so nothing can hide between two of them on the way.
        self._is_watched = is_wanted if flow.game.formulas.is_monotone else np.ones(len(taus))
        self.record = declarations.Curve(
            most=min(MAX_TANGENTS if flow.tangents else MAX_PATHS, int(_MAX_BYTES / (8 * len(taus) * flow.width))),
            checkpoints=len(taus),
            taus=address(taus),
            is_watched=address(self._is_watched),
            spacing=4 / (count - 1),
        )
        if least is not None:
            self.record.least, self.record.nodes = address(least), least.shape[1]
        self._fan = flow.fan(count)
        self._make_room(len(self._fan), 3)
        self.record.fan, self.record.size = address(self._fan), len(self._fan)

    def _make_room(self, needed: int, factor: float = 2) -> None:
        """Move the paths to new arrays, with some room to spare."""
        record, room = self.record, max(needed, min(int(factor * needed), self.record.most))
        pool, links = np.empty((room, len(self.taus), self.flow.width)), np.empty(room, _LINK)
        order, self._chosen = np.empty((2, room), np.intp)
        for new, name in ((pool, "_pool"), (links, "_links"), (order, "_order")) if record.size else ():
            new[: record.size] = getattr(self, name)[: record.size]
        self._pool, self._links, self._order, record.room = pool, links, order, room
        record.pool, record.links, record.order, record.chosen = map(address, (pool, links, order, self._chosen))

    @classmethod
    def attempt(
        cls, flow: LineFlow, wanted: Array, count: int, ladder: Sequence[int] = CHECKPOINTS, pruned: bool = False
    ) -> "Curve":
        """Return the curve up to the greatest τ of `wanted`, with those among the fewest checkpoints that serve."""
        every = np.unique(np.concatenate([_checkpoints(wanted, x)[0] for x in ladder])) if pruned else wanted
        least = _least_potential(flow.game, every) if pruned else None
        for checkpoints in ladder:
            taus, is_wanted = _checkpoints(wanted, checkpoints)
            curve = cls(flow, taus, is_wanted, count, None if least is None else least[every.searchsorted(taus)])
            curve.refine(may_give_up=checkpoints < CHECKPOINTS[-1])
            if not curve.needs_checkpoints:
                break
        return curve

    @classmethod
    def resolved(cls, flow: LineFlow, wanted: Array, count: int) -> "Curve":
        curve = cls.attempt(flow, wanted, count)
        # Paths that linger twice near a steady state multiply, and depend on digits that doubles do not have.
        if curve.exhausted and not flow.tangents and not flow.game.no_potential:
            return cls.attempt(flow.with_potentials(), wanted, _PRUNED_SAMPLES, pruned=True)
        return curve.with_holes_filled()

    @property
    def needs_checkpoints(self) -> bool:
        return bool(self.record.needs_checkpoints)

    @property
    def exhausted(self) -> bool:
        return bool(self.record.is_exhausted)

    def copy(self) -> "Curve":
        """Return a copy. It has no room, and so shares the paths until it needs to add one."""
        twin = copy.copy(self)
        twin.record, twin._chosen = type(self.record).from_buffer_copy(self.record), np.empty(self.record.size, np.intp)
        twin.record.room, twin.record.chosen = self.record.size, address(twin._chosen)
        return twin

    def at(self, checkpoint: int) -> Array:
        return np.asarray(self._pool[self._order[: self.record.size], checkpoint])

    def refine(
        self, focus: int = Focus.NOWHERE, targets: Array = _NO_TARGETS, checkpoint: int = 0, may_give_up: bool = False
    ) -> None:
        """Split every link that is too long, and those in focus until they are very short."""
        arguments = self.flow.path_settings, check_for_stop, self.record, focus, targets, checkpoint, may_give_up
        while needed := self.flow.kernels.refine(*arguments):
            self._make_room(needed)

    def _holes(self) -> Indices:
        links = self._links[self._order[: self.record.size - 1]]
        return np.flatnonzero((links["is_final"] != 0) & (links["length"] > self.record.spacing))

    def _sides(self, link: int) -> Array:
        return np.asarray(self._pool[self._order[link : link + 2]])

    def with_holes_filled(self) -> "Curve":
        if not self.record.holes:
            return self
        for hole in self._holes()[:_MAX_HOLES_FILLED][::-1].tolist():
            for path in waiting.bridge(self.flow, self.taus, *self._sides(hole))[::-1]:
                if self.record.size == self.record.room:
                    self._make_room(self.record.size + 1)
                self._pool[self.record.size] = path
                self.flow.kernels.insert(self.flow.path_settings, self.record, hole)
        self.refine()
        return self

    def warnings(self, checkpoint: int = -1, targets: Array | None = None) -> list[str]:
        """Return why some characteristics may be missing; with `targets`, of those that are there at the checkpoint."""
        if self.exhausted:
            return ["the characteristics are too many, or too sensitive, to follow them all"]
        if self._least is not None:
            return ["the characteristics are too many to follow, so only those near the lowest potential were kept"]
        for hole in self._holes().tolist() if self.record.holes else ():
            pair, graze = self._sides(hole), int(self._links[self._order[hole]]["graze"])
            if graze < 0:
                return [
                    f"the characteristics that end near ζ(T) = {pair[0, 0, SHARE]:.6g} could not be followed, or leave "
                    "a gap; a formula may jump or be undefined there"
                ]
            # Those in the hole stay nearer to that end than its two sides do.
            since, state = divmod(graze, 2)
            reach = pair[:, since : checkpoint % len(self.taus) + 1, SHARES][..., state].max(initial=0)
            shares = np.array([END_REGION]) if targets is None else (targets, 1 - targets)[state]
            if ((shares > 0) & (shares < reach)).any():
                return ["some paths come too near to an end, where the model is infinite, to be followed away from it"]
        return []


def _checkpoints(wanted: Array, count: int) -> tuple[Array, Array]:
    """Return the wanted τ, and others between them so that no gap is above 1/count of all; and which are the wanted."""
    edges, taus, is_wanted = sorted({0.0, *wanted.tolist()}), [0.0], [float(wanted.min() == 0)]
    for start, end in pairwise(edges):
        pieces = math.ceil(count * ((end - start) / edges[-1]))
        taus += [start + (end - start) * k / pieces for k in range(1, pieces)] + [end]
        is_wanted += [0.0] * (pieces - 1) + [1.0]
    return np.array(taus), np.array(is_wanted)


def _least_potential(game: Line, taus: Array) -> Array:
    """Return Υ on a fine grid at each τ. Under a discount, that of a game without dates ceases to change."""
    discount = 0.0 if game.facts.timed else game.functions().discount()
    times, place = np.unique(
        game.horizon - np.minimum(taus, _FORGOTTEN / discount if discount else np.inf), False, True
    )
    settings = Settings(FORMULATIONS["potential"], _PRUNING_N, times, order=5)
    return schemes.integrate(game, settings).fields["Upsilon"][place]
