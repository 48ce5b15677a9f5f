"""From a game in which nobody affects another, to the real one.

The formulas see coupling × θ + (1 − coupling) × anchor. At coupling 0 two passes solve the game. For almost any anchor,
a curve of solutions leads from there to coupling 1, though it may turn back on the way.
"""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.numerics.continuation import Arcs, Point, Steps, arclength, natural
from mfg2gen.numerics.failures import Stalled
from mfg2gen.solving.equilibrium import refinement
from mfg2gen.solving.equilibrium.adaptation import Fitter, first_mesh, first_response
from mfg2gen.solving.equilibrium.newton import Linearised, iterate
from mfg2gen.solving.games.engine import Engine, fits_newton
from mfg2gen.solving.games.mesh import AT_END, AT_START, Trajectory

_STEPS = Steps(first=1 / 16, shortest=1e-6, shortest_of_the_way=1e-3, most=400)
# A step of 1e-3 may turn by any angle, as it must where a control meets a bound.
_ARCS = Arcs(shortest=1e-6, most=400, least_cosine=0.7, round_a_corner=1e-3, straight_cosine=0.95, growths=(2, 1.2))
_FIRST_ARC = 0.1
_CORRECTIONS = 6


def from_no_coupling(fitter: Fitter, anchor: Array, tolerance: float) -> Trajectory:
    """Follow the solutions by arclength; or if that needs too large a matrix, by the coupling."""
    engine, reached = fitter.engine.coupled(0, _to_scale(fitter.engine, anchor)), 0.0
    still = Trajectory.constant(engine.tools, first_mesh(engine), engine.theta0)
    path = Fitter(engine).fit(fitter.on(engine).respond(still), tolerance)
    fitter.keep_near()

    def correct(coupling: float, last: Point[Trajectory]) -> Trajectory:
        guess = last.solution.beyond(last.before, min(1, last.secant(coupling)))
        return fitter.on(engine.coupled(coupling)).fit(guess, 10 * tolerance)

    try:
        if fits_newton(engine.d, 4 * len(path.y)):
            for found in arclength(_Curve(tolerance), _with_tangent(engine, path, None)[0], _FIRST_ARC, _ARCS):
                reached, path = found.engine.coupling, found.path
        else:
            for point in natural(correct, Point(0.0, path), 1.0, _STEPS):
                reached, path = point.parameter, point.solution
    except Stalled:
        raise Stalled(
            f"following the solutions from no coupling stopped {1 - reached:.2g} short of the whole"
        ) from None
    return path


def _to_scale(engine: Engine, anchor: Array) -> Array:
    """Shrink the anchor of each share that drives a rate to the size that the share takes.

    If one in a million is ill, and the anchor says one in ten, the whole curve lies within 1e-5 of coupling 1.
    """
    if not engine.game.analysis.rates_follow_shares:
        return anchor
    peaks = np.abs(first_response(Fitter(engine)).theta).max(axis=(0, 2))
    return np.where(engine.game.analysis.delicate, np.minimum(anchor, peaks * (1 + anchor)), anchor)


class _OnTheCurve(NamedTuple):
    """This is a solution at its engine's coupling, with the tangent of length 1 in the path and in the coupling."""

    engine: Engine
    path: Trajectory
    tangent: Trajectory
    rise: float


def _with_tangent(engine: Engine, path: Trajectory, before: _OnTheCurve | None) -> tuple[_OnTheCurve, float]:
    """Find the tangent on the side of the one before, and the cosine between the two."""
    linear, d = Linearised(engine, path), path.d
    slope = linear.along_coupling()
    old, rise = (0 * slope, 1.0) if before is None else (before.tangent.on(path.edges).y, before.rise)
    length = np.sqrt(1 + linear.product(slope, slope))
    cosine = (linear.product(slope, old) + rise) / length / np.sqrt(linear.product(old, old) + rise**2)
    y, ends = np.sign(cosine) * slope / length, np.zeros(path.ends.shape)
    ends[1:, :d], ends[:-1, d:] = y[:, :d] @ AT_END, y[:, d:] @ AT_START  # So that it has no jumps to close.
    return _OnTheCurve(engine, path, path._replace(y=y, ends=ends), np.sign(cosine) / length), abs(cosine)


class _Curve(NamedTuple):
    """These are the solutions at all couplings, each on a mesh that suits it."""

    tolerance: float

    def way_to_the_end(self, point: _OnTheCurve) -> float:
        return (1 - point.engine.coupling) / point.rise if point.rise > 0 else np.inf

    def longest_step(self, point: _OnTheCurve) -> float:
        return 1.0

    def advance(self, point: _OnTheCurve, length: float, is_last: bool) -> tuple[_OnTheCurve, float]:
        engine = point.engine.coupled(1.0 if is_last else point.engine.coupling + length * point.rise)
        path, steps = point.path._replace(y=point.path.y + length * point.tangent.y), _CORRECTIONS * (1 + is_last)
        for _ in range(_CORRECTIONS):
            engine, path = iterate(engine, path, self.tolerance / 10, steps, is_free=not is_last)
            estimate = refinement.examine(engine, path, self.tolerance, may_merge=True)
            path = path.on(estimate.edges)
            if estimate.error < 10:
                break
        if is_last:
            return point._replace(engine=engine, path=path), 1.0
        if not 0 <= engine.coupling < 1:
            raise Stalled("the step went beyond the end of the curve")
        return _with_tangent(engine, path, point)
