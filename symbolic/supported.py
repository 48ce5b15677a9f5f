"""The one check that every formula passes: what SymPy is supported, and how much of it."""

from collections.abc import Callable
from functools import cache

import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom

from mfg2gen.errors import ModelError
from mfg2gen.formulas.operations import OPERATIONS
from mfg2gen.symbolic.symbols import Unknown, has_theta
from mfg2gen.symbolic.trees import KINKED, extent, with_arguments

MAX_SIZE = 2000
"""So many nodes may hold θ or the control. They are differentiated, and copied into every kernel."""

MAX_SLOPE_SIZE = 1000
MAX_TABLE_SIZE = 100_000
"""A formula may have so many nodes in all.

What depends only on time and parameters is never differentiated, and is compiled once.
"""

MAX_DEPTH = 60
_SAFE_RANGE = 1e-300, 1e300  # A constant outside it is kept as an exponential, which a double cannot round away.

SMOOTH = {getattr(sp, row.sympy): row for row in OPERATIONS.values() if row.sympy}
"""This is the row of each of SymPy's smooth functions in the table of operations."""
_STRUCTURE = (sp.Add, sp.Mul, sp.Pow, sp.Symbol, sp.Number, sp.NumberSymbol, sp.Tuple, Relational, BooleanAtom)
_LOGIC = (sp.And, sp.Or, sp.Not, sp.ITE)
_REWRITES: dict[type, Callable[..., sp.Expr]] = {
    sp.cot: lambda x: sp.Mul(sp.cos(x), 1 / sp.sin(x)),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.coth: lambda x: 1 / sp.tanh(x),
    sp.sech: lambda x: 1 / sp.cosh(x),
    sp.csch: lambda x: 1 / sp.sinh(x),
    sp.sinc: lambda x: sp.Piecewise((1, sp.Eq(x, 0)), (sp.sin(x) / x, True)),
    sp.Mod: lambda x, y: x - y * sp.floor(x / y),
    sp.frac: lambda x: x - sp.floor(x),
    sp.factorial: lambda x: sp.gamma(x + 1),
    # SymPy writes these where a symbol was not declared real, as in abs(exp(k * t)). Every value here is.
    sp.re: lambda x: x,
    sp.conjugate: lambda x: x,
}
_UNEVALUATED = (sp.Sum, sp.Product, sp.Derivative, sp.Integral, sp.Limit, sp.Subs, sp.UnevaluatedExpr)


def admit(label: str, expr: sp.Expr) -> sp.Expr:
    """Return `expr` in the supported subset of SymPy, or a ModelError that names what is outside it."""
    refuse_if_large(label, expr)
    return SupportCheck().admit(label, expr)


def refuse_if_large(label: str, expr: sp.Basic) -> None:
    whole = extent(expr)
    size = whole.size if whole.size > MAX_TABLE_SIZE or whole.depth > MAX_DEPTH else varying_size(expr)
    if size > MAX_SIZE or whole.depth > MAX_DEPTH:
        raise ModelError(
            f"{label} is too large to derive: it has {size} terms and operations, nested {whole.depth} deep, and the "
            f"limits are {MAX_SIZE} and {MAX_DEPTH}. Write it unexpanded, or approximate it. Factors and terms that "
            f"depend only on time and parameters may have {MAX_TABLE_SIZE}."
        )


def refuse_a_large_slope(label: str, slope: sp.Expr, control: sp.Symbol) -> None:
    if varying_size(slope, control) > MAX_SLOPE_SIZE:
        raise ModelError(
            f"{label} is too large to derive: its derivative in the control has over {MAX_SLOPE_SIZE} terms and "
            "operations. Simplify how it depends on the control."
        )


