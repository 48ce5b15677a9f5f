"""The variables of the equations."""

import sympy as sp

from mfg2gen.symbolic.trees import substitute


class Unknown(sp.Symbol):
    """A symbol of the equations. Its class keeps it apart from a user's parameter of the same name."""

    __slots__ = ()


def variable(name: str) -> sp.Symbol:
    return Unknown(name, real=True)


STATES = (1, 2)

t = sp.Symbol("t", real=True)
theta = {i: variable(f"theta_{i}") for i in STATES}
z = {i: variable(f"z_{i}") for i in STATES}
m = variable("mu")
w = variable("w")
zeta = variable("zeta")
upsilon = variable("upsilon")
s = variable("s")


def reduced(expr: sp.Expr, share: sp.Expr = zeta) -> sp.Expr:
    """`expr` on the simplex: θ = (ζ, 1 − ζ)."""
    return substitute(expr, {theta[1]: share, theta[2]: 1 - share})


def has_theta(expr: sp.Expr) -> bool:
    return bool(expr.has(*theta.values()))


def gain(i: int) -> sp.Expr:
    """What a player saves by leaving state `i`: Uⁱ − Uʲ."""
    return w if i == 1 else -w
