"""Aiyagari's economy as an economist would write it with SciPy: sparse policy iteration inside Brent's method."""

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

DISCOUNT, RISK = 0.05, 0.11


def capital(points: int) -> float:
    """The two productivities lie side by side, so the matrix is banded. Each price starts from the last values."""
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
