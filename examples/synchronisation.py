"""Synchronisation: players pay for being out of step, noise flips them, and they discount. Illustrative values.

Look for: a shock at ζ = ½, where the population splits between two synchronised outcomes. It comes later as the
noise eta grows, and without a discount it never comes for eta ≥ ½. In the long run, two synchronised
states branch off at kappa = 2 eta (2 eta + rho).

    mfg2gen sweep synchronisation.py --vary eta=0:0.6:25 --vary rho=0:1:21 --events --plot phases.png
    mfg2gen stationary synchronisation.py --set eta=0.5 --vary kappa=0:4 --plot branches.png
"""

import sympy as sp

from mfg2gen import Model

kappa, eta, rho = sp.symbols("kappa eta rho", nonnegative=True)

model = Model(
    cost=lambda i, theta, mu: mu[3 - i] ** 2 / 2 + kappa * (1 - theta[i]),
    rate=lambda i, j, theta, mu: mu[j] + eta,
    discount=rho,
    terminal=lambda i, theta: 0,
    horizon=6,
    parameters={eta: 0.1, rho: 0.1, kappa: 1},
)
