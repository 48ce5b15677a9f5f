"""A reference for Example I, by SciPy."""

import numpy as np
from scipy import integrate, optimize


def example_one(share: float) -> tuple[float, float]:
    """w and Υ at t = 0, to about 1e-11, for a share below ½. That equilibrium is the one that ends lowest."""

    def field(tau: float, y: np.ndarray) -> list[float]:
        zeta, w, _ = y
        a, b = max(w, 0.0), max(-w, 0.0)
        effort = (zeta * a * a + (1 - zeta) * b * b) / 2
        return [zeta * a - (1 - zeta) * b, 1 - 2 * zeta - w * abs(w) / 2, zeta * (1 - zeta) + effort]

    def start(final: float) -> np.ndarray:
        terminal = [final, 2 * final - 1, final * (final - 1)]
        return integrate.solve_ivp(field, (0, 5), terminal, "DOP853", rtol=3e-14, atol=3e-14).y[:, -1]

    high = next(final for final in np.arange(0.19, 0.2, 5e-4) if start(final)[0] > share)
    _, w, potential = start(optimize.brentq(lambda final: start(final)[0] - share, high - 5e-4, high, xtol=1e-16))
    return w, potential
