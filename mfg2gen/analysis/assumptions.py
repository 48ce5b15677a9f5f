"""What the costs and rates of a game must satisfy, with any number of states.

Bounds prove it where they can: see doubts.py. Elsewhere a counter-example is sought at true points of the simplex:
when the parameters are set, at its corners and in every cell of the formulas; and after a solve, at the points that it
took.
"""

from collections.abc import Iterable

import numpy as np

from mfg2gen.analysis import convexity, rates
from mfg2gen.analysis.analysis import MAX_POINTS, Analysis
from mfg2gen.analysis.controls import REACH, Lines, varies
from mfg2gen.analysis.doubts import Doubts
from mfg2gen.analysis.instances import INSTANCES, Instances, evenly
from mfg2gen.analysis.sample import BrokenAssumption, Sample
from mfg2gen.base.arrays import Array
from mfg2gen.base.inputs import number
from mfg2gen.formulas import features, switches
from mfg2gen.formulas.graph import Formula, nodes
from mfg2gen.formulas.inputs import OF_THE_SHARES, TIME, Role
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import ROUND_OFF
from mfg2gen.formulas.values import evaluate
from mfg2gen.programs.program import NO_LINK, Cost, Section, Tie
from mfg2gen.programs.smoothing import is_threshold
from mfg2gen.programs.steps import Loop, Purpose

_ANYWHERE = np.sqrt([0.002, 0.2, 0.9])  # No likely formula vanishes at all of these.
_FEW_INPUTS = 4  # A potential that has no more is searched for jumps as a whole.


def inspect(analysis: Analysis, left: Doubts, visited: tuple[Array, Array] | None = None) -> bool:
    """Raise BrokenAssumption unless the game meets the assumptions.

    Args:
        analysis: The game.
        left: What bounds have not proved of it.
        visited: The shares and the times of a run, if the game has been inspected already.

    Returns:
        Whether an optimal rate can jump as the gain varies, as a bang-bang one does.
    """
    number("The discount", analysis.discount, "nonnegative", failure=BrokenAssumption)
    try:
        with np.errstate(all="ignore"):
            if visited is not None:
                return left.depend_on_the_path and _inspect(analysis, left, visited)
            key = analysis.key(left.parameters), *map(id, left.costs), left.rates.tobytes(), left.has_unordered_bounds
            return analysis.findings.get(inspect, lambda: _inspect(analysis, left, None), key)
    except switches.TooManyCrossings:
        raise BrokenAssumption(
            "A formula switches too often to find every place. Make it smooth, or coarser."
        ) from None


def _inspect(analysis: Analysis, left: Doubts, visited: tuple[Array, Array] | None) -> bool:
    instances, program, is_first = Instances(analysis), analysis.program, visited is None
    if is_first:
        _refuse_a_jump_of_the_potential(instances)
    open_costs, open_rates = left.costs, left.rates
    if not (open_costs or len(open_rates) or len(program.slots.gradient) or left.has_unordered_bounds):
        return False

    watched = [*(x.loop for x in open_costs), *(program.loops(Section.RATES) if len(open_rates) else [])]
    watched += program.loops(Section.COUPLINGS | Section.POTENTIAL) if len(program.slots.gradient) else []
    sample = Sample(instances, *(visited or every_cell(instances, watched)))
    _check_bounds(sample)
    can_jump = False
    for problems in (x for x in open_costs if x.tie is not Tie.JOINT):
        if is_first or any(map(varies, problems.loop.outputs)):
            can_jump |= convexity.check(sample, Lines(analysis, problems, sample.slots, sample.times), is_first)
    for step in program.descents:
        convexity.check_jointly(sample, step)
    if len(open_rates):
        rates.check(sample, open_rates if is_first else open_rates[:0])
    _check_the_gradient(sample)
    return can_jump


def every_cell(instances: Instances, loops: Iterable[Loop]) -> tuple[Array, Array]:
    """Return shares and times all over the simplex, with one in each cell of time and of these loops' features."""
    shares, times = zip(instances.analysis.spread_points, *instances.in_every_cell(list(loops)), strict=True)
    return np.vstack(shares), np.concatenate(times)


