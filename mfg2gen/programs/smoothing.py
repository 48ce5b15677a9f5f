"""A loop's formulas as the kernels compute them: with ramps for thresholds, and kept off their poles."""

import math
from collections.abc import Sequence

from mfg2gen.formulas.graph import Formula, inputs_of, is_counting_number, nodes, number, rebuilt, renamed, variable
from mfg2gen.formulas.inputs import GREATEST_SHARE, LEAST_SHARE, SMOOTHING, Role
from mfg2gen.formulas.operations import OPERATIONS, Shape, shape_of
from mfg2gen.formulas.ramps import Ramped, ramped
from mfg2gen.programs.steps import Loop, Purpose

RAMP = 0.1
"""This is the width of a threshold in the shares at full smoothing, relative to the size of what it compares."""
POLE_INSET = 1e-100
"""A formula that may be infinite where a share is 0 sees at least this."""
FULLEST = math.nextafter(1, 0)
"""One that may be infinite where a share is 1 sees at most this."""
_TINY = number(2.3e-308)


def is_threshold(part: Formula) -> bool:
    """Tell whether a part jumps as the shares move. Such a step is smoothed, and one in time or in a control is not."""
    is_a_step = shape_of(part) is Shape.STEP and part.operation not in ("==", "!=")
    return is_a_step and part.holds_shares and Role.OTHER not in part.roles


def may_have_a_pole(part: Formula) -> bool:
    """Tell whether a part is undefined for some shares, even if those lie outside [0, 1]."""
    if part.operation == "**":
        return part.arguments[0].holds_shares and not is_counting_number(part.arguments[1])
    return bool(part.arguments and OPERATIONS[part.operation].edges) and part.holds_shares


def with_ramps(formulas: Sequence[Formula]) -> Ramped:
    """Turn each threshold in the shares into a ramp, whose width is in proportion to the smoothing."""
    return ramped(formulas, RAMP * variable(SMOOTHING), is_threshold)


def with_limits(loop: Loop) -> list[Formula]:
    """Return a loop's outputs, with μ log μ at its limit where μ = 0."""

    def rule(node: Formula, parts: list[Formula]) -> Formula:
        if node.operation == "log" and loop.purpose in (Purpose.EFFORT, Purpose.TAX) and Role.OTHER in node.roles:
            parts = [Formula("max", _TINY, *parts)]
        return node.with_arguments(parts)

    return rebuilt(loop.outputs, rule)


def as_computed(loop: Loop) -> list[Formula]:
    """Return a loop's outputs with their limits and their ramps, and with the shares held off any pole."""
    outputs = with_limits(loop) if loop.purpose is Purpose.LEVEL else with_ramps(with_limits(loop)).formulas
    at_risk = inputs_of(part for part in nodes(*loop.outputs) if may_have_a_pole(part))
    least, most = variable(LEAST_SHARE), variable(GREATEST_SHARE)
    held = {x: Formula("min", most, Formula("max", least, variable(x))) for x in at_risk if x.role is Role.SHARE}
    return [renamed(output, held) for output in outputs]
