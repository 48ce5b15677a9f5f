"""The equations of a stationary equilibrium, for many points at once.

A point x holds W and θ, with U = W + λ/ρ. They solve h(W, θ) − ρW = λ and g = 0. In each group of states that never
mix, λ is one number, W has the mean 0, and θ has the group's mass. These equations stay regular as the discount ρ goes
to 0. Without one, λ is the cost per unit of time.
"""

import copy
from collections import Counter
from dataclasses import dataclass

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.errors import SolveError
from mfg2gen.numerics.newton import DenseEquations, Iterate, newton
from mfg2gen.programs.program import DRIFT, POLICY, Section
from mfg2gen.records.state_space import StateSpace
from mfg2gen.solving.equilibrium.solver import engine_for
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.game import Game

DENSE = 300
"""The Jacobians are dense up to so many states."""

SOLVED = 1e-10
"""This is a residual, relative to the sizes of its terms, that counts as none."""

SHARP = 1e-9
"""This is the smoothing at which linear costs and thresholds are taken as they are."""

BESIDE_A_KINK = 1e-10
"""A gain this small, relative to the values, is none."""

_EQUAL = 1e-8  # Values that differ by this share of the costs.
_SAME_REAL_PART = 1e-13  # Eigenvalues whose real parts differ by this share of their size.
_LAST_DIGITS = 1e-13  # A step, in units.
_TOWARDS_A_POLE = 0.05  # A share that would turn negative shrinks to this part of itself.
_ON_A_RAMP = 1e-14  # This is the round-off of a gain, which a ramp magnifies.


def refuse_time(game: Game, question: str) -> None:
    if game.analysis.is_timed:
        raise SolveError(
            f"{question} needs a model whose costs and rates do not depend on time. Put a parameter in the place of t, "
            "or solve over a finite horizon with `equilibrium`."
        )


@dataclass
class Scales:
    """These are the usual sizes of the differences of the values, and of the rates. They are estimated on the way."""

    value: float
    rate: float


