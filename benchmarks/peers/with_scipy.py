"""What an economist would write with SciPy."""

import numpy as np
from scipy import integrate, optimize, sparse
from scipy.sparse.linalg import splu

DISCOUNT, RISK = 0.05, 0.11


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


def capital(points: int) -> float:
    """Aiyagari's economy, by sparse policy iteration inside Brent's method.

    The two productivities lie side by side, so the matrix is banded. Each price starts from the last values.
    """
    wealth = np.linspace(1e-10, 40, points)[:, None]
    step, size = wealth[1, 0] - wealth[0, 0], 2 * points
    switches = np.tile([RISK, 0.0], points)[:-1]
    values: list[np.ndarray] = []

    def excess(supposed: float) -> float:
        interest, wage = 0.033 * (1.5 / supposed) ** 0.67 - 0.05, 0.067 * (supposed / 1.5) ** 0.33
        income = wage * np.array([1, 2]) + interest * wealth
        value, up, down = values.pop() if values else np.log(income) / DISCOUNT, *np.zeros((2, points, 2))
        for _ in range(100):
            spent = step / np.maximum(np.diff(value, axis=0), 1e-9)
            up[:-1], down[1:] = np.maximum(income[:-1] - spent, 0), np.clip(spent - income[1:], 0, 20 * income[1:])
            rises, falls = up.ravel() / step, down.ravel() / step
            bands = [-falls[2:], -switches, rises + falls + RISK, -switches, -rises[:-2]]
            leaving = sparse.diags_array(bands, offsets=range(-2, 3), format="csc")
            factors = splu(leaving + DISCOUNT * sparse.eye_array(size, format="csc"), "NATURAL")
            before, value = value, factors.solve(np.log(income - up + down).ravel()).reshape(points, 2)
            if np.abs(value - before).max() < 1e-7:
                break
        values.append(value)
        law = splu(leaving + 1e-12 * sparse.eye_array(size, format="csc"), "NATURAL").solve(np.ones(size), "T")
        return float(law @ np.repeat(wealth, 2) / law.sum() - supposed)

    return float(optimize.brentq(excess, 0.2, 0.8, xtol=1e-10))
