"""The two schemes on the simplex in Numba, for the cost Σμ²/2 + 1 − θᵢ + 0.03 i and all moves.

Only the simplex's own nodes are stored, row by row with a zero between rows. Unsigned indices spare the test for
negative ones, and each loop along a row is vectorised. Numba compiles each for a fixed number of states.
"""

from itertools import product

import numpy as np
from numba import njit, uint64

from mfg2gen.base.arrays import Array

compiled = njit(fastmath=True, error_model="numpy")
inlined = njit(fastmath=True, error_model="numpy", inline="always")


def _rows(d: int, n: int) -> tuple[Array, Array, Array, Array]:
    """The counts of each row's first node; where each move leads from there; and the places and counts of all nodes."""
    heads = [k for k in product(range(n + 1), repeat=d - 2) if sum(k) <= n]
    lengths = np.array([n - sum(k) + 1 for k in heads])
    start = dict(zip(heads, (lengths + 1).cumsum() - lengths + 1, strict=True))
    beside = np.empty((len(heads), d, d), np.uint64)
    for (row, k), i, j in product(enumerate(heads), range(d), range(d)):
        moved = tuple(x + (s == j) - (s == i) for s, x in enumerate(k))
        beside[row, i, j] = start.get(moved, start[k]) + (j == d - 2) - (i == d - 2)
    counts = np.array([(*k, 0, n - sum(k)) for k in heads], float)
    along = np.concatenate([np.arange(length) for length in lengths])
    nodes = np.repeat(counts, lengths, axis=0) + np.outer(along, np.eye(d)[-2] - np.eye(d)[-1])
    return counts, beside, np.repeat(list(start.values()), lengths) + along, nodes


@inlined
def _square(x: float) -> float:
    return max(x, 0.0) ** 2


@compiled
def _potential_3(u: Array, v: Array, F: Array, counts: Array, beside: Array, dt: float, steps: int) -> Array:
    for _ in range(steps):
        for row in range(len(counts)):
            at, k0, left = beside[row], counts[row, 0], counts[row, 2]
            p, p01, p02, p10, p12, p20, p21 = at[0, 0], at[0, 1], at[0, 2], at[1, 0], at[1, 2], at[2, 0], at[2, 1]
            for a in range(uint64(left + 1)):
                x, k1 = u[p + a], float(np.int32(a))
                gain = k0 * (_square(x - u[p01 + a]) + _square(x - u[p02 + a]))
                gain += k1 * (_square(x - u[p10 + a]) + _square(x - u[p12 + a]))
                gain += (left - k1) * (_square(x - u[p20 + a]) + _square(x - u[p21 + a]))
                v[p + a] = x + dt * (F[p + a] - 0.5 * gain)
        u, v = v, u
    return u


@compiled
def _potential_4(u: Array, v: Array, F: Array, counts: Array, beside: Array, dt: float, steps: int) -> Array:
    for _ in range(steps):
        for row in range(len(counts)):
            at, k0, k1, left = beside[row], counts[row, 0], counts[row, 1], counts[row, 3]
            p, count = at[0, 0], uint64(left + 1)
            # In two loops, since one would have too many arrays that might overlap, and would stay scalar.
            p01, p02, p03, p10, p12, p13 = at[0, 1], at[0, 2], at[0, 3], at[1, 0], at[1, 2], at[1, 3]
            for a in range(count):
                x = u[p + a]
                gain = k0 * (_square(x - u[p01 + a]) + _square(x - u[p02 + a]) + _square(x - u[p03 + a]))
                gain += k1 * (_square(x - u[p10 + a]) + _square(x - u[p12 + a]) + _square(x - u[p13 + a]))
                v[p + a] = x + dt * (F[p + a] - 0.5 * gain)
            p20, p21, p23, p30, p31, p32 = at[2, 0], at[2, 1], at[2, 3], at[3, 0], at[3, 1], at[3, 2]
            for a in range(count):
                x, k2 = u[p + a], float(np.int32(a))
                gain = k2 * (_square(x - u[p20 + a]) + _square(x - u[p21 + a]) + _square(x - u[p23 + a]))
                gain += (left - k2) * (_square(x - u[p30 + a]) + _square(x - u[p31 + a]) + _square(x - u[p32 + a]))
                v[p + a] -= 0.5 * dt * gain
        u, v = v, u
    return u


@compiled
def _players(U: Array, V: Array, f: Array, counts: Array, beside: Array, dt: float, steps: int, states: tuple) -> Array:
    """`states` has one entry for each, so that the loops over them are written out."""
    d = len(states)
    for _ in range(steps):
        for row in range(len(counts)):
            at, p, left = beside[row], beside[row, 0, 0], counts[row, d - 1]
            for i in range(d):
                u, v, cost = U[i], V[i], f[i]
                for a in range(uint64(left + 1)):
                    gain = 0.0
                    for j in range(d):
                        gain += _square(u[p + a] - U[j, p + a])
                    v[p + a] = u[p + a] + dt * (cost[p + a] - 0.5 * gain)
                for k in range(d):
                    base, rise, seen = counts[row, k], (k == d - 2) - (k == d - 1), at[k, i]
                    j0, j1, j2 = (k + 1) % d, (k + 2) % d, (k + 3) % d
                    q0, q1, q2 = at[k, j0], at[k, j1], at[k, j2]
                    for a in range(uint64(left + 1)):
                        x, own = u[p + a], U[k, seen + a]
                        flow = max(own - U[j0, seen + a], 0.0) * (u[q0 + a] - x)
                        flow += max(own - U[j1, seen + a], 0.0) * (u[q1 + a] - x)
                        if d > 3:
                            flow += max(own - U[j2, seen + a], 0.0) * (u[q2 + a] - x)
                        v[p + a] += dt * (base + rise * float(np.int32(a))) * flow
        U, V = V, U
    return U


class Peer:
    """Its tables are made once, and are not timed."""

    def __init__(self, d: int, n: int) -> None:
        self.d, self.n = d, n
        self.counts, self.beside, self.places, nodes = _rows(d, n)
        theta, premium = nodes / n, 0.03 * np.arange(1, d + 1)
        self.costs, self.F = np.zeros((d, self.places[-1] + 3)), np.zeros(self.places[-1] + 3)
        self.costs[:, self.places] = (1 - theta + premium).T
        self.F[self.places] = n * ((1 - (theta**2).sum(axis=1)) / 2 + theta @ premium - premium[-1])

    def potential(self, dt: float, steps: int) -> Array:
        scheme, (u, v) = {3: _potential_3, 4: _potential_4}[self.d], np.zeros((2, len(self.F)))
        return scheme(u, v, self.F, self.counts, self.beside, dt, steps)[self.places] / self.n

    def players(self, dt: float, steps: int) -> Array:
        U, V = np.zeros((2, *self.costs.shape))
        return _players(U, V, self.costs, self.counts, self.beside, dt, steps, (0,) * self.d)[:, self.places].T
