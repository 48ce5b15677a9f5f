"""From a game in which nobody affects another, to the real one.

The formulas see coupling × θ + (1 − coupling) × anchor. At coupling 0 two sweeps solve the game. For almost any anchor,
a curve of solutions leads from there to coupling 1, though it may turn back on the way.
"""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.numerics.failures import Stalled
from mfg2gen.solving.equilibrium import refinement
from mfg2gen.solving.equilibrium.adaptation import Fitter, first_mesh, first_response
from mfg2gen.solving.equilibrium.newton import Linearised, newton
from mfg2gen.solving.games.engine import Engine, fits_newton
from mfg2gen.solving.games.mesh import AT_END, AT_START, Trajectory

MAX_STEPS = 400
SHORTEST_STEP = 1e-6

_CORRECTIONS = 6
_LEAST_COSINE = 0.7  # Between the tangents at the two ends of a step.
_CORNER = 1e-3  # A step this short may turn by any angle, as it must where a control meets a bound.


def from_no_coupling(fitter: Fitter, anchor: Array, tolerance: float) -> Trajectory:
    engine = fitter.engine
    engine.anchor[:], engine.record.coupling = _to_scale(engine, anchor), 0
    try:
        path = Fitter(engine).fit(
            fitter.respond(Trajectory.constant(engine.tools, first_mesh(engine), engine.theta0)), tolerance
        )
        fitter.keep_near()
        if fits_newton(engine.d, 4 * len(path.y)):
            return _by_arclength(engine, path, tolerance)
        return _by_coupling(fitter, path, 10 * tolerance)
    finally:
        engine.record.coupling = 1


def _to_scale(engine: Engine, anchor: Array) -> Array:
    """Shrink the anchor of each share that drives a rate to the size that the share takes.

    If one in a million is ill, and the anchor says one in ten, the whole curve lies within 1e-5 of coupling 1.
    """
    if not engine.game.analysis.rates_follow_shares:
        return anchor
    peaks = np.abs(first_response(Fitter(engine)).theta).max(axis=(0, 2))
    return np.where(engine.game.analysis.delicate, np.minimum(anchor, peaks * (1 + anchor)), anchor)


def _by_coupling(fitter: Fitter, path: Trajectory, tolerance: float) -> Trajectory:
    """It needs no matrix, but cannot turn back."""
    record, earlier = fitter.engine.record, path
    reached, step, last_step = 0.0, 1 / 16, 1.0
    for _ in range(MAX_STEPS):
        record.coupling = min(1.0, reached + step)
        try:
            following = fitter.fit(path.beyond(earlier, min(1, step / last_step)), tolerance)
        except Stalled:
            if (step := step / 4) < _CORNER * max(reached, _CORNER):
                break
            continue
        if record.coupling == 1:
            return following
        earlier, path = path, following
        reached, step, last_step = record.coupling, 2 * step, record.coupling - reached
    raise Stalled(f"raising the coupling step by step stopped {1 - reached:.2g} short of the whole")


class _Tangent(NamedTuple):
    """Of length 1."""

    path: Trajectory
    coupling: float
    cosine: float
    """With the one before."""


def _tangent(engine: Engine, point: Trajectory, before: _Tangent | None) -> _Tangent:
    linear, d = Linearised(engine, point), point.d
    slope = linear.along_coupling()
    old, rise = (0 * slope, 1.0) if before is None else (before.path.on(point.edges).y, before.coupling)
    length = np.sqrt(1 + linear.product(slope, slope))
    cosine = (linear.product(slope, old) + rise) / length / np.sqrt(linear.product(old, old) + rise**2)
    y, ends = np.sign(cosine) * slope / length, np.zeros(point.ends.shape)
    ends[1:, :d], ends[:-1, d:] = y[:, :d] @ AT_END, y[:, d:] @ AT_START  # So that it has no jumps to close.
    return _Tangent(point._replace(y=y, ends=ends), np.sign(cosine) / length, abs(cosine))


def _corrected(engine: Engine, point: Trajectory, tolerance: float, is_last: bool) -> Trajectory:
    """On a mesh that suits it. Unless it is the last point, the coupling moves too."""
    for _ in range(_CORRECTIONS):
        point = newton(engine, point, tolerance / 10, _CORRECTIONS * (1 + is_last), is_free=not is_last)
        verdict = refinement.examine(engine, point, tolerance, may_merge=True)
        point = point.on(verdict.edges)
        if verdict.error < 10:
            break
    return point


def _by_arclength(engine: Engine, path: Trajectory, tolerance: float) -> Trajectory:
    record, tangent = engine.record, _tangent(engine, path, None)
    reached, step = 0.0, 0.1
    for _ in range(MAX_STEPS):
        is_last = reached + step * tangent.coupling >= 1
        length = (1 - reached) / tangent.coupling if is_last else step
        record.coupling = reached + length * tangent.coupling
        try:
            point = _corrected(engine, path._replace(y=path.y + length * tangent.path.y), tolerance, is_last)
            if is_last:
                return point
            following = _tangent(engine, point, tangent)
            if not 0 <= record.coupling < 1 or (following.cosine < _LEAST_COSINE and length > _CORNER):
                raise Stalled("the curve turns")
        except Stalled:
            if (step := length / 3) < SHORTEST_STEP:
                break
            continue
        path, tangent, reached = point, following, record.coupling
        step = min(1.0, step * (2 if tangent.cosine > 0.95 else 1.2))
    raise Stalled(f"following the solutions from no coupling stopped {1 - reached:.2g} short of the whole coupling")
