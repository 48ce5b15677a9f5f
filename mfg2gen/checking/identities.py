"""The identities that tie h to the rates, and H̃ to g and q. Each fails if a minimiser or a potential is wrong."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from mfg2gen.base.arrays import Array
from mfg2gen.checking.finding import Finding, differs, sampled
from mfg2gen.checking.points import SamplePoints
from mfg2gen.symbolic.algebra.calculus import derivative, expanded
from mfg2gen.symbolic.algebra.numeric import at, evaluate
from mfg2gen.symbolic.argmin import Argmin
from mfg2gen.symbolic.equations import Equations
from mfg2gen.symbolic.symbols import Unknown, reduced, w, zeta
from mfg2gen.symbolic.trees import JUMPING, extent, substitute

_STEP = 1e-6  # Of ζ, or of the size of w.
_TOLERANCE = 1e-6
_ROUND_OFF = 1e-14
_MAX_PROOF_SIZE = 300


def findings(equations: Equations, points: SamplePoints) -> Iterator[Finding]:
    e = equations
    a, b = e.rates.values()
    claims = [("∂h₁/∂w = −a", e.h[1], w, -a), ("∂h₂/∂w = b", e.h[2], w, b)]
    if e.F is not None:
        # An integral is differentiated exactly, since a quotient would magnify the error of its quadrature.
        numerical = sp.Add(*(term for term in sp.Add.make_args(reduced(e.F)) if term.has(sp.Integral)))
        H = e.H_reduced - numerical
        claims += ("∂H̃/∂w = g₁", H, w, e.g[1]), ("∂H̃/∂ζ = q", H, zeta, e.q - derivative(numerical, zeta))
    for claim in claims:
        yield _holds(e, points, *claim)


def _holds(
    equations: Equations, points: SamplePoints, claim: str, function: sp.Expr, x: sp.Symbol, slope: sp.Expr
) -> Finding:
    """Tell whether ∂function/∂x = slope. Even a proof needs the formulas to have values."""
    step = _STEP * (points.scale if x == w else 1)

    def value(expr: sp.Expr, shift: float = 0) -> Array:
        place = at(equations.model.parameters, points.zeta + shift * (x == zeta), points.t)
        return evaluate(sp.sympify(expr), place | {w: points.w + shift * (x == w)})

    with np.errstate(invalid="ignore"):
        here, claimed = value(function), value(slope)
        behind, ahead = (here - value(function, -step)) / step, (value(function, step) - here) / step
        # At a kink, the slope lies between the two quotients.
        slack = np.abs(ahead - behind) + _ROUND_OFF * np.nanmax(np.abs(here), initial=0) / step
        quotient = (ahead + behind) / 2
    broken = differs(quotient, claimed, _TOLERANCE, slack)
    if not broken.any() and _is_proved(sp.sympify(function), x, slope):
        return Finding(claim, "proved", required=True)
    return sampled(claim, broken, True, **points.shown, left=quotient, right=claimed)


def _is_proved(function: sp.Expr, x: sp.Symbol, slope: sp.Expr) -> bool:
    """Tell whether the two sides cancel for w > 0 and for w < 0. A derivative would not see a jump."""
    if function.has(Argmin) or extent(function).size > _MAX_PROOF_SIZE:
        return False
    size = Unknown("size", positive=True)
    for sign in (1, -1):
        try:
            side, claimed = (substitute(expr, {w: sign * size}) for expr in (function, slope))
        except (ValueError, TypeError):  # A limit such as 1 / 0⁺, which SymPy takes for complex.
            return False
        variable, factor = (size, sign) if x == w else (x, 1)
        if any(step.has(variable) for step in side.atoms(*JUMPING)):
            return False
        if expanded(factor * derivative(side, variable) - claimed) != 0:
            return False
    return True
