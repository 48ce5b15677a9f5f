"""∫₀^ζ of a formula in θ: in closed form where a simple rule is accurate, and otherwise as an Integral."""

import sympy as sp

from mfg2gen.analysis.line import STRONG_POLE
from mfg2gen.symbolic.algebra.calculus import MAX_DEGREE, affine, collect, expanded, total
from mfg2gen.symbolic.symbols import reduced, s, theta, zeta
from mfg2gen.symbolic.trees import rebuild

_PRIMITIVES = {
    sp.exp: sp.exp,
    sp.sin: lambda u: -sp.cos(u),
    sp.cos: sp.sin,
    sp.log: lambda u: u * sp.log(u) - u,
    sp.Abs: lambda u: u * sp.Abs(u) / 2,
    sp.sign: sp.Abs,
    sp.Heaviside: lambda u: sp.Max(0, u),
}


def antiderivative(expr: sp.Expr) -> sp.Expr:
    """Return G(θ) with dG/dζ = `expr`, and G = 0 at ζ = 0 unless it has a strong pole there."""
    closed = polynomial = sp.S.Zero
    left_over: dict[sp.Expr, sp.Expr] = {}
    for shape, coefficient in collect(expr, *theta.values()).items():
        if (integral := _polynomial(shape)) is not None:
            polynomial += coefficient * integral
        elif (integral := _of_affine(shape)) is not None:
            closed += coefficient * integral
        else:  # Factors of time and parameters stay outside, so that the integral can be tabulated.
            number, factor = _constant_factor(coefficient)
            left_over[factor] = left_over.get(factor, sp.S.Zero) + number * reduced(shape, s)
    numerical = [
        factor * rebuild(sp.Integral, integrand, sp.Tuple(s, 0, theta[1])) for factor, integrand in left_over.items()
    ]
    return total(collect(polynomial, theta[1])) + closed + sp.Add(*numerical)


def _constant_factor(coefficient: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Take the constant factor out of a term.

    A constant such as exp(−900) belongs with the exponential that makes up for it: here, or else in the shape.
    """
    if coefficient.is_number:
        return coefficient, sp.S.One
    number, factor = coefficient.as_independent(*coefficient.free_symbols, as_Add=False)
    return (sp.S.One, coefficient) if factor.has(sp.exp) else (number, factor)


def _polynomial(shape: sp.Expr) -> sp.Expr | None:
    integral = sp.S.Zero
    for monomial, coefficient in collect(expanded(reduced(shape, theta[1])), theta[1]).items():
        base, degree = (theta[1], sp.S.Zero) if monomial == 1 else monomial.as_base_exp()
        if base != theta[1] or not degree.is_Integer or not 0 <= degree <= MAX_DEGREE:
            return None
        integral += coefficient * theta[1] ** (degree + 1) / (degree + 1)
    return integral


def _of_affine(shape: sp.Expr) -> sp.Expr | None:
    """Return the integral of f(u), with u affine in ζ, unless it would divide by something that may be small."""
    if not (shape.is_Pow or shape.func in _PRIMITIVES):
        return None
    u = shape.args[0]
    line = affine(reduced(u), zeta)
    if line is None or not line[0].is_number or abs(line[0]) < 0.01:
        return None
    slope, start = line
    if shape.func in _PRIMITIVES:
        primitive = _PRIMITIVES[shape.func]
    elif shape.exp == -1:
        primitive = lambda x: sp.log(sp.Abs(x))  # noqa: E731
    elif shape.exp.is_number and abs(shape.exp + 1) > 0.01:
        primitive = lambda x: x ** (shape.exp + 1) / (shape.exp + 1)  # noqa: E731
    else:
        return None
    if not start.is_number and shape.func in (sp.log, sp.Pow):  # It may vanish, and then the constant is a limit.
        return None
    constant = primitive(start)
    is_infinite = constant.has(sp.nan, sp.zoo, sp.oo, -sp.oo)
    is_pole = shape.is_Pow and shape.exp < -1
    if is_infinite or (is_pole and abs(constant) > STRONG_POLE * abs(primitive(start + slope / 2))):
        constant = 0
    return (primitive(u) - constant) / slope
