"""Computers that are Defended or Undefended, and Infected or Susceptible. An owner may switch the defence at no cost.

The parameters are from github.com/mlauriere/mfrl-tutorial-code, with a cheaper defence.
Look for: the infected defend themselves, to recover sooner, until t = 8.6355; the susceptible never do.

    mfg2gen equilibria botnet.py --from 0.25,0.25,0.25,0.25 --one --plot botnet.png
"""

import sympy as sp

from mfg2gen import Model

defence, loss = sp.symbols("defence loss", positive=True)
infected = sp.Symbol("infected")
recovery, attack, contagion = {"D": 0.5, "U": 0.4}, {"D": 0.24, "U": 0.18}, {"D": 0.4, "U": 0.3}
states = ["DI", "DS", "UI", "US"]

model = Model(
    states=states,
    moves=[(i, j) for i in states for j in states if (i[0] == j[0]) != (i[1] == j[1])],
    means={infected: lambda i: int(i[1] == "I")},
    rate=lambda i, j, theta, mu: (
        0.8 * mu[j] if i[0] != j[0] else recovery[i[0]] if i[1] == "I" else attack[i[0]] + contagion[i[0]] * infected
    ),
    cost=lambda i, theta, mu: defence * int(i[0] == "D") + loss * int(i[1] == "I"),
    bounds=(0, 1),
    terminal=0,
    horizon=10,
    parameters={defence: 0.02, loss: 0.5},
)
