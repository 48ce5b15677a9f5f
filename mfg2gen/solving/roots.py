"""The characteristics that start from given shares: the equilibria."""

from typing import NamedTuple

import numpy as np

from mfg2gen.admissible import Array
from mfg2gen.solving.curve import CLOSE, Curve, Indices, Mask

_BLOCK_BYTES = 2e7


class Roots(NamedTuple):
    """One entry for each equilibrium, ordered by starting share, and then by potential or else by ζ(T)."""

    target: Indices
    paths: Array
    """[root, checkpoint, (ζ, w, U², Υ)]. Unless whole paths were asked for, just the first and last checkpoints."""
    doubts: list[str]


def resolve_folds(curve: Curve, checkpoints: Indices) -> None:
    """Sample finely wherever the curve turns back in ζ, or nearly does, so that no pair of roots hides in a link."""

    def near_a_fold() -> Mask:
        picked = np.zeros(len(curve.order) - 1, bool)
        for j in checkpoints:
            points = curve.at(j)
            heading = np.diff(points[:, 0]) / (curve.flow.distance(points[1:], points[:-1]) + 1e-300)
            turning = np.minimum(np.abs(heading[1:]), np.abs(heading[:-1])) < 2 * np.abs(np.diff(heading))
            turning &= np.abs(points[1:-1, 0] - 0.5) < 0.5 + curve.spacing
            picked[1:] |= turning
            picked[:-1] |= turning
        return picked

    curve.refine(near_a_fold)


def find(curve: Curve, checkpoint: int, targets: Array, whole: bool = False) -> Roots:
    """All paths with ζ in the ascending `targets` at the checkpoint."""
    zeta = curve.at(checkpoint)[:, 0]
    first = np.searchsorted(targets, np.minimum(zeta[:-1], zeta[1:]), "left")
    counts = np.searchsorted(targets, np.maximum(zeta[:-1], zeta[1:]), "right") - first
    counts[curve.flow.distance(curve.at(checkpoint)[:-1], curve.at(checkpoint)[1:]) > curve.spacing] = 0
    link = np.repeat(np.arange(len(counts)), counts)
    target = first[link] + np.arange(len(link)) - np.repeat(np.cumsum(counts) - counts, counts)
    along = np.lexsort((link, target))
    link, target = link[along], target[along]

    block = max(1, int(_BLOCK_BYTES / (32 * (checkpoint + 1))))
    kept = np.arange(checkpoint + 1) if whole else np.array([0, checkpoint])
    paths = np.empty((len(link), len(kept), 4))
    for lo in range(0, len(link), block):
        part = slice(lo, lo + block)
        paths[part] = _close_in(curve, link[part], checkpoint, targets[target[part]])[:, kept]

    # A root at a sample belongs to both of its links.
    scale = np.array([1, *[curve.flow.scale] * 3])
    repeated = (np.diff(target) == 0) & (np.abs(np.diff(paths, axis=0)) <= 10 * CLOSE * scale).all(axis=(1, 2))
    failed = np.isnan(paths[:, -1, 0])
    keep = ~np.concatenate([[False], repeated])[: len(link)] & ~failed
    target, paths = target[keep], paths[keep]
    ranked = np.lexsort((paths[:, 0, 0] if curve.flow.game.no_potential else paths[:, -1, 3], target))

    doubts = curve.doubts() + ["the search for a root did not converge"] * bool(failed.any())
    turns = zeta[1:-1][np.diff(zeta)[1:] * np.diff(zeta)[:-1] < 0]
    nearest = targets[np.searchsorted((targets[1:] + targets[:-1]) / 2, turns)]
    for share in nearest[np.abs(nearest - turns) < 1e3 * curve.flow.tolerance][:1]:
        doubts.append(f"two equilibria merge at ζ₀ = {share:.9g}, and cannot be told apart")
    return Roots(target[ranked], paths[ranked], doubts)


def _close_in(curve: Curve, link: Indices, checkpoint: int, goal: Array) -> Array:
    """Regula falsi between the ends of each link, with Anderson and Björck's cure for an end that sticks."""
    flow, taus = curve.flow, curve.taus[: checkpoint + 1]
    a, b = curve.paths(link, checkpoint), curve.paths(link + 1, checkpoint)
    miss_a, miss_b = a[:, -1, 0] - goal, b[:, -1, 0] - goal
    result, active = np.full(a.shape, np.nan), np.arange(len(link))
    for _ in range(100):
        exact = flow.last_close(a, b) == checkpoint
        miss_a = np.where(exact, a[:, -1, 0] - goal[active], miss_a)
        with np.errstate(invalid="ignore", divide="ignore"):
            new = flow.between(a, b, np.nan_to_num(miss_a / (miss_a - miss_b)), taus)
            miss = new[:, -1, 0] - goal[active]
            steepness = flow.distance(a[:, -1], b[:, -1]) / np.abs(a[:, -1, 0] - b[:, -1, 0])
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
    return result
