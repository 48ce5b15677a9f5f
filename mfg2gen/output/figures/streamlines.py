"""Paths of the population that fill the plane of ζ and t, from its drift on a grid. They are for drawing."""

from collections.abc import Sequence

import numpy as np

from mfg2gen.base.arrays import Array

STARTS = 25
"""The paths start evenly spaced, at the first time. Later a path is added wherever there is room for two."""

_SUBSTEPS = 4


def streamlines(grid: Array, times: Array, drift: Array, shocks: Sequence[Array]) -> Array:
    """Return paths of the shape (paths, len(times)), with NaN before a path begins.

    Paths leave a shock as time goes on, so those that are added are traced back until they meet one.
    """
    drift, spacing = np.nan_to_num(drift), 1 / STARTS
    paths = np.full((STARTS, len(times)), np.nan)
    paths[:, 0] = spacing * (np.arange(STARTS) + 0.5)
    for now in range(1, len(times)):
        paths[:, now] = _step(paths[:, now - 1], grid, times, drift, now - 1, now)
        edges = np.sort([0, 1, *paths[:, now], *shocks[now]])
        for zeta in ((edges[1:] + edges[:-1]) / 2)[np.diff(edges) > 2.5 * spacing]:
            paths = np.vstack([paths, _traced_back(zeta, now, grid, times, drift, shocks, paths)])
    return paths


def _step(zeta: Array, grid: Array, times: Array, drift: Array, start: int, end: int) -> Array:
    """Take Euler steps, damped where paths converge, since the rates may be far higher than a picture resolves."""
    step = (times[end] - times[start]) / _SUBSTEPS
    for part in (np.arange(_SUBSTEPS) + 0.5) / _SUBSTEPS:
        speed = (1 - part) * drift[start] + part * drift[end]
        damping = 1 + np.maximum(0, -step * np.interp(zeta, grid, np.gradient(speed, grid)))
        zeta = np.clip(zeta + step * np.interp(zeta, grid, speed) / damping, 0, 1)
    return zeta


def _traced_back(
    zeta: float, now: int, grid: Array, times: Array, drift: Array, shocks: Sequence[Array], others: Array
) -> Array:
    """Trace a path back to a shock, to an end of [0, 1], or to where it crowds another path."""
    path = np.full(len(times), np.nan)
    path[now] = zeta
    for k in range(now - 1, -1, -1):
        path[k] = _step(path[k + 1 : k + 2], grid, times, drift, k + 1, k)[0]
        reach = abs(path[k] - path[k + 1]) / 2 + 2 * (grid[1] - grid[0])
        if len(met := shocks[k][np.abs(shocks[k] - (path[k] + path[k + 1]) / 2) <= reach]):
            path[k] = met[0]
            break
        if not 0 < path[k] < 1 or (np.abs(others[:, k] - path[k]) < 0.2 / STARTS).any():
            break
    return path
