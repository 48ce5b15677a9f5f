"""When and where w first loses monotonicity, and when and where the first shock forms.

Each characteristic carries the tangent of the graph of w. The graph folds where a tangent passes the vertical, and w
stops being monotone once tangents have risen somewhere and fallen somewhere.
"""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.result_warnings import Kind
from mfg2gen.formulas.inputs import TIME, ZETA
from mfg2gen.formulas.values import bind
from mfg2gen.kernels.declarations import Column, Focus
from mfg2gen.records.results import Event, EventsData
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states.columns import SHARE
from mfg2gen.solving.two_states.curve import Curve
from mfg2gen.solving.two_states.flow import LineFlow

TOLERANCE = 1e-8
"""This is the tolerance of one step. The tangent is a difference quotient, and has no more digits."""

_PASSAGES = (Column.RISE, Column.FALL, Column.FOLD)  # The share is in the next column.

_SAMPLES, _ROUGH_SAMPLES = 129, 17
_STILL = 1e-9  # How far a share that stands still may drift over the horizon.
_TIE, _ELSEWHERE = 1e-7, 0.02  # Of a time to go, and in ζ.
_BEYOND_THE_ROUGH_FOLD = 1.02


def find(game: Line) -> EventsData:
    return game.remember("events", _find)


def _find(game: Line) -> EventsData:
    if game.formulas.is_monotone and not game.rates_jump:  # w never decreases with ζ, at any time.
        return EventsData(None, None, game.horizon, (), "the proof of monotonicity")
    flow = LineFlow(game, TOLERANCE, tangents=True)
    shares, rises = _jumps_at_the_horizon(flow)
    if (rises < 0).any():
        return EventsData(None, Event(0.0, float(shares[np.argmin(rises)])), game.horizon, (), "the terminal cost")

    rough = _passages(flow.from_states(flow.start(flow.fan(_ROUGH_SAMPLES)), np.array([0, game.horizon]))[:, -1])
    until = min(game.horizon, _BEYOND_THE_ROUGH_FOLD * rough[:, Column.FOLD].min())
    curve = Curve.resolved(flow, np.array([until]), _SAMPLES)
    curve.refine(Focus.AT_PASSAGES)
    ends = _passages(curve.at(-1))
    rise, fall, fold = (_earliest(ends[:, tau], ends[:, tau + 1]) for tau in _PASSAGES)
    if len(rises):
        rise = Event(0.0, float(shares[0]))
    loss = max(rise, fall, key=lambda event: event.time_to_go)
    return EventsData(
        monotonicity_loss=loss if loss.time_to_go < fold.time_to_go else None,
        shock=fold if fold.time_to_go < np.inf else None,
        horizon=game.horizon,
        warnings=tuple(Kind.MISSED_EVENT.warning(f"{reason}.") for reason in curve.warnings()),
        method="the curve of all characteristics",
        statistics={"paths": len(ends)},
    )


def _earliest(taus: Array, shares: Array) -> Event:
    """Return the earliest passage.

    In a symmetric game it has two places. The lower is taken, whichever round-off favours.
    """
    best = taus.argmin()
    (ties,) = ((taus <= taus[best] * (1 + _TIE)) & (shares < shares[best] - _ELSEWHERE)).nonzero()
    best = ties[taus[ties].argmin()] if len(ties) else best
    return Event(float(taus[best]), float(shares[best]))


def _jumps_at_the_horizon(flow: LineFlow) -> tuple[Array, Array]:
    """Return where w jumps from the start, and a number of the jump's sign.

    It does where w_T does. It also does where f₁ − f₂ jumps and the population stands still at T; paths that are
    already moving there get only a kink.
    """
    if (formulas := flow.game.formulas).is_plain:
        return np.zeros(0), np.zeros(0)
    last = {TIME: flow.game.calendar.inside[1]}
    terminal, terminal_rises = formulas.jumps_in_share(formulas["terminal_gain"])
    running, running_rises = formulas.jumps_in_share(bind(formulas["coupling_1"] - formulas["coupling_2"], last))
    zeta = running[ZETA]
    best = flow.functions.optimum(flow.functions.terminal_gain(zeta), zeta, last[TIME])
    is_still = np.abs(zeta * best.a - (1 - zeta) * best.b) * flow.game.horizon <= _STILL
    shares = np.concatenate([terminal[ZETA], zeta[is_still]])
    is_inside = (shares > 0) & (shares < 1)
    return shares[is_inside], np.concatenate([terminal_rises, running_rises[is_still]])[is_inside]


def _passages(states: Array) -> Array:
    """Return the passages of some paths. The tangent of a path that could not be followed is not to be trusted."""
    states[np.isnan(states[:, SHARE])] = np.inf
    return states