class System:
    """These are the equations at one smoothing. Its variants share its scales and its count of work."""

    def __init__(self, game: Game, space: StateSpace) -> None:
        self.game, self.d, self.space = game, game.d, space
        self.engine, self.scales = engine_for(game, space.centre), Scales(1.0, 1 / game.horizon)
        self.counts = Counter[str]()

    def on(self, engine: Engine) -> "System":
        """Return the equations of a variant of the engine."""
        other = copy.copy(self)
        other.engine = engine
        return other

    def smoothed(self, smoothing: float) -> "System":
        """Return the equations at this smoothing, if the game needs any."""
        return self.on(self.engine.smoothed(smoothing)) if self.smoothing else self

    @property
    def smoothing(self) -> float:
        return self.engine.smoothing

    @property
    def discount(self) -> float:
        return float(self.engine.record.discount)

    # The equations

    def at(self, x: Array, slots: np.ndarray, sections: Section = DRIFT) -> Array:
        """Evaluate some slots. x has a row for each point, as has the result."""
        return self.engine.at_points(sections, np.zeros(len(x)), x, slots)

    def leaving(self, x: Array) -> Array:
        """Return the fastest rate at which any state is left, at each point."""
        rates, total = self.at(x, self.game.slots.rates, POLICY), np.zeros((self.d, len(x)))
        np.add.at(total, self.game.network.links[:, 0], rates.T)
        return np.asarray(total.max(axis=0))

    def set_scales(self, x: Array) -> None:
        """Estimate the scales from some points, which need be no solutions.

        Where the values are all equal, the costs give their scale.
        """
        with np.errstate(all="ignore"):
            self.scales.rate = _usual(self.leaving(x) + self.discount, 0) or self.scales.rate
            by_costs = _usual(np.abs(self.at(x, self.game.code.drift[: self.d])).max(axis=1), 0) / self.scales.rate
            self.scales.value = (
                _usual(np.ptp(x[:, : self.d], axis=1), _EQUAL * by_costs) or by_costs or self.scales.value
            )

    @property
    def units(self) -> Array:
        """These are the units of x. `residual` and `jacobian` are in these, and per unit of the game's own time."""
        return np.repeat([self.scales.value, 1], self.d)

    def residual(self, x: Array) -> Array:
        # In each group the flows add up to 0, and h − ρW is free by a constant. That leaves room for the two means.
        d, scaled = self.d, x / self.units
        drift = self.at(x, self.game.code.drift) / (self.units * self.scales.rate)
        h, g = drift[:, :d], drift[:, d:]
        return np.hstack(
            [h + self.space.in_groups(scaled[:, :d] - h), g + self.space.in_groups(x[:, d:]) - self.space.centre]
        )

    def slopes(self, x: Array, wanted: Indices | None = None) -> Array:
        """Return the derivatives by (W, θ), of shape (points, slots, 2d). By default they are of (h − ρW, g)."""
        self.counts["jacobians"] += len(x)
        size, wanted = 2 * self.d, self.game.code.drift if wanted is None else wanted
        if len(x) > 2:
            directions, y = np.repeat(np.eye(size, size + 1)[..., None], mesh.LANES, axis=2), mesh.in_lanes(x)
            changes = self.engine.differentiate(DRIFT, np.zeros((len(y), mesh.LANES)), y, wanted, directions)[1]
            return np.asarray(changes.transpose(0, 3, 2, 1).reshape(-1, len(wanted), size)[: len(x)])
        y, directions = np.repeat(x[..., None], mesh.LANES, axis=2), mesh.in_lanes(np.eye(size, size + 1))
        changes = self.engine.differentiate(DRIFT, np.zeros((len(y), mesh.LANES)), y, wanted, directions)[1]
        return np.asarray(changes.transpose(0, 2, 1, 3).reshape(len(x), len(wanted), -1)[..., :size])

    def jacobian(self, x: Array) -> Array:
        d, units = self.d, self.units
        matrix = np.nan_to_num(self.slopes(x) * units / units[:, None] / self.scales.rate, posinf=0, neginf=0)
        matrix[:, :d] -= self.space.averaging @ matrix[:, :d]
        matrix[:, :d, :d] += self.space.averaging
        matrix[:, d:, d:] += self.space.averaging
        return np.asarray(matrix)

    def noise(self, x: Array) -> Array:
        """Return the residual that round-off may leave at each point."""
        costs = np.abs(self.at(x, self.game.code.drift[: self.d])).max(axis=1) / self.scales.value
        levels = np.abs(x / self.units).max(axis=1) + (costs + self.leaving(x)) / self.scales.rate
        return np.asarray((SOLVED + _ON_A_RAMP / (self.smoothing or np.inf)) * (1 + levels))

    def solve_from(self, x: Array, steps: int = 60, is_near: bool = False) -> tuple[Array, Mask]:
        """Run Newton's method from each point. Return where it ends, and which of those points are solutions."""
        x, has_converged, last_step = newton(equations := _Equations(self, is_near), x, steps)
        if has_converged.any():  # On a narrow ramp, even the last digits move the residual.
            x[has_converged] = equations.moved(x[has_converged], last_step[has_converged])
        with np.errstate(all="ignore"):
            return x, np.asarray(np.abs(self.residual(x)).max(axis=1) <= self.noise(x))

    def eigenvalues(self, x: Array, side: Array | None = None) -> Array:
        """Return the eigenvalues of the paths near one point, in the differences of U and the free shares.

        Real parts that agree to round-off are made equal, so that the order is the same on every machine. A `side`
        moves the point off any kink.
        """
        d, y = self.d, x[None].copy()
        if side is not None:
            y[0, :d] += BESIDE_A_KINK * self.scales.value * side
        matrix = np.nan_to_num(self.slopes(y)[0], posinf=0, neginf=0) * np.repeat([-1, 1], d)[:, None]
        matrix[:d] -= matrix[self.space.last]
        matrix[:, d:] -= matrix[:, d + self.space.last]
        kept = np.flatnonzero(np.tile(self.space.is_free, 2))
        units = self.units[kept]
        found = np.sort_complex(np.linalg.eigvals(matrix[np.ix_(kept, kept)] * units / units[:, None]))
        is_next = np.diff(found.real, prepend=-np.inf) > _SAME_REAL_PART * np.abs(found)
        found.real = found.real[is_next][is_next.cumsum() - 1]
        return np.sort_complex(found)


class _Equations(DenseEquations):
    """These are the stationary equations, as Newton's method takes them.

    The steps are in the system's units, and keep the shares from turning negative.
    """

    def __init__(self, system: System, is_near: bool) -> None:
        self._system, self._units = system, system.units
        self.lengths, self.length_at_a_kink = ((1, 0.3), 1) if is_near else ((1, 0.3, 0.1, 0.02), 0.3)

    def residual(self, x: Array) -> Array:
        return self._system.residual(x)

    def jacobian(self, x: Array) -> Array:
        return self._system.jacobian(x)

    def has_converged(self, now: Iterate) -> Mask:
        return now.size <= _LAST_DIGITS

    def longest_step(self, x: Array) -> Array:
        return np.asarray(0.5 + np.abs(x / self._units).max(axis=1) / 2)

    def moved(self, x: Array, step: Array) -> Array:
        d, found = self._system.d, x + step * self._units
        least = _TOWARDS_A_POLE * x[:, d:] if self._system.game.analysis.has_poles else 0
        found[:, d:] = np.where(found[:, d:] >= 0, found[:, d:], least)
        return found


def _usual(sizes: Array, negligible: float) -> float:
    counts = np.isfinite(sizes) & (sizes > negligible)
    return float(np.median(sizes[counts])) if counts.any() else 0.0


def stability(eigenvalues: Array, axis: float) -> str:
    """Classify a point by its eigenvalues.

    The shares are given and the values are not, so half of the eigenvalues should be stable.

    One whose real part is within `axis` of 0 is on the axis.
    """
    stable, needed = int((eigenvalues.real < -axis).sum()), len(eigenvalues) // 2
    if (np.abs(eigenvalues.real) <= axis).any():
        return "neutral"
    return "determinate" if stable == needed else "indeterminate" if stable > needed else "unstable"
