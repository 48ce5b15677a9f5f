"""Rewriting SymPy formulas in the few operations that the kernels have."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise

import sympy as sp

from mfg2gen.symbolic import supported, symbols
from mfg2gen.symbolic.algebra import calls
from mfg2gen.symbolic.algebra.calls import balanced, larger, smaller, where
from mfg2gen.symbolic.algebra.overflow import Scaler

_CALLS = {function: row.kernel for function, row in supported.SMOOTH.items()} | {
    sp.Abs: "fabs",
    sp.sign: "sign",
    sp.Heaviside: "heaviside",
    sp.floor: "floor",
    sp.ceiling: "ceil",
    sp.ITE: "where",
    sp.Not: "negated",
    sp.Lt: "<",
    sp.Le: "<=",
    sp.Gt: ">",
    sp.Ge: ">=",
    sp.Eq: "==",
    sp.Ne: "!=",
}


class Lowering:
    """This gives a formula as sums, products, powers and `calls`, in a form that does not overflow on the way.

    `known` says what to put for each symbol, and for any other part that has no such form.
    """

    def __init__(
        self,
        known: Mapping[sp.Basic, sp.Expr],
        shares: Sequence[sp.Symbol] = (*symbols.theta.values(), symbols.zeta, symbols.s),
        unknowns: Sequence[sp.Symbol] = (symbols.m, symbols.w),
        *,
        has_bounded_exponents: bool = False,
    ) -> None:
        self._known = known
        self._visit = cache(self._lower)
        self._may_be_undefined = cache(self._is_partial)

        def images(*originals: sp.Symbol) -> set[sp.Symbol]:
            return {symbol for x in originals if x in known for symbol in known[x].free_symbols}

        self._scaler = Scaler(images(symbols.t), images(*shares), images(*unknowns), has_bounded_exponents)

    def __call__(self, expr: sp.Basic) -> sp.Expr:
        return self._scaler.plain(self._visit(expr))

    def _lower(self, node: sp.Basic) -> sp.Expr:
        if node in self._known:
            return self._known[node]
        if node in (sp.true, sp.false):
            return sp.Integer(int(bool(node)))
        if node.is_Atom:
            return node
        if isinstance(node, sp.Piecewise):
            return first_of([(self._visit(piece), self._visit(condition)) for piece, condition in node.args])
        if isinstance(node, sp.Max | sp.Min):
            return self._extreme(node)
        parts = [self._visit(part) for part in node.args]
        if isinstance(node, sp.And | sp.Or):
            return balanced(calls.both if isinstance(node, sp.And) else calls.either, parts)
        if node.is_Pow and isinstance(node.base, sp.Max) and 0 in node.base.args and node.exp.is_negative:
            return calls.fabs(parts[0]) ** parts[1]  # The base may be −0, and the limit must be +∞.
        return sp.Function(_CALLS[node.func])(*parts) if node.func in _CALLS else node.func(*parts)

    def _extreme(self, node: sp.Max | sp.Min) -> sp.Expr:
        """Lower a minimum or a maximum. Where an argument is undefined so is the result, whatever their order."""
        quick, careful = (larger, calls.largest) if isinstance(node, sp.Max) else (smaller, calls.smallest)
        parts = [self._visit(part) for part in node.args if not self._may_be_undefined(part)]
        parts.sort(key=lambda part: not part.is_Number)
        if partial := [self._visit(part) for part in node.args if self._may_be_undefined(part)]:
            parts.append(balanced(careful, partial))
        if quick is larger and len(parts) == 2 and parts[0] == 0 and parts[1].could_extract_minus_sign():
            return -smaller(0, -parts[1])
        return balanced(quick, parts)

    def _is_partial(self, node: sp.Basic) -> bool:
        return supported.is_partial(node) or any(map(self._may_be_undefined, node.args))


def first_of(cases: Sequence[tuple[sp.Expr, sp.Expr]]) -> sp.Expr:
    """Return the value of the first (value, condition) that holds, or NaN. It is a search by halves."""
    if len(cases) < 2:
        return sp.nan if not cases else cases[0][0] if cases[0][1] == 1 else where(cases[0][1], cases[0][0], sp.nan)
    *early, (last, _) = cases[: len(cases) // 2]
    any_early = _any([condition for _, condition in cases[: len(cases) // 2]])
    return where(any_early, first_of([*early, (last, sp.S.One)]), first_of(cases[len(cases) // 2 :]))


def _any(conditions: Sequence[sp.Expr]) -> sp.Expr:
    """Return the condition that any of some holds.

    In a table, each of x < 1, x < 2, ... implies the next, so the last one stands for them all.
    """
    needed = [one for one, following in pairwise(conditions) if not _implies(one, following)]
    return balanced(calls.either, [*needed, conditions[-1]])


def _implies(one: sp.Expr, other: sp.Expr) -> bool:
    if one.func != other.func or calls.name_of(one) not in ("<", "<=", ">", ">=") or one.args[0] != other.args[0]:
        return False
    room = other.args[1] - one.args[1]
    return bool(room.is_Number and (room > 0) == calls.name_of(one).startswith("<"))


def share_exponentials(outputs: list[sp.Expr]) -> list[sp.Expr]:
    """Share the exponentials of some formulas.

    Where both exp(x) and exp(−x) are needed, one is the other's reciprocal.
    """
    found = sp.Tuple(*outputs).atoms(calls.exp)
    pairs = {
        call: 1 / calls.exp(-call.args[0])
        for call in found
        if call.args[0].could_extract_minus_sign() and calls.exp(-call.args[0]) in found
    }
    return [output.xreplace(pairs) for output in outputs]


def guard_logarithms(expr: sp.Expr, control: sp.Symbol) -> sp.Expr:
    """Make μ log μ take its limit at μ = 0."""
    logarithms = (call for call in expr.atoms(calls.ln) if call.has(control))
    return expr.xreplace({call: calls.ln(larger(calls.TINY, call.args[0])) for call in logarithms})
