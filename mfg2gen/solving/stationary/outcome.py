"""The numbers that a stationary point is reported by, and the test that they meet their own equations."""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.programs.program import Slots
from mfg2gen.solving.stationary.balance import EMPTY, Balanced, balance, exact
from mfg2gen.solving.stationary.system import DENSE, System

MEETS = 1e-6
"""A point is reported only if each of its equations holds to this share of the terms in it."""

_STILL = 1e-3  # Of a usual flow. A state with far less traffic than the others is tested against this.


class Outcome(NamedTuple):
    """This is a stationary equilibrium of the game as it was written, without any smoothing."""

    x: Array
    """This is the solution at its smoothing, which the rest was found from."""
    W: Array
    theta: Array
    rates: Array
    controls: Array
    means: Array
    costs: Array
    """These are the costs of the states, per unit of time."""
    smoothing: float
    method: str = ""

    def values(self, system: System) -> Array:
        """Return U. Without a discount, its mean over each group of states is 0."""
        if not system.discount:
            return self.W
        return self.W + system.space.expectation(self._drift(system)[0], self.theta) / system.discount

    def _drift(self, system: System) -> tuple[Array, Array]:
        """Return h − ρW, and the size of the terms in it."""
        (origins, targets), own = system.game.network.links.T, system.discount * self.W
        jumps = self.rates * (self.W[targets] - self.W[origins])
        sizes: np.ndarray = np.abs(self.costs) + np.bincount(origins, np.abs(jumps), system.d) + np.abs(own)
        return self.costs + np.bincount(origins, jumps, system.d) - own, sizes

    def miss(self, system: System) -> float:
        """Return how far these numbers are from solving the equations, relative to the terms. It is NaN if any is."""
        (origins, targets), d, (h, sizes) = system.game.network.links.T, system.d, self._drift(system)
        leaving, entering = (np.bincount(ends, self.rates * self.theta[origins], d) for ends in (origins, targets))
        sizes += system.space.in_groups(sizes) + _STILL * system.scales.rate * system.scales.value
        misses = [
            (h - system.space.expectation(h, self.theta)) / sizes,
            (leaving - entering) / (leaving + entering + _STILL * system.scales.rate / d),
            d * (system.space.in_groups(self.theta) - system.space.centre),
        ]
        return float(np.abs(misses).max())


def _reported(slots: Slots) -> list[Indices]:
    return [slots.rates, slots.controls, slots.means, slots.couplings, slots.efforts]


def _numbers(system: System, solution: Balanced) -> Array:
    """Return the point and its rates, controls, means and costs in a row.

    On a narrow ramp the last digit of a value moves the control visibly, so the last correction is applied to these.
    """
    wanted, x = np.concatenate(_reported(system.game.slots)), solution.x[None]
    found = system.at(x, wanted)[0]
    if solution.correction.any():
        found += np.nan_to_num(system.slopes(x, wanted)[0], posinf=0, neginf=0) @ solution.correction
    return np.concatenate([solution.x + solution.correction, found])


def outcome(system: System, x: Array, noise: float = EMPTY) -> Outcome:
    """Make a solution exact, and take the smoothing out of it. Shares below the `noise` may be round-off."""
    d = system.d
    solution = exact(system, x, noise) if d <= DENSE else Balanced(x, 0 * x)
    numbers = _numbers(system, solution)
    if system.smoothing and d <= DENSE:
        # While the same controls are mixed, all is smooth in the smoothing, and a line leads to where that is 0.
        wider = system.smoothed(2 * system.smoothing)
        if (there := balance(wider, solution.x)) is not None:
            numbers = 2 * numbers - _numbers(wider, there)
    sizes = [d, d, *map(len, _reported(system.game.slots))]
    W, theta, rates, controls, means, couplings, efforts = np.split(numbers, np.cumsum(sizes)[:-1])
    return Outcome(solution.x, W, theta.clip(0), rates.clip(0), controls, means, couplings + efforts, system.smoothing)


def checked(system: System, x: Array, noise: float = EMPTY) -> list[Outcome]:
    """Return the outcomes of those points that meet their equations."""
    with np.errstate(all="ignore"):
        return [found for found in (outcome(system, point, noise) for point in x) if found.miss(system) <= MEETS]
