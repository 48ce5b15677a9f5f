"""Interval arithmetic on arrays: bounds on a formula over many boxes at once.

The bounds hold for the values that are defined, and are NaN where none is. They are not rounded outwards, so they
hold to round-off. Each operation's bounds are the closest there are; a formula's are wider where an input recurs.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.formulas.graph import Formula, nodes
from mfg2gen.formulas.values import OPERATIONS

LARGEST = np.finfo(float).max
GAMMA_IS_LEAST_AT = 1.4616321449683623


class Interval(NamedTuple):
    low: Any
    high: Any


Box = Mapping[str, Interval]


def enclose(formula: Formula, box: Box) -> Interval:
    if formula.operation == "number":
        return Interval(np.float64(formula.value), np.float64(formula.value))
    return enclose_every_part([formula], box)[formula]


def enclose_every_part(formulas: Sequence[Formula], box: Box) -> dict[Formula, Interval]:
    bounds: dict[Formula, Interval] = {}
    with np.errstate(all="ignore"):
        for node in nodes(*formulas):
            if node.operation == "number":
                bounds[node] = Interval(np.float64(node.value), np.float64(node.value))
            elif node.operation == "input":
                bounds[node] = Interval(*(np.asarray(end, dtype=float)[()] for end in box[node.value]))
            else:
                bounds[node] = _RULES[node.operation](*(bounds[part] for part in node.arguments))
    return bounds


def reached(formulas: Sequence[Formula], bounds: Mapping[Formula, Interval]) -> dict[Formula, Any]:
    """For each part, the boxes in which its value may count. It does not in a case that is not taken."""
    counts: dict[Formula, Any] = dict.fromkeys(formulas, True)
    for node in reversed(nodes(*formulas)):
        here = counts[node]
        if node.operation != "cases":
            for part in node.arguments:
                counts[part] = counts.get(part, False) | here
            continue
        for value, condition in node.cases:
            counts[condition] = counts.get(condition, False) | here
            counts[value] = counts.get(value, False) | (here & (bounds[condition].high > 0))
            here = here & (bounds[condition].low == 0)
    return counts


def _hull(*values: Any) -> Interval:
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _within(x: Interval, low: float, high: float) -> Interval:
    """The part of x in a function's domain."""
    inside = np.where((x.high >= low) & (x.low <= high), 0, np.nan)
    return Interval(np.maximum(x.low, low) + inside, np.minimum(x.high, high) + inside)


def _increasing(name: str, *parts: Interval) -> Interval:
    """An operation that does not decrease in any argument."""
    return Interval(*(OPERATIONS[name](*ends) for ends in zip(*parts, strict=True)))


def _monotone(name: str, low: float, high: float, x: Interval) -> Interval:
    return _hull(*map(OPERATIONS[name], _within(x, low, high)))


def _times(x: Interval, y: Interval) -> Interval:
    for factor, other in ((x, y), (y, x)):
        if isinstance(factor.low, float) and factor.low == factor.high and 0 < abs(factor.low) < np.inf:
            low, high = factor.low * other.low, factor.low * other.high
            return Interval(low, high) if factor.low > 0 else Interval(high, low)
    # An infinite bound stands for finite values, so with 0 it gives 0.
    x, y = (Interval(np.maximum(z.low, -LARGEST), np.minimum(z.high, LARGEST)) for z in (x, y))
    return _hull(x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high)


def _absolute(x: Interval) -> Interval:
    return Interval(np.maximum(0, np.maximum(x.low, -x.high)), np.maximum(-x.low, x.high))


