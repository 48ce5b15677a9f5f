"""The identities between h, g, r, q and H̃."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from mfg2gen.checking.finding import Finding, points, sampled
from mfg2gen.symbolic.argmin import Argmin
from mfg2gen.symbolic.calculus import derivative, expanded
from mfg2gen.symbolic.equations import Equations
from mfg2gen.symbolic.numeric import at, evaluate
from mfg2gen.symbolic.symbols import Unknown, reduced, w, zeta
from mfg2gen.symbolic.trees import extent, substitute

_STEP = 1e-6


def findings(equations: Equations) -> Iterator[Finding]:
    e = equations
    a, b = e.rates.values()
    yield _holds(e, "r = −g₁ = ζ a − (1 − ζ) b", 0, w, (e.r + e.g[1]) ** 2 + (e.r - zeta * a + (1 - zeta) * b) ** 2)
    yield _holds(e, "q = h₁ − h₂", 0, w, e.q - e.h[1] + e.h[2])
    yield _holds(e, "∂h₁/∂w = −a", e.h[1], w, -a)
    yield _holds(e, "∂h₂/∂w = b", e.h[2], w, b)
    if e.F is not None:
        # An integral is differentiated exactly, since a quotient would magnify the error of its quadrature.
        numerical = sp.Add(*(term for term in sp.Add.make_args(reduced(e.F)) if term.has(sp.Integral)))
        H = e.H_reduced - numerical
        yield _holds(e, "∂H̃/∂w = g₁", H, w, e.g[1])
        yield _holds(e, "∂H̃/∂ζ = q", H, zeta, e.q - derivative(numerical, zeta))


def _holds(equations: Equations, claim: str, function: sp.Expr, x: sp.Symbol, slope: sp.Expr) -> Finding:
    """Whether ∂function/∂x = slope."""
    function = sp.sympify(function)
    if _is_proved(function, x, slope):
        return Finding(claim, "proved", required=True)
    gain, share, time = points(equations.model.horizon)

    def value(expr: sp.Expr, shift: float) -> np.ndarray:
        place = at(equations.model.parameters, share + shift * (x == zeta), time)
        return evaluate(expr, place | {w: gain + shift * (x == w)})

    with np.errstate(invalid="ignore"):
        here, claimed = value(function, 0), value(slope, 0)
        behind, ahead = (here - value(function, -_STEP)) / _STEP, (value(function, _STEP) - here) / _STEP
        # At a kink, the slope lies between the two quotients.
        slack = 1e-6 * (1 + np.abs(claimed)) + 1e-8 * np.abs(here) + np.abs(ahead - behind)
        broken = np.abs(claimed - (ahead + behind) / 2) > slack
    return sampled(claim, broken, True, w=gain, zeta=share, t=time, left=(ahead + behind) / 2, right=claimed)


def _is_proved(function: sp.Expr, x: sp.Symbol, slope: sp.Expr) -> bool:
    """Whether the two sides cancel for w > 0 and for w < 0."""
    if function == 0 or function.has(Argmin) or extent(function)[0] > 300:
        return bool(function == 0 and expanded(slope) == 0)
    size = Unknown("size", positive=True)
    for sign in (1, -1):
        try:
            side, claimed = (substitute(expr, {w: sign * size}) for expr in (function, slope))
        except (ValueError, TypeError):  # A limit such as 1 / 0⁺, which SymPy takes for complex.
            return False
        if expanded((sign * derivative(side, size) if x == w else derivative(side, x)) - claimed) != 0:
            return False
    return True
