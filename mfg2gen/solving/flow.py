"""Following characteristics back from t = T, in compiled code."""

import numpy as np
from numpy.typing import NDArray

from mfg2gen.arrays import Array
from mfg2gen.compiling import machine
from mfg2gen.errors import SolveError
from mfg2gen.progress import check_for_stop
from mfg2gen.solving.instance import Instance

Indices = NDArray[np.intp]

# Columns of a path, after its four unknowns, as in kernels/characteristics.pxi.
REST, PASSAGES = slice(4, 8), slice(8, None)
REST_STOP, NUDGE = 5, 7

CLOSE = 1e-7
"""Between two paths this close, in ζ and in w over its scale, interpolation is exact to round-off."""


class Flow:
    """Follows paths of (ζ, w, U², Υ); or, with `angles`, of (ζ, w, cos φ, sin φ) and the passages of φ."""

    def __init__(self, game: Instance, tolerance: float, angles: bool = False, threads: int | None = None) -> None:
        if game.jumps:
            raise SolveError(
                "Characteristics cannot treat this model: its optimal rate jumps as the gain varies, because the cost "
                "is linear in the control somewhere. Use `potential` or `players`, or add a small term like mu**2/100."
            )
        self.game, self.tolerance, self.angles = game, tolerance, angles
        self.threads = threads or machine.spare_cores()
        # An angle is a difference quotient, which needs the model to be smooth on a scale well above its step.
        self.gap = game.path_gap * (1000 if angles else 1)
        self.functions = game.functions(self.gap)
        self.scale = scale_of_w(game)

    def start(self, zeta: Array) -> Array:
        U1, U2, Upsilon = self.functions.terminal(zeta)
        states = np.zeros((len(zeta), PASSAGES.start + 6 * self.angles))
        states[:, :4], states[:, PASSAGES] = np.transpose([zeta, U1 - U2, U2, Upsilon]), np.inf
        if not self.angles:
            return states
        ahead, behind = self.functions.terminal_gain(np.clip(zeta, 1e-6, 1 - 1e-6) + np.array([[1e-6], [-1e-6]]))
        angle = np.arctan((ahead - behind) / 2e-6 / self.scale)
        states[:, 2], states[:, 3] = np.cos(angle), np.sin(angle)
        return states

    def follow(self, paths: Array, first: Indices, taus: Array, last: int) -> None:
        """Fill paths[k, first[k] + 1 : last + 1] in place."""
        for lo in range(0, len(paths), 64):  # A few at a time, so that Ctrl-C is seen.
            check_for_stop()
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
        paths[..., PASSAGES] = np.where(np.isfinite(paths[..., PASSAGES]), paths[..., PASSAGES], np.inf)
        paths[a[:, 0, NUDGE] != b[:, 0, NUDGE], :, REST] = 0
        first = self.last_close(a, b)
        afresh = first < 0
        paths[afresh, 0] = self.start(paths[afresh, 0, 0])
        self.follow(paths, np.maximum(first, 0), taus, len(taus) - 1)
        return paths


def scale_of_w(game: Instance) -> float:
    """The size of w, from a few rough paths. Errors and distances in w are relative to it."""
    return game.remember("scale", _scale_of_w)


def _scale_of_w(game: Instance) -> float:
    functions, taus = game.functions(gap=1e-3), game.horizon * np.linspace(0, 1, 17) ** 3
    zeta = np.linspace(0, 1, 13)
    paths = np.zeros((len(zeta), len(taus), PASSAGES.start))
    paths[:, 0, 0], paths[:, 0, 1] = zeta, functions.terminal_gain(zeta)
    game.kernels.follow(functions.p, paths, np.zeros(len(zeta), np.intp), taus, 16, game.horizon, 1e-6, 1.0, 1)
    sizes = np.abs(paths[..., 1][np.abs(paths[..., 0] - 0.5) <= 0.5])
    return float(np.max(sizes, initial=0, where=np.isfinite(sizes))) or 1.0
