"""The equations of a stationary equilibrium, for many points at once.

A point x holds W, θ and λ, with U = W + λ/ρ. They solve h(W, θ) − ρW = λ, g = 0, Σθ = 1 and ΣW = 0, which stay regular
as the discount ρ goes to 0. Without one, λ is the cost per unit of time.
"""

import numpy as np

from mfg2gen.base.arrays import Array, Mask
from mfg2gen.errors import SolveError
from mfg2gen.solving.network import mesh, smoothing
from mfg2gen.solving.network.engine import DRIFT, POLICY, Engine, Stalled
from mfg2gen.solving.network.equilibrium import explained
from mfg2gen.solving.network.game import NetworkGame

DENSE = 300
"""States, up to which Jacobians are dense."""

SOLVED = 1e-10
"""A residual, beside the sizes of its terms, that counts as none."""

SHARP = 1e-9
"""The smoothing at which linear costs and thresholds are taken as they are."""

BESIDE_A_KINK = 1e-10
"""A gain this small, beside the values, is none."""

_EQUAL = 1e-8  # Values that differ by this share of the costs.
_WILD = 1e9  # A solution this much larger than its right side comes from a singular matrix.


def refuse_time(game: NetworkGame, question: str) -> None:
    if game.survey.is_timed:
        raise SolveError(
            f"{question} needs a model whose costs and rates do not depend on time. Put a parameter in the place of t, "
            "or solve over a finite horizon with `equilibrium`."
        )


class System:
    def __init__(self, game: NetworkGame) -> None:
        self.game, self.d = game, game.d
        self.engine = Engine(game, np.full(game.d, 1 / game.d))
        try:
            smoothing.prepare(self.engine)
        except Stalled as failure:
            raise explained(game, failure) from None
        self.is_smoothed = bool(self.engine.smoothing)
        self.value_scale, self.rate_scale = 1.0, 1 / game.horizon

    @property
    def discount(self) -> float:
        return float(self.engine.record.discount)

    def at(self, x: Array, slots: np.ndarray, sections: tuple[str, ...] = DRIFT) -> Array:
        """x has a row for each point, as has the result."""
        return self.engine.at_points(sections, np.zeros(len(x)), x[:, : 2 * self.d], slots)

    def leaving(self, x: Array) -> Array:
        """The fastest rate at which any state is left, at each point."""
        rates, total = self.at(x, self.game.slots["rates"], POLICY), np.zeros((self.d, len(x)))
        np.add.at(total, self.game.network.links[:, 0], rates.T)
        return np.asarray(total.max(axis=0))

    def set_scales(self, x: Array) -> None:
        """From some points, which need be no solutions. Where the values are all equal, the costs give their scale."""
        with np.errstate(all="ignore"):
            self.rate_scale = _usual(self.leaving(x) + self.discount, 0) or self.rate_scale
            by_costs = _usual(np.abs(x[:, -1]), 0) / self.rate_scale
            self.value_scale = _usual(np.ptp(x[:, : self.d], axis=1), _EQUAL * by_costs) or by_costs or self.value_scale

    @property
    def units(self) -> Array:
        """Of x. `residual` and `jacobian` are in these, and per unit of the game's own time."""
        return np.repeat([self.value_scale, 1, self.value_scale * self.rate_scale], [self.d, self.d, 1])

    def residual(self, x: Array, drift: Array | None = None) -> Array:
        d, drift = self.d, self.at(x, self.game.code.drift) if drift is None else drift
        h, g = (drift[:, :d] - x[:, -1:]) / self.units[-1], drift[:, d:] / self.rate_scale
        # The flows add up to 0, so one equation among them is free to hold the sum of the shares.
        return np.column_stack(
            [h, g + (x[:, d:-1].sum(axis=1, keepdims=True) - 1) / d, x[:, :d].mean(axis=1) / self.value_scale]
        )

    def slopes(self, x: Array) -> Array:
        """Of (h − ρW, g) by (W, θ), of shape (points, 2d, 2d)."""
        d, size, wanted = self.d, 2 * self.d, self.game.code.drift
        if len(x) > 2:
            directions, y = np.repeat(np.eye(size, size + 1)[..., None], mesh.LANES, axis=2), mesh.in_lanes(x[:, :size])
            changes = self.engine.differentiate(DRIFT, np.zeros((len(y), mesh.LANES)), y, wanted, directions)[1]
            return np.asarray(changes.transpose(0, 3, 2, 1).reshape(-1, size, size)[: len(x)])
        y, directions = np.repeat(x[:, :size, None], mesh.LANES, axis=2), mesh.in_lanes(np.eye(size, size + 1))
        changes = self.engine.differentiate(DRIFT, np.zeros((len(y), mesh.LANES)), y, wanted, directions)[1]
        return np.asarray(changes.transpose(0, 2, 1, 3).reshape(len(x), 2 * d, -1)[..., :size])

    def jacobian(self, x: Array) -> Array:
        d, units, matrix = self.d, self.units[:-1], np.zeros((len(x), 2 * self.d + 1, 2 * self.d + 1))
        matrix[:, :-1, :-1] = self.slopes(x) * units / units[:, None] / self.rate_scale
        matrix[:, :d, -1], matrix[:, -1, :d] = -1, 1 / d
        matrix[:, d:-1, d:-1] += 1 / d
        return np.nan_to_num(matrix, posinf=0, neginf=0)

    def noise(self, x: Array) -> Array:
        """The residual that round-off may leave at each point."""
        levels = np.abs(x / self.units).max(axis=1) + self.leaving(x) / self.rate_scale
        return np.asarray((SOLVED + 1e-14 / (self.engine.smoothing or np.inf)) * (1 + levels))

    def settle(self, x: Array, steps: int = 60, is_near: bool = False) -> tuple[Array, Mask]:
        """Newton's method from each point, and which have converged. A singular matrix gets the shortest step."""
        x, units, is_open = x.copy(), self.units, np.arange(len(x))
        lengths = np.array([1, 0.3, 0.1, 0.02])[: 2 if is_near else None]
        with np.errstate(all="ignore"):
            for _ in range(steps):
                here, residual = x[is_open], self.residual(x[is_open])
                step = -least_squares(self.jacobian(here), np.nan_to_num(residual, posinf=0, neginf=0))
                sizes = np.abs(step[:, :-1]).max(axis=1)
                step *= units / np.maximum(1, sizes / (0.5 + np.abs(here / units)[:, :-1].max(axis=1) / 2))[:, None]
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
        shares = trials[..., self.d : -1]
        shares[...] = np.where(shares >= 0, shares, here[:, self.d : -1] * (0.05 if self.game.survey.has_poles else 0))
        return trials

    def eigenvalues(self, x: Array, side: Array | None = None) -> Array:
        """Of the paths near one point, in the differences of U and the free shares. A `side` moves it off any kink."""
        d, y = self.d, x[None].copy()
        if side is not None:
            y[0, :d] += BESIDE_A_KINK * self.value_scale * side
        matrix = np.nan_to_num(self.slopes(y)[0], posinf=0, neginf=0) * np.repeat([-1, 1], d)[:, None]
        matrix[:d] -= matrix[d - 1]
        matrix[:, d:] -= matrix[:, -1:]
        kept, units = np.delete(np.arange(2 * d), [d - 1, 2 * d - 1]), np.repeat([self.value_scale, 1], d - 1)
        found = np.linalg.eigvals(matrix[np.ix_(kept, kept)] * units / units[:, None])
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
