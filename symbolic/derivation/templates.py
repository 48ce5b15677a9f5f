"""Formulas that differ only in their constants, shares and controls, as one template and a table."""

from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.formulas.inputs import Input, Role
from mfg2gen.symbolic.algebra.overflow import OVERFLOWING_LOGARITHM
from mfg2gen.symbolic.symbols import Unknown, kind_of, t
from mfg2gen.symbolic.trees import extent, rebuild

SHARED_TERMS = 3
"""So many terms that hold shares, inside one sum, get a slot of their own. A sum over all states is then one loop."""

SCHEDULE = 150
"""A formula of time alone that has more nodes, as a table does, gets a slot of its own."""

_ROLES = {"theta": Role.SHARE, "mean": Role.SUM, "mu": Role.OTHER}
_EXTREME = "extreme"


class Sum(NamedTuple):
    """This is a leaf that stands for some terms."""

    terms: tuple[sp.Expr, ...]
    is_schedule: bool = False


class TermShape(NamedTuple):
    number: int
    """This is the same for formulas that have the same template."""
    leaves: tuple[Any, ...]
    """These are numbers, symbols and Sums, in the order of the template."""
    roles: frozenset[Role]
    """This is what it depends on."""
    exponents: tuple[float, ...] = ()
    """They put terms of one shape in the same order in every formula."""


class Template(NamedTuple):
    expr: sp.Basic
    inputs: dict[sp.Symbol, Input]
    """This is what each of its own symbols stands for in a Loop."""
    members: Indices
    reads: Indices
    constants: Array


