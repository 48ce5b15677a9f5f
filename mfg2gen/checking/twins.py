"""The first-order schemes in plain NumPy, from the model's functions of a point. They are slow, and easy to read."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.solving.line.functions import Functions


def _differences(u: Array, left: float, right: float) -> tuple[Array, Array]:
    steps = np.diff(u, prepend=left, append=right)
    return steps[:-1], steps[1:]


def players(model: Functions, U: Array, zeta: Array, t: float) -> Array:
    """Return the derivative of U in τ, as each function here does for its unknown."""
    n, best = len(zeta) - 1, model.optimum(U[0] - U[1], zeta, t)
    (behind_1, ahead_1), (behind_2, ahead_2) = (_differences(u, u[0], u[-1]) for u in U)
    k = np.arange(n + 1)
    return np.array([
        best.h1 - k * best.a * behind_1 + (n - k) * np.roll(best.b, -1) * ahead_1,
        best.h2 - k * np.roll(best.a, 1) * behind_2 + (n - k) * best.b * ahead_2,
    ]) - model.discount() * U  # fmt: skip


def _r_and_q(model: Functions, w: Array, zeta: Array, t: float) -> tuple[Array, Array]:
    best = model.optimum(w, zeta, t)
    return zeta * best.a - (1 - zeta) * best.b, best.h1 - best.h2 - model.discount() * w


def primal(model: Functions, w: Array, zeta: Array, t: float) -> Array:
    r, q = _r_and_q(model, w, zeta, t)
    return q - r * np.where(r > 0, *_differences(w, w[0], w[-1])) / (zeta[1] - zeta[0])


def dual(model: Functions, Z: Array, upsilon: Array, t: float, limits: tuple[float, float]) -> Array:
    r, q = _r_and_q(model, upsilon, Z, t)
    return r - q * np.where(q > 0, *_differences(Z, *limits)) / (upsilon[1] - upsilon[0])


def potential(model: Functions, Upsilon: Array, zeta: Array, t: float, godunov: bool = True) -> Array:
    """Use Godunov's flux by its definition: the greatest H̃ between rising slopes, and the least between
    falling ones.
    """
    behind, ahead = (step / (zeta[1] - zeta[0]) for step in _differences(Upsilon, Upsilon[0], Upsilon[-1]))
    behind[0], ahead[-1] = ahead[0], behind[-1]
    if godunov:
        low, high = behind.copy(), ahead.copy()
        for _ in range(60):
            middle = (low + high) / 2
            rising = _r_and_q(model, middle, zeta, t)[0] < 0
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        least = np.minimum(model.hamiltonian(behind, zeta, t), model.hamiltonian(ahead, zeta, t))
        flux = np.where(behind < ahead, model.hamiltonian(low, zeta, t), least)
    else:
        change = model.optimum(ahead, zeta, t).h2 - model.optimum(behind, zeta, t).h2
        flux = model.hamiltonian(behind, zeta, t) + (1 - zeta) * change
    return flux - model.discount() * Upsilon


def dual_potential(model: Functions, Phi: Array, upsilon: Array, t: float, limits: tuple[float, float]) -> Array:
    dx, rho = upsilon[1] - upsilon[0], model.discount()
    behind, ahead = (step / dx for step in _differences(Phi, Phi[0] - dx * limits[0], Phi[-1] + dx * limits[1]))
    speeds = [np.abs(_r_and_q(model, upsilon, behind + s * (ahead - behind), t)[1]) for s in (0, 0.2764, 0.7236, 1)]
    mean = sum(rho * upsilon * Z - model.hamiltonian(upsilon, Z, t) for Z in (behind, ahead)) / 2
    return mean + np.max(speeds, axis=0) * (ahead - behind) / 2 - rho * Phi
