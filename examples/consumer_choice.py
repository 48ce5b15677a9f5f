"""Consumer choice between two goods, whose price falls with their market share. The values are illustrative.

The price is a floor less an isoelastic utility of the share, which for eta > 1 would be infinite at a share of 0.
Look for: a shock to the right of ζ = ½. In the equilibrium of lowest potential, the dearer good 1 wins only if it
starts with more than that share. Other equilibria may end either way.

    mfg2gen equilibria consumer_choice.py --from 0.5
"""

import sympy as sp

from mfg2gen import Model

eta = sp.Symbol("eta", positive=True)
premium = sp.Symbol("premium", real=True)


def utility(share: sp.Expr) -> sp.Expr:
    return sp.Piecewise((sp.log(share), sp.Eq(eta, 1)), ((share ** (1 - eta) - 1) / (1 - eta), True))


model = Model(
    cost=lambda i, theta, mu: mu[3 - i] ** 2 / 2 + (premium if i == 1 else 0) - utility(theta[i]),
    terminal=lambda i, theta: 0,
    horizon=2,
    parameters={eta: 0.5, premium: 0.1},
)
