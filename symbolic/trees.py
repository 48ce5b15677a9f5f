"""Measuring and rebuilding expression trees, in time linear in their size."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import sympy as sp
from sympy.core.relational import Relational
from sympy.functions.elementary.piecewise import ExprCondPair

JUMPING = (sp.sign, sp.Heaviside, sp.Piecewise, sp.floor, sp.ceiling)
KINKED = (sp.Abs, sp.Max, sp.Min, *JUMPING)
_SMALL = 20


class Extent(NamedTuple):
    size: int
    depth: int


def extent(expr: sp.Basic) -> Extent:
    """Return the size and the depth of the expression tree.

    It takes time linear in the *distinct* nodes, and no stack.
    """
    known: dict[int, tuple[int, int]] = {}
    pending = [expr]
    while pending:
        node = pending[-1]
        children = [child for child in node.args if id(child) not in known]
        if children:
            pending.extend(children)
            continue
        parts = [known[id(child)] for child in pending.pop().args]
        known[id(node)] = (1 + sum(size for size, _ in parts), 1 + max((depth for _, depth in parts), default=0))
    return Extent(*known[id(expr)])


def free_symbols(formulas: Iterable[sp.Basic]) -> set[sp.Symbol]:
    """Return the free symbols of formulas that bind none. What they share is visited once."""
    seen: set[sp.Basic] = set()
    pending = list(formulas)
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            pending += node.args
    return {node for node in seen if node.is_Symbol}


def rebuild(head: type, *arguments: sp.Basic) -> sp.Basic:
    """Return head(*arguments).

    SymPy's reasoning about a kink is exponential in its nesting, so a large one is left as is.
    """
    if head is sp.Integral:  # Its constructor would merge every Piecewise in it, into the product of their cases.
        integral = sp.Expr.__new__(head, *arguments)
        integral.is_commutative = True
        return integral
    if head is ExprCondPair:  # Its constructor would do the same with a Piecewise inside the condition.
        return sp.Basic.__new__(head, *arguments)
    if head is sp.Piecewise and any(condition.has(sp.Piecewise) for _, condition in arguments):
        return sp.Basic.__new__(head, *(rebuild(ExprCondPair, *case) for case in arguments))
    if issubclass(head, (*KINKED, Relational)):
        parts = sp.Tuple(*arguments)
        if parts.free_symbols and extent(parts).size > _SMALL and (len(arguments) > 1 or head not in (sp.Max, sp.Min)):
            return head(*arguments, evaluate=False)
    return head(*arguments)


def either(condition: sp.Basic, chosen: sp.Expr, other: sp.Expr) -> sp.Expr:
    """Return `chosen` where the condition holds, and otherwise `other`."""
    return rebuild(sp.Piecewise, sp.Tuple(chosen, condition), sp.Tuple(other, True))


def substitution(values: Mapping[sp.Basic, sp.Basic]) -> Callable[[sp.Basic], sp.Basic]:
    """Return a function that does what `xreplace` does, through `rebuild`.

    What several formulas share is rebuilt once.
    """

    @cache
    def visit(node: sp.Basic) -> sp.Basic:
        return values[node] if node in values else with_arguments(node, [visit(part) for part in node.args])

    return visit


def renaming(names: Mapping[sp.Basic, sp.Basic]) -> Callable[[sp.Basic], sp.Basic]:
    """Return the same for symbols alone, which is much quicker: SymPy does not think again about any function
    or power.
    """

    @cache
    def visit(node: sp.Basic) -> sp.Basic:
        if node in names or (arguments := tuple(map(visit, node.args))) == node.args:
            return names.get(node, node)
        is_plain = node.is_Pow or (isinstance(node, sp.Function) and not isinstance(node, KINKED))
        return node.func(*arguments, evaluate=False) if is_plain else rebuild(node.func, *arguments)

    return visit


def substitute(expr: sp.Basic, values: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    return substitution(values)(expr)


def with_arguments(node: sp.Basic, arguments: Sequence[sp.Basic]) -> sp.Basic:
    return node if tuple(arguments) == node.args else rebuild(node.func, *arguments)
