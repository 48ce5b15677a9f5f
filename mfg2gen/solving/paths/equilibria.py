"""Every equilibrium from one starting share, and how much a player could gain by deviating from it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.doubts import Kind
from mfg2gen.errors import SolveError
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import hair
from mfg2gen.kernels.declarations import Waypoint, rows_of
from mfg2gen.records.results import Path
from mfg2gen.solving.paths import relaxation, roots
from mfg2gen.solving.paths.characteristics import SAMPLES, unsure
from mfg2gen.solving.paths.columns import GAIN, OTHER, POTENTIAL, SHARE, VALUE
from mfg2gen.solving.paths.curve import CHECKPOINTS, Curve
from mfg2gen.solving.paths.flow import Flow, course
from mfg2gen.solving.setup.functions import policy_of
from mfg2gen.solving.setup.game import Game

TOLERANCE = 1e-12
"""Of one step along a path."""

# Exploitability, beside the size of w: what a path is refined to, and what is too much for an equilibrium.
NEGLIGIBLE, SUSPICIOUS = 1e-9, 1e-6

_MOST_DIGITS_GAINED = 1000  # In large units it is still kept absolutely small, as far as this allows.
_INTERVALS = 1024
_MAX_POINTS = 2**18
_REFINEMENTS = 12
_SLIVER = 100  # Hairs. An interval this short holds a date.
_WORTH_CUTTING = 1 / 16  # Of the mean loss. Cutting in four lowers a loss 256 times.


class Search(NamedTuple):
    flow: Flow
    taus: Array
    paths: Array
    """[equilibrium, checkpoint, column]"""
    doubts: list[str]


def search(game: Game, zeta0: float) -> Search:
    flow = Flow(game, TOLERANCE)
    curve = game.remember("curve, if it is easy", _easy_curve) if game.formulas.is_monotone else None
    if curve is None and game.formulas.is_monotone and (only := relaxation.solve(flow, zeta0)):
        return Search(flow, only[0], only[1][None], [])
    curve = (curve or game.remember("curve", _curve)).copy()
    found = roots.find(curve, len(curve.taus) - 1, np.array([zeta0]), whole=True)
    if not len(found.paths):
        raise SolveError(f"No equilibrium was found from ζ₀ = {zeta0:g}: {'; '.join(found.doubts)}.")
    game.confirm_potential(found.paths[..., GAIN], found.paths[..., SHARE], game.horizon - curve.taus)
    return Search(flow, curve.taus, found.paths, found.doubts)


def _easy_curve(game: Game) -> Curve | None:
    curve = Curve.attempt(Flow(game, TOLERANCE), np.array([game.horizon]), SAMPLES, CHECKPOINTS[:2])
    return None if curve.needs_checkpoints or curve.exhausted else curve.with_holes_filled()


def _curve(game: Game) -> Curve:
    return Curve.resolved(Flow(game, TOLERANCE), np.array([game.horizon]), SAMPLES)


def find(game: Game, zeta0: float) -> list[Path]:
    """At least one. Each has the warnings of the search."""
    flow, taus, paths, reasons = search(game, zeta0)
    members = [_equilibrium(flow.with_potentials(), taus, path, zeta0) for path in paths]
    for member in members:
        game.confirm_potential(member.w, member.zeta, member.t)
    doubts = unsure(reasons) + [
        Kind.EXPLOITABLE.doubt(
            f"the one that ends at ζ(T) = {member.zeta[-1]:.6g} has an exploitability of {member.exploitability:.1e}."
        )
        for member in members
        if not member.exploitability < SUSPICIOUS * flow.scale
    ]
    parameters, formulas = game.parameters, game.facts.formulas
    return [replace(x, parameters=dict(parameters), formulas=dict(formulas), warnings=tuple(doubts)) for x in members]


def _equilibrium(flow: Flow, checkpoints: Array, path: Array, zeta0: float) -> Path:
    """Fill in the path between its checkpoints, finely enough that interpolating it is no measurable deviation."""
    game, taus = flow.game, _first_taus(flow.game)
    for _ in range(_REFINEMENTS):
        states = _filled_in(flow, checkpoints, path, taus)[::-1]
        miss = abs(states[0, SHARE] - zeta0)
        states[0, SHARE], states[0, OTHER] = zeta0, 1 - zeta0
        t, (zeta, other, w, U2) = game.horizon - taus[::-1], states.T[[SHARE, OTHER, GAIN, VALUE]]
        # What holds at one instant alone, such as t < T at t = T, is no part of a strategy.
        inside = np.clip(t, *game.calendar.inside)
        controls, rates = policy_of(flow.functions.optimum(w, zeta, inside, other))
        gain = exploitability(game, t, zeta, controls, other)
        if not gain > NEGLIGIBLE * np.clip(1, flow.scale / _MOST_DIGITS_GAINED, flow.scale) or len(taus) > _MAX_POINTS:
            break
        taus = _finer(taus, np.column_stack([controls, zeta, w])[::-1])
    potential = None if game.no_potential else float(states[0, POTENTIAL])
    # The search reached the checkpoints by other steps, so the two differ by about their error.
    error = max(miss, np.abs(states[0, GAIN] - path[-1, GAIN]), TOLERANCE * np.abs(states[:, [GAIN, VALUE]]).max())
    arrays: dict[str, Any] = Path.of_two_states(zeta, w, w + U2, U2) | {"theta": np.column_stack([zeta, other])}
    return Path(
        t, rates=rates, controls=controls, potential=potential, exploitability=gain, error=float(error), **arrays
    )


def _first_taus(game: Game) -> Array:
    """Even steps; the edges and the middle of each span; and both sides of each date, where a control may jump."""
    knots, dates, _ = game.calendar
    margin = 2 * hair(knots, game.formulas.domain["t"])
    is_date = np.isin(knots, dates)
    sides = [(knots - margin)[is_date], (knots + margin)[is_date]]
    own = np.sort(np.concatenate([knots[~is_date], (knots[1:] + knots[:-1]) / 2, *sides]))
    even = np.linspace(0, game.horizon, _INTERVALS + 1)
    after = np.searchsorted(own, even).clip(1, len(own) - 1)
    is_apart = np.minimum(even - own[after - 1], own[after] - even) > margin.max()
    return np.unique(game.horizon - np.concatenate([own, even[is_apart]]))


def _filled_in(flow: Flow, checkpoints: Array, path: Array, taus: Array) -> Array:
    """The states at `taus`, each reached from the checkpoint before it."""
    states, starts = np.empty((len(taus), flow.width)), np.searchsorted(taus, checkpoints)
    for checkpoint, state, start, stop in zip(checkpoints, path, starts, starts[1:], strict=False):
        states[start:stop] = flow.from_states(state[None], np.append(checkpoint, taus[start:stop]))[0, 1:]
    states[-1] = path[-1]
    return states


def _finer(taus: Array, values: Array) -> Array:
    """Cut in four the intervals that add most to the exploitability, which is quadratic in the error of a line."""
    widths = np.diff(taus)
    slopes = np.diff(values, axis=0) / widths[:, None] / (np.ptp(values, axis=0) + np.finfo(float).tiny)
    bends = np.pad(np.abs(np.diff(slopes, axis=0)).max(axis=1), 1)
    is_long = widths > _SLIVER * hair(taus[-1], Interval(0, taus[-1]))
    bends[:-1][~is_long] = bends[1:][~is_long] = 0  # A jump at a date is already between two points.
    loss = widths * (widths * np.maximum(bends[:-1], bends[1:])) ** 2
    (rough,) = np.nonzero(is_long & (loss >= np.mean(loss) * _WORTH_CUTTING))
    return np.union1d(taus, taus[rough, None] + widths[rough, None] * [0.25, 0.5, 0.75])


def exploitability(game: Game, t: Array, zeta: Array, controls: Array, other: Array | None = None) -> float:
    """It solves a player's own problem against ζ(t), and so uses neither w nor the shooting."""
    m1, m2 = controls.T
    path = rows_of(Waypoint, t=t, zeta=zeta, other=1 - zeta if other is None else other, m1=m1, m2=m2)
    return float(np.maximum(0, game.kernels.exploitability(game.on_paths().p, course(game, TOLERANCE), path)))
