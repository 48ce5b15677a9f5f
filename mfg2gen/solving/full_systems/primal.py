"""U and Ψ at some points: every characteristic through each, and the choice between them."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.records import lattice
from mfg2gen.solving.full_systems import whole_paths
from mfg2gen.solving.full_systems.action import NoGradient, action
from mfg2gen.solving.shooting import aiming
from mfg2gen.solving.shooting.aiming import Aim, Shots
from mfg2gen.solving.shooting.flow import Flow

STARTS, MORE_STARTS = 36, 300
"""Each point has at most so many starts in the first round, and in a second one if it seems to lack a path."""

ON_THE_SIMPLEX = 1e-12

_MERGED, _MERGED_AT_LAST = 1e-2, 1e-4
_DRAWN_IN = 0.9  # The starts, towards the centre.
_CHECKPOINTS = (0.25, 0.5, 0.75)
_FINER = 1e-2  # The tolerance of the steps for Ψ, relative to that of the answer.


class Method(NamedTuple):
    tolerance: float
    is_monotone: bool
    is_abrupt: bool
    """This says whether its formulas jump or have narrow features, so that its paths have no slopes to shoot by."""
    searches: bool
    """This says whether there is time to search for all the equilibria from each point that shooting leaves."""


class Values(NamedTuple):
    y: Array
    """These are U and θ, of the only path through each point or that of lowest potential; otherwise NaN."""
    Psi: Array
    counts: Indices
    is_sure: Mask
    """This says whether the search saw no sign of another."""
    is_by_whole_paths: Mask
    """This says whether shooting did not suffice."""

    @property
    def statistics(self) -> dict[str, int]:
        return {"points": len(self.y), "points by whole paths": int(self.is_by_whole_paths.sum())}


def spread(d: int, most: int) -> Array:
    """Return so many shares at most, all over the simplex, and the centre."""
    n = 1
    while lattice.size(d, n + 1) < most:
        n += 1
    found = lattice.counts(d, n) / n if d < most else np.eye(d)[np.linspace(0, d - 1, most // 4).astype(int)]
    return np.vstack([np.full(d, 1 / d), _DRAWN_IN * found + (1 - _DRAWN_IN) / d])


def each_with_all(points: Indices, starts: Array) -> tuple[Indices, Array]:
    """Pair each point with each of its starts, which have the shape (points, starts, d)."""
    return np.repeat(points, starts.shape[1]), starts.reshape(-1, starts.shape[2])


def regular(aim: Aim, roots: Shots, orientation: float) -> Shots:
    """Keep the paths whose neighbours have not crossed them.

    Outside the simplex, a path far away may fold back to any point.
    """
    for part in _CHECKPOINTS:
        roots = roots.take(aim.signs(roots) == orientation)
        earlier = aim._replace(taus=part * aim.taus)
        roots = roots.take(earlier.signs(earlier.shoot(roots.point, roots.final, aiming.ROUGH)) == orientation)
    return roots


def _can_be_aimed(aim: Aim, is_uncertain: Mask) -> Mask:
    """Mark the points at which shooting can aim.

    A point cannot be, if a few paths from all over the simplex all blow up, or magnify even round-off beyond it.
    """
    d, chosen = aim.flow.d, np.flatnonzero(is_uncertain & (aim.targets >= 0).all(axis=1))
    can, masses = np.ones(len(aim.taus), bool), aim.targets[chosen].sum(axis=1)
    kinds, kind = np.unique(np.column_stack([aim.taus[chosen], masses.round(9)]), True, True, axis=0)[1:]
    starts = masses[kinds, None, None] * spread(d, STARTS)
    growth = np.abs(aim.shoot(*each_with_all(chosen[kinds], starts), aiming.ROUGH).slopes[:, d:]).max(axis=(1, 2))
    can[chosen] = (growth.reshape(starts.shape[:2]) * np.finfo(float).eps < 1).any(axis=1)[kind.ravel()]
    return can


def _roots(flow: Flow, theta: Array, taus: Array, method: Method, is_unique: Mask) -> tuple[Shots, Mask]:
    """Return the roots, and mark the points that seem to have them all: the signs of their determinants add up to 1."""
    d, every, mass = flow.d, np.arange(len(taus)), theta.sum(axis=1)
    aim, is_inside = Aim(flow, taus, theta, slice(d, None)), np.asarray((theta >= 0).all(axis=1))
    roots, wanted = aim.shoot(every[:0], theta[:0], 1), (taus > 0) & ~np.bool_(method.is_abrupt)
    roots = roots.join(aim.shoot(every[taus == 0], theta[taus == 0], 1))
    for most, merged in ((0, _MERGED), (STARTS, _MERGED), (MORE_STARTS // d, _MERGED_AT_LAST)):
        chosen = every[wanted]
        starts = mass[chosen, None, None] * spread(d, most) if most else theta[chosen, None]
        new = aiming.refine(aim, aiming.search(aim, *each_with_all(chosen, starts), merged), method.tolerance)
        is_kept = is_inside[new.point]
        roots = aiming.merge(roots, new.take(is_kept).join(regular(aim, new.take(~is_kept), 1)))
        indices, counts = (np.bincount(roots.point, x, len(taus)) for x in (aim.signs(roots), None))
        is_whole = np.where(is_inside, indices == 1, counts > 0)
        wanted &= ~(is_whole & (is_unique | bool(most)))
        if not most:
            wanted &= _can_be_aimed(aim, wanted & (counts == 0))
        else:  # Where so many starts found nothing, more are a worse bet than the solver for whole paths.
            wanted &= (counts > 0) | ~is_inside
    return roots, is_whole


def values_at(flow: Flow, theta: Array, taus: Array, method: Method, needs_Psi: bool) -> Values:
    """Find the values at some points. NoGradient is raised only if Ψ is needed."""
    game, count = flow.game, len(taus)
    is_on = (theta >= 0).all(axis=1) & (np.abs(theta.sum(axis=1) - 1) <= ON_THE_SIMPLEX * game.d)
    roots, is_sure = _roots(flow, theta, taus, method, is_on & method.is_monotone)
    point, y, final, others = roots.point, roots.y, roots.final, list[whole_paths.WholePath]()
    is_by_whole_paths = ~is_sure
    for k in np.flatnonzero(is_by_whole_paths).tolist():
        is_unique = bool(is_on[k] and method.is_monotone)
        searches = bool(is_on[k] and method.searches and not is_unique)
        found, is_whole = whole_paths.through(game, theta[k], taus[k], method.tolerance, searches)
        is_sure[k] = is_whole or is_unique
        for path in found:
            if (
                not (np.abs(final[point == k] - path.final).max(axis=1) < aiming.ROUGH**0.5).any()
                or not (point[: len(roots.point)] == k).any()
            ):
                point, y, final = np.append(point, k), np.vstack([y, path.y]), np.vstack([final, path.final])
                others.append(path)
    counts, Psi = np.bincount(point, minlength=count), np.full(len(point), np.nan)

    def find_Psi(is_wanted: Mask, on_the_simplex: bool) -> None:
        if len(own := np.flatnonzero(is_wanted[: len(roots.point)])):
            samples = flow.samples(final[own], taus[point[own]], _FINER * method.tolerance)
            Psi[own] = action(flow.engine, samples, final[own], taus[point[own]], on_the_simplex)
        for k, path in enumerate(others, len(roots.point)):
            if is_wanted[k]:
                Psi[k] = action(flow.engine, path.samples, final[[k]], taus[point[[k]]], on_the_simplex)[0]

    if needs_Psi:
        find_Psi(counts[point] > 0, on_the_simplex=False)
    for on_the_simplex in () if needs_Psi else (True, False):
        with suppress(NoGradient):
            find_Psi((counts[point] > 1) & (is_on[point] == on_the_simplex), on_the_simplex)
    order = np.lexsort((Psi, point))
    best = order[np.unique(point[order], return_index=True)[1]]
    best = best[(counts[point[best]] == 1) | np.isfinite(Psi[best])]
    values = Values(np.full((count, 2 * game.d), np.nan), np.full(count, np.nan), counts, is_sure, is_by_whole_paths)
    values.y[point[best]], values.Psi[point[best]] = y[best], Psi[best]
    return values
