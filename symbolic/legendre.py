"""The constrained minimisation in one state: hᵢ = min over μ of c(i, θ, μ) − rate(μ) (Uⁱ − Uʲ)."""

from dataclasses import dataclass

import sympy as sp
from sympy.core.relational import Relational

from mfg2gen.symbolic.algebra.calculus import along_simplex, collect, derivative, expanded, total
from mfg2gen.symbolic.algebra.inverse import POSITIVE_SHARES, clamp, invert
from mfg2gen.symbolic.algebra.work import work
from mfg2gen.symbolic.argmin import Argmin
from mfg2gen.symbolic.symbols import Unknown, gain, has_theta, m, w
from mfg2gen.symbolic.trees import KINKED, either, rebuild, substitute


@dataclass(frozen=True)
class Move:
    """This is the move out of one state. Its cost is `effort(μ) + coupling`, and its rate `gearing * μ + base`."""

    state: int
    effort: sp.Expr
    coupling: sp.Expr
    gearing: sp.Expr
    base: sp.Expr
    low: sp.Expr
    high: sp.Expr
    slope: sp.Expr
    curvature: sp.Expr
    control: sp.Expr
    """This is α*, in w and θ: a closed form or an `Argmin`."""
    value: sp.Expr
    """This is h − coupling, in w, θ and μ, valid at μ = α*."""

    @property
    def rate(self) -> sp.Expr:
        return self.gearing * m + self.base

    @property
    def ingredients(self) -> sp.Tuple:
        """This is everything that the optimal rate depends on."""
        return sp.Tuple(self.slope, self.gearing, self.base, self.low, self.high)

    @property
    def is_separable(self) -> bool:
        return not has_theta(sp.Tuple(self.effort, self.rate))

    @property
    def value_slope(self) -> sp.Expr:
        """This is ∂(h − coupling)/∂ζ at μ = α*, by the envelope theorem."""
        return along_simplex(self.effort) - along_simplex(self.rate) * gain(self.state)

    @property
    def is_idle_without_gain(self) -> bool:
        """This says whether the control and the rate are provably zero unless switching gains something."""
        if self.low != 0 or self.base != 0:
            return False
        unsigned = Unknown("unsigned", nonnegative=True)  # All that is known of 0 to the power of a parameter.
        powers = {power: unsigned for power in self.slope.atoms(sp.Pow) if power.base == m and not power.exp.is_number}
        at_rest = substitute(self.slope, {**powers, m: sp.S.Zero, **POSITIVE_SHARES})
        return bool(at_rest.is_nonnegative and substitute(self.gearing, POSITIVE_SHARES).is_nonnegative)

    @property
    def kinks(self) -> list[sp.Expr]:
        """These are the controls at which the slope may jump, as far as they have a closed form."""
        return switching_points(self.slope, m, self.low, self.high)

    def optimal(self, expr: sp.Expr) -> sp.Expr:
        """Return `expr` at μ = α*."""
        return substitute(expr, {m: self.control})


def minimise(
    i: int, effort: sp.Expr, coupling: sp.Expr, gearing: sp.Expr, base: sp.Expr, low: sp.Expr, high: sp.Expr
) -> Move:
    """Find the optimal control and the value of the move out of state i."""
    slope = derivative(effort, m)
    y = gearing * gain(i)
    control = best_control(effort, slope, gearing, y, low, high)
    value = _legendre_value(effort, slope, y, low == 0 and high == sp.oo) - base * gain(i)
    return Move(i, effort, coupling, gearing, base, low, high, slope, derivative(slope, m), control, value)


def best_control(effort: sp.Expr, slope: sp.Expr, gearing: sp.Expr, y: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """Return the μ that minimises effort(μ) − y μ."""
    if not slope.has(m):
        return _bang_bang(slope, y, low, high)
    if (closed := closed_form(slope, m, y, low, high)) is None:
        return Argmin(effort, y, low, high)
    has_minimum_if_linear = not (gearing.is_number and (low.is_infinite or high.is_infinite))
    if has_minimum_if_linear and may_turn_linear(slope, m, low, high):
        first, rise = _rise(slope, m, low, high)
        return either(rebuild(sp.Eq, rise, sp.S.Zero), _bang_bang(first, y, low, high), closed)
    return closed


def closed_form(slope: sp.Expr, x: sp.Symbol, y: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
    """Return the x within its bounds that minimises cost(x) − y x, for the cost that has this slope."""
    # SymPy's Max does not accept an argument that it knows to be complex, such as a root of a negative number.
    stand_in = Unknown("y", real=True)
    closed = invert(slope, x, stand_in, low, high)
    if closed is not None:
        closed = substitute(closed, {stand_in: y})
    return None if closed is None or closed.has(sp.zoo, sp.nan) else closed


def _bang_bang(slope: sp.Expr, y: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    if y == slope:  # The control is idle.
        return clamp(sp.S.Zero, low, high)
    return either(rebuild(sp.Gt, y, slope), high, low)


def may_turn_linear(slope: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> bool:
    """Tell whether a cost may turn linear.

    A closed form divides by the curvature. At parameters or times where that is zero, the cost is linear.
    """
    rise = _rise(slope, x, low, high)[1]
    return not (rise.is_number or substitute(rise, POSITIVE_SHARES).is_nonzero)


def _rise(slope: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the slope at a control within the bounds, and how much it has risen at a second."""
    start = low if not low.is_infinite else high - 3 if not high.is_infinite else sp.S.Zero
    step = (high - low) / 3 if not (low.is_infinite or high.is_infinite) else sp.S.One
    first, second = (substitute(slope, {x: start + k * step}) for k in (1, 2))
    return first, expanded(second - first)


def _legendre_value(effort: sp.Expr, slope: sp.Expr, y: sp.Expr, free: bool) -> sp.Expr:
    """Return the cheapest form of c(μ) − y μ at the minimiser.

    With the bounds (0, ∞) and a smooth cost, either μ = 0 or c'(μ) = y. So μ c'(μ) = μ y, which turns μ²/2 − y μ
    into −μ²/2, and μ log μ − μ − y μ into −μ.
    """
    forms = [effort - y * m]
    if free and not effort.has(*KINKED):
        forms.insert(0, total(collect(expanded(effort - m * slope), m)))
        shapes = list(collect(effort, m))
        if len(shapes) == 1 and shapes[0].is_Pow and shapes[0].base == m and not shapes[0].exp.has(m):
            forms.append((1 / shapes[0].exp - 1) * m * y)
    finite = [form for form in forms[:-1] if not substitute(form, {m: sp.S.Zero}).has(sp.nan, sp.zoo)]
    return min([*finite, forms[-1]], key=lambda form: work(form, m, w))


def switching_points(expr: sp.Basic, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> list[sp.Expr]:
    """Return the values of x at which a condition in `expr` changes, as far as they have a closed form."""
    switches = {node.lhs - node.rhs for node in expr.atoms(Relational)}
    switches |= {node.args[0] for node in expr.atoms(sp.sign, sp.Heaviside)}
    points = {invert(switch, x, sp.S.Zero, low, high) for switch in switches if switch.has(x)}
    return list(sp.ordered(point for point in points if point is not None and not point.has(sp.zoo, sp.nan, sp.oo)))
