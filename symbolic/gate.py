"""The one gate that every formula passes: what SymPy is supported, and how much of it."""

from collections.abc import Callable
from functools import cache

import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom

from mfg2gen.errors import ModelError
from mfg2gen.symbolic.symbols import has_theta
from mfg2gen.symbolic.trees import KINKED, extent, with_arguments

MAX_SIZE = 2000
MAX_DEPTH = 60
MAX_SLOPE_SIZE = 1000

# Smooth functions, under the names that Python's `math` gives them.
_TRIGONOMETRIC = [f"{arc}{name}{h}" for name in ("sin", "cos", "tan") for arc in ("", "a") for h in ("", "h")]
SMOOTH = {getattr(sp, name): name for name in ("exp", "log", "atan2", "erf", "erfc", "gamma", *_TRIGONOMETRIC)}
SMOOTH[sp.loggamma] = "lgamma"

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
}


def admit(label: str, expr: sp.Expr) -> sp.Expr:
    """`expr` in the supported subset of SymPy, or a ModelError that names what is outside it."""
    size, depth = extent(expr)
    if size > MAX_SIZE or depth > MAX_DEPTH:
        raise ModelError(
            f"{label} is too large to derive: it has {size} terms and operations, nested {depth} deep, and the "
            f"limits are {MAX_SIZE} and {MAX_DEPTH}. Write it unexpanded, or approximate it."
        )

    @cache
    def visit(node: sp.Basic) -> sp.Basic:
        if node.is_Atom and (node in (sp.nan, sp.zoo, sp.I) or node.is_infinite):
            raise ModelError(
                f"{label} contains {node}, which is not a finite real number. Limit a control by `bounds`."
            )
        if isinstance(node, sp.Float):
            return _plain_float(label, node)
        if isinstance(node, sp.polygamma):
            refuse_underivable(label, node)
        if not (node.func in SMOOTH or node.func in _REWRITES or isinstance(node, _STRUCTURE + KINKED + _LOGIC)):
            names = ", ".join(sorted(f.__name__ for f in (*SMOOTH, *KINKED, *_REWRITES)))
            raise ModelError(f"{label} uses {node.func.__name__}, which cannot be compiled. Write it with: {names}.")
        arguments = tuple(visit(child) for child in node.args)
        if node.func in _REWRITES:
            return _REWRITES[node.func](*arguments)
        if node.is_Pow and arguments[1].is_Rational and max(abs(arguments[1].p), arguments[1].q) > 64:
            # SymPy takes exact roots and powers of any coefficient, which can run without bound.
            return sp.Pow(arguments[0], sp.Float(arguments[1])) if arguments[1].q > 1 else sp.Pow(*arguments)
        return with_arguments(node, arguments)

    return visit(expr)


def _plain_float(label: str, value: sp.Float) -> sp.Expr:
    """A double. Those such as 2.0 and 0.25 become exact, so that `m**2.0` is recognised as a square."""
    double = float(value)
    if abs(double) == float("inf"):
        raise ModelError(f"{label} contains {value}, which is beyond the range of double precision.")
    return sp.Rational(double) if abs(double) < 2**20 and (double * 16).is_integer() else sp.Float(double)


def is_entire(expr: sp.Basic) -> bool:
    """Whether `expr` is plainly defined for every real θ."""
    total = (sp.exp, sp.sin, sp.cos, sp.atan, sp.sinh, sp.cosh, sp.tanh, sp.asinh, sp.erf, sp.erfc)
    for node in sp.preorder_traversal(expr):
        if node.is_Pow:
            partial = has_theta(node.base) and not (node.exp.is_Integer and node.exp > 0)
        elif isinstance(node, sp.Piecewise):
            partial = node.args[-1].cond is not sp.true
        else:
            partial = isinstance(node, sp.Integral) or (node.func in SMOOTH and node.func not in total)
        if partial and has_theta(node):
            return False
    return True


def refuse_underivable(label: str, derivatives: sp.Basic) -> None:
    if derivatives.has(sp.polygamma):
        raise ModelError(
            f"{label} needs the derivative of gamma or loggamma, which cannot be compiled. "
            "Use them on parameters and time only."
        )
