"""Following characteristics back from t = T, in compiled code."""

import copy
import weakref
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base import resources
from mfg2gen.base.arrays import Array, Indices
from mfg2gen.base.progress import check_for_stop
from mfg2gen.errors import DoesNotApply
from mfg2gen.formulas.inputs import ZETA
from mfg2gen.kernels import tableaux
from mfg2gen.kernels.declarations import END_REGION, Column, Mode, PathSettings, address
from mfg2gen.solving.line.ends import POWER_POLE_INSET
from mfg2gen.solving.line.functions import Functions
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states.columns import OTHER, SHARE, VALUES
from mfg2gen.solving.two_states.scale import scale_of_w

POLE_TOLERANCE = 1e-10
"""This is the least tolerance for a model that is infinite at an end.

It is relative to each share, and so asks for more.
"""

STEPS_OF_ERROR = 2e3
"""The error in ζ along a whole path is at worst this many times the tolerance of one step."""

_MAX_KINKS = 512


class LineFlow:
    """This follows paths of the shares and w, with either the values U² and Υ, or the tangent of the graph of w."""

    def __init__(self, game: Line, tolerance: float, tangents: bool = False, threads: int | None = None) -> None:
        if game.rates_jump:
            raise DoesNotApply(
                "Characteristics cannot treat this model: its optimal rate jumps as the gain varies, because the cost "
                "is linear in the control somewhere. Use `potential` or `players`, or add a small term like mu**2/100."
            )
        self.game: Line = weakref.proxy(game)  # A game keeps its curve, which would wait for the garbage collector.
        self.tangents, self.kernels = tangents, game.path_kernels
        self.inset = game.pole_inset
        # A difference quotient needs the model to be smooth on a scale well above its step.
        if tangents and self.inset:
            self.inset = END_REGION if self.inset == POWER_POLE_INSET else POWER_POLE_INSET
        self.tolerance = max(tolerance, POLE_TOLERANCE) if self.inset else tolerance
        self.functions = game.functions(self.inset)
        self.path_settings = path_settings(
            game, self.functions, self.tolerance, Mode.TANGENTS if tangents else Mode.VALUES
        )
        self.path_settings.inset, self.path_settings.threads = self.inset, threads or resources.spare_cores()
        # A search has no use for Υ, so it is left out if it is expensive.
        self.path_settings.potentials = not (game.facts.integrals and game.facts.timed)
        self.scale: float = self.path_settings.scale
        self.width: int = self.path_settings.width

    def with_potentials(self) -> "LineFlow":
        """Return a flow that also carries Υ. Otherwise that column means nothing."""
        if self.path_settings.potentials:
            return self
        twin = copy.copy(self)
        twin.path_settings = PathSettings.from_buffer_copy(self.path_settings)
        twin.path_settings.potentials, twin.path_settings.arrays = True, self.path_settings.arrays
        return twin

    def start(self, zeta: Array, other: Array | None = None) -> Array:
        """Return the states at t = T."""
        states = np.empty((len(zeta), self.width))
        states[:, SHARE], states[:, OTHER] = zeta, 1 - zeta if other is None else other
        self.kernels.start(self.path_settings, states)
        return states

    def follow(
        self, states: Array, taus: Array, row: ArrayLike, place: ArrayLike, rows: ArrayLike, kinks: Array | None = None
    ) -> None:
        """Fill states in place: so many `rows` after each `row`, which is at taus[place]. These three broadcast.

        The τ of the kinks that are met fill `kinks` from its start.
        """
        self.kernels.follow(self.path_settings, check_for_stop, states, taus, segments(row, place, rows), kinks)

    def from_states(self, states: Array, taus: Array) -> Array:
        """Return the paths from these states at taus[0]."""
        paths = np.empty((len(states), len(taus), self.width))
        paths[:, 0] = states
        self.follow(paths, taus, len(taus) * np.arange(len(paths)), 0, len(taus) - 1)
        return paths

    def pieces(self, paths: Array, taus: Array, kinks: Array | None = None) -> Array:
        """Return where each path arrives from each of its checkpoints but the last."""
        pairs = np.repeat(paths[:, :-1, None], 2, axis=2)
        rows = 2 * np.arange(len(paths) * (len(taus) - 1)).reshape(pairs.shape[:2])
        self.follow(pairs, taus, rows, np.arange(len(taus) - 1), 1, kinks)
        return pairs[:, :, 1]

    def kinks(self, paths: Array, taus: Array) -> Array:
        """Return the τ at which a control meets a bound along any of the paths; or none, if they are very many."""
        found = np.full(_MAX_KINKS, np.nan)
        self.pieces(paths, taus, found)
        return np.sort(found[~np.isnan(found)]) if np.isnan(found[-1]) else found[:0]

    def valued(self, paths: Array, taus: Array) -> Array:
        """Return the paths with their U² and Υ.

        These are linear in their own starts, so each piece may start from zero.
        """
        paths = paths.copy()
        paths[..., VALUES] = 0
        gained = self.with_potentials().pieces(paths, taus)[..., VALUES]
        paths[:, 0, VALUES] = self.start(paths[:, 0, SHARE], paths[:, 0, OTHER])[:, VALUES]
        for j, decay in enumerate(np.exp(-self.functions.discount() * np.diff(taus))):
            paths[:, j + 1, VALUES] = decay * paths[:, j, VALUES] + gained[:, j]
        return paths

    def fan(self, count: int) -> Array:
        """Return so many evenly spaced shares, and one in each cell of any feature in θ that those might miss."""
        shares, formulas = np.arange(count) / (count - 1), self.game.formulas
        for knots in () if formulas.is_plain else (formulas.in_terminal_share.knots, formulas.in_share.knots):
            if len(knots) > 2:
                middles = ((knots[1:] + knots[:-1]) / 2)[np.diff(knots) < 2 / count]
                shares = np.union1d(shares, middles[np.abs(middles - 0.5) < 0.5 - END_REGION * (self.inset > 0)])
        return shares


def segments(row: ArrayLike, place: ArrayLike, rows: ArrayLike) -> Indices:
    """Return a list of the struct Segment."""
    found = np.empty((*np.shape(row), 3), np.intp)
    found[..., 0], found[..., 1], found[..., 2] = row, place, rows
    return found.reshape(-1, 3)


def path_settings(game: Line, functions: Functions, tolerance: float, mode: int) -> Any:
    """Return the struct PathSettings. It keeps the arrays that it points into."""
    knots, jumps_in_share = game.remember("terrain", _terrain)
    # Steps are short if passages are read off a cubic through each, or if a strategy has many waypoints.
    tableau = tableaux.ORDER_8 if mode == Mode.VALUES else tableaux.ORDER_5
    record = PathSettings(
        fields=game.kernels.FIELDS,
        p=address(functions.p),
        horizon=game.horizon,
        spans=address(game.calendar.spans),
        share_knots=address(knots),
        share_knot_count=len(knots),
        jumps_in_share=jumps_in_share,
        tolerance=tolerance,
        noise=STEPS_OF_ERROR * tolerance,
        scale=scale_of_w(game),
        mode=mode,
        width=Column.FOLD_SHARE + 1 if mode == Mode.TANGENTS else Column.RISE,
        tableau=address(tableau),
        stages=tableau.shape[1],
        threads=1,
    )
    record.arrays = functions.p, game.calendar.spans, knots
    return record


def _terrain(game: Line) -> tuple[Array, bool]:
    formulas = game.formulas
    if formulas.is_plain:
        return np.zeros(0), False
    return formulas.in_share.knots[1:-1].copy(), len(formulas.share_switches(formulas.running)[ZETA]) > 0
