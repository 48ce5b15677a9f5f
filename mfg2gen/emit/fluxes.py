"""The numerical Hamiltonian of `potential`, from the slopes of Υ behind and ahead of a node.

H̃ is concave in w. With p* its maximiser, Godunov's flux is min(H̃(max(p⁻, p*)), H̃(min(p⁺, p*))). The more that is
known about p*, the less of this is left to compute.
"""

import sympy as sp

from mfg2gen.emit.lowered import Lowered, controls, w, zeta
from mfg2gen.symbolic.algebra.calls import larger, smaller, where
from mfg2gen.symbolic.symbols import t

peak, height = sp.symbols("peak height")
BEHIND, AHEAD = (
    {symbol: sp.Symbol(f"{symbol}_{side}") for symbol in (w, *controls.values())} for side in ("behind", "ahead")
)


def flux(lowered: Lowered) -> tuple[str, list[sp.Expr]]:
    """Return what to say of the flux, and its formula."""
    leave_1, leave_2, F = zeta * lowered.value(1), (1 - zeta) * lowered.value(2), lowered.potential
    if not lowered.has_potential:
        return "The game has no potential.", [sp.nan]
    if (law := power_law(lowered)) is not None:
        degree, size_1, size_2 = law
        steeper = larger(size_1 ** (1 / degree) * BEHIND[w], -(size_2 ** (1 / degree)) * AHEAD[w])
        return "Godunov's flux. Each half is a power of its slope, so the larger base decides.", [
            F - larger(0, steeper) ** degree
        ]
    if lowered.is_idle_without_gain:
        idle = dict.fromkeys(controls.values(), sp.S.Zero)
        behind = leave_1.xreplace(BEHIND) + leave_2.xreplace(idle) + F
        ahead = leave_1.xreplace(idle) + leave_2.xreplace(AHEAD) + F
        return "Godunov's flux. Nobody moves at w = 0, so H̃ peaks there.", [smaller(behind, ahead)]
    if lowered.has_steady_maximiser:
        behind, ahead = (
            where(sp.Function(test)(side[w], peak), (leave_1 + leave_2).xreplace(side), height)
            for test, side in ((">", BEHIND), ("<", AHEAD))
        )
        return "Godunov's flux: min(H̃(max(p⁻, p*)), H̃(min(p⁺, p*))).", [smaller(behind, ahead) + F]
    doc = "A monotone flux that needs no p*, which here moves in time: each state looks the way it leaves."
    return doc, [leave_1.xreplace(BEHIND) + leave_2.xreplace(AHEAD) + F]


def power_law(lowered: Lowered) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """Return (k, A, B) if H̃ − F = −A (w⁺)ᵏ − B (w⁻)ᵏ, as it is for any cost that is one power of the control."""
    if not lowered.is_idle_without_gain or lowered.control_part.has(t):
        return None
    halves = [lowered.value(i).xreplace({controls[i]: lowered.control(i)}) for i in controls]
    first, second = map(_degree, halves)
    if first is None or first == 0 or first != second:
        return None
    return first, -zeta * halves[0].xreplace({w: 1}), (zeta - 1) * halves[1].xreplace({w: -1})


def _degree(expr: sp.Expr) -> sp.Expr | None:
    """Return the k for which expr(λw) = λᵏ expr(w) for λ > 0, if the formula shows it."""
    if expr == w or not expr.has(w):
        return sp.Integer(int(expr == w))
    if expr.func in (larger, smaller) and expr.args[0] == 0:
        return _degree(expr.args[1])
    degrees = [_degree(part) for part in expr.args]
    if None in degrees:
        return None
    if expr.is_Pow and degrees[1] == 0:
        return degrees[0] * expr.exp
    return sp.Add(*degrees) if expr.is_Mul else None
