"""Characteristics that wait at a steady state.

With a cost such as μ⁶, the rate rises from w = 0 with infinite slope. A path can then reach a steady state (ζ, 0) in
finite time, and leave it at any later time: shooting from T finds only the paths that leave at once, one on each
side, with a hole between them. The hole is filled by paths that wait, ordered by how long.
"""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.solving.paths.flow import NUDGE, REST, SHARE, Flow

_NEAR, _NUDGE = 1e-6, 1e-13


def bridge(flow: Flow, taus: Array, a: Array, b: Array) -> Array:
    """Paths to put between `a` and `b`, which leave at once, never, never and at once; or none if they meet no rest."""
    none = np.empty((0, *a.shape))
    first = int(flow.last_close(a[None], b[None])[0])
    if first < 0 or a[0, NUDGE] or b[0, NUDGE] or np.isnan([a, b]).any():
        return none
    zeta = _steady_share(flow, a[first, SHARE], flow.game.horizon - taus[first:])
    if zeta is None:
        return none

    # The nearest approach, by zooming in on the time.
    state, span = a[first], taus[[first, min(first + 2, len(taus) - 1)]]
    for _ in range(5):
        fine = np.linspace(span[0], span[1], 65)
        path = flow.from_states(state[None], fine)
        distances = flow.distance(path[0], np.array([zeta, 1 - zeta, 0]))
        best = int(distances.argmin())
        state, span = path[0, max(best - 1, 0)], fine[[max(best - 1, 0), min(best + 1, 64)]]
    if distances[best] > _NEAR:
        return none

    nudge, start, end = _NUDGE * np.sign(a[-1, SHARE] - b[-1, SHARE]), fine[best], taus[-1]
    paths = np.repeat(a[None], 4, axis=0)
    for path, stop, side in zip(paths, (start, end, end, start), (1, 1, -1, -1), strict=True):
        path[:, REST] = start, stop, zeta, side * nudge
    flow.follow(paths, np.full(4, first), taus)
    leaves = (
        np.abs([a[-1, SHARE] - zeta, b[-1, SHARE] - zeta]) > _NEAR
    )  # By symmetry, one of the two may rest for good.
    return paths[np.repeat(leaves, 2)]


def _steady_share(flow: Flow, near: float, times: Array) -> float | None:
    """The ζ near `near` at which nobody moves and w = 0 persists through all `times`, if there is one."""
    low, high = near - 0.01, near + 0.01
    for _ in range(11):
        zeta = np.linspace(low, high, 33)
        best = flow.functions.optimum(0.0, zeta, times[0])
        (changes,) = np.nonzero(np.diff(np.sign(best.h1 - best.h2)))
        if not len(changes):
            return None
        low, high = zeta[changes[0]], zeta[changes[0] + 1]
    best = flow.functions.optimum(0.0, high, times)
    drift = np.abs(best.h1 - best.h2) / flow.scale + best.a + best.b
    return float(high) if drift.max() * flow.game.horizon < 1e-9 else None
