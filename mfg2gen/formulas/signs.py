"""Whether a formula is negative anywhere in a box, by branch and bound."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.formulas.boxes import Boxes
from mfg2gen.formulas.graph import Formula
from mfg2gen.formulas.inputs import Input
from mfg2gen.formulas.intervals import Box, Interval, enclose
from mfg2gen.formulas.switches import ROUND_OFF, epsilon_at
from mfg2gen.formulas.values import Point, evaluate, size

MAX_OPEN = 1024
"""So many boxes are cut in one pass. Beyond this, those with the highest bounds are given up, and so is a proof."""

MAX_BOXES = 16 * MAX_OPEN
MAX_PASSES = 64

_SOME_PLACES = np.sqrt([0.002, 0.07, 0.2, 0.5, 0.9])  # No likely formula switches at one of these.


class Sign(NamedTuple):
    """This is a proof that a formula is never negative; or a point where it is; or, if it is too near zero, neither."""

    is_proved: bool
    counter_example: dict[Input, float] | None = None


def first_negative(formula: Formula, points: Point) -> dict[Input, float] | None:
    """Return the first of the points at which the formula is negative by more than round-off."""
    value = evaluate(formula, points)
    if not (value < 0).any():
        return None
    is_negative = (value < -ROUND_OFF * size(formula, points)) | (value == -np.inf)
    for k in map(tuple, np.argwhere(is_negative)[:1]):
        return {name: float(np.broadcast_to(x, value.shape)[k]) for name, x in points.items()}
    return None


def is_proved_nonnegative(formula: Formula, domain: Box) -> bool:
    """Tell whether it is proved that a formula is never negative, without seeking a counter-example."""
    if formula.operation == "number":
        return bool(formula.value >= 0)
    return _is_proved(formula, tuple((name, span) for name, span in domain.items() if name in formula.inputs))


@lru_cache(64)
def _is_proved(formula: Formula, sides: tuple[tuple[Input, Interval], ...]) -> bool:
    """Try the proof. A point where it is negative is quicker to find than bounds that fail."""
    if first_negative(formula, {name: low + (high - low) * _SOME_PLACES for name, (low, high) in sides}):
        return False
    return is_nonnegative(formula, {name: np.array(span) for name, span in sides}).is_proved


def is_nonnegative(formula: Formula, edges: Mapping[Input, Array]) -> Sign:
    """Prove that a formula is never negative, or find a point where it is.

    `edges` has the two ends of each input's domain, and between them any places at which to start cutting.
    """
    domain = {name: Interval(x[0], x[-1]) for name, x in edges.items()}
    if enclose(formula, domain).low >= 0:
        return Sign(True)
    middle = {name: float(x[len(x) // 2] + x[(len(x) - 1) // 2]) / 2 for name, x in edges.items()}
    if not formula.inputs:
        return Sign(False, first_negative(formula, middle))
    boxes = Boxes.between({name: Interval(x[:-1], x[1:]) for name, x in edges.items() if name in formula.inputs})

    def depth(boxes: Boxes) -> Any:
        return -enclose(formula, boxes.intervals).low

    def fraction_left(before: Array, boxes: Boxes) -> Any:
        return np.where((after := depth(boxes)) == before, 1, np.maximum(after, 0) / before)

    is_proved, spent = True, 0
    for _ in range(MAX_PASSES):
        depths = depth(boxes)
        deepest = np.argsort(-depths[depths > 0], kind="stable")
        is_proved &= len(deepest) <= MAX_OPEN
        boxes = boxes.only(depths > 0).only(deepest[:MAX_OPEN])
        if not boxes.number:
            return Sign(is_proved)
        if found := first_negative(formula, middle | boxes.centres):
            return Sign(False, found)
        if (spent := spent + boxes.number) > MAX_BOXES:
            break
        epsilons = np.array([epsilon_at(low, domain[name]) for name, low in zip(boxes.names, boxes.low, strict=True)])
        lengths = (boxes.high - boxes.low) / epsilons
        with np.errstate(all="ignore"):
            sides = boxes.best_sides(partial(fraction_left, depth(boxes)), lengths)
        # What is left of a box within ε of a switch is the case that is not taken there.
        is_long = lengths[sides, np.arange(boxes.number)] > 1
        boxes = boxes.only(is_long).cut(sides[is_long])
    return Sign(False)
