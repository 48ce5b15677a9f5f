"""Fitting the mesh to a path: edges at its kinks, and intervals as wide as the error allows."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.reading.network import hidden
from mfg2gen.solving.network import mesh
from mfg2gen.solving.network.engine import Engine, can_be_cut
from mfg2gen.solving.network.mesh import AT_END, AT_START, BACKWARDS, FORWARDS, LANES, NODES, TO_LEGENDRE, Trajectory

MAX_KINKS, MAX_RAMPS = 150, 5000
"""Where controls meet their bounds more often, each kink is slight, and short intervals serve better than edges."""

MAX_PIECES = 6

_TOP_TERM = 0.03  # A kink can leave the jump at 0 by chance, so the polynomial's last term counts too, by this much.
_AIM = 0.2  # Of the tolerance.
_NEAR = 0.15  # An edge within this share of an interval from a kink is moved there.
_NEGLIGIBLE = 1e-2  # Of the tolerance. Such an interval may join a wider one.
_ENTRIES_AT_A_TIME = 2**21
_POWERS = np.array([np.pad(legendre.leg2poly(row[: k + 1]), (0, LANES - 1 - k)) for k, row in enumerate(np.eye(LANES))])


def errors(path: Trajectory, floors: Array, dates: Array) -> Array:
    """Of each interval, beside the scales of the path."""
    d, widths, scales = path.d, path.widths, path.scales(floors)
    rise = path.y - path.inflow[..., None]
    found = np.maximum(np.abs(path.jumps), _TOP_TERM * np.abs(rise @ TO_LEGENDRE[:, -1]))
    # A kink between an edge and the nearest node shows only in how the slopes of the two intervals meet.
    slopes = np.hstack([rise[:, :d] @ BACKWARDS.T, rise[:, d:] @ FORWARDS.T]) / widths[:, None, None]
    unseen = (
        np.abs(slopes[:-1] @ AT_END - slopes[1:] @ AT_START)
        * NODES[0]
        / 2
        * np.minimum(widths[1:], widths[:-1])[:, None]
    )
    unseen[np.isin(path.edges[1:-1], dates)] = 0
    at_edges = np.pad((unseen / np.maximum(scales[1:], scales[:-1])).max(axis=1, initial=0), 1)
    return np.asarray(np.maximum((found / scales).max(axis=1), np.maximum(at_edges[1:], at_edges[:-1])))


def kinks(engine: Engine, path: Trajectory) -> Array | None:
    """The times at which a level passes 0, or None if they are too many."""
    slots, most = engine.game.slots["levels"], MAX_RAMPS if engine.smoothing else MAX_KINKS + len(engine.game.knots)
    step, crossings = max(1, _ENTRIES_AT_A_TIME // (LANES * max(1, len(slots)))), 0
    times, series, intervals = path.times, [], []
    for start in range(0, len(path.y), step):
        part = slice(start, start + step)
        with np.errstate(all="ignore"):
            levels = engine.evaluate(("sums", "choice", "levels"), times[part], path.y[part], slots)
            # Two moves between the same states have opposite levels, so a crossing may count twice.
            if (crossings := crossings + int(np.sum(levels[..., 0] * levels[..., -1] < 0))) > 2 * most:
                return None
            terms = levels @ TO_LEGENDRE
            sizes = np.abs(terms)
            n, k = np.nonzero(sizes[..., 0] < 1.1 * (sizes @ np.sign(np.arange(LANES))))
        series.append(terms[n, k])
        intervals.append(start + n)
    if len(n := np.concatenate(intervals)) > 8 * most:
        return None
    row, place = _roots(np.concatenate(series))
    found = np.sort(path.edges[n[row]] + path.widths[n[row]] * (place + 1) / 2)
    return np.asarray(found[(found > 0) & (found < path.edges[-1])])


def _roots(series: Array) -> tuple[Indices, Array]:
    """The real roots of Legendre series, from a hair outside [−1, 1]: the row of each, and its place."""
    powers = (series / np.abs(series).max(axis=1, keepdims=True, initial=0)) @ _POWERS
    powers = powers[is_finite := np.isfinite(powers).all(axis=1)]
    leading = np.where(np.abs(powers[:, -1:]) > 1e-10, powers[:, -1:], 1e-10)
    companions = np.tile(np.eye(LANES - 1, k=-1), (len(powers), 1, 1))
    companions[:, :, -1] = -powers[:, :-1] / leading
    found = np.linalg.eigvals(companions)
    row, column = np.nonzero((found.imag == 0) & (np.abs(found.real) <= 1 + 1e-3))
    place, own = found.real[row, column], powers[row].T
    value, slope = (
        np.polynomial.polynomial.polyval(place, x, tensor=False) for x in (own, own[1:] * np.arange(1, LANES)[:, None])
    )
    with np.errstate(all="ignore"):
        polish = np.where(np.abs(value) < 1e-4 * np.abs(slope), value / slope, 0)
    return np.flatnonzero(is_finite)[row], place - polish


class Verdict(NamedTuple):
    edges: Array
    """A better mesh."""
    is_fine: bool
    """Whether the old one meets the tolerance."""
    is_aligned: bool
    """Whether it has an edge at each kink that matters."""
    error: float
    worst: float
    """The largest error, in tolerances, and its time."""


def examine(engine: Engine, path: Trajectory, tolerance: float, may_merge: bool, seeks_kinks: bool = True) -> Verdict:
    game, edges, widths = engine.game, path.edges, path.widths
    error = errors(path, engine.floors, game.dates) / tolerance
    found = kinks(engine, path) if seeks_kinks else None
    found = np.zeros(0) if found is None else found
    n, place = mesh.locate(edges, found)
    is_hidden = np.abs(place) > 1 - 2 * NODES[0]
    matters = (error[n] > 1) | is_hidden
    found, n, place, is_hidden = (x[matters] for x in (found, n, place, is_hidden))

    # A kink at the distance δ from its edge leaves an error in proportion to δ².
    nearest, around = n + (place > 0), np.concatenate([widths[:1], widths, widths[-1:]])
    slack = np.sqrt(tolerance * around[nearest] * around[nearest + 1])
    slack = np.minimum(slack, NODES[0] * np.minimum(around[nearest], around[nearest + 1])) + 4 * np.spacing(found)
    is_placed = np.abs(found - edges[nearest]) <= slack
    is_kept = np.isin(edges, game.knots)
    is_kept[nearest[is_placed]] = True
    new = found[~is_placed]
    new = new[np.diff(new, prepend=-np.inf) > slack[~is_placed] * 1e-3]

    pieces = np.ceil(np.clip(error / _AIM, 1, MAX_PIECES**6) ** (1 / 6)).astype(np.intp)
    pieces[(error <= 1) | ~can_be_cut(edges)] = 1
    pieces[n[~is_placed & ~is_hidden]] = 1  # The kink may be all that is wrong.
    is_fine = bool((error <= 1).all())
    if is_fine and not len(new) and (hides := _hiding(engine, path)).any():
        pieces[hides], is_fine = 4, False
    is_dropped = np.zeros(len(edges), bool)
    is_dropped[nearest[~is_placed & (np.abs(place) > 1 - 2 * _NEAR)]] = True
    if may_merge:
        is_dropped |= _needless(widths, np.where(pieces > 1, np.inf, error), is_kept)
    better = np.union1d(np.setdiff1d(mesh.cut(edges, pieces), edges[is_dropped & ~is_kept], assume_unique=True), new)
    return Verdict(better, is_fine, not len(new), float(error.max()), float(edges[error.argmax()]))


def _hiding(engine: Engine, path: Trajectory) -> Mask:
    def with_edges(inner: Array) -> Array:
        return np.concatenate([inner, inner @ np.column_stack([AT_START, AT_END])], axis=-1)

    def sample(slots: Indices) -> Array:
        return with_edges(engine.evaluate(("sums",), path.times, path.y, slots))

    return hidden.suspects(engine.game.survey, with_edges(path.times) + engine.game.start, sample)


def _needless(widths: Array, error: Array, is_kept: Mask) -> Mask:
    """The edges between intervals that would still be accurate as one."""
    allowed = (widths * np.minimum(4, (_AIM / np.maximum(error, 1e-30)) ** (1 / LANES))).tolist()
    is_needless, is_slight = np.zeros(len(is_kept), bool), (error < _NEGLIGIBLE).tolist()
    width, limit, reach = 0.0, np.inf, 0.0  # Of the run of intervals in hand.
    for k, own in enumerate(widths.tolist()):
        own_limit = np.inf if is_slight[k] else allowed[k]
        if k and not is_kept[k] and width + own <= min(limit, own_limit, max(reach, allowed[k])):
            is_needless[k], width, limit, reach = True, width + own, min(limit, own_limit), max(reach, allowed[k])
        else:
            width, limit, reach = own, own_limit, allowed[k]
    return is_needless
