"""Searches for all equilibria, and guesses: the one at which a game tips, budgets, and what a warning says."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from helpers import close, quietly
from networks import build, effort

from mfg2gen import ResultWarning, t
from mfg2gen.solving.equilibrium import search


def test_the_equilibrium_between_two_winners():
    """Three platforms in months, of which the entrant is free for a year. U(0) and θ(T) are by multiple shooting."""
    price = {"incumbent": 12, "rival": 10, "entrant": sp.Piecewise((0, t < 12), (11, True))}
    solver = build(
        states=list(price),
        cost=lambda i, theta, mu: price[i] - 9 * sp.sqrt(theta[i]) + sum(5 * m + 15 * m * sp.log(m / 0.05) for m in mu),
        terminal=lambda i, theta: -30 * theta[i],
        horizon=60,
        discount=0.01,
    )
    found = solver.equilibria([0.7, 0.3, 0])
    for ends in (
        [25.4755258, 25.2074732, -36.2587469, 0.00269686825, 0.994313521, 0.00298961036],
        [16.6152519, 16.3525355, -45.1202337, 0.00301935232, 0.00386394795, 0.9931167],
        [41.4684141, 41.2056977, -20.2670715, 0.00732251998, 0.886527123, 0.106150357],
    ):
        assert any(np.allclose([*x.U[0], *x.theta[-1]], ends, rtol=1e-6, atol=1e-6) for x in found)


def test_a_search_among_poles_keeps_to_its_budget(monkeypatch):
    """Drivers in four zones are matched by a square root, which has a pole where a zone has none idle."""

    def peak(at, width):
        return sp.exp(-(((t - at) / width) ** 2))

    demand = [
        0.15 + 0.6 * peak(18, 2),
        0.08 + 0.1 * peak(12, 4),
        0.04 + 0.35 * peak(8, 1.2),
        0.03 + 0.25 * peak(7.5, 1.2),
    ]
    zones, fares, trips, ends = range(4), [14, 42, 18, 16], [0.3, 0.7, 0.4, 0.4], [0.4, 0.1, 0.3, 0.2]

    def pickup(zone, theta):
        return 2.5 * sp.sqrt(demand[zone] / theta["idle", zone])

    def rate(i, j, theta, mu):
        return ends[j[1]] / trips[i[1]] if i[0] == "busy" else pickup(i[1], theta) if j[0] == "busy" else mu[j]

    def cost(i, theta, mu):
        moving = sum(3 * m + 2 * m**2 for j, m in mu.items() if j[0] == "idle")
        return 6 if i[0] == "busy" else moving - fares[i[1]] * pickup(i[1], theta)

    states = [(status, zone) for status in ("idle", "busy") for zone in zones]
    moves = [(i, j) for i in states for j in states if i != j and (j[0] == "idle" or i == ("idle", j[1]))]
    solver = build(states=states, moves=moves, rate=rate, cost=cost, bounds=(0, 4), terminal=0, horizon=24)
    searches, start = [], search._Search.__init__
    monkeypatch.setattr(
        search._Search, "__init__", lambda self, *given: (start(self, *given), searches.append(self))[0]
    )
    (path,) = quietly(solver.equilibria, [0.5, 0, 0.3, 0.2, 0, 0, 0, 0])
    close(path.U[0, :4], [-536.490273, -548.766198, -535.355145, -534.844658], 5e-4)
    close(path.theta[-1, :4], [0.105416286, 0.244357684, 0.114625362, 0.0711561512], 1e-6)
    assert searches[0].engine.work.done < 1.25 * searches[0].budget


@cache
def savers():
    """Households in dollars and years, on 25 levels of wealth and two of income."""
    step, wealth, income = 8000, sp.Symbol("A"), {"low": 22000, "high": 60000}
    states = [(k, y) for k in range(25) for y in income]

    def rate(i, j, theta, mu):
        if i[1] != j[1]:
            return 0.5 if i[1] == "low" else 0.1
        return (income[i[1]] + 0.05 * sp.exp(-wealth / 150000) * i[0] * step) / step if j[0] > i[0] else mu[j] / step

    return build(
        states=states,
        moves=[(i, j) for i in states for j in states if abs(i[0] - j[0]) + (i[1] != j[1]) == 1],
        means={wealth: lambda i: i[0] * step},
        rate=rate,
        cost=lambda i, theta, mu: 1 / (mu[i[0] - 1, i[1]] if i[0] > 0 else 10000),
        bounds=(1000, 300000),
        terminal=lambda i, theta: 10 / (45000 + 0.1 * i[0] * step),
        horizon=30,
        discount=0.04,
    )


def test_a_search_of_fifty_states_that_finds_nothing_new_has_no_doubt():
    found = savers().equilibria({(2, "low"): 0.2, (2, "high"): 0.8})
    assert (len(found), found.completeness) == (1, "consistent")
    close(found[0].U[0, [0, 1, -1]], [0.000514932008, 0.000451131242, 0.000370160896], 1e-9)


def test_a_budget_that_runs_out_is_said_as_it_was(monkeypatch):
    monkeypatch.setattr(search, "WORK", 0)
    monkeypatch.setattr(search, "SOLVES", 1e-9)
    with pytest.warns(ResultWarning, match="ran out after 1 guesses. They led to 1"):
        assert savers().equilibria({(2, "low"): 1}).completeness == "partial"


@pytest.mark.parametrize("herding", [2, 2.05])
def test_a_guess_that_was_kept_at_two_times_leads_to_its_own_equilibrium(herding):
    k, start = sp.Symbol("k", real=True), [0.3, 0.33, 0.37]
    solver = build(
        states=3,
        cost=lambda i, theta, mu: effort(mu) + k * (1 - theta[i]) + 0.03 * i,
        rate=lambda i, j, theta, mu: mu[j] + 0.1,
        terminal=0,
        horizon=2.5,
        discount=0.1,
        parameters={k: 2},
    )
    first = solver.equilibria(start)[0]
    kept = solver.equilibrium(start, guess=first, times=[0, 2.5])
    close(solver.equilibrium(start, guess=kept, parameters={k: herding}).theta[-1], first.theta[-1], 0.02)


def test_beliefs_that_have_no_response_do_not_make_a_search_partial():
    """Job seekers crowd each other. The planner's U(0) is from `solve_bvp`."""

    def rate(i, j, theta, mu):
        if j == "job":
            return 0.1 * mu[j] * (1.2 - theta["benefit"] - theta["none"])
        return 0.005 if i == "job" else 1 / 26

    wage = {"job": 900, "benefit": 400, "none": 150}
    solver = build(
        states=list(wage),
        moves=[("job", "benefit"), ("benefit", "none"), ("benefit", "job"), ("none", "job")],
        rate=rate,
        cost=lambda i, theta, mu: -wage[i] + (0 if i == "job" else 400 * mu["job"] ** 2),
        discount=0.001,
        terminal=0,
        horizon=260,
    )
    plan = solver.optimum([0.85, 0.13, 0.02])
    assert plan.completeness == "consistent"
    close(plan.U[0], [-197223.133, -188366.63, -186958.2604], 1e-3)
