"""Model → Program."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from mfg2gen.errors import ModelError
from mfg2gen.programs import levels
from mfg2gen.programs.program import NO_LINK, RUNNING, Program, Section, Slots
from mfg2gen.programs.steps import Clear, Purpose, Step, loops_in
from mfg2gen.symbolic import supported, symbols
from mfg2gen.symbolic.algebra.calculus import derivative
from mfg2gen.symbolic.derivation.costs import Affine, CostReader, SplitCost, chosen
from mfg2gen.symbolic.derivation.minima import Member, Minima, Problem
from mfg2gen.symbolic.derivation.tables import Row, Tables
from mfg2gen.symbolic.model import Model, label
from mfg2gen.symbolic.symbols import kind_of, place_of
from mfg2gen.symbolic.trees import substitute

MAX_LOOPS = 600
"""A model may have so many distinct formulas. Each takes about a tenth of a second to compile."""


class Parts(NamedTuple):
    """This is a model, with its costs and rates taken apart."""

    costs: list[SplitCost]
    rates: list[Affine]
    gradient: list[sp.Expr]
    """This is that of a given potential, if the costs hold θ themselves. The program then tests that the two agree."""
    added: list[sp.Expr]
    """This is that of a given potential, if it has been added to the costs."""


def parts_of(model: Model, with_pools: bool = True) -> Parts:
    formulas, network, reader = model.formulas, model.network, CostReader(with_pools)
    terms = [list(sp.Add.make_args(formulas[f"cost_{k}"])) for k in range(1, len(network.states) + 1)]
    gradient = gradient_of(model, reader, formulas["potential"]) if "potential" in formulas else []
    added = [] if any(reader.holds_shares(term) for own in terms for term in own) else gradient
    for own, more in zip(terms, added, strict=False):
        own += sp.Add.make_args(more)
    # With two states θ may stand in a rate of a potential game, so the reduction compares the two itself.
    gradient = [] if added or len(network.states) == 2 else gradient
    rates = []
    for n in range(1, len(network.links) + 1):
        if (line := reader.affine(formulas[f"rate_{n}"])) is None:
            raise ModelError(
                f"{label(f'rate_{n}', network)} must be affine in the controls, and {formulas[f'rate_{n}']} is not. "
                "Take the rate itself as the control, and write the cost in terms of it."
            )
        rates.append(line)
    return Parts([reader.cost(own) for own in terms], rates, gradient, added)


def gradient_of(model: Model, reader: CostReader, formula: sp.Expr) -> list[sp.Expr]:
    """Differentiate by each share, through the means too."""

    def slopes(expr: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        found: dict[sp.Symbol, list[sp.Expr]] = {}
        for term in sp.Add.make_args(expr):
            for symbol in sorted(reader.symbols(term), key=str):
                found.setdefault(symbol, []).append(derivative(term, symbol))
        return {symbol: sp.Add(*terms) for symbol, terms in found.items()}

    gradient, admit = [sp.S.Zero] * len(model.network.states), supported.SupportCheck().admit
    for symbol, outer in slopes(formula).items():
        through = slopes(model.formulas[symbol.name]) if kind_of(symbol) == "mean" else {symbol: sp.S.One}
        for share, inner in through.items():
            gradient[place_of(share)] += outer * inner
    return [admit("The gradient of the potential", part) for part in gradient]


def assemble(model: Model, parts: Parts) -> Program:
    tables, formulas, network = Tables(model), model.formulas, model.network
    count = len(network.states)
    couplings, efforts, terminal = (tables.new(count) for _ in range(3))
    given = [formulas["potential"]] if "potential" in formulas else []
    discount, potential, gradient = tables.new(1), tables.new(len(given)), tables.new(len(parts.gradient))

    at_the_end = tables.totals(Purpose.TERMINAL, terminal, [formulas[f"terminal_{k + 1}"] for k in range(count)])
    sections = {Section.TERMINAL: [*tables.sums(), *at_the_end]}
    sections[Section.DISCOUNT] = tables.totals(Purpose.DISCOUNT, discount, [formulas["discount"]])
    means = np.array([tables.mean(k) for k in range(len(network.means))], np.intp)
    rows = [Row(term, [slot]) for slot, cost in zip(couplings, parts.costs, strict=True) for term in cost.coupling]
    sections[Section.COUPLINGS] = [Clear(couplings), *tables.terms(Purpose.COST, rows)]
    sections[Section.POTENTIAL] = [
        *tables.totals(Purpose.POTENTIAL, potential, given),
        *tables.totals(Purpose.GRADIENT, gradient, parts.gradient),
    ]
    rates, sections[Section.RATES] = _rates(tables, parts.rates)
    controls = _Controls(tables, parts, minima := Minima(tables, efforts))
    sections[Section.CHOICE] = controls.steps()
    sections[Section.EFFORTS] = [Clear(efforts), *controls.pool_levels(), *minima.efforts]
    sections[Section.SUMS] = tables.sums()

    running = [step for section in RUNNING & ~Section.CHOICE for step in sections[section]]
    kinks = levels.with_slots([*minima.levels, *levels.in_the_shares(loops_in(running))], tables.new)
    sections[Section.LEVELS] = list(kinks)
    slots = Slots(
        values=tables.values,
        shares=tables.shares,
        couplings=couplings,
        efforts=efforts,
        terminal=terminal,
        gradient=gradient,
        gains=controls.gains,
        controls=tables.controls,
        rates=rates,
        means=means,
        levels=np.concatenate([np.zeros(0, np.intp), *(loop.writes.ravel() for loop in kinks)]),
        discount=discount,
        potential=potential,
    )
    driven = np.array(controls.driven, np.intp)
    program = Program(network, len(model.parameters), tables.size, slots, sections, minima.problems, driven)
    if (shapes := len({loop.outputs for steps in sections.values() for loop in loops_in(steps)})) > MAX_LOOPS:
        raise ModelError(
            f"The model has {shapes} formulas that differ in more than their constants, and the limit is "
            f"{MAX_LOOPS}. Give the states one form. An exponent that differs between them should be a float, such "
            "as 1.3."
        )
    return program


def _rates(tables: Tables, rates: list[Affine]) -> tuple[np.ndarray, list[Step]]:
    """Add the loops of the rates. A rate that is just a control has that control's slot."""
    slots, rows = [], []
    for n, (rate, origin) in enumerate(zip(rates, tables.model.network.links[:, 0].tolist(), strict=True), 1):
        if rate.offset == 0 and list(rate.weights.values()) == [1]:
            slots.append(tables.control(origin, *rate.weights))
        else:
            slots.append(tables.one())
            rows.append(Row(tables.model.formulas[f"rate_{n}"], slots[-1:], origin))
    own = np.array([row.writes[0] for row in rows], np.intp)
    return np.array(slots, np.intp), [Clear(own), *tables.terms(Purpose.RATE, rows)]


