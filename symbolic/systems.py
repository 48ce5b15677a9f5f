"""The paper's four systems on ℝᵈ, for any number of states, with the terms that a discount ρ adds."""

from collections.abc import Mapping, Sequence

import sympy as sp

from mfg2gen.symbolic.symbols import t, variable
from mfg2gen.symbolic.trees import substitute


def full_systems(
    names: Sequence[str],
    z: Sequence[sp.Symbol],
    theta: Sequence[sp.Symbol],
    h: Sequence[sp.Expr],
    g: Sequence[sp.Expr],
    H: sp.Expr | None,
    rho: sp.Expr,
) -> Mapping[str, list[tuple[sp.Expr, sp.Expr]]]:
    """Return the two sides of each equation. h, g and H are formulas in z and θ."""
    upsilon = [variable(f"upsilon_{name}") for name in names]
    U = [sp.Function(f"U^{name}", real=True)(*theta, t) for name in names]
    Theta = [sp.Function(f"Theta^{name}", real=True)(*upsilon, t) for name in names]

    def at(formula: sp.Expr, values: Sequence[sp.Expr], shares: Sequence[sp.Expr]) -> sp.Expr:
        return substitute(formula, dict(zip([*z, *theta], [*values, *shares], strict=True)))

    def along(speeds: Sequence[sp.Expr], function: sp.Expr, axes: Sequence[sp.Symbol]) -> sp.Expr:
        return sp.Add(*(speed * sp.Derivative(function, axis) for speed, axis in zip(speeds, axes, strict=True)))

    flows = [at(x, U, theta) for x in g]
    drifts = [at(x, upsilon, Theta) - rho * own for x, own in zip(h, upsilon, strict=True)]
    sides = {
        "primal_system": [
            (-x.diff(t), along(flows, x, theta) + at(own, U, theta) - rho * x) for x, own in zip(U, h, strict=True)
        ],
        "dual_system": [
            (x.diff(t), at(own, upsilon, Theta) + along(drifts, x, upsilon)) for x, own in zip(Theta, g, strict=True)
        ],
    }
    if H is not None:
        Psi, V = sp.Function("Psi", real=True)(*theta, t), sp.Function("V", real=True)(*upsilon, t)
        sides["hamilton_jacobi"] = [(-Psi.diff(t), at(H, [Psi.diff(x) for x in theta], theta) - rho * Psi)]
        conjugate = along(upsilon, V, upsilon) - V
        sides["dual_hamilton_jacobi"] = [(V.diff(t), at(H, upsilon, [V.diff(x) for x in upsilon]) - rho * conjugate)]
    return sides
