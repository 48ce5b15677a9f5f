"""The equilibria of examples/contacts.py at many parameters, in one call of Numba.

Each starts from the one before. Runge–Kutta sweeps alternate, with Anderson's method on the infected share.
"""

import numpy as np

from benchmarks.peers.acceleration import Array
from benchmarks.peers.along_paths import fast, inlined

START, HORIZON, DATE = (0.9, 0.1, 0.0), 50, 40
_MEMORY = 6


@inlined
def _slope(
    own: tuple[float, float], other: Array, k: int, p: Array, is_late: bool, forwards: bool
) -> tuple[float, float]:
    """The drift of the shares of S and I, or that of their values."""
    (_, infected), (healthy, ill) = (own, (other[0, k], other[1, k])) if forwards else ((0.0, other[1, k]), own)
    guideline, exposure = (0.7, 0.6 * p[0] * infected) if is_late else (1.0, 0.9 * p[0] * infected)
    contacts = max(guideline - exposure * (ill - healthy) * (0.5 / p[2]), 0.0)
    if forwards:
        return -exposure * contacts * own[0], exposure * contacts * own[0] - p[1] * infected
    return p[2] * (guideline - contacts) ** 2 + exposure * contacts * (ill - healthy), 1 - p[1] * ill


@inlined
def _sweep(own: Array, other: Array, p: Array, forwards: bool) -> None:
    """Every second column is the middle of a step, and the date is the end of one."""
    steps, way = own.shape[1] // 2, 1 if forwards else -1
    dt = HORIZON / steps
    for step in range(steps):
        k = 2 * step if forwards else 2 * (steps - step)
        x, y, is_late = own[0, k], own[1, k], (k + way) * dt > 2 * DATE
        a = _slope((x, y), other, k, p, is_late, forwards)
        b = _slope((x + dt / 2 * a[0], y + dt / 2 * a[1]), other, k + way, p, is_late, forwards)
        c = _slope((x + dt / 2 * b[0], y + dt / 2 * b[1]), other, k + way, p, is_late, forwards)
        d = _slope((x + dt * c[0], y + dt * c[1]), other, k + 2 * way, p, is_late, forwards)
        own[0, k + way] = x + dt / 24 * (5 * a[0] + 4 * (b[0] + c[0]) - d[0])
        own[1, k + way] = y + dt / 24 * (5 * a[1] + 4 * (b[1] + c[1]) - d[1])
        own[0, k + 2 * way] = x + dt / 6 * (a[0] + 2 * (b[0] + c[0]) + d[0])
        own[1, k + 2 * way] = y + dt / 6 * (a[1] + 2 * (b[1] + c[1]) + d[1])


@inlined
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@inlined
def _subtract(out: Array, factor: float, x: Array) -> None:
    for k in range(len(out)):
        out[k] -= factor * x[k]


@fast
def solve(rows: Array, steps: int = 50, tolerance: float = 3e-8) -> tuple[Array, Array]:
    """U(0) and θ(T) for each row of beta, gamma and conformity, to about 1e-7."""
    size, (first, last) = 2 * steps + 1, np.zeros((2, len(rows), 3))
    U, belief, theta = np.zeros((2, size)), np.zeros((2, size)), np.zeros((2, size))
    rises, moves = np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
    theta[0], theta[1], belief[1] = START[0], START[1], START[1]
    before, step = np.zeros(size), np.zeros(size)
    for n in range(len(rows)):
        for done in range(200):
            _sweep(U, belief, rows[n], False)
            _sweep(theta, U, rows[n], True)
            miss = theta[1] - belief[1]
            if np.abs(miss).max() <= tolerance:
                break
            used = (
                (done - 1) % _MEMORY + 1 if done else 0
            )  # The rises are kept orthonormal, and start afresh when full.
            if used:
                rise, move = rises[used - 1], moves[used - 1]
                for k in range(size):
                    rise[k], move[k] = miss[k] - before[k], step[k] + miss[k] - before[k]
                for j in range(used - 1):
                    overlap = _dot(rises[j], rise)
                    _subtract(rise, overlap, rises[j])
                    _subtract(move, overlap, moves[j])
                length = np.sqrt(_dot(rise, rise))
                rise /= length
                move /= length
            before, step = miss, miss.copy()
            for j in range(used):
                _subtract(step, _dot(rises[j], miss), moves[j])
            _subtract(belief[1], -1.0, step)
        first[n, :2], last[n, :2], last[n, 2] = U[:, 0], theta[:, -1], 1 - theta[0, -1] - theta[1, -1]
    return first, last
