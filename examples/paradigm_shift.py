"""Paradigm shift: researchers choose between two theories. The parameter values are illustrative.

Productivity in a theory is a CES mean of the two shares, weighted towards one's own, so its slope is infinite at
the ends. Look for: a shock off the centre, which is the tipping share of the equilibrium of lowest potential:
below it, that one ends in theory 2. A finite game, `-f players`, may tip elsewhere.

    mfg2gen solve paradigm_shift.py --plot shift.png --kind map
"""

import sympy as sp

from mfg2gen import Model

a1, a2, r = sp.symbols("a1 a2 r", positive=True)
weight = {1: a1, 2: a2}

model = Model(
    cost=lambda i, theta, mu: (
        mu[3 - i] ** 2 / 2 - (weight[i] * theta[i] ** r + (1 - weight[i]) * theta[3 - i] ** r) ** (1 / r)
    ),
    terminal=lambda i, theta: 0,
    horizon=4,
    parameters={a1: 0.8, a2: 0.9, r: 0.75},
)
