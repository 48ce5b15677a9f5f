"""What costs and rates must satisfy.

Bounds prove it where they can. Elsewhere a counter-example is sought at true points of the simplex: when a model is
derived, at its corners and in every cell of time; and after each solve, at the points that the path took.
The tests raise ValueError, which each caller turns into its own error.
"""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from mfg2gen.analysis.analysis import Analysis
from mfg2gen.analysis.controls import LINE, Lines, bounds, varies
from mfg2gen.analysis.line_assumptions import REACH
from mfg2gen.base.arrays import Array, Mask
from mfg2gen.base.inputs import number
from mfg2gen.formulas import signs, switches, values
from mfg2gen.formulas.graph import nodes
from mfg2gen.formulas.inputs import CONTROL, OF_THE_SHARES, TIME, Role
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import ROUND_OFF
from mfg2gen.programs import steps
from mfg2gen.programs.program import Section, Tie
from mfg2gen.programs.smoothing import is_threshold
from mfg2gen.programs.steps import Descent, Loop, Purpose
from mfg2gen.records.labels import name_of_state

MAX_ENTRIES = 2**21
"""Slots times points."""

MAX_POINTS = 4096
BOUNDED_INSTANCES = 8
"""Of one loop, whose curvature is searched by branch and bound."""

_JOINT_PROBES = 48
_ANYWHERE = np.sqrt([0.002, 0.2, 0.9])  # No likely formula vanishes at all of these.
_NOT_CONVEX = (
    "The cost of {state} is not {how}convex in {what}, which assumption (A1) requires: it bends down or jumps at "
    "{point}. Change the cost, or give `bounds` within which it is convex. If it is a reward or a utility, write it "
    "with a minus sign: players minimise."
)
_NO_MINIMUM = (
    "The cost of {state} has no minimum once moving gains enough, because it is not superlinear in {what} (assumption "
    "(A2)): see {point}. Give finite `bounds`, or a cost that grows faster. If it is a reward or a utility, write it "
    "with a minus sign."
)


class NotConvexAlone(ValueError):
    """A member of a pool, or its level. The cost may still be convex in all its controls together."""


