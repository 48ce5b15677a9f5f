"""Following characteristics back from t = T, in compiled code."""

import copy
from typing import Any

import numpy as np

from mfg2gen.base import resources
from mfg2gen.base.arrays import Array, Indices
from mfg2gen.base.progress import check_for_stop
from mfg2gen.errors import DoesNotApply
from mfg2gen.kernels.declarations import Course, Terrain
from mfg2gen.records.settings import FORMULATIONS, Settings
from mfg2gen.solving.line import schemes
from mfg2gen.solving.paths.columns import (
    ALONG,
    GAIN,
    NUDGE,
    OTHER,
    PASSAGES,
    POTENTIAL,
    SHARE,
    SHARES,
    UP,
    VALUE,
    VALUES,
    WAIT,
)
from mfg2gen.solving.setup.ends import POWER_POLE_INSET
from mfg2gen.solving.setup.game import Game

CLOSE = 1e-7
"""Between two paths of this separation, interpolation is exact to round-off."""

END_REGION = 1e-3
"""Within this distance of an end, cells of the formulas belong to a pole rather than to a feature."""

POLE_TOLERANCE = 1e-10
"""The least tolerance for a model that is infinite at an end. It is relative to each share, and so asks for more."""

_SCALE_N = 16
_TANGENT_STEP = 1e-6
_JUMP_IN_SLOPE = 1e3  # Between the two sides of a point. No kink is as sharp.
_PATHS_PER_CALL = 64  # So that Ctrl-C is seen.
_PATHS_FOR_THREADS = 24


class Flow:
    """Follows paths of the shares and w, with either the values U² and Υ, or the tangent of the graph of w."""

    def __init__(self, game: Game, tolerance: float, tangents: bool = False, threads: int | None = None) -> None:
        if game.rates_jump:
            raise DoesNotApply(
                "Characteristics cannot treat this model: its optimal rate jumps as the gain varies, because the cost "
                "is linear in the control somewhere. Use `potential` or `players`, or add a small term like mu**2/100."
            )
        self.game, self.tangents = game, tangents
        self.potentials = not game.facts.integrals  # A search has no use for Υ, so it is left out if it is dear.
        self.threads = threads or resources.spare_cores()
        self.inset = game.pole_inset
        if (
            tangents and self.inset
        ):  # A difference quotient needs the model to be smooth on a scale well above its step.
            self.inset = END_REGION if self.inset == POWER_POLE_INSET else POWER_POLE_INSET
        self.tolerance = max(tolerance, POLE_TOLERANCE) if self.inset else tolerance
        self.functions = game.functions(self.inset)
        self.scale = scale_of_w(game)
        self.width = PASSAGES.stop if tangents else PASSAGES.start
        self._course = course(game, self.tolerance, tangents, self.potentials)

    def with_potentials(self) -> "Flow":
        """A flow that also carries Υ. Otherwise that column keeps the value that it starts with."""
        twin = copy.copy(self)
        twin.potentials, twin._course = True, course(self.game, self.tolerance, potentials=True)
        return twin

    def start(self, zeta: Array, other: Array | None = None) -> Array:
        """The states at t = T."""
        states = np.zeros((len(zeta), self.width))
        states[:, SHARE], states[:, OTHER] = zeta, 1 - zeta if other is None else other
        terminal = self.functions.terminal(zeta, states[:, OTHER])
        states[:, GAIN], states[:, PASSAGES] = terminal.U1 - terminal.U2, np.inf
        if not self.tangents:
            states[:, VALUE], states[:, POTENTIAL] = terminal.U2, terminal.Upsilon
            return states
        # Of the slopes on the two sides, the gentler one is not that of a jump.
        around = np.clip(zeta, _TANGENT_STEP, 1 - _TANGENT_STEP) + _TANGENT_STEP * np.array([[-1], [0], [1]])
        behind, ahead = np.diff(self.functions.terminal_gain(around), axis=0) / _TANGENT_STEP / self.scale
        is_jump = np.abs(ahead - behind) > _JUMP_IN_SLOPE * (1 + np.minimum(np.abs(ahead), np.abs(behind)))
        angle = np.arctan(
            np.where(is_jump, np.where(np.abs(ahead) < np.abs(behind), ahead, behind), (ahead + behind) / 2)
        )
        states[:, ALONG], states[:, UP] = np.cos(angle), np.sin(angle)
        return states

    def follow(self, paths: Array, first: Indices, taus: Array, origin: Indices | None = None) -> None:
        """Fill paths[k, first[k] + 1 :] in place. Its checkpoint j is at taus[j], or at taus[origin[k] + j]."""
        origin = np.zeros(len(paths), np.intp) if origin is None else origin
        for lo in range(0, len(paths), _PATHS_PER_CALL):
            check_for_stop()
            part = paths[lo : lo + _PATHS_PER_CALL]
            threads = self.threads if len(part) >= _PATHS_FOR_THREADS else 1
            self.game.kernels.follow(self.functions.p, self._course, part, first[lo:], origin[lo:], taus, threads)

    def from_states(self, states: Array, taus: Array) -> Array:
        """The paths from these states at taus[0]."""
        paths = np.repeat(states[:, None], len(taus), axis=1)
        self.follow(paths, np.zeros(len(paths), np.intp), taus)
        return paths

    def pieces(self, paths: Array, taus: Array) -> Array:
        """Where each path arrives from each of its checkpoints but the last."""
        pairs = np.repeat(paths[:, :-1].reshape(-1, 1, self.width), 2, axis=1)
        self.follow(pairs, np.zeros(len(pairs), np.intp), taus, np.tile(np.arange(len(taus) - 1), len(paths)))
        return pairs[:, 1].reshape(paths[:, 1:].shape)

    def valued(self, paths: Array, taus: Array) -> Array:
        """The paths with their U² and Υ. These are linear in their own starts, so each piece may start from zero."""
        paths = paths.copy()
        paths[..., VALUES] = 0
        gained = self.with_potentials().pieces(paths, taus)[..., VALUES]
        paths[:, 0, VALUES] = self.start(paths[:, 0, SHARE], paths[:, 0, OTHER])[:, VALUES]
        for j, decay in enumerate(np.exp(-self.functions.discount() * np.diff(taus))):
            paths[:, j + 1, VALUES] = decay * paths[:, j, VALUES] + gained[:, j]
        return paths

    def fan(self, count: int, taus: Array) -> Array:
        """Paths from `count` evenly spaced shares, and from each cell of any feature in θ that those might miss."""
        shares, formulas = np.linspace(0, 1, count), self.game.formulas
        for knots in (formulas.in_terminal_share.knots, formulas.in_share.knots):
            middles = ((knots[1:] + knots[:-1]) / 2)[np.diff(knots) < 2 / count]
            shares = np.union1d(shares, middles[np.abs(middles - 0.5) < 0.5 - END_REGION * (self.inset > 0)])
        return self.from_states(self.start(shares), taus)

    def distance(self, a: Array, b: Array) -> Array:
        """How far apart states are in the plane of ζ and w."""
        size = np.maximum(self.scale, np.abs(a[..., GAIN])) if self.inset else self.scale
        return np.asarray(np.maximum(np.abs(a[..., SHARE] - b[..., SHARE]), np.abs(a[..., GAIN] - b[..., GAIN]) / size))

    def separation(self, a: Array, b: Array) -> Array:
        """How different their futures can be: the distance, or beside a pole, the relative difference of the shares."""
        if not self.inset:
            return self.distance(a, b)
        size = np.maximum(a[..., SHARES], b[..., SHARES])
        relative = np.abs(a[..., SHARES] - b[..., SHARES]) / np.where(size > 0, size, 1)
        return np.asarray(np.maximum(self.distance(a, b), relative.max(axis=-1)))

    def last_close(self, a: Array, b: Array) -> Indices:
        return last_close(self.separation(a, b))

    def between(self, a: Array, b: Array, fraction: Array | float, taus: Array) -> Array:
        """Paths between those of `a` and `b`."""
        with np.errstate(invalid="ignore"):
            paths = a + np.reshape(fraction, (-1, 1, 1)) * (b - a)
        paths[..., PASSAGES] = np.where(np.isfinite(paths[..., PASSAGES]), paths[..., PASSAGES], np.inf)
        paths[a[:, 0, NUDGE] != b[:, 0, NUDGE], :, WAIT] = 0
        first = self.last_close(a, b)
        if (afresh := first < 0).any():
            paths[afresh, 0] = self.start(paths[afresh, 0, SHARE], paths[afresh, 0, OTHER])
        self.follow(paths, np.maximum(first, 0), taus)
        return paths


