"""What parameters, costs and rates must satisfy, tested on numbers.

`derive` applies these tests at the default parameters, and a solver applies them again to the values of a run.
They raise ValueError, which each caller turns into its own error.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

ASSUMPTIONS: dict[str, Callable[[float], bool]] = {
    "positive": lambda x: x > 0,
    "negative": lambda x: x < 0,
    "nonnegative": lambda x: x >= 0,
    "nonpositive": lambda x: x <= 0,
    "nonzero": lambda x: x != 0,
    "integer": lambda x: x == round(x),
    "even": lambda x: x % 2 == 0,
    "odd": lambda x: x % 2 == 1,
}

SHARES = np.array([0.5, 0.001, 0.03, 0.11, 0.23, 0.37, 0.63, 0.77, 0.89, 0.97, 0.999])
MOMENTS = np.array([1.0, 0.0, 0.13, 0.29, 0.41, 0.59, 0.71, 0.87])


class MoveSample(NamedTuple):
    """One state's cost c, c' and c'' at some controls, its rate `gearing * m + base`, and its bounds."""

    cost: Array
    slope: Array
    curvature: Array
    gearing: Array
    base: Array
    low: Array
    high: Array


def number(name: str, value: Any, assumptions: Iterable[str] = ()) -> float:
    """`value` as a finite float that meets SymPy's `assumptions`."""
    try:
        if isinstance(value, str | bytes | np.complexfloating):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a real number, not {value!r}.") from None
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, not {result}.")
    for assumption in assumptions:
        if not ASSUMPTIONS[assumption](result):
            raise ValueError(f"{name} must be {assumption}, not {result:g}.")
    return result


def controls_between(low: Array, high: Array) -> Array:
    """Ascending controls from `low` to `high`, along a new last axis; an infinite bound is replaced by a far one."""
    near = np.geomspace(1e-6, 1e-2, 9)[:-1]
    fractions = np.concatenate([[0], near, np.linspace(0.01, 0.99, 141), 1 - near[::-1], [1]])
    reach = np.concatenate([[0], near, np.geomspace(0.01, 30, 130), np.geomspace(40, 1e8, 20)])
    low, high = low[..., None], high[..., None]
    with np.errstate(invalid="ignore"):
        return np.select(
            [np.isfinite(low) & np.isfinite(high), np.isfinite(low), np.isfinite(high)],
            [np.minimum(low + (high - low) * fractions, high), low + reach, high - reach[::-1]],
            np.sinh(24 * fractions - 12),
        )


