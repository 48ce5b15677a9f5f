"""From a game in which nobody affects another, to the real one.

The formulas see coupling × θ + (1 − coupling) × anchor. At coupling 0 two sweeps solve the game. For almost any anchor,
a curve of solutions leads from there to coupling 1, though it may turn back on the way.
"""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.solving.network import refinement
from mfg2gen.solving.network.engine import Stalled, fits_newton
from mfg2gen.solving.network.fitting import ROUGH, Fitter, first_mesh
from mfg2gen.solving.network.mesh import AT_END, AT_START, Trajectory

MAX_STEPS = 400
SHORTEST_STEP = 1e-6

_ON_THE_WAY = 1e-4  # The tolerance of the meshes.
_CORRECTIONS = 6
_LEAST_COSINE = 0.7  # Between the tangents at the two ends of a step.


def from_no_coupling(fitter: Fitter, anchor: Array) -> Trajectory:
    engine = fitter.engine
    engine.anchor[:], engine.record.coupling = anchor, 0
    try:
        path = fitter.respond(Trajectory.constant(first_mesh(engine), engine.theta0))
        path = Fitter(engine).fit(path, _ON_THE_WAY)
        return _by_arclength(fitter, path) if fits_newton(engine.d, 4 * len(path.y)) else _by_coupling(fitter, path)
    finally:
        engine.record.coupling = 1


def _by_coupling(fitter: Fitter, path: Trajectory) -> Trajectory:
    """It needs no matrix, but cannot turn back."""
    fitter.keep_near()
    record, step, reached, earlier, last_step = fitter.engine.record, 1 / 16, 0.0, path, 1.0
    for _ in range(MAX_STEPS):
        record.coupling = min(1.0, reached + step)
        try:
            following = fitter.fit(path.beyond(earlier, min(1, step / last_step)), ROUGH)
        except Stalled:
            if (step := step / 4) < SHORTEST_STEP**0.5 * max(reached, 1e-3):
                break
            continue
        if record.coupling == 1:
            return following
        earlier, path, last_step, reached, step = path, following, record.coupling - reached, record.coupling, 2 * step
    raise Stalled(f"raising the coupling step by step got only to {reached:.3g} of it")


def _by_arclength(fitter: Fitter, path: Trajectory) -> Trajectory:
    from mfg2gen.solving.network.newton import Linearised, newton

    engine, record = fitter.engine, fitter.engine.record
    fitter.keep_near()

    def tangent_at(point: Trajectory, before: Trajectory | None, rise: float) -> tuple[Trajectory, float, float]:
        """Of length 1: its part in the path, its part in the coupling, and its cosine with the one before."""
        linear = Linearised(engine, point)
        slope = linear.along_coupling()
        norm = np.sqrt(1 + linear.product(slope, slope))
        old = 0 * slope if before is None else before.on(point.edges).y
        cosine = (linear.product(slope, old) + rise) / norm / np.sqrt(linear.product(old, old) + rise**2)
        y = np.sign(cosine) * slope / norm
        return Trajectory(point.edges, y, _edge_values(y, point.d)), np.sign(cosine) / norm, abs(cosine)

    (tangent, rise, _), reached, step = tangent_at(path, None, 1.0), 0.0, 0.1
    for _ in range(MAX_STEPS):
        is_last = reached + step * rise >= 1
        length = (1 - reached) / rise if is_last else step
        record.coupling = reached + length * rise
        try:
            point = path._replace(y=path.y + length * tangent.y)
            for _attempt in range(_CORRECTIONS):
                point = newton(engine, point, _ON_THE_WAY / 10, _CORRECTIONS + 4 * is_last, is_free=not is_last)
                verdict = refinement.examine(engine, point, _ON_THE_WAY, True, seeks_kinks=bool(engine.smoothing))
                if verdict.error < 10:
                    break
                point = point.on(verdict.edges)
            if is_last:
                return point
            point = point.on(verdict.edges)
            following, following_rise, cosine = tangent_at(point, tangent, rise)
            if not 0 <= record.coupling < 1 or (cosine < _LEAST_COSINE and length > 1e-3):
                raise Stalled("the curve turns")
        except Stalled:
            if (step := length / 3) < SHORTEST_STEP:
                break
            continue
        path, tangent, rise, reached = point, following, following_rise, record.coupling
        step = min(1.0, step * (2 if cosine > 0.95 else 1.2))
    raise Stalled(f"following the solutions from no coupling got only to {reached:.3g} of it")


def _edge_values(y: Array, d: int) -> Array:
    """Such that the polynomials have no jumps to close."""
    ends = np.zeros((len(y) + 1, 2 * d))
    ends[1:, :d], ends[:-1, d:] = y[:, :d] @ AT_END, y[:, d:] @ AT_START
    return ends
