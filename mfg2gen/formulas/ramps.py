"""A formula with its steps turned into ramps, so that it is continuous. As their width vanishes, it is as it was."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mfg2gen.formulas.graph import ONE, ZERO, Formula, choice, nodes, number, power, total

_HALF = number(0.5)


class Ramped(NamedTuple):
    formulas: list[Formula]
    edges: list[Formula]
    """Each passes 0 where a ramp begins or ends."""


def ramped(formulas: Sequence[Formula], width: Formula, is_wanted: Callable[[Formula], bool]) -> Ramped:
    """Replace the steps that are wanted by ramps.

    A ramp is `width` times as wide as the terms that it compares are large.
    """
    edges: list[Formula] = []

    def rise(level: Formula, size: Formula, sharp: Formula) -> Formula:
        """Return a ramp from 0 where the level is negative to 1 where it is positive."""
        span = width * size
        edges.extend([level + _HALF * span, level - _HALF * span])
        ramp = Formula("min", ONE, Formula("max", ZERO, _HALF + level * power(span, -1)))
        return choice(Formula("<", ZERO, span), ramp, sharp)

    new: dict[Formula, Formula] = {}
    is_soft: dict[Formula, bool] = {}  # Whether a condition may lie between 0 and 1.
    for node in nodes(*formulas):
        operation, parts = node.operation, [new[part] for part in node.arguments]
        same = node.with_arguments(parts)
        is_soft[node] = False
        if operation in ("<", "<=") and is_wanted(node):
            new[node], is_soft[node] = rise(parts[1] - parts[0], total(*map(_size, parts)), same), True
        elif operation == "heaviside" and is_wanted(node):
            new[node] = rise(parts[0], _size(parts[0]), same)
        elif operation == "sign" and is_wanted(node):
            new[node] = number(2) * rise(parts[0], _size(parts[0]), _HALF + _HALF * same) - ONE
        elif operation in ("floor", "ceil") and is_wanted(node):
            nearest = Formula("floor", parts[0] + _HALF)
            below = nearest - ONE if operation == "floor" else nearest
            new[node] = below + rise(parts[0] - nearest, ONE, same - below)
        elif operation == "cases" and any(is_soft[condition] for _, condition in node.cases):
            new[node] = parts[-2]
            for value, weight in zip(parts[-4::-2], parts[-3::-2], strict=True):
                new[node] = _blend(weight, value, new[node])
        else:  # "and", "or" and "not" are min, max and 1 − x, which suit soft conditions as they are.
            new[node] = same
            is_soft[node] = operation in ("and", "or", "not") and any(is_soft[part] for part in node.arguments)
    return Ramped([new[formula] for formula in formulas], list(dict.fromkeys(edges)))


def _size(formula: Formula) -> Formula:
    """Return what it would be if its terms did not cancel."""
    return total(*map(_size, formula.arguments)) if formula.operation == "+" else Formula("abs", formula)


def _blend(weight: Formula, first: Formula, second: Formula) -> Formula:
    """Blend two sides along a ramp. Each side need only be defined where it is taken."""
    only_first = Formula("or", Formula("==", weight, ONE), Formula("!=", second, second))
    only_second = Formula("or", Formula("==", weight, ZERO), Formula("!=", first, first))
    return choice(only_first, first, choice(only_second, second, second + weight * (first - second)))
