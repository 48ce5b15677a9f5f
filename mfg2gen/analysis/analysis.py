"""A program at given parameters and horizon, and what is read off its formulas."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial, wraps
from typing import Any, NamedTuple, Protocol

import numpy as np

from mfg2gen.analysis.calendar import Calendar, blank, with_knots
from mfg2gen.analysis.findings import Answer, Findings, parameters_in
from mfg2gen.analysis.line import LineFormulas
from mfg2gen.base.arrays import Array, Indices, Mask, components
from mfg2gen.base.lazy import cached_property
from mfg2gen.errors import SolveError
from mfg2gen.formulas import features
from mfg2gen.formulas.features import Features
from mfg2gen.formulas.graph import ONE, Formula, degrees, inputs_of, nodes, number, rebuilt
from mfg2gen.formulas.inputs import CONTROL, FIXED, IN_SLOTS, OF_THE_SHARES, SMOOTHING, TIME, ZETA, Input, Role
from mfg2gen.formulas.intervals import Interval, enclose
from mfg2gen.formulas.switches import switches
from mfg2gen.formulas.values import bind
from mfg2gen.programs import steps
from mfg2gen.programs.parameters import ParameterBlock
from mfg2gen.programs.program import RUNNING, Cost, Program, Section
from mfg2gen.programs.smoothing import is_threshold, may_have_a_pole
from mfg2gen.programs.steps import Loop
from mfg2gen.records.network import Network
from mfg2gen.records.state_space import StateSpace

MAX_POINTS, MAX_ENTRIES = 4096, 2**21
"""These are the most points at which a program is run at once, and the most slots times points."""

_FEATURED = 32  # Members of a loop, whose features in a share are sought.
_BOTH = np.arange(2)[:, None]  # The low and the high bound.
_VARYING = IN_SLOTS | {Role.SMOOTHING}


class HasFormulas(Protocol):
    @property
    def program(self) -> Program: ...

    @property
    def graphs(self) -> Mapping[str, Formula]: ...

    @property
    def findings(self) -> Findings: ...


class Formulas(NamedTuple):
    program: Program
    graphs: Mapping[str, Formula]
    """These are the formulas on the line, if the game has two states and has been reduced to it."""
    findings: Findings


def shared(
    formulas: Callable[["Analysis"], Iterable[Formula]] | None = None,
) -> Callable[[Callable[["Analysis"], Answer]], "cached_property[Answer]"]:
    """Make a property that games of one model share, if they agree in the horizon and in these formulas' parameters.

    Without any formulas, it follows from the program alone.
    """

    def decorate(find: Callable[["Analysis"], Answer]) -> "cached_property[Answer]":
        @wraps(find)
        def kept(analysis: "Analysis") -> Answer:
            if formulas is None:
                return analysis.findings.get(find, partial(find, analysis))
            places = analysis.findings.get(formulas, lambda: parameters_in(formulas(analysis)))
            return analysis.findings.get(find, partial(find, analysis), analysis.key(places))

        return cached_property(kept)

    return decorate


def _with_thresholds(analysis: "Analysis") -> list[Formula]:
    parts = analysis.program.parts(RUNNING | Section.TERMINAL)
    return parts if any(map(is_threshold, parts)) else []


def _timed(analysis: "Analysis") -> list[Formula]:
    outputs = [x for loop in analysis.program.loops(RUNNING) for x in loop.outputs]
    return outputs if analysis.line and analysis.is_timed else _of_time_alone(outputs)


class Analysis:
    """This is what the formulas of one game show. Each answer is found on first use, and kept."""

    def __init__(self, formulas: HasFormulas, parameters: ParameterBlock, horizon: float) -> None:
        self._formulas, self._parameters, self.horizon = formulas, parameters, horizon
        self.findings, self.values = formulas.findings, tuple(parameters.values())
        self._box: dict[Input, Interval] = {}

    def key(self, places: Iterable[int]) -> tuple[float, ...]:
        """Return the horizon, and the values of some parameters."""
        return self.horizon, *map(self.values.__getitem__, places)

    def over(self, box: Mapping[Input, Interval]) -> "Analysis":
        """Return an analysis whose bounds hold for all these values of some parameters. Ask it for nothing else."""
        other = Analysis(self._formulas, self._parameters, self.horizon)
        other._box, other.known = dict(box), {x: value for x, value in self.known.items() if x not in box}
        return other

    @cached_property
    def program(self) -> Program:
        return self._formulas.program

    @property
    def network(self) -> Network:
        return self.program.network

    @cached_property
    def known(self) -> dict[Input, Any]:
        """These are the inputs that the game fixes."""
        return {SMOOTHING: 0.0} | self._parameters.inputs()

    @cached_property
    def line(self) -> LineFormulas | None:
        """This is the view on the line, in which features that move with both θ and t are found too."""
        return LineFormulas(graphs, self._parameters, self.horizon) if (graphs := self._formulas.graphs) else None

    def slots_at(self, shares: Array, times: Any, sections: Section) -> Array:
        """Return the slots, of shape (slots, points), at shares of shape (points, d)."""
        slots = np.zeros((self.program.size, len(shares)))
        slots[self.program.slots.shares] = shares.T
        steps.run(self.program.steps(sections), slots, self.known | {TIME: times})
        return slots

    @cached_property
    def spread_points(self) -> tuple[Array, Array]:
        """These are shares and times: the centre, corners, and seeded points between them, through every cell
        of time.
        """
        cells = self.in_time.probes() if self.is_timed else np.array([self.horizon / 2])
        count = min(max(64, 4 * len(cells)), MAX_POINTS, max(8, MAX_ENTRIES // self.program.size))
        return _spread_shares(len(self.network.states), count), np.resize(cells[_shuffled(len(cells))], count)

    # Bounds

    @cached_property
    def ranges(self) -> Interval:
        """These are bounds on the shares, the sums, the controls and the rates, by slot, over all shares and times."""
        program, ends = self.program, np.zeros((2, self.program.size))
        ends[1, program.slots.shares] = 1
        for loop in program.loops(Section.SUMS):
            np.add.at(ends, (_BOTH, loop.targets), self._enclose(ends, loop, loop.outputs[0]))
        for problems in program.problems:
            low, high = (self._enclose(ends, problems.loop, bound) for bound in problems.bounds)
            ends[:, problems.unknown] = low.low, high.high
        for loop in program.loops(Section.RATES):
            with np.errstate(invalid="ignore"):
                np.add.at(ends, (_BOTH, loop.targets), self._enclose(ends, loop, loop.outputs[0]))
        return Interval(*ends)

    def enclose(self, loop: Loop, formula: Formula, controls: Indices | None = None) -> Interval:
        """Bound a formula of a loop for each member. If it holds CONTROL, that has the range of these slots."""
        return self._enclose(self.ranges, loop, formula, controls)

    def _enclose(self, ranges: Any, loop: Loop, formula: Formula, controls: Indices | None = None) -> Interval:
        box = {TIME: Interval(0.0, self.horizon)} | self._box
        for x in (formula := bind(formula, self.known)).inputs - set(box):
            if x.role is Role.CONSTANT:
                box[x] = Interval(*[loop.constants[:, x.place]] * 2)
            else:
                slots = controls if x == CONTROL else loop.reads[:, x.place]
                box[x] = Interval(ranges[0][slots], ranges[1][slots])
        return Interval(*(end + np.zeros(len(loop.reads)) for end in enclose(formula, box)))

    def is_defined(self, loop: Loop, formula: Formula) -> Mask:
        """Mark the members for which bounds show that a formula keeps away from every edge of its domain."""
        bound = bind(formula, self.known)
        is_inside = np.full(len(loop.reads), not any(part is number(np.nan) for part in nodes(bound)))
        for edge in (x for x in switches([bound]) if not x.jumps and not x.is_kink):
            low, high = self.enclose(loop, edge.level)
            is_inside &= (low > 0) | (high < 0)
        return is_inside & ~np.isnan(self.enclose(loop, bound, loop.targets).low)

    # What the formulas hold

    @shared(lambda analysis: analysis.program.parts(Section.DISCOUNT))
    def discount(self) -> float:
        anywhere = np.ones((1, len(self.network.states)))
        return float(self.slots_at(anywhere, 0.0, Section.DISCOUNT)[self.program.slots.discount[0], 0])

    @shared()
    def has_poles(self) -> bool:
        return any(map(may_have_a_pole, self.program.parts(RUNNING | Section.TERMINAL)))

    @shared()
    def has_poles_in_shares(self) -> bool:
        """This says whether a formula that may have a pole holds a share itself, and not only sums of them."""
        return any(Role.SHARE in x.roles for x in self.program.parts(RUNNING | Section.TERMINAL) if may_have_a_pole(x))

    @shared(_with_thresholds)
    def has_thresholds(self) -> bool:
        """This says whether a formula jumps at a threshold that the shares can cross."""
        for loop in self.program.loops(RUNNING | Section.TERMINAL):
            for part in filter(is_threshold, nodes(*loop.outputs)):
                level = part.arguments[0] - part.arguments[1] if part.operation in ("<", "<=") else part.arguments[0]
                low, high = self.enclose(loop, level)
                if part.operation in ("floor", "ceil") or not ((low >= 0) | (high <= 0)).all():
                    return True
        return False

    @shared()
    def rates_follow_shares(self) -> bool:
        """This says whether the optimal rates depend on θ, for given values. If not, the game is separable."""
        return any(part.holds_shares for part in self.program.parts(Section.CHOICE | Section.RATES | Section.EFFORTS))

    @shared()
    def controls_follow_shares(self) -> bool:
        """This says whether the optimal controls depend on θ, for given values."""
        return any(part.holds_shares for part in self.program.parts(Section.CHOICE))

    @shared()
    def rates_hold_shares(self) -> bool:
        """This says whether the rates depend on θ, even for given controls."""
        return any(part.holds_shares for part in self.program.parts(Section.RATES))

    @cached_property
    def groups(self) -> Indices:
        """This is the number of each state's group. No move leads from one group to another, at any rate above 0."""
        can_happen = ~(np.abs(self.ranges).max(axis=0)[self.program.slots.rates] == 0)
        return components(len(self.network.states), self.network.links[can_happen])

    def space(self, shares: Array | None = None) -> StateSpace:
        """Return the space in which these shares move. By default the masses are those of even shares."""
        return StateSpace(self.groups, shares)

    @shared()
    def is_timed(self) -> bool:
        return TIME in inputs_of(self.program.parts(RUNNING))

    @shared()
    def constraining(self) -> frozenset[Input]:
        """These are the inputs on which the assumptions depend. It has ZETA if they depend on θ."""
        loops = [
            *(x.loop for x in self.program.problems),
            *self.program.loops(Section.CHOICE | Section.RATES | Section.DISCOUNT),
        ]
        loops += self.program.loops(Section.POTENTIAL | Section.COUPLINGS) if len(self.program.slots.gradient) else []
        if any(map(is_threshold, self.program.parts(Section.POTENTIAL))):
            loops += self.program.loops(Section.POTENTIAL)
        names = inputs_of(x for loop in loops for x in loop.outputs)
        if any(name.role in (Role.SUM, Role.SCHEDULE) for name in names):
            names |= inputs_of(self.program.parts(Section.SUMS))
        return frozenset(ZETA if name.role is Role.SHARE else name for name in names)

    @shared()
    def delicate(self) -> Mask:
        """These are the shares that matter however small they are: they drive a rate, and so may grow, or they have a
        pole.
        """
        program = self.program
        marked, driving = np.zeros(program.size, bool), program.loops(Section.CHOICE | Section.RATES)
        for loop in [*driving, *program.loops(Section.COUPLINGS | Section.TERMINAL | Section.SUMS)[::-1]]:
            parts = loop.outputs if any(loop is x for x in driving) else filter(may_have_a_pole, nodes(*loop.outputs))
            marked[loop.slots_read(OF_THE_SHARES, parts)] = True
        for loop in program.loops(Section.SUMS | Section.TERMINAL)[::-1]:
            marked[loop.slots_read(OF_THE_SHARES)[marked[loop.targets]]] = True
        return marked[program.slots.shares]

    # Dates and features

    @shared(_timed)
    def in_time(self) -> Features:
        if self.line:
            return self.line.in_time
        loops = self.program.loops(RUNNING)
        parts = [x for loop in loops for part in _of_time_alone(loop.outputs) for x in self.instances(loop, part)]
        return features.features(parts, TIME, {TIME: Interval(0.0, self.horizon)})

    @shared(_timed)
    def calendar(self) -> Calendar:
        if not self.is_timed:
            return blank(self.horizon)
        return with_knots(self.in_time.require_complete(), self.in_time.jumps)

    @cached_property
    def calendar_for_steps(self) -> Calendar:
        """This is the calendar for methods whose steps keep just off each knot.

        Those would give a number even for 1 / (T − t).
        """
        network, slots, shares = self.network, self.program.slots, np.sqrt(2 + np.arange(len(self.network.states)))

        def costs_and_rates(times: Array) -> Array:
            sections = Cost.RUNNING.sections | Section.RATES
            found = self.slots_at(np.tile(shares / shares.sum(), (len(times), 1)), times, sections)
            return np.asarray(found[np.concatenate([slots.couplings, slots.rates])])

        if self.is_timed and (found := self.calendar.divergence(costs_and_rates)):
            k, d = found[0], len(shares)
            raise SolveError(
                f"The {f'cost of {network.state(k)}' if k < d else f'rate of {network.owner(k - d)}'} is not finite at "
                f"t = {found[1]:.6g}, and has no integral there. Cap it with sp.Min, or end the horizon short of that "
                "time."
            )
        return self.calendar

    @cached_property
    def in_the_shares(self) -> list[Features]:
        """These are the features of the parts that hold one share, and nothing else that varies."""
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
        """Return a share near which some band or pulse lies within two cells of this width."""
        if self.line:
            return self.line.narrow_feature(cell)
        places = (found.narrow_place(cell) for found in self.in_the_shares)
        return next((place for place in places if place is not None), None)

    def instances(self, loop: Loop, formula: Formula, most: int | None = None) -> Iterator[Formula]:
        """Return the formula with the parameters put in, once for each distinct row of constants, and `most` times at
        most.
        """
        names = sorted(name for name in formula.inputs if name.role is Role.CONSTANT)
        rows = np.unique(loop.constants[:, [name.place for name in names]], axis=0) if names else np.zeros((1, 0))
        for row in rows if most is None else rows[np.unique(np.linspace(0, len(rows) - 1, most).astype(int))]:
            yield bind(formula, self.known | dict(zip(names, row.tolist(), strict=True)))


