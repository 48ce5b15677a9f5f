"""Rewriting a lowered formula so that it does not overflow, or underflow, on the way to a modest value.

log(1 + eˣ), eˣ / (1 + eˣ) and tᵏ / (cᵏ + tᵏ) all do. So does 1 / (1 + exp(5 (t − 180.0))), because SymPy holds its
exponential as 1e-391 exp(5t). Call a part *extreme* if modest inputs can take it out of the range of doubles.
Where extreme parts meet, or one is brought back by a logarithm or a root, it is carried as mantissa × exp(exponent),
with both modest. Anywhere else a formula stays as it is, and costs no more.
"""

from functools import cache
from typing import NamedTuple

import sympy as sp

from mfg2gen.formulas.graph import OVERFLOWING_POWER
from mfg2gen.symbolic.algebra import calls
from mfg2gen.symbolic.algebra.calls import balanced, exp, fabs, larger, ln, name_of, smaller, where

OVERFLOWING_LOGARITHM = 100
"""A constant is extreme beyond e to this power, or below its reciprocal."""

_GROWING = ("exp", "cosh", "sinh", "tgamma", "erfc")
_STEPS = ("where", "heaviside", "larger", "smaller", "sign", "floor", "ceil")
_MAX_PAIRED_TERMS = 4  # Up to this, the terms of a sum are compared two by two, which lets their exponents cancel.
_MAX_OPENED_MAXIMA = 2  # Each doubles the size of an exponent.
_ERFC_SERIES_FROM = 25  # erfc underflows at 26.5, and from here seven terms of its series are exact to round-off.


class Scaled(NamedTuple):
    mantissa: sp.Expr
    exponent: sp.Expr


class Scaler:
    """This rewrites formulas so that they cannot overflow on the way.

    The three sets hold the symbols that vary. A power of the `unknowns` is in every hot loop, and counts as bounded.
    """

    def __init__(
        self,
        time: set[sp.Symbol],
        shares: set[sp.Symbol],
        unknowns: set[sp.Symbol],
        has_bounded_exponents: bool = False,
    ) -> None:
        """With `has_bounded_exponents`, an exponent that holds only parameters is taken to be within
        OVERFLOWING_POWER.
        """
        self._has_bounded_exponents = has_bounded_exponents
        self._time, self._state, self._unknowns = time, shares | unknowns, unknowns
        self.plain, self.scaled, self.may_overflow = cache(self._plain), cache(self._scaled), cache(self._may_overflow)

    def _may_overflow(self, node: sp.Expr) -> bool:
        if node.is_Number:
            return bool(node.is_finite and node != 0 and abs(_logarithm(node)) > OVERFLOWING_LOGARITHM)
        if node.is_Pow:
            is_trusted = self._has_bounded_exponents and not node.exp.has(*self._time, *self._state)
            is_high = abs(node.exp) > OVERFLOWING_POWER if node.exp.is_Number else not is_trusted
            return self.may_overflow(node.base) or (is_high and not node.base.has(*self._unknowns))
        if node.is_Add or node.is_Mul or _keeps_the_scale(node):
            return any(map(self.may_overflow, node.args[1:] if node.func == where else node.args))
        return name_of(node) in _GROWING

    def _plain(self, node: sp.Expr) -> sp.Expr:
        if node.is_Atom:
            return node
        if node.func == ln and self.may_overflow(node.args[0]):
            mantissa, exponent = self.scaled(node.args[0])
            return exponent + (0 if mantissa == 1 else ln(mantissa))
        if node.is_Pow and self.may_overflow(node.base) and not (node.exp.is_Number and abs(node.exp) >= 1):
            return _unscaled(self.scaled(node))
        if node.is_Mul and self.may_overflow(node):
            return self._product(node.args)
        parts = tuple(map(self.plain, node.args))
        return node if parts == node.args else node.func(*parts)

    def _product(self, factors: tuple[sp.Expr, ...]) -> sp.Expr:
        """Scale a product.

        Time varies apart from the state, so their factors cannot make up for each other, and may stay apart.
        """
        extreme = [factor for factor in factors if self.may_overflow(factor)]
        of_time = [factor for factor in extreme if factor.has(*self._time) and not factor.has(*self._state)]
        of_state = [factor for factor in extreme if factor.has(*self._state) and not factor.has(*self._time)]
        groups = [of_time, of_state] if len(of_time) + len(of_state) == len(extreme) else [extreme]
        bounded = [self.plain(factor) for factor in factors if factor not in extreme]
        product = sp.Mul(*bounded)
        for group in groups:
            product *= _unscaled(self._times(group)) if len(group) > 1 else sp.Mul(*map(self.plain, group))
        # A step that switches a extreme factor off must do so where that has overflowed, too.
        for step in (factor for factor in bounded if name_of(factor) in _STEPS and not factor.has(*self._state)):
            product = where(step, product, 0)
        return product

    def _times(self, factors: list[sp.Expr] | tuple[sp.Expr, ...]) -> Scaled:
        mantissas, exponents = zip(*map(self.scaled, factors), strict=True)
        return Scaled(sp.Mul(*mantissas), sp.Add(*exponents))

    def _scaled(self, node: sp.Expr) -> Scaled:
        if not self.may_overflow(node):
            return Scaled(self.plain(node), sp.S.Zero)
        if node.is_Number:
            return Scaled(sp.sign(node), sp.Float(_logarithm(node)))
        if node.is_Mul:
            return self._times(node.args)
        if node.is_Add:
            return _sum([self.scaled(term) for term in node.args])
        if node.is_Pow:
            base = self.scaled(node.base) if self.may_overflow(node.base) else None
            return _power(base or self.plain(node.base), self.plain(node.exp))
        if node.func == where:
            pairs = zip(*map(self.scaled, node.args[1:]), strict=True)
            return Scaled(*(where(self.plain(node.args[0]), *pair) for pair in pairs))
        if _keeps_the_scale(node):
            mantissa, exponent = self.scaled(node.args[-1])
            return Scaled(node.func(*node.args[:-1], mantissa), exponent)
        return _function(name_of(node), self.plain(node.args[0]))


