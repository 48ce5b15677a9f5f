"""What costs and rates must satisfy, decided from the formulas.

`derive` applies these tests at the default parameters, and a solver applies them again to the values of a run.
They raise ValueError, which each caller turns into its own error.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NoReturn

import numpy as np

from mfg2gen.analysis.line import STATES, LineFormulas
from mfg2gen.base.arrays import Array, Mask
from mfg2gen.base.inputs import number
from mfg2gen.base.lazy import cached_property
from mfg2gen.formulas import graph, switches
from mfg2gen.formulas.graph import Formula
from mfg2gen.formulas.inputs import CONTROL, TIME, ZETA, Input
from mfg2gen.formulas.intervals import Interval, enclose
from mfg2gen.formulas.values import evaluate

REACH = 1e12
"""Controls are examined out to this distance from a bound, and down to its reciprocal."""

LEVELLED_OFF = 1e-3
"""A slope has a limit if it grows by less than this fraction over the last three decades of the control."""

_DECADES = np.geomspace(1 / REACH, REACH, 25)
_NO_MINIMUM = (
    "The cost of state {i} has no minimum once switching gains enough, because it is not superlinear in the control "
    "(assumption (A2)): see {point}. Give finite `bounds`, or a cost that grows faster. If it is a reward or a "
    "utility, write it with a minus sign."
)
_INSIDE = 1000  # Hairs from a kink, where the slope is that of the stretch beside it.


def inspect(formulas: LineFormulas) -> bool:
    """Refuse a game that breaks an assumption. Return whether an optimal rate can jump, as a bang-bang one does."""
    number("The discount", evaluate(formulas["discount"], {}), "nonnegative", failure=ValueError)
    try:
        if "given_potential" in formulas:
            _refuse_a_jump(formulas, formulas["given_potential"])
        jumps = [MoveInspection(formulas, i).run() for i in STATES]
    except switches.TooManyCrossings:
        raise ValueError("A formula switches too often to find every place. Make it smooth, or coarser.") from None
    return any(jumps)


def _refuse_a_jump(formulas: LineFormulas, potential: Formula) -> None:
    point, rise = switches.jumps(potential, ZETA, formulas.domain[ZETA], formulas.probes([potential], (TIME,)))
    if len(rise):
        raise ValueError(
            f"The potential jumps by {rise[0]:g} at {_place({name: x[0] for name, x in point.items()})}, and so has "
            "no gradient there. Add constants to its cases so that they meet, or give the cost instead."
        )


def _place(point: Mapping[Input, float]) -> str:
    return f"theta[1] = {point[ZETA]:g}, t = {point[TIME]:g}"


@lru_cache(16)
def _decades_between(low: float, high: float) -> Array:
    steps = [low + _DECADES, high - _DECADES] if np.isfinite([low, high]).any() else [-_DECADES, _DECADES]
    controls = np.unique(np.concatenate([[low, high], *steps]))
    return np.asarray(controls[np.isfinite(controls) & (controls >= low) & (controls <= high)])


class MoveInspection:
    """The tests of the move out of one state, over all shares, all times, and all controls within the bounds."""

    def __init__(self, formulas: LineFormulas, state: int) -> None:
        self.formulas, self.state, self.move = formulas, state, formulas.move(state)
        move = self.move
        self.lines = formulas.probes([move.effort, move.gearing, move.base, move.low, move.high])
        self.low, self.high = evaluate(move.low, self.lines), evaluate(move.high, self.lines)

    def run(self) -> bool:
        """Whether the optimal rate can jump."""
        self._check_bounds()
        self._check_rate()
        lines, starts, ends = self._stretches()
        with np.errstate(invalid="ignore"):
            self._check_defined(lines | {CONTROL: starts}, lines | {CONTROL: ends})
            self._check_convex()
            first, last = (evaluate(self.move.slope, lines | {CONTROL: m}) for m in (starts, ends))
            # The cost is convex and smooth along a stretch, so it is linear if its slope is the same at both ends.
            is_linear = (first == last) & (evaluate(self.move.gearing, lines) != 0)
            for side, far in ((1, ends), (-1, starts)):
                self._check_minimum(side, lines | {CONTROL: far}, is_linear)
        return bool(is_linear.any())

    def _refuse(self, message: str, point: Mapping[Input, float]) -> NoReturn:
        control = f"mu[{3 - self.state}] = {point[CONTROL]:g}, " if CONTROL in point else ""
        raise ValueError(message.format(i=self.state, point=control + _place(point)))

    def _refuse_where(self, broken: Mask, message: str, points: Mapping[Input, Array]) -> None:
        for k in np.flatnonzero(broken)[:1]:
            self._refuse(message, {name: values[k] for name, values in points.items()})

    def _check_bounds(self) -> None:
        broken = ~(self.low <= self.high) | (self.low == np.inf) | (self.high == -np.inf)
        crossed = [{name: x[k] for name, x in self.lines.items()} for k in np.flatnonzero(broken)[:1]]
        if point := crossed[0] if crossed else self.formulas.sign(self.move.high - self.move.low).counter_example:
            low, high = evaluate(self.move.low, point), evaluate(self.move.high, point)
            raise ValueError(
                f"The bounds of state {self.state} are ({low:g}, {high:g}): give a low bound that is not above the "
                "high one."
            )

    def _check_rate(self) -> None:
        """It is affine in the control, so its least value is at a bound."""
        message = "The rate out of state {i} is negative or undefined at {point}. Change `rate` or `bounds`."
        move = self.move
        for bound, side in ((move.low, -1), (move.high, 1)):
            if bound.operation == "number" and math.isinf(bound.value):
                bound = graph.number(side * REACH)
            rate = move.gearing * bound + move.base
            self._refuse_where(np.isnan(evaluate(rate, self.lines)), message, self.lines)
            if point := self.formulas.sign(rate).counter_example:
                self._refuse(message, point | {CONTROL: float(evaluate(bound, point))})

    @cached_property
    def controls(self) -> Array:
        """Ascending controls that span all the bounds, in decades from each end."""
        low, high = enclose(self.move.low, self.formulas.domain).low, enclose(self.move.high, self.formulas.domain).high
        return _decades_between(float(low), float(high))

    def _stretches(self) -> tuple[dict[Input, Array], Array, Array]:
        """The stretches of the control between its bounds and the cost's kinks: their (ζ, t), and their two ends."""
        span, count = Interval(*self.controls[[0, -1]]), len(self.low)
        line, kinks = switches.crossings(switches.switches([self.move.effort]), CONTROL, span, self.lines)
        line = np.concatenate([line, np.arange(count), np.arange(count)])
        edges = np.clip(np.concatenate([kinks, self.low, self.high]), self.low[line], self.high[line]).clip(*span)
        order = np.lexsort((edges, line))
        line, edges = line[order], edges[order]
        margin = _INSIDE * switches.hair(edges, span)
        starts, ends = (edges + margin)[:-1], (edges - margin)[1:]
        kept = (line[1:] == line[:-1]) & (starts < ends)
        return {name: x[line[1:][kept]] for name, x in self.lines.items()}, starts[kept], ends[kept]

    def _check_defined(self, starts: Mapping[Input, Array], ends: Mapping[Input, Array]) -> None:
        """The edges of a domain are among the kinks. A valid cost may overflow far out, so both ends must fail."""
        self._refuse_where(
            np.isnan(evaluate(self.move.effort, starts)) & np.isnan(evaluate(self.move.effort, ends)),
            "The cost of state {i} is not defined at {point}. Give `bounds` that keep the control where it is.",
            starts,
        )

    def _check_convex(self) -> None:
        message = (
            "The cost of state {i} is not convex in the control, which assumption (A1) requires: it bends down or "
            "jumps at {point}. Change the cost, or give `bounds` within which it is convex. If it is a reward or a "
            "utility, write it with a minus sign: players minimise."
        )
        move, controls = self.move, self.controls
        if len(controls) < 2:
            return
        if point := self.formulas.sign(self.within_bounds(move.curvature), controls).counter_example:
            self._refuse(message, point)
        span = Interval(*controls[[0, -1]])
        points, _ = switches.jumps(move.effort, CONTROL, span, self.lines)
        self._refuse_where(self._is_within_bounds(points), message, points)
        points, rise = switches.jumps(move.slope, CONTROL, span, self.lines, poles=True)
        self._refuse_where(self._is_within_bounds(points) & (rise < 0), message, points)

    def within_bounds(self, formula: Formula) -> Formula:
        """The formula, or 1 where the control is outside bounds that move in time."""
        low, high, control, one = self.move.low, self.move.high, graph.variable(CONTROL), graph.number(1)
        if not low.inputs and not high.inputs:
            return formula
        return Formula(
            "cases", formula, Formula("and", Formula("<=", low, control), Formula("<=", control, high)), one, one
        )

    def _is_within_bounds(self, points: Mapping[Input, Array]) -> Mask:
        if not len(points[CONTROL]):
            return np.zeros(0, bool)
        return (evaluate(self.move.low, points) <= points[CONTROL]) & (
            points[CONTROL] <= evaluate(self.move.high, points)
        )

    def levels_off(self, points: Mapping[Input, Array]) -> Mask:
        """Whether the slope of the cost has a limit, at far controls."""
        slope, nearer = (evaluate(self.move.slope, {**points, CONTROL: points[CONTROL] / k}) for k in (1, 1000))
        with np.errstate(invalid="ignore"):
            return np.asarray(np.isfinite(slope) & (np.abs(slope - nearer) <= LEVELLED_OFF * np.abs(slope)))

    def _check_minimum(self, side: int, far: Mapping[Input, Array], is_linear: Mask) -> None:
        """Without a bound on this side, the slope of the cost must outgrow what switching gains, at least at t = T."""
        bound = self.move.high if side > 0 else self.move.low
        unbounded = np.isinf(evaluate(bound, far)) & (side * far[CONTROL] > REACH / 2)
        if not unbounded.any():
            return
        slope = side * evaluate(self.move.slope, far)
        too_cheap = is_linear | (slope < 0) | ((slope == 0) & (evaluate(self.move.gearing, far) != 0))
        if self.levels_off(far).any():
            gain = self.formulas["terminal_gain"] if self.state == 1 else -self.formulas["terminal_gain"]
            shares = self.formulas.probes([self.move.effort, self.move.gearing, gain], (ZETA,))[ZETA]
            at_end = {ZETA: shares, TIME: np.full_like(shares, self.formulas.horizon)}
            at_end[CONTROL] = np.full_like(shares, side * REACH)
            surplus = side * evaluate(self.move.gearing * gain - self.move.slope, at_end)
            self._refuse_where(self.levels_off(at_end) & (surplus > 0), _NO_MINIMUM, at_end)
        self._refuse_where(unbounded & too_cheap, _NO_MINIMUM, far)
