"""Whether a narrow feature in the shares, such as a pulse, may lie between the nodes of a path."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mfg2gen.analysis.analysis import Analysis
from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.formulas import values
from mfg2gen.formulas.features import CHANGE, SHORTEST
from mfg2gen.formulas.graph import Formula, inputs_of, is_counting_number, nodes
from mfg2gen.formulas.inputs import TIME, Input, Role
from mfg2gen.formulas.interval_rules import increasing, monotone
from mfg2gen.formulas.intervals import Interval, enclose_every_part
from mfg2gen.formulas.operations import OPERATIONS, Shape, shape_of
from mfg2gen.programs.program import Section
from mfg2gen.programs.steps import Loop

Sampler = Callable[[Indices], Array]
"""This maps slots to their values on each interval, of shape (intervals, slots, samples)."""

MAX_SUSPECTS = 2000
"""If more intervals than this seem to hide something, it is the bounds that are loose."""

_STRETCHES = 4

Places = list[tuple[Loop, list[Formula]]]


def places(analysis: Analysis) -> Places:
    """Return the parts that may hide something, with their loops."""
    loops = analysis.program.loops(Section.SUMS | Section.COUPLINGS | Section.RATES | Section.EFFORTS)
    return [(loop, parts) for loop in loops if (parts := list(filter(_may_hide, nodes(*loop.outputs))))]


def suspects(analysis: Analysis, watched: Places, times: Array, sample: Sampler) -> Mask:
    """Return the intervals in which the bounds of some part of a formula reach well beyond all its samples."""
    is_suspect = np.zeros(len(times), bool)
    for loop, parts in watched:
        point = dict(analysis.known)
        for name in inputs_of(parts) - set(point):
            if name == TIME:
                point[name] = times[:, None]
            elif name.role is Role.CONSTANT:
                point[name] = loop.constants[None, :, name.place, None]
            else:
                point[name] = sample(loop.reads[: 1 if name.place in loop.common else None, name.place])
        with np.errstate(all="ignore"):
            if len(loop.reads) == 1 or _may_change_much(parts, point):
                is_suspect |= _reach_beyond(parts, point)
    is_suspect &= np.ptp(times, axis=1) > SHORTEST * analysis.horizon
    return is_suspect & (is_suspect.sum() <= MAX_SUSPECTS)


def _hull(point: Mapping[Input, Any], axes: tuple[int, ...]) -> dict[Input, Interval]:
    return {name: Interval(x.min(axes), x.max(axes)) if np.ndim(x) else Interval(x, x) for name, x in point.items()}


def _may_change_much(parts: list[Formula], point: Mapping[Input, Any]) -> bool:
    """Tell whether some part may change enough to hide anything. For many members, this is far quicker to rule out.

    It takes a few stretches of the path, each as one box.
    """
    count = max(len(x) for x in point.values() if np.ndim(x))
    for stretch in np.array_split(np.arange(count), min(count, _STRETCHES)):
        own = {name: x[stretch] if np.ndim(x) and len(x) > 1 else x for name, x in point.items()}
        bounds = enclose_every_part(parts, _hull(own, (0, 2)))
        for low, high in (bounds[part] for part in parts):
            if not (high - low <= CHANGE * np.maximum(low, -high)).all():
                return True
    return False


def _reach_beyond(parts: list[Formula], point: Mapping[Input, Any]) -> Mask:
    seen, bounds = values.of_every_part(parts, point), enclose_every_part(parts, _hull(point, (2,)))
    found = np.zeros(1, bool)
    for part in parts:
        largest = np.max(np.abs(seen[part]), axis=(0, 2), where=np.isfinite(seen[part]), initial=0)
        beyond = np.maximum(bounds[part].high - seen[part].max(axis=2), seen[part].min(axis=2) - bounds[part].low)
        found = found | ((beyond > CHANGE * largest) & np.isfinite(beyond)).any(axis=1)
    return found


def _is_monotone(part: Formula) -> bool:
    """Tell whether a part only rises or only falls with the one share or sum that it holds, and holds no time."""
    moving = [x for x in part.arguments if x.holds_shares or TIME in x.inputs]
    if len(moving) != 1:
        return not part.arguments and part.holds_shares
    rule = OPERATIONS[part.operation].bounds
    is_a_root = part.operation == "**" and part.arguments[1].operation == "number" and part.arguments[1].value % 2 != 0
    keeps_order = part.operation in ("+", "*", "min", "max") or getattr(rule, "func", rule) in (increasing, monotone)
    return (keeps_order or is_a_root) and _is_monotone(moving[0])


def _may_hide(part: Formula, is_whole: bool = True) -> bool:
    """Tell whether a part could have a feature between samples.

    A polynomial cannot, and a step has its own level. Nor can a monotone part, unless it is one factor of several.
    """
    if not part.holds_shares or Role.OTHER in part.roles or (is_whole and _is_monotone(part)):
        return False
    if part.operation == "*":
        return sum(_may_hide(factor, is_whole=False) for factor in part.arguments) > 1
    if part.operation == "**":
        return not is_counting_number(part.arguments[1])
    is_a_function = bool(part.arguments) and part.operation != "+" and shape_of(part) in (Shape.SMOOTH, Shape.KINK)
    return is_a_function or part.operation in ("floor", "ceil")
