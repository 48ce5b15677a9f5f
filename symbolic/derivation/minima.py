"""The loops that find the optimal controls.

A control with a cost of its own minimises cost(m) − gain × m: in closed form, or as the root of its slope. The members
of a pool do the same, with the pool's price taken off their gains, and the price is the root that makes them add up.
Joint controls are left to Newton's method.

Where a cost may be linear, a small convex term is added: smoothing × stiffness × (m − centre)² / 2.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from mfg2gen.base.arrays import Indices
from mfg2gen.errors import ModelError
from mfg2gen.formulas.derivatives import differentiate
from mfg2gen.formulas.graph import ONE, ZERO, Formula, inputs_of, number, power, product, renamed, total, variable
from mfg2gen.formulas.inputs import CONTROL, SMOOTHING, Input, Role
from mfg2gen.formulas.switches import EPSILON
from mfg2gen.programs.program import Problems, Tie
from mfg2gen.programs.steps import Clear, Descent, Loop, Purpose, Root, Step
from mfg2gen.symbolic import supported
from mfg2gen.symbolic.algebra.calculus import affine, derivative
from mfg2gen.symbolic.derivation.costs import chosen
from mfg2gen.symbolic.derivation.tables import Group, Row, Tables, as_symbol, plain_loop
from mfg2gen.symbolic.legendre import closed_form, may_turn_linear, switching_points

MAX_JOINT = 24
"""One joint term may hold so many controls. Its Hessian is written out."""

_TINY = number(1e-300)
_HALF = number(0.5)
_m = variable(CONTROL)


class Problem(NamedTuple):
    """This is a problem in one unknown. The numbers are slots, but for `state` and `link`."""

    cost: sp.Expr
    low: sp.Expr
    high: sp.Expr
    unknown: int
    gain: int
    stiffness: int
    state: int
    link: int
    """It is NO_LINK for the level of a pool."""


class Member(NamedTuple):
    """This is a member of a pool. Its level is the sum of weight × unknown, and `gain` is without the price."""

    problem: Problem
    weight: sp.Expr
    pool: int


class Minima:
    """This writes the steps that find the optimal controls.

    Besides the steps that its methods return, it gathers what belongs in other sections.
    """

    def __init__(self, tables: Tables, efforts: Indices) -> None:
        self._tables, self._efforts = tables, efforts
        self.problems: list[Problems] = []
        self.efforts: list[Step] = []
        self.levels: list[Loop] = []

    def _groups(self, problems: Sequence[Problem]) -> list[Group]:
        rows = [
            Row(
                sp.Tuple(x.cost, x.low, x.high),
                (x.unknown, x.gain, x.stiffness, x.link),
                x.state,
                (x.unknown, x.gain, x.stiffness),
            )
            for x in problems
        ]
        return self._tables.groups(rows, signed=True)

    def singly(self, problems: Sequence[Problem], responses: dict[int, int] | None = None) -> list[Step]:
        """Return the steps of problems that stand alone. `responses` has a slot for ∂m/∂gain, by the slot of m."""
        return [step for group in self._groups(problems) for step in self._single(group, responses)]

    def _single(self, group: Group, responses: dict[int, int] | None) -> list[Step]:
        (cost, low, high), (control, gain, _), graph = group.expr, group.extra, group.graph
        rise = derivative(cost, chosen)
        supported.refuse_a_large_slope(
            f"The cost of {self._tables.model.network.state(group.rows[0].state)}", rise, chosen
        )
        line, y = affine(rise, chosen), as_symbol(gain)
        is_curved = line is not None and line[0].is_positive
        closed = None if line else closed_form(rise, chosen, y, low, high)
        if (
            closed is not None
            and not (low.is_infinite or high.is_infinite)
            and may_turn_linear(rise, chosen, low, high)
        ):
            closed = None
        may_be_flat = closed is None and not (is_curved and (low.is_infinite or high.is_infinite))
        pull, centre = self._smoothing(group) if may_be_flat else (ZERO, ZERO)
        residual = total(graph(rise), product(pull, _m - centre), -gain)

        curvature = graph(derivative(rise, chosen))
        self._add_problems(
            group, Tie.ALONE if responses is None else Tie.POOLED, may_be_flat, graph(cost), graph(rise), curvature
        )
        self._add_effort(group, renamed(graph(cost), {CONTROL: control}), Purpose.EFFORT)
        self._add_levels(group, residual, switching_points(rise, chosen, low, high))

        unknowns = group.loop.targets
        answers = None if responses is None else np.array([responses[slot] for slot in unknowns.tolist()])
        if line:
            free = total(gain, product(-ONE, graph(line[1])), product(pull, centre))
            divisor = graph(line[0]) if pull is ZERO else Formula("max", _TINY, total(graph(line[0]), pull))
            best = _within(product(free, power(divisor, -1)), group)
        elif closed is not None:
            best = graph(closed)
        else:
            return self._root(
                group,
                renamed(residual, {CONTROL: control}),
                renamed(total(curvature, pull), {CONTROL: control}),
                answers,
            )
        if answers is None:
            return [group.giving(Purpose.CHOICE, best, writes=unknowns[:, None], adds=False)]
        return [
            group.giving(
                Purpose.CHOICE,
                best,
                differentiate(best, gain.value),
                writes=np.column_stack([unknowns, answers]),
                adds=False,
            )
        ]

    def _add_problems(self, group: Group, tie: Tie, may_be_linear: bool, *cost_and_derivatives: Formula) -> None:
        loop = group.giving(Purpose.CHOICE, *cost_and_derivatives, *map(group.graph, group.expr[1:]))
        (unknown, gain, stiffness, link), state = loop.writes.T, np.array([row.state for row in group.rows])
        self.problems.append(Problems(loop, tie, may_be_linear, unknown, gain, stiffness, state, link))

    def _smoothing(self, group: Group) -> tuple[Formula, Formula]:
        """Return the curvature that is added, and where the added cost is least. That cost is zero at the bounds."""
        ends = [group.graph(bound) for bound in group.expr[1:] if not bound.is_infinite] or [ZERO]
        control, _, stiffness = group.extra
        pull = variable(SMOOTHING) * stiffness
        self._add_effort(group, product(_HALF, pull, control - ends[0], control - ends[-1]), Purpose.SMOOTHING)
        return pull, ends[0] if len(ends) == 1 else product(_HALF, total(*ends))

    def _add_effort(self, group: Group, effort: Formula, purpose: Purpose) -> None:
        if effort is not ZERO:
            self.efforts.append(
                group.giving(purpose, effort, writes=self._efforts[[[row.state] for row in group.rows]])
            )

    def _add_levels(self, group: Group, residual: Formula, kinks: list[sp.Expr]) -> None:
        """Add the levels of some problems.

        The control reaches a bound, or a side of a kink, where the residual there passes 0.
        """
        places = [group.graph(bound) for bound in group.expr[1:] if not bound.is_infinite]
        for kink in map(group.graph, kinks):
            places += [kink + number(side * EPSILON) * Formula("abs", kink) + number(side) * _TINY for side in (-1, 1)]
        if places:
            self.levels.append(group.giving(Purpose.LEVEL, *(renamed(residual, {CONTROL: place}) for place in places)))

    def _root(self, group: Group, residual: Formula, rise: Formula, responses: Indices | None) -> list[Step]:
        count, unknowns = len(group.rows), group.loop.targets
        residuals, slopes, lows, highs, own_responses = (self._tables.new(count) for _ in range(5))
        bounds = group.giving(
            Purpose.BOUNDS,
            *map(group.graph, group.expr[1:]),
            writes=np.column_stack([lows, highs]),
            adds=False,
            carried=0,
        )
        body = group.giving(Purpose.CHOICE, residual, rise, writes=np.column_stack([residuals, slopes]), adds=False)
        return [
            bounds,
            Root(unknowns, residuals, slopes, lows, highs, own_responses if responses is None else responses, [body]),
        ]

    def pooled(self, members: Sequence[Member], offsets: Sequence[tuple[sp.Expr, int]]) -> list[Step]:
        """Return the steps of some pools.

        `offsets` has for each pool the constant of its level, and its state. The level is a member of weight −1.
        """
        if not members:
            return []
        tables = self._tables
        prices, excesses, slopes, lows, highs, responses = (tables.new(len(offsets)) for _ in range(6))
        nets, answers = tables.new(len(members)), tables.new(len(members))
        priced, counted = [], []
        for (problem, weight, pool), net, answer in zip(members, nets.tolist(), answers.tolist(), strict=True):
            priced.append(Row(weight, [net], problem.state, (problem.gain, prices[pool])))
            counted.append(Row(weight, (excesses[pool], slopes[pool]), problem.state, (problem.unknown, answer)))
        problems = [member.problem._replace(gain=net) for member, net in zip(members, nets.tolist(), strict=True)]
        body: list[Step] = [
            *(
                x.giving(Purpose.CHOICE, x.extra[0] - x.graph(x.expr) * x.extra[1], adds=False)
                for x in tables.groups(priced)
            ),
            *self.singly(problems, {x.unknown: answer for x, answer in zip(problems, answers.tolist(), strict=True)}),
            Clear(np.concatenate([excesses, slopes])),
            *tables.terms(
                Purpose.CHOICE, [Row(-x, [slot], state) for (x, state), slot in zip(offsets, excesses, strict=True)]
            ),
            *(
                x.giving(Purpose.CHOICE, -x.graph(x.expr) * x.extra[0], power(x.graph(x.expr), 2) * x.extra[1])
                for x in tables.groups(counted)
            ),
        ]
        unbounded = plain_loop(
            Purpose.BOUNDS, lambda: [number(-np.inf), number(np.inf)], [], [lows, highs], adds=False, carried=0
        )
        return [*unbounded, Root(prices, excesses, slopes, lows, highs, responses, body)]

    def jointly(self, blocks: Sequence[tuple[list[sp.Expr], list[Problem]]]) -> list[Step]:
        """Return the steps of joint controls.

        Each block has its terms, and its controls. The costs of those must be among the terms.
        """
        if not blocks:
            return []
        tables, problems = self._tables, [problem for _, own in blocks for problem in own]
        gradients, lows, highs = (tables.new(len(problems)) for _ in range(3))
        objectives, hessians = tables.new(len(blocks)), [tables.new(len(own) ** 2) for _, own in blocks]
        # For the slot of each unknown: its block, its place there, and its place among all.
        block, place, entry = np.zeros((3, tables.size), np.intp)
        for k, (_, own) in enumerate(blocks):
            block[[x.unknown for x in own]], place[[x.unknown for x in own]] = k, range(len(own))
        entry[[x.unknown for x in problems]] = range(len(problems))
        sizes, corners = np.array([len(own) for _, own in blocks]), np.array([slots[0] for slots in hessians])

        def with_slopes(group: Group, term: Formula, names: list[Input], purpose: Purpose) -> Loop:
            if len(names) > MAX_JOINT:
                raise ModelError(
                    f"A term of the cost of {tables.model.network.state(group.rows[0].state)} ties {len(names)} "
                    f"controls together, and the limit is {MAX_JOINT}. A function of one weighted sum of them has no "
                    "limit."
                )
            held = [group.loop.reads[:, name.place] for name in names]
            first, home = [differentiate(term, name) for name in names], block[held[0]]
            second = [corners[home] + sizes[home] * place[a] + place[b] for a in held for b in held]
            writes = np.column_stack([*(gradients[entry[slots]] for slots in held), *second, objectives[home]])
            outputs = [*first, *(differentiate(x, name) for x in first for name in names), term]
            return group.giving(purpose, *outputs, writes=writes, carried=len(names))

        bounds: list[Step] = []
        body: list[Step] = [Clear(np.concatenate([gradients, objectives, *hessians]))]
        for group in self._groups([x._replace(cost=sp.S.Zero) for x in problems]):
            (control, gain, _), entries = group.extra, entry[group.loop.targets]
            ends: Any = tuple(map(group.graph, group.expr[1:]))
            pull, centre = self._smoothing(group)
            self._add_problems(group, Tie.JOINT, True, ZERO, ZERO, ZERO)
            bounds.append(
                group.giving(
                    Purpose.BOUNDS,
                    *ends,
                    writes=np.column_stack([lows[entries], highs[entries]]),
                    adds=False,
                    carried=0,
                )
            )
            term = product(_HALF, pull, power(control - centre, 2)) - gain * control
            body.append(with_slopes(group, term, [control.value], Purpose.CHOICE))
        rows = [Row(term, [self._efforts[own[0].state]], own[0].state) for terms, own in blocks for term in terms]
        for group in tables.groups(rows):
            term = group.graph(group.expr)
            body.append(
                with_slopes(group, term, sorted(x for x in inputs_of([term]) if x.role is Role.OTHER), Purpose.JOINT)
            )
            self.efforts.append(group.giving(Purpose.EFFORT, term))
        unknowns = np.array([x.unknown for x in problems])
        return [*bounds, Descent(sizes, objectives, corners, unknowns, gradients, lows, highs, body)]


def _within(value: Formula, group: Group) -> Formula:
    for operation, bound in zip(("max", "min"), group.expr[1:], strict=True):
        value = value if bound.is_infinite else Formula(operation, group.graph(bound), value)
    return value
