"""Every equilibrium from one starting share, and how much a player could gain by deviating from it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, distances
from mfg2gen.base.result_warnings import Kind
from mfg2gen.errors import SolveError
from mfg2gen.formulas.inputs import TIME
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import epsilon_at
from mfg2gen.kernels.declarations import Wanted
from mfg2gen.records.results import Path
from mfg2gen.solving.line.functions import policy_of
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states import roots
from mfg2gen.solving.two_states.characteristics import SAMPLES, unsure
from mfg2gen.solving.two_states.columns import GAIN, OTHER, POTENTIAL, SHARE, SHARES, VALUE
from mfg2gen.solving.two_states.curve import CHECKPOINTS, Curve
from mfg2gen.solving.two_states.flow import LineFlow
from mfg2gen.solving.two_states.response import regrets

TOLERANCE = 1e-11
"""This is the tolerance of one step along a path."""

# Exploitability, relative to the size of w: what a path is refined to, and what is too much for an equilibrium.
NEGLIGIBLE, SUSPICIOUS = 1e-9, 1e-6

_MOST_DIGITS_GAINED = 1000  # In large units it is still kept absolutely small, as far as this allows.
_EVEN = np.linspace(0, 1, 1025)
_MAX_POINTS = 2**18
_REFINEMENTS = 12
_KINKS_APART = 1e-6  # Of the horizon.
_SLIVER = 100  # In units of ε. An interval this short holds a date.
_WORTH_CUTTING = 1 / 16  # Of the mean loss. Cutting in four lowers a loss 256 times.


class Search(NamedTuple):
    flow: LineFlow
    taus: Array
    paths: Array
    """The axes are the equilibrium, the checkpoint and the column."""
    warnings: list[str]


def is_stiff(game: Line) -> bool:
    """Tell whether a game is monotone, and its paths part so fast that the solver for whole paths is quicker."""
    return game.formulas.is_monotone and game.remember("curve, if it is easy", _easy_curve) is None


def search(game: Line, zeta0: float) -> Search:
    """Find the paths from a start, at the checkpoints of the curve."""
    curve = game.remember("curve, if it is easy", _easy_curve) if game.formulas.is_monotone else None
    curve = (curve or game.remember("curve", _curve)).copy()
    found = roots.find(curve, len(curve.taus) - 1, np.array([zeta0]), Wanted.WHOLE_PATHS)
    if not len(found.paths):
        raise _none_found(zeta0, found.warnings)
    game.confirm_potential(found.paths[..., GAIN], found.paths[..., SHARE], game.horizon - curve.taus)
    return Search(curve.flow, curve.taus, found.paths, found.warnings)


def _none_found(zeta0: float, warnings: list[str]) -> SolveError:
    reasons = warnings or ["no path starts there. If the model is infinite at that share, start a little inside"]
    return SolveError(f"No equilibrium was found from ζ₀ = {zeta0:g}: {'; '.join(reasons)}.")


def _easy_curve(game: Line) -> Curve | None:
    curve = Curve.attempt(LineFlow(game, TOLERANCE), np.array([game.horizon]), SAMPLES, CHECKPOINTS[:2])
    return None if curve.needs_checkpoints or curve.exhausted else curve.with_holes_filled()


def _curve(game: Line) -> Curve:
    return Curve.resolved(LineFlow(game, TOLERANCE), np.array([game.horizon]), SAMPLES)


def find(game: Line, zeta0: float) -> list[Path]:
    """Return the equilibria, of which there is at least one. Each has the warnings of the search."""
    flow, taus, paths, reasons = search(game, zeta0)
    first = _with_kinks(_first_taus(game), flow.kinks(paths, taus))
    members = _sampled(flow.with_potentials(), taus, paths, zeta0, first, _REFINEMENTS)
    if game.is_a_pole(zeta0):  # The values of a path that stays there only reflect the inset.
        members = [x for x in members if abs(np.interp(_EVEN[1] * game.horizon, x.t, x.zeta) - zeta0) > TOLERANCE]
        if not members:
            raise _none_found(zeta0, [])
    for member in members:
        game.confirm_potential(member.w, member.zeta, member.t)
    warnings = unsure(reasons) + [
        Kind.EXPLOITABLE.warning(
            f"the one that ends at ζ(T) = {member.zeta[-1]:.6g} has an exploitability of {member.exploitability:.1e}."
        )
        for member in members
        if not member.exploitability < SUSPICIOUS * flow.scale
    ]
    return [replace(member, warnings=tuple(warnings)) for member in members] if warnings else members


def _sampled(flow: LineFlow, checkpoints: Array, paths: Array, zeta0: float, taus: Array, attempts: int) -> list[Path]:
    """Return the paths at `taus`; or at more, if interpolating one would be a measurable deviation."""
    game, t = flow.game, flow.game.horizon - taus[::-1]
    states = _filled_in(flow, checkpoints, paths, taus)[:, ::-1]
    # The search reached the checkpoints by other steps, so the two differ by about their error.
    errors = np.abs(states[:, 0] - paths[:, -1])[:, [SHARE, GAIN]].max(axis=1)
    states[:, 0, SHARES] = zeta0, 1 - zeta0
    zeta, other, w, U2 = (np.ascontiguousarray(states[..., column]) for column in (SHARE, OTHER, GAIN, VALUE))
    errors = np.maximum(errors, TOLERANCE * np.maximum(np.abs(w), np.abs(U2)).max(axis=1))
    # What holds at one instant alone, such as t < T at t = T, is no part of a strategy.
    controls, rates = policy_of(flow.functions.optimum(w, zeta, t.clip(*game.calendar.inside), other))
    negligible, members = NEGLIGIBLE * min(max(1, flow.scale / _MOST_DIGITS_GAINED), flow.scale), []
    for k, gain in enumerate(regrets(game, t, states[..., SHARES], controls).tolist()):
        if gain > negligible and len(taus) <= _MAX_POINTS and attempts > 1:
            finer = _finer(taus, np.column_stack([controls[k], zeta[k], w[k]])[::-1])
            members += _sampled(flow, checkpoints, paths[k : k + 1], zeta0, finer, attempts - 1)
            continue
        arrays: dict[str, Any] = Path.of_two_states(zeta[k], w[k], w[k] + U2[k], U2[k])
        arrays |= {"theta": states[k, :, SHARES].copy(), "rates": rates[k], "controls": controls[k]}
        potential = None if game.no_potential else float(states[k, 0, POTENTIAL])
        labels: dict[str, Any] = {"parameters": dict(game.parameters), "formulas": dict(game.model.source.formulas)}
        found: dict[str, Any] = {"method": "the curve of all characteristics", "statistics": {"points": len(t)}}
        members.append(
            Path(
                t.copy(), potential=potential, exploitability=gain, error=float(errors[k]), **arrays, **labels, **found
            )
        )
    return members


def _first_taus(game: Line) -> Array:
    """Return even steps; the edges and the middle of each span; and both sides of each date, where a control
    may jump.
    """
    knots, dates, _ = game.calendar
    if len(knots) == 2:
        return game.horizon * _EVEN
    margin = 2 * epsilon_at(knots, game.formulas.domain[TIME])
    is_date = np.isin(knots, dates)
    sides = [(knots - margin)[is_date], (knots + margin)[is_date]]
    own = np.sort(np.concatenate([knots[~is_date], (knots[1:] + knots[:-1]) / 2, *sides]))
    even = game.horizon * _EVEN
    is_apart = distances(even, own) > margin.max()
    return np.unique(game.horizon - np.concatenate([own, even[is_apart]]))


def _with_kinks(taus: Array, kinks: Array) -> Array:
    """Add the kinks to some times, but for any that would leave a sliver."""
    if not len(kinks):
        return taus
    apart = _KINKS_APART * taus[-1]
    is_new = distances(kinks, taus) > apart
    is_new[1:] &= kinks[1:] - kinks[:-1] > apart
    return np.sort(np.concatenate([taus, kinks[is_new]]), kind="stable")


def _filled_in(flow: LineFlow, checkpoints: Array, paths: Array, taus: Array) -> Array:
    """Return the states at `taus`, each reached from the checkpoint before it."""
    starts = taus.searchsorted(checkpoints)
    places = starts + np.arange(len(checkpoints))  # Of the checkpoints, among both kinds of time.
    is_wanted = np.ones(len(taus) + len(checkpoints), bool)
    is_wanted[places] = False
    merged, states = np.empty(len(is_wanted)), np.empty((len(paths), len(is_wanted), flow.width))
    merged[places], merged[is_wanted], states[:, places] = checkpoints, taus, paths
    rows = len(merged) * np.arange(len(paths))[:, None] + places[:-1]
    flow.follow(states, merged, rows, places[:-1], starts[1:] - starts[:-1] + (places[1:] == places[-1]))
    states[:, -1] = states[:, -2]
    return np.asarray(states[:, is_wanted])


def _finer(taus: Array, values: Array) -> Array:
    """Cut in four the intervals that add most to the exploitability, which is quadratic in the error of a line."""
    widths = np.diff(taus)
    slopes = np.diff(values, axis=0) / widths[:, None] / (np.ptp(values, axis=0) + np.finfo(float).tiny)
    bends = np.pad(np.abs(np.diff(slopes, axis=0)).max(axis=1), 1)
    is_long = widths > _SLIVER * epsilon_at(taus[-1], Interval(0, taus[-1]))
    bends[:-1][~is_long] = bends[1:][~is_long] = 0  # A jump at a date is already between two points.
    loss = widths * (widths * np.maximum(bends[:-1], bends[1:])) ** 2
    (rough,) = np.nonzero(is_long & (loss >= np.mean(loss) * _WORTH_CUTTING))
    return np.union1d(taus, taus[rough, None] + widths[rough, None] * [0.25, 0.5, 0.75])
