"""Interval arithmetic on arrays: the bounds of single operations, given those of their arguments.

The bounds hold for the values that are defined, and are NaN where none is. They are not rounded outwards, so they
hold to round-off. A rule that takes a `function` gets the one that evaluates its operation at points.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

LARGEST = np.finfo(float).max
GAMMA_IS_LEAST_AT = 1.4616321449683623

Function = Callable[..., Any]


class Interval(NamedTuple):
    low: Any
    high: Any


EVERYWHERE = Interval(-np.inf, np.inf)


def _hull(*values: Any) -> Interval:
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _within(x: Interval, domain: Interval) -> Interval:
    """Return the part of x that lies in a function's domain."""
    inside = np.where((x.high >= domain.low) & (x.low <= domain.high), 0, np.nan)
    return Interval(np.maximum(x.low, domain.low) + inside, np.minimum(x.high, domain.high) + inside)


def _unbounded_where(pole: Any, x: Interval) -> Interval:
    return Interval(np.where(pole, -np.inf, x.low), np.where(pole, np.inf, x.high))


def _passes(x: Interval, place: float, period: float) -> Any:
    """Tell whether x holds `place` plus some multiple of the period."""
    return np.floor((x.high - place) / period) >= np.ceil((x.low - place) / period)


def increasing(function: Function, *parts: Interval) -> Interval:
    """Bound an operation that does not decrease in any argument."""
    return Interval(*(function(*ends) for ends in zip(*parts, strict=True)))


def monotone(function: Function, x: Interval, domain: Interval = EVERYWHERE) -> Interval:
    """Bound a function that rises, or falls, throughout its domain."""
    return _hull(*map(function, _within(x, domain)))


def even(function: Function, x: Interval) -> Interval:
    """Bound an even function that rises with the size of its argument."""
    return increasing(function, Interval(np.maximum(0, np.maximum(x.low, -x.high)), np.maximum(-x.low, x.high)))


def product(_: Function, *parts: Interval) -> Interval:
    return reduce(_times, parts)


def _times(x: Interval, y: Interval) -> Interval:
    for factor, other in ((x, y), (y, x)):
        if isinstance(factor.low, float) and factor.low == factor.high and 0 < abs(factor.low) < np.inf:
            low, high = factor.low * other.low, factor.low * other.high
            return Interval(low, high) if factor.low > 0 else Interval(high, low)
    # An infinite bound stands for finite values, so with 0 it gives 0.
    x, y = (Interval(np.maximum(z.low, -LARGEST), np.minimum(z.high, LARGEST)) for z in (x, y))
    return _hull(x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high)


def power(function: Function, base: Interval, exponent: Interval) -> Interval:
    is_fixed = isinstance(exponent.low, float) and exponent.low == exponent.high
    if not (is_fixed and exponent.low.is_integer()):
        exponents = exponent[:1] if is_fixed else exponent
        return _hull(*(function(x, y) for x in _within(base, Interval(0, np.inf)) for y in exponents))
    whole = exponent.low
    if whole % 2 == 0:
        return _hull(*even(lambda x: function(x, whole), base))
    ends = _hull(function(base.low, whole), function(base.high, whole))
    return ends if whole > 0 else _unbounded_where((base.low < 0) & (base.high >= 0), ends)


def wave(function: Function, x: Interval, crest: float) -> Interval:
    """Bound a sine wave that is 1 at `crest`."""
    ends = _hull(*map(function, x))
    return Interval(
        np.where(_passes(x, crest + np.pi, 2 * np.pi), -1, ends.low),
        np.where(_passes(x, crest, 2 * np.pi), 1, ends.high),
    )


def tangent(function: Function, x: Interval) -> Interval:
    return _unbounded_where(_passes(x, np.pi / 2, np.pi), increasing(function, x))


def gamma(function: Function, x: Interval) -> Interval:
    """Bound the gamma function or its logarithm."""
    least = np.clip(GAMMA_IS_LEAST_AT, x.low, x.high)
    return _unbounded_where(x.low < 0, _hull(*map(function, (*x, least))))


def polygamma(function: Function, order: Interval, x: Interval) -> Interval:
    """Bound a derivative of log Γ, which is monotone beyond its last pole."""
    ends = _hull(*(function(n, end) for n in order for end in x))
    return _unbounded_where((x.low <= 0) | (order.low != order.high), ends)


def angle(function: Function, y: Interval, x: Interval) -> Interval:
    corners = _hull(*(function(up, across) for up in y for across in x))
    on_the_cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    return Interval(np.where(on_the_cut, -np.pi, corners.low), np.where(on_the_cut, np.pi, corners.high))


def less(function: Function, x: Interval, y: Interval) -> Interval:
    return Interval(function(x.high, y.low), function(x.low, y.high))


def equal(_: Function, x: Interval, y: Interval) -> Interval:
    return Interval(1.0 * ((x.high <= y.low) & (y.high <= x.low)), 1.0 * ((x.low <= y.high) & (y.low <= x.high)))


def unequal(function: Function, x: Interval, y: Interval) -> Interval:
    truth = equal(function, x, y)
    return Interval(1 - truth.high, 1 - truth.low)


def cases(_: Function, *parts: Interval) -> Interval:
    low: Any = np.nan
    high: Any = np.nan
    for value, condition in zip(parts[-2::-2], parts[::-2], strict=True):
        low = np.where(condition.low, value.low, np.where(condition.high, np.fmin(low, value.low), low))
        high = np.where(condition.low, value.high, np.where(condition.high, np.fmax(high, value.high), high))
    return Interval(low, high)
