"""Anderson's method for long vectors, with the normal equations kept up to date."""

from collections.abc import Callable
from typing import Any

import numpy as np

Array = Any


def fixed_point(excess: Callable[[Array], Array], x: Array, tolerance: float, memory: int, mixing: float) -> Array:
    """A zero of `excess`, relative to the largest entry of x. The last call is at that point."""
    rises, steps, gram = np.empty((memory, x.size)), np.empty((memory, x.size)), np.zeros((memory, memory))
    before = step = x
    for done in range(500):
        now = excess(x)
        if np.abs(now).max() <= tolerance * np.abs(x).max():
            return x
        row, used = (done - 1) % memory, min(done, memory)
        if done:
            np.subtract(now, before, out=rises[row])
            rises[row] /= (length := np.linalg.norm(rises[row]))
            steps[row] = step / length + mixing * rises[row]
            gram[row, :used] = gram[:used, row] = rises[:used] @ rises[row]
        amounts = np.linalg.solve(gram[:used, :used] + 1e-13 * np.eye(used), rises[:used] @ now)
        before, step = now, mixing * now - amounts @ steps[:used]
        x = x + step
    raise RuntimeError("The peer did not converge.")
