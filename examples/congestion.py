"""Congestion: leaving a crowded state costs more. The parameter value is illustrative.

Look for: `mfg2gen check` finds the game neither separable nor potential, so the default is `players`. A greater
`jam` slows the flow towards ζ = ½, and widens w.

    mfg2gen sweep congestion.py --vary jam=0:8:9 --plot jam.png
"""

import sympy as sp

from mfg2gen import Model

jam = sp.Symbol("jam", nonnegative=True)

model = Model(
    cost=lambda i, theta, mu: (1 + jam * theta[i]) * mu[3 - i] ** 2 / 2 + theta[i],
    terminal=lambda i, theta: theta[i],
    horizon=1,
    parameters={jam: 2},
)
