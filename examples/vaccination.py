"""An SIR epidemic in which the susceptible may pay to be vaccinated, at any rate up to 10 a year.

The parameters are those of Doncel, Gast and Gaujal (github.com/josudoncel/MeanFieldGameAnalysisSIRModelVaccinations).
Look for: vaccination at the full rate until t = 0.02465, and none after it. The equilibrium costs 0.6823. A planner
vaccinates for longer, at the cost 0.6817, and would tax the infected for those whom they infect.

    mfg2gen equilibria vaccination.py --from S=0.4,I=0.4,R=0.2 --plot vaccination.png --field controls
    mfg2gen optimum vaccination.py --from S=0.4,I=0.4,R=0.2 --plot taxes.png --field taxes
"""

import sympy as sp

from mfg2gen import Model

beta, gamma, illness, price = sp.symbols("beta gamma illness price", positive=True)

model = Model(
    states=["S", "I", "R"],
    moves=[("S", "I"), ("I", "R"), ("S", "R")],
    rate=lambda i, j, theta, mu: {"SI": beta * theta["I"], "IR": gamma, "SR": mu[j]}[i + j],
    cost=lambda i, theta, mu: price * mu["R"] if i == "S" else illness if i == "I" else 0,
    bounds=(0, 10),
    terminal=0,
    horizon=1,
    parameters={beta: 73, gamma: 36.5, illness: 36.5, price: 0.5},
)
