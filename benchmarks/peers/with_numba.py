"""Numba, with all that mfg2gen's generator does for the algebra: coefficients computed once, ghost nodes instead
of branches, the cheapest form of each flux, and buffers that swap. It also has fastmath, which mfg2gen forgoes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, njit, prange
from numba.extending import intrinsic

Array = Any
fast = njit(fastmath=True, error_model="numpy")
parallel = njit(fastmath=True, error_model="numpy", parallel=True)

_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


def _godunov_step(out: Array, u: Array, left: Array, right: Array, F: Array, courant: float) -> None:
    for k in prange(len(F)):
        steeper = max(left[k] * (u[k + 1] - u[k]), right[k] * (u[k + 1] - u[k + 2]), 0.0)
        out[k + 1] = u[k + 1] + courant * (F[k] - steeper * steeper)


def _players_step(
    P: Array, Q: Array, U: Array, V: Array, down: Array, up: Array, f: Array, g: Array, dt: float
) -> None:
    for k in prange(len(f)):
        a, b = max(U[k + 1] - V[k + 1], 0.0), max(V[k + 1] - U[k + 1], 0.0)
        a_below, b_above = max(U[k] - V[k], 0.0), max(V[k + 2] - U[k + 2], 0.0)
        P[k + 1] = U[k + 1] + dt * (
            f[k] - 0.5 * a * a + down[k] * a * (U[k] - U[k + 1]) + up[k] * b_above * (U[k + 2] - U[k + 1])
        )
        Q[k + 1] = V[k + 1] + dt * (
            g[k] - 0.5 * b * b + down[k] * a_below * (V[k] - V[k + 1]) + up[k] * b * (V[k + 2] - V[k + 1])
        )


@fast
def padded(values: Array) -> Array:
    result = np.zeros(len(values) + 2)
    for k in range(len(values)):
        result[k + 1] = values[k]
    return result


def _potential(step: Callable[..., None]) -> Callable[..., Array]:
    @fast
    def solve(n: int, dt: float, steps: int, kappa: float = 1.0) -> Array:
        zeta = np.arange(n + 1) / n
        left, right, F = np.sqrt(zeta / 2), np.sqrt((1 - zeta) / 2), kappa * zeta * (1 - zeta)
        u, out = padded(n * zeta * (zeta - 1)), np.zeros(n + 3)
        for _ in range(steps // 2):
            step(out, u, left, right, F, dt * n)
            step(u, out, left, right, F, dt * n)
        return u[1:-1] / n

    return solve


def _players(step: Callable[..., None]) -> Callable[..., Array]:
    @fast
    def solve(n: int, dt: float, steps: int) -> Array:
        down = np.arange(n + 1.0)
        up, f, g = n - down, 1 - down / n, down / n
        U, V, P, Q = padded(g), padded(f), np.zeros(n + 3), np.zeros(n + 3)
        for _ in range(steps // 2):
            step(P, Q, U, V, down, up, f, g, dt)
            step(U, V, P, Q, down, up, f, g, dt)
        return U[1:-1]

    return solve


potential, parallel_potential = _potential(fast(_godunov_step)), _potential(parallel(_godunov_step))
players, parallel_players = _players(fast(_players_step)), _players(parallel(_players_step))


@parallel
def sweep(kappas: Array, n: int, dt: float, steps: int) -> Array:
    result = np.empty((len(kappas), n + 1))
    for j in prange(len(kappas)):
        result[j] = potential(n, dt, steps, kappas[j])
    return result


@fast
def _primal_step(out: Array, w: Array, zeta: Array, gap: Array, dt: float, courant: float) -> None:
    for k in range(len(zeta)):
        here, behind, ahead = w[k + 1], w[k + 1] - w[k], w[k + 2] - w[k + 1]
        r = zeta[k] * abs(here) + min(here, 0.0)
        out[k + 1] = here + dt * (gap[k] - 0.5 * here * abs(here)) - courant * r * (behind if r > 0 else ahead)


@fast
def primal(n: int, dt: float, steps: int) -> Array:
    zeta = np.arange(n + 1) / n
    gap, w, out = 1 - 2 * zeta, padded(2 * zeta - 1), np.zeros(n + 3)
    for _ in range(steps // 2):
        _primal_step(out, w, zeta, gap, dt, dt * n)
        _primal_step(w, out, zeta, gap, dt, dt * n)
    return w[1:-1]


@fast
def _dual_step(out: Array, Z: Array, base: Array, size: Array, b: Array, dt: float, courant: float) -> None:
    for k in range(len(base)):
        here, behind, ahead = Z[k + 1], Z[k + 1] - Z[k], Z[k + 2] - Z[k + 1]
        q = base[k] - 2 * here
        out[k + 1] = here + dt * (size[k] * here - b[k]) - courant * q * (behind if q > 0 else ahead)


@fast
def dual(n: int, dt: float, steps: int) -> Array:
    upsilon = np.linspace(-2, 2, n + 1)
    base, size, b = 1 - upsilon * np.abs(upsilon) / 2, np.abs(upsilon), np.maximum(-upsilon, 0)
    Z, out = padded(np.minimum(1, np.maximum(0, (upsilon + 1) / 2))), np.zeros(n + 3)
    Z[0] = out[0] = 1
    for _ in range(steps // 2):
        _dual_step(out, Z, base, size, b, dt, dt * n / 4)
        _dual_step(Z, out, base, size, b, dt, dt * n / 4)
    return Z[1:-1]


@fast
def _dual_potential_step(out: Array, u: Array, base: Array, h2: Array, courant: float) -> None:
    u[0], u[-1] = u[1] - 1, u[-2]
    for k in range(len(base)):
        behind, ahead = u[k + 1] - u[k], u[k + 2] - u[k + 1]
        speed = max(abs(base[k] - 2 * behind), abs(base[k] - 2 * ahead))
        mean = behind * (base[k] - behind) + ahead * (base[k] - ahead)
        out[k + 1] = u[k + 1] + courant * (0.5 * (speed * (ahead - behind) - mean) - h2[k])


@fast
def dual_potential(n: int, dt: float, steps: int) -> Array:
    upsilon = np.linspace(-2, 2, n + 1)
    base, h2 = 1 - upsilon * np.abs(upsilon) / 2, -(np.minimum(upsilon, 0) ** 2) / 2
    Z = np.minimum(1, np.maximum(0, (upsilon + 1) / 2))
    u, out = padded(Z * (upsilon - Z + 1) * n / 4), np.zeros(n + 3)
    for _ in range(steps // 2):
        _dual_potential_step(out, u, base, h2, dt * n / 4)
        _dual_potential_step(u, out, base, h2, dt * n / 4)
    return u[1:-1] * 4 / n


@intrinsic
def _from_bits(context: Any, bits: Any) -> Any:
    return float64(int64), lambda context, builder, signature, arguments: builder.bitcast(arguments[0], ir.DoubleType())


@njit(fastmath={"contract"}, error_model="numpy")
def _series_exp(x: float) -> float:
    """A power of two times a polynomial, for |x| < 700. Unlike a call of libm, it vectorises."""
    twos = np.rint(x * (1 / np.log(2)))
    rest, total = (x - twos * 0.6931471803691238) - twos * 1.9082149292705877e-10, 0.0
    for coefficient in _TAYLOR:
        total = total * rest + coefficient
    return total * _from_bits((int(twos) + 1023) << 52)


def _entropic(exp: Callable[[float], float]) -> dict[str, Callable[..., Array]]:
    @fast
    def potential(n: int, dt: float, steps: int) -> Array:
        """examples/entropic.py: H̃ = −ζ eʷ − (1 − ζ) e⁻ʷ + F. It takes one exp for each face, and clamps that."""
        zeta = np.arange(n + 1) / n
        F, u = zeta * (zeta - 1), n * zeta * (zeta - 1)
        peak = np.sqrt(np.maximum(1 - zeta, 1e-200) / np.maximum(zeta, 1e-200))
        faces = np.ones(n + 2)
        for _ in range(steps):
            for k in range(n):
                faces[k + 1] = exp(u[k + 1] - u[k])
            for k in range(n + 1):
                behind, ahead = max(faces[k], peak[k]), min(faces[k + 1], peak[k])
                effort = max(zeta[k] * behind + (1 - zeta[k]) / behind, zeta[k] * ahead + (1 - zeta[k]) / ahead)
                u[k] += dt * n * (F[k] - effort)
        return u / n

    @fast
    def players(n: int, dt: float, steps: int) -> Array:
        down = np.arange(n + 1.0)
        up, f, g = n - down, 1 + (down / n) ** 2, 1 + (1 - down / n) ** 2
        U, V, P, Q = padded(down / n), padded(up / n), np.zeros(n + 3), np.zeros(n + 3)
        a, b = np.zeros(n + 3), np.zeros(n + 3)
        for _ in range(steps):
            for k in range(1, n + 2):
                a[k] = exp(U[k] - V[k])
            for k in range(n + 1):
                b[k + 1] = 1 / a[k + 1]
            _entropic_players_step(P, Q, U, V, a, b, down, up, f, g, dt)
            U, V, P, Q = P, Q, U, V
        return U[1:-1]

    return {"potential": potential, "players": players}


@fast
def _entropic_players_step(
    P: Array, Q: Array, U: Array, V: Array, a: Array, b: Array, down: Array, up: Array, f: Array, g: Array, dt: float
) -> None:
    for k in range(len(f)):
        P[k + 1] = U[k + 1] + dt * (
            f[k] - a[k + 1] + down[k] * a[k + 1] * (U[k] - U[k + 1]) + up[k] * b[k + 2] * (U[k + 2] - U[k + 1])
        )
        Q[k + 1] = V[k + 1] + dt * (
            g[k] - b[k + 1] + down[k] * a[k] * (V[k] - V[k + 1]) + up[k] * b[k + 1] * (V[k + 2] - V[k + 1])
        )


entropic = {"NumPy's": _entropic(np.exp), "a series": _entropic(_series_exp)}
