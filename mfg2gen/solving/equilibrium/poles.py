"""Paths that stay where a cost is infinite.

The formulas see a share no nearer to a pole than its inset. A path that only touches the pole does not notice that. On
one that stays there, the values are infinite, and the numbers that the solver finds only reflect the inset.
"""

import numpy as np

from mfg2gen.base.arrays import Mask
from mfg2gen.programs.program import DRIFT
from mfg2gen.programs.smoothing import FULLEST, POLE_INSET
from mfg2gen.solving.games.engine import Engine, NotFinite
from mfg2gen.solving.games.mesh import WEIGHTS, Trajectory

GROWTH = 0.01
"""A cost is infinite at a pole if it still grows by this share of itself on the last stretch of the way there."""

INSTANT = 1e-9
"""A path that spends less than this share of the horizon on a pole has only touched it."""

_NEARER, _LESS_FULL = POLE_INSET**1.5, 1 - 4 * (1 - FULLEST)


def _infinite_costs(engine: Engine, path: Trajectory) -> Mask:
    """Mark the running costs that are infinite, in the shape (intervals, states, nodes)."""
    slots, d = engine.game.slots, engine.d
    if path.theta.min() > POLE_INSET and path.theta.max() < FULLEST:
        return np.zeros(path.theta.shape, bool)
    wanted, sizes = np.concatenate([slots.couplings, slots.efforts]), []
    controls = engine.evaluate(DRIFT, path.times, path.y, slots.controls)
    for limits in ((POLE_INSET, _LESS_FULL), (_NEARER, FULLEST)):
        costs = engine.seeing(*limits).evaluate(DRIFT, path.times, path.y, wanted, controls)
        sizes.append(np.abs(costs[:, :d] + costs[:, d:]))
    return np.asarray(sizes[1] - sizes[0] > GROWTH * sizes[1])


def _lasting(path: Trajectory, is_infinite: Mask) -> Mask:
    """Mark the states whose cost is infinite for more than an instant."""
    return np.asarray(path.widths @ (is_infinite @ WEIGHTS) > INSTANT * path.edges[-1])


def refuse_a_start_on_one(engine: Engine, path: Trajectory) -> None:
    """Raise NotFinite if an infinite cost holds the players where they start, although they could move."""
    if not engine.game.analysis.has_poles_in_shares:
        return
    is_infinite = _infinite_costs(engine, path)
    if not is_infinite.any():
        return
    network = engine.game.network
    is_held = _lasting(path, is_infinite) & is_infinite[0, :, 0] & network.reachable(engine.theta0 > 0)
    if is_held.any():
        raise NotFinite(
            f"The cost of {network.state(int(is_held.argmax()))} is infinite at the starting shares, and they stay "
            "there, so the values are infinite too. Where the model is infinite at that share, start a little inside, "
            "with a share such as 1e-6 in each empty state."
        )


def warnings(engine: Engine, path: Trajectory) -> list[str]:
    """Say so if a state that nobody can reach, or that has emptied, has an infinite cost."""
    if not engine.game.analysis.has_poles_in_shares:
        return []
    is_lasting = _lasting(path, _infinite_costs(engine, path))
    if not is_lasting.any():
        return []
    return [
        f"The cost of {engine.game.network.state(int(is_lasting.argmax()))} is infinite where a share is 0, and for a "
        f"while that share is below {POLE_INSET:g}. It is taken to be {POLE_INSET:g} there, so the value of that state "
        "is not to be relied on. Add a small number to the share in that formula."
    ]