class _Controls:
    """This sorts the controls into those that stand alone, are pooled, or are joint."""

    def __init__(self, tables: Tables, parts: Parts, minima: Minima) -> None:
        self.tables, self.parts, self.minima = tables, parts, minima
        self.gains, self._stiffness = tables.new(len(parts.rates)), tables.new(len(parts.rates))
        self.driven: list[int] = []
        self._level_rows: list[Row] = []
        self._levels: list[int] = []

    def _problem(self, state: int, place: int) -> Problem:
        link, formulas = self.tables.links_of[state][place], self.tables.model.formulas
        slots = (int(column[link]) for column in (self.tables.controls, self.gains, self._stiffness))
        cost = self.parts.costs[state].own.get(place, sp.S.Zero)
        return Problem(cost, formulas[f"low_{link + 1}"], formulas[f"high_{link + 1}"], *slots, state, link)  # type: ignore[call-arg]

    def steps(self) -> list[Step]:
        tables, single, members, offsets, blocks = self.tables, [], [], [], []  # type: ignore[var-annotated]
        for state, cost in enumerate(self.parts.costs):
            left = {place: self._problem(state, place) for place in range(len(tables.links_of[state]))}
            for (weights, offset), pool_cost, low in cost.pools:
                level = Problem(pool_cost, low, sp.oo, tables.one(), tables.one(), tables.one(), state, NO_LINK)
                members += [Member(left.pop(place), weight, len(offsets)) for place, weight in weights.items()]
                members.append(Member(level, -sp.S.One, len(offsets)))
                offsets.append((offset, state))
                self._levels.append(level.unknown)
                terms = [offset, *(weight * symbols.control(place + 1) for place, weight in weights.items())]
                self._level_rows += [Row(term, [level.unknown], state) for term in terms]
            for terms in cost.joint:
                places = sorted({place_of(x) for term in terms for x in term.free_symbols if kind_of(x) == "mu"})
                own = [substitute(cost.own[k], {chosen: symbols.control(k + 1)}) for k in places if k in cost.own]
                blocks.append(([*terms, *own], [left.pop(place) for place in places]))
            single += left.values()
        self.driven += [member.problem.unknown for member in members] + [x.unknown for _, own in blocks for x in own]
        minima = self.minima
        return [*self._gains(), *minima.singly(single), *minima.pooled(members, offsets), *minima.jointly(blocks)]

    def _gains(self) -> list[Step]:
        """Return what a unit of each control saves: its weight in each rate, times the fall in value along that
        move.
        """
        tables, rows = self.tables, []
        for rate, (origin, target) in zip(self.parts.rates, tables.model.network.links.tolist(), strict=True):
            for place, weight in rate.weights.items():
                link = tables.links_of[origin][place]
                rows.append(
                    Row(weight, [int(self.gains[link])], origin, (tables.values[origin], tables.values[target]))
                )
                self.driven.append(tables.control(origin, place))
        loops = [x.giving(Purpose.GAIN, x.graph(x.expr) * (x.extra[0] - x.extra[1])) for x in tables.groups(rows)]
        written = np.concatenate([self.gains[:0], *(loop.targets for loop in loops)])
        if len(np.unique(written)) < len(written):
            return [Clear(self.gains), *loops]
        return [Clear(np.setdiff1d(self.gains, written)), *(loop._replace(adds=False) for loop in loops)]

    def pool_levels(self) -> list[Step]:
        return [Clear(np.array(self._levels, np.intp)), *self.tables.terms(Purpose.POOL, self._level_rows)]
