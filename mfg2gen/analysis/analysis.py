"""A program at given parameters and horizon, and what is read off its formulas."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.base.lazy import cached_property
from mfg2gen.formulas import features
from mfg2gen.formulas.features import Features
from mfg2gen.formulas.graph import Formula, degrees, inputs_of, nodes
from mfg2gen.formulas.inputs import FIXED, IN_SLOTS, OF_THE_SHARES, SMOOTHING, TIME, ZETA, Input, Role
from mfg2gen.formulas.intervals import Interval, enclose
from mfg2gen.formulas.values import bind
from mfg2gen.programs import steps
from mfg2gen.programs.parameters import ParameterBlock
from mfg2gen.programs.program import RUNNING, Program, Section
from mfg2gen.programs.smoothing import is_threshold, may_have_a_pole
from mfg2gen.programs.steps import Loop

_FEATURED = 32  # Members of a loop, whose features in a share are sought.
_VARYING = IN_SLOTS | {Role.SMOOTHING}


class Analysis:
    def __init__(self, program: Program, parameters: ParameterBlock, horizon: float) -> None:
        self.program, self.horizon, self.network = program, horizon, program.network
        self.known: dict[Input, Any] = {SMOOTHING: 0.0} | parameters.inputs()

    def slots_at(self, shares: Array, times: Any, sections: Section) -> Array:
        """Shape (slots, points), from shares of shape (points, d)."""
        slots = np.zeros((self.program.size, len(shares)))
        slots[self.program.slots.shares] = shares.T
        steps.run(self.program.steps(sections), slots, self.known | {TIME: times})
        return slots

    @cached_property
    def discount(self) -> float:
        anywhere = np.ones((1, len(self.network.states)))
        return float(self.slots_at(anywhere, 0.0, Section.DISCOUNT)[self.program.slots.discount[0], 0])

    @cached_property
    def has_poles(self) -> bool:
        return any(map(may_have_a_pole, self.program.parts(RUNNING | Section.TERMINAL)))

    @cached_property
    def has_thresholds(self) -> bool:
        """Whether the shares can cross one."""
        for loop in self.program.loops(RUNNING | Section.TERMINAL):
            for part in filter(is_threshold, nodes(*loop.outputs)):
                level = part.arguments[0] - part.arguments[1] if part.operation in ("<", "<=") else part.arguments[0]
                low, high = enclose(level, {name: self._range(loop, name) for name in level.inputs})
                if part.operation in ("floor", "ceil") or not (low >= 0 or high <= 0):
                    return True
        return False

    def _range(self, loop: Loop, name: Input) -> Interval:
        if name in self.known or name.role is Role.CONSTANT:
            values = self.known[name] if name in self.known else loop.constants[:, name.place]
            return Interval(np.min(values), np.max(values))
        return Interval(*{Role.TIME: (0.0, self.horizon), Role.SHARE: (0.0, 1.0)}.get(name.role, (-np.inf, np.inf)))

    @cached_property
    def rates_follow_shares(self) -> bool:
        """Whether the optimal rates depend on θ, for given values. If not, the game is separable."""
        return any(part.holds_shares for part in self.program.parts(Section.CHOICE | Section.RATES | Section.EFFORTS))

    @cached_property
    def groups(self) -> Indices:
        """For each state, the number of its group. No move leads from one group to another, at any rate above 0."""
        from scipy.sparse import coo_matrix, csgraph

        program, d = self.program, len(self.network.states)
        reach = np.full(program.size, np.inf)  # The largest size of each slot.
        for problems in program.problems:
            sizes = [self._largest(problems.loop, bound, reach) for bound in problems.bounds]
            reach[problems.unknown] = np.maximum(*sizes)
        reach[np.setdiff1d(program.slots.rates, program.slots.controls)] = 0
        for loop in program.loops(Section.RATES):
            np.add.at(reach, loop.targets, self._largest(loop, loop.outputs[0], reach))
        links = self.network.links[reach[program.slots.rates] != 0]
        graph = coo_matrix((np.ones(len(links)), tuple(links.T)), (d, d))
        return np.asarray(csgraph.connected_components(graph, directed=False)[1], np.intp)

    def _largest(self, loop: Loop, formula: Formula, reach: Array) -> Array:
        """Bound the size of a formula for each member of the loop, from those of the slots."""
        inputs = loop.point(reach, self.known | {TIME: np.inf})
        box = {name: Interval(x if name.role in FIXED else -x, x) for name, x in inputs.items()}
        return np.asarray(np.abs(np.broadcast_arrays(*enclose(formula, box), loop.targets)[:2]).max(axis=0))

    @cached_property
    def is_timed(self) -> bool:
        return TIME in inputs_of(self.program.parts(RUNNING))

    @cached_property
    def constraining(self) -> frozenset[Input]:
        """The inputs on which the assumptions depend. It has ZETA if they depend on θ."""
        loops = [
            *(x.loop for x in self.program.problems),
            *self.program.loops(Section.CHOICE | Section.RATES | Section.DISCOUNT),
        ]
        loops += self.program.loops(Section.POTENTIAL | Section.COUPLINGS) if len(self.program.slots.gradient) else []
        names = inputs_of(x for loop in loops for x in loop.outputs)
        if any(name.role in (Role.SUM, Role.SCHEDULE) for name in names):
            names |= inputs_of(self.program.parts(Section.SUMS))
        return frozenset(ZETA if name.role is Role.SHARE else name for name in names)

    @cached_property
    def delicate(self) -> Mask:
        """The shares that matter however small they are: they drive a rate, and so may grow, or they have a pole."""
        program = self.program
        marked, driving = np.zeros(program.size, bool), program.loops(Section.CHOICE | Section.RATES)
        for loop in [*driving, *program.loops(Section.COUPLINGS | Section.TERMINAL | Section.SUMS)[::-1]]:
            parts = loop.outputs if any(loop is x for x in driving) else filter(may_have_a_pole, nodes(*loop.outputs))
            marked[loop.slots_read(OF_THE_SHARES, parts)] = True
        for loop in program.loops(Section.SUMS | Section.TERMINAL)[::-1]:
            marked[loop.slots_read(OF_THE_SHARES)[marked[loop.targets]]] = True
        return marked[program.slots.shares]

    @cached_property
    def in_time(self) -> Features:
        loops = self.program.loops(RUNNING)
        parts = [x for loop in loops for part in _of_time_alone(loop.outputs) for x in self.instances(loop, part)]
        return features.features(parts, TIME, {TIME: Interval(0.0, self.horizon)})

    @cached_property
    def in_the_shares(self) -> list[Features]:
        """Those of the parts that hold one share, and nothing else that varies."""
        found = []
        for loop in self.program.loops(RUNNING | Section.TERMINAL):
            for name in sorted(x for x in inputs_of(loop.outputs) if x.role is Role.SHARE):
                degree = degrees(loop.outputs, name)
                own = [
                    x
                    for x in degree
                    if degree[x] > features.PLAIN_DEGREE and all(y == name or y.role in FIXED for y in x.inputs)
                ]
                parts = [x for part in own for x in self.instances(loop, part, _FEATURED)]
                found += [features.features(parts, name, {name: Interval(0.0, 1.0)})] if parts else []
        return found

    def narrow_feature(self, cell: float) -> float | None:
        places = (found.narrow_place(cell) for found in self.in_the_shares)
        return next((place for place in places if place is not None), None)

    def instances(self, loop: Loop, formula: Formula, most: int | None = None) -> Iterator[Formula]:
        """With the parameters put in, and each distinct row of its constants; or `most` of those, evenly chosen."""
        names = sorted(name for name in formula.inputs if name.role is Role.CONSTANT)
        rows = np.unique(loop.constants[:, [name.place for name in names]], axis=0) if names else np.zeros((1, 0))
        for row in rows if most is None else rows[np.unique(np.linspace(0, len(rows) - 1, most).astype(int))]:
            yield bind(formula, self.known | dict(zip(names, row.tolist(), strict=True)))


def _of_time_alone(formulas: Sequence[Formula]) -> list[Formula]:
    """The largest parts that vary in time alone, but for t itself."""
    mixed = [node for node in nodes(*formulas) if node.roles & _VARYING]
    parts = [*formulas, *(part for node in mixed for part in node.arguments)]
    for node in (node for node in mixed if node.operation == "*"):  # Factors of time may make a pulse together.
        if len(timed := [x for x in node.arguments if TIME in x.inputs and not x.roles & _VARYING]) > 1:
            parts.append(Formula("*", *timed))
    own = [part for part in dict.fromkeys(parts) if TIME in part.inputs and not part.roles & _VARYING]
    degree = degrees(own, TIME)
    return [part for part in own if degree[part] > 1]
