"""Newton's method on the whole path. Each interval is eliminated alone, which leaves a banded system in the edges."""

from functools import cache
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.linalg import cython_lapack

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array
from mfg2gen.kernels.declarations import Linear, address
from mfg2gen.solving.network.engine import Engine, Stalled, fits_newton
from mfg2gen.solving.network.mesh import LANES, Trajectory

_REUSE = 0.05  # While the correction shrinks by this much, the matrix is kept.
_SHORTEST_STEP = 1 / 64
_NOISE = 300  # Tolerances, within which a correction that no longer shrinks is round-off.
_WORK_BETWEEN_PAUSES = 10**9  # In cubes of an interval's unknowns.


def closed(engine: Engine, path: Trajectory, y: Array) -> Trajectory:
    """The trajectory on this mesh that has these polynomials, and meets the conditions at both ends."""
    path = Trajectory(path.edges, y, np.empty(path.ends.shape), path.tools)
    engine.kernels.close(engine.record, path)
    return path


def residual(engine: Engine, path: Trajectory) -> Array:
    found = np.empty(path.y.shape)
    progress.check_for_stop()
    engine.kernels.residual(engine.record, path, found)
    return found


@cache
def _lapack(kernels: ModuleType) -> dict[str, int]:
    """The addresses of SciPy's own routines."""
    return {name: kernels.function_in(cython_lapack.__pyx_capi__[name]) for name in ("dgetrf", "dgbtrf", "dgbtrs")}


class Linearised:
    """The equations at a path, factorised."""

    def __init__(self, engine: Engine, path: Trajectory) -> None:
        d, count, size = path.d, len(path.y), path.y[0].size
        if not fits_newton(d, count):
            raise Stalled(f"Newton's method does not fit in memory for {count} intervals")
        self._path, self._kernels, unknowns = path, engine.kernels, 2 * d * (count + 1)
        self.residual = np.empty(path.y.shape)
        self._arrays = {
            "matrices": np.empty((count, size, size)),
            "banded": np.zeros((unknowns, 9 * d + 1)),
            "pivots": np.empty(count * size + unknowns, np.intc),
            "by_inflow": np.empty((count, 2 * d, size)),
            "residual": self.residual,
            "by_coupling": np.zeros(count * size + d),
            "direction": np.zeros(size + LANES),
            "edges": np.empty(unknowns),
        }
        pointers = {name: address(array) for name, array in self._arrays.items()}
        self._record = Linear(sorted(path.value_scale().tolist())[count // 2], **pointers, **_lapack(self._kernels))
        step = max(1, _WORK_BETWEEN_PAUSES // size**3)
        for first in range(0, count, step):
            progress.check_for_stop()
            if not self._kernels.linearise(engine.record, path, self._record, first, min(first + step, count)):
                raise Stalled("Newton's method met values that are not finite")
        if not self._kernels.join_intervals(engine.record, path, self._record):
            raise Stalled("Newton's method met a singular matrix")

    def solve(self, right: Array, has_an_end: bool = False) -> Array:
        """The change in the polynomials that makes up for a residual."""
        change = np.empty(self.residual.shape)
        self._kernels.correct(self._path, self._record, right, has_an_end, change)
        return change

    def along_coupling(self) -> Array:
        """How the solution changes with the coupling."""
        return self.solve(self._arrays["by_coupling"], has_an_end=True)

    def product(self, one: Array, other: Array) -> float:
        """The mean over time and states, in units. The level that all values share does not count."""
        return self._kernels.product(self._path, self._record.unit, one, other)

    def index(self) -> int:
        """The sign of the determinant. It is 1 for a game in which nobody affects another."""
        matrices, banded, pivots = (self._arrays[name] for name in ("matrices", "banded", "pivots"))
        unswapped = np.concatenate([np.tile(np.arange(matrices.shape[1]), len(matrices)), np.arange(len(banded))]) + 1
        flips = (matrices.diagonal(0, 1, 2) < 0).sum() + (banded[:, 6 * self._path.d] < 0).sum()
        return -1 if (flips + (pivots != unswapped).sum()) % 2 else 1


class Correction(NamedTuple):
    y: Array
    coupling: float
    norm: float


def newton(engine: Engine, path: Trajectory, tolerance: float, steps: int = 25, is_free: bool = False) -> Trajectory:
    """With steps that are shortened until the next correction is smaller.

    If `is_free`, the coupling moves too, by the shortest way to the curve of solutions.
    """
    path, linear, tangent, length = closed(engine, path, path.y), None, None, 1.0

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
                trial = closed(engine, path, path.y + length * step.y)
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
