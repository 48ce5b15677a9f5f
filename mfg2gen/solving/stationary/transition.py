"""Paths with an infinite horizon.

The horizon is finite, and ends with the values of a stationary equilibrium. It is doubled until the middle of the path
has come to rest, and only its first half counts. If the path rests elsewhere than its values were taken, they are taken
anew there. With a discount, a path that goes on moving will do, once its tail no longer matters to the start.
"""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.algebra import on_one_thread
from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.solving.equilibrium import solver
from mfg2gen.solving.equilibrium.lengthening import lengthened
from mfg2gen.solving.equilibrium.report import Ending
from mfg2gen.solving.equilibrium.solver import Solved
from mfg2gen.solving.equilibrium.starts import Guess, Samples
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.stationary import points
from mfg2gen.solving.stationary.outcome import Outcome
from mfg2gen.solving.stationary.system import DENSE, SHARP, System, refuse_time

MAX_SOLVES = 12
"""So many finite horizons are solved at most, on the way to one target."""

MAX_TARGETS = 12
MAX_INTERVALS = 1500
"""A path that has more is not doubled again, unless its tail still matters to a discounted cost."""

_TIME_SCALES = 40  # In the first horizon.
_PATIENCE = 5  # A path that will do is doubled for the sake of its tail, until that is so many times expensive.
_DOUBLING = 20  # A doubling for the sake of the tail may take so many times the work of the last solve.
_AT_REST = 30  # Times the error of the path.
_MOST_TURNS = 100  # A path that swings more often starts from the shortest horizon that the discount allows.
_SAME = 1e-5
_AT_THE_START = 1e-9  # Stationary shares this near to the start are the start.
_BRIEF = 1e-3  # A path that starts at rest needs only this part of the horizon.


class Transition(NamedTuple):
    solved: Solved
    ending: Ending


class _Target(NamedTuple):
    steady: Outcome | None
    """This is None if it is not known where the path will go. The model's own terminal cost then serves."""
    horizon: float
    turns: float = 0.0
    """This says how often the path swings to and fro before it has settled."""


def _target(system: System, steady: Outcome) -> _Target | None:
    """Return a target whose horizon lets a path settle in its first half; or None if no path could arrive there."""
    if system.d > DENSE:
        return _Target(steady, _TIME_SCALES / (system.discount or system.scales.rate))
    eigenvalues, label, _ = points.spectrum(system, steady.x)
    stable, held = eigenvalues[eigenvalues.real < -points.ON_THE_AXIS * system.scales.rate], steady.theta > 0
    # A start on the same face of the simplex, as when nobody is infected, needs only the directions within it.
    has_a_way_in = not held.all() and len(stable) >= max(1, held.sum() - len(np.unique(system.space.groups[held])))
    if label not in ("determinate", "indeterminate") and not system.smoothing and not has_a_way_in:
        return None
    if not len(stable := stable[np.isfinite(stable)]):
        return _Target(steady, _TIME_SCALES / system.scales.rate)
    turns = _TIME_SCALES / 2 * np.abs(stable.imag / stable.real).max() / (2 * np.pi)
    return _Target(steady, float(-_TIME_SCALES / stable.real.max()), float(turns))


def _targets(system: System, theta0: Array) -> list[_Target]:
    """Return the stationary equilibria that a path from this start may tend to, cheapest first."""
    unknown = _Target(None, system.game.horizon)
    try:
        outcomes, are_isolated, _ = points.points(system)
    except SolveError:
        return [unknown]
    targets = [] if all(are_isolated) else [unknown]
    for steady in sorted(
        (x for x, own in zip(outcomes, are_isolated, strict=True) if own), key=lambda x: x.theta @ x.costs
    ):
        if np.abs(steady.theta - theta0).max() < _AT_THE_START and not theta0[steady.theta == 0].any():
            targets.append(_target(system, steady) or _Target(steady, _BRIEF * system.game.horizon))
        elif not points.would_be_left(system, steady.x, theta0 > 0) and (target := _target(system, steady)):
            targets.append(target)
    return targets


class _Attempt(NamedTuple):
    """This is a path with a finite horizon, at some times of its own."""

    solved: Solved
    t: Array
    y: Array
    """These are the differences of U within each group, and θ, each relative to its scale."""
    slack: float
    """This is what counts as no change in those."""

    @classmethod
    def of(cls, system: System, solved: Solved, tolerance: float) -> "_Attempt":
        horizon = solved.path.edges[-1]
        t = np.union1d(solved.path.times[:, ::2], horizon * np.array([0, 0.4, 0.5, 0.6, 1]))
        return cls(solved, t, _scaled(system, solved, solved.path.at(t)), _AT_REST * max(tolerance, solved.miss))

    @property
    def middle(self) -> int:
        return int(np.searchsorted(self.t, self.t[-1] / 2))

    def settled_by(self) -> float | None:
        """Return the time from which the first half is at rest; or None unless the path rests around its middle."""
        is_moving, horizon = np.abs(self.y - self.y[self.middle]).max(axis=1) > self.slack, self.t[-1]
        if is_moving[(self.t >= 0.4 * horizon) & (self.t <= 0.6 * horizon)].any():
            return None
        return float(max(self.t[np.flatnonzero(np.append(True, is_moving[: self.middle]))[-1]], horizon / 50))

    def agrees_until(self, system: System, shorter: "_Attempt") -> float:
        """Return the time up to which the path is that of a shorter horizon, and so no longer feels its end."""
        t = self.t[: self.middle + 1]
        apart = np.abs(self.y[: len(t)] - _scaled(system, self.solved, shorter.solved.path.at(t))).max(axis=1)
        # Two meshes round a switch differently, so the paths may differ by the errors that they own up to.
        is_apart = apart > self.slack + shorter.slack + self.solved.error[1] + shorter.solved.error[1]
        return float(t[max(0, is_apart.argmax() - 1)] if is_apart.any() else t[-1])


