"""The eight equations of the paper, with the terms that a discount ρ adds."""

import sympy as sp

from mfg2gen.symbolic.derivation import Derivation
from mfg2gen.symbolic.symbols import STATES, t, theta, upsilon, variable, w, z, zeta
from mfg2gen.symbolic.trees import substitute

upsilons = {i: variable(f"upsilon_{i}") for i in STATES}

U = {i: sp.Function(f"U^{i}", real=True)(*theta.values(), t) for i in STATES}
Theta = {i: sp.Function(f"Theta^{i}", real=True)(*upsilons.values(), t) for i in STATES}
Psi = sp.Function("Psi", real=True)(*theta.values(), t)
V = sp.Function("V", real=True)(*upsilons.values(), t)
W = sp.Function("w", real=True)(zeta, t)
Z = sp.Function("Z", real=True)(upsilon, t)
Upsilon = sp.Function("Upsilon", real=True)(zeta, t)
Phi = sp.Function("Phi", real=True)(upsilon, t)


def state(
    derivation: Derivation, r: sp.Expr, q: sp.Expr, H: sp.Expr | None, H_reduced: sp.Expr | None
) -> dict[str, tuple[sp.Eq, ...]]:
    rho, moves = derivation.model.formulas["discount"], derivation.moves
    h = {i: move.optimal(move.value) + move.coupling for i, move in moves.items()}
    flow = theta[2] * moves[2].optimal(moves[2].rate) - theta[1] * moves[1].optimal(moves[1].rate)
    g = {1: flow, 2: -flow}

    def full(expr: sp.Expr, values: dict[int, sp.Expr], shares: dict[int, sp.Expr]) -> sp.Expr:
        point = {z[i]: values[i] for i in STATES} | {theta[i]: shares[i] for i in STATES}
        return substitute(expr, {w: values[1] - values[2], **point})

    def at(expr: sp.Expr, gain: sp.Expr, share: sp.Expr) -> sp.Expr:
        return substitute(expr, {w: gain, zeta: share})

    def primal(i: int) -> tuple[sp.Expr, sp.Expr]:
        transport = sum(full(g[j], U, theta) * U[i].diff(theta[j]) for j in STATES)
        return -U[i].diff(t), transport + full(h[i], U, theta) - rho * U[i]

    def dual(i: int) -> tuple[sp.Expr, sp.Expr]:
        speeds = {j: full(h[j], upsilons, Theta) - rho * upsilons[j] for j in STATES}
        transport = sum(speeds[j] * Theta[i].diff(upsilons[j]) for j in STATES)
        return Theta[i].diff(t), full(g[i], upsilons, Theta) + transport

    q = q - rho * w
    sides = {
        "primal_system": [primal(i) for i in STATES],
        "dual_system": [dual(i) for i in STATES],
        "primal": [(-W.diff(t) + at(r, W, zeta) * W.diff(zeta), at(q, W, zeta))],
        "dual": [(-Z.diff(t) + at(q, upsilon, Z) * Z.diff(upsilon), at(r, upsilon, Z))],
    }
    if H is not None and H_reduced is not None:
        grad_Psi = {i: Psi.diff(theta[i]) for i in STATES}
        grad_V = {i: V.diff(upsilons[i]) for i in STATES}
        legendre_V = sum(upsilons[i] * grad_V[i] for i in STATES) - V
        slope = Phi.diff(upsilon)
        sides |= {
            "hamilton_jacobi": [(-Psi.diff(t), full(H, grad_Psi, theta) - rho * Psi)],
            "dual_hamilton_jacobi": [(V.diff(t), full(H, upsilons, grad_V) - rho * legendre_V)],
            "potential": [(-Upsilon.diff(t), at(H_reduced, Upsilon.diff(zeta), zeta) - rho * Upsilon)],
            "dual_potential": [(Phi.diff(t), at(H_reduced, upsilon, slope) - rho * (upsilon * slope - Phi))],
        }
    return {name: tuple(sp.Eq(*pair, evaluate=False) for pair in pairs) for name, pairs in sides.items()}
