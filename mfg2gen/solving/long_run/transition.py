"""Paths that tend to a stationary state.

The horizon is finite, and ends with the values of that state. It is doubled until the first half of the path comes to
rest, and no longer changes.
"""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.algebra import on_one_thread
from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.solving.long_run import stationary
from mfg2gen.solving.long_run.system import DENSE, System, refuse_time
from mfg2gen.solving.network import equilibrium
from mfg2gen.solving.network.engine import DRIFT, Stalled
from mfg2gen.solving.network.equilibrium import Solved
from mfg2gen.solving.network.game import NetworkGame
from mfg2gen.solving.network.report import Ending

DOUBLINGS = 9
MAX_TARGETS = 12
MAX_INTERVALS = 1500

_TIME_SCALES = 24  # In the first horizon.
_AT_REST = 30  # Tolerances.
_SAME = 1e-5


class Transition(NamedTuple):
    solved: Solved
    ending: Ending


class _Target(NamedTuple):
    values: Array | None
    """None in a continuum, where the model's own terminal cost serves."""
    shares: Array | None
    horizon: float


def _targets(game: NetworkGame) -> list[_Target]:
    system, d = System(game), game.d
    found, are_isolated, _ = stationary.points(system)
    targets = [_Target(None, None, game.horizon)] * (not are_isolated.all())
    for x in found[are_isolated][np.argsort(found[are_isolated, -1], kind="stable")]:
        slowest = system.discount or system.rate_scale
        if d <= DENSE:
            eigenvalues, verdict, _ = stationary.spectrum(system, x)
            decays = -eigenvalues.real[eigenvalues.real < -stationary.ON_THE_AXIS * system.rate_scale]
            slowest = decays.min() if len(decays) and np.isfinite(decays.min()) else system.rate_scale
            if (
                verdict != "determinate"
                and verdict != "indeterminate"
                and not system.is_smoothed
                and not _has_a_way_in(x, d, len(decays))
            ):
                slowest = np.inf
        values = x[:d] + (x[-1] / system.discount if system.discount else 0)
        targets.append(_Target(values, x[d:-1], _TIME_SCALES / slowest if np.isfinite(slowest) else 0.0))
    return targets


def _has_a_way_in(x: Array, d: int, decays: int) -> bool:
    """From a start on the same face of the simplex, as when nobody is infected."""
    return decays >= max(1, int((x[d:-1] > 1e-12).sum()) - 1) and bool((x[d:-1] <= 1e-12).any())


def _towards(game: NetworkGame, theta0: Array, target: _Target, tolerance: float) -> Transition | None:
    horizon, guess, earlier, d = target.horizon, None, None, game.d
    if target.values is not None and target.shares is not None:
        is_there = np.abs(target.shares - theta0).max() < 1e-9
        if not horizon and not is_there:
            return None
        horizon = horizon or 1e-3 * game.horizon
        t = np.linspace(0, horizon, 97)
        shares = target.shares + np.exp(-_TIME_SCALES * t / horizon)[:, None] * (theta0 - target.shares)
        guess = t, np.hstack([np.tile(target.values, (len(t), 1)), shares])
    restless = np.inf
    for _ in range(DOUBLINGS):
        solved = equilibrium.solve(game.ending(horizon, target.values), theta0, guess, tolerance)
        path, t = solved.path, np.union1d(solved.path.times[:, ::2], [0, horizon / 2, horizon])
        y, is_early = path.at(t), t <= horizon / 2
        y[:, :d] -= y[:, :d].mean(axis=1, keepdims=True)
        apart = (np.abs(y - y[is_early][-1]) / np.repeat([path.value_scale().max(), 1], d)).max(axis=1)
        before, restless = restless, apart[(t >= 0.4 * horizon) & (t <= 0.6 * horizon)].max()
        start = y[0, :d] / path.value_scale().max()
        if restless <= _AT_REST * tolerance and (
            target.values is not None or (earlier is not None and np.abs(start - earlier).max() < _SAME)
        ):
            end = t[
                min(is_early.sum() - 1, np.flatnonzero(np.append(True, apart[is_early] > _AT_REST * tolerance))[-1] + 1)
            ]
            middle = np.array([horizon / 2])
            h = solved.engine.at_points(
                DRIFT, middle, path.at(middle), game.code.drift[:d], solved.strategy.at(middle)
            )[0]
            return Transition(solved, Ending(float(max(end, horizon / 50)), float(h @ y[is_early][-1, d:])))
        if len(solved.coarse.y) > MAX_INTERVALS or (target.values is not None and restless > max(before / 2, 1e-3)):
            return None
        values = path.at(t)
        guess, earlier, horizon = (np.where(is_early, t, t + horizon), values), start, 2 * horizon
    return None


@on_one_thread()
def find(game: NetworkGame, theta0: Array, tolerance: float) -> list[Transition]:
    """One for each stationary state that a path was found to."""
    refuse_time(game, "An infinite horizon")
    found, targets, failures = list[Transition](), _targets(game), []
    for target in targets[:MAX_TARGETS]:
        try:
            one = _towards(game, theta0, target, tolerance)
        except (SolveError, Stalled) as failure:
            failures.append(f" One attempt ended thus: {failure}")
            continue
        if one is not None and all(_differ(one, other) for other in found):
            found.append(one)
            if game.d <= DENSE and game.monotonicity.holds:
                break
    if not found:
        raise SolveError(
            f"With {game.describe(False)}, no path from this start was found to settle at any of the {len(targets)} "
            "stationary equilibria. It may circle for ever, or settle too slowly. Look at `stationary`, and at "
            f"`equilibrium` over a long finite horizon.{''.join(failures[:1])}"
        )
    return found


def _differ(one: Transition, other: Transition) -> bool:
    t, d = np.linspace(0, min(one.ending.time, other.ending.time), 50), one.solved.path.d
    return bool(np.abs(one.solved.path.at(t) - other.solved.path.at(t))[:, d:].max() > _SAME)
