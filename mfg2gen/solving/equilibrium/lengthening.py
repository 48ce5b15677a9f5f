"""From a short horizon to a long one, in a game that does not depend on time.

Over a short horizon players hardly affect each other. A long path lingers in its middle, so more time is put in there.
"""

import numpy as np

from mfg2gen.numerics.continuation import Point, Steps, natural
from mfg2gen.numerics.failures import Stalled
from mfg2gen.solving.equilibrium.adaptation import Fitter, first_response
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine, may_be_mended
from mfg2gen.solving.games.mesh import Trajectory

SHORTENING = 16
"""The first horizon is shorter by this factor, and by it again while that cannot be solved either."""

_SHORTENINGS = 4
_STEPS = Steps(np.log(2), np.log(1.05), np.log(4), growth=1.3, shrinkage=0.5, are_logarithmic=True)
_PIECES = 4  # Of the time that is put in.


def lengthened(path: Trajectory, horizon: float) -> Trajectory:
    """Return the path with time put in at its middle, during which it stays as it is."""
    middle, extra = path.edges[-1] / 2, horizon - path.edges[-1]
    n = int(np.abs(path.edges - middle).argmin())
    if not 0 < n < len(path.y) or abs(path.edges[n] - middle) > middle / 2:
        path = path.on(mesh.union(path.edges, [middle]))
        n = int(np.searchsorted(path.edges, middle))
    edges = np.concatenate(
        [path.edges[:n], path.edges[n] + extra * np.arange(_PIECES) / _PIECES, path.edges[n:] + extra]
    )
    edges[-1] = horizon
    y, ends = (
        np.insert(x, [n] * _PIECES, new, axis=0)
        for x, new in ((path.y, path.ends[n, :, None]), (path.ends, path.ends[n]))
    )
    return Trajectory(edges, y, ends, path.tools)


def from_a_short_horizon(engine: Engine, tolerance: float) -> Trajectory:
    """Return a guess for the engine's own horizon, from the equilibria of ever longer ones."""
    game = engine.game

    def fitted(horizon: float, last: Point[Trajectory] | None) -> Trajectory:
        fitter = Fitter(engine.for_game(game.ending(horizon, game.final_values)), is_near=last is not None)
        return fitter.fit(first_response(fitter) if last is None else lengthened(last.solution, horizon), tolerance)

    first = min(game.horizon / SHORTENING, 1 / game.analysis.discount if game.analysis.discount else np.inf)
    for horizon in (first / SHORTENING ** np.arange(_SHORTENINGS)).tolist():
        try:
            point = Point(horizon, fitted(horizon, None))
            break
        except Stalled as failure:
            if not may_be_mended(failure):
                raise
    else:
        raise Stalled(f"none was found even over a horizon of {horizon:.3g}")
    try:
        for longer in natural(fitted, point, game.horizon, _STEPS, may_be_mended):
            point = longer
    except Stalled as failure:
        if not may_be_mended(failure):
            raise
        raise Stalled(f"lengthening the horizon step by step got only to {point.parameter:.6g}") from None
    return point.solution
