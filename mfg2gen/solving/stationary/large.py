"""One stationary equilibrium of a large game, by sparse linear algebra.

The shares must be invariant under the best response to them. Where the formulas see them only through a few aggregates,
those are solved for. Otherwise all the shares are: with the values in a large game, and else as the coupling grows.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.numerics.continuation import Point, Steps, natural
from mfg2gen.numerics.failures import Stalled
from mfg2gen.numerics.krylov import krylov
from mfg2gen.solving.equilibrium.adaptation import ROUGH
from mfg2gen.solving.equilibrium.economy import Economy, clear
from mfg2gen.solving.stationary import local
from mfg2gen.solving.stationary.system import DENSE, SHARP, System

TOLERANCE = 1e-10

_COUPLING_STEPS = Steps(first=1.0, shortest=1e-5, shrinkage=0.2, shortest_of_the_way=1e-2)
_NARROWING_STEPS = Steps(np.log(3), np.log(3) / 2, np.log(3), are_logarithmic=True)


class EconomyResponse(NamedTuple):
    """This is a response as `krylov` takes it.

    The vectors are shares, scaled so that their norm does not grow with the states.
    """

    outcome: Array
    """This is the point (W, θ)."""
    expected: Array
    residual: Array
    size: float


def _by_all_shares(economy: Economy) -> Array:
    """Find the fixed point of the response by the Newton–Krylov method."""
    root = np.sqrt(economy.d)

    def respond_to(_: object, expected: Array) -> EconomyResponse:
        economy.respond(expected / root)
        residual = root * economy.theta - expected
        return EconomyResponse(economy.point, expected, residual, float(np.abs(residual).max() * root))

    return krylov(respond_to(None, root * economy.theta), respond_to, TOLERANCE).outcome


def _at_its_smoothing(system: System, start: Array) -> Array:
    """Solve through the aggregates if there are any; then for W and θ together; and then through all the shares."""
    economy = Economy(system.engine, system.space, start, system.counts)
    with suppress(Stalled):
        if system.game.code.aggregates:
            clear(economy, TOLERANCE)
            return economy.point
    with suppress(Stalled):
        if system.d > DENSE:
            return local.solve(system, start, TOLERANCE)

    def correct(coupling: float, last: Point[Array]) -> Array:
        return _by_all_shares(Economy(system.engine.coupled(coupling), system.space, last.solution, system.counts))

    *_, last = natural(correct, Point(0.0, economy.point), 1.0, _COUPLING_STEPS)
    return last.solution


def solve(system: System, guess: Array | None) -> tuple[System, Array]:
    """Return an equilibrium, after the equations at the least smoothing to which it could be followed."""

    def correct(smoothing: float, last: Point[Array]) -> Array:
        return _at_its_smoothing(system.smoothed(smoothing), last.solution)

    start = np.concatenate([np.zeros(system.d), system.space.centre]) if guess is None else guess
    point = Point(system.smoothing, _at_its_smoothing(system, start))
    try:
        for narrower in natural(correct, point, SHARP, _NARROWING_STEPS) if system.smoothing else ():
            point = narrower
    except Stalled:
        if point.parameter > ROUGH:
            raise
    return system.smoothed(point.parameter), point.solution
