"""A minimiser that has no closed form, as a SymPy object."""

from functools import cached_property
from typing import Any

import sympy as sp

from mfg2gen.symbolic.algebra.calculus import derivative
from mfg2gen.symbolic.algebra.numeric import Minimiser, NumericProblem, evaluate
from mfg2gen.symbolic.symbols import m
from mfg2gen.symbolic.trees import substitute


class Cases(sp.Function):
    """This is a Piecewise in disguise.

    SymPy lifts a real one out of any condition that it is in, bound variable and all.
    """


class Argmin(Minimiser):
    """Argmin(c, y, low, high) is the μ in [low, high] that minimises c(μ) − y μ, for a convex c.

    It can be substituted into and differentiated, and becomes a number once it has no symbols.
    """

    is_commutative = True
    is_real = True

    def __new__(cls, cost: sp.Expr, y: sp.Expr, low: sp.Expr, high: sp.Expr) -> Any:
        parts = (
            sp.sympify(part).replace(sp.Piecewise, lambda *pairs: Cases(*sp.flatten(pairs)))
            for part in (cost, y, low, high)
        )
        result = super().__new__(cls, *parts)
        if result.free_symbols:
            return result
        return sp.Float(float(evaluate(result, {})))

    @cached_property
    def problem(self) -> NumericProblem:
        def undisguised(*flat: sp.Basic) -> sp.Expr:
            return sp.Piecewise(*zip(flat[::2], flat[1::2], strict=True))

        return NumericProblem(*(part.replace(Cases, undisguised) for part in self.args))

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set().union(*(part.free_symbols for part in self.args)) - {m}

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        _, _, low, high = self.problem
        inside = -derivative(self.residual, x) / derivative(self.residual, m)
        ends = [(derivative(bound, x), sp.Eq(self, bound)) for bound in (low, high) if not bound.is_infinite]
        return sp.Piecewise(*ends, (substitute(inside, {m: self}), True))

    def _sympystr(self, printer: Any) -> str:
        cost, y, low, high = self.problem
        return f"argmin({printer.doprint(cost - y * m)}, {printer.doprint(low)} <= mu <= {printer.doprint(high)})"

    def _latex(self, printer: Any) -> str:
        cost, y, low, high = self.problem
        objective, low, high = map(printer._print, (cost - y * m, low, high))
        return rf"\left(\operatorname*{{arg\,min}}_{{{low} \le \mu \le {high}}} {objective}\right)"