class SupportCheck:
    """This checks many formulas of any size. What they share is examined once."""

    def __init__(self) -> None:
        self._label, self._visit = "", cache(self._admitted)
        self._known: dict[sp.Expr, sp.Expr] = {}

    def admit(self, label: str, expr: sp.Expr) -> sp.Expr:
        if expr not in self._known:
            if extent(expr).depth > MAX_DEPTH:
                refuse_if_large(label, expr)
            self._label = label
            self._known[expr] = self._visit(expr)
        return self._known[expr]

    def _admitted(self, node: sp.Basic) -> sp.Basic:
        label = self._label
        if node.is_Atom and not node.is_Symbol and (node in (sp.nan, sp.zoo, sp.I) or node in (sp.oo, -sp.oo)):
            raise ModelError(
                f"{label} contains {node}, which is not a finite real number. Limit a control by `bounds`."
            )
        if isinstance(node, sp.Float):
            return _plain_float(node)
        if isinstance(node, sp.im) and node.args[0].is_Symbol:
            return sp.S.Zero
        if isinstance(node, _UNEVALUATED):
            raise ModelError(
                f"{label} holds an unevaluated {node.func.__name__}. Call .doit() on it. If SymPy finds no closed "
                "form, write one that approximates it."
            )
        if node.func in SMOOTH and len(node.args) != SMOOTH[node.func].arguments:
            raise ModelError(f"{label} uses {node}, a branch that cannot be compiled. Only the principal one can.")
        if isinstance(node, sp.polygamma) and not (node.args[0].is_Integer and node.args[0] >= 0):
            raise ModelError(f"{label} uses {node}. Its order must be a whole number, such as 0 for digamma.")
        if not (node.func in SMOOTH or node.func in _REWRITES or isinstance(node, _STRUCTURE + KINKED + _LOGIC)):
            names = ", ".join(sorted(f.__name__ for f in (*SMOOTH, *KINKED, *_REWRITES)))
            raise ModelError(f"{label} uses {node.func.__name__}, which cannot be compiled. Write it with: {names}.")
        arguments = tuple(self._visit(child) for child in node.args)
        if node.func in _REWRITES:
            return _REWRITES[node.func](*arguments)
        if node.is_Pow and arguments[1].is_Rational and max(abs(arguments[1].p), arguments[1].q) > 64:
            # SymPy takes exact roots and powers of any coefficient, which can run without bound.
            return sp.Pow(arguments[0], sp.Float(arguments[1])) if arguments[1].q > 1 else sp.Pow(*arguments)
        return with_arguments(node, arguments)


def varying_size(expr: sp.Basic, control: sp.Symbol | None = None) -> int:
    """Return the size of the expression tree, if whatever in an operation is free of θ and the control counts as one
    node.
    """

    @cache
    def size(node: sp.Basic) -> int:
        sizes = [size(part) for part in node.args]
        return 1 + sum(sizes) + (0 in sizes) if any(sizes) or isinstance(node, Unknown) or node == control else 0

    return size(expr)


def _plain_float(value: sp.Float) -> sp.Expr:
    """Convert a number to a double.

    Those such as 2.0 and 0.25 become exact, so that `m**2.0` is recognised as a square.
    """
    if value and not _SAFE_RANGE[0] < abs(value) < _SAFE_RANGE[1]:
        return sp.sign(value) * sp.exp(sp.Rational(repr(float(sp.log(abs(value))))))
    double = float(value)
    return sp.Rational(double) if abs(double) < 2**20 and (double * 16).is_integer() else sp.Float(double)


def is_partial(node: sp.Basic) -> bool:
    """Tell whether this one operation is undefined for some real arguments."""
    if node.is_Pow:
        return not (node.exp.is_Integer and node.exp > 0) and not (node.base.is_number and node.base.is_positive)
    if isinstance(node, sp.Piecewise):
        return node.args[-1].cond is not sp.true
    return isinstance(node, sp.Integral) or (node.func in SMOOTH and bool(SMOOTH[node.func].edges))


def is_entire(expr: sp.Basic) -> bool:
    """Tell whether `expr` is plainly defined for every real θ."""
    partial = filter(is_partial, sp.preorder_traversal(expr))
    return not any(has_theta(node.base if node.is_Pow else node) for node in partial)