def _scaled(system: System, solved: Solved, y: Array) -> Array:
    U, scale = y[:, : system.d], solved.path.value_scale().max() + solved.engine.is_costless
    return np.hstack([(U - system.space.in_groups(U)) / scale, y[:, system.d :]])


def _limit(system: System, attempt: _Attempt, target: Outcome | None) -> Outcome | None:
    """Return the stationary equilibrium at which the middle of the path rests; or None if it only lingers there."""
    path, d = attempt.solved.path, system.d

    def is_reached(steady: Outcome) -> bool:
        apart = np.abs(
            _scaled(system, attempt.solved, np.append(steady.W, steady.theta)[None]) - attempt.y[attempt.middle]
        )
        return apart.max() <= 2 * attempt.slack and not points.would_be_left(
            system, steady.x, np.asarray(path.theta.any(axis=(0, 2)))
        )

    if target is not None and is_reached(target):
        return target
    middle = path.at(attempt.t[attempt.middle :][:1])[0]
    shares = system.space.with_masses(np.where(middle[d:] > attempt.slack**2, middle[d:], 0))
    try:
        near = points.points(system, points.point_of(system, middle[:d], shares)).outcomes[0]
    except SolveError:
        return None
    return near if is_reached(near) else None


def _towards(system: System, theta0: Array, target: _Target, tolerance: float, until: float) -> Transition | None:
    game, (steady, horizon, _) = system.game, target
    guess: Guess | None = None
    negligible_after = -np.log(tolerance) / system.discount if system.discount else np.inf
    values = None if steady is None else steady.values(system)
    if target.turns > _MOST_TURNS:  # A slow drift takes few intervals, and a long oscillation many.
        horizon = min(horizon, negligible_after)
    if steady is not None:
        t = np.linspace(0, horizon, 97)
        shares = steady.theta + np.exp(-_TIME_SCALES * t / target.horizon)[:, None] * (theta0 - steady.theta)
        guess = Samples(t, np.hstack([np.tile(steady.values(system), (len(t), 1)), shares]))
    shorter, moving, budget = None, None, np.inf
    for _ in range(MAX_SOLVES):
        try:
            solved = solver.solve(game.ending(horizon, values), theta0, guess, tolerance, budget)
        except SolveError:
            if moving is None and (shorter is None or system.discount):
                raise
            break
        attempt = _Attempt.of(system, solved, tolerance)
        settled_by = attempt.settled_by()
        if settled_by is not None and (limit := _limit(system, attempt, steady)) is not None:
            own = limit.values(system)
            if values is not None and np.abs(own - values).max() <= attempt.slack * (
                np.abs(own).max() + system.scales.value
            ):
                return Transition(solved, Ending(settled_by, system.space.expectation(limit.costs, limit.theta)))
            steady, values, guess, shorter = limit, own, solved.coarse, None
            continue
        if horizon >= 2 * negligible_after and shorter is not None and (time := attempt.agrees_until(system, shorter)):
            moving = Transition(solved, Ending(time, None))
        is_enough = moving is not None and moving.ending.time >= until
        if (is_enough and solved.engine.is_expensive(solved.engine.work.done / _PATIENCE)) or (
            len(solved.coarse.y) > MAX_INTERVALS and (is_enough or not system.discount)
        ):
            break
        if is_enough:
            budget = _DOUBLING * solved.engine.work.done
        guess, shorter, horizon = lengthened(solved.coarse, 2 * horizon), attempt, 2 * horizon
    return moving


@on_one_thread()
def find(
    game: Game, theta0: Array, tolerance: float, times: Array | None = None, searches: bool = True
) -> list[Transition]:
    """Return one for each stationary state that a path was found to; or without a search, only the first.

    One that goes on moving should reach `times`.
    """
    refuse_time(game, "An infinite horizon")
    system, found, failures = (
        System(game, game.analysis.space(theta0)).smoothed(SHARP),
        list[Transition](),
        list[SolveError](),
    )
    targets = _targets(system, theta0)[:MAX_TARGETS]
    last_resort = [] if any(target.steady is None for target in targets) else [_Target(None, game.horizon)]
    for k, target in enumerate(targets + last_resort):
        if found and k == len(targets):
            break
        try:
            one = _towards(system, theta0, target, tolerance, 0.0 if times is None else float(times[-1]))
        except SolveError as failure:
            failures.append(failure)
            continue
        if one is not None and all(_differ(one, other) for other in found):
            found.append(one)
            if not searches or (game.d <= DENSE and game.monotonicity.holds):
                break
    if found:
        return found
    if failures:
        raise SolveError(f"An infinite horizon is solved through long finite ones, and that failed. {failures[0]}")
    advice = "Look at `equilibrium` over a long finite horizon" + ("" if system.discount else ", or give a discount")
    raise SolveError(
        f"With {game.describe(False)}, no path from this start was found to settle. It may circle for ever, or settle "
        f"too slowly. {advice}."
    )


def _differ(one: Transition, other: Transition) -> bool:
    t, d = np.linspace(0, min(one.ending.time, other.ending.time), 50), one.solved.path.d
    apart = np.abs(one.solved.path.at(t) - other.solved.path.at(t))[:, d:].max()
    return bool(apart > _SAME + one.solved.error[1] + other.solved.error[1])
