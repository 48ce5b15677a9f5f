"""An SIR epidemic, in days, in which the susceptible choose their contacts. A guideline tightens on one date.

The parameters are from github.com/gokce-d/StackelbergMFG.
Look for: contacts below the guideline while many are infected, and a drop on day 40.

    mfg2gen equilibria contacts.py --from S=0.9,I=0.1 --plot contacts.png --field controls
"""

import sympy as sp

from mfg2gen import Model, t

beta, gamma, conformity, date = sp.symbols("beta gamma conformity date", positive=True)
guideline = sp.Piecewise((1, t < date), (0.7, True))
contacts_of_the_infected = sp.Piecewise((0.9, t < date), (0.6, True))

model = Model(
    states=["S", "I", "R"],
    moves=[("S", "I"), ("I", "R")],
    rate=lambda i, j, theta, mu: beta * mu[j] * contacts_of_the_infected * theta["I"] if i == "S" else gamma,
    cost=lambda i, theta, mu: conformity * (guideline - mu["I"]) ** 2 if i == "S" else 1 if i == "I" else 0,
    terminal=0,
    horizon=50,
    parameters={beta: 0.25, gamma: 0.1, conformity: 5, date: 40},
)
