"""Whether a narrow feature in the shares, such as a pulse, may lie between the nodes of a path."""

from collections.abc import Callable

import numpy as np

from mfg2gen.analysis.analysis import Analysis
from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.formulas import values
from mfg2gen.formulas.features import CHANGE, SHORTEST
from mfg2gen.formulas.graph import Formula, inputs_of, is_counting_number, nodes
from mfg2gen.formulas.inputs import TIME, Role
from mfg2gen.formulas.intervals import Interval, enclose_every_part
from mfg2gen.formulas.operations import Shape, shape_of
from mfg2gen.programs.program import Section
from mfg2gen.programs.steps import Loop

Sampler = Callable[[Indices], Array]
"""This maps slots to their values on each interval, of shape (intervals, slots, samples)."""

MAX_SUSPECTS = 2000
"""If more intervals than this seem to hide something, it is the bounds that are loose."""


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
            else:
                point[name] = (
                    loop.constants[:, name.place, None]
                    if name.role is Role.CONSTANT
                    else sample(loop.reads[:, name.place])
                )
        box = {
            name: Interval(x.min(axis=-1), x.max(axis=-1)) if np.ndim(x) else Interval(x, x)
            for name, x in point.items()
        }
        seen, bounds = values.of_every_part(parts, point), enclose_every_part(parts, box)
        with np.errstate(all="ignore"):
            for part in parts:
                largest = np.max(np.abs(seen[part]), axis=(0, 2), where=np.isfinite(seen[part]), initial=0)
                beyond = np.maximum(
                    bounds[part].high - seen[part].max(axis=2), seen[part].min(axis=2) - bounds[part].low
                )
                is_suspect |= ((beyond > CHANGE * largest) & np.isfinite(beyond)).any(axis=1)
    is_suspect &= np.ptp(times, axis=1) > SHORTEST * analysis.horizon
    return is_suspect & (is_suspect.sum() <= MAX_SUSPECTS)


def _may_hide(part: Formula) -> bool:
    """Tell whether a part could have a feature between samples. A polynomial cannot, and a step has its own level."""
    if not part.holds_shares or Role.OTHER in part.roles:
        return False
    if part.operation == "*":
        return sum(_may_hide(factor) for factor in part.arguments) > 1
    if part.operation == "**":
        return not is_counting_number(part.arguments[1])
    is_a_function = bool(part.arguments) and part.operation != "+" and shape_of(part) in (Shape.SMOOTH, Shape.KINK)
    return is_a_function or part.operation in ("floor", "ceil")
