"""The calls that a lowered formula is made of, besides sums, products and powers.

Each is a C function of that name in kernels/common/arithmetic.pxi, unless the printer knows it as an operator. They are
opaque to SymPy, so it neither reasons about their arguments, which is slow, nor rewrites them, which can lose a
constant.
"""

from collections.abc import Callable, Sequence

import sympy as sp

exp, ln, fabs, floor, where = map(sp.Function, ("exp", "ln", "fabs", "floor", "where"))
both, either = sp.Function("both"), sp.Function("either")
less, greater, equal = map(sp.Function, ("<", ">", "=="))

larger, smaller = sp.Function("larger"), sp.Function("smaller")
"""Each of these is one instruction. They pass on a NaN only in their second argument."""

largest, smallest = sp.Function("largest"), sp.Function("smallest")
"""These are the same, but they pass on a NaN in either."""

TINY = sp.Float(2.3e-308)
"""This is about the least normal double."""


def name_of(node: sp.Basic) -> str:
    return str(node.func.__name__)


def balanced(operation: Callable[..., sp.Expr], parts: Sequence[sp.Expr]) -> sp.Expr:
    """Nest the calls of a chain.

    Both SymPy and Cython recurse into nested calls, so a long chain is split in halves.
    """
    half = len(parts) // 2
    return operation(balanced(operation, parts[:half]), balanced(operation, parts[half:])) if half else parts[0]