class Templates:
    def __init__(self) -> None:
        self._indices: dict[Hashable, int] = {}
        self._forms: list[Any] = []
        self._shape, self._double = cache(self._find_shape), cache(_as_double)

    def kind(self, formula: sp.Basic) -> int:
        """Return a key that is the same for formulas that share a template."""
        return self._scaled(formula, False).number

    def leaves(self, formula: sp.Basic, whole: bool = False) -> tuple[Any, ...]:
        return self._scaled(formula, whole).leaves

    def of(
        self, formulas: Sequence[sp.Basic], slot: Callable[[int, Any], int], whole: bool = False, signed: bool = False
    ) -> list[Template]:
        """Return the template of some formulas. `slot` gives the slot of a leaf of the k-th formula.

        With `whole`, no part is a Sum. With `signed`, constants in one column have one sign, which SymPy is told.
        """
        groups: dict[Hashable, list[int]] = {}
        shapes = [self._scaled(formula, whole) for formula in formulas]
        for k, shape in enumerate(shapes):
            signs = tuple(self._double(x).sign for x in shape.leaves if _is_number(x)) if signed else ()
            groups.setdefault((shape.number, signs), []).append(k)
        return [self._template(members, [shapes[k] for k in members], slot) for members in groups.values()]

    # From a formula to its shape

    def _node(
        self, head: Any, parts: Sequence[TermShape] = (), leaf: Any = None, role: Role | None = None
    ) -> TermShape:
        form = head, tuple(part.number for part in parts)
        if (index := self._indices.setdefault(form, len(self._forms))) == len(self._forms):
            self._forms.append(form)
        leaves = tuple(x for part in parts for x in part.leaves) if leaf is None else (leaf,)
        exponents = tuple(x for part in parts for x in part.exponents)
        if head is sp.Pow and len(parts[1].leaves) == 1 and not parts[1].roles:
            exponents += (self._double(parts[1].leaves[0]).stored,)
        return TermShape(
            index, leaves, frozenset([role] if role else []).union(*(part.roles for part in parts)), exponents
        )

    def _constant(self, value: sp.Expr) -> TermShape:
        return self._node(
            (_EXTREME, self._double(value).sign) if self._double(value).may_overflow else Role.CONSTANT, leaf=value
        )

    def _scaled(self, node: sp.Basic, whole: bool) -> TermShape:
        """Give a term a constant factor, if only 1, so that x and 2x have one shape."""
        shape = self._shape(node, whole)
        if node.is_Mul or node.is_Add or not shape.roles or not isinstance(node, sp.Expr):
            return shape
        return self._node(sp.Mul, [self._constant(sp.S.One), shape])

    def _find_shape(self, node: sp.Basic, whole: bool) -> TermShape:
        if role := _ROLES.get(kind_of(node)):
            return self._node(role, leaf=node, role=role)
        if node.is_Symbol:
            return self._node(
                node, role=Role.OTHER if isinstance(node, Chosen) else Role.TIME if node == t else Role.PARAMETER
            )
        if node.is_Atom and not (isinstance(node, sp.Expr) and node.is_finite):
            return self._node(node)
        parts = [self._shape(part, whole) for part in node.args]
        roles = frozenset().union(*(part.roles for part in parts))
        if not roles and isinstance(node, sp.Expr):
            return self._constant(node)
        if (
            not whole
            and isinstance(node, sp.Expr)
            and Role.TIME in roles
            and roles <= {Role.TIME, Role.PARAMETER}
            and _is_large(node)
        ):
            return self._node(Role.SCHEDULE, leaf=Sum(sp.Add.make_args(node), is_schedule=True), role=Role.TIME)
        if node.is_Add or node.is_Mul:
            return self._commutative(node, parts, whole)
        if node.is_Pow:
            return self._node(sp.Pow, [parts[0], self._node(node.exp) if node.exp.is_Rational else parts[1]])
        return self._node(node.func, [self._scaled(part, whole) for part in node.args])

    def _commutative(self, node: sp.Expr, parts: list[TermShape], whole: bool) -> TermShape:
        pairs = list(zip(node.args, parts, strict=True))
        constant = self._constant(node.func(*(x for x, part in pairs if not part.roles)))
        varying = {x: self._scaled(x, whole) if node.is_Add else part for x, part in pairs if part.roles}
        shared = [x for x, part in varying.items() if Role.SHARE in part.roles and Role.OTHER not in part.roles]
        if node.is_Add and len(shared) >= SHARED_TERMS and not whole:
            varying = (
                {x: part for x, part in varying.items() if x not in set(shared)} if len(shared) < len(varying) else {}
            )
            varying[None] = self._node(Role.SUM, leaf=Sum(tuple(shared)), role=Role.SUM)
        return self._node(
            node.func, [constant, *sorted(varying.values(), key=lambda part: (part.number, part.exponents))]
        )

    # From shapes to their template

    def _template(self, members: list[int], shapes: list[TermShape], slot: Callable[[int, Any], int]) -> Template:
        """Make the template of some formulas.

        Equal columns are merged, and a constant that all members share stands in the template itself.
        """
        columns = zip(*(shape.leaves for shape in shapes), strict=True)
        reads: dict[tuple[int, ...], int] = {}
        constants: dict[tuple[float, ...], int] = {}

        inputs: dict[sp.Symbol, Input] = {}

        def symbol_of(x: Input, **facts: bool) -> sp.Symbol:
            inputs[symbol := Unknown(x.name, **facts)] = x
            return symbol

        def constant(head: Any, column: tuple[sp.Expr, ...]) -> sp.Expr:
            doubles = tuple(self._double(x).stored for x in column)
            if len(set(doubles)) == 1:
                return column[0]
            sign = {"positive": True} if min(doubles) > 0 else {"negative": True} if max(doubles) < 0 else {}
            symbol = symbol_of(Input(Role.CONSTANT, constants.setdefault(doubles, len(constants))), real=True, **sign)
            return symbol if head is Role.CONSTANT else head[1] * sp.exp(symbol)

        def build(index: int) -> sp.Basic:
            head, parts = self._forms[index]
            if head is Role.CONSTANT or isinstance(head, tuple):
                return constant(head, next(columns))
            if isinstance(head, Role):
                column = tuple(map(slot, members, next(columns)))
                facts = {"positive": True} if head is Role.SHARE else {"real": True}
                return symbol_of(Input(head, reads.setdefault(column, len(reads))), **facts)
            if isinstance(head, sp.Basic):
                return head
            return rebuild(sp.Tuple if head.__name__ == "ExprCondPair" else head, *map(build, parts))

        expr, count = build(shapes[0].number), len(members)
        tables = np.array(list(reads), np.intp).reshape(-1, count).T, np.array(list(constants)).reshape(-1, count).T
        return Template(expr, inputs, np.array(members, np.intp), *tables)


class Chosen(sp.Symbol):
    """This is the unknown of a problem in one variable. It stays in the template, where a control would be a leaf."""

    __slots__ = ()


class _Double(NamedTuple):
    stored: float
    """This is the value; or if it is extreme, the logarithm of its size, which keeps it from overflow as
    `overflow.py` does.
    """
    sign: int
    may_overflow: bool


def _as_double(value: sp.Expr) -> _Double:
    double = float(value) if value.is_Number or value.is_real is not False else np.nan
    if (
        np.exp(-OVERFLOWING_LOGARITHM) < abs(double) < np.exp(OVERFLOWING_LOGARITHM)
        or np.isnan(double)
        or value.is_zero
    ):
        return _Double(double, int(double > 0) - int(double < 0), False)
    digits = value.evalf(30)
    return _Double(float(sp.log(abs(digits))), int(sp.sign(digits)), True)


def _is_number(leaf: Any) -> bool:
    return not isinstance(leaf, Sum | sp.Symbol)


def _is_large(node: sp.Basic) -> bool:
    """Tell whether a formula is large.

    A factor of a table is left out of it, so that the states can share the table.
    """
    sizes = [extent(part).size for part in node.args]
    return sum(sizes) >= SCHEDULE and not (node.is_Mul and max(sizes) >= SCHEDULE)
