"""The reduction of a game of two states to the line θ = (ζ, 1 − ζ), where each state has one move and the gain ±w."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from mfg2gen.analysis.line import BOUNDED, MOVE_PARTS
from mfg2gen.formulas.graph import Formula
from mfg2gen.symbolic.algebra.antiderivative import antiderivative
from mfg2gen.symbolic.algebra.calculus import along_simplex, collect, total
from mfg2gen.symbolic.algebra.graphs import grapher_for
from mfg2gen.symbolic.derivation import potential
from mfg2gen.symbolic.derivation.assembly import Parts
from mfg2gen.symbolic.derivation.costs import chosen
from mfg2gen.symbolic.derivation.potential import Potential
from mfg2gen.symbolic.legendre import Move, minimise
from mfg2gen.symbolic.model import Model
from mfg2gen.symbolic.symbols import STATES, m
from mfg2gen.symbolic.trees import substitute


@dataclass(frozen=True, eq=False)
class Reduction:
    """This is the optimal moves and the potential. Its formulas are in w and θ."""

    model: Model
    moves: Mapping[int, Move]
    potential: Potential
    graphs: Mapping[str, Formula]
    """This is what `LineFormulas` is made of."""

    @property
    def terminal_gain(self) -> sp.Expr:
        return self.model.formulas["terminal_1"] - self.model.formulas["terminal_2"]

    @cached_property
    def terminal_potential(self) -> sp.Expr:
        return antiderivative(self.terminal_gain)


def reduce_to_the_line(model: Model, parts: Parts) -> Reduction:
    """Make a move of each state's cost and rate, and seek the potential."""
    moves = {}
    for i, cost, rate in zip(STATES, parts.costs, parts.rates, strict=True):
        terms = collect(substitute(cost.own.get(0, sp.S.Zero), {chosen: m}), m)
        coupling = sp.Add(terms.pop(sp.S.One, 0), *cost.coupling)
        bounds = (model.formulas[f"{side}_{i}"] for side in ("low", "high"))
        moves[i] = minimise(i, total(terms), coupling, rate.weights.get(0, sp.S.Zero), rate.offset, *bounds)
    graphs = _graphs(model, moves)
    return Reduction(model, moves, potential.find(model, moves, parts.added, graphs), graphs)


def _graphs(model: Model, moves: Mapping[int, Move]) -> dict[str, Formula]:
    formulas = model.formulas
    named = {f"{part}_{i}": getattr(move, part) for i, move in moves.items() for part in MOVE_PARTS}
    named["terminal_gain"] = formulas["terminal_1"] - formulas["terminal_2"]
    if "potential" in formulas:
        named["given_potential"] = formulas["potential"]
    for name, gain in (("terminal", named["terminal_gain"]), ("coupling", moves[1].coupling - moves[2].coupling)):
        named[f"{name}_slope"] = along_simplex(gain)
    graph, bounded_graph = grapher_for(model), grapher_for(model, is_bounded=True)
    graphs = {name: graph(formula) for name, formula in named.items()}
    for name, formula in named.items() if model.parameters else ():
        if any(x.exp.free_symbols for x in formula.atoms(sp.Pow)) and bounded_graph(formula) is not graphs[name]:
            graphs[name + BOUNDED] = bounded_graph(formula)
    return graphs
