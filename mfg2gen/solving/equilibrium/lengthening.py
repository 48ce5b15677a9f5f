"""From a short horizon to a long one, in a game that does not depend on time.

Over a short horizon players hardly affect each other. A long path lingers in its middle, so more time is put in there.
"""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.numerics.failures import OutOfBudget, Stalled
from mfg2gen.solving.equilibrium.adaptation import Fitter, first_response
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine, TooLarge
from mfg2gen.solving.games.mesh import Trajectory

SHORTENING = 16
"""The first horizon is shorter by this factor, and by it again while that cannot be solved either."""

_SHORTENINGS = 4
_GROWTHS = (1.05, 2.0, 4.0)  # Of the horizon in one step: the least, the first and the most.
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

    def fitted(horizon: float, earlier: Trajectory | None) -> Trajectory | None:
        own = engine.for_game(game.ending(horizon, game.final_values))
        fitter = Fitter(own, is_near=earlier is not None)
        try:
            return fitter.fit(first_response(fitter) if earlier is None else lengthened(earlier, horizon), tolerance)
        except (OutOfBudget, TooLarge):
            raise
        except Stalled:
            return None
        finally:
            engine.work, engine.floors[...] = own.work, own.floors

    first = min(game.horizon / SHORTENING, 1 / game.analysis.discount if game.analysis.discount else np.inf)
    horizons: Array = first / SHORTENING ** np.arange(_SHORTENINGS)
    if (path := next(filter(None, (fitted(horizon, None) for horizon in horizons)), None)) is None:
        raise Stalled(f"none was found even over a horizon of {horizons[-1]:.3g}")
    growth = _GROWTHS[1]
    while (reached := path.edges[-1]) < game.horizon:
        horizon = game.horizon if growth * reached * _GROWTHS[0] > game.horizon else growth * reached
        if (longer := fitted(horizon, path)) is not None:
            path, growth = longer, min(_GROWTHS[2], growth**1.3)
        elif (growth := min(growth, horizon / reached) ** 0.5) < _GROWTHS[0]:
            raise Stalled(f"lengthening the horizon step by step got only to {reached:.6g}")
    return path
