"""Games whose rates jump: linear costs, and thresholds in the shares.

Each step becomes a ramp, on which a control takes the values between its two sides. The ramps are narrowed until the
path no longer changes. A control that then stays on its ramp is a mixed arc, and one that crosses it is a switch.
"""

from typing import NamedTuple

import numpy as np

from mfg2gen.analysis.controls import Lines
from mfg2gen.analysis.convexity import joint_hessians
from mfg2gen.base.arrays import Array
from mfg2gen.numerics.continuation import Point, Steps, natural
from mfg2gen.numerics.failures import Stalled
from mfg2gen.programs.program import POLICY, Problems, Tie
from mfg2gen.solving.equilibrium.adaptation import MISSED, ROUGH, Fitter, first_mesh
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine, fits_newton, may_be_mended
from mfg2gen.solving.games.mesh import Trajectory

NEARLY_LINEAR = 1e-2
"""A cost counts as linear if its slope rises by less than this share of the gain, from bound to bound."""

NARROWEST = 1e-14
"""No ramp is narrower than this share of the gains, whose last digits would then decide the control."""

NARROWING = 4.0
"""The ramps narrow by this factor in the first step."""

_STEPS = Steps(np.log(NARROWING), np.log(1.15), np.log(10), growth=1.5, shrinkage=0.5, are_logarithmic=True)
_SAMPLES = 32
_GOOD_ENOUGH = MISSED / 3  # Tolerances, at which the narrowing stops if its steps have become expensive.
_MOST = 0.6  # Of the work.
_ORDERS = (1 / 3, 1.0)  # The least and the most that is assumed of the error, in powers of the smoothing.
_NO_GAIN = 1e-6  # Of the others. Such a gain says nothing of the scale, as when the start is symmetric.
_NO_CURVATURE = 1e-10  # It is relative to the greatest curvature.
_COARSEST_MESH = 1e-4  # This is the tolerance of a mesh with wide ramps.


def prepared(engine: Engine) -> Engine:
    """Return the variant with smoothing 1, at which the ramp of each linear control spans all its gains.

    A game whose rates never jump keeps the smoothing 0.
    """
    game, program = engine.game, engine.game.program
    linear = [problems for problems in program.problems if problems.may_be_linear]
    linear = [problems for problems in linear if np.isin(problems.unknown, program.driven).any()]
    if not linear:
        return engine.smoothed(1.0) if game.analysis.has_thresholds else engine
    stiffness = np.zeros(program.size)
    for problems in linear:  # Controls that share a cost need some, even to be chosen at no gain.
        stiffness[problems.stiffness] = problems.tie is not Tie.ALONE
    engine = engine.with_stiffness(stiffness[program.stiffness]).smoothed(1.0)
    # Taxes would need a fitted mesh, and change the size of the gains only where few players meet them.
    path = _without_gains(engine.for_untaxed_game() if game.untaxed else engine)
    chosen = np.unique(np.linspace(0, path.times.size - 1, _SAMPLES).astype(int))
    t, y = path.times.ravel()[chosen], mesh.by_point(path.y)[chosen]
    slots = engine.at_points(POLICY, t, y, np.arange(program.size)).T
    y[:, : engine.d] = (np.abs(path.U).max() or 1) * np.random.default_rng(0).uniform(size=(len(t), engine.d))
    possible = np.abs(np.nan_to_num(engine.at_points(POLICY, t, y, game.slots.gains), posinf=0, neginf=0)).max()
    mildest = 1.0
    for problems in linear:
        stiffness[problems.stiffness], mild = _stiffness(engine, problems, slots, t, possible)
        mildest = min(mild, mildest)
    engine = engine.with_stiffness(stiffness[program.stiffness])
    engine.mild_smoothing, engine.is_costless = mildest, not path.U.any()
    return engine.smoothed(float(game.analysis.has_thresholds or stiffness.any()))


def _stiffness(engine: Engine, problems: Problems, slots: Array, t: Array, possible: float) -> tuple[Array, float]:
    """Return the gain that each control may meet, over its range; or 0 if its cost is well curved.

    The least ratio of a price to such a gain comes second. `possible` is the gain if the values differed by as much as
    they are large.
    """
    game, unknowns, sizes = engine.game, problems.unknown, np.nan_to_num(np.abs(slots), posinf=0).max(axis=1)
    lines = Lines(game.analysis, problems, slots, t)
    ends = lines.at(lines.slope, np.column_stack([lines.stretches[0][:, 0], lines.stretches[1][:, -1]]))
    ends = np.nan_to_num(ends)[lines.line_of]
    price = np.abs(ends).min(axis=2).max(axis=1)
    gain = sizes[problems.gain] + price
    usual = max(gain.max(), *(sizes[x.gain].max() for x in game.program.problems))
    usual = usual if usual > _NO_GAIN * possible else possible or 1.0
    gain, reach = np.where(gain > _NO_GAIN * usual, gain, usual), (lines.high - lines.low)[lines.line_of].max(axis=1)
    is_flat = lines.is_linear[lines.line_of].any(axis=(1, 2))
    is_flat |= np.isfinite(reach) & (np.ptp(ends, axis=2).min(axis=1) < NEARLY_LINEAR * gain)
    is_flat = _singular(engine, slots, t)[unknowns] if problems.tie is Tie.JOINT else is_flat
    reach = np.where(np.isfinite(reach), reach, 1 / game.horizon + sizes[game.slots.controls].max())
    is_flat &= np.isin(unknowns, game.program.driven) & (reach > 0)
    mild = (price / gain)[is_flat & (price > _NO_GAIN * gain)].min(initial=1)
    return np.where(is_flat, gain / np.where(is_flat, reach, 1), 0), float(mild)


