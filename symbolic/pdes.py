"""The eight equations of the paper, with the terms that a discount ρ adds."""

import sympy as sp

from mfg2gen.symbolic.derivation.two_states import Reduction
from mfg2gen.symbolic.symbols import STATES, t, theta, upsilon, w, z, zeta
from mfg2gen.symbolic.systems import full_systems
from mfg2gen.symbolic.trees import substitute

W = sp.Function("w", real=True)(zeta, t)
Z = sp.Function("Z", real=True)(upsilon, t)
Upsilon = sp.Function("Upsilon", real=True)(zeta, t)
Phi = sp.Function("Phi", real=True)(upsilon, t)


def state(
    reduction: Reduction, r: sp.Expr, q: sp.Expr, H: sp.Expr | None, H_reduced: sp.Expr | None
) -> dict[str, tuple[sp.Eq, ...]]:
    rho, moves = reduction.model.formulas["discount"], reduction.moves
    h = {i: move.optimal(move.value) + move.coupling for i, move in moves.items()}
    flow = theta[2] * moves[2].optimal(moves[2].rate) - theta[1] * moves[1].optimal(moves[1].rate)
    *parts, H = (
        x if x is None else substitute(x, {w: z[1] - z[2]})
        for x in (*h.values(), flow, -flow, H if H_reduced is not None else None)
    )
    full = full_systems(list(map(str, STATES)), [*z.values()], [*theta.values()], parts[:2], parts[2:], H, rho)

    def at(expr: sp.Expr, gain: sp.Expr, share: sp.Expr) -> sp.Expr:
        return substitute(expr, {w: gain, zeta: share})

    q = q - rho * w
    sides = {name: full[name] for name in ("primal_system", "dual_system")}
    sides["primal"] = [(-W.diff(t) + at(r, W, zeta) * W.diff(zeta), at(q, W, zeta))]
    sides["dual"] = [(-Z.diff(t) + at(q, upsilon, Z) * Z.diff(upsilon), at(r, upsilon, Z))]
    if H is not None:
        slope = Phi.diff(upsilon)
        sides |= {
            **full,
            "potential": [(-Upsilon.diff(t), at(H_reduced, Upsilon.diff(zeta), zeta) - rho * Upsilon)],
            "dual_potential": [(Phi.diff(t), at(H_reduced, upsilon, slope) - rho * (upsilon * slope - Phi))],
        }
    return {name: tuple(sp.Eq(*pair, evaluate=False) for pair in pairs) for name, pairs in sides.items()}
