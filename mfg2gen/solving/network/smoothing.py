"""Games whose rates jump: linear costs, and thresholds in the shares.

Each step becomes a ramp, on which a control takes the values between its two sides. The ramps are narrowed until the
path no longer changes. A control that then stays on its ramp is a mixed arc, and one that crosses it is a switch.
"""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.formulas.program import Descent, Loop
from mfg2gen.reading.network.admissible import joint_hessians
from mfg2gen.reading.network.controls import Lines
from mfg2gen.solving.network import mesh
from mfg2gen.solving.network.engine import POLICY, Engine, Stalled
from mfg2gen.solving.network.fitting import ROUGH, SMALL, Fitter, first_mesh
from mfg2gen.solving.network.mesh import Trajectory

NEARLY_LINEAR = 1e-2
"""A cost counts as linear if its slope rises by less than this share of the gain, from bound to bound."""

NARROWEST = 1e-11
"""Times the size of the values beside their differences. On a narrower ramp, round-off would move the control."""

NARROWING = 4.0
"""Of the ramps, in one step. A step that fails is tried again with the root of this."""

_SAMPLES = 32
_NO_GAIN = 1e-6  # Of the others. Such a gain says nothing of the scale, as when the start is symmetric.


def prepare(engine: Engine) -> None:
    """Give each linear control a stiffness at which, with smoothing 1, its ramp spans all its gains."""
    game, blueprint = engine.game, engine.game.blueprint
    loops = [loop for loop in blueprint.choices if loop.purpose.startswith(("flat", "joint"))]
    loops = [loop for loop in loops if np.isin(loop.writes[:, 0], blueprint.driven).any()]
    if loops:
        engine.smoothing = 1.0  # Controls that share a cost need some, even to be chosen at no gain.
        for loop in loops:
            engine.slots[loop.writes[:, 2]] = loop.purpose != "flat"
        path = _without_gains(engine)
        chosen = np.unique(np.linspace(0, path.times.size - 1, _SAMPLES).astype(int))
        t, y = path.times.ravel()[chosen], mesh.by_point(path.y)[chosen]
        slots = engine.at_points(POLICY, t, y, np.arange(blueprint.size)).T
        for loop in loops:
            engine.slots[loop.writes[:, 2]] = _stiffness(engine, loop, slots, t)[:, None]
    engine.smoothing = float(game.survey.has_thresholds or any(engine.slots[x.writes[:, 2]].any() for x in loops))


def _stiffness(engine: Engine, loop: Loop, slots: Array, t: Array) -> Array:
    """The gain that a control may meet, over its range; or 0 if its cost is well curved."""
    game, unknowns, sizes = engine.game, loop.writes[:, 0], np.nan_to_num(np.abs(slots), posinf=0).max(axis=1)
    lines = Lines(game.survey, loop, slots, t)
    ends = lines.at(lines.slope, np.column_stack([lines.stretches[0][:, 0], lines.stretches[1][:, -1]]))
    ends = np.nan_to_num(ends)[lines.line_of]
    gain = sizes[loop.writes[:, 1]] + np.abs(ends).min(axis=2).max(axis=1)
    usual = max(gain.max(), *(sizes[x.writes[:, 1]].max() for x in game.blueprint.choices))
    usual = usual if usual > _NO_GAIN * sizes[game.slots["values"]].max() else sizes[game.slots["values"]].max() or 1.0
    gain, reach = np.where(gain > _NO_GAIN * usual, gain, usual), (lines.high - lines.low)[lines.line_of].max(axis=1)
    is_flat = lines.is_linear[lines.line_of].any(axis=(1, 2))
    is_flat |= np.isfinite(reach) & (np.ptp(ends, axis=2).min(axis=1) < NEARLY_LINEAR * gain)
    is_flat = _singular(engine, slots, t)[unknowns] if loop.purpose == "joint" else is_flat
    reach = np.where(np.isfinite(reach), reach, 1 / game.horizon + sizes[game.slots["controls"]].max())
    is_flat &= np.isin(unknowns, game.blueprint.driven) & (reach > 0)
    return np.where(is_flat, gain / np.where(is_flat, reach, 1), 0)