def _without_gains(engine: Engine) -> Trajectory:
    """Return the path on which every control is the one that costs least."""
    path = Trajectory.constant(engine.tools, first_mesh(engine), engine.theta0)
    for forwards in (True, False):
        idle = np.hstack([0 * path.U, path.theta])
        path = engine.integrate(
            path, forwards, ROUGH, engine.evaluate(POLICY, path.times, idle, engine.game.slots.controls)
        )
    return path


def _singular(engine: Engine, values: Array, t: Array) -> np.ndarray:
    """Mark the slots of joint controls whose cost is linear along some direction."""
    found, values = np.zeros(len(values), bool), values.copy()
    for step in engine.game.program.descents:
        low, high, random = values[step.low], values[step.high], np.random.default_rng(0)
        values[step.unknown] = np.clip(
            np.maximum(low, 0) + np.minimum(high - low, 1) * random.uniform(0.01, 0.1, low.shape), low, high
        )
        hessians = joint_hessians(engine.game.analysis, step, values, t)
        for hessian, unknowns in zip(hessians, np.split(step.unknown, step.size.cumsum()[:-1]), strict=True):
            bends = np.linalg.eigvalsh(np.nan_to_num(hessian, posinf=0, neginf=0))
            found[unknowns] = (bends[:, 0] <= _NO_CURVATURE * bends[:, -1]).all()
    return found


class Narrowed(NamedTuple):
    """This is a path with its ramps as narrow as they need be, or as they could be made."""

    fitter: Fitter
    """Its engine has the smoothing of the path."""
    path: Trajectory
    wider: Trajectory
    wider_smoothing: float
    """These are the path before it, and the smoothing of that."""
    error: float
    """This is what is left of the smoothing, on average over time and relative to the scales of the path."""
    remainder: float
    """This is what is left of the smoothing at any point, as a multiple of the change from the wider path."""
    failure: Stalled | None
    """This is what kept the ramps from narrowing further, unless they are narrow enough."""
    before: "Narrowed | None" = None
    """This is the step before, to fall back on if the path cannot be refined."""


def mesh_tolerance(smoothing: float, tolerance: float) -> float:
    """Return the tolerance of a mesh on which a ramp moves less than its own width when the mesh changes."""
    return float(np.clip(smoothing / 10, tolerance, _COARSEST_MESH))


def _remainder(factor: float, change: float, earlier_slope: float, slope: float, span: float) -> float:
    """Return the sum of all the changes that are still to come, as a multiple of the last.

    The error of the smoothing ε goes as a power of it: 1 along a mixed arc, 2 at a switch, and down to 1/3 where a
    mixed arc begins. The slopes are the last two changes per unit of log ε, and `span` lies between their middles.
    """
    order = np.log(earlier_slope / slope) / span if change and earlier_slope else _ORDERS[0]
    return float(1 / (factor ** np.clip(order, *_ORDERS) - 1))


def narrow(fitter: Fitter, path: Trajectory, tolerance: float) -> Narrowed:
    """Narrow the ramps from the engine's smoothing, until the path meets the tolerance or cannot be followed further.

    A step that fails is tried again shorter. Once that is expensive, it is not if the path is good enough, or if most
    of the work has gone into failures.
    """
    engine, work, slope = fitter.engine, fitter.engine.work, 0.0
    found = Narrowed(fitter, path, path, engine.smoothing, np.inf, 1.0, None)
    first = latest = work.done
    wasted = 0.0
    if fits_newton(engine.d, len(path.y)):
        fitter.keep_near()

    def correct(smoothing: float, last: Point[Trajectory]) -> Trajectory:
        nonlocal fitter, latest
        fitter, latest = fitter.on(engine.smoothed(smoothing)), work.done
        # On a mixed arc the gain is in proportion to the smoothing, and this guess keeps the control on its ramp.
        guess = last.solution.beyond(last.before, last.secant(smoothing))
        return fitter.fit(guess, mesh_tolerance(smoothing, tolerance))

    def is_worth_a_retry(failure: Stalled) -> bool:
        nonlocal wasted
        wasted += work.done - latest
        is_mostly_wasted = wasted > _MOST * (work.done - first)
        is_needed = found.error > max(MISSED * tolerance, ROUGH / 10 if is_mostly_wasted else 0)
        return may_be_mended(failure) and (is_needed or not engine.is_expensive(wasted))

    goal = min(NARROWEST, engine.smoothing)
    try:
        for point in natural(correct, Point(engine.smoothing, path), goal, _STEPS, is_worth_a_retry):
            now, was = point.parameter, found.fitter.engine.smoothing
            # The smoothing shifts all values by a little, which the final ones do not keep.
            change = point.solution.distance(found.path, value_unit(engine, found.path))
            earlier_slope, slope = slope, change / np.log(was / now)
            remainder = _remainder(was / now, change, earlier_slope, slope, np.log(found.wider_smoothing / now) / 2)
            error = change * remainder
            if engine.game.analysis.has_thresholds and change > tolerance / 100:
                error = max(error, now / 10)  # The path is rounded where it crosses one.
            if found.error <= tolerance < error and was < ROUGH:  # Round-off has taken over.
                break
            found = Narrowed(fitter, point.solution, found.path, was, error, remainder, None, found)
            is_good_enough = error <= _GOOD_ENOUGH * tolerance and engine.is_expensive(work.done - latest)
            if is_good_enough or (error <= tolerance / 3 and now < ROUGH):
                break
    except Stalled as failure:
        return found._replace(failure=failure)
    return found


def value_unit(engine: Engine, path: Trajectory) -> float:
    """Return the size of the values. In a game without any cost, the smoothing makes them all, and they have none."""
    return float(np.abs(path.U).max()) + engine.is_costless
