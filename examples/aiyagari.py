"""Aiyagari's economy: households save against the risk of low productivity, and their mean wealth K sets the prices.

A state is (a point of the wealth grid, the productivity). The controls are the share of income that is saved, and the
share that is spent beyond it. The parameters are from Ahn and Moll (github.com/QuantEcon/QuantEcon.notebooks).
Look for: many households at the borrowing limit. With 1,000 points, K = 0.3044476 and the interest rate is 0.0460598.

    mfg2gen stationary aiyagari.py --plot wealth.png

For the transition after the risk falls to its default:

    mfg2gen stationary aiyagari.py --set risk=0.12 -o before.nc
    mfg2gen equilibria aiyagari.py --from before.nc --horizon inf --field means --plot transition.png
"""

from typing import Any

import sympy as sp

from mfg2gen import Model

points, richest = 200, 40  # The build takes about half a minute at 1,000 points.
K = sp.Symbol("K", real=True)
risk = sp.Symbol("risk", positive=True)

step, capital = (richest - 1e-10) / (points - 1), sp.Min(sp.Max(K, 0.2), 0.8)  # Prices are held where they are sane.
interest, wage = 0.033 * (1.5 / capital) ** 0.67 - 0.05, 0.067 * (capital / 1.5) ** 0.33
states = [(k, z) for k in range(points) for z in (1, 2)]


def wealth(i: tuple[int, int]) -> float:
    return 1e-10 + step * i[0]


def income(i: tuple[int, int]) -> sp.Expr:
    return wage * i[1] + interest * wealth(i)


def cost(i: tuple[int, int], theta: Any, mu: Any) -> sp.Expr:
    """Minus the logarithm of consumption."""
    return -sp.log(income(i)) - sum(sp.log(1 - (j[0] - i[0]) * m) for j, m in mu.items())


model = Model(
    states=states,
    moves=[((k, z), j) for k, z in states for j in ((k + 1, z), (k - 1, z), (k, 3 - z)) if 0 <= j[0] < points],
    means={K: wealth},
    rate=lambda i, j, theta, mu: risk if i[0] == j[0] else income(i) * mu[j] / step,
    bounds=lambda i, j: (0, 1) if j[0] > i[0] else (0, 20),
    cost=cost,
    terminal=lambda i, theta: -sp.log(income(i)) / 0.05,
    discount=0.05,
    horizon=100,
    parameters={risk: 0.11},
)
