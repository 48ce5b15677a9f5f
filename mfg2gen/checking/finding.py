"""One line of a report, and the points at which claims are sampled."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfg2gen.arrays import Array


class Finding(NamedTuple):
    claim: str
    status: str
    """"proved", "sampled" or "failed"."""
    detail: str = ""
    required: bool = False
    """Whether a failure is a fault in mfg2gen, rather than a property that a valid model may lack."""

    def __str__(self) -> str:
        remark = " (information)" if self.status == "failed" and not self.required else ""
        return f"{self.status:8} {self.claim}{remark}{': ' + self.detail if self.detail else ''}"


def sampled(claim: str, broken: NDArray[np.bool_], required: bool = False, /, **shown: Array) -> Finding:
    """A pass, or the first counter-example with the values in `shown`."""
    if not broken.any():
        return Finding(claim, "sampled", f"{broken.size} points", required)
    k = tuple(np.argwhere(broken)[0])
    example = ", ".join(f"{name} = {np.broadcast_to(v, broken.shape)[k]:.6g}" for name, v in shown.items())
    return Finding(claim, "failed", f"at {example}", required)


def differs(a: Array, b: Array, tolerance: float) -> NDArray[np.bool_]:
    """Two values agree if they are close, or if neither is finite."""
    with np.errstate(invalid="ignore"):
        close = np.abs(a - b) <= tolerance * (1 + np.minimum(np.abs(a), np.abs(b)))
    return ~close & (np.isfinite(a) | np.isfinite(b))


def points(horizon: float, count: int = 400) -> tuple[Array, Array, Array]:
    """Seeded values of w, ζ and t."""
    random = np.random.default_rng(0)
    w = random.choice([-1, 1], count) * 10 ** random.uniform(-2, 0.6, count)
    return w, random.uniform(0.002, 0.998, count), random.uniform(0, horizon, count)