@lru_cache(8)
def _spread_shares(d: int, count: int) -> Array:
    random = np.random.default_rng(0)
    shares, corners = random.dirichlet(np.full(d, 0.5), count), np.arange(1, count, 2)
    shares[corners] *= 1e-6
    shares[corners, random.permutation(d)[np.arange(len(corners)) % d]] += 1 - 1e-6
    shares[0] = 1 / d
    return shares


@lru_cache(8)
def _shuffled(count: int) -> Indices:
    return np.random.default_rng(0).permutation(count)


def _of_time_alone(formulas: Sequence[Formula]) -> list[Formula]:
    """Return the largest parts that vary in time alone, but for t itself."""
    mixed = [node for node in nodes(*formulas) if node.roles & _VARYING]
    parts = [*formulas, *(part for node in mixed for part in node.arguments)]
    for node in (node for node in mixed if node.operation == "*"):  # Factors of time may make a pulse together.
        if len(timed := [x for x in node.arguments if TIME in x.inputs and not x.roles & _VARYING]) > 1:
            parts.append(Formula("*", *timed))
    own = [
        x for part in dict.fromkeys(parts) if TIME in part.inputs and not part.roles & _VARYING for x in _shapes(part)
    ]
    degree = degrees(own, TIME)
    return [part for part in dict.fromkeys(own) if degree[part] > 1]


def _shapes(part: Formula) -> list[Formula]:
    """Return formulas of time with the same features, but without the factors and the levels that only set its size.

    A sweep over such a parameter then keeps its calendar.
    """
    timed = [x for x in part.arguments if TIME in x.inputs]
    if part.operation == "*" and len(timed) == 1:
        return _shapes(timed[0])
    conditions = [x for x in nodes(part) if x.operation in ("<", "<=") and TIME in x.inputs]
    has_only_steps = (
        TIME not in rebuilt([part], lambda x, parts: ONE if x in conditions else x.with_arguments(parts))[0].inputs
    )
    return conditions if has_only_steps else [part]
