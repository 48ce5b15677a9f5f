"""Whether each cost is defined, is convex in the controls, and has a minimum: assumptions (A1) and (A2)."""

from typing import NoReturn

import numpy as np

from mfg2gen.analysis.analysis import Analysis
from mfg2gen.analysis.controls import LINE, REACH, Lines
from mfg2gen.analysis.instances import evenly
from mfg2gen.analysis.sample import BrokenAssumption, Sample
from mfg2gen.base.arrays import Array, Mask
from mfg2gen.formulas import switches, values
from mfg2gen.formulas.graph import ONE, Formula, choice, variable
from mfg2gen.formulas.inputs import CONTROL, TIME
from mfg2gen.formulas.switches import ROUND_OFF
from mfg2gen.programs import steps
from mfg2gen.programs.program import NO_LINK, Problems, Section, Tie
from mfg2gen.programs.steps import Descent

LEVELLED_OFF = 1e-3
"""A slope has a limit if it grows by less than this fraction over the last three decades of the control."""

_JOINT_PROBES = 48
_NOT_DEFINED = "The cost of {state} is not defined at {point}. Give `bounds` that keep the control where it is."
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


class NotConvexAlone(BrokenAssumption):
    """A member of a pool is not convex, or its level is not. The cost may still be convex in all its controls."""


def is_proved(analysis: Analysis, problems: Problems) -> bool:
    """Tell whether bounds show that a cost is defined everywhere, smooth in its control, and strongly convex."""
    if problems.tie is Tie.JOINT:
        return False
    curvature = analysis.enclose(problems.loop, problems.curvature, problems.unknown)
    if not (curvature.low > 0).all() or any(CONTROL in x.level.inputs for x in switches.switches([problems.cost])):
        return False
    return bool(analysis.is_defined(problems.loop, problems.cost).all())


def check(sample: Sample, lines: Lines, searches: bool) -> bool:
    """Test the costs of some problems in one control. Return whether a control with a gain has a linear stretch.

    With `searches`, a fault is also sought between the points of the sample.
    """
    starts, ends, is_long = lines.stretches
    is_undefined = is_long & np.isnan(lines.at(lines.cost, starts)) & np.isnan(lines.at(lines.cost, ends))
    _refuse_where(is_undefined, _NOT_DEFINED, sample, lines, starts)  # A valid cost may overflow at one far end.

    _refuse_jumps(sample, lines)
    probes = lines.probes
    for formula in (lines.curvature, lines.slope):
        found = lines.at(formula, probes)
        if ((found if formula is lines.curvature else np.diff(found)) < 0).any():
            noise = ROUND_OFF * values.size(formula, lines.along(probes))
            if formula is lines.slope:
                found, noise = np.diff(found), noise[:, 1:] + noise[:, :-1]
            _refuse_where(found < -noise, _NOT_CONVEX, sample, lines, probes)
    if searches:
        _search_the_curvature(sample, lines)
    if lines.problems.tie is not Tie.ALONE:
        return False
    has_a_gain = is_driven(sample, lines)
    _check_the_minimum(sample, lines, has_a_gain)
    return bool((lines.is_linear.any(axis=1) & has_a_gain).any())


def _refuse(message: str, sample: Sample, problems: Problems, member: int, control: float, place: str) -> NoReturn:
    link, network = problems.link[member], sample.network
    what = "the sum of its controls" if link == NO_LINK else network.control(link)
    point = f"{what} = {control:g}, {place}"
    text = message.format(state=network.state(problems.state[member]), how="", what=what, point=point)
    raise (NotConvexAlone if message is _NOT_CONVEX and problems.tie is not Tie.ALONE else BrokenAssumption)(text)


def _refuse_where(is_broken: Mask, message: str, sample: Sample, lines: Lines, controls: Array) -> None:
    if is_broken.any():
        line, k = np.argwhere(is_broken)[0]
        _refuse(message, sample, lines.problems, lines.member[line], controls[line, k], sample.place(lines.point[line]))


def _refuse_jumps(sample: Sample, lines: Lines) -> None:
    """Refuse a cost that jumps, or whose slope falls at a kink or through a pole."""
    numbered = lines.inputs | {LINE: np.arange(len(lines.low), dtype=float)}
    for formula in (lines.cost, lines.slope):
        point, rise = switches.jumps(formula, CONTROL, lines.span, numbered, poles=formula is lines.slope)
        line, controls = point[LINE].astype(int), point[CONTROL]
        is_broken = (lines.low[line] <= controls) & (controls <= lines.high[line])
        if (is_broken := is_broken & ((rise < 0) | (formula is lines.cost))).any():
            k = line[is_broken][0]
            place = sample.place(lines.point[k])
            _refuse(_NOT_CONVEX, sample, lines.problems, lines.member[k], controls[is_broken][0], place)


def _search_the_curvature(sample: Sample, lines: Lines) -> None:
    """Seek a negative curvature over all controls, shares and times, in members whose bounds leave room for one."""
    problems, analysis, instances = lines.problems, sample.analysis, sample.instances
    is_open = ~(analysis.enclose(problems.loop, problems.curvature, problems.unknown).low >= 0)
    searched = set[Formula]()
    for member in evenly(np.flatnonzero(is_open)).tolist():
        curvature, low, high = (instances.of_a_member(problems.loop, x, member) for x in problems.loop.outputs[2:])
        if low.inputs or high.inputs:
            m = variable(CONTROL)
            curvature = choice(Formula("and", Formula("<=", low, m), Formula("<=", m, high)), curvature, ONE)
        own = lines.line_of[member]
        controls = lines.probes[[own[lines.low[own].argmin()], own[lines.high[own].argmax()]]]
        if curvature in searched or len(controls := np.unique(controls[np.isfinite(controls)])) < 2:
            continue
        searched.add(curvature)
        if point := instances.negative_at(curvature, controls):
            _refuse(_NOT_CONVEX, sample, problems, member, point[CONTROL], instances.place(point))


