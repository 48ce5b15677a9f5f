"""Turning lists of formulas into the loops of a program, and handing out its slots."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from mfg2gen.base.arrays import Indices
from mfg2gen.formulas.graph import Formula, variable
from mfg2gen.formulas.inputs import CONTROL, OF_THE_SHARES, TIME, Input, Role
from mfg2gen.programs.steps import Clear, Loop, Purpose, Step
from mfg2gen.symbolic import supported, symbols
from mfg2gen.symbolic.algebra.graphs import Grapher, symbol_for
from mfg2gen.symbolic.derivation.costs import chosen
from mfg2gen.symbolic.derivation.templates import Sum, Template, Templates
from mfg2gen.symbolic.model import Model
from mfg2gen.symbolic.symbols import kind_of, place_of


class Row(NamedTuple):
    formula: sp.Basic
    writes: Sequence[int]
    state: int = -1
    """This says whose controls it holds."""
    reads: Sequence[int] = ()
    """These are slots that are read besides those of the formula."""


class Group(NamedTuple):
    """These are the rows that share a template."""

    expr: sp.Basic
    rows: list[Row]
    loop: Loop
    """It has no outputs yet, and its purpose means nothing."""
    extra: list[Formula]
    """These are the inputs for `Row.reads`."""
    graph: Callable[[sp.Basic], Formula]

    def giving(self, purpose: Purpose, *outputs: Formula, **changes: Any) -> Loop:
        return self.loop._replace(purpose=purpose, outputs=outputs, **changes)


def as_symbol(extra: Formula) -> sp.Symbol:
    """Return the symbol that stands for one of a group's extra inputs in its formulas."""
    return symbols.Unknown(extra.value.name, real=True)


def plain_loop(
    purpose: Purpose, outputs: Callable[..., list[Formula]], reads: Any, writes: Any, **more: Any
) -> list[Loop]:
    """Return a loop that has no template. `reads` and `writes` are lists of columns."""
    reads, writes = (np.array(table, np.intp).reshape(len(table), len(writes[0])).T for table in (reads, writes))
    formulas = outputs(*(variable(Input(Role.OTHER, k)) for k in range(reads.shape[1])))
    return [Loop(purpose, tuple(formulas), reads, np.zeros((len(reads), 0)), writes, **more)] if len(writes) else []


class Tables:
    def __init__(self, model: Model) -> None:
        self.model, self.size, self._templates = model, 0, Templates()
        network = model.network
        self.values, self.shares = self.new(len(network.states)), self.new(len(network.states))
        self.controls = self.new(len(network.links))
        self.links_of: list[list[int]] = [[] for _ in network.states]
        for link, origin in enumerate(network.links[:, 0].tolist()):
            self.links_of[origin].append(link)
        self._sums: dict[Sum, tuple[int, int]] = {}  # The slot of each, and how deep it is nested.

    def new(self, count: int) -> Indices:
        self.size += count
        return np.arange(self.size - count, self.size)

    def one(self) -> int:
        self.size += 1
        return self.size - 1

    def control(self, state: int, place: int) -> int:
        return int(self.controls[self.links_of[state][place]])

    def mean(self, place: int) -> int:
        return self._summed(symbols.mean(place + 1))[0]

    def _summed(self, leaf: Any) -> tuple[int, int]:
        if kind_of(leaf) == "mean":
            leaf = Sum(sp.Add.make_args(self.model.formulas[leaf.name]))
        if not isinstance(leaf, Sum):
            return -1, 0
        if leaf not in self._sums:
            inner = dict.fromkeys(x for term in leaf.terms for x in self._templates.leaves(term, leaf.is_schedule))
            depth = 1 + max((self._summed(x)[1] for x in inner), default=0)
            self._sums[leaf] = self.one(), depth
        return self._sums[leaf]

    def groups(self, rows: Sequence[Row], whole: bool = False, signed: bool = False) -> list[Group]:
        means: dict[sp.Symbol, int] = {}

        def slot(k: int, leaf: Any) -> int:
            if isinstance(leaf, Sum):
                return self._summed(leaf)[0]
            if kind_of(leaf) == "mean":
                return means[leaf] if leaf in means else means.setdefault(leaf, self._summed(leaf)[0])
            return (
                int(self.shares[place_of(leaf)])
                if kind_of(leaf) == "theta"
                else self.control(rows[k].state, place_of(leaf))
            )

        found = self._templates.of([row.formula for row in rows], slot, whole, signed)
        return [self._group(template, [rows[k] for k in template.members]) for template in found]

    def _group(self, template: Template, rows: list[Row]) -> Group:
        supported.refuse_if_large("A term of the model", template.expr)
        reads, writes = (
            np.array(table, np.intp) for table in zip(*((row.reads, row.writes) for row in rows), strict=True)
        )
        first = template.reads.shape[1]
        extra = [variable(Input(Role.OTHER, first + k)) for k in range(reads.shape[1])]
        loop = Loop(Purpose.SUM, (), np.hstack([template.reads, reads]), template.constants, writes)
        inputs = {x: Input(Role.PARAMETER, k) for k, x in enumerate(self.model.parameters)}
        inputs |= {symbols.t: TIME, chosen: CONTROL} | template.inputs | {as_symbol(x): x.value for x in extra}
        shares = [symbol for symbol, x in template.inputs.items() if x.role in OF_THE_SHARES]
        unknowns = [chosen, *(symbol for symbol, x in template.inputs.items() if x.role is Role.OTHER)]
        graph = Grapher({symbol: symbol_for(x) for symbol, x in inputs.items()}, shares, unknowns)
        return Group(template.expr, rows, loop, extra, graph)

    def terms(self, purpose: Purpose, rows: Sequence[Row], whole: bool = False) -> list[Step]:
        """Return loops that add each formula to its slot."""
        split = [row._replace(formula=x) for row in rows for x in sp.Add.make_args(row.formula) if x != 0]
        return [group.giving(purpose, group.graph(group.expr)) for group in self.groups(split, whole)]

    def totals(self, purpose: Purpose, slots: Indices, formulas: Sequence[sp.Expr]) -> list[Step]:
        rows = [Row(formula, [slot]) for slot, formula in zip(slots.tolist(), formulas, strict=True)]
        return [Clear(slots), *self.terms(purpose, rows)]

    def sums(self) -> list[Step]:
        """Return those that have been met since the last call, innermost first."""
        steps: list[Step] = [Clear(np.array([slot for slot, _ in self._sums.values()], np.intp))]
        for level in sorted({(depth, leaf.is_schedule) for leaf, (_, depth) in self._sums.items()}):
            due = {leaf: slot for leaf, (slot, depth) in self._sums.items() if (depth, leaf.is_schedule) == level}
            steps += self.terms(
                Purpose.SUM, [Row(x, [slot]) for leaf, slot in due.items() for x in leaf.terms], level[1]
            )
        self._sums = {}
        return steps
