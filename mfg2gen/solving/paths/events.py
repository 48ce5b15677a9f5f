"""When and where w first loses monotonicity, and when and where the first shock forms.

Each characteristic carries the tangent of the graph of w. The graph folds where a tangent passes the vertical, and w
stops being monotone once tangents have risen somewhere and fallen somewhere.
"""

import numpy as np

from mfg2gen.base.arrays import Array, Mask
from mfg2gen.formulas.values import bind
from mfg2gen.results.records import Event, Events
from mfg2gen.solving.paths.curve import Curve
from mfg2gen.solving.paths.flow import FALL, FOLD, RISE, SHARE, Flow
from mfg2gen.solving.setup.game import Instance

TOLERANCE = 1e-8
MISSED = "An earlier event may have been missed"

_SAMPLES, _ROUGH_SAMPLES = 129, 17
_STILL = 1e-9  # How far a share that stands still may drift over the horizon.
_BEYOND_THE_ROUGH_FOLD = 1.02
_RIVALS, _RIVAL_DELAY = 4, 1.2  # How many local minima of a passage's time are refined, and how much later they may be.


def find(game: Instance) -> Events:
    return game.remember("events", _find)


def _find(game: Instance) -> Events:
    if game.plain.is_monotone and not game.jumps:  # w never decreases with ζ, at any time.
        return Events(None, None, game.horizon, ())
    flow = Flow(game, TOLERANCE, tangents=True)
    shares, rises = _jumps_at_the_horizon(flow)
    if (rises < 0).any():
        return Events(None, Event(0.0, float(shares[np.argmin(rises)])), game.horizon, ())

    rough = _passages(flow.fan(_ROUGH_SAMPLES, np.array([0, game.horizon]))[:, -1])[:, FOLD].min()
    curve = Curve.resolved(flow, np.array([min(game.horizon, _BEYOND_THE_ROUGH_FOLD * rough)]), _SAMPLES)
    curve.refine(lambda: _beside_the_earliest(_passages(curve.at(-1))))
    ends = _passages(curve.at(-1))
    rise, fall, fold = (Event(*ends[np.argmin(ends[:, k]), k : k + 2].tolist()) for k in (RISE, FALL, FOLD))
    if len(rises):
        rise = Event(0.0, float(shares[0]))
    loss = max(rise, fall, key=lambda event: event.time_to_go)
    return Events(
        monotonicity_loss=loss if loss.time_to_go < fold.time_to_go else None,
        shock=fold if fold.time_to_go < np.inf else None,
        horizon=game.horizon,
        warnings=tuple(f"{MISSED}: {reason}." for reason in curve.doubts()),
    )


def _jumps_at_the_horizon(flow: Flow) -> tuple[Array, Array]:
    """Where w jumps from the start, and a number of the jump's sign.

    It does where w_T does. It also does where f₁ − f₂ jumps and the population stands still at T; paths that are
    already moving there get only a kink.
    """
    plain, last = flow.game.plain, {"t": flow.game.calendar.spans[0, 2]}
    terminal, terminal_rises = plain.jumps_in_share(plain["terminal_gain"])
    running, running_rises = plain.jumps_in_share(bind(plain["coupling_1"] - plain["coupling_2"], last))
    zeta = running["zeta"]
    best = flow.functions.optimum(flow.functions.terminal_gain(zeta), zeta, last["t"])
    is_still = np.abs(zeta * best.a - (1 - zeta) * best.b) * flow.game.horizon <= _STILL
    shares = np.concatenate([terminal["zeta"], zeta[is_still]])
    is_inside = (shares > 0) & (shares < 1)
    return shares[is_inside], np.concatenate([terminal_rises, running_rises[is_still]])[is_inside]


def _passages(states: Array) -> Array:
    """The tangent of a path that could not be followed is not to be trusted."""
    return np.where(np.isnan(states[:, SHARE, None]), np.inf, states)


def _beside_the_earliest(ends: Array) -> Mask:
    picked = np.zeros(len(ends) + 1, bool)
    for times in ends[:, [RISE, FALL, FOLD]].T:
        padded = np.pad(times, 1, constant_values=np.inf)
        (index,) = np.nonzero((times <= padded[:-2]) & (times <= padded[2:]) & (times < _RIVAL_DELAY * times.min()))
        index = index[np.argsort(times[index])[:_RIVALS]]
        picked[index] = picked[index + 1] = True
    return picked[1:-1]
