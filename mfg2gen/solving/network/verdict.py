"""What a strategy brings about, what it costs, and what a player could gain by leaving it.

These are a single player's problems. They are solved afresh, on a mesh that the solver never used, from the strategy
and the shares alone: the solver's values are only where Newton's method starts.
"""

from typing import NamedTuple

from mfg2gen.base.arrays import Array
from mfg2gen.solving.network.alternation import FINEST
from mfg2gen.solving.network.engine import Engine
from mfg2gen.solving.network.mesh import Trajectory, union
from mfg2gen.solving.network.strategy import Strategy

_GOLDEN = (3 - 5**0.5) / 2
_TOLERANCE = 100 * FINEST


class Verdict(NamedTuple):
    played: Trajectory
    """The shares that the strategy brings about, and the values of keeping to it."""
    exploitability: float


def judge(engine: Engine, strategy: Strategy, edges: Array) -> Verdict:
    """`edges` resolve the path, and each interval between them is cut in two."""
    played = strategy.path.on(union(edges, edges[:-1] + _GOLDEN * (edges[1:] - edges[:-1])))
    stiffness = engine.game.blueprint.stiffness
    kept, engine.slots[stiffness] = engine.slots[stiffness], 0
    try:
        # On a threshold, the shares are held by a feedback that no fixed strategy has.
        if not engine.game.survey.has_thresholds:
            played = engine.sweep(played, True, _TOLERANCE, strategy.for_a_sweep(played.edges, True))
        played = engine.sweep(played, False, _TOLERANCE, strategy.for_a_sweep(played.edges, False))
    finally:
        engine.slots[stiffness] = kept
    best = engine.sweep(played.copy(), False, _TOLERANCE)
    return Verdict(played, float(max(0, (played.ends[0] - best.ends[0])[: engine.d].max())))
