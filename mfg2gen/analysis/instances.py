"""The formula of one member of a loop, written out in the shares and the time, and searches over the simplex.

Bounds on a whole loop prove most of what is asked. A narrow fault that they leave open is sought here, in a few
instances, by branch and bound and at a point in each cell of their features.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mfg2gen.analysis.analysis import Analysis
from mfg2gen.base.arrays import Array, Indices
from mfg2gen.base.lazy import cached_property
from mfg2gen.formulas import features, signs
from mfg2gen.formulas.graph import ONE, ZERO, Formula, choice, degrees, inputs_of, number, renamed, total, variable
from mfg2gen.formulas.inputs import CONTROL, IN_SLOTS, OF_THE_SHARES, TIME, Input, Role
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.values import bind
from mfg2gen.programs.program import Section
from mfg2gen.programs.steps import Loop
from mfg2gen.programs.unroll import unroll

INSTANCES = 8
"""So many members of one loop are searched."""
MAX_TERMS = 200
"""The sums of a game are written out if they have no more terms than this, all together."""
MAX_SHARES = 6
"""A formula is searched in at most so many shares, since a box has a corner for every choice of their ends."""
MAX_PROBES = 2048

_NAMED = 4  # Shares that a message names.

Point = Mapping[Input, float]


def evenly(members: Indices) -> Indices:
    """Choose the members to search: all of a few, or some that are spread evenly."""
    return members[np.unique(np.linspace(0, len(members) - 1, min(INSTANCES, len(members))).astype(int))]


class Instances:
    """This writes out the formulas of single members, and searches them.

    In their formulas, a share has the place of its state, and any other input has that of its slot.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.program, self.d = analysis, analysis.program, len(analysis.network.states)

    @cached_property
    def _sums(self) -> dict[int, Formula]:
        """This has the formula of each sum that holds few shares."""
        if sum(len(loop.reads) for loop in self.program.loops(Section.SUMS)) > MAX_TERMS:
            return {}
        slots = {slot: variable(Input(Role.SHARE, k)) for k, slot in enumerate(self.program.slots.shares.tolist())}
        known = {x: number(value) for x, value in self.analysis.known.items()}
        unroll(self.program.sections[Section.SUMS], slots, known)
        return {slot: formula for slot, formula in slots.items() if len(_shares_of(formula)) <= MAX_SHARES}

    def of_a_member(self, loop: Loop, formula: Formula, member: int) -> Formula:
        """Write out a formula of a loop for one of its members."""
        constants = {x: loop.constants[member, x.place] for x in formula.inputs if x.role is Role.CONSTANT}
        inputs = {}
        for x in (x for x in formula.inputs if x.role in IN_SLOTS):
            slot = int(loop.reads[member, x.place])
            if x.role is Role.SHARE:
                inputs[x] = variable(x._replace(place=slot - int(self.program.slots.shares[0])))
            else:
                inputs[x] = variable(x._replace(place=slot))
                inputs[x] = inputs[x] if x.role is Role.OTHER else self._sums.get(slot, inputs[x])
        return renamed(bind(formula, self.analysis.known | constants), inputs)

    def of_a_slot(self, loops: Sequence[Loop], slot: int) -> Formula | None:
        """Write out all that some loops add to a slot. Return None if that has too many terms."""
        terms = [(loop, member) for loop in loops for member in np.flatnonzero(loop.targets == slot).tolist()]
        if len(terms) > MAX_TERMS:
            return None
        return total(*(self.of_a_member(loop, loop.outputs[0], member) for loop, member in terms))

    # Searching

    def on_the_simplex(self, formula: Formula) -> tuple[Formula, dict[Input, Interval], Formula] | None:
        """Return the formula in inputs that are free, their ranges, and the sum of its shares, which is at most 1.

        A sum that is not written out ranges over the values that it takes at true shares. With any other input that
        may move it, no range is known, and None is returned. So it is for a formula with too many shares.
        """
        if len(shares := _shares_of(formula)) > MAX_SHARES:
            return None
        if len(shares) == self.d:
            last = shares.pop()
            formula = renamed(formula, {last: 1 - total(*map(variable, shares))})
        domain = dict.fromkeys(shares, Interval(0.0, 1.0)) | {TIME: Interval(0.0, self.analysis.horizon)}
        for x in (x for x in formula.inputs if x.role in (Role.SUM, Role.SCHEDULE)):
            is_timed = x.role is Role.SCHEDULE or TIME in inputs_of(self.program.parts(Section.SUMS))
            if is_timed or sum(y.role in OF_THE_SHARES for y in formula.inputs) > 1:
                return None
            taken = self.analysis.slots_at(*self.analysis.spread_points, Section.SUMS)[x.place]
            domain[x] = Interval(taken.min(), taken.max())
        return formula, domain, total(*map(variable, shares)) if len(shares) > 1 else ZERO

    def negative_at(self, formula: Formula, controls: Array | None = None) -> Point | None:
        """Seek a point where a formula is negative. `controls` ascend over the range of the control, if it has one."""
        if (found := self.on_the_simplex(formula)) is None:
            return None
        free, domain, mass = found
        inside = free if mass is ZERO else choice(Formula("<=", mass, ONE), free, ONE)
        edges = {x: np.array(span) for x, span in domain.items()} | ({} if controls is None else {CONTROL: controls})
        sign = signs.is_nonnegative(inside, edges)
        if sign.is_proved or sign.counter_example:
            return sign.counter_example
        probes = features.probes([free], domain, most=MAX_PROBES)  # It runs too near to zero for its bounds to tell.
        trials = [0.0] if controls is None else (controls[1:] + controls[:-1]) / 2
        return next(filter(None, (signs.first_negative(inside, probes | {CONTROL: m}) for m in trials)), None)

    def in_every_cell(self, loops: Sequence[Loop]) -> Iterator[tuple[Array, Array]]:
        """Yield shares and times that pass through each cell of the features that some loops have in the shares."""
        formulas = (
            self.of_a_member(loop, loop.outputs[0], member)
            for loop in loops
            if _may_have_features(loop.outputs[0]) or (self._sums and Role.SUM in loop.outputs[0].roles)
            for member in evenly(np.arange(len(loop.reads))).tolist()
        )
        for formula in filter(_may_have_features, dict.fromkeys(formulas)):
            if (found := self.on_the_simplex(formula)) is None or Role.SUM in formula.roles:
                continue
            free, domain, _ = found
            controls = [x for x in free.inputs if x.role in (Role.CONTROL, Role.OTHER)]
            probes = features.probes([free], domain, controls, MAX_PROBES)
            shares, is_held = np.zeros((len(probes[TIME]), self.d)), np.zeros(self.d, bool)
            for x in (x for x in probes if x.role is Role.SHARE):
                shares[:, x.place], is_held[x.place] = probes[x], True
            rest = 1 - shares.sum(axis=1)
            shares[:, ~is_held] = rest[:, None] / (~is_held).sum()
            yield shares[rest >= 0], probes[TIME][rest >= 0]

    # Naming a point in a message

    def place(self, point: Point) -> str:
        """Name a point that a search has found."""
        shares = {x.place: value for x, value in point.items() if x.role is Role.SHARE}
        sums = [f"a mean = {value:g}" for x, value in point.items() if x.role is Role.SUM]
        return ", ".join([*self._named(shares), *sums, f"t = {point[TIME]:g}"])

    def place_of(self, shares: Array, time: float) -> str:
        """Name a point by its largest shares."""
        largest = np.sort(np.argsort(-shares, kind="stable")[:_NAMED]).tolist()
        return ", ".join([*self._named({k: shares[k] for k in largest}), f"t = {time:g}"])

    def _named(self, shares: Mapping[int, float]) -> list[str]:
        if self.d == 2 and shares:
            shares = {0: shares[0] if 0 in shares else 1 - shares[1]}
        return [f"theta[{self.analysis.network.states[k]!r}] = {value:g}" for k, value in shares.items()]


def _shares_of(formula: Formula) -> list[Input]:
    return sorted(x for x in formula.inputs if x.role is Role.SHARE)


def _may_have_features(formula: Formula) -> bool:
    shares = (x for x in formula.inputs if x.role in OF_THE_SHARES)
    return any(degrees([formula], x)[formula] > features.PLAIN_DEGREE for x in shares)
