"""The equilibrium between two winners.

Players who respond to each other in turn are led to one winner or to the other, by what they first believe. Beliefs on
the border between the two basins lead to neither, but to the unstable equilibrium at which the game tips.
"""

import numpy as np

from mfg2gen.solving.equilibrium.alternation import Round
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import Trajectory

BISECTIONS = 14

_ROUNDS = 60  # Of responses, from one belief.
_ARRIVED = 0.05  # Of the distance between the winners.
_STEP = 0.5  # Of the way from a belief to its response.
_TOLERANCE = 1e-7


def watershed(engine: Engine, one: Trajectory, other: Trajectory) -> Trajectory | None:
    """Bisect between two equilibria, and return the belief on the way that came nearest to being a third."""
    start = one.on(mesh.union(one.edges, other.edges))
    apart, low, high = one.distance(other), 0.0, 1.0
    best, least = None, np.inf
    for _ in range(BISECTIONS):
        share = (low + high) / 2
        belief = start.beyond(other, -share)
        for _ in range(_ROUNDS):
            now = Round.to(engine, belief, _TOLERANCE)
            distances = now.outcome.distance(one), now.outcome.distance(other)
            if min(distances) < _ARRIVED * apart:
                break
            # Near a winner the residual is small too, but only in proportion to the distance from it.
            if (slowness := float(np.linalg.norm(now.residual)) / min(distances)) < least:
                best, least = now.outcome, slowness
            belief = now.expecting(now.expected + _STEP * now.residual)
        low, high = (share, high) if distances[0] < distances[1] else (low, share)
    return best
