"""Large formulas of time alone, such as a table of daily values. Each is compiled once, as a function of its own."""

from collections.abc import Iterator, Mapping
from functools import cache

import sympy as sp

from mfg2gen.emit.constants import Constants
from mfg2gen.emit.printer import code, definition
from mfg2gen.symbolic.algebra.calls import where

LARGE = 150
"""A formula with fewer nodes is copied to wherever it is used, where the compiler can merge it with others."""


class Schedules:
    def __init__(self, time: sp.Symbol, values: sp.Symbol, parameters: set[sp.Symbol]) -> None:
        """`values` is the array of the `parameters`."""
        self._time, self._values, self._allowed = time, values, {time, *parameters}
        self._calls: dict[sp.Expr, sp.Expr] = {}
        self.called_in, self._size = cache(self._called_in), cache(self._size_if_schedule)

    def _size_if_schedule(self, node: sp.Expr) -> float:
        """Return the size of a node, which is infinite if it depends on anything but time and parameters."""
        return float("inf") if node.is_Symbol and node not in self._allowed else 1 + sum(map(self._size, node.args))

    def _called_in(self, node: sp.Expr) -> sp.Expr:
        """Return a lowered formula, with a call in the place of each schedule."""
        if self._size(node) < LARGE or node.is_Atom:
            return node
        if self._size(node) < float("inf") and node.has(self._time):
            if node.is_Mul and len(parts := [x for x in node.args if self._size(x) >= LARGE]) == 1:
                return sp.Mul(*(self.called_in(x) if x in parts else x for x in node.args))
            return self._calls.setdefault(node, sp.Function(f"schedule_{len(self._calls)}")(self._time, self._values))
        parts = list(node.args)
        if node.is_Add and 1 < len(timed := [x for x in parts if self._size(x) < float("inf")]) < len(parts):
            parts = [sp.Add(*timed), *(x for x in parts if self._size(x) == float("inf"))]
        replaced = [self.called_in(part) for part in parts]
        return node if replaced == parts else node.func(*replaced)

    def functions(self, inputs: Mapping[sp.Symbol, str], constants: Constants) -> Iterator[str]:
        """Write the function of each schedule.

        No loop over a grid calls them, so they may branch: a table is then a binary search.
        """
        for formula, call in self._calls.items():
            used = formula.free_symbols
            lines = [f"cdef double {symbol} = {fetch}" for symbol, fetch in inputs.items() if symbol in used]
            lines.append(f"return {code(constants.in_entries(formula).replace(where, sp.Function('branch')))}")
            yield definition(f"double {call.func}(double t, const double* p)", "A formula of time alone.", lines)
