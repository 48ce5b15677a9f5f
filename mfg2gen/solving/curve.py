"""The curve of characteristics: every path back from the terminal data, sampled finely enough to find roots on it.

A path is stored at a few checkpoints in τ. Over a long horizon, paths whose ζ(T) agree to the last digit end far
apart, so shooting from T cannot separate them. But a path between two others may start from any checkpoint at
which they are still very close: it is on the curve to within the square of their distance. This is multiple
shooting in which the matching conditions hold by construction, and it is well conditioned at any horizon.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfg2gen.admissible import Array
from mfg2gen.compiling import machine
from mfg2gen.errors import SolveError
from mfg2gen.solving.instance import Instance

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

CLOSE = 1e-7
"""Between two paths this close, in ζ and in w over its scale, interpolation is exact to round-off."""
_MAX_STRETCH = 300
_CHECKPOINTS = (4, 16, 64, 256, 1024)
_MAX_BYTES = 4e8


class Flow:
    """Follows paths of (ζ, w, U², Υ); or, with `angles`, of (ζ, w, φ, 0) and the passages of φ."""

    def __init__(self, game: Instance, tolerance: float, angles: bool = False, threads: int | None = None) -> None:
        if game.jumps:
            raise SolveError(
                "Characteristics cannot treat this model: its optimal rate jumps as the gain varies, because the cost "
                "is linear in the control somewhere. Use `potential` or `players`, or add a small term such as mu**2/100."
            )
        self.game, self.tolerance, self.angles = game, tolerance, angles
        self.threads = threads or machine.spare_cores()
        self.functions = game.functions(gap=1e-12)
        self.scale = game.remember("scale", _scale_of_w)

    def start(self, zeta: Array) -> Array:
        U1, U2, Upsilon = self.functions.terminal(zeta)
        if not self.angles:
            return np.stack([zeta, U1 - U2, U2, Upsilon], axis=-1)
        ahead, behind = self.functions.terminal_gain(np.clip(zeta, 1e-6, 1 - 1e-6) + np.array([[1e-6], [-1e-6]]))
        states = np.full((len(zeta), 10), np.inf)
        states[:, :4] = np.stack([zeta, U1 - U2, np.arctan((ahead - behind) / 2e-6 / self.scale), 0 * zeta], axis=-1)
        return states

    def follow(self, paths: Array, first: Indices, taus: Array, last: int) -> None:
        """Fill paths[k, first[k] + 1 : last + 1] in place."""
        for lo in range(0, len(paths), 64):  # A few at a time, so that Ctrl-C is seen.
            part = paths[lo : lo + 64]
            self.game.kernels.follow(
                self.functions.p, part, first[lo:], taus, last, self.game.horizon, self.tolerance, self.scale,
                self.threads if len(part) >= 24 else 1,
            )  # fmt: skip

    def fan(self, count: int, taus: Array) -> Array:
        start = self.start(np.linspace(0, 1, count))
        paths = np.repeat(start[:, None], len(taus), axis=1)
        self.follow(paths, np.zeros(count, np.intp), taus, len(taus) - 1)
        return paths

    def distance(self, a: Array, b: Array) -> Array:
        return np.asarray(np.maximum(np.abs(a[..., 0] - b[..., 0]), np.abs(a[..., 1] - b[..., 1]) / self.scale))

    def last_close(self, a: Array, b: Array) -> Indices:
        """The checkpoint up to which two paths stay close, or −1."""
        return np.asarray(np.logical_and.accumulate(self.distance(a, b) <= CLOSE, axis=1).sum(axis=1) - 1)

    def between(self, a: Array, b: Array, fraction: Array | float, taus: Array) -> Array:
        """Paths between those of `a` and `b`."""
        with np.errstate(invalid="ignore"):
            paths = a + np.reshape(fraction, (-1, 1, 1)) * (b - a)
        paths[..., 4:] = np.where(np.isfinite(paths[..., 4:]), paths[..., 4:], np.inf)
        first = self.last_close(a, b)
        afresh = first < 0
        paths[afresh, 0] = self.start(paths[afresh, 0, 0])
        self.follow(paths, np.maximum(first, 0), taus, len(taus) - 1)
        return paths


def _scale_of_w(game: Instance) -> float:
    """The size of w, from a few rough paths. Errors and distances in w are relative to it."""
    functions, taus = game.functions(gap=1e-3), game.horizon * np.linspace(0, 1, 17) ** 3
    zeta = np.linspace(0, 1, 13)
    paths = np.zeros((len(zeta), len(taus), 4))
    paths[:, 0, 0], paths[:, 0, 1] = zeta, functions.terminal_gain(zeta)
    game.kernels.follow(functions.p, paths, np.zeros(len(zeta), np.intp), taus, 16, game.horizon, 1e-6, 1.0, 1)
    sizes = np.abs(paths[..., 1][np.abs(paths[..., 0] - 0.5) <= 0.5])
    return float(np.max(sizes, initial=0, where=np.isfinite(sizes))) or 1.0


class Links(NamedTuple):
    """For each two neighbouring paths, over all the checkpoints:"""

    gap: Array
    """their greatest distance while either is in [0, 1];"""
    stuck: Mask
    """whether no double lies between them, or one of them failed;"""
    torn: Mask
    """and whether they part too fast between two checkpoints."""


class Curve:
    """Paths in order along the curve, with neighbours at most `spacing` apart for as long as they are in [0, 1]."""

    def __init__(self, flow: Flow, taus: Array, count: int) -> None:
        self.flow, self.taus, self.spacing = flow, taus, 4 / (count - 1)
        self._pool = flow.fan(count, taus)
        self.order = np.arange(count)
        self.links = self._link(self._pool[:-1], self._pool[1:])
        self.exhausted = False

    @classmethod
    def resolved(cls, flow: Flow, wanted: Array, count: int) -> "Curve":
        """The curve up to the greatest τ of `wanted`, with those among its checkpoints, and as many more as it needs."""
        for checkpoints in _CHECKPOINTS:
            curve = cls(flow, np.unique([*np.linspace(0, wanted.max(), checkpoints + 1), *wanted]), count)
            final = checkpoints == _CHECKPOINTS[-1]
            curve.refine(give_up_if_torn=not final)
            if not curve.links.torn.any():
                break
        return curve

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
            if (len(self.order) + len(index)) * (self._pool[0].nbytes + 2000) > _MAX_BYTES:
                self.exhausted = True
                return
            self._halve(index)

    def _halve(self, index: Indices) -> None:
        a, b, size = self.paths(index), self.paths(index + 1), len(self.order)
        middle = self.flow.between(a, b, 0.5, self.taus)
        if size + len(index) > len(self._pool):
            self._pool = np.concatenate([self._pool, np.empty_like(self._pool)])
        self._pool[size : size + len(index)] = middle
        self.order = np.insert(self.order, index + 1, np.arange(size, size + len(index)))
        for old, left in zip(self.links, self._link(a, middle), strict=True):
            old[index] = left
        pairs = zip(self.links, self._link(middle, b), strict=True)
        self.links = Links(*(np.insert(old, index + 1, right) for old, right in pairs))

    def _link(self, a: Array, b: Array) -> Links:
        flow = self.flow
        gone = ((a[..., 0] < 0) & (b[..., 0] < 0)) | ((a[..., 0] > 1) & (b[..., 0] > 1))
        distance = flow.distance(a, b)
        gaps = np.where(gone, 0, distance)
        first = flow.last_close(a, b)
        room = np.where(first < 0, np.abs(a[:, 0, 0] - b[:, 0, 0]), distance[np.arange(len(a)), first])
        stuck = (room < 1e-15) | np.isnan(gaps).any(axis=1)
        torn = (gaps[:, 1:] > np.maximum(_MAX_STRETCH * distance[:, :-1], CLOSE)).any(axis=1)
        return Links(np.nan_to_num(gaps, nan=np.inf).max(axis=1), stuck, torn)

    def doubts(self) -> list[str]:
        """Why some characteristics may be missing."""
        reasons = ["the curve of characteristics is too intricate to sample within the memory allowed"] * self.exhausted
        (holes,) = np.nonzero(self.links.stuck & (self.links.gap > self.spacing))
        if len(holes):
            reasons.append(
                f"the characteristics that end near ζ(T) = {self.at(0)[holes[0], 0]:.6g} could not be followed, or "
                "leave a gap; a formula may jump or be undefined there"
            )
        return reasons
