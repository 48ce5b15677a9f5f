"""An SIS epidemic with chosen contacts. The parameter values are illustrative.

State 1 is susceptible, and picks a level of contact between 0 and 1. State 2 is infected, and recovers at a fixed
rate. Look for: contacts that fall as infection spreads, and return to 1 near T, when illness no longer costs much.

    mfg2gen equilibria epidemic.py --from 0.95 --plot epidemic.png
"""

import sympy as sp

from mfg2gen import Model

beta, gamma, illness = sp.symbols("beta gamma illness", positive=True)

model = Model(
    cost=lambda i, theta, mu: (1 - mu[2]) ** 2 if i == 1 else illness,
    rate=lambda i, j, theta, mu: beta * mu[j] * theta[2] if i == 1 else gamma,
    bounds=(0, 1),
    terminal=lambda i, theta: 0,
    horizon=3,
    parameters={beta: 2, gamma: 0.5, illness: 1},
)
