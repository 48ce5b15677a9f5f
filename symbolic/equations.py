"""A derivation as the user sees it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import sympy as sp

from mfg2gen.analysis.line import LineFormulas
from mfg2gen.symbolic import pdes, symbols
from mfg2gen.symbolic.algebra.calculus import derivative
from mfg2gen.symbolic.algebra.inverse import invert
from mfg2gen.symbolic.argmin import Argmin
from mfg2gen.symbolic.derivation.driver import Derivation, derive
from mfg2gen.symbolic.display import Listing
from mfg2gen.symbolic.network.equations import NetworkEquations
from mfg2gen.symbolic.shown import Shown
from mfg2gen.symbolic.symbols import gain, m, reduced, theta, upsilon, w, z, zeta
from mfg2gen.symbolic.trees import substitute


class Equations(Shown):
    """This is what follows from a model of two states, as SymPy objects. What a game lacks is None.

    The properties below hold the formulas. `h`, `q` and the Hamiltonians leave out the discount, and the PDEs have its
    terms.

    Attributes:
        w: The symbol for U¹ − U².
        zeta: The symbol for the share in the first state.
        upsilon: The symbol that stands for w in the dual forms.
        z: The symbols for the values, by state.
        theta: The symbols for the shares, by state.
        model: The Model.
    """

    w = symbols.w
    zeta = symbols.zeta
    upsilon = symbols.upsilon
    z = symbols.z
    theta = symbols.theta

    def __init__(self, derivation: Derivation) -> None:
        assert derivation.reduction is not None
        self._derivation, self._reduction, self._moves = derivation, derivation.reduction, derivation.reduction.moves
        self.model = derivation.model
        self.F = self._reduction.potential.F
        """This is the potential, in θ."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Read a pickle of any release, by deriving it afresh from its model."""
        vars(self).update(vars(Equations(derive(state["model"]))))

    @property
    def alpha(self) -> dict[int, sp.Expr]:
        """This is α*(w, ζ): the optimal control in each state."""
        return {i: reduced(move.control) for i, move in self._moves.items()}

    @property
    def rates(self) -> dict[int, sp.Expr]:
        """This is the optimal rate out of each state: a(w, ζ) and b(w, ζ)."""
        return {i: reduced(move.optimal(move.rate)) for i, move in self._moves.items()}

    @property
    def h(self) -> dict[int, sp.Expr]:
        """This is hᵢ(w, ζ) = min over μ of c(i, θ, μ) − rate(μ) (Uⁱ − Uʲ)."""
        return {i: reduced(move.optimal(move.value) + move.coupling) for i, move in self._moves.items()}

    @property
    def g(self) -> dict[int, sp.Expr]:
        """These are g₁ = −ζ a + (1 − ζ) b, and g₂ = −g₁."""
        return {1: -self.r, 2: self.r}

    @cached_property
    def r(self) -> sp.Expr:
        """This is r = −g₁."""
        return zeta * self.rates[1] - (1 - zeta) * self.rates[2]

    @cached_property
    def q(self) -> sp.Expr:
        """This is q = h₁ − h₂."""
        return self.h[1] - self.h[2]

    @cached_property
    def _hamiltonian(self) -> sp.Expr | None:
        if self.F is None:
            return None
        return self.F + sp.Add(*(theta[i] * move.optimal(move.value) for i, move in self._moves.items()))

    @property
    def H(self) -> sp.Expr | None:
        """This is H(z, θ) = θ₁ h̃₁ + θ₂ h̃₂ + F."""
        return None if self._hamiltonian is None else substitute(self._hamiltonian, {w: z[1] - z[2]})

    @property
    def H_reduced(self) -> sp.Expr | None:
        """This is H̃(w, ζ), with ∂H̃/∂w = g₁ and ∂H̃/∂ζ = q."""
        return None if self._hamiltonian is None else reduced(self._hamiltonian)

    @property
    def w_T(self) -> sp.Expr:
        """This is w at t = T."""
        return reduced(self._reduction.terminal_gain)

    @property
    def Upsilon_T(self) -> sp.Expr:
        """This is ∫₀^ζ w_T."""
        return reduced(self._reduction.terminal_potential)

    @cached_property
    def Z_T(self) -> sp.Expr | None:
        """This is the inverse of w_T, held at 0 and 1 beyond its range. None unless w_T is monotone at the defaults."""
        sign = LineFormulas(self._reduction.graphs, self.model._defaults, self.model.horizon).terminal_direction()[0]
        if not sign:
            return None
        closed = invert(self.w_T, zeta, upsilon, sp.S.Zero, sp.S.One)
        return (
            closed if closed is not None else Argmin(sign * substitute(self.Upsilon_T, {zeta: m}), sign * upsilon, 0, 1)
        )

    @property
    def Phi_T(self) -> sp.Expr | None:
        """This is the Legendre transform of Υ_T over [0, 1]: υ Z_T − Υ_T(Z_T)."""
        return None if self.Z_T is None else upsilon * self.Z_T - substitute(self.Upsilon_T, {zeta: self.Z_T})

    def _taxes(self, controls: Mapping[int, sp.Expr]) -> dict[int, sp.Expr]:
        def burden(k: int, share: sp.Symbol) -> sp.Expr:
            move = self._moves[k]
            return substitute(derivative(move.effort + move.coupling - move.rate * gain(k), share), {m: controls[k]})

        return {i: reduced(sp.Add(*(theta[k] * burden(k, theta[i]) for k in theta))) for i in theta}

    @property
    def taxes(self) -> dict[int, sp.Expr]:
        """These are the taxes Σₖ θₖ ∂hₖ/∂θᵢ. With these added to the costs, the planner's path is an equilibrium."""
        return self._taxes({i: move.control for i, move in self._moves.items()})

    @property
    def terminal_taxes(self) -> dict[int, sp.Expr]:
        """These are the taxes at the horizon, Σₖ θₖ ∂U_Tᵏ/∂θᵢ."""
        costs = {k: self.model.formulas[f"terminal_{k}"] for k in theta}
        return {i: reduced(sp.Add(*(theta[k] * derivative(costs[k], theta[i]) for k in theta))) for i in theta}

    @cached_property
    def pdes(self) -> dict[str, tuple[sp.Eq, ...]]:
        """These are the paper's eight equations by name, each a tuple of equalities. Four of them need a potential."""
        return pdes.state(self._reduction, self.r, self.q, self.H, self.H_reduced)

    def _listing(self) -> Listing:
        return listing(self)


def equations_of(derivation: Derivation) -> Equations | NetworkEquations:
    return Equations(derivation) if derivation.reduction else NetworkEquations(derivation)


def listing(e: Equations) -> Listing:
    has_potential = e.F is not None
    definitions = {
        **{f"alpha_{i}": control for i, control in e.alpha.items()},
        **{f"h_{i}": h for i, h in e.h.items()},
        "g_1": e.g[1],
        **{name: getattr(e, name) for name in ("r", "q", "F", "H", "H_reduced", "w_T")},
        "Upsilon_T": e.Upsilon_T if has_potential else None,
        "Z_T": e.Z_T,
        "Phi_T": e.Phi_T if has_potential else None,
        **{f"tax_{i}": tax for i, tax in e._taxes({i: symbols.variable(f"alpha_{i}") for i in theta}).items()},
        **{f"terminal_tax_{i}": tax for i, tax in e.terminal_taxes.items()},
    }
    return Listing(e._reduction, {name: expr for name, expr in definitions.items() if expr is not None}, e.pdes)