def spread_points(analysis: Analysis) -> tuple[Array, Array]:
    """Shares and times: the centre, corners, and seeded points between them, through every cell of time."""
    d, random = len(analysis.network.states), np.random.default_rng(0)
    cells = analysis.in_time.probes() if analysis.is_timed else np.array([analysis.horizon / 2])
    count = min(max(64, 4 * len(cells)), MAX_POINTS, max(8, MAX_ENTRIES // analysis.program.size))
    shares = random.dirichlet(np.full(d, 0.5), count)
    corners = np.arange(1, count, 2)
    shares[corners] *= 1e-6
    shares[corners, random.permutation(d)[np.arange(len(corners)) % d]] += 1 - 1e-6
    shares[0] = 1 / d
    return shares, np.resize(random.permutation(cells), count)


def inspect(analysis: Analysis, shares: Array | None = None, times: Array | None = None) -> None:
    number("The discount", analysis.discount, "nonnegative", failure=ValueError)
    is_again = shares is not None
    try:
        if shares is None or times is None:
            shares, times = spread_points(analysis)
            _refuse_a_jump(analysis)
        count = min(MAX_POINTS, 1 + MAX_ENTRIES // analysis.program.size, len(times))
        kept = np.linspace(0, len(times) - 1, count).round().astype(int)
        with np.errstate(all="ignore"):
            _Inspection(analysis, shares[kept], times[kept]).run(is_again)
    except switches.TooManyCrossings:
        raise ValueError("A formula switches too often to find every place. Make it smooth, or coarser.") from None


def first_jump(analysis: Analysis, loops: Sequence[Loop]) -> tuple[float, float] | None:
    """The share or the sum at which a term of these loops jumps, and how far it rises."""
    for loop in (loop for loop in loops if any(map(is_threshold, nodes(*loop.outputs)))):
        for term in analysis.instances(loop, loop.outputs[0], BOUNDED_INSTANCES):
            for name in (name for name in sorted(term.inputs) if name.role in OF_THE_SHARES):
                others = {x: analysis.horizon * _ANYWHERE if x == TIME else _ANYWHERE for x in term.inputs - {name}}
                span = Interval(0.0, 1.0) if name.role is Role.SHARE else Interval(-REACH, REACH)
                point, rise = switches.jumps(term, name, span, others)
                if len(rise):
                    return float(point[name][0]), float(rise[0])
    return None


def _refuse_a_jump(analysis: Analysis) -> None:
    if jump := first_jump(analysis, analysis.program.loops(Section.POTENTIAL, Purpose.POTENTIAL)):
        raise ValueError(
            f"The potential jumps by {jump[1]:g} where a share or a mean is {jump[0]:g}, and so has no gradient there. "
            "Add constants to its cases so that they meet, or give the cost instead."
        )


def joint_hessians(analysis: Analysis, step: Descent, slots: Array, times: Array) -> list[Array]:
    """For each problem, of shape (points, size, size), at the controls that are in the slots."""
    steps.run(step.body, slots, analysis.known | {TIME: times})
    return [
        slots[first : first + size**2].T.reshape(-1, size, size)
        for first, size in zip(step.hessian, step.size, strict=True)
    ]


class _Inspection:
    def __init__(self, analysis: Analysis, shares: Array, times: Array) -> None:
        self.analysis, self.program, self.network = analysis, analysis.program, analysis.network
        self.shares, self.times, self.slots = shares, times, analysis.slots_at(shares, times, Section.SUMS)
        self.low, self.high = bounds(analysis, self.slots, times)
        self.is_shared = np.zeros(self.program.size, bool)
        """The controls that a pool or a joint cost may hold back."""

    def run(self, is_again: bool) -> None:
        """A second time, at other points, a cost that is the same at all points is left out."""
        self._check_bounds()
        for problems in self.program.problems:
            self.is_shared[problems.unknown] = problems.tie is not Tie.ALONE
            if problems.tie is not Tie.JOINT and (not is_again or any(map(varies, problems.loop.outputs))):
                self._check_cost(Lines(self.analysis, problems, self.slots, self.times))
        for step in self.program.sections[Section.CHOICE]:
            if isinstance(step, Descent):
                self._check_joint(step)
        self._check_rates()
        self._check_gradient()

    def _place(self, point: int) -> str:
        shares = self.shares[point]
        largest = np.sort(np.argsort(-shares, kind="stable")[:4])
        listed = ", ".join(f"{name_of_state(self.network.states[k])}: {shares[k]:.4g}" for k in largest)
        return f"theta = {{{listed}{', ...' * (len(shares) > 4)}}}, t = {self.times[point]:g}"

    def _control(self, link: int) -> str:
        return f"mu[{self.network.states[self.network.links[link, 1]]!r}]"

    def _check_bounds(self) -> None:
        low, high = self.low, self.high
        for link, point in np.argwhere(~(low <= high) | (low == np.inf) | (high == -np.inf))[:1]:
            raise ValueError(
                f"The bounds of {self.network.move(link)} are ({low[link, point]:g}, {high[link, point]:g}): give a "
                "low bound that is not above the high one."
            )

    # Costs in one control

    def _refuse(self, message: str, lines: Lines, line: int, control: float, place: str = "") -> NoReturn:
        unknown, state, link = (
            x[lines.member[line]] for x in (lines.problems.unknown, lines.problems.state, lines.problems.link)
        )
        what = self._control(link) if link >= 0 else "the sum of its controls"
        point = f"{what} = {control:g}, {place or self._place(lines.point[line])}"
        text = message.format(state=self.network.state(state), how="", what=what, point=point)
        raise (NotConvexAlone if message is _NOT_CONVEX and self.is_shared[unknown] else ValueError)(text)

    def _refuse_where(self, broken: Mask, message: str, lines: Lines, controls: Array) -> None:
        for line, k in np.argwhere(broken)[:1]:
            self._refuse(message, lines, line, controls[line, k])

    def _check_cost(self, lines: Lines) -> None:
        starts, ends, is_long = lines.stretches
        self._refuse_where(
            is_long & np.isnan(lines.at(lines.effort, starts)) & np.isnan(lines.at(lines.effort, ends)),
            "The cost of {state} is not defined at {point}. Give `bounds` that keep the control where it is.",
            lines,
            starts,
        )
        probes = lines.probes
        for formula in (lines.curvature, lines.slope):
            found, noise = lines.at(formula, probes), ROUND_OFF * values.size(formula, lines.along(probes))
            if formula is lines.slope:
                found, noise = np.diff(found), noise[:, 1:] + noise[:, :-1]
            self._refuse_where(found < -noise, _NOT_CONVEX, lines, probes)
        count = {LINE: np.arange(len(lines.low), dtype=float)}
        point, _ = switches.jumps(lines.effort, CONTROL, lines.span, lines.inputs | count)
        for line, control in zip(point[LINE].astype(int), point[CONTROL], strict=True):
            if lines.low[line] <= control <= lines.high[line]:
                self._refuse(_NOT_CONVEX, lines, line, control)
        self._search_curvature(lines)
        self._check_minimum(lines)

    def _search_curvature(self, lines: Lines) -> None:
        """Over all controls, times and shares. A sum has no range of its own, so it keeps to the points."""
        names = sorted(lines.curvature.inputs - {CONTROL})
        free = [name for name in names if name == TIME or name.role is Role.SHARE]
        fixed = np.array([lines.low, lines.high, *(lines.inputs[name] for name in names if name not in free)])
        chosen = np.unique(fixed, axis=1, return_index=True)[1]
        if any(TIME in bound.inputs for bound in lines.formulas[3:]):
            free = [name for name in free if name != TIME]
        for line in chosen[np.unique(np.linspace(0, len(chosen) - 1, BOUNDED_INSTANCES).astype(int))]:
            controls = np.unique(lines.probes[line][np.isfinite(lines.probes[line])])
            formula = values.bind(
                lines.curvature, {name: lines.inputs[name][line] for name in names if name not in free}
            )
            edges = {name: np.array([0, self.analysis.horizon if name == TIME else 1.0]) for name in free}
            point = (
                signs.is_nonnegative(formula, edges | {CONTROL: controls}).counter_example
                if len(controls) > 1
                else None
            )
            if point and sum(point[name] for name in free if name != TIME) <= 1:
                place = ", ".join(f"{'t' if name == TIME else 'a share'} = {point[name]:g}" for name in free)
                self._refuse(_NOT_CONVEX, lines, line, point[CONTROL], place)

    def _check_minimum(self, lines: Lines) -> None:
        """Without a bound, the slope must outgrow the gain. A run stops if it levels off and then does not."""
        unknowns = lines.problems.unknown
        is_driven = np.zeros(len(lines.low), bool)
        is_driven[lines.line_of[np.isin(unknowns, self.program.driven)]] = True
        for side, bound in ((-1, lines.low), (1, lines.high)) if not self.is_shared[unknowns[0]] else ():
            far = np.full((len(bound), 2), side * REACH) * [1, 1e-6]
            farthest, nearer = side * lines.at(lines.slope, far).T
            too_cheap = (farthest < 0) | (is_driven & ((farthest == nearer) | (farthest == 0)) & np.isfinite(farthest))
            self._refuse_where((np.isinf(bound) & too_cheap)[:, None], _NO_MINIMUM, lines, far)

    # Joint costs, rates, and a given potential

    def _check_joint(self, step: Descent) -> None:
        links, random = step.unknown - self.program.slots.controls[0], np.random.default_rng(0)
        points = np.arange(max(_JOINT_PROBES, len(self.times))) % len(self.times)
        low, high, slots = self.low[links][:, points], self.high[links][:, points], self.slots[:, points]
        reach = 10 ** random.uniform(-3, 3, len(points)) * random.uniform(size=low.shape)
        start = np.where(
            np.isfinite(low), low, np.where(np.isfinite(high), high, reach * random.uniform(0, 2, low.shape))
        )
        inside = np.where(np.isfinite(low), start + reach, start - reach)
        slots[step.unknown] = np.where(inside < high, inside, low + (high - low) * random.uniform(size=low.shape))
        hessians = joint_hessians(self.analysis, step, slots, self.times[points])
        for hessian, objective, own in zip(
            hessians, step.objective, np.split(links, step.size.cumsum()[:-1]), strict=True
        ):
            is_defined = np.isfinite(slots[objective] + hessian.sum(axis=(1, 2)))
            bends = np.linalg.eigvalsh(np.where(is_defined[:, None, None], hessian, 0))
            for k in np.flatnonzero(bends[:, 0] < -ROUND_OFF * np.abs(bends).max(axis=1))[:1]:
                controls = slots[self.program.slots.controls[own], k]
                point = ", ".join(f"{self._control(link)} = {x:.4g}" for link, x in zip(own, controls, strict=True))
                state = self.network.state(self.network.links[own[0], 0])
                place = f"{point}, {self._place(points[k])}"
                raise ValueError(_NOT_CONVEX.format(state=state, how="jointly ", what="its controls", point=place))

    def _check_rates(self) -> None:
        """A rate is affine in the controls, so its least value is at their bounds."""
        controls, rates = self.program.slots.controls, self.program.slots.rates
        origins = self.network.links[:, 0]

        def rates_with(chosen: Mask) -> Array:
            self.slots[controls] = chosen[:, None]
            steps.run(self.program.sections[Section.RATES], self.slots, self.analysis.known | {TIME: self.times})
            return np.asarray(self.slots[rates])

        base = rates_with(np.zeros(len(controls), bool))
        least, size = base.copy(), np.abs(base)
        for links in self._turns():
            is_chosen, own = np.isin(np.arange(len(controls)), links), np.zeros(len(self.network.states), np.intp)
            own[origins[links]], weight = links, rates_with(is_chosen) - base
            low, high = (np.clip(bound[own[origins]], -REACH, REACH) for bound in (self.low, self.high))
            # A cost that controls share may be defined on less than their box. The run then checks its own rates.
            high = np.where(self.is_shared[controls[own[origins]], None], np.maximum(low, 0), high)
            worst = np.where(np.abs(weight) > 1e-14 * np.abs(base), np.minimum(weight * low, weight * high), 0 * weight)
            is_alias = np.isin(rates, controls)[:, None]
            least, size = least + np.where(is_alias, 0, worst), size + np.abs(worst)
        aliased = np.isin(rates, controls)
        least[aliased] = self.low[rates[aliased] - controls[0]]
        for link, point in np.argwhere(~(least >= -ROUND_OFF * size))[:1]:
            raise ValueError(
                f"The rate of {self.network.move(link)} is negative or undefined for some controls within their "
                f"bounds, at {self._place(point)}. Change `rate` or `bounds`."
            )

    def _turns(self) -> list[np.ndarray]:
        """The links whose controls are in the formula of a rate, in groups that have one of each state at most."""
        first = self.program.slots.controls[0]
        read = [loop.slots_read([Role.OTHER]).ravel() - first for loop in self.program.loops(Section.RATES)]
        links = np.unique(np.concatenate([np.zeros(0, np.intp), *read]))
        links = links[np.argsort(self.network.links[links, 0], kind="stable")]
        origins = self.network.links[links, 0]
        rank = np.arange(len(links)) - np.searchsorted(origins, origins)
        return [links[rank == turn] for turn in range(rank.max(initial=-1) + 1)]

    def _check_gradient(self) -> None:
        if not len(wanted := self.program.slots.gradient):
            return
        slots = self.analysis.slots_at(self.shares, self.times, Section.SUMS | Section.COUPLINGS | Section.POTENTIAL)
        ours, theirs = slots[self.program.slots.couplings], slots[wanted]
        size = np.abs(ours) + np.abs(theirs)
        ours, theirs = ours - ours[-1], theirs - theirs[-1]
        for k, point in np.argwhere(np.abs(ours - theirs) > ROUND_OFF * (size + size[-1] + np.nanmedian(size)))[:1]:
            raise ValueError(
                f"The cost and the potential disagree. At {self._place(point)}, {self.network.state(k)} costs "
                f"{ours[k, point]:g} more than {self.network.state(-1)}, and by the gradient of F it should be "
                f"{theirs[k, point]:g}. Correct one of them, or give only one: either is derived from the other."
            )
        if self.analysis.rates_follow_shares:
            raise ValueError(
                "The game has no potential, since its controls' costs or rates hold θ. Remove `potential`."
            )
