"""Entropic switching: straying from the natural rate 1 costs its relative entropy. The value is illustrative.

Look for: the rates exp(±w / temperature), which never vanish. Everything is smooth, so order 5 gives ten digits
on a small grid.

    mfg2gen solve entropic.py --order 5 -n 100
"""

import sympy as sp

from mfg2gen import Model

temperature = sp.Symbol("temperature", positive=True)

model = Model(
    cost=lambda i, theta, mu: temperature * sum(m * sp.log(m) - m + 1 for m in mu) + theta[i] ** 2,
    terminal=lambda i, theta: theta[i],
    horizon=1,
    parameters={temperature: 1},
)
