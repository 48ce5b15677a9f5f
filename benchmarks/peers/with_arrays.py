"""The steps as whole-array expressions: in a Python loop for NumPy, and in one compiled loop for JAX."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
Array = Any


def _potential(xp: Any, n: int, dt: float) -> tuple[Array, Callable[[Array], Array], Callable[[Array], Array]]:
    zeta = np.arange(n + 1) / n
    left, right, F, zero = np.sqrt(zeta / 2), -np.sqrt((1 - zeta) / 2), zeta * (1 - zeta), np.zeros(1)

    def step(u: Array) -> Array:
        slope = xp.concatenate((zero, u[1:] - u[:-1], zero))
        steeper = xp.maximum(xp.maximum(left * slope[:-1], right * slope[1:]), 0.0)
        return u + dt * n * (F - steeper * steeper)

    return -n * F, step, lambda u: u / n


def _players(xp: Any, n: int, dt: float) -> tuple[Array, Callable[[Array], Array], Callable[[Array], Array]]:
    down = np.arange(n + 1.0)
    up, f, g, zero = n - down, 1 - down / n, down / n, np.zeros(1)

    def step(state: Array) -> Array:
        U, V = state
        w = xp.concatenate((zero, U - V, zero))
        a, dU, dV = xp.maximum(w, 0.0), *(xp.concatenate((zero, u[1:] - u[:-1], zero)) for u in state)
        b = a - w
        return (
            U + dt * (f - a[1:-1] * (0.5 * a[1:-1] + down * dU[:-1]) + up * b[2:] * dU[1:]),
            V + dt * (g - b[1:-1] * (0.5 * b[1:-1] - up * dV[1:]) - down * a[:-2] * dV[:-1]),
        )

    return (g, f), step, lambda state: state[0]


_SCHEMES = {"potential": _potential, "players": _players}


def with_numpy(name: str, n: int, dt: float, steps: int) -> Array:
    state, step, result = _SCHEMES[name](np, n, dt)
    for _ in range(steps):
        state = step(state)
    return result(state)


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _compiled(name: str, n: int, dt: float, steps: int) -> Array:
    state, step, result = _SCHEMES[name](jnp, n, dt)
    return result(jax.lax.fori_loop(0, steps, lambda _, state: step(state), state))


def with_jax(name: str, n: int, dt: float, steps: int) -> Array:
    return np.asarray(_compiled(name, n, dt, steps))
