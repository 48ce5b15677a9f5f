"""The variables of the equations."""

import sympy as sp

from mfg2gen.records.network import Network
from mfg2gen.symbolic.trees import substitute


class Unknown(sp.Symbol):
    """This is a symbol of the equations. Its class keeps it apart from a user's parameter of the same name."""

    __slots__ = ()


def variable(name: str) -> sp.Symbol:
    return Unknown(name, real=True)


t = sp.Symbol("t", real=True)


def share(k: int) -> sp.Symbol:
    """Return θ in the k-th state, counting from 1, as the next two do."""
    return variable(f"theta_{k}")


def control(k: int) -> sp.Symbol:
    """Return the k-th control of a state. All states use the same symbols, so that equal formulas are equal objects."""
    return variable("mu" if k == 1 else f"mu_{k}")


def mean(k: int) -> sp.Symbol:
    return variable(f"mean_{k}")


def kind_of(symbol: object) -> str:
    """Return "theta", "mu" or "mean" for those three, and otherwise nothing."""
    kind = symbol.name.partition("_")[0] if isinstance(symbol, Unknown) else ""
    return kind if kind in ("theta", "mu", "mean") else ""


def place_of(symbol: sp.Symbol) -> int:
    """Return the place of a share, a control or a mean, counting from 0."""
    return int(symbol.name.partition("_")[2] or 1) - 1


def written(symbol: sp.Symbol, network: Network, state: int | None = None) -> str:
    """Write a formula as a user would. A control is named only if its state is given."""
    kind = kind_of(symbol)
    if kind == "mu" and state is not None:
        return f"mu[{network.states[network.links[network.links[:, 0] == state][place_of(symbol), 1]]!r}]"
    if kind == "theta":
        return f"theta[{network.states[place_of(symbol)]!r}]"
    return network.means[place_of(symbol)] if kind == "mean" else str(symbol.name)


# Two states

STATES = (1, 2)

theta = {i: share(i) for i in STATES}
z = {i: variable(f"z_{i}") for i in STATES}
m = control(1)
w = variable("w")
zeta = variable("zeta")
upsilon = variable("upsilon")
s = variable("s")


def reduced(expr: sp.Expr, first: sp.Expr = zeta) -> sp.Expr:
    """Return `expr` on the simplex: θ = (ζ, 1 − ζ)."""
    return substitute(expr, {theta[1]: first, theta[2]: 1 - first})


def has_theta(expr: sp.Expr) -> bool:
    return bool(expr.has(*theta.values()))


def gain(i: int) -> sp.Expr:
    """Return what a player saves by leaving state `i`: Uⁱ − Uʲ."""
    return w if i == 1 else -w