def last_close(separation: Array) -> Indices:
    """The checkpoint up to which each two paths stay close, or −1."""
    return np.asarray(np.logical_and.accumulate(separation <= CLOSE, axis=1).sum(axis=1) - 1)


def course(game: Game, tolerance: float, tangents: bool = False, potentials: bool = False) -> Any:
    """The struct Course. It keeps the arrays that it points into."""
    knots, jumps_in_share = game.remember("terrain", _terrain)
    terrain = Terrain(
        horizon=game.horizon,
        spans=game.calendar.spans.ctypes.data,
        share_knots=knots.ctypes.data,
        share_knot_count=len(knots),
        jumps_in_share=jumps_in_share,
        has_poles=game.pole_inset > 0,
    )
    record = Course(terrain, tolerance, scale_of_w(game), tangents, potentials)
    record.arrays = game.calendar.spans, knots
    return record


def _terrain(game: Game) -> tuple[Array, bool]:
    formulas = game.formulas
    return formulas.in_share.knots[1:-1].copy(), len(formulas.share_switches(formulas.running)["zeta"]) > 0


def scale_of_w(game: Game) -> float:
    """The size of w, from a small finite game. Errors and distances in w are relative to it."""
    return game.remember("scale", _scale_of_w)


def _scale_of_w(game: Game) -> float:
    extent = schemes.integrate(game, Settings(FORMULATIONS["players"], _SCALE_N, np.zeros(1))).extent
    terminal = game.on_grid(_SCALE_N).terminal_gain(game.formulas.in_terminal_share.probes())
    return float(np.abs([*extent, *terminal[np.isfinite(terminal)]]).max()) or 1.0
