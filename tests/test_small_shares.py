"""Shares that are tiny: those that matter keep their digits, and those that do not cost nothing."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from helpers import close, example
from networks import build, confirm, effort
from scipy.integrate import solve_ivp

from mfg2gen import ResultWarning


@cache
def waves():
    """Nobody has a choice, so the epidemic is the textbook's SIRS."""
    waning = sp.Symbol("waning", positive=True)
    return build(
        states=list("SIR"),
        moves=[("S", "I"), ("I", "R"), ("R", "S")],
        rate=lambda i, j, theta, mu: {"S": 3 * theta["I"], "I": 1, "R": waning}[i],
        cost=lambda i, theta, mu: int(i == "I"),
        terminal=0,
        horizon=3000,
        parameters={waning: 1e-3},
    )


def test_an_epidemic_returns_from_a_share_of_1e_minus_59():
    def drift(_, y):
        return [-3 * y[0] * np.exp(y[1]) + 1e-3 * (1 - y[0] - np.exp(y[1])), 3 * y[0] - 1]

    times = np.linspace(0, 3000, 61)
    expected = solve_ivp(drift, (0, 3000), [0.99, np.log(0.01)], "DOP853", times, rtol=1e-12, atol=1e-13, max_step=5).y
    path = waves().equilibrium([0.99, 0.01, 0], times=times)
    assert expected[1].min() < np.log(1e-58)
    close(path.theta[:, 0], expected[0], 1e-7)
    close(np.log(path.theta[:, 1]), expected[1], 1e-4)


@pytest.mark.parametrize("waning", [0.8e-3, 1.01e-3, 1.5e-3])
def test_a_share_that_a_wide_interval_makes_negative_does_not_multiply(waning):
    def drift(_, y):
        return [-3 * y[0] * np.exp(y[1]) + waning * (1 - y[0] - np.exp(y[1])), 3 * y[0] - 1]

    expected = solve_ivp(drift, (0, 3000), [0.99, np.log(0.01)], "DOP853", rtol=1e-12, atol=1e-13, max_step=5).y
    close(waves().equilibrium([0.99, 0.01, 0], parameters={"waning": waning}).theta[-1, 0], expected[0, -1], 1e-7)


def test_a_share_that_leaves_the_doubles_and_would_return_is_said():
    with pytest.warns(ResultWarning, match="share of state 'I' is below 1e-250"):
        waves().equilibrium([0.99, 0.01, 0], horizon=20_000, parameters={"waning": 1e-4})


def test_the_tail_of_a_distribution_of_wealth_needs_no_digits():
    solver = example("aiyagari")
    (rest,) = solver.stationary()
    assert rest.theta.min() < 1e-100
    path = solver.equilibrium(rest.theta, parameters={"risk": 0.12}, horizon=10, times=[0, 1])
    close(path.means["K"], rest.means["K"], 0.02)
    assert path.exploitability < 1e-8 and path.error < 1e-7


def test_nor_does_the_tail_of_a_crowd_that_slows_itself():
    arguments = dict(
        states=30,
        moves=[(i, j) for i in range(1, 31) for j in (i - 1, i + 1) if 1 <= j <= 30],
        cost=lambda i, theta, mu: (1 + 5 * theta[i]) * effort(mu) - i / 10,
        terminal=0,
        horizon=5,
    )
    start, solver = np.exp(-(np.arange(30) ** 2) / 2), build(**arguments)
    confirm(arguments, lambda times: solver.equilibrium(start / start.sum(), times=times))
