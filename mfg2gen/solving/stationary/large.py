"""One stationary equilibrium of a large game, by sparse linear algebra.

For given shares, policy iteration finds the values, and their rates have an invariant law. That must be those shares.
If the formulas see the shares only through one sum, such as the mean wealth, this is one equation with a bracket.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array
from mfg2gen.base.lazy import cached_property
from mfg2gen.formulas.inputs import OF_THE_SHARES
from mfg2gen.numerics.continuation import Point, Steps, natural
from mfg2gen.numerics.failures import Stalled
from mfg2gen.numerics.krylov import krylov
from mfg2gen.programs.program import DRIFT, RUNNING, Section
from mfg2gen.solving.equilibrium.adaptation import ROUGH
from mfg2gen.solving.games.chain import Chain, long_run_law
from mfg2gen.solving.games.mesh import LANES
from mfg2gen.solving.stationary.outcome import checked
from mfg2gen.solving.stationary.system import SHARP, System

TOLERANCE = 1e-10

_POLICIES = 200
# These are changes in the values, relative to their spread. One that has ceased to shrink is round-off.
_NOISE, _EXACT = 1e-6, 1e-13
_SLOWEST = 1e-12  # Of the fastest rate. A shift this small keeps a generator regular.
_COUPLING_STEPS = Steps(first=1.0, shortest=1e-5, shrinkage=0.2, shortest_of_the_way=1e-2)
_NARROWING_STEPS = Steps(np.log(3), np.log(3) / 2, np.log(3), are_logarithmic=True)
_UNDAMPED = 1e-6  # A damping this small, relative to the fastest rate, is none.
_LEAST_SPREAD = 1e-3  # The values are taken to differ by at least this part of what one jump costs.
_LAST_DIGIT = 1e-15


class EconomyResponse(NamedTuple):
    """This is a response as `krylov` takes it.

    The vectors are shares, scaled so that their norm does not grow with the states.
    """

    outcome: Array
    """This is the point (W, θ)."""
    expected: Array
    residual: Array
    size: float


class Economy:
    """This is a population that responds. It keeps its latest values and shares, from which the next are sought."""

    def __init__(self, system: System, start: Array) -> None:
        self.system, self.engine, self.game, self.d = system, system.engine, system.game, system.d
        self._y, self._times = np.zeros((1, 2 * self.d, LANES)), np.zeros((1, LANES))
        self._wanted = np.concatenate([self.game.code.drift[: self.d], self.game.slots.rates])
        self.W, self.theta = start[: self.d], start[self.d :]

    def _drift(self, sections: Section) -> tuple[Array, Array]:
        self._y[0, : self.d] = self.W[:, None]
        found = self.engine.evaluate(sections, self._times, self._y, self._wanted)[0, :, 0]
        return found[: self.d], found[self.d :]

    def _policy(self, sections: Section, tolerance: float) -> Array:
        """Return the rates, once an iteration would change W by less than this share of its spread."""
        damping, last, start = 0.0, np.inf, self.W
        for attempt in range(_POLICIES):
            progress.check_for_stop()
            self.system.counts["policy iterations"] += 1
            h, rates = self._drift(sections)
            if not np.isfinite(h.sum() + rates.sum()):
                # The last step went beyond where the costs have a minimum, so take the way in shorter ones.
                self.W, damping = start, 30 * max(damping, self.system.discount, 1 / self.game.horizon)
                if not attempt or damping * self.game.horizon > 1 / _SLOWEST:
                    break
                continue
            fastest = np.bincount(self.game.network.links[:, 0], rates).max() + 1 / self.game.horizon
            if not attempt and not self.system.discount and not self.W.any():
                damping = fastest
            chain = Chain(self.game.code, rates, self.system.discount + damping + _SLOWEST * fastest)
            change = chain.solve(h - self.system.space.expectation(h, self.theta))
            change -= self.system.space.in_groups(change)
            start, self.W = self.W, self.W + change
            size = np.ptp(change) / (np.ptp(self.W) + _LEAST_SPREAD * np.abs(h).max() / fastest + np.finfo(float).tiny)
            if damping < _UNDAMPED * fastest and (size <= tolerance or last < size <= _NOISE):
                return rates
            last, damping = size, damping / 4
        self.W = np.zeros(self.d)
        raise Stalled("a single player's problem has no stationary solution that policy iteration could find")

    def respond(self, shares: Array, sections: Section = DRIFT, tolerance: float = _EXACT) -> Array:
        """Return the point whose values answer these shares, and whose shares are invariant under the answer."""
        self._y[0, self.d :] = shares[:, None]
        self.theta = long_run_law(self.game.code, self._policy(sections, tolerance), self.theta)
        return np.concatenate([self.W, self.theta])

    # Through one sum

    @cached_property
    def only_sum(self) -> int | None:
        """This is the slot of the only sum through which the formulas see the shares, if there is one."""
        loops = self.game.program.loops(RUNNING & ~Section.SUMS)
        read = [loop.slots_read(OF_THE_SHARES).ravel() for loop in loops]
        slots = np.unique(np.concatenate([np.zeros(0, np.intp), *read]))
        return int(slots[0]) if len(slots) == 1 else None

    def by_the_sum(self, slot: int) -> Array:
        """Solve for the one sum.

        Far from the root, only the sign of the excess counts, and a rough response will do.
        """
        from scipy.optimize import brentq

        is_a_share, sections = slot in self.game.slots.shares, DRIFT & ~Section.SUMS
        found: dict[float, tuple[float, Array]] = {}

        def sum_at(shares: Array) -> float:
            self._y[0, self.d :] = shares[:, None]
            return float(self.engine.evaluate(Section.SUMS, self._times, self._y, np.array([slot]))[0, 0, 0])

        def excess(value: float) -> float:
            if value not in found:
                nearest = min((abs(miss) / (abs(x) or 1) for x, (miss, _) in found.items()), default=1.0)
                self.engine.slots[slot] = value
                seen, tolerance = np.full(self.d, value) if is_a_share else self.theta, ROUGH * min(1, nearest**2)
                point = self.respond(seen, sections, max(_EXACT, tolerance))
                found[value] = sum_at(point[self.d :]) - value, point
            return 0.0 if abs(found[value][0]) <= TOLERANCE * abs(value) else found[value][0]

        # A step to the response stays among the sums that shares can have.
        near = far = sum_at(self.theta)
        while excess(near) * excess(far) > 0 and len(found) < _POLICIES:
            near, far = far, far + excess(far)
        if excess(near) * excess(far) < 0:
            far = brentq(excess, near, far, xtol=_LAST_DIGIT * max(abs(near), abs(far)), disp=False)
        self.engine.slots[slot] = far
        point = self.respond(np.full(self.d, far) if is_a_share else self.theta, sections)
        self.system.set_scales(point[None])
        if not checked(self.system, point[None]):
            raise Stalled("the response jumps over the mean that would be an equilibrium")
        return point

    # Through all the shares

    def _round(self, expected: Array) -> EconomyResponse:
        root = np.sqrt(self.d)
        outcome = self.respond(expected / root)
        residual = root * outcome[self.d :] - expected
        return EconomyResponse(outcome, expected, residual, float(np.abs(residual).max() * root))

    def by_all_shares(self) -> Array:
        """Find the fixed point of the response by the Newton–Krylov method."""
        return krylov(self._round(np.sqrt(self.d) * self.theta), lambda _, x: self._round(x), TOLERANCE).outcome


def _at_its_smoothing(system: System, start: Array) -> Array:
    """Solve through the one sum if there is one; then through all the shares; and then by raising the coupling."""
    economy = Economy(system, start)
    with suppress(Stalled):
        if economy.only_sum is not None:
            return economy.by_the_sum(economy.only_sum)

    def correct(coupling: float, last: Point[Array]) -> Array:
        return Economy(system.on(system.engine.coupled(coupling)), last.solution).by_all_shares()

    *_, last = natural(correct, Point(0.0, np.concatenate([economy.W, economy.theta])), 1.0, _COUPLING_STEPS)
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
