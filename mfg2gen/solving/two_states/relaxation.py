"""The one equilibrium of a monotone game, by Newton's method on the whole path.

With high rates or a long horizon, neighbouring characteristics part by a factor of e⁶⁰⁰ or more, and following the
whole curve takes a path for each doubling. But one path, cut into pieces that are each well conditioned, can be made
continuous by a few banded solves, at a cost in proportion to the pieces.
"""

import math

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.records.settings import FORMULATIONS, Settings
from mfg2gen.solving.line import schemes
from mfg2gen.solving.two_states.columns import GAIN, OTHER, SHARE
from mfg2gen.solving.two_states.flow import Flow

MAX_STRETCH = 30
"""By how much a piece may magnify a change of its start."""

MISMATCH = 1e-10
"""Between the pieces of a finished path, in ζ and in w over its scale."""

_GUESS_N = 32
_FEWEST_PIECES, _MOST_PIECES = 64, 2**17
_NUDGE = 1e-7  # For the Jacobians, which are difference quotients.
_ITERATIONS, _HALVINGS = 40, 12
_PLACE = [SHARE, GAIN]


def solve(flow: Flow, zeta0: float) -> tuple[Array, Array] | None:
    """The checkpoints in τ, and the states there; or None if Newton's method does not settle."""
    pieces = _FEWEST_PIECES
    while pieces <= _MOST_PIECES:
        game = flow.game
        taus = np.union1d(np.linspace(0, game.horizon, pieces + 1), game.horizon - game.calendar.knots)
        states, relaxation = _guess(flow, taus, zeta0)
        if relaxation <= math.log(MAX_STRETCH) / 2:
            jacobians = _jacobians(flow, taus, states, _pieces(flow, taus, states))
            if np.abs(jacobians).max() <= MAX_STRETCH:
                return _newton(flow, taus, states)
        pieces *= 2 ** max(1, math.ceil(math.log2(max(relaxation, 1))))
    return None


def _guess(flow: Flow, taus: Array, zeta0: float) -> tuple[Array, float]:
    """The path that follows the strategy of a small finite game, and the largest (a + b) Δτ along it."""
    times = flow.game.horizon - taus[::-1]
    grid, fields, *_ = schemes.integrate(flow.game, Settings(FORMULATIONS["players"], _GUESS_N, times))
    best = flow.game.on_grid(_GUESS_N).optimum(fields["w"], grid, times[:, None])
    states, zeta, relaxation = np.zeros((len(times), flow.width)), zeta0, 0.0
    for state, w, a, b, step in zip(states, fields["w"], best.a, best.b, np.diff(times, append=times[-1]), strict=True):
        state[SHARE], state[OTHER], state[GAIN] = zeta, 1 - zeta, np.interp(zeta, grid, w)
        leaving, coming = np.interp(zeta, grid, a) * step, np.interp(zeta, grid, b) * step
        zeta, relaxation = (zeta + coming) / (1 + leaving + coming), max(relaxation, leaving + coming)
    return states[::-1].copy(), relaxation


def _pieces(flow: Flow, taus: Array, states: Array) -> Array:
    """Where the piece from each checkpoint but the last arrives."""
    return np.asarray(flow.pieces(states[None], taus)[0])


def _moved(flow: Flow, states: Array, change: Array) -> Array:
    """`change` is in ζ and in w over its scale."""
    result = states.copy()
    result[:, _PLACE] += change * [1, flow.scale]
    result[:, OTHER] -= change[..., 0]
    return result


def _jacobians(flow: Flow, taus: Array, states: Array, ends: Array) -> Array:
    """[piece, of (ζ, w), by (ζ, w)], with w over its scale. ζ is nudged towards the middle."""
    inwards = np.where(states[:, SHARE, None] < 0.5, _NUDGE, -_NUDGE)
    columns = [_pieces(flow, taus, _moved(flow, states, inwards * unit)) - ends for unit in np.eye(2)]
    return np.asarray(np.stack(columns, axis=-1)[:, _PLACE] / np.array([[1], [flow.scale]]) / inwards[:-1, None])


def _mismatch(flow: Flow, states: Array, ends: Array) -> Array:
    """How far each checkpoint is from where it should be: the first from the terminal data, the rest from a piece."""
    arrivals = np.concatenate([flow.start(states[:1, SHARE]), ends])
    return np.asarray((arrivals - states)[:, _PLACE] / [1, flow.scale])


def _newton(flow: Flow, taus: Array, states: Array) -> tuple[Array, Array] | None:
    ends = _pieces(flow, taus, states)
    mismatch = _mismatch(flow, states, ends)
    for _ in range(_ITERATIONS):
        if np.abs(mismatch).max() <= MISMATCH:
            return taus, flow.valued(states[None], taus)[0]
        inwards = math.copysign(_NUDGE, 0.5 - states[0, SHARE])
        slope = np.diff(flow.functions.terminal_gain(states[0, SHARE] + np.array([0, inwards])))[0] / inwards
        change = _newton_step(_jacobians(flow, taus, states, ends), mismatch, slope / flow.scale)
        for halving in range(_HALVINGS):
            trial = _moved(flow, states, change / 2**halving)
            trial_ends = _pieces(flow, taus, trial)
            if np.linalg.norm(trial_mismatch := _mismatch(flow, trial, trial_ends)) < np.linalg.norm(mismatch):
                break
        else:
            return None
        states, ends, mismatch = trial, trial_ends, trial_mismatch
    return None


def _newton_step(jacobians: Array, mismatch: Array, slope: float) -> Array:
    """The change of (ζ, w) at each checkpoint that closes every mismatch, to first order, and leaves ζ₀ alone."""
    from scipy.linalg import solve_banded

    # The unknowns are ζ and w by turns. The first row is the terminal condition, the last holds ζ₀, and each piece has
    # two between them. bands[1 + row − column, column] is an entry of the matrix.
    bands = np.zeros((4, 2 * len(mismatch)))
    bands[0, 1:] = 1
    bands[1, 0], bands[2, -2] = -slope, 1
    for of, by in np.ndindex(2, 2):
        bands[2 + of - by, by:-2:2] = -jacobians[:, of, by]
    try:
        return np.asarray(solve_banded((2, 1), bands, np.append(mismatch.ravel()[1:], 0)).reshape(-1, 2))
    except (np.linalg.LinAlgError, ValueError):
        return np.zeros_like(mismatch)