def _without_gains(engine: Engine) -> Trajectory:
    """The path on which every control is the one that costs least."""
    path = Trajectory.constant(engine.tools, first_mesh(engine), engine.theta0)
    for forwards in (True, False):
        idle = np.hstack([0 * path.U, path.theta])
        path = engine.sweep(
            path, forwards, ROUGH, engine.evaluate(POLICY, path.times, idle, engine.game.slots["controls"])
        )
    return path


def _singular(engine: Engine, values: Array, t: Array) -> np.ndarray:
    """The slots of joint controls whose cost is linear along some direction."""
    found, values = np.zeros(len(values), bool), values.copy()
    for step in (x for x in engine.game.blueprint.sections["choice"] if isinstance(x, Descent)):
        low, high, random = values[step.low], values[step.high], np.random.default_rng(0)
        values[step.unknown] = np.clip(
            np.maximum(low, 0) + np.minimum(high - low, 1) * random.uniform(0.01, 0.1, low.shape), low, high
        )
        hessians = joint_hessians(engine.game.survey, step, values, t)
        for hessian, unknowns in zip(hessians, np.split(step.unknown, step.size.cumsum()[:-1]), strict=True):
            bends = np.linalg.eigvalsh(np.nan_to_num(hessian, posinf=0, neginf=0))
            found[unknowns] = (bends[:, 0] <= 1e-10 * bends[:, -1]).all()
    return found


class Narrowed(NamedTuple):
    path: Trajectory
    wider: Trajectory
    wider_smoothing: float
    """The path before it, and the smoothing of that."""
    error: float
    """What is left of the smoothing, beside the scales of the path."""


def mesh_tolerance(smoothing: float, tolerance: float) -> float:
    """A ramp must move less than its own width when the mesh changes."""
    return float(np.clip(1e-2 * smoothing, tolerance / 10, 1e-4))


def narrow(fitter: Fitter, path: Trajectory, tolerance: float) -> Narrowed:
    """From the engine's smoothing, until the path meets the tolerance."""
    engine = fitter.engine
    factor, earlier, was, error = NARROWING, path, engine.smoothing, np.inf
    if engine.d <= SMALL:
        fitter.keep_near()
    while (now := engine.smoothing) > NARROWEST * max(1, np.abs(path.U).max() / path.value_scale().max()):
        engine.smoothing = now / factor
        # On a mixed arc the gain is in proportion to the smoothing, and this guess keeps the control on its ramp.
        guess = path.beyond(earlier, (now - engine.smoothing) / (was - now) if was > now else 0.0)
        try:
            following = fitter.fit(guess, mesh_tolerance(engine.smoothing, tolerance))
        except Stalled as failure:
            engine.smoothing, factor = now, factor**0.5
            if factor > 1.05:
                continue
            if error < ROUGH**2:
                break
            raise Stalled(
                f"its linear costs or thresholds could be smoothed by no less than {now:.1e}, where {failure}"
            ) from None
        # The smoothing shifts all values by a little, which the final ones do not keep.
        change = following.distance(path, np.abs(path.U).max())
        if error < ROUGH**2 and change / (now / engine.smoothing - 1) > error:  # Round-off has taken over.
            engine.smoothing = now
            break
        error = change / (now / engine.smoothing - 1)
        if engine.game.survey.has_thresholds and change > tolerance / 100:
            error = max(error, engine.smoothing / 10)  # The path is rounded where it crosses one.
        earlier, was, path, factor = path, now, following, min(NARROWING, factor**1.5)
        if error <= tolerance and engine.smoothing < ROUGH:
            break
    return Narrowed(path, earlier, was, error)
