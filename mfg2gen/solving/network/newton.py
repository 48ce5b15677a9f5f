"""Newton's method on the whole path. Each interval is eliminated alone, which leaves a banded system in the edges."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array
from mfg2gen.solving.network.engine import DRIFT, Engine, Stalled, fits_newton
from mfg2gen.solving.network.mesh import AT_END, AT_START, BACKWARDS, FORWARDS, LANES, WEIGHTS, Trajectory

_REUSE = 0.05  # While the correction shrinks by this much, the matrix is kept.
_SHORTEST_STEP = 1 / 64
_NOISE = 300  # Tolerances, within which a correction that no longer shrinks is round-off.


def closed(engine: Engine, edges: Array, y: Array) -> Trajectory:
    """The trajectory that has these polynomials, and meets the conditions at both ends."""
    d, rise = engine.d, y - y[..., :1]
    ends = np.empty((len(edges), 2 * d))
    ends[:-1, :d], ends[1:, d:] = y[:, :d, 0] + rise[:, :d] @ AT_START, y[:, d:, 0] + rise[:, d:] @ AT_END
    ends[0, d:], ends[-1, :d] = engine.theta0, engine.terminal(ends[-1, d:])
    return Trajectory(edges, y, ends)


def residual(engine: Engine, path: Trajectory, drift: Array | None = None) -> Array:
    if drift is None:
        drift = engine.evaluate(DRIFT, path.times, path.y, engine.game.code.drift)
    rise = path.y - path.inflow[..., None]
    slopes = np.hstack([rise[:, : path.d] @ BACKWARDS.T, rise[:, path.d :] @ FORWARDS.T])
    return np.asarray(path.widths[:, None, None] * drift - slopes)


class Linearised:
    """The equations at a path, factorised. Inside, U is in units of its scale, so that pivots compare."""

    def __init__(self, engine: Engine, path: Trajectory) -> None:
        d, count, size = path.d, len(path.y), 2 * path.d
        if not fits_newton(d, count):
            raise Stalled(f"Newton's method does not fit in memory for {count} intervals")
        self.d, self.units = d, np.repeat([np.median(path.value_scale()), 1], d)
        self._weights = path.widths[:, None, None] * WEIGHTS / path.edges[-1] / self.units[:, None] ** 2 / d
        directions = np.repeat(np.diag([*self.units, 1])[..., None], LANES, axis=2)
        drift, changes = engine.differentiate(DRIFT, path.times, path.y, engine.game.code.drift, directions)
        end = np.full((1, LANES), path.edges[-1]), np.repeat(path.ends[-1:, :, None], LANES, axis=2)
        terminal = engine.differentiate(("terminal",), *end, engine.game.slots["terminal"], directions[d:])[1][
            0, ..., 0
        ]
        terminal *= engine.game.final_values is None
        changes *= path.widths[:, None, None, None]
        self.residual, self._by_coupling = residual(engine, path, drift), (changes[:, -1].copy(), terminal[-1])
        if not np.isfinite(changes.sum() + self.residual.sum() + terminal.sum()):
            raise Stalled("Newton's method met values that are not finite")

        # LAPACK reads by columns, so each matrix is laid out as its transpose: [column, its node, row, its node].
        matrices, inflows = np.zeros((count, size, LANES, size, LANES)), np.zeros((size, size, LANES))
        np.einsum("nakbk->nabk", matrices)[...] = changes[:, :-1] / -self.units[:, None]
        for row, derivative in enumerate([BACKWARDS] * d + [FORWARDS] * d):
            matrices[:, row, :, row] += derivative.T
            inflows[row, row] = derivative.sum(axis=1)
        self._factors = []
        for matrix in matrices.reshape(count, size * LANES, -1):
            self._factors.append(lapack.dgetrf(matrix.T, overwrite_a=True)[:2])
            progress.check_for_stop()
        columns = inflows.reshape(size, -1).T
        self._by_inflow = np.array([lapack.dgetrs(*factors, columns)[0] for factors in self._factors])
        self._join(terminal[:-1].T / self.units[0])

    def _outflow(self, y: Array) -> Array:
        """From the shape (intervals, 2d × LANES, columns) to (intervals, 2d, columns)."""
        y = y.reshape(len(y), 2 * self.d, LANES, -1)
        return np.hstack([AT_START @ y[:, : self.d], AT_END @ y[:, self.d :]])

    def _join(self, terminal: Array) -> None:
        """The unknowns are U and θ at each edge, and each equation says that one is the outflow of its interval."""
        d, count, band = self.d, len(self._factors), 3 * self.d
        first = 2 * d * np.arange(count)[:, None]
        self._outflows = first + np.concatenate([np.arange(d), 3 * d + np.arange(d)])
        self._inflows = first + np.concatenate([2 * d + np.arange(d), d + np.arange(d)])
        matrix, last = np.zeros((3 * band + 1, 2 * d * (count + 1)), order="F"), 2 * d * count + np.arange(d)
        matrix[2 * band] = 1
        rows, columns = self._outflows[:, :, None], self._inflows[:, None, :]
        matrix[2 * band + rows - columns, columns] = -self._outflow(self._by_inflow)
        matrix[2 * band + last[:, None] - (last + d), last + d] = -terminal
        self._banded, self._pivots, is_singular = lapack.dgbtrf(matrix, band, band, overwrite_ab=True)
        if is_singular or not np.isfinite(self._by_inflow.sum()):
            raise Stalled("Newton's method met a singular matrix")

    def solve(self, right: Array, at_the_end: Array | float = 0.0) -> Array:
        """The change in the polynomials that makes up for a residual."""
        d, rows = self.d, (right / self.units[:, None]).reshape(len(right), -1)
        own = np.array([lapack.dgetrs(*factors, row)[0] for factors, row in zip(self._factors, rows, strict=True)])[
            ..., None
        ]
        known = np.zeros(self._banded.shape[1])
        known[self._outflows], known[-2 * d : -d] = self._outflow(own)[..., 0], at_the_end / self.units[0]
        edges = lapack.dgbtrs(self._banded, 3 * d, 3 * d, known, self._pivots)[0]
        change = own + self._by_inflow @ edges[self._inflows][..., None]
        return np.asarray(change.reshape(right.shape) * self.units[:, None])

    def along_coupling(self) -> Array:
        """How the solution changes with the coupling."""
        return self.solve(*self._by_coupling)

    def product(self, one: Array, other: Array) -> float:
        """The mean over time and states, in units. The level that all values share does not count."""
        weighted, d = self._weights * one, self.d
        return float(np.sum(weighted * other) - np.sum(weighted[:, :d].sum(axis=1) * other[:, :d].mean(axis=1)))

    def index(self) -> int:
        """The sign of the determinant. It is 1 for a game in which nobody affects another."""
        parts: list[Any] = [(factors.diagonal(), pivots) for factors, pivots in self._factors]
        parts.append((self._banded[6 * self.d], self._pivots))
        flips = sum(int((diagonal < 0).sum() + (pivots != np.arange(len(pivots))).sum()) for diagonal, pivots in parts)
        return -1 if flips % 2 else 1


class Correction(NamedTuple):
    y: Array
    coupling: float
    norm: float


def newton(engine: Engine, path: Trajectory, tolerance: float, steps: int = 25, is_free: bool = False) -> Trajectory:
    """With steps that are shortened until the next correction is smaller.

    If `is_free`, the coupling moves too, by the shortest way to the curve of solutions.
    """
    path, linear, tangent, length = closed(engine, path.edges, path.y), None, None, 1.0

    def correction(right: Array) -> Correction:
        assert linear is not None
        y, coupling = linear.solve(right), 0.0
        if tangent is not None:
            coupling = -linear.product(y, tangent) / (1 + linear.product(tangent, tangent))
            y += coupling * tangent
        return Correction(y, coupling, np.sqrt(abs(linear.product(y, y)) + coupling**2))

    with np.errstate(all="ignore"):
        for _ in range(steps):
            if is_fresh := linear is None:
                linear = Linearised(engine, path)
                tangent = linear.along_coupling() if is_free else None
                step = correction(linear.residual)
            size, coupling = np.abs(step.y / path.scales(engine.floors)[..., None]).max(), engine.record.coupling
            length = min(1.0, 4 * length, 1 / step.norm)
            while True:
                engine.record.coupling = coupling + length * step.coupling
                trial = closed(engine, path.edges, path.y + length * step.y)
                if size <= tolerance:
                    return trial
                following = correction(residual(engine, trial))
                if following.norm < (1 - length / 4) * step.norm or following.norm < tolerance / 100:
                    break
                if size <= _NOISE * tolerance and is_fresh:
                    return trial
                if length <= _SHORTEST_STEP and np.isfinite(following.norm):
                    break  # At a kink the matrix is that of the wrong side, and only a step across shows it.
                if length < _SHORTEST_STEP**2:
                    raise Stalled("Newton's method met values that are not finite")
                length /= 4
            if length < 1 or following.norm > _REUSE * step.norm:
                linear = None
            path, step = trial, following
    raise Stalled(f"Newton's method left a correction of {size:.1e}")