def _keeps_the_scale(node: sp.Expr) -> bool:
    return node.func in (where, fabs) or (node.func in (larger, smaller) and node.args[0] == 0)


def _logarithm(constant: sp.Number) -> float:
    return float(sp.log(sp.Float(abs(constant), 30)))


def _function(name: str, x: sp.Expr) -> Scaled:
    if name == "exp":
        return Scaled(sp.S.One, x)
    if name == "tgamma":
        return Scaled(sp.Function("sign")(sp.Function(name)(x)), sp.Function("lgamma")(x))
    if name == "erfc":
        is_far = calls.greater(x, _ERFC_SERIES_FROM)
        series = sum(sp.factorial2(2 * k - 1) / (-2 * x**2) ** k for k in range(7)) / (x * sp.sqrt(sp.pi))
        return Scaled(where(is_far, series, sp.Function(name)(x)), where(is_far, -(x**2), 0))
    cosh = (1 + exp(-2 * fabs(x))) / 2
    return Scaled(cosh if name == "cosh" else cosh * sp.Function("tanh")(x), fabs(x))


def _power(base: Scaled | sp.Expr, power: sp.Expr) -> Scaled:
    if isinstance(base, Scaled):
        if base.mantissa == 1 or (power.is_Number and abs(power) <= OVERFLOWING_POWER):
            return Scaled(base.mantissa**power, base.exponent * power)
        mantissa, exponent = _power(base.mantissa, power)
        return Scaled(mantissa, exponent + base.exponent * power)
    if base.is_number and base.is_positive:
        return Scaled(sp.S.One, power * sp.log(base).evalf(17))
    # The mantissa is sign(base) to the power.
    if power.is_Number:
        at_zero = sp.S.Zero if power > 0 else sp.oo
        below_zero = sp.Integer(-1) ** int(power) if power == int(power) else sp.nan
    else:
        at_zero = where(calls.greater(power, 0), 0, where(calls.less(power, 0), sp.oo, 1))
        parity = power - 2 * calls.floor(power / 2)
        below_zero = where(calls.equal(calls.floor(power), power), 1 - 2 * parity, sp.nan)
    mantissa = where(calls.greater(base, 0), 1, where(calls.less(base, 0), below_zero, at_zero))
    return Scaled(mantissa, power * ln(larger(calls.TINY, fabs(base))))


def _sum(terms: list[Scaled]) -> Scaled:
    """Scale a sum. Each term is divided by the largest exponential."""
    by_exponent: dict[sp.Expr, sp.Expr] = {}
    for mantissa, exponent in terms:
        by_exponent[exponent] = by_exponent.get(exponent, sp.S.Zero) + mantissa
    exponents = sorted(by_exponent, key=lambda exponent: not exponent.is_Number)
    top = balanced(larger, exponents)

    def shortfall(own: sp.Expr) -> sp.Expr:
        if len(exponents) > _MAX_PAIRED_TERMS:
            return own - top
        return balanced(smaller, [sp.S.Zero, *(own - other for other in exponents if other != own)])

    return Scaled(sp.Add(*(_unscaled(Scaled(by_exponent[own], shortfall(own))) for own in exponents)), top)


def _unscaled(value: Scaled) -> sp.Expr:
    return value.mantissa * (1 if value.exponent == 0 else exp(_cancelled(value.exponent)))


def _cancelled(exponent: sp.Expr, budget: int = _MAX_OPENED_MAXIMA) -> sp.Expr:
    """Write x − max(0, x) as min(x, 0), which loses no digits and has close bounds."""
    for term in exponent.args if exponent.is_Add and budget else ():
        weight, top = term.as_coeff_Mul()
        if top.func == larger:
            rest = exponent - term
            options = (_cancelled(rest + weight * option, budget - 1) for option in top.args)
            return (larger if weight > 0 else smaller)(*sorted(options, key=lambda option: not option.is_Number))
    return exponent
