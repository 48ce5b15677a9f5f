"""Slices of time, short enough for the players' rates to be held still over each."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import hair
from mfg2gen.records.settings import Settings
from mfg2gen.solving.line import schemes
from mfg2gen.solving.setup.game import Game

SLICE_ERROR = 1e-7
"""The error that holding a player's rates still over one slice may add to the chance of a move."""

FIRST_SLICES = 2000

_REFINEMENTS, _MAX_PIECES = 6, 16
_MAX_RATES = 2e7  # Slices times nodes.
_SIMPSON_GAIN = 10  # At least, over the midpoint rule.


def with_rates(game: Game, settings: Settings, kept: Array) -> tuple[Array, Array, Array]:
    """The edges of the slices, and for each the integrals of a and of b at every node.

    Slices end on the model's dates, and are cut further where the rates change fast, as they do just before T.
    """
    parts = np.linspace(kept[:-1], kept[1:], FIRST_SLICES // (len(kept) - 1), endpoint=False)
    edges = np.unique([*parts.ravel(), *game.calendar.knots])
    for passes_left in reversed(range(_REFINEMENTS)):
        widths = np.diff(edges)
        early, middle, late = _rates(game, settings, edges) * widths[:, None]
        bend, change = np.abs(early - 2 * middle + late) / 6, np.abs(late - early)
        # The first term is the error of the mean rate. The second arises because the order of moves matters.
        error = (bend / _SIMPSON_GAIN + change * np.minimum(middle.sum(axis=0), 1) / 12).max(axis=(0, 2))
        pieces = np.clip(np.ceil(np.cbrt(error / SLICE_ERROR)), 1, _MAX_PIECES).astype(int)
        if pieces.max() == 1 or pieces.sum() * settings.n > _MAX_RATES or not passes_left:
            break
        cuts = (edges[k] + widths[k] * np.arange(1, pieces[k]) / pieces[k] for k in np.flatnonzero(pieces > 1))
        edges = np.unique(np.concatenate([edges, *cuts]))
    leaving, coming = (early + 4 * middle + late) / 6
    return edges, leaving, coming


def _rates(game: Game, settings: Settings, edges: Array) -> Array:
    """[start, middle or end of the slice; a or b; slice; node]"""
    times = np.stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]])
    unique, index = np.unique(times, return_inverse=True)
    zeta, fields, *_ = schemes.integrate(game, settings._replace(times=unique))
    margin = np.minimum(hair(edges, Interval(0, game.horizon))[1:], np.diff(edges) / 4)
    rates = np.empty((3, 2, len(margin), len(zeta)))
    for rate, now, place, side in zip(rates, times, index.reshape(times.shape), (1, 0, -1), strict=True):
        best = game.on_grid(settings.n).optimum(fields["w"][place], zeta, (now + side * margin)[:, None])
        rate[:] = best.a, best.b
    return rates
