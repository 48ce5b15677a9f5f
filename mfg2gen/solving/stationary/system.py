"""The equations of a stationary equilibrium, for many points at once.

A point x holds W and θ, with U = W + λ/ρ. They solve h(W, θ) − ρW = λ and g = 0. In each group of states that never
mix, λ is one number, W has the mean 0, and θ has the group's mass. These equations stay regular as the discount ρ goes
to 0. Without one, λ is the cost per unit of time.
"""

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.base.lazy import cached_property
from mfg2gen.errors import SolveError
from mfg2gen.numerics.failures import Stalled
from mfg2gen.programs.program import DRIFT, POLICY, Section
from mfg2gen.solving.equilibrium import smoothing
from mfg2gen.solving.equilibrium.solver import explained
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.game import Game

DENSE = 300
"""States, up to which Jacobians are dense."""

SOLVED = 1e-10
"""A residual, beside the sizes of its terms, that counts as none."""

SHARP = 1e-9
"""The smoothing at which linear costs and thresholds are taken as they are."""

BESIDE_A_KINK = 1e-10
"""A gain this small, beside the values, is none."""

_EQUAL = 1e-8  # Values that differ by this share of the costs.
_SAME_REAL_PART = 1e-13  # Eigenvalues whose real parts differ by this share of their size.
_WILD = 1e9  # A solution this much larger than its right side comes from a singular matrix.


def refuse_time(game: Game, question: str) -> None:
    if game.analysis.is_timed:
        raise SolveError(
            f"{question} needs a model whose costs and rates do not depend on time. Put a parameter in the place of t, "
            "or solve over a finite horizon with `equilibrium`."
        )


