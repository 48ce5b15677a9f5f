"""What a strategy brings about, what it costs, and what a player could gain by leaving it.

These are a single player's problems. They are solved afresh, on a mesh that the solver never used, from the strategy
and the shares alone: the solver's values are only where Newton's method starts.
"""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.threads import side_by_side
from mfg2gen.solving.equilibrium.alternation import FINEST
from mfg2gen.solving.equilibrium.smoothing import Narrowed, value_unit
from mfg2gen.solving.equilibrium.strategy import SharpStrategy, Strategy
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import Trajectory, union
from mfg2gen.solving.games.passes import FEW_STATES

_GOLDEN = (3 - 5**0.5) / 2
_HARMLESS = 10  # Times the error that the path has anyway.
_FINEST = 100 * FINEST
_OF_A_SMALL_GAME, _OF_A_LARGE_GAME = 1e-3, 1e-2  # Of the path's tolerance.


class Verified(NamedTuple):
    strategy: Strategy
    played: Trajectory
    """These are the shares that the strategy brings about, and the values of keeping to it."""
    exploitability: float


def tolerance_of_the_test(states: int, tolerance: float) -> float:
    """Return the tolerance of the passes that verify a path. A large game pays for every digit."""
    return max(_FINEST, tolerance * (_OF_A_SMALL_GAME if states <= FEW_STATES else _OF_A_LARGE_GAME))


def verify(engine: Engine, strategy: Strategy, edges: Array, tolerance: float) -> Verified:
    """Play the strategy, and find the best response. `edges` resolve the path, and each interval is cut in two."""
    played = strategy.path.on(union(edges, edges[:-1] + _GOLDEN * (edges[1:] - edges[:-1])))
    unsmoothed, accuracy = engine.with_stiffness(0), tolerance_of_the_test(engine.d, tolerance)
    # On a threshold, the shares are held by a feedback that no fixed strategy has.
    if not engine.game.analysis.has_thresholds:
        played = unsmoothed.integrate(played, True, accuracy, strategy.for_a_pass(played.edges, True))
    own, other = played.copy(), engine.beside()
    played, best = side_by_side(
        lambda: unsmoothed.integrate(own, False, accuracy, strategy.for_a_pass(own.edges, False)),
        lambda: other.integrate(played, False, accuracy),
        engine.is_worth_a_thread(played),
    )
    return Verified(strategy, played, _gain(played, best))


def _gain(played: Trajectory, best: Trajectory) -> float:
    return float(max(0, (played.ends[0] - best.ends[0])[: played.d].max()))


def exploitability(engine: Engine, played: Trajectory) -> float:
    """Return the most that a player in any state gains by her best response, given the values of a strategy."""
    return _gain(played, engine.integrate(played.copy(), False, _FINEST))


def verify_smoothed(engine: Engine, narrowed: Narrowed, tolerance: float) -> Verified:
    """Verify the strategy with as many of its layers made into switches as do it no harm.

    Where a mixed arc begins or ends, the exact control may switch infinitely often. A single switch is then further
    from it than the layer is, and the layer stays.
    """
    strategy, unit, found = SharpStrategy(engine, narrowed), value_unit(engine, narrowed.path), []
    crossings = [layer for layer in strategy.layers if layer.is_a_crossing]
    for layers in {len(x): x for x in (strategy.layers, crossings, [])}.values():
        sharp = strategy.with_layers(layers)
        verified = verify(engine, sharp, sharp.edges, 0.0)
        found.append((max(verified.played.distance(narrowed.path, unit), verified.exploitability / unit), verified))
        if found[-1][0] <= _HARMLESS * max(tolerance, narrowed.error):
            break
    return min(found, key=lambda pair: pair[0])[1]


def smoothing_error(verified: Verified, narrowed: Narrowed) -> Array:
    """Estimate the largest error that the smoothing has left in U and in θ.

    A layer that has become a switch does not count, since the switch is exact where the layer was not.
    """
    path, t = narrowed.path, np.append(narrowed.path.times, narrowed.path.edges[[0, -1]])
    is_kept = np.ones(len(t), bool)
    for layer in verified.strategy.layers:
        is_kept &= (t < layer.start) | (t > layer.end)
    t = t[is_kept]
    y = path.at(t)
    errors = narrowed.remainder * np.abs(y - narrowed.wider.at(t)) + np.abs(y - verified.played.at(t))
    return np.asarray(errors.reshape(-1, 2, path.d).max(axis=(0, 2)))
