"""Example I of the paper: players like company, and a shock forms.

Look for: going back from T, w loses monotonicity at the two ends (time to go 0.574), and a shock forms at ζ = ½
(time to go 3π/4). After that, several equilibria start from one share.

    mfg2gen compare shock.py --plot shock.png
"""

from mfg2gen import Model

model = Model(
    cost=lambda i, theta, mu: sum(m**2 for m in mu) / 2,
    potential=lambda theta: theta[1] * theta[2],
    terminal=lambda i, theta: theta[i],
    horizon=5,
)
