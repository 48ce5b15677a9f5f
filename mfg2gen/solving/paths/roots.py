"""The characteristics that start from given shares: the equilibria."""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.solving.paths.columns import GAIN, POTENTIAL, SHARE, SHARES, VALUE
from mfg2gen.solving.paths.curve import Curve
from mfg2gen.solving.paths.flow import CLOSE, Flow

STEPS_OF_ERROR = 2e3
"""The error in ζ along a whole path is at worst this many times the tolerance of one step."""

_MAX_ITERATIONS = 100
_BLOCK_STATES = 3e5  # Paths times checkpoints, in one pass.


class Roots(NamedTuple):
    """One entry for each equilibrium, ordered by starting share, and then by potential or else by ζ(T)."""

    target: Indices
    paths: Array
    """[root, checkpoint, column]. Just the first and last checkpoints, unless whole paths are wanted."""
    doubts: list[str]


def find(curve: Curve, checkpoint: int, targets: Array, whole: bool = False) -> Roots:
    """All paths with ζ in the ascending `targets` at the checkpoint. It refines `curve` as it needs."""
    flow, taus = curve.flow, curve.taus[: checkpoint + 1]
    curve.refine(lambda: _is_near_a_fold(curve, checkpoint, targets))
    link, target = _brackets(curve, checkpoint, targets)
    lacks_potential = (whole | (np.bincount(target)[target] > 1)) & (not flow.potentials)

    kept = np.arange(len(taus)) if whole else np.array([0, checkpoint])
    paths, unclosed = np.empty((len(link), len(kept), flow.width)), np.zeros(len(link))
    reaches_a_pole, block = False, max(1, int(_BLOCK_STATES / len(taus)))
    for part in (slice(lo, lo + block) for lo in range(0, len(link), block)):
        found, unclosed[part] = _close_in(curve, link[part], checkpoint, targets[target[part]])
        found[lacks_potential[part]] = flow.valued(found[lacks_potential[part]], taus)
        paths[part] = found[:, kept]
        reaches_a_pole |= _runs_into_a_pole(flow, found)

    has_failed = np.isnan(paths[:, -1, SHARE])
    doubts = curve.doubts(checkpoint, targets)
    if has_failed.any():
        doubts.append("some characteristics could not be followed")
    if reaches_a_pole:
        doubts.append(f"some paths run into an end where the model is infinite, and it is held {flow.inset:g} inside")
    if (widest := unclosed.max(initial=0)) ** 2 > _noise(flow):
        doubts.append(f"a root was interpolated between two characteristics that are {widest:.0e} apart")
    for share in _targets_on_a_fold(curve, checkpoint, targets)[:1]:
        doubts.append(f"some equilibria from ζ₀ = {share:.9g} are too close to be told apart")

    is_new = ~_is_repeated(flow, target, paths) & ~has_failed
    target, paths = target[is_new], paths[is_new]
    ranked = np.lexsort((paths[:, 0, SHARE] if flow.game.no_potential else paths[:, -1, POTENTIAL], target))
    return Roots(target[ranked], paths[ranked], doubts)


def _noise(flow: Flow) -> float:
    return STEPS_OF_ERROR * flow.tolerance


def _nearest(targets: Array, zeta: Array) -> Array:
    return np.asarray(targets[np.searchsorted((targets[1:] + targets[:-1]) / 2, zeta)])


def _is_near_a_fold(curve: Curve, checkpoint: int, targets: Array) -> Mask:
    """The links where the curve turns back in ζ near a target, or nearly does, so that two roots could hide in one."""
    points = curve.at(checkpoint)
    lengths = curve.flow.distance(points[1:], points[:-1])
    heading = np.diff(points[:, SHARE]) / (lengths + np.finfo(float).tiny)
    before, after, corners = np.abs(heading[:-1]), np.abs(heading[1:]), points[1:-1, SHARE]
    may_turn = np.minimum(before, after) < 2 * np.abs(np.diff(heading))
    reach = 2 * np.maximum(before, after) * (lengths[1:] + lengths[:-1])
    may_turn &= (np.abs(_nearest(targets, corners) - corners) < reach) & (reach > _noise(curve.flow))
    return np.append(may_turn, False) | np.append(False, may_turn)


