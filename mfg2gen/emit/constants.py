"""The numbers of a two-state model, which go in a table so that editing one compiles nothing.

The numbers 0, 1, 2 and 1/2 stay in the code, as do exponents that are fractions. They decide which instructions a
scheme needs, and the emitter's algebra cancels them.
"""

import math
from collections.abc import Callable
from functools import cache

import sympy as sp

from mfg2gen.emit.printer import is_literal, literal

STRUCTURAL = (0.0, 0.5, 1.0, 2.0)


class Constants:
    """This is the table. It follows the parameters in the kernels' array `p`."""

    def __init__(self, parameters: int) -> None:
        self.values: list[float] = []
        self.inputs: dict[sp.Symbol, str] = {}
        """This says how a kernel fetches each symbol that `in_symbols` has made."""
        self.symbols: dict[float, sp.Symbol] = {}
        self._first = parameters
        self._shape = cache(self._find_shape)
        self.in_symbols = cache(lambda expr: self._replaced(expr, self._symbol, self.in_symbols))
        """It puts a symbol for each number of a lowered formula. Numbers of one size get one symbol."""

    def in_entries(self, expr: sp.Expr) -> sp.Expr:
        """Return a table of time with an entry for each number, so that its code is the same where two are equal."""
        return self._replaced(expr, lambda value: sp.Symbol(self._new_entry(value)), self.in_entries)

    def _new_entry(self, value: float) -> str:
        self.values.append(value)
        return f"p[{self._first + len(self.values) - 1}]"

    def _symbol(self, value: float) -> sp.Expr:
        if abs(value) in STRUCTURAL:
            return sp.Rational(value)
        if -value in self.symbols:
            return -self.symbols[-value]
        if value not in self.symbols:
            self.symbols[value] = sp.Symbol(f"n{len(self.symbols)}")
            self.inputs[self.symbols[value]] = self._new_entry(value)
        return self.symbols[value]

    def _replaced(
        self, expr: sp.Expr, name: Callable[[float], sp.Expr], visit: Callable[[sp.Expr], sp.Expr]
    ) -> sp.Expr:
        if is_literal(expr):
            value = float(literal(expr))
            return name(value) if math.isfinite(value) else expr
        if expr.is_Atom:
            return expr
        if expr.is_Pow and expr.exp.is_Rational:
            return visit(expr.base) ** expr.exp
        if not (expr.is_Add or expr.is_Mul):
            return expr.func(*map(visit, expr.args))
        # SymPy orders the terms by their numbers too, and the table's order must not depend on those.
        numbers = [part for part in expr.args if is_literal(part)]
        others = sorted((part for part in expr.args if not is_literal(part)), key=self._shape)
        if numbers:
            others.insert(0, expr.func(*numbers))
        return expr.func(*map(visit, others))

    def _find_shape(self, expr: sp.Expr) -> str:
        if is_literal(expr):
            return "number"
        if expr.is_Symbol:
            return str(expr.name)
        if expr.is_Pow and expr.exp.is_Rational:
            return f"({self._shape(expr.base)})^{expr.exp}"
        parts = [self._shape(part) for part in expr.args]
        return f"{expr.func.__name__}({','.join(sorted(parts) if expr.is_Add or expr.is_Mul else parts)})"
