"""Characteristics that wait at a steady state.

With a cost such as μ⁶, the rate rises from w = 0 with infinite slope. A path can then reach a steady state (ζ, 0) in
finite time, and leave it at any later time: shooting from T finds only the paths that leave at once, one on each
side, with a hole between them. The hole is filled by paths that wait, ordered by how long.
"""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.solving.two_states.columns import GAIN, NUDGE, SHARE, WAIT
from mfg2gen.solving.two_states.flow import LineFlow

REACHED = 1e-6
"""A path that comes this near to a steady state has reached it."""

LEAVING_NUDGE = 1e-13
"""This change of ζ is enough to choose a side, and too little to see."""

STEADY = 1e-9
"""This says how far a steady state may drift over the horizon."""

_NEIGHBOURHOOD = 0.01  # In ζ, where a steady state is sought.
_ZOOMS, _TIMES_PER_ZOOM = 5, 65


def bridge(flow: LineFlow, taus: Array, a: Array, b: Array) -> Array:
    """Return paths to put between `a` and `b`, which leave at once, never, never and at once; or none if they do not
    wait.
    """
    none = np.empty((0, *a.shape))
    first = flow.kernels.close_until(flow.path_settings, a, b)
    if first < 0 or a[0, NUDGE] or b[0, NUDGE] or np.isnan([a, b]).any():
        return none
    zeta = _steady_share(flow, a[first, SHARE], flow.game.horizon - taus[first:])
    arrival = None if zeta is None else _arrival(flow, a[first], taus[first : first + 3], zeta)
    if zeta is None or arrival is None:
        return none

    nudge, paths = LEAVING_NUDGE * np.sign(a[-1, SHARE] - b[-1, SHARE]), np.repeat(a[None], 4, axis=0)
    for path, stop, side in zip(paths, (arrival, taus[-1], taus[-1], arrival), (1, 1, -1, -1), strict=True):
        path[:, WAIT] = arrival, stop, zeta, side * nudge
    flow.follow(paths, taus, len(taus) * np.arange(len(paths)) + first, first, len(taus) - 1 - first)
    # By symmetry, one of the two may stay for good.
    leaves = np.abs([a[-1, SHARE] - zeta, b[-1, SHARE] - zeta]) > REACHED
    return paths[np.repeat(leaves, 2)]


def _arrival(flow: LineFlow, state: Array, taus: Array, zeta: float) -> float | None:
    """Return when the path from `state` reaches the steady state, if it does within `taus`.

    It zooms in on that time.
    """
    start, stop = taus[0], taus[-1]
    for _ in range(_ZOOMS):
        fine = np.linspace(start, stop, _TIMES_PER_ZOOM)
        (path,) = flow.from_states(state[None], fine)
        distances = np.maximum(np.abs(path[:, SHARE] - zeta), np.abs(path[:, GAIN]) / flow.scale)
        nearest = int(distances.argmin())
        before, after = max(nearest - 1, 0), min(nearest + 1, len(fine) - 1)
        state, start, stop = path[before], fine[before], fine[after]
    return float(fine[nearest]) if distances[nearest] <= REACHED else None


def _steady_share(flow: LineFlow, near: float, times: Array) -> float | None:
    """Return the ζ near `near` at which nobody moves and w = 0 persists through all `times`, if there is one."""
    from scipy.optimize import brentq

    def source(zeta: float) -> float:
        best = flow.functions.optimum(0.0, zeta, times[0])
        return float(best.h1 - best.h2)

    low, high = near - _NEIGHBOURHOOD, near + _NEIGHBOURHOOD
    if not source(low) * source(high) < 0:
        return None
    zeta = brentq(source, low, high, xtol=np.finfo(float).tiny, disp=False)
    best = flow.functions.optimum(0.0, zeta, times)
    drift = np.abs(best.h1 - best.h2) / flow.scale + best.a + best.b
    return float(zeta) if drift.max() * flow.game.horizon < STEADY else None
