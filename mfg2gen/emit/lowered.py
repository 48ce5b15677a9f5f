"""The equations in lowered form, with the facts about them that choose a kernel."""

import copy
import re

import sympy as sp

from mfg2gen.emit.constants import Constants
from mfg2gen.emit.schedules import Schedules
from mfg2gen.symbolic import supported, symbols
from mfg2gen.symbolic.algebra import lower
from mfg2gen.symbolic.algebra.calls import larger, smaller
from mfg2gen.symbolic.argmin import Argmin
from mfg2gen.symbolic.derivation.two_states import Reduction
from mfg2gen.symbolic.symbols import STATES, has_theta, theta

w, zeta, t, m, s, p = sp.symbols("w zeta t m s p")
other = sp.Symbol("other")
"""This is θ₂ as an argument of its own, which keeps its digits near ζ = 1."""

controls = {i: sp.Symbol(f"m{i}") for i in STATES}
_insets = sp.symbols("inset_0 inset_1")


class Lowered:
    """This gives any formula of a reduction in the kernels' symbols: w, zeta, t, m or m1 and m2, and the parameters."""

    def __init__(self, reduction: Reduction) -> None:
        self.reduction = reduction
        self.has_potential = reduction.potential.F is not None
        self.other = 1 - zeta
        self.moves = moves = reduction.moves
        self.formulas = reduction.model.formulas
        # The index makes a name unique, and the order of terms independent of what the user called it.
        names = {
            symbol: sp.Symbol(f"p{k}_{re.sub('[^A-Za-z0-9]', '', symbol.name)}".rstrip("_"))
            for k, symbol in enumerate(reduction.model.parameters)
        }
        self._inputs = {symbol: f"p[{k}]" for k, symbol in enumerate(names.values())}
        self._inputs |= {symbol: f"p[PARAMETERS + {k}]" for k, symbol in enumerate(_insets)}
        self.constants = Constants(len(names))
        self._symbols = {**names, symbols.w: w, symbols.t: t, symbols.m: m, symbols.s: s}
        self._lowerings: dict[bool, lower.Lowering] = {}
        self.schedules = Schedules(t, p, set(names.values()))

        self.F = reduction.potential.F if self.has_potential else sp.S.Zero
        self.Upsilon_T = reduction.terminal_potential if self.has_potential else sp.S.Zero
        self.integrals = list(sp.ordered(sp.Tuple(self.F, self.Upsilon_T).atoms(sp.Integral)))
        self.newton = {i: isinstance(move.control, Argmin) for i, move in moves.items()}
        self.separable = all(move.is_separable for move in moves.values())
        self.control_part = sp.Tuple(*(sp.Tuple(move.effort, move.ingredients) for move in moves.values()))
        dynamics = sp.Tuple(self.F, *(move.coupling for move in moves.values()))
        self.timed = bool(sp.Tuple(dynamics, self.control_part).has(symbols.t))
        self.clamps_shares = not (self.separable and supported.is_entire(dynamics))
        self.clamps_terminal_shares = not supported.is_entire(
            sp.Tuple(self.formulas["terminal_1"], self.formulas["terminal_2"])
        )
        self.is_idle_without_gain = all(move.is_idle_without_gain for move in moves.values())
        self.has_steady_maximiser = self.has_potential and not (
            self.is_idle_without_gain or self.control_part.has(symbols.t)
        )
        """This says whether H̃ is greatest at a w that is not 0, and does not move in time."""

    @property
    def inputs(self) -> dict[sp.Symbol, str]:
        """This says how a kernel fetches each parameter, each inset, and each constant that has been met so far."""
        return self._inputs | self.constants.inputs

    def at_a_point(self) -> "Lowered":
        """Return the same, for functions that take θ₂ as well as ζ."""
        twin = copy.copy(self)
        twin.other, twin._lowerings = other, {}
        return twin

    def shares(self, clamped: bool) -> dict[sp.Symbol, sp.Expr]:
        """Return θ as a function of ζ. Where the formulas may be undefined, it is held inside [0, 1] by the insets."""
        if not clamped:
            return {theta[1]: zeta, theta[2]: self.other}
        pairs = zip(theta.values(), (zeta, self.other), (_insets, _insets[::-1]), strict=True)
        return {symbol: smaller(1 - far, larger(near, share)) for symbol, share, (near, far) in pairs}

    def __call__(self, expr: sp.Expr, clamped: bool | None = None) -> sp.Expr:
        clamped = self.clamps_shares if clamped is None else clamped
        if clamped not in self._lowerings:
            shares = self.shares(clamped)
            integrals = {
                integral: sp.Function(f"integral_{k}")(shares[theta[1]], t if integral.has(symbols.t) else 0, p)
                for k, integral in enumerate(self.integrals)
            }
            self._lowerings[clamped] = lower.Lowering(self._symbols | shares | integrals)
        return self.constants.in_symbols(self.schedules.called_in(self._lowerings[clamped](expr)))

    def cost(self, expr: sp.Expr) -> sp.Expr:
        return lower.guard_logarithms(self(expr), m)

    def control(self, i: int) -> sp.Expr:
        """Return α* in state `i`: a closed form, or a call of the safeguarded iteration."""
        control = self.moves[i].control
        if not self.newton[i]:
            return self(control)
        point = (w if control.has(symbols.w) else 0, *((zeta, self.other) if has_theta(control) else (0.5, 0.5)))
        return sp.Function(f"minimise_{i}")(*point, t if control.has(symbols.t) else 0, p)

    def value(self, i: int) -> sp.Expr:
        """Return h̃ᵢ, given the optimal control mᵢ."""
        return self.cost(self.moves[i].value).xreplace({m: controls[i]})

    def h(self, i: int) -> sp.Expr:
        return self.value(i) + self(self.moves[i].coupling)

    def rate(self, i: int) -> sp.Expr:
        return self(self.moves[i].rate).xreplace({m: controls[i]})

    @property
    def discount(self) -> sp.Expr:
        return self(self.formulas["discount"])

    def continued(self, function: sp.Expr, slope: sp.Expr, clamped: bool) -> sp.Expr:
        """Return a potential, continued linearly where θ is clamped, so that its derivative is still `slope`."""
        beyond = zeta - self.shares(clamped)[theta[1]]
        return self(function, clamped) + self(slope, clamped) * beyond

    @property
    def potential(self) -> sp.Expr:
        if not self.has_potential:
            return sp.nan
        return self.continued(self.F, self.moves[1].coupling - self.moves[2].coupling, self.clamps_shares)
