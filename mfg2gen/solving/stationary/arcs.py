"""Following a curve of stationary equilibria along a parameter, by its arclength, so that it may turn back.

A point z holds x in its units, and then the parameter, from 0 at one end of its range to 1 at the other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Mask
from mfg2gen.numerics.continuation import Arcs, arclength
from mfg2gen.numerics.failures import Stalled, TooManySteps
from mfg2gen.numerics.newton import DenseEquations, Iterate, least_squares, newton
from mfg2gen.solving.stationary.system import System

LONGEST_STEP = 1 / 40
"""No step is longer than this in the parameter. Two bifurcations that undo each other within one step are not seen."""

_ARCS = Arcs(shortest=1e-7, most=2000, least_cosine=0.95, round_a_corner=0, straight_cosine=0.995, growths=(3, 1.3))
_ROUND_A_CORNER = 2e-6
_MOST_CORNERS = 500
_DIFFERENCE = 3e-8  # In the parameter. It must be far less than a step round a corner.
_CORRECTIONS = 8
_CORRECTED, _EXACT = 1e-8, 1e-15  # A step and a residual, in units, after which no more are needed.
_OUTSIDE = 1e-9  # A share further below 0 has left the simplex.


class CurvePoint(NamedTuple):
    z: Array
    tangent: Array
    orientation: float = 0.0
    """This is the sign of the determinant that the tangent makes."""
    is_past_a_corner: bool = False
    """Such a point is only near the curve."""


class StationaryCurve:
    """These are the stationary equilibria at all the values of one parameter."""

    def __init__(self, system: System, name: str, low: float, high: float) -> None:
        self.system, self.low, self.high, self.d = system, low, high, system.d
        self._place = list(system.game.parameters).index(name)
        self._latest = np.nan, system
        # Lengths are means over the states, with the shares relative to their usual size.
        self.weights = np.repeat([1 / self.d / 4, min(self.d, 2 + self.d / 4) / 2, 1], [self.d, self.d, 1])

    def value(self, z: Array) -> float:
        return float(self.low + z[-1] * (self.high - self.low))

    def at(self, z: Array) -> System:
        """Return the equations at the parameter of a point."""
        if (value := self.value(z)) != self._latest[0]:
            self._latest = value, self.system.on(self.system.engine.with_parameter(self._place, value))
        return self._latest[1]

    def x(self, z: Array) -> Array:
        return z[:-1] * self.system.units

    def product(self, one: Array, other: Array) -> float:
        return float(one @ (self.weights * other))

    def distance(self, one: Array, other: Array) -> float:
        return float(np.sqrt(self.product(one - other, one - other)))

    def residual(self, z: Array) -> Array:
        return self.at(z).residual(self.x(z)[None])[0]

    def jacobian(self, z: Array) -> Array:
        """Return the Jacobian, which has a column more than it has rows. The parameter stays within its range."""
        sides = [
            np.append(z[:-1], np.clip(z[-1] + side * _DIFFERENCE, min(0, z[-1]), max(1, z[-1]))) for side in (-1, 1)
        ]
        along = (self.residual(sides[1]) - self.residual(sides[0])) / (sides[1][-1] - sides[0][-1])
        return np.column_stack([self.at(z).jacobian(self.x(z)[None])[0], np.nan_to_num(along)])

    def correct(self, guess: Array, normal: Array, steps: int = _CORRECTIONS) -> Array | None:
        """Return the solution on the plane through the guess."""
        (z,), (has_converged,), step = newton(_OnAPlane(self, self.weights * normal), guess[None], steps)
        if has_converged:
            return np.asarray(z + step[0])
        with np.errstate(all="ignore"):
            return z if self.solves(z, self.residual(z)) else None

    def solves(self, z: Array, residual: Array) -> bool:
        """Tell whether this residual at a point is no more than round-off."""
        return bool(np.abs(residual).max() <= self.at(z).noise(self.x(z)[None])[0])

    def tangent(self, z: Array, earlier: Array) -> tuple[Array, float]:
        """Return the tangent on the side of an earlier one, with the sign of the determinant that it makes."""
        matrix = np.vstack([self.jacobian(z), self.weights * earlier])
        found = least_squares(matrix[None], np.eye(len(z))[-1:])[0]
        return found / np.sqrt(self.product(found, found)), float(np.linalg.slogdet(matrix)[0])

    def any_tangent(self, z: Array) -> Array:
        found = np.linalg.svd(self.jacobian(z))[2][-1]
        return np.asarray(found / np.sqrt(self.product(found, found)))

    def between(self, one: Array, other: Array, share: float) -> Array | None:
        return self.correct(one + share * (other - one), other - one, 2 * _CORRECTIONS)

    def _margins(self, z: Array) -> Array:
        """Return numbers that are negative outside the range or the simplex."""
        return np.concatenate([[z[-1], 1 - z[-1]], z[self.d : 2 * self.d] + _OUTSIDE])

    def _exit(self, point: CurvePoint) -> tuple[int, float]:
        """Return the margin that the tangent uses up first, and after what length."""
        margins = self._margins(point.z)
        falls = margins - self._margins(point.z + point.tangent)
        lengths = np.where(falls > 0, margins / np.maximum(falls, 1e-300), np.inf)
        return int(lengths.argmin()), float(lengths.min())

    def way_to_the_end(self, point: CurvePoint) -> float:
        return length if (length := self._exit(point)[1]) >= 10 * _OUTSIDE else 0.0

    def longest_step(self, point: CurvePoint) -> float:
        return LONGEST_STEP / max(abs(float(point.tangent[-1])), 0.5)

    def advance(self, point: CurvePoint, length: float, is_last: bool) -> tuple[CurvePoint, float]:
        guess, normal, shares = point.z + length * point.tangent, point.tangent, slice(self.d, 2 * self.d)
        if is_last:
            margin = self._exit(point)[0]
            if margin > 1 and self.system.game.analysis.has_poles and length > 3 * _ARCS.shortest:
                raise Stalled("a pole must be neared in short steps")
            normal, guess[shares] = np.eye(len(guess))[-1 if margin < 2 else self.d + margin - 2], guess[shares].clip(0)
        found, reach = self.correct(guess, normal), max(length, _ARCS.shortest) * (3 if point.is_past_a_corner else 0.3)
        if found is None or (self._margins(found) < -_OUTSIDE).any() or self.distance(found, guess) > reach:
            raise Stalled("no solution is near the tangent")
        tangent, orientation = self.tangent(found, point.tangent)
        return CurvePoint(found, point.tangent if is_last else tangent, orientation), self.product(
            tangent, point.tangent
        )

    def follow(self, start: CurvePoint) -> Iterator[CurvePoint]:
        """Yield the points after this one, until the curve leaves. Raise Stalled if it is lost."""
        point, step = start._replace(orientation=self.tangent(start.z, start.tangent)[1]), LONGEST_STEP / 4
        for _ in range(_MOST_CORNERS):
            try:
                for following in arclength(self, point, step, _ARCS):
                    yield (point := following)
                return
            except Stalled as failure:
                if point.is_past_a_corner or isinstance(failure, TooManySteps):
                    raise
            # This is a corner, where a control meets a bound. Beyond it the curve keeps its orientation.
            z, step = point.z + _ROUND_A_CORNER * point.tangent, 10 * _ROUND_A_CORNER
            turned = self.any_tangent(z)
            point = CurvePoint(z, turned * self.tangent(z, turned)[1] * point.orientation, point.orientation, True)
        raise Stalled("the curve has too many corners")


class _OnAPlane(DenseEquations):
    """These are a curve's equations, and one that keeps the steps at right angles to a row. They take one point."""

    def __init__(self, curve: StationaryCurve, row: Array) -> None:
        self._curve, self._row = curve, row

    def residual(self, x: Array) -> Array:
        return np.append(self._curve.residual(x[0]), 0)[None]

    def jacobian(self, x: Array) -> Array:
        return np.vstack([self._curve.jacobian(x[0]), self._row])[None]

    def has_converged(self, now: Iterate) -> Mask:
        is_near = now.size[0] < _CORRECTED or np.abs(now.residual).max() <= _EXACT
        return np.array([is_near and self._curve.solves(now.x[0], now.residual)])
