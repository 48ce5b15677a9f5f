"""Following a curve of stationary equilibria along a parameter, by its arclength, so that it may turn back.

A point z holds x in its units, and then the parameter, from 0 at one end of its range to 1 at the other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array
from mfg2gen.solving.stationary.system import System, least_squares

LONGEST_STEP = 1 / 40
"""In the parameter. Two bifurcations that undo each other within one step are not seen."""

MAX_STEPS = 2000

_SHORTEST_STEP, _ROUND_A_CORNER = 1e-7, 2e-6
_DIFFERENCE = 3e-8  # In the parameter. It must be far less than a step round a corner.
_CORRECTIONS = 8
_LEAST_COSINE = 0.95
_OUTSIDE = 1e-9  # A share further below 0 has left the simplex.


class Point(NamedTuple):
    z: Array
    tangent: Array


class Curve:
    def __init__(self, system: System, name: str, low: float, high: float) -> None:
        self.system, self.low, self.high, self.d = system, low, high, system.d
        self._place = list(system.game.parameters).index(name)
        # Lengths are means over the states, with the shares beside their usual size.
        self.weights = np.repeat([1 / self.d / 4, min(self.d, 2 + self.d / 4) / 2, 1], [self.d, self.d, 1])

    def value(self, z: Array) -> float:
        return float(self.low + z[-1] * (self.high - self.low))

    def x(self, z: Array) -> Array:
        """It also gives the engine the parameter."""
        self.system.engine.set_parameter(self._place, self.value(z))
        return z[:-1] * self.system.units

    def product(self, one: Array, other: Array) -> float:
        return float(one @ (self.weights * other))

    def distance(self, one: Array, other: Array) -> float:
        return float(np.sqrt(self.product(one - other, one - other)))

    def residual(self, z: Array) -> Array:
        return self.system.residual(self.x(z)[None])[0]

    def jacobian(self, z: Array) -> Array:
        """It has a column more than it has rows. The parameter stays within its range."""
        sides = [
            np.append(z[:-1], np.clip(z[-1] + side * _DIFFERENCE, min(0, z[-1]), max(1, z[-1]))) for side in (-1, 1)
        ]
        along = (self.residual(sides[1]) - self.residual(sides[0])) / (sides[1][-1] - sides[0][-1])
        return np.column_stack([self.system.jacobian(self.x(z)[None])[0], np.nan_to_num(along)])

    def correct(self, guess: Array, normal: Array, steps: int = _CORRECTIONS) -> Array | None:
        """The solution on the plane through the guess."""
        z, row = guess.copy(), self.weights * normal
        with np.errstate(all="ignore"):
            for attempt in range(steps + 1):
                if not np.isfinite(residual := self.residual(z)).all():
                    return None
                is_small = np.abs(residual).max() <= self.system.noise(self.x(z)[None])[0]
                if np.abs(residual).max() <= 1e-15 or attempt == steps:
                    break
                change = least_squares(np.vstack([self.jacobian(z), row])[None], -np.append(residual, 0)[None])[0]
                z += change
                if is_small and np.abs(change).max() < 1e-8:
                    break
        return z if is_small else None

    def tangent(self, z: Array, earlier: Array) -> tuple[Array, float]:
        """On the side of an earlier one, with the sign of the determinant that it makes."""
        matrix = np.vstack([self.jacobian(z), self.weights * earlier])
        found = least_squares(matrix[None], np.eye(len(z))[-1:])[0]
        return found / np.sqrt(self.product(found, found)), float(np.linalg.slogdet(matrix)[0])

    def any_tangent(self, z: Array) -> Array:
        found = np.linalg.svd(self.jacobian(z))[2][-1]
        return np.asarray(found / np.sqrt(self.product(found, found)))

    def between(self, one: Array, other: Array, share: float) -> Array | None:
        return self.correct(one + share * (other - one), other - one, 2 * _CORRECTIONS)

    def _margins(self, z: Array) -> Array:
        """They are negative outside the range or the simplex."""
        return np.concatenate([[z[-1], 1 - z[-1]], z[self.d : 2 * self.d] + _OUTSIDE])

    def follow(self, z: Array, tangent: Array, step: float = LONGEST_STEP / 4) -> Iterator[Point]:
        """The points after this one, until the curve leaves. Or it raises LostTrack."""
        orientation, may_turn = self.tangent(z, tangent)[1], False
        for _ in range(MAX_STEPS):
            progress.check_for_stop()
            guess, normal = z + step * tangent, tangent
            before, after = self._margins(z), self._margins(guess)
            if is_last := bool((after < 0).any()):
                share = np.where(after < 0, before / np.maximum(before - after, 1e-300), np.inf)
                if (k := int(share.argmin())) > 1 and self.system.game.analysis.has_poles and step > _SHORTEST_STEP:
                    step /= 3
                    continue
                if share[k] * step < 10 * _OUTSIDE:
                    return
                guess, normal = z + share[k] * step * tangent, np.eye(len(z))[-1 if k < 2 else self.d + k - 2]
                guess[self.d : 2 * self.d] = guess[self.d : 2 * self.d].clip(0)
            if (found := self.correct(guess, normal)) is not None and (self._margins(found) >= -_OUTSIDE).all():
                following, sign = self.tangent(found, tangent)
                cosine = self.product(following, tangent)
                is_smooth = cosine > _LEAST_COSINE or is_last
                if is_smooth and self.distance(found, guess) <= step * (3 if may_turn else 0.3):
                    z, tangent, orientation, may_turn = found, tangent if is_last else following, sign, False
                    yield Point(z, tangent)
                    if is_last:
                        return
                    step = min(step * (3 if cosine > 0.995 else 1.3), LONGEST_STEP / max(abs(tangent[-1]), 0.5))
                    continue
            if (step := step / 3) < _SHORTEST_STEP:
                if may_turn:
                    break
                # A corner, where a control meets a bound. Beyond it the curve keeps its orientation.
                z = z + _ROUND_A_CORNER * tangent
                turned = self.any_tangent(z)
                tangent, may_turn = turned * self.tangent(z, turned)[1] * orientation, True
                step = 10 * _ROUND_A_CORNER
        raise LostTrack


class LostTrack(Exception):
    """A curve could not be followed any further."""
