"""Three small games for SciPy's solve_bvp, each with its Jacobian in closed form. y holds U and then θ, by columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_bvp

Array = Any
Field = Callable[[Array, Array], Array]


def _solve(field: Field, jacobian: Field, start: Array, terminal: Array, end: float, tolerance: float) -> Array:
    """U at t = 0, where U(T) = terminal @ θ(T)."""
    d, t = len(start), np.linspace(0, end, 21)
    at_start, at_end = np.zeros((2, 2 * d, 2 * d))
    at_start[:d, d:], at_end[d:, :d], at_end[d:, d:] = np.eye(d), np.eye(d), -terminal
    found = solve_bvp(
        field,
        lambda a, b: at_start @ a + at_end @ b - np.pad(start, (0, d)),
        t,
        np.tile(np.pad(start, (d, 0))[:, None], len(t)),
        fun_jac=jacobian,
        bc_jac=lambda a, b: (at_start, at_end),
        tol=tolerance,
        max_nodes=100_000,
    )
    return found.y[:d, 0] if found.success else np.full(d, np.nan)


def _separable(rates: Array, slopes: Array, theta: Array, coupling: Array, discount: float) -> Array:
    """The Jacobian, from rates[i, j], the derivatives slopes[i, j, k] of those by Uᵏ, and that of the coupling."""
    d, each = len(theta), np.arange(len(theta))
    generator, flows = rates.copy(), theta[:, None, None] * slopes
    generator[each, each] -= rates.sum(axis=1)
    matrix = np.empty((2 * d, 2 * d, theta.shape[1]))
    matrix[:d, :d], matrix[:d, d:] = discount * np.eye(d)[..., None] - generator, -coupling
    matrix[d:, :d], matrix[d:, d:] = flows.sum(axis=0) - flows.sum(axis=1), generator.swapaxes(0, 1)
    return matrix


def _drift(rates: Array, theta: Array) -> Array:
    return np.einsum("in,ijn->jn", theta, rates) - theta * rates.sum(axis=1)


def cyclic(start: Array, tolerance: float) -> Array:
    unit = np.eye(3)
    coupling = 2 * (np.roll(unit, 1, axis=1) - np.roll(unit, 2, axis=1)) + unit / 2
    by_value = (unit[:, None] - unit)[..., None]

    def field(t: Array, y: Array) -> Array:
        rates = np.maximum(y[:3, None] - y[:3], 0)
        return np.vstack([(rates**2).sum(axis=1) / 2 - coupling @ y[3:], _drift(rates, y[3:])])

    def jacobian(t: Array, y: Array) -> Array:
        rates = np.maximum(y[:3, None] - y[:3], 0)
        return _separable(rates, (rates > 0)[:, :, None] * by_value, y[3:], coupling[..., None], 0)

    return _solve(field, jacobian, start, unit, 2, tolerance)


def migration(start: Array, tolerance: float) -> Array:
    city, unit = np.arange(1, 6), np.eye(5)[..., None]
    fare = ((1 + 0.25 * np.abs(city[:, None] - city)) * (city[:, None] != city))[..., None]

    def weights(U: Array) -> Array:
        return np.exp((U[:, None] - U - fare) / 0.5)

    def field(t: Array, y: Array) -> Array:
        U, theta, odds = y[:5], y[5:], weights(y[:5])
        total = odds.sum(axis=1)
        h = 0.3 * np.log(np.abs(theta)) - np.log(1 + 0.1 * city)[:, None] - 0.4 * np.log(total)
        return np.vstack([0.05 * U - h, _drift(0.8 * odds / total[:, None], theta)])

    def jacobian(t: Array, y: Array) -> Array:
        chances = (odds := weights(y[:5])) / odds.sum(axis=1, keepdims=True)
        slopes = 1.6 * chances[:, :, None] * (chances[:, None] - unit)
        return _separable(0.8 * chances, slopes, y[5:], 0.3 * unit / y[5:], 0.05)

    return _solve(field, jacobian, start, np.zeros((5, 5)), 30, tolerance)


def contacts(start: Array, tolerance: float) -> Array:
    """The guideline changes at t = 40. The two periods lie side by side, in a time from 0 to 1, and are joined."""
    length, guideline, wanted = (np.array(pair)[:, None] for pair in ((40, 10), (0.225, 0.15), (1, 0.7)))

    def parts(y: Array) -> tuple[Array, ...]:
        susceptible, infected, S, ill = y.reshape(4, 2, -1)
        loss, risk = infected - susceptible, guideline * ill
        return infected, S, ill, loss, risk, np.maximum(wanted - risk * loss / 10, 0)

    def field(t: Array, y: Array) -> Array:
        infected, S, ill, loss, risk, m = parts(y)
        slopes = [-5 * (wanted - m) ** 2 - risk * m * loss, 0.1 * infected - 1, -risk * m * S, risk * m * S - 0.1 * ill]
        return (length * np.array(slopes)).reshape(8, -1)

    def jacobian(t: Array, y: Array) -> Array:
        _, S, _, loss, risk, m = parts(y)
        zero, by_loss, by_ill = 0 * m, -(risk**2) * S / 10, guideline * S * (m - risk * loss / 10)
        infections = np.array([-by_loss, by_loss, risk * m, by_ill])
        rows = [[risk * m, -risk * m, zero, -guideline * m * loss], [zero, zero + 0.1, zero, zero], -infections]
        blocks = length * np.array([*rows, infections - np.array([0, 0, 0, 0.1])[:, None, None]])
        return np.einsum("abpn,pq->apbqn", blocks, np.eye(2)).reshape(8, 8, -1)

    def ends(a: Array, b: Array) -> Array:
        return np.concatenate([a[1::2] - b[::2], a[4::2] - start[:2], b[1:4:2]])

    t = np.linspace(0, 1, 21)
    guess = np.tile(np.repeat([0, 0, *start[:2]], 2)[:, None], len(t))
    found = solve_bvp(field, ends, t, guess, fun_jac=jacobian, tol=tolerance, max_nodes=100_000)
    return np.append(found.y[:4:2, 0], 0) if found.success else np.full(3, np.nan)
