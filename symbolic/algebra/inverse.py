"""Inverting a monotone formula by undoing its operations, one at a time."""

import sympy as sp

from mfg2gen.symbolic.algebra.calculus import affine, collect
from mfg2gen.symbolic.symbols import Unknown, theta
from mfg2gen.symbolic.trees import substitute

# Each inverse is continued monotonically beyond the function's range, to a limit that may be infinite.
_INVERSES = {
    sp.exp: lambda y: sp.log(sp.Max(0, y)),
    sp.log: sp.exp,
    sp.sinh: sp.asinh,
    sp.asinh: sp.sinh,
    sp.atanh: sp.tanh,
    sp.tanh: lambda y: sp.atanh(sp.Min(1, sp.Max(-1, y))),
}
_POSITIVE = Unknown("positive", positive=True)
POSITIVE_SHARES = {share: Unknown(f"positive_{i}", positive=True) for i, share in theta.items()}


def invert(expr: sp.Expr, x: sp.Symbol, y: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
    """Return the x in [low, high] at which `expr`, monotone there, equals y, or else the nearer bound.

    None unless x occurs once, and the branch of every root can be proved for all values of the parameters.
    """
    if (line := affine(expr, x)) is not None:
        expr = line[0] * x + line[1]
    while expr != x:
        terms = collect(expr, x)
        y -= terms.pop(sp.S.One, 0)
        if len(terms) != 1:
            return None
        ((shape, coefficient),) = terms.items()
        y /= coefficient
        if shape == x:
            break
        if shape.func in _INVERSES:
            expr, y = shape.args[0], _INVERSES[shape.func](y)
        elif shape.is_Pow and not shape.base.has(x):
            expr, y = shape.exp, _INVERSES[sp.exp](y) / sp.log(shape.base)
        elif shape.is_Pow and not shape.exp.has(x):
            expr, y = shape.base, _root(y, shape.exp, _sign(shape.base, x, low, high))
            if y is None:
                return None
        else:
            return None
    return clamp(y, low, high)


def clamp(value: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    is_root = value.is_Pow and isinstance(value.base, sp.Max) and 0 in value.base.args
    if low != -sp.oo and not (low == 0 and (is_root or isinstance(value, sp.exp))):
        value = sp.Max(low, value, evaluate=value.is_number)
    return value if high == sp.oo else sp.Min(high, value, evaluate=value.is_number)


def _root(y: sp.Expr, power: sp.Expr, sign: int) -> sp.Expr | None:
    """Return the b with b**power = y and the given sign, which is 0 if unknown."""
    if sign == 1 or (power.is_number and not power.is_Integer):
        return sp.Max(0, y) ** (1 / power)
    if sign == -1 and power.is_Integer:
        return -(sp.Max(0, y if power.is_even else -y) ** (1 / power))
    if power.is_Integer and power.is_odd and power > 0:
        return sp.Max(0, y) ** (1 / power) - sp.Max(0, -y) ** (1 / power)
    return None


def _sign(expr: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> int:
    """Return the sign of `expr` for low < x < high, or 0 if it cannot be proved."""
    for bound, step in ((low, _POSITIVE), (high, -_POSITIVE)):
        if not bound.is_infinite:
            inside = substitute(expr, {x: bound + step, **POSITIVE_SHARES})
            if inside.is_positive or inside.is_negative:
                return 1 if inside.is_positive else -1
    return 0
