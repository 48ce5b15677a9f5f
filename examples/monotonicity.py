"""Example II of the paper: w loses monotonicity, and so has no inverse. The paper gives no κ; 12 is illustrative.

Look for: a bend in w near ζ = ½ from a time to go of 0.158, and a jump in Z in its place.

    mfg2gen compare monotonicity.py --plot monotonicity.png
"""

import sympy as sp

from mfg2gen import Model

kappa = sp.Symbol("kappa", positive=True)

model = Model(
    cost=lambda i, theta, mu: sum(m**2 for m in mu) / 2,
    potential=lambda theta: kappa * theta[1] ** 2 * theta[2] ** 2,
    terminal=lambda i, theta: theta[i],
    horizon=0.25,
    parameters={kappa: 12},
)
