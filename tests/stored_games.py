"""The calls whose results the second release stored in `stored/v2/`."""

import numpy as np
import sympy as sp

import mfg2gen

herding, premium = sp.symbols("herding premium", real=True)
START, PRICE = [0.3, 0.33, 0.37], {"A": 0.03, "B": 0.06, "C": 0.09}
SWEPT = dict(vary={"herding": [0.2, 0.4, 0.6]}, formulation="equilibrium", theta0=START, times=[0, 1])


def three_standards():
    return mfg2gen.Model(
        states=["A", "B", "C"],
        means={premium: lambda i: PRICE[i]},
        cost=lambda i, theta, mu: sum(m**2 for m in mu) / 2 + herding * (1 - theta[i]) + PRICE[i] + premium / 3,
        rate=lambda i, j, theta, mu: mu[j] + 0.1,
        discount=0.5,
        terminal=0,
        horizon=1,
        parameters={herding: 0.3},
    )


def two_parties():
    return mfg2gen.Model(
        states=["left", "right"],
        cost=lambda i, theta, mu: sum(m**2 for m in mu) / 2 + 1 - theta[i],
        terminal=0,
        horizon=3,
    )


def results(three, two):
    """One of each kind that can be saved."""
    times = np.linspace(0, 1, 5)
    return {
        "players": three.solve("players", n=4, times=[0, 1]),
        "potential": three.solve("potential", n=4, times=[0, 1]),
        "characteristics": three.solve("characteristics", n=2, times=[0]),
        "equilibrium": three.equilibrium(START, times=times),
        "endless": three.equilibrium(START, times=times, horizon=np.inf),
        "optimum": three.optimum(START, times=times),
        "stationary": three.stationary()[0],
        "stationaries": three.stationary(parameters={"herding": 2}),
        "branches": three.branches("herding", (0.3, 0.8)),
        "line": two.solve("players", n=4, times=[0, 3]),
        "path": two.equilibrium(0.3, times=3 * times),
    }
