"""The problems in one control, at some points: their bounds, and the stretches between their kinks."""

import numpy as np

from mfg2gen.analysis.analysis import Analysis
from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.base.lazy import cached_property
from mfg2gen.formulas import switches
from mfg2gen.formulas.graph import Formula, inputs_of
from mfg2gen.formulas.inputs import CONTROL, OF_THE_SHARES, TIME, Input, Role
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.values import bind, evaluate
from mfg2gen.programs.program import NO_LINK, Problems

REACH = 1e12
"""Controls are examined out to this distance from a bound, and down to its reciprocal."""
MAX_LINES = 4096
"""So many distinct problems of one loop are examined, unless it has more members than this."""

_DECADES = np.geomspace(1 / REACH, REACH, 25)
_EVEN = np.linspace(0, 1, 18)[1:-1]
_INSIDE = 1000  # This is the distance, in units of ε, from a kink or a bound.
LINE = Input(Role.NUMBER)
"""This is an input that no formula holds, by which a point knows its line."""


def varies(formula: Formula) -> bool:
    """Tell whether a formula depends on the shares or the time."""
    return not formula.roles.isdisjoint((Role.TIME, Role.SCHEDULE, *OF_THE_SHARES))


def bounds(analysis: Analysis, slots: Array, times: Array) -> Array:
    """Return the low and the high bound of each link's control, of shape (2, links, points).

    The slots hold the sums.
    """
    found = np.empty((2, len(analysis.network.links), len(times)))
    for problems in analysis.program.problems:
        point = problems.loop.point(slots, analysis.known | {TIME: times}) | {CONTROL: slots[problems.unknown]}
        has_a_link = problems.link != NO_LINK
        found[:, problems.link[has_a_link]] = [evaluate(bound, point)[has_a_link] for bound in problems.bounds]
    return found


class Lines:
    """These are the problems in one control at some points.

    Each line is a member of a loop in `Program.problems`, at one point. Those with equal inputs are one line.
    """

    def __init__(self, analysis: Analysis, problems: Problems, slots: Array, times: Array) -> None:
        self.problems, loop = problems, problems.loop
        self.cost, self.slope, self.curvature, low, high = (bind(x, analysis.known) for x in loop.outputs)
        self.formulas = (self.cost, self.slope, self.curvature, low, high)
        count = min(len(times), max(2, MAX_LINES // len(loop.reads))) if any(map(varies, self.formulas)) else 1
        self.points = points = np.unique(np.linspace(0, len(times) - 1, count).astype(int))
        """These are those of the points that are used. One will do, if nothing varies."""
        inputs = loop.point(slots[:, points], analysis.known | {TIME: times[points]})
        names, shape = sorted(inputs_of(self.formulas) - {CONTROL}), (len(loop.reads), len(points))
        table = np.array([np.zeros(shape), *(np.broadcast_to(inputs[name], shape) for name in names)])
        _, first, line = np.unique(table.reshape(len(table), -1), axis=1, return_index=True, return_inverse=True)
        self.line_of: Indices = line.reshape(shape)
        self.member, self.point = first // len(points), points[first % len(points)]
        self.inputs = {name: row.ravel()[first] for name, row in zip(names, table[1:], strict=True)}
        self.low, self.high = (self.at(bound, np.zeros((len(first), 1)))[:, 0] for bound in (low, high))

    def along(self, controls: Array) -> dict[Input, Array]:
        return {name: x[:, None] for name, x in self.inputs.items()} | {CONTROL: controls}

    def at(self, formula: Formula, controls: Array) -> Array:
        """Evaluate a formula at these controls, in the shape (lines, controls)."""
        return np.where(np.isnan(controls), np.nan, evaluate(formula, self.along(controls)))

    @cached_property
    def span(self) -> Interval:
        return Interval(float(max(self.low.min(), -REACH)), float(min(self.high.max(), REACH)))

    @cached_property
    def corners(self) -> Array:
        """These are the bounds and the kinks of each line, ascending. The high bound fills up the row."""
        found = switches.switches([self.cost])
        line, places = switches.crossings(found, CONTROL, self.span, self.inputs or {LINE: self.low})
        order = np.argsort(line, kind="stable")
        line, places = line[order], places[order]
        rank = np.arange(len(line)) - np.searchsorted(line, line)
        corners = np.repeat(self.high[:, None], rank.max(initial=-1) + 3, axis=1)
        corners[:, 0], corners[line, rank + 1] = self.low, places
        return np.asarray(np.sort(corners.clip(self.low[:, None], self.high[:, None]).clip(-REACH, REACH)))

    @cached_property
    def stretches(self) -> tuple[Array, Array, Mask]:
        """This says where each starts and ends, just inside its corners, and whether it has any length."""
        margin = _INSIDE * switches.epsilon_at(self.corners, Interval(0, min(1, self.span.high - self.span.low)))
        starts, ends = (self.corners + margin)[:, :-1], (self.corners - margin)[:, 1:]
        return starts, ends, starts < ends

    @cached_property
    def probes(self) -> Array:
        """These are ascending controls: both ends of each stretch, even steps, and decades from each bound;
        then NaN.
        """
        (starts, ends, is_long), low, high = self.stretches, self.corners[:, :1], self.corners[:, -1:]
        sides = np.where(np.hstack([is_long, is_long]), np.hstack([starts, ends]), np.nan)
        about_zero = np.broadcast_to(np.concatenate([-_DECADES, _DECADES]), (len(low), 2 * len(_DECADES)))
        found = np.hstack([sides, low + (high - low) * _EVEN, low + _DECADES, high - _DECADES, about_zero])
        return np.sort(np.where((found >= starts[:, :1]) & (found < high), found, np.nan))

    @cached_property
    def is_linear(self) -> Mask:
        """This marks the stretches on which the cost is linear.

        The cost is convex and smooth there, so it is if its slope is the same at both ends.
        """
        starts, ends, is_long = self.stretches
        return np.asarray(is_long & (self.at(self.slope, starts) == self.at(self.slope, ends)))