def _gains(sample: Sample, slots: Array, times: Array, U: Array) -> Array:
    """Return a copy of some slots, with the gains that these values give."""
    slots = slots.copy()
    slots[sample.program.slots.values] = U
    steps.run(sample.program.gain_steps, slots, sample.analysis.known | {TIME: times})
    return slots


def is_driven(sample: Sample, lines: Lines) -> Mask:
    """Mark the lines on which the control changes some rate."""
    any_values = np.sqrt(2 + np.arange(len(sample.network.states)))[:, None]
    has_a_gain = _gains(sample, sample.slots, sample.times, any_values)[lines.problems.gain] != 0
    has_a_gain = has_a_gain[:, lines.points] if len(lines.points) > 1 else has_a_gain.any(axis=1, keepdims=True)
    return np.isin(np.arange(len(lines.low)), lines.line_of[has_a_gain])


def levels_off(lines: Lines, side: int) -> Mask:
    """Mark the lines on which the control has no bound on one side, and the slope of its cost has a limit there."""
    farthest, nearer = lines.at(lines.slope, np.full((len(lines.low), 2), side * REACH) * [1, 1e-3]).T
    has_a_limit = np.isfinite(farthest) & (np.abs(farthest - nearer) <= LEVELLED_OFF * np.abs(farthest))
    return np.asarray(has_a_limit & np.isinf(lines.high if side > 0 else lines.low))


def _check_the_minimum(sample: Sample, lines: Lines, has_a_gain: Mask) -> None:
    """Refuse a cost that has no minimum.

    Without a bound, the slope must outgrow the gain. If it levels off, it must at least exceed the gain at t = T.
    """
    starts, ends, _ = lines.stretches
    for side, bound, far in ((-1, lines.low, starts), (1, lines.high, ends)):
        if not np.isinf(bound).any():
            continue
        slope = side * lines.at(lines.slope, far)
        is_too_cheap = (slope < 0) | (has_a_gain[:, None] & (lines.is_linear | (slope == 0)))
        is_last = np.isinf(bound)[:, None] & (side * far > REACH / 2) & (starts < ends)
        _refuse_where(is_last & is_too_cheap, _NO_MINIMUM, sample, lines, far)
        if levels_off(lines, side).any():
            _check_the_terminal_gains(sample, lines.problems, side)


def _check_the_terminal_gains(sample: Sample, problems: Problems, side: int) -> None:
    analysis, program, instances = sample.analysis, sample.program, sample.instances
    cells = [shares for shares, _ in instances.in_every_cell(program.loops(Section.TERMINAL))]
    shares = np.vstack([sample.shares, *cells])
    end = Sample(instances, shares, np.full(len(shares), analysis.horizon))
    U = analysis.slots_at(end.shares, end.times, Section.TERMINAL)[program.slots.terminal]
    lines = Lines(analysis, problems, end.slots, end.times)
    limit = lines.at(lines.slope, np.full((len(lines.low), 1), side * REACH))[:, 0]
    limit = np.where(levels_off(lines, side), side * limit, np.inf)[lines.line_of]
    points = lines.points if len(lines.points) > 1 else np.arange(len(end.times))
    if (is_outgrown := side * _gains(end, end.slots, end.times, U)[problems.gain][:, points] > limit).any():
        member, k = np.argwhere(is_outgrown)[0]
        _refuse(_NO_MINIMUM, end, problems, member, side * REACH, end.place(points[k]))


# Costs in several controls


def joint_hessians(analysis: Analysis, step: Descent, slots: Array, times: Array) -> list[Array]:
    """Return each problem's Hessian, of shape (points, size, size), at the controls that are in the slots."""
    steps.run(step.body, slots, analysis.known | {TIME: times})
    return [
        slots[first : first + size**2].T.reshape(-1, size, size)
        for first, size in zip(step.hessian, step.size, strict=True)
    ]


def check_jointly(sample: Sample, step: Descent) -> None:
    """Test the Hessians of joint costs, at seeded controls of all sizes."""
    network, controls, random = sample.network, sample.program.slots.controls, np.random.default_rng(0)
    links, points = step.unknown - controls[0], np.arange(max(_JOINT_PROBES, len(sample.times))) % len(sample.times)
    (low, high), slots = sample.bounds[:, links][..., points], sample.slots[:, points]
    reach = 10 ** random.uniform(-3, 3, len(points)) * random.uniform(size=low.shape)
    start = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, reach * random.uniform(0, 2, low.shape)))
    inside = np.where(np.isfinite(low), start + reach, start - reach)
    slots[step.unknown] = np.where(inside < high, inside, low + (high - low) * random.uniform(size=low.shape))
    hessians = joint_hessians(sample.analysis, step, slots, sample.times[points])
    for hessian, objective, own in zip(hessians, step.objective, np.split(links, step.size.cumsum()[:-1]), strict=True):
        is_defined = np.isfinite(slots[objective] + hessian.sum(axis=(1, 2)))
        bends = np.linalg.eigvalsh(np.where(is_defined[:, None, None], hessian, 0))
        if (bends_down := bends[:, 0] < -ROUND_OFF * np.abs(bends).max(axis=1)).any():
            k = bends_down.argmax()
            named = (f"{network.control(link)} = {slots[controls[link], k]:.4g}" for link in own)
            state, place = network.state(network.links[own[0], 0]), ", ".join([*named, sample.place(points[k])])
            raise BrokenAssumption(_NOT_CONVEX.format(state=state, how="jointly ", what="its controls", point=place))
