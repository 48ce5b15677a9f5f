"""Model → Derivation: the optimal moves, the potential, and the formulas as plain graphs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from mfg2gen.analysis.line import TAME, LineFormulas, MoveFormulas
from mfg2gen.errors import ModelError
from mfg2gen.formulas.graph import Formula
from mfg2gen.symbolic import supported
from mfg2gen.symbolic.algebra.antiderivative import antiderivative
from mfg2gen.symbolic.algebra.calculus import along_simplex, derivative
from mfg2gen.symbolic.algebra.graphs import grapher_for
from mfg2gen.symbolic.derivation import assumptions, potential
from mfg2gen.symbolic.derivation.general import NetworkDerivation, derive_network
from mfg2gen.symbolic.derivation.potential import Potential
from mfg2gen.symbolic.legendre import Move, minimise
from mfg2gen.symbolic.model import Model
from mfg2gen.symbolic.symbols import STATES, has_theta, theta


@dataclass(frozen=True, eq=False)
class Derivation:
    """What the kernels are emitted from, and what `Equations` shows. Its formulas are in w and θ."""

    model: Model
    moves: Mapping[int, Move]
    potential: Potential
    rates_jump: bool
    """At the default parameters."""
    graphs: Mapping[str, Formula]
    """What `LineFormulas` is made of."""

    @property
    def terminal_gain(self) -> sp.Expr:
        return self.model.formulas["terminal_1"] - self.model.formulas["terminal_2"]

    @cached_property
    def terminal_potential(self) -> sp.Expr:
        return antiderivative(self.terminal_gain)


def complete_costs(model: Model) -> dict[int, sp.Expr]:
    """The costs, with ∂F/∂θᵢ added if they do not depend on θ themselves."""
    costs = {i: model.formulas[f"cost_{i}"] for i in STATES}
    if "potential" not in model.formulas or any(map(has_theta, costs.values())):
        return costs
    gradient = {i: derivative(model.formulas["potential"], theta[i]) for i in STATES}
    return {i: cost + supported.admit("The gradient of the potential", gradient[i]) for i, cost in costs.items()}


def derive(model: Model) -> Derivation | NetworkDerivation:
    """Or raise a ModelError that names the assumption that the model breaks."""
    if not isinstance(model, Model):
        raise ModelError(f"Expected an mfg2gen.Model, not {model!r}.")
    return derive_two_states(model) if len(model.network.states) == 2 else derive_network(model)


def derive_two_states(model: Model) -> Derivation:
    """Each state has one move, so its problem is in one control, with θ = (ζ, 1 − ζ) and the gain ±w."""
    assumptions.refuse_gaps(model)
    formulas, costs = model.formulas, complete_costs(model)
    moves = {i: minimise(i, costs[i], *(formulas[f"{name}_{i}"] for name in ("rate", "low", "high"))) for i in STATES}
    graphs = _graphs(model, moves)
    rates_jump = assumptions.inspect(LineFormulas(graphs, model._defaults, model.horizon))
    return Derivation(model, moves, potential.find(model, moves, graphs), rates_jump, graphs)


def _graphs(model: Model, moves: Mapping[int, Move]) -> dict[str, Formula]:
    formulas = model.formulas
    named = {f"{part}_{i}": getattr(move, part) for i, move in moves.items() for part in MoveFormulas._fields}
    named |= {"discount": formulas["discount"], "terminal_gain": formulas["terminal_1"] - formulas["terminal_2"]}
    if "potential" in formulas:
        named["given_potential"] = formulas["potential"]
    for name, gain in (("terminal", named["terminal_gain"]), ("coupling", moves[1].coupling - moves[2].coupling)):
        named[f"{name}_slope"] = along_simplex(gain)
    graph, tame_graph = grapher_for(model), grapher_for(model, is_tame=True)
    graphs = {name: graph(formula) for name, formula in named.items()}
    for name, formula in named.items() if model.parameters else ():
        if any(x.exp.free_symbols for x in formula.atoms(sp.Pow)) and tame_graph(formula) is not graphs[name]:
            graphs[name + TAME] = tame_graph(formula)
    return graphs