def inspect_move(i: int, sample: Callable[[Array, Array, Array], MoveSample], gain: Array, horizon: float) -> bool:
    """Test the move out of state `i`, and return whether its optimal rate can jump, as a bang-bang one does.

    `sample(m, zeta, t)` broadcasts, and `gain` is what the move gains at t = T, at each of `SHARES`.
    """
    zeta, t = np.meshgrid(SHARES, horizon * MOMENTS)
    ends = sample(np.zeros_like(zeta), zeta, t)
    m = controls_between(ends.low, ends.high)
    zeta, t = zeta[..., None], t[..., None]
    at = sample(m, zeta, t)

    def refuse(broken: NDArray[np.bool_], message: str) -> None:
        if broken.any():
            k = tuple(np.argwhere(broken)[0])
            place = f"theta[1] = {zeta[k[:2]][0]:g}, t = {t[k[:2]][0]:g}"
            point = f"mu[{3 - i}] = {m[k]:g}, {place}"
            raise ValueError(message.format(i=i, point=point, place=place, low=at.low[k], high=at.high[k]))

    with np.errstate(all="ignore"):
        refuse(
            ~(at.low <= at.high) | (at.low == np.inf) | (at.high == -np.inf),
            "The bounds of state {i} are ({low:g}, {high:g}): give a low bound that is not above the high one.",
        )
        rate = at.gearing * m + at.base
        refuse(
            ~(rate >= -1e-12 * np.abs(at.base)),
            "The rate out of state {i} is negative or undefined at {point}. Change `rate` or `bounds`.",
        )
        moderate = np.abs(m) < 35  # Beyond this a valid cost may overflow, or its curvature underflow.
        interior = (m > at.low) & (m < at.high)
        overflowed = np.maximum.accumulate(at.cost == np.inf, axis=-1)
        refuse(
            np.isnan(at.cost) & interior & ~overflowed,
            "The cost of state {i} is not defined at {point}. Give `bounds` that keep the control where it is.",
        )
        refuse(
            _breaks_convexity(m, at),
            "The cost of state {i} is not convex in the control, which assumption (A1) requires: it bends down or "
            "jumps just above {point}. Change the cost, or give `bounds` within which it is convex.",
        )
        flat = (at.curvature == 0) & interior & (at.gearing != 0)
        wanted = at.gearing * np.where(t == horizon, gain[:, None], np.nan)
        for side, bound, end in ((1, at.high, -1), (-1, at.low, 0)):
            unbounded = np.isinf(bound) & (m == m[..., [end]])
            linear_tail = (flat | moderate).all(axis=-1, keepdims=True)
            slope, halfway = side * at.slope, side * at.slope[..., [end - 5 * side]]
            levels_off = (slope - halfway < 1e-3 * (1 + np.abs(slope))) & (at.gearing != 0)
            too_cheap = (slope < 0) | (levels_off & (slope <= np.fmax(0, side * wanted)))
            refuse(
                unbounded & (linear_tail | too_cheap),
                "The cost of state {i} has no minimum once switching gains enough, because it is not superlinear in "
                "the control (assumption (A2)): see {point}. Give finite `bounds`, or a cost that grows faster.",
            )
        return bool((flat[..., 1:] & flat[..., :-1] & moderate[..., 1:]).any())


def _breaks_convexity(m: Array, at: MoveSample) -> NDArray[np.bool_]:
    """A convex function's rise over an interval lies between what its slopes at the two ends would give."""
    width, rise = np.diff(m), np.diff(at.cost)
    least, most = at.slope[..., :-1] * width, at.slope[..., 1:] * width
    typical = np.nanmedian(np.where(np.isfinite(at.cost), np.abs(at.cost), 0), axis=-1, keepdims=True)
    slack = 1e-11 * (np.abs(at.cost[..., 1:]) + np.abs(at.cost[..., :-1]) + typical)
    bends = at.curvature[..., :-1] * width**2 < -slack
    sinks = (at.cost[..., :-1] == -np.inf) | (np.isfinite(slack) & (least == np.inf))
    result: NDArray[np.bool_] = (rise < least - slack) | (rise > most + slack) | bends | sinks
    return result


def potential_defect(terms: Callable[[Array, Array, Array], Array], horizon: float) -> str | None:
    """A point where the game is not potential, or None.

    `terms(w, zeta, t)` stacks ζ ∂h₁/∂ζ and (1 − ζ) ∂h₂/∂ζ. The condition ∂g₁/∂ζ = ∂q/∂w says that their sum does
    not depend on w.
    """
    sizes = np.array([0.7, 0.003, 0.05, 0.3, 1.7, 4.1, 11.0, 60.0])
    w, zeta, t = np.meshgrid(np.concatenate([[0], sizes, -sizes]), SHARES, horizon * MOMENTS, indexing="ij")
    with np.errstate(all="ignore"):
        parts = terms(w, zeta, t)
        total, size = parts.sum(axis=0), np.abs(parts).sum(axis=0)
        broken = np.abs(total - total[0]) > 1e-9 * (size + size[0]) + 1e-13 * (1 + w**2)
    if not broken.any():
        return None
    k = tuple(np.argwhere(broken)[0])
    return f"∂g₁/∂ζ and ∂q/∂w differ between w = 0 and w = {w[k]:g}, at ζ = {zeta[k]:g}, t = {t[k]:g}"