def _power(base: Interval, exponent: Interval) -> Interval:
    power = OPERATIONS["**"]
    is_fixed = isinstance(exponent.low, float) and exponent.low == exponent.high
    if is_fixed and not exponent.low.is_integer():
        return _hull(*(power(x, exponent.low) for x in _within(base, 0, np.inf)))
    if not is_fixed:
        return _hull(*(power(x, y) for x in _within(base, 0, np.inf) for y in exponent))
    whole = exponent.low
    if whole % 2 == 0:
        return _hull(*(power(x, whole) for x in _absolute(base)))
    ends = _hull(power(base.low, whole), power(base.high, whole))
    return ends if whole > 0 else _unbounded_where((base.low < 0) & (base.high >= 0), ends)


def _unbounded_where(pole: Any, x: Interval) -> Interval:
    return Interval(np.where(pole, -np.inf, x.low), np.where(pole, np.inf, x.high))


def _passes(x: Interval, place: float, period: float) -> Any:
    """Whether x holds `place` plus some multiple of the period."""
    return np.floor((x.high - place) / period) >= np.ceil((x.low - place) / period)


def _wave(name: str, crest: float, x: Interval) -> Interval:
    ends = _hull(*map(OPERATIONS[name], x))
    return Interval(
        np.where(_passes(x, crest + np.pi, 2 * np.pi), -1, ends.low),
        np.where(_passes(x, crest, 2 * np.pi), 1, ends.high),
    )


def _gamma(name: str, x: Interval) -> Interval:
    least = np.clip(GAMMA_IS_LEAST_AT, x.low, x.high)
    return _unbounded_where(x.low < 0, _hull(*map(OPERATIONS[name], (*x, least))))


def _angle(y: Interval, x: Interval) -> Interval:
    corners = _hull(*(np.atan2(up, across) for up in y for across in x))
    on_the_cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    return Interval(np.where(on_the_cut, -np.pi, corners.low), np.where(on_the_cut, np.pi, corners.high))


def _less(name: str, x: Interval, y: Interval) -> Interval:
    return Interval(OPERATIONS[name](x.high, y.low), OPERATIONS[name](x.low, y.high))


def _equal(x: Interval, y: Interval) -> Interval:
    return _increasing("and", _less("<=", x, y), _less("<=", y, x))


def _not(truth: Interval) -> Interval:
    return Interval(1 - truth.high, 1 - truth.low)


def _cases(*parts: Interval) -> Interval:
    low: Any = np.nan
    high: Any = np.nan
    for value, condition in zip(parts[-2::-2], parts[::-2], strict=True):
        low = np.where(condition.low, value.low, np.where(condition.high, np.fmin(low, value.low), low))
        high = np.where(condition.low, value.high, np.where(condition.high, np.fmax(high, value.high), high))
    return Interval(low, high)


_INCREASING = ("+", "max", "min", "and", "or", "sign", "heaviside", "floor", "ceil")
_INCREASING_FUNCTIONS = ("exp", "atan", "sinh", "tanh", "asinh", "erf")
_RULES: dict[str, Callable[..., Interval]] = {
    **{name: partial(_increasing, name) for name in (*_INCREASING, *_INCREASING_FUNCTIONS)},
    "log": partial(_monotone, "log", 0, np.inf),
    "acosh": partial(_monotone, "acosh", 1, np.inf),
    "erfc": partial(_monotone, "erfc", -np.inf, np.inf),
    **{name: partial(_monotone, name, -1, 1) for name in ("asin", "acos", "atanh")},
    "*": lambda *parts: reduce(_times, parts),
    "**": _power,
    "abs": _absolute,
    "cosh": lambda x: _increasing("cosh", _absolute(x)),
    "sin": partial(_wave, "sin", np.pi / 2),
    "cos": partial(_wave, "cos", 0),
    "tan": lambda x: _unbounded_where(_passes(x, np.pi / 2, np.pi), _increasing("tan", x)),
    "atan2": _angle,
    **{name: partial(_gamma, name) for name in ("gamma", "lgamma")},
    **{name: partial(_less, name) for name in ("<", "<=")},
    "==": _equal,
    "!=": lambda x, y: _not(_equal(x, y)),
    "not": _not,
    "cases": _cases,
}
