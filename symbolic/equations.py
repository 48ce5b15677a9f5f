"""Model → Equations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from mfg2gen.errors import ModelError
from mfg2gen.formulas.graph import Formula
from mfg2gen.reading.game_formulas import PlainGame, PlainMove
from mfg2gen.symbolic import assumptions, display, gate, pdes, potential, symbols
from mfg2gen.symbolic.antiderivative import antiderivative
from mfg2gen.symbolic.argmin import Argmin
from mfg2gen.symbolic.calculus import along_simplex, derivative
from mfg2gen.symbolic.graphs import grapher_for
from mfg2gen.symbolic.inverse import invert
from mfg2gen.symbolic.legendre import Move, minimise
from mfg2gen.symbolic.model import Model, label
from mfg2gen.symbolic.symbols import STATES, has_theta, m, reduced, theta, upsilon, w, z, zeta
from mfg2gen.symbolic.trees import substitute


@dataclass(frozen=True, eq=False, repr=False)
class Equations:
    """What follows from a model, as SymPy objects in the symbols `w`, `zeta`, `upsilon`, `z` and `theta`.

    `h`, `q` and the Hamiltonians leave out the discount; the PDEs have its terms. What a game lacks is None.
    """

    model: Model
    _moves: Mapping[int, Move]
    _jumps: bool
    _no_potential: str
    _potential_is_proved: bool
    _graphs: Mapping[str, Formula]
    F: sp.Expr | None
    """The potential, in θ."""

    w = symbols.w
    zeta = symbols.zeta
    upsilon = symbols.upsilon
    z = symbols.z
    theta = symbols.theta

    @property
    def alpha(self) -> dict[int, sp.Expr]:
        """α*(w, ζ): the optimal control in each state."""
        return {i: reduced(move.control) for i, move in self._moves.items()}

    @property
    def rates(self) -> dict[int, sp.Expr]:
        """The optimal rate out of each state: a(w, ζ) and b(w, ζ)."""
        return {i: reduced(move.optimal(move.rate)) for i, move in self._moves.items()}

    @property
    def h(self) -> dict[int, sp.Expr]:
        """hᵢ(w, ζ) = min over μ of c(i, θ, μ) − rate(μ) (Uⁱ − Uʲ)."""
        return {i: reduced(move.optimal(move.value) + move.coupling) for i, move in self._moves.items()}

    @property
    def g(self) -> dict[int, sp.Expr]:
        """g₁ = −ζ a + (1 − ζ) b, and g₂ = −g₁."""
        return {1: -self.r, 2: self.r}

    @cached_property
    def r(self) -> sp.Expr:
        """r = −g₁."""
        return zeta * self.rates[1] - (1 - zeta) * self.rates[2]

    @cached_property
    def q(self) -> sp.Expr:
        """q = h₁ − h₂."""
        return self.h[1] - self.h[2]

    @cached_property
    def _hamiltonian(self) -> sp.Expr | None:
        if self.F is None:
            return None
        return self.F + sp.Add(*(theta[i] * move.optimal(move.value) for i, move in self._moves.items()))

    @property
    def H(self) -> sp.Expr | None:
        """H(z, θ) = θ₁ h̃₁ + θ₂ h̃₂ + F."""
        return None if self._hamiltonian is None else substitute(self._hamiltonian, {w: z[1] - z[2]})

    @property
    def H_reduced(self) -> sp.Expr | None:
        """H̃(w, ζ), with ∂H̃/∂w = g₁ and ∂H̃/∂ζ = q."""
        return None if self._hamiltonian is None else reduced(self._hamiltonian)

    @property
    def _terminal_gain(self) -> sp.Expr:
        return self.model.formulas["terminal_1"] - self.model.formulas["terminal_2"]

    @cached_property
    def _terminal_potential(self) -> sp.Expr:
        return antiderivative(self._terminal_gain)

    @property
    def w_T(self) -> sp.Expr:
        """w at t = T."""
        return reduced(self._terminal_gain)

    @property
    def Upsilon_T(self) -> sp.Expr:
        """∫₀^ζ w_T."""
        return reduced(self._terminal_potential)

    @cached_property
    def Z_T(self) -> sp.Expr | None:
        """The inverse of w_T, held at 0 and 1 beyond its range. None unless w_T is monotone at the defaults."""
        sign = PlainGame(self._graphs, self.model.parameters.values(), self.model.horizon).terminal_direction()[0]
        if not sign:
            return None
        closed = invert(self.w_T, zeta, upsilon, sp.S.Zero, sp.S.One)
        return (
            closed if closed is not None else Argmin(sign * substitute(self.Upsilon_T, {zeta: m}), sign * upsilon, 0, 1)
        )

    @property
    def Phi_T(self) -> sp.Expr | None:
        """The Legendre transform of Υ_T over [0, 1]: υ Z_T − Υ_T(Z_T)."""
        return None if self.Z_T is None else upsilon * self.Z_T - substitute(self.Upsilon_T, {zeta: self.Z_T})

    @cached_property
    def pdes(self) -> dict[str, tuple[sp.Eq, ...]]:
        """The paper's eight equations by name, each a tuple of equalities. Four of them need a potential."""
        return pdes.state(self)

    def __repr__(self) -> str:
        return display.text(self)

    def _repr_latex_(self) -> str:
        return f"$${display.latex(self)}$$"


def complete_costs(model: Model) -> dict[int, sp.Expr]:
    """The costs, with ∂F/∂θᵢ added if they do not depend on θ themselves."""
    costs = {i: model.formulas[f"cost_{i}"] for i in STATES}
    if "potential" not in model.formulas or any(map(has_theta, costs.values())):
        return costs
    gradient = {i: derivative(model.formulas["potential"], theta[i]) for i in STATES}
    return {i: cost + gate.admit("The gradient of the potential", gradient[i]) for i, cost in costs.items()}


def derive(model: Model) -> Equations:
    """Derive the equations of `model`, or raise a ModelError that names the assumption it breaks."""
    if not isinstance(model, Model):
        raise ModelError(f"Expected an mfg2gen.Model, not {model!r}.")
    assumptions.refuse_gaps(model)
    formulas, costs = model.formulas, complete_costs(model)
    moves = {i: minimise(i, costs[i], *(formulas[f"{name}_{i}"] for name in ("rate", "low", "high"))) for i in STATES}
    for i, move in moves.items():
        gate.refuse_underivable(label(f"cost_{i}"), sp.Tuple(move.curvature, move.coupling, move.value_slope))
    graphs = _graphs(model, moves)
    game = PlainGame(graphs, model.parameters.values(), model.horizon)
    jumps = assumptions.inspect(game)
    found = potential.find(model, moves, graphs)
    return Equations(model, moves, jumps, found.defect, found.is_proved, graphs, found.F)


def _graphs(model: Model, moves: Mapping[int, Move]) -> dict[str, Formula]:
    """What `PlainGame` is made of."""
    formulas = model.formulas
    named = {f"{part}_{i}": getattr(move, part) for i, move in moves.items() for part in PlainMove._fields}
    named |= {"discount": formulas["discount"], "terminal_gain": formulas["terminal_1"] - formulas["terminal_2"]}
    if "potential" in formulas:
        named["given_potential"] = formulas["potential"]
    for name, gain in (("terminal", named["terminal_gain"]), ("coupling", moves[1].coupling - moves[2].coupling)):
        if not (slope := along_simplex(gain)).has(sp.polygamma):
            named[f"{name}_slope"] = slope
    graph = grapher_for(model)
    return {name: graph(formula) for name, formula in named.items()}
