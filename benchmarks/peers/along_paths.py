"""Equilibria in Numba, by classical Runge–Kutta steps of one length. The caller picks the fewest that are accurate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

Array = Any
fast = njit(fastmath=True, error_model="numpy")
inlined = njit(fastmath=True, error_model="numpy", inline="always")

_FAN, _FAN_STEPS = 2000, 100
_MEMORY = 8


@inlined
def _velocity(zeta: float, w: float) -> tuple[float, float]:
    return zeta * abs(w) + min(w, 0.0), 1 - 2 * zeta - w * abs(w) / 2


@fast
def _back_to_the_start(final: Array, horizon: float, steps: int) -> tuple[Array, Array]:
    """Example I. The paths are the inner loop, and so fill the vectors."""
    zeta, w, dt = final.copy(), 2 * final - 1, horizon / steps
    for _ in range(steps):
        for k in range(len(final)):
            one = _velocity(zeta[k], w[k])
            two = _velocity(zeta[k] + dt / 2 * one[0], w[k] + dt / 2 * one[1])
            three = _velocity(zeta[k] + dt / 2 * two[0], w[k] + dt / 2 * two[1])
            four = _velocity(zeta[k] + dt * three[0], w[k] + dt * three[1])
            zeta[k] = max(-1.0, min(2.0, zeta[k] + dt / 6 * (one[0] + four[0] + 2 * (two[0] + three[0]))))
            w[k] = max(-9.0, min(9.0, w[k] + dt / 6 * (one[1] + four[1] + 2 * (two[1] + three[1]))))
    return zeta, w


def example_one(starts: Array, steps: int, horizon: float = 5.0) -> tuple[Array, Array]:
    """For each equilibrium, the index of its start and its w there. Only unfinished roots are shot again."""
    fan = np.linspace(0, 1, _FAN)
    reached = _back_to_the_start(fan, horizon, _FAN_STEPS)[0]
    start, cell = np.nonzero(np.diff(reached < starts[:, None], axis=1))
    slope, goal = (reached[cell + 1] - reached[cell]) / fan[1], starts[start]
    final, w, active = fan[cell] + (goal - reached[cell]) / slope, np.empty(len(cell)), np.arange(len(cell))
    before: Array = None
    for _ in range(30):
        zeta, w[active] = _back_to_the_start(final, horizon, steps)
        miss = zeta - goal[active]
        slope = slope if before is None else (miss - before[1]) / (final - before[0])
        if not (going := np.abs(miss) > 3e-10).any():
            break
        active, before, slope = active[going], (final[going], miss[going]), slope[going]
        final = before[0] - before[1] / slope
    return start, w


@fast
def _h_of_all_moves(out: Array, U: Array, theta: Array, cost: Array) -> None:
    for i in range(len(U)):
        effort = 0.0
        for other in U:
            rate = max(U[i] - other, 0.0)
            effort += rate * rate
        out[i] = cost[i] + theta[i] - effort / 2


@fast
def _g_of_all_moves(out: Array, theta: Array, U: Array, cost: Array) -> None:
    for i in range(len(U)):
        net = 0.0
        for j in range(len(U)):
            net += theta[j] * max(U[j] - U[i], 0.0) - theta[i] * max(U[i] - U[j], 0.0)
        out[i] = net


@inlined
def _h_in_a_cell(behind: float, here: float, ahead: float, d: int) -> float:
    back, forth = max(here - behind, 0.0), max(here - ahead, 0.0)
    return d * d * (0.01 * (behind + ahead - 2 * here) - (back * back + forth * forth) / 2)


@fast
def _h_on_a_ring(out: Array, U: Array, theta: Array, cost: Array) -> None:
    """The two cells at the seam stand apart, so that the loop vectorises."""
    d = len(U)
    for i in range(d - 2):
        out[i + 1] = _h_in_a_cell(U[i], U[i + 1], U[i + 2], d)
    out[0], out[-1] = _h_in_a_cell(U[-1], U[0], U[1], d), _h_in_a_cell(U[-2], U[-1], U[0], d)
    for i in range(d):
        out[i] += cost[i] + d * theta[i]


@inlined
def _flux(theta: Array, U: Array, i: int, j: int) -> float:
    drop = U[i] - U[j]
    return 0.01 * (theta[i] - theta[j]) + max(drop, 0.0) * theta[i] + min(drop, 0.0) * theta[j]


@fast
def _g_on_a_ring(out: Array, theta: Array, U: Array, cost: Array) -> None:
    d = len(U)
    for i in range(d - 2):
        out[i + 1] = d * d * (_flux(theta, U, i, i + 1) - _flux(theta, U, i + 1, i + 2))
    out[0] = d * d * (_flux(theta, U, d - 1, 0) - _flux(theta, U, 0, 1))
    out[-1] = d * d * (_flux(theta, U, d - 2, d - 1) - _flux(theta, U, d - 1, 0))


def _march(field: Callable[..., None]) -> Callable[..., None]:
    @fast
    def march(y: Array, given: Array, cost: Array, dt: float, is_backwards: bool) -> None:
        """Even rows are the steps' ends. Odd ones are their middles, by a cubic."""
        d, last, way = y.shape[1], len(y) - 1, -1 if is_backwards else 1
        slopes, trial, row = np.empty((5, d)), np.empty(d), last if is_backwards else 0
        field(slopes[0], y[row], given[row], cost)
        for _ in range(last // 2):
            here, middle, there = y[row], y[row + way], y[row + 2 * way]
            for stage in range(3):
                reach = dt if stage == 2 else dt / 2
                for i in range(d):
                    trial[i] = here[i] + reach * slopes[stage, i]
                field(slopes[stage + 1], trial, given[row + way * (1 + stage // 2)], cost)
            for i in range(d):
                there[i] = here[i] + dt / 6 * (slopes[0, i] + slopes[3, i] + 2 * (slopes[1, i] + slopes[2, i]))
            row += 2 * way
            field(slopes[4], there, given[row], cost)
            for i in range(d):
                middle[i] = (here[i] + there[i]) / 2 + dt / 8 * (slopes[0, i] - slopes[4, i])
                slopes[0, i] = slopes[4, i]

    return march


def _alternation(h: Callable[..., None], g: Callable[..., None]) -> Callable[..., Array]:
    values, shares = _march(h), _march(g)

    def solve(cost: Array, start: Array, steps: int, damping: float, tolerance: float) -> Array:
        """U at t = 0, for T = 1 and no terminal cost. It alternates the two equations, with Anderson's acceleration."""
        expected = np.tile(start, (2 * steps + 1, 1))
        U, outcome = np.zeros(expected.shape), expected.copy()
        rises, moves = np.zeros((2, _MEMORY, expected.size))
        overlaps, before = np.eye(_MEMORY), None
        for attempt in range(400):
            values(U, expected, cost, 1 / steps, True)
            shares(outcome, U, cost, 1 / steps, False)
            residual = (outcome - expected).ravel()
            if not np.abs(residual).max() > tolerance:
                break
            plain = following = expected.ravel() + damping * residual
            if before is not None:
                k, held = (attempt - 1) % _MEMORY, slice(min(attempt, _MEMORY))
                np.subtract(residual, before[0], out=rises[k])
                np.subtract(plain, before[1], out=moves[k])
                overlaps[k, held] = overlaps[held, k] = rises[held] @ rises[k]
                amounts = np.linalg.lstsq(overlaps[held, held], rises[held] @ residual, rcond=1e-14)[0]
                following = plain - amounts @ moves[held]
            expected, before = following.reshape(U.shape), (residual, plain)
        return U[0]

    return solve


all_moves, ring = _alternation(_h_of_all_moves, _g_of_all_moves), _alternation(_h_on_a_ring, _g_on_a_ring)
