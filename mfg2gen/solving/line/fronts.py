"""Steep fronts in a field on a grid: which of them are shocks, and how large the error is near them.

A first-order scheme spreads a shock over a number of cells that does not depend on n, and is large if the shock is
weak. So a front is sought at every width, as a change that stands out from the slope on both sides of it.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array

SHARP = 5
"""A front within so many cells is a jump on this grid, whatever a finer one would show."""

FAINTEST = 1e-3
"""A shock holds at least this part of the field's total variation."""

CONCENTRATED = 0.75
"""This says how much of the change that stands out over three times a front's width must lie within it."""

SHARPENING = 1.25
"""A shock is twice as steep on a grid twice as fine, a smeared jump √2 times, and a smooth front no steeper."""

_WIDEST = 1 / 8  # Of the grid.
_ROUND_OFF = 1e-9


class Front(NamedTuple):
    place: float
    """This is counted in cells from the first node."""
    width: int
    size: float
    steepest: float
    """This is the largest change over one cell, beyond that of the slope around it."""


def fronts(values: Array, falling_only: bool = False) -> list[Front]:
    drops, found = np.nan_to_num(-np.diff(values)), list[Front]()
    floor = FAINTEST * np.abs(drops).sum() + _ROUND_OFF * np.nanmax(np.abs(values), initial=0)
    width = SHARP
    while width == SHARP or width <= _WIDEST * len(drops):
        for changes in (drops,) if falling_only else (drops, -drops):
            for front in _of_width(changes, width, floor):
                if all(abs(front.place - other.place) > width / 2 + other.width for other in found):
                    found.append(front)
        width = 2 * math.ceil(0.7 * width) + 1
    return sorted(found)


def _excess(changes: Array, width: int) -> tuple[Array, Array]:
    """Return, for a window at each cell, its change beyond what its steeper side would give, and that slope."""
    reach = 3 * width // 2
    # A slope at an end node is one-sided, so the end cell alone would understate what lies beyond it.
    sums = np.cumsum(np.pad(changes, (reach + 1, reach), "maximum", stat_length=2))
    windows = sums[width:] - sums[:-width]
    sides = np.maximum(windows[: -2 * width], windows[2 * width :])
    return windows[width:-width] - sides, sides / width


def _of_width(changes: Array, width: int, floor: float) -> Iterator[Front]:
    (excess, slope), (wider, _) = _excess(changes, width), _excess(changes, 3 * width)
    stands_out = (excess > floor) & (excess > CONCENTRATED * wider) & (excess > np.abs(slope) * width / 2)
    for k in np.flatnonzero(stands_out).tolist():
        near = np.arange(max(k - width // 2, 0), min(k + width // 2 + 1, len(changes)))
        if k == near[np.argmax(excess[near] * stands_out[near])]:
            own = np.maximum(changes[near] - slope[k], 0)
            # Next to an end there is no other side for it to stand out from.
            if changes[near].max() > 0 and 0 < near[np.argmax(own)] < len(changes) - 1:
                yield Front(float(np.average(near + 0.5, weights=own)), width, float(own.sum()), float(own.max()))


def shocks(grid: Array, values: Array, falling_only: bool, coarser: Callable[[], Array] | None) -> Array:
    """Return the places of the shocks. `coarser` gives the field on a grid half as fine.

    Without it, a wide front counts if it is narrower than √n cells, which in the limit only a jump is.
    """

    def is_shock(front: Front) -> bool:
        if front.width == SHARP or coarser is None:
            return front.width <= max(SHARP, math.sqrt(len(grid)))
        steepness = []
        for row in (values, coarser()):
            scale = (len(row) - 1) / (len(values) - 1)
            low, high = (round(max(0, front.place + side * front.width) * scale) for side in (-1, 1))
            steepness.append(np.ptp(np.diff(row[low : high + 1])) * scale)
        return bool(steepness[0] > SHARPENING * steepness[1])

    places = [front.place for front in fronts(values, falling_only) if is_shock(front)]
    return np.interp(places, np.arange(len(grid)), grid)


def cover(error: Array, coarse: Array, fine: Array) -> None:
    """Raise Richardson's estimate at each shock, where two grids can agree and both be wrong.

    The shock of the limit may stand as far beyond the fine grid's as that is beyond the coarse grid's, so out to there
    the error may be the whole jump.
    """
    ours = fronts(coarse)
    for theirs in fronts(fine):
        own = min(ours, key=lambda front: abs(front.place - theirs.place / 2), default=None)
        if own is None or abs(own.place - theirs.place / 2) > 2 * max(own.width, theirs.width):
            continue
        if 2 * theirs.steepest > SHARPENING * own.steepest:
            limit, size = theirs.place - own.place, max(own.size, theirs.size)
            reach = max(own.size / own.steepest, abs(limit - own.place)) / 2 + 0.5
            near = slice(
                max(0, math.floor(min(limit, own.place) - reach)), math.ceil(max(limit, own.place) + reach) + 1
            )
            error[near] = np.maximum(error[near], size)
