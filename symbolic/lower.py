"""Rewriting SymPy formulas in the few operations that the kernels have."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import sympy as sp

from mfg2gen.symbolic import gate

#: Each is a C function of that name in kernels/arithmetic.pxi, unless the printer knows it as an operator.
larger, smaller, where = map(sp.Function, ("larger", "smaller", "where"))

_CALLS = gate.SMOOTH | {
    sp.gamma: "tgamma",
    sp.log: "ln",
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
_CHAINS = {sp.Max: larger, sp.Min: smaller, sp.And: sp.Function("both"), sp.Or: sp.Function("either")}
exp, log = sp.Function("exp"), sp.Function("ln")


def lower(expr: sp.Basic, known: Mapping[sp.Basic, sp.Expr]) -> sp.Expr:
    """`expr` as sums, products, powers and opaque calls, with `known` subexpressions replaced.

    Opaque calls are also far cheaper for SymPy to rebuild than Max and Piecewise, which reason about their arguments.
    """

    @cache
    def visit(node: sp.Basic) -> sp.Expr:
        if node in known:
            return known[node]
        if node in (sp.true, sp.false):
            return sp.Integer(int(bool(node)))
        if node.is_Atom:
            return node
        if isinstance(node, sp.Piecewise):
            return first_of([(visit(piece), visit(condition)) for piece, condition in node.args])
        parts = [visit(part) for part in node.args]
        if node.func in _CHAINS:
            # `larger` and `smaller` pass on a NaN in their second argument, so constants go first.
            parts.sort(key=lambda part: not part.is_Number)
            if node.func is sp.Max and len(parts) == 2 and parts[0] == 0 and parts[1].could_extract_minus_sign():
                return -smaller(0, -parts[1])
            return _balanced(_CHAINS[node.func], parts)
        if node.is_Pow and isinstance(node.base, sp.Max) and 0 in node.base.args and node.exp.is_negative:
            return sp.Function("fabs")(parts[0]) ** parts[1]  # The base may be −0, and the limit must be +∞.
        return sp.Function(_CALLS[node.func])(*parts) if node.func in _CALLS else node.func(*parts)

    return visit(expr)


def _balanced(operation: Callable[..., sp.Expr], parts: Sequence[sp.Expr]) -> sp.Expr:
    """Both SymPy and Cython recurse into nested calls, so a long chain is split in halves."""
    half = len(parts) // 2
    return operation(_balanced(operation, parts[:half]), _balanced(operation, parts[half:])) if half else parts[0]


def first_of(cases: Sequence[tuple[sp.Expr, sp.Expr]]) -> sp.Expr:
    """The value of the first (value, condition) that holds, or NaN."""
    if len(cases) < 2:
        return sp.nan if not cases else cases[0][0] if cases[0][1] == 1 else where(cases[0][1], cases[0][0], sp.nan)
    *early, (last, _) = cases[: len(cases) // 2]
    any_early = _balanced(_CHAINS[sp.Or], [condition for _, condition in cases[: len(cases) // 2]])
    return where(any_early, first_of([*early, (last, sp.S.One)]), first_of(cases[len(cases) // 2 :]))


def share_exponentials(outputs: list[sp.Expr]) -> list[sp.Expr]:
    """Where both exp(x) and exp(−x) are needed, one is the other's reciprocal."""
    calls = sp.Tuple(*outputs).atoms(exp)
    pairs = {
        call: 1 / exp(-call.args[0])
        for call in calls
        if call.args[0].could_extract_minus_sign() and exp(-call.args[0]) in calls
    }
    return [output.xreplace(pairs) for output in outputs]


def guard_logarithms(expr: sp.Expr, control: sp.Symbol) -> sp.Expr:
    """Make μ log μ take its limit at μ = 0."""
    tiny = sp.Float(2.3e-308)
    return expr.xreplace({call: log(larger(tiny, call.args[0])) for call in expr.atoms(log) if call.has(control)})
