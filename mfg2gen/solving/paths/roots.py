"""The characteristics that start from given shares: the equilibria."""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.solving.paths.curve import Curve
from mfg2gen.solving.paths.flow import CLOSE, POTENTIAL, SHARE, SHARES, UNKNOWNS

_BLOCK_BYTES = 2e7


class Roots(NamedTuple):
    """One entry for each equilibrium, ordered by starting share, and then by potential or else by ζ(T)."""

    target: Indices
    paths: Array
    """[root, checkpoint, column]. Just the first and last checkpoints, unless whole paths are wanted."""
    doubts: list[str]


def _noise(curve: Curve) -> float:
    """The error in ζ along a whole path, at worst."""
    return 2e3 * curve.flow.tolerance


def _distance_to(targets: Array, zeta: Array) -> tuple[Array, Array]:
    """The nearest target to each share, and how far it is."""
    nearest = targets[np.searchsorted((targets[1:] + targets[:-1]) / 2, zeta)]
    return nearest, np.abs(nearest - zeta)


def _resolve_folds(curve: Curve, checkpoint: int, targets: Array) -> None:
    """Sample finely where the curve turns back in ζ near a target, or nearly does, so that no roots hide in a link."""

    def near_a_fold() -> Mask:
        points = curve.at(checkpoint)
        moves, lengths = np.diff(points[:, SHARE]), curve.flow.distance(points[1:], points[:-1])
        heading = moves / (lengths + 1e-300)
        turning = np.minimum(np.abs(heading[1:]), np.abs(heading[:-1])) < 2 * np.abs(np.diff(heading))
        reach = 2 * np.maximum(np.abs(heading[1:]), np.abs(heading[:-1])) * (lengths[1:] + lengths[:-1])
        turning &= (_distance_to(targets, points[1:-1, SHARE])[1] < reach) & (reach > _noise(curve))
        return np.append(turning, False) | np.append(False, turning)

    curve.refine(near_a_fold)


def find(curve: Curve, checkpoint: int, targets: Array, whole: bool = False) -> Roots:
    """All paths with ζ in the ascending `targets` at the checkpoint. It refines `curve` as it needs."""
    _resolve_folds(curve, checkpoint, targets)
    points = curve.at(checkpoint)
    zeta = points[:, SHARE]
    first = np.searchsorted(targets, np.minimum(zeta[:-1], zeta[1:]), "left")
    counts = np.searchsorted(targets, np.maximum(zeta[:-1], zeta[1:]), "right") - first
    counts[curve.flow.distance(points[:-1], points[1:]) > curve.spacing] = 0
    link = np.repeat(np.arange(len(counts)), counts)
    target = first[link] + np.arange(len(link)) - np.repeat(np.cumsum(counts) - counts, counts)
    along = np.lexsort((link, target))
    link, target = link[along], target[along]

    lacks_potential = (whole | (np.bincount(target)[target] > 1)) & (not curve.flow.potentials)

    block = max(1, int(_BLOCK_BYTES / (64 * (checkpoint + 1))))
    kept = np.arange(checkpoint + 1) if whole else np.array([0, checkpoint])
    paths = np.empty((len(link), len(kept), curve.flow.width))
    gaps, held, gap = np.zeros(len(link)), False, curve.flow.gap
    for lo in range(0, len(link), block):
        part = slice(lo, lo + block)
        found, gaps[part] = _close_in(curve, link[part], checkpoint, targets[target[part]])
        found[lacks_potential[part]] = curve.flow.valued(found[lacks_potential[part]], curve.taus[: checkpoint + 1])
        paths[part] = found[:, kept]
        edge = found[..., SHARES].min(axis=-1)
        held |= gap > 0 and bool((edge[edge[:, -1] > max(gap, _noise(curve))] < gap).any())

    # A root at a sample belongs to both of its links.
    scale = np.array([1, 1, *[curve.flow.scale] * 3])
    is_same = np.abs(np.diff(paths[..., UNKNOWNS], axis=0)) <= 10 * CLOSE * scale
    repeated = (np.diff(target) == 0) & is_same.all(axis=(1, 2))
    failed = np.isnan(paths[:, -1, SHARE])
    keep = ~np.concatenate([[False], repeated])[: len(link)] & ~failed
    target, paths = target[keep], paths[keep]
    ranked = np.lexsort((paths[:, 0, SHARE] if curve.flow.game.no_potential else paths[:, -1, POTENTIAL], target))

    doubts = curve.doubts(checkpoint, targets) + ["some characteristics could not be followed"] * bool(failed.any())
    if held:
        doubts.append(f"some paths run into an end where the model is infinite, and it is held {gap:g} inside")
    if (widest := gaps.max(initial=0)) ** 2 > _noise(curve):
        doubts.append(f"a root was interpolated between two characteristics that are {widest:.0e} apart")
    turns = zeta[1:-1][np.diff(zeta)[1:] * np.diff(zeta)[:-1] < 0]
    nearest, distance = _distance_to(targets, turns)
    for share in nearest[distance < _noise(curve)][:1]:
        doubts.append(f"some equilibria from ζ₀ = {share:.9g} are too close to be told apart")
    return Roots(target[ranked], paths[ranked], doubts)


def _close_in(curve: Curve, link: Indices, checkpoint: int, goal: Array) -> tuple[Array, Array]:
    """Regula falsi between the ends of each link, with Anderson and Björck's cure for an end that sticks.

    It gives the paths, and for any bracket that would not close, its width.
    """
    flow, taus = curve.flow, curve.taus[: checkpoint + 1]
    a, b = curve.paths(link, checkpoint), curve.paths(link + 1, checkpoint)
    miss_a, miss_b = a[:, -1, SHARE] - goal, b[:, -1, SHARE] - goal
    result, active = np.full(a.shape, np.nan), np.arange(len(link))
    for _ in range(100):
        exact = flow.last_close(a, b) == checkpoint
        miss_a = np.where(exact, a[:, -1, SHARE] - goal[active], miss_a)
        with np.errstate(invalid="ignore", divide="ignore"):
            new = flow.between(a, b, np.nan_to_num(miss_a / (miss_a - miss_b)), taus)
            miss = new[:, -1, SHARE] - goal[active]
            steepness = flow.distance(a[:, -1], b[:, -1]) / np.abs(a[:, -1, SHARE] - b[:, -1, SHARE])
            shrink = 1 - miss / miss_b
            done = exact | (miss == 0) | (np.abs(miss) * steepness <= flow.tolerance)
        result[active[done]] = new[done]
        crossed = miss * miss_b < 0
        a[crossed] = b[crossed]
        miss_a = np.where(crossed, miss_b, miss_a * np.where(shrink > 0, shrink, 0.5))
        going = ~done & ~np.isnan(miss)
        a, b, miss_a, miss_b, active = a[going], new[going], miss_a[going], miss[going], active[going]
        if not len(active):
            break
    gaps, fraction = np.zeros(len(link)), (a[:, -1, SHARE] - goal[active]) / (a[:, -1, SHARE] - b[:, -1, SHARE])
    result[active], gaps[active] = a + fraction[:, None, None] * (b - a), flow.distance(a[:, -1], b[:, -1])
    return result, gaps
