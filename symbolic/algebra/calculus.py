"""Differentiating and expanding, in bounded time.

SymPy's `solve`, `integrate`, `limit` and `simplify` can run without bound, and a time-out would make the emitted
source depend on the machine. So the derivation uses only rules that visit each node of a formula once.
"""

import math
from functools import cache

import sympy as sp

from mfg2gen.formulas.derivative_rules import ChainRule
from mfg2gen.symbolic.supported import SMOOTH
from mfg2gen.symbolic.symbols import s, theta
from mfg2gen.symbolic.trees import rebuild, substitute

MAX_TERMS = 200
MAX_DEGREE = 12  # An expanded polynomial of higher degree also loses digits to cancellation.


def derivative(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return ∂expr/∂x for real values, almost everywhere: a jump adds nothing, and a kink takes the mean of its
    slopes.
    """

    @cache
    def d(node: sp.Expr) -> sp.Expr:
        if x not in node.free_symbols:
            return sp.S.Zero
        if node == x:
            return sp.S.One
        parts = node.args
        if node.is_Add:
            return sp.Add(*map(d, parts))
        if node.is_Mul:
            return sp.Add(*(sp.Mul(*parts[:k], d(factor), *parts[k + 1 :]) for k, factor in enumerate(parts)))
        if node.is_Pow:
            base, power = parts
            return sp.Mul(power, base ** (power - 1), d(base)) + (node * sp.log(base) * d(power) if d(power) else 0)
        if isinstance(node, sp.Abs):
            return rebuild(sp.sign, parts[0]) * d(parts[0])
        if isinstance(node, sp.Max | sp.Min):
            first, rest = parts[0], rebuild(node.func, *parts[1:])
            lead = first - rest if isinstance(node, sp.Max) else rest - first
            return _by_sign(lead, d(first), d(rest))
        if isinstance(node, sp.Piecewise):
            return rebuild(sp.Piecewise, *(sp.Tuple(d(piece), condition) for piece, condition in parts))
        if isinstance(node, sp.sign | sp.Heaviside | sp.floor | sp.ceiling):
            return sp.S.Zero
        if isinstance(node, sp.Integral):
            return substitute(node.function, {s: node.limits[0][2]}) * d(node.limits[0][2])
        if node.func not in SMOOTH:  # It is a minimiser, or a function that an equation is written for.
            return node.diff(x)
        rule = SMOOTH[node.func].derivative
        assert isinstance(rule, ChainRule)
        outer = rule.of(sp, node, parts)
        return sp.Add(*(factor * d(part) for factor, part in zip(outer, parts, strict=True) if d(part) != 0))

    return d(expr)


def _by_sign(lead: sp.Expr, ahead: sp.Expr, behind: sp.Expr) -> sp.Expr:
    """Select rather than weight, so that the branch not taken may be undefined."""
    cases = (ahead, rebuild(sp.Gt, lead, sp.S.Zero)), (behind, rebuild(sp.Lt, lead, sp.S.Zero))
    return rebuild(sp.Piecewise, *(sp.Tuple(*case) for case in (*cases, ((ahead + behind) / 2, True))))


def along_simplex(expr: sp.Expr) -> sp.Expr:
    """Return d/dζ of a formula in θ = (ζ, 1 − ζ)."""
    return derivative(expr, theta[1]) - derivative(expr, theta[2])


def is_polynomial(expr: sp.Expr, *variables: sp.Symbol) -> bool:
    if expr.is_Add or expr.is_Mul:
        return all(is_polynomial(part, *variables) for part in expr.args)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return is_polynomial(expr.base, *variables)
    return expr in variables or not expr.has(*variables)


def _count_terms(expr: sp.Expr) -> int:
    """Return an upper bound on the terms of the expanded polynomial, with anything else counted as one term."""
    if expr.is_Add:
        return sum(map(_count_terms, expr.args))
    if expr.is_Mul:
        return math.prod(map(_count_terms, expr.args))
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        count, power = min(_count_terms(expr.base), MAX_TERMS + 1), int(expr.exp)
        return math.comb(count + power - 1, power) if power <= MAX_DEGREE or count == 1 else MAX_TERMS + 1
    return 1


def expanded(expr: sp.Expr) -> sp.Expr:
    """Return `expr` with its sums multiplied out, outside of functions; or unchanged, if that would give too many
    terms.
    """

    def multiply_out(node: sp.Expr) -> sp.Expr:
        if node.is_Add:
            return sp.Add(*map(multiply_out, node.args))
        if node.is_Mul:
            factors = [multiply_out(factor) for factor in node.args]
        elif node.is_Pow and node.exp.is_Integer and node.exp > 0 and node.base.is_Add:
            factors = [multiply_out(node.base)] * int(node.exp)
        else:
            return node
        product = sp.S.One
        for factor in factors:
            product = sp.Add(*(a * b for a in sp.Add.make_args(product) for b in sp.Add.make_args(factor)))
        return product

    return multiply_out(expr) if _count_terms(expr) <= MAX_TERMS else expr


def collect(expr: sp.Expr, *variables: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """Return `expr` as a sum of shape × coefficient, where only the shapes hold `variables`.

    The constant has shape 1.
    """
    found: dict[sp.Expr, sp.Expr] = {}

    def add(scale: sp.Expr, node: sp.Expr) -> None:
        for term in sp.Add.make_args(node):
            coefficient, shape = term.as_independent(*variables, as_Add=False)
            if shape.is_Add:
                add(scale * coefficient, shape)
            elif isinstance(shape, sp.Piecewise) and not any(case.cond.has(*variables) for case in shape.args):
                for inner, factor in _collect_cases(shape, variables).items():
                    found[inner] = found.get(inner, sp.S.Zero) + scale * coefficient * factor
            elif coefficient != 0:
                found[shape] = found.get(shape, sp.S.Zero) + scale * coefficient

    add(sp.S.One, expr)
    return found


def _collect_cases(cases: sp.Piecewise, variables: tuple[sp.Symbol, ...]) -> dict[sp.Expr, sp.Expr]:
    """Take the polynomial shapes out of cases that the variables do not decide. Any other may be guarded by them."""
    pieces = [collect(case.expr, *variables) for case in cases.args]

    def by_cases(values: list[sp.Expr]) -> sp.Expr:
        if len(set(values)) == 1 and cases.args[-1].cond is sp.true:
            return values[0]
        return rebuild(sp.Piecewise, *(sp.Tuple(x, case.cond) for x, case in zip(values, cases.args, strict=True)))

    shapes = dict.fromkeys(shape for piece in pieces for shape in piece if is_polynomial(shape, *variables))
    found = {shape: by_cases([piece.pop(shape, sp.S.Zero) for piece in pieces]) for shape in shapes}
    return found | ({by_cases([total(piece) for piece in pieces]): sp.S.One} if any(pieces) else {})


def total(terms: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """Undo `collect`."""
    return sp.Add(*(shape * coefficient for shape, coefficient in terms.items()))


def affine(expr: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """Return (a, b) if `expr` is a x + b."""
    for form in (expr, expanded(expr)):
        terms = collect(form, x)
        if set(terms) <= {x, sp.S.One}:
            return terms.get(x, sp.S.Zero), terms.get(sp.S.One, sp.S.Zero)
    return None