def _check_bounds(sample: Sample) -> None:
    network, (low, high) = sample.network, sample.bounds

    def refuse(link: int, ends: Iterable[float]) -> None:
        raise BrokenAssumption(
            f"The bounds of {network.owner(link)} are ({', '.join(f'{x:g}' for x in ends)}): give a low bound that is "
            "not above the high one."
        )

    if (is_broken := ~(low <= high) | (low == np.inf) | (high == -np.inf)).any():
        link, point = np.argwhere(is_broken)[0]
        refuse(link, sample.bounds[:, link, point])
    for problems in (x for x in sample.program.problems if TIME in x.bounds[0].inputs | x.bounds[1].inputs):
        for member in evenly(np.flatnonzero(problems.link != NO_LINK)).tolist():
            ends = [sample.instances.of_a_member(problems.loop, bound, member) for bound in problems.bounds]
            if found := sample.instances.negative_at(ends[1] - ends[0]):
                refuse(problems.link[member], (float(evaluate(end, found)) for end in ends))


# A potential that the user gave


def first_jump(analysis: Analysis, loops: Iterable[Loop]) -> tuple[float, float] | None:
    """Return the share or the sum at which a term of these loops jumps, and how far it rises there."""
    for loop in (loop for loop in loops if any(map(is_threshold, nodes(*loop.outputs)))):
        for term in analysis.instances(loop, loop.outputs[0], INSTANCES):
            for x in (x for x in sorted(term.inputs) if x.role in OF_THE_SHARES):
                others = {y: analysis.horizon * _ANYWHERE if y == TIME else _ANYWHERE for y in term.inputs - {x}}
                span = Interval(0.0, 1.0) if x.role is Role.SHARE else Interval(-REACH, REACH)
                point, rise = switches.jumps(term, x, span, others)
                if len(rise):
                    return float(point[x][0]), float(rise[0])
    return None


def _jump_of(instances: Instances, whole: Formula) -> tuple[str, float] | None:
    """Seek a jump of a whole formula, in which those of its terms may cancel."""
    found = instances.on_the_simplex(whole)
    assert found is not None
    free, domain, mass = found
    for x in (x for x in domain if x != TIME):
        lines = features.probes([free], domain, along=[y for y in domain if y != x], most=MAX_POINTS)
        point, rise = switches.jumps(free, x, domain[x], lines)
        if (is_inside := evaluate(mass, point) <= 1).any():
            k = is_inside.argmax()
            return f"at {instances.place({y: values[k] for y, values in point.items()})}", float(rise[k])
    return None


def _refuse_a_jump_of_the_potential(instances: Instances) -> None:
    loops = instances.program.loops(Section.POTENTIAL, Purpose.POTENTIAL)
    if not any(is_threshold(part) for loop in loops for part in nodes(*loop.outputs)):
        return
    whole = instances.of_a_slot(loops, instances.program.slots.potential[0])
    if whole is not None and len(whole.inputs) <= _FEW_INPUTS and instances.on_the_simplex(whole):
        jump = _jump_of(instances, whole)
    elif of_a_term := first_jump(instances.analysis, loops):
        jump = f"where a share or a mean is {of_a_term[0]:g}", of_a_term[1]
    else:
        jump = None
    if jump:
        raise BrokenAssumption(
            f"The potential jumps by {jump[1]:g} {jump[0]}, and so has no gradient there. Add constants to its cases "
            "so that they meet, or give the cost instead."
        )


def _check_the_gradient(sample: Sample) -> None:
    analysis, network = sample.analysis, sample.network
    if not len(wanted := sample.program.slots.gradient):
        return
    slots = analysis.slots_at(sample.shares, sample.times, Cost.RUNNING.sections | Section.POTENTIAL)
    ours, theirs = slots[sample.program.slots.couplings], slots[wanted]
    size = np.abs(ours) + np.abs(theirs)
    ours, theirs = ours - ours[-1], theirs - theirs[-1]
    if (differs := np.abs(ours - theirs) > ROUND_OFF * (size + size[-1] + np.nanmedian(size))).any():
        k, point = np.argwhere(differs)[0]
        raise BrokenAssumption(
            f"The cost and the potential disagree. At {sample.place(point)}, {network.state(k)} costs "
            f"{ours[k, point]:g} more than {network.state(-1)}, and by the gradient of F it should be "
            f"{theirs[k, point]:g}. Correct one of them, or give only one: either is derived from the other."
        )
    if analysis.rates_follow_shares:
        raise BrokenAssumption(
            "The game has no potential, since its controls' costs or rates hold θ. Remove `potential`."
        )
