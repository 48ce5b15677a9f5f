"""A two-state mean-field game. States are 1 and 2; theta[i] is the share of players in state i."""

import sympy as sp

from mfg2gen import Model

crowding = sp.Symbol("crowding", real=True)

model = Model(
    # The running cost in state i. mu[3 - i] is the rate of switching to the other state.
    cost=lambda i, theta, mu: mu[3 - i] ** 2 / 2 + crowding * theta[i],
    # The cost of being in state i at the end.
    terminal=lambda i, theta: theta[i],
    horizon=1,
    # Defaults. Changing them needs no new build: `mfg2gen solve model.py --set crowding=-1`.
    parameters={crowding: 1},
    # Optional: bounds=(0, 1), rate=lambda i, j, theta, mu: mu[j] + 0.1, discount=0.05
)