class System:
    def __init__(self, game: Game, shares: Array | None = None, groups: Indices | None = None) -> None:
        """The `shares` give each group its mass. By default they are even, and the groups are the game's own."""
        self.game, self.d, self.groups = game, game.d, game.analysis.groups if groups is None else groups
        self.centre = np.full(game.d, 1 / game.d) if shares is None else self.in_groups(shares)
        """The shares that are even within each group."""
        self.engine = Engine(game, self.centre)
        try:
            smoothing.prepare(self.engine)
        except Stalled as failure:
            raise explained(game, failure) from None
        self.is_smoothed = bool(self.engine.smoothing)
        self.value_scale, self.rate_scale = 1.0, 1 / game.horizon

    @property
    def discount(self) -> float:
        return float(self.engine.record.discount)

    # The groups

    def in_groups(self, values: np.ndarray) -> Array:
        """Replace each entry along the last axis by the mean over its group."""
        if not self.groups.any():
            return np.repeat(values.mean(axis=-1, keepdims=True), self.d, axis=-1)
        sums = np.zeros((self.groups.max() + 1, *values.shape[:-1]))
        np.add.at(sums, self.groups, np.moveaxis(values, -1, 0))
        return np.asarray((np.moveaxis(sums, 0, -1) / np.bincount(self.groups))[..., self.groups])

    @cached_property
    def averaging(self) -> Array:
        """The matrix of `in_groups`."""
        return self.in_groups(np.eye(self.d))

    def with_masses(self, shares: Array) -> Array:
        """Scale these shares so that each group has its mass. One that they leave empty gets even shares."""
        held = self.in_groups(shares)
        return np.asarray(self.centre * np.where(held > 0, shares / np.where(held > 0, held, 1), 1))

    def expectation(self, values: Array, shares: Array) -> Array:
        """Return for each state the mean of the values over the players of its group; or over its states, if empty."""
        weights = np.where(self.centre > 0, shares, 1)
        return np.asarray(self.in_groups(weights * values) / self.in_groups(weights))

    # The equations

    def at(self, x: Array, slots: np.ndarray, sections: Section = DRIFT) -> Array:
        """x has a row for each point, as has the result."""
        return self.engine.at_points(sections, np.zeros(len(x)), x, slots)

    def leaving(self, x: Array) -> Array:
        """The fastest rate at which any state is left, at each point."""
        rates, total = self.at(x, self.game.slots.rates, POLICY), np.zeros((self.d, len(x)))
        np.add.at(total, self.game.network.links[:, 0], rates.T)
        return np.asarray(total.max(axis=0))

    def set_scales(self, x: Array) -> None:
        """From some points, which need be no solutions. Where the values are all equal, the costs give their scale."""
        with np.errstate(all="ignore"):
            self.rate_scale = _usual(self.leaving(x) + self.discount, 0) or self.rate_scale
            by_costs = _usual(np.abs(self.at(x, self.game.code.drift[: self.d])).max(axis=1), 0) / self.rate_scale
            self.value_scale = _usual(np.ptp(x[:, : self.d], axis=1), _EQUAL * by_costs) or by_costs or self.value_scale

    @property
    def units(self) -> Array:
        """Of x. `residual` and `jacobian` are in these, and per unit of the game's own time."""
        return np.repeat([self.value_scale, 1], self.d)

    def residual(self, x: Array) -> Array:
        # In each group the flows add up to 0, and h − ρW is free by a constant. That leaves room for the two means.
        d, scaled = self.d, x / self.units
        drift = self.at(x, self.game.code.drift) / (self.units * self.rate_scale)
        h, g = drift[:, :d], drift[:, d:]
        return np.hstack([h + self.in_groups(scaled[:, :d] - h), g + self.in_groups(x[:, d:]) - self.centre])

    def slopes(self, x: Array, wanted: Indices | None = None) -> Array:
        """Return the derivatives by (W, θ), of shape (points, slots, 2d). By default they are of (h − ρW, g)."""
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
        matrix = np.nan_to_num(self.slopes(x) * units / units[:, None] / self.rate_scale, posinf=0, neginf=0)
        matrix[:, :d] -= self.averaging @ matrix[:, :d]
        matrix[:, :d, :d] += self.averaging
        matrix[:, d:, d:] += self.averaging
        return np.asarray(matrix)

    def noise(self, x: Array) -> Array:
        """The residual that round-off may leave at each point."""
        costs = np.abs(self.at(x, self.game.code.drift[: self.d])).max(axis=1) / self.value_scale
        levels = np.abs(x / self.units).max(axis=1) + (costs + self.leaving(x)) / self.rate_scale
        return np.asarray((SOLVED + 1e-14 / (self.engine.smoothing or np.inf)) * (1 + levels))

    def settle(self, x: Array, steps: int = 60, is_near: bool = False) -> tuple[Array, Mask]:
        """Newton's method from each point, and which have converged. A singular matrix gets the shortest step."""
        x, units, is_open = x.copy(), self.units, np.arange(len(x))
        lengths = np.array([1, 0.3, 0.1, 0.02])[: 2 if is_near else None]
        with np.errstate(all="ignore"):
            for _ in range(steps):
                here, residual = x[is_open], self.residual(x[is_open])
                step = -least_squares(self.jacobian(here), np.nan_to_num(residual, posinf=0, neginf=0))
                sizes = np.abs(step).max(axis=1)
                step *= units / np.maximum(1, sizes / (0.5 + np.abs(here / units).max(axis=1) / 2))[:, None]
                trials = self._confined(here + lengths[:, None, None] * step, here)
                norms = np.linalg.norm(self.residual(trials.reshape(-1, x.shape[1])), axis=1).reshape(len(lengths), -1)
                # The longest step that gains. At a kink or a ramp none may, and only a long one gets across.
                gains = norms < np.linalg.norm(residual, axis=1)
                x[is_open] = trials[
                    np.where(gains.any(axis=0), gains.argmax(axis=0), 0 if is_near else 1), np.arange(len(here))
                ]
                if not len(is_open := is_open[(sizes > 1e-13) & np.isfinite(residual).all(axis=1)]):
                    break
            return x, np.asarray(np.abs(self.residual(x)).max(axis=1) <= self.noise(x))

    def _confined(self, trials: Array, here: Array) -> Array:
        """A share that would turn negative shrinks instead."""
        shares = trials[..., self.d :]
        shares[...] = np.where(shares >= 0, shares, here[:, self.d :] * (0.05 if self.game.analysis.has_poles else 0))
        return trials

    def eigenvalues(self, x: Array, side: Array | None = None) -> Array:
        """Return the eigenvalues of the paths near one point, in the differences of U and the free shares.

        Real parts that agree to round-off are made equal, so that the order is the same on every machine. A `side`
        moves the point off any kink.
        """
        d, y = self.d, x[None].copy()
        if side is not None:
            y[0, :d] += BESIDE_A_KINK * self.value_scale * side
        matrix = np.nan_to_num(self.slopes(y)[0], posinf=0, neginf=0) * np.repeat([-1, 1], d)[:, None]
        last = (d - 1 - np.unique(self.groups[::-1], return_index=True)[1])[self.groups]  # Of each state's group.
        matrix[:d] -= matrix[last]
        matrix[:, d:] -= matrix[:, d + last]
        kept = np.flatnonzero(np.tile(last != np.arange(d), 2))
        units = self.units[kept]
        found = np.sort_complex(np.linalg.eigvals(matrix[np.ix_(kept, kept)] * units / units[:, None]))
        is_next = np.diff(found.real, prepend=-np.inf) > _SAME_REAL_PART * np.abs(found)
        found.real = found.real[is_next][is_next.cumsum() - 1]
        return np.sort_complex(found)


def _usual(sizes: Array, negligible: float) -> float:
    counts = np.isfinite(sizes) & (sizes > negligible)
    return float(np.median(sizes[counts])) if counts.any() else 0.0


def least_squares(matrices: Array, right: Array) -> Array:
    """The solution; or where a matrix is singular, the shortest that comes nearest."""
    try:
        found = np.linalg.solve(matrices, right[..., None])[..., 0]
        is_wild = ~(np.abs(found).max(axis=1) <= np.abs(right).max(axis=1) * _WILD)
    except np.linalg.LinAlgError:
        found, is_wild = np.zeros(right.shape), np.ones(len(right), bool)
    if is_wild.any():
        wild = matrices[is_wild] / (sizes := np.maximum(1, np.abs(matrices[is_wild]).max(axis=2, keepdims=True)))
        found[is_wild] = (np.linalg.pinv(wild, rcond=1e-12) @ (right[is_wild, :, None] / sizes))[..., 0]
    return np.asarray(found)


def stability(eigenvalues: Array, axis: float) -> str:
    """The shares are given and the values are not, so half of the eigenvalues should be stable.

    One whose real part is within `axis` of 0 is on the axis.
    """
    stable, needed = int((eigenvalues.real < -axis).sum()), len(eigenvalues) // 2
    if (np.abs(eigenvalues.real) <= axis).any():
        return "neutral"
    return "determinate" if stable == needed else "indeterminate" if stable > needed else "unstable"
