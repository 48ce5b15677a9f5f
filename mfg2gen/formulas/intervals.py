"""Bounds on a formula over many boxes at once. They are wider than need be only where an input recurs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfg2gen.formulas.graph import Formula, nodes
from mfg2gen.formulas.inputs import Input
from mfg2gen.formulas.interval_rules import Interval as Interval
from mfg2gen.formulas.operations import OPERATIONS

Box = Mapping[Input, Interval]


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
                operation = OPERATIONS[node.operation]
                bounds[node] = operation.bounds(operation.value, *(bounds[part] for part in node.arguments))
    return bounds


def reached(formulas: Sequence[Formula], bounds: Mapping[Formula, Interval]) -> dict[Formula, Any]:
    """Return, for each part, the boxes in which its value may count. It does not in a case that is not taken."""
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
