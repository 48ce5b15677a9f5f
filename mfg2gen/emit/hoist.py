"""Moving out of the time loop whatever does not change in it."""

import sympy as sp

from mfg2gen.emit.printer import is_literal
from mfg2gen.symbolic.algebra.calls import larger, smaller


class Hoister:
    """This splits formulas into scalars (of time and parameters), coefficients (of the node), and what is left."""

    def __init__(
        self, node: sp.Symbol, time: sp.Symbol, varying: set[sp.Symbol], at_hand: dict[sp.Symbol, sp.Symbol]
    ) -> None:
        """`at_hand` maps the symbols that need no hoisting to their names inside the loop."""
        self._node, self._time, self._varying, self._at_hand = node, time, varying, at_hand
        self.scalars: dict[sp.Expr, sp.Symbol] = {}
        self.coefficients: dict[sp.Expr, sp.Symbol] = {}

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if expr in self._varying or expr in self._at_hand or is_literal(expr):
            return self._at_hand.get(expr, expr)
        if not self._changes(expr):
            return self._name(expr)
        if expr.func in (larger, smaller) and is_literal(expr.args[0]):
            # GCC uses a vector max instruction only when it cannot see that an operand is constant.
            return expr.func(self._name(expr.args[0]), self(expr.args[1]))
        if not (expr.is_Add or expr.is_Mul):
            return expr.func(*map(self, expr.args))
        changing = [part for part in expr.args if self._changes(part)]
        timed = [part for part in expr.args if part not in changing and part.has(self._time)]
        steady = [part for part in expr.args if part not in changing and part not in timed]
        groups = [timed, steady] if any(part.has(self._node) for part in steady) else [timed + steady]
        return expr.func(*map(self, changing), *(self(expr.func(*group)) for group in groups))

    def _changes(self, expr: sp.Expr) -> bool:
        symbols = expr.free_symbols
        return bool(symbols & self._varying) or {self._node, self._time} <= symbols

    def _name(self, expr: sp.Expr) -> sp.Symbol:
        table, letter = (self.coefficients, "c") if expr.has(self._node) else (self.scalars, "s")
        return table.setdefault(expr, sp.Symbol("zero" if expr == 0 else f"{letter}{len(table)}"))
