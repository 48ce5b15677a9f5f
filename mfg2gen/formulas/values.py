"""The values of formulas at points."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.formulas.graph import ZERO, Formula, nodes, number, rebuilt
from mfg2gen.formulas.inputs import Input
from mfg2gen.formulas.operations import OPERATIONS

Point = Mapping[Input, Any]
"""This is a number or an array for each input. They broadcast together."""


def of_every_part(formulas: Sequence[Formula], point: Point) -> dict[Formula, Any]:
    values: dict[Formula, Any] = {}
    with np.errstate(all="ignore"):
        for node in nodes(*formulas):
            if node.operation == "number":
                values[node] = np.float64(node.value)
            elif node.operation == "input":
                values[node] = np.asarray(point[node.value], dtype=float)
            else:
                values[node] = OPERATIONS[node.operation].value(*(values[part] for part in node.arguments))
    return values


def _spread(values: Any, point: Point) -> Array:
    """Broadcast values into a new array."""
    return np.full(np.broadcast_shapes(*set(map(np.shape, point.values()))), values)


def evaluate(formula: Formula, point: Point) -> Array:
    """Return the formula in double precision, in the broadcast shape of the point. Where it is not real, it is NaN."""
    is_known = formula.operation == "number"
    return _spread(formula.value if is_known else of_every_part([formula], point)[formula], point)


def size(formula: Formula, point: Point) -> Array:
    """Return what the formula would be if none of its terms cancelled. Its round-off is in proportion to this."""
    values = of_every_part([formula], point)
    sizes: dict[Formula, Any] = {}
    with np.errstate(all="ignore"):
        for node, value in values.items():
            if node.operation in ("+", "*", "cases"):
                sizes[node] = OPERATIONS[node.operation].value(*(sizes[part] for part in node.arguments))
            else:
                sizes[node] = np.abs(value)
    return _spread(sizes[formula], point)


def bind(formula: Formula, known: Mapping[Input, float]) -> Formula:
    """Return the formula with numbers for some inputs, and without the parts that then have no effect."""
    if formula.inputs.isdisjoint(known):
        return formula

    def rule(node: Formula, parts: list[Formula]) -> Formula:
        if node.inputs.isdisjoint(known):
            return node
        return folded(node.operation, parts) if parts else number(known[node.value])

    return rebuilt([formula], rule)[0]


def folded(operation: str, parts: list[Formula]) -> Formula:
    """Return the operation on these parts, as far as their numbers decide it."""
    if not any(part.arguments or part.inputs for part in parts):
        if operation in ("+", "*"):  # Python's own floats are quicker, and raise nothing here.
            return number(OPERATIONS[operation].value(*(part.value for part in parts)))
        with np.errstate(all="ignore"):
            return number(OPERATIONS[operation].value(*(np.float64(part.value) for part in parts)))
    if operation in ("*", "and") and ZERO in parts:
        return ZERO
    if operation == "**" and parts[1] is ZERO:
        return number(1)
    return _open_cases(Formula("cases", *parts)) if operation == "cases" else Formula(operation, *parts)


def _open_cases(formula: Formula) -> Formula:
    """Drop the cases that are never reached. If all that remain have one value, return that."""
    kept: list[Formula] = []
    for value, condition in formula.cases:
        if condition is not number(0):
            kept += value, condition
        if condition is number(1):
            return value if set(kept[::2]) == {value} else Formula("cases", *kept)
    return Formula("cases", *kept) if kept else number(math.nan)
