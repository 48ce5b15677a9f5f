"""Newton's method on the whole path. Each interval is eliminated alone, which leaves a banded system in the edges."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array, aligned
from mfg2gen.kernels.declarations import Factors, Linear, Scratch, address
from mfg2gen.numerics.failures import Stalled
from mfg2gen.programs.program import POLICY
from mfg2gen.solving.games.engine import CALL, Engine, fits_newton
from mfg2gen.solving.games.mesh import LANES, Trajectory

_REUSE = 0.05  # While the correction shrinks by this much, the matrix is kept.
_SHORTEST_STEP = 1 / 64
_PRODUCTS_IN_A_PASS = 120  # For each state, about so many products of blocks take as long as a unit of work.
_PATIENCE = 6  # Steps that fail to halve the correction.
_NOISY = 10  # A correction within this factor of its own round-off is as small as it can be.
_MOST_NOISE = 1e-4  # A correction that is larger is never put down to round-off.
_DOUBLES_BETWEEN_PAUSES = 2**21  # Of the factors.


def closed(engine: Engine, path: Trajectory, y: Array) -> Trajectory:
    """Return the trajectory on this mesh that has these polynomials, and meets the conditions at both ends."""
    path = Trajectory(path.edges, y, np.empty(path.ends.shape), path.tools)
    engine.kernels.close(engine.record, path)
    return path


def residual(engine: Engine, path: Trajectory) -> Array:
    found = np.empty(path.y.shape)
    engine.work.spend(len(path.y) + CALL)
    progress.check_for_stop()
    engine.kernels.residual(engine.record, path, found)
    return found


def _lapack() -> ModuleType:
    from scipy.linalg import lapack  # It is slow to import.

    return lapack


class Linearised:
    """This is the equations at a path, factorised."""

    def __init__(self, engine: Engine, path: Trajectory, spent: "Linearised | None" = None) -> None:
        """Factorise the equations.

        It takes over the memory of a `spent` one on the same mesh, since new memory is slow to touch.
        """
        d, count, size = path.d, len(path.y), path.y[0].size
        if not fits_newton(d, count):
            raise Stalled(f"Newton's method does not fit in memory for {count} intervals")
        self._path, self._kernels, self._band = path, engine.kernels, 3 * d
        self.residual, self.unit = np.empty(path.y.shape), sorted(path.value_scale().tolist())[count // 2]
        scales = path.scales(engine.floors)
        self._units, self._factors = np.vstack([scales[:1], scales]), np.empty(count, np.dtype(Factors))
        self._units[:, :d] = self.unit
        banded: Array = spent._banded.T if spent else np.empty((path.ends.size, 3 * self._band + 1))
        banded[...] = 0
        banded[:, 2 * self._band] = 1
        self._arrays = {
            "factors": self._factors,
            "banded": banded,
            "units": self._units,
            "residual": self.residual,
            "by_coupling": np.zeros(count * size + d),
            "direction": np.zeros(size + LANES),
            "sides": aligned(size * LANES),
            "places": np.empty(2 * d * (2 * d + 2), np.intp),
        }
        self._record = Linear(**{name: address(array) for name, array in self._arrays.items()})
        self._memory: list[Array] = []
        self._banded: Array
        self._factor_intervals(engine, spent._memory if spent else [])
        engine.work.spend(2 * CALL + (2 + self._factors["count"] ** 1.5 / (_PRODUCTS_IN_A_PASS * engine.size)).sum())
        self._banded, self._pivots, is_singular = _lapack().dgbtrf(banded.T, self._band, self._band, overwrite_ab=True)
        if is_singular:
            raise Stalled("Newton's method met a singular matrix")

    def _factor_intervals(self, engine: Engine, spare: list[Array]) -> None:
        path, record, done = self._path, self._record, 0
        fullest = (2 * path.d) ** 2 * Scratch.FACTOR_DOUBLES + LANES
        while 0 <= done < len(path.y):
            progress.check_for_stop()
            size = fullest * min(len(path.y), 2 + _DOUBLES_BETWEEN_PAUSES // fullest)
            self._memory.append(spare.pop() if spare else aligned(size, is_cleared=False))
            record.free, record.room = address(self._memory[-1]), size
            done = self._kernels.linearise(engine.record, path, record, done, len(path.y))
        if done < 0 or not self._kernels.linearise_the_end(engine.record, path, record):
            raise Stalled("Newton's method met values that are not finite")

    def solve(self, right: Array, has_an_end: bool = False) -> Array:
        """Return the change in the polynomials that makes up for a residual. One for U(T) may follow it."""
        change, (inflows, outflows) = np.empty(self.residual.shape), np.zeros((2, *self._units.shape))
        self._kernels.solve_within(self._path, self._record, right, inflows, change, outflows)
        if has_an_end:
            outflows[-1, : self._path.d] = right[change.size :]
        scaled = (outflows / self._units).ravel()
        inflows = _lapack().dgbtrs(self._banded, self._band, self._band, scaled, self._pivots)[0] * self._units.ravel()
        self._kernels.solve_within(self._path, self._record, right, inflows, change, outflows)
        return change

    def along_coupling(self) -> Array:
        """Return how the solution changes with the coupling."""
        return self.solve(self._arrays["by_coupling"], has_an_end=True)

    def product(self, one: Array, other: Array) -> float:
        """Return the mean over time and states, in units. The level that all values share does not count."""
        return self._kernels.product(self._path, self.unit, one, other)

    def index(self) -> int:
        """Return the sign of the determinant. It is 1 for a game in which nobody affects another."""
        exchanges = (self._pivots != np.arange(len(self._pivots))).sum()
        return -1 if (self._factors["flips"].sum() + (self._banded[2 * self._band] < 0).sum() + exchanges) % 2 else 1


def round_off(engine: Engine, path: Trajectory, linear: Linearised) -> float:
    """Measure by how much round-off moves a correction, relative to the scales of the path.

    A change in the last digits of the path should change the correction by just the opposite. On a narrow ramp, or
    where the values are far larger than their differences, it does much more.
    """
    digits = np.random.default_rng(0).integers(-1, 2, path.y.shape) * np.spacing(path.y)
    moved = closed(engine, path, path.y + digits)
    noise = linear.solve(residual(engine, moved) - residual(engine, path)) + digits
    return float(np.abs(noise / path.scales(engine.floors)[..., None]).max())


def corrected_controls(engine: Engine, path: Trajectory) -> Array:
    """Return the controls at the nodes of a solution, without the noise of a narrow ramp.

    There the last digit of a value moves the control visibly. Newton's next correction is too small to change the
    values, but it can still be applied to the controls.
    """
    linear, wanted = Linearised(engine, path), engine.game.slots.controls
    ways, times = np.pad(linear.solve(linear.residual), ((0, 0), (0, 1), (0, 0))), path.times
    parts = (slice(n, n + 1) for n in range(len(path.y)))
    found = (engine.differentiate(POLICY, times[n], path.y[n], wanted, ways[n]) for n in parts)
    return np.array([controls[0] + changes[0, 0] for controls, changes in found])


class Correction(NamedTuple):
    y: Array
    coupling: float
    norm: float


def newton(engine: Engine, path: Trajectory, tolerance: float, steps: int = 25) -> Trajectory:
    """Solve on this mesh, to the tolerance or to round-off."""
    return iterate(engine, path, tolerance, steps, is_free=False)[1]


def iterate(engine: Engine, path: Trajectory, tolerance: float, steps: int, is_free: bool) -> tuple[Engine, Trajectory]:
    """Take Newton's steps, each of which is shortened until the next correction is smaller.

    If `is_free`, the coupling moves too, by the shortest way to the curve of solutions. The engine that is returned
    with the solution has that coupling.
    """
    path, linear, tangent, length, is_stale = closed(engine, path, path.y), None, None, 1.0, True
    least, waited, first = np.inf, 0, engine.work.done

    def correction(right: Array) -> Correction:
        assert linear is not None
        y, coupling = linear.solve(right), 0.0
        if tangent is not None:
            coupling = -linear.product(y, tangent) / (1 + linear.product(tangent, tangent))
            y += coupling * tangent
        return Correction(y, coupling, np.sqrt(abs(linear.product(y, y)) + coupling**2))

    with np.errstate(all="ignore"):
        for _ in range(steps):
            if is_fresh := is_stale:
                linear = Linearised(engine, path, linear)
                tangent = linear.along_coupling() if is_free else None
                step = correction(linear.residual)
            size, coupling = np.abs(step.y / path.scales(engine.floors)[..., None]).max(), engine.coupling
            length, noise = min(1.0, 4 * length, 1 / step.norm), None
            while True:
                engine = engine.coupled(coupling + length * step.coupling) if is_free else engine
                trial = closed(engine, path, path.y + length * step.y)
                if size <= tolerance:
                    return engine, trial
                following = correction(residual(engine, trial))
                if is_fresh and size < _MOST_NOISE and following.norm > _REUSE * step.norm:
                    assert linear is not None
                    noise = round_off(engine, path, linear) if noise is None else noise
                    if size <= _NOISY * noise:
                        return engine, trial
                if following.norm < (1 - length / 4) * step.norm or following.norm < tolerance / 100:
                    break
                if length <= _SHORTEST_STEP and np.isfinite(following.norm):
                    break  # At a kink the matrix is that of the wrong side, and only a step across shows it.
                if length < _SHORTEST_STEP**2:
                    raise Stalled("Newton's method met values that are not finite")
                length /= 4
            is_stale = length < 1 or following.norm > _REUSE * step.norm
            path, step = trial, following
            least, waited = (step.norm, 0) if step.norm < least / 2 else (least, waited + 1)
            if waited > _PATIENCE and engine.is_expensive(engine.work.done - first):
                break
    raise Stalled(f"Newton's method left a correction of {size:.1e}")
