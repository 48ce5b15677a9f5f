"""A crowd on a circle of 200 cells: dx = a dt + noise, at the cost a²/2 + sin(2πx) + the density.

The parameter values are illustrative. The cells differ only in constants, so the compiled code is that of one.
Look for: a crowd that gathers where the sine is least, until its own density makes up for that.

    mfg2gen equilibria ring.py --from 1=1 --plot ring.png
"""

import sympy as sp

from mfg2gen import Model

cells = 200
diffusion, crowding = sp.symbols("diffusion crowding", positive=True)

model = Model(
    states=cells,
    moves=[(i, (i + step - 1) % cells + 1) for i in range(1, cells + 1) for step in (1, -1)],
    rate=lambda i, j, theta, mu: diffusion * cells**2 + cells * mu[j],
    cost=lambda i, theta, mu: sum(m**2 for m in mu) / 2 + sp.sin(2 * sp.pi * i / cells) + crowding * cells * theta[i],
    terminal=0,
    horizon=1,
    parameters={diffusion: 0.01, crowding: 1},
)
