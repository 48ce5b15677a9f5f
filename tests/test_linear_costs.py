"""Flat prices: long mixed arcs, dozens of switches, and no costs at all. The values are from an independent solver."""

from functools import partial

import numpy as np
import pytest
import sympy as sp
from helpers import close
from networks import build, confirm, three

import mfg2gen
from mfg2gen import ResultWarning, t
from mfg2gen.solving.equilibrium import smoothing


def both_ways(pairs):
    return [move for a, b in pairs for move in ((a, b), (b, a))]


def thermostats():
    """Three summer days in hours. Air conditioners have a duty cycle, and power costs more from 4 to 9 pm."""
    degrees, hour, mean = list(range(18, 29)), sp.Mod(t, 24), sp.Symbol("mean")
    outside = 33 + 4 * sp.sin(2 * sp.pi * (t - 9) / 24)
    price = sp.Piecewise((0.45, (hour >= 16) & (hour < 21)), (0.15, True)) + 0.01 * sp.Max(0, outside - mean - 8)
    return dict(
        states=degrees,
        moves=both_ways((i, i + 1) for i in degrees[:-1]),
        means={mean: lambda i: i},
        rate=lambda i, j, theta, mu: (outside - i) / 8 if j > i else 4 * mu[j],
        cost=lambda i, theta, mu: 0.04 * (i - 22) ** 2 + (3.5 * price * mu[i - 1] if i > 18 else 0),
        bounds=(0, 1),
        terminal=0,
        horizon=72,
    )


VACCINE = dict(  # Ten years in days, against a disease to which immunity wanes.
    states=list("SIRV"),
    moves=[("S", "I"), ("S", "V"), ("I", "R"), ("R", "S"), ("V", "S")],
    rate=lambda i, j, theta, mu: {"SI": 0.25 * theta["I"], "SV": mu[j], "IR": 0.1, "RS": 1 / 365, "VS": 1 / 1095}[
        i + j
    ],
    cost=lambda i, theta, mu: 400 * mu["V"] if i == "S" else 80 * int(i == "I"),
    bounds=(0, 0.01),
    terminal=0,
    horizon=3650,
    discount=0.03 / 365,
)
PRICE = sp.Symbol("price", positive=True)
WORM = dict(  # Five years in days. Machines are open, infected or patched.
    states=list("OIP"),
    moves=both_ways([("O", "I"), ("O", "P")]),
    rate=lambda i, j, theta, mu: {"OI": 0.5 * theta["I"], "OP": mu[j], "IO": 0.2, "PO": 1 / 90}[i + j],
    cost=lambda i, theta, mu: PRICE * mu["P"] if i == "O" else 300 * int(i == "I"),
    bounds=(0, 0.1),
    terminal=0,
    horizon=1825,
    parameters={PRICE: 5000},
)


@pytest.mark.parametrize(
    ("arguments", "start", "values", "final", "accuracy"),
    [
        (
            VACCINE,
            [0.42, 0.015, 0.565, 0],
            [1573.95638, 2168.2822, 1374.08453, 1113.99436],
            [0.397046153, 0.00781459226, 0.25702624, 0.338113015],
            1e-5,
        ),
        (WORM, [0.9, 0.1, 0], [105265.959, 106450.572, 99985.7448], [0.413261825, 0.382379796, 0.204358379], 1e-4),
        (
            thermostats(),
            {21: 0.25, 22: 0.5, 23: 0.25},
            [22.8014, 22.4509, 22.2807, 22.2611, 22.3513, 22.4959, 22.6743, 22.9059, 23.2076, 23.5927, 24.0443],
            [0, 0, 1.6e-6, 2.4e-5, 0.068928, 0.325096, 0.369691, 0.181181, 0.047023, 0.007271, 0.000784],
            5e-4,
        ),
    ],
    ids=["vaccine", "worm", "thermostats"],
)
def test_mixed_arcs_and_switches(arguments, start, values, final, accuracy):
    path = build(**arguments).equilibrium(start)
    close(path.U[0], values, accuracy * max(values))
    close(path.theta[-1], final, accuracy)
    assert path.exploitability < 1e-6 * max(values)


@pytest.mark.parametrize("price", [500, 2000, 9000])
def test_protection_at_any_flat_price(price):
    confirm(WORM, partial(build(**WORM).equilibrium, [0.9, 0.1, 0], parameters={PRICE: price}), 1e-5)


def test_a_path_that_cannot_be_sharpened_comes_with_its_error(monkeypatch):
    solver, times = build(**WORM), np.linspace(0, 1825, 366)
    exact = solver.equilibrium([0.9, 0.1, 0], times=times)
    monkeypatch.setattr(smoothing, "NARROWEST", 1e-4)
    with pytest.warns(ResultWarning, match="relative error is about"):
        rough = solver.equilibrium([0.9, 0.1, 0], times=times)
    assert (
        rough.error / 30 < max(np.abs(rough.U - exact.U).max(), np.abs(rough.theta - exact.theta).max()) < rough.error
    )


@pytest.mark.parametrize("level", [0, 10, 1e3, 1001])
def test_where_nothing_can_be_gained_every_strategy_is_an_equilibrium(level):
    loss = sp.Symbol("loss", nonnegative=True)
    free = three(lambda i, theta: level + loss * i, lambda mu: loss * sum(mu), bounds=(0, 10), terminal=0)
    path = build(**free, parameters={loss: 1}).equilibrium([0.4, 0.4, 0.2], parameters={loss: 0})
    assert path.cost == pytest.approx(level, abs=1e-9)


def test_twelve_players_who_share_out_the_states_at_a_flat_price():
    def cost(i, theta, mu):
        return sum(mu) / 10 + theta[i] + 0.03 * i

    solver = mfg2gen.build(mfg2gen.Model(states=3, cost=cost, bounds=(0, 1), terminal=0, horizon=1))
    play = solver.solve("players", n=11).finite_game([0.5, 0.25, 0.25])
    close(play.law.sum(axis=1), 1, 1e-9)
    close(play.mean[-1], solver.equilibrium([0.5, 0.25, 0.25]).theta[-1], 0.06)