def _targets_on_a_fold(curve: Curve, checkpoint: int, targets: Array) -> Array:
    zeta = curve.at(checkpoint)[:, SHARE]
    turns = zeta[1:-1][np.diff(zeta)[1:] * np.diff(zeta)[:-1] < 0]
    nearest = _nearest(targets, turns)
    return np.asarray(nearest[np.abs(nearest - turns) < _noise(curve.flow)])


def _brackets(curve: Curve, checkpoint: int, targets: Array) -> tuple[Indices, Indices]:
    """Each pair of a link and a target within it, by target and then along the curve. A hole holds no root."""
    points = curve.at(checkpoint)
    left, right = points[:-1, SHARE], points[1:, SHARE]
    first = np.searchsorted(targets, np.minimum(left, right), "left")
    counts = np.searchsorted(targets, np.maximum(left, right), "right") - first
    counts[curve.flow.distance(points[:-1], points[1:]) > curve.spacing] = 0
    link = np.repeat(np.arange(len(counts)), counts)
    target = first[link] + np.arange(len(link)) - np.repeat(np.cumsum(counts) - counts, counts)
    order = np.lexsort((link, target))
    return link[order], target[order]


def _runs_into_a_pole(flow: Flow, paths: Array) -> bool:
    """Whether a path that starts within [0, 1] comes nearer to an end than the model is followed."""
    from_the_ends = paths[..., SHARES].min(axis=-1)
    starts_within = from_the_ends[:, -1] > max(flow.inset, _noise(flow))
    return flow.inset > 0 and bool((from_the_ends[starts_within] < flow.inset).any())


def _is_repeated(flow: Flow, target: Indices, paths: Array) -> Mask:
    """A root at a sample belongs to both of its links."""
    changes = np.abs(np.diff(paths, axis=0))
    apart = np.maximum(changes[..., SHARE], changes[..., [GAIN, VALUE, POTENTIAL]].max(axis=-1) / flow.scale)
    is_same = (np.diff(target) == 0) & (apart <= 10 * CLOSE).all(axis=1)
    return np.append(False, is_same)[: len(target)]


def _close_in(curve: Curve, link: Indices, checkpoint: int, goal: Array) -> tuple[Array, Array]:
    """Regula falsi between the ends of each link, with Anderson and Björck's cure for an end that sticks.

    It gives the paths, and for any bracket that would not close, its width.
    """
    flow, taus = curve.flow, curve.taus[: checkpoint + 1]
    a, b = curve.paths(link, checkpoint), curve.paths(link + 1, checkpoint)
    miss_a, miss_b = a[:, -1, SHARE] - goal, b[:, -1, SHARE] - goal
    result, active = np.full(a.shape, np.nan), np.arange(len(link))
    for _ in range(_MAX_ITERATIONS):
        is_linear = flow.last_close(a, b) == checkpoint
        miss_a = np.where(is_linear, a[:, -1, SHARE] - goal[active], miss_a)
        with np.errstate(invalid="ignore", divide="ignore"):
            new = flow.between(a, b, np.nan_to_num(miss_a / (miss_a - miss_b)), taus)
            miss = new[:, -1, SHARE] - goal[active]
            steepness = flow.distance(a[:, -1], b[:, -1]) / np.abs(a[:, -1, SHARE] - b[:, -1, SHARE])
            shrink = 1 - miss / miss_b
            is_done = is_linear | (miss == 0) | (np.abs(miss) * steepness <= flow.tolerance)
        result[active[is_done]] = new[is_done]
        has_crossed = miss * miss_b < 0
        a[has_crossed] = b[has_crossed]
        miss_a = np.where(has_crossed, miss_b, miss_a * np.where(shrink > 0, shrink, 0.5))
        going = ~is_done & ~np.isnan(miss)
        a, b, miss_a, miss_b, active = a[going], new[going], miss_a[going], miss[going], active[going]
        if not len(active):
            break
    widths, fraction = np.zeros(len(link)), (a[:, -1, SHARE] - goal[active]) / (a[:, -1, SHARE] - b[:, -1, SHARE])
    result[active], widths[active] = a + fraction[:, None, None] * (b - a), flow.distance(a[:, -1], b[:, -1])
    return result, widths
