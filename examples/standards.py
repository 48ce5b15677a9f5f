"""Three standards, each better the more it is used. A start for any game of more than two states.

The parameter values are illustrative.
Look for: seven equilibria from near the centre. In three of them one standard wins, and in the others it is a draw.

    mfg2gen equilibria standards.py --from 0.3,0.33,0.37 --plot standards.png
"""

import sympy as sp

from mfg2gen import Model

herding = sp.Symbol("herding", real=True)
price = {"A": 0.03, "B": 0.06, "C": 0.09}

model = Model(
    # A count, or any labels. theta[i] is the share of players in state i.
    states=["A", "B", "C"],
    # mu[j] is the rate of moving to j, and mu iterates over all of those.
    cost=lambda i, theta, mu: sum(m**2 for m in mu) / 2 + herding * (1 - theta[i]) + price[i],
    terminal=0,
    horizon=2.5,
    parameters={herding: 1},
    # Optional: moves=[("A", "B"), ("B", "C")], bounds=(0, 1), rate=lambda i, j, theta, mu: mu[j] + 0.1, discount=0.05
)
