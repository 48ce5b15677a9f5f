"""The long run of applied games: endemic states with tiny shares, groups that never mix, and slow tails."""

import math
from functools import cache

import numpy as np
import pytest
import sympy as sp
from helpers import close
from networks import build, effort, three

from mfg2gen import ResultWarning, SolveError
from mfg2gen.solving.stationary import points
from mfg2gen.solving.stationary.outcome import Outcome

waning = sp.Symbol("waning", positive=True)


@cache
def lifelong_immunity():
    """The README's vaccination game, in years, with immunity that wanes."""
    return build(
        states=["S", "I", "R"],
        moves=[("S", "I"), ("I", "R"), ("S", "R"), ("R", "S")],
        rate=lambda i, j, theta, mu: {"SI": 73 * theta["I"], "IR": 36.5, "SR": mu[j], "RS": waning}[i + j],
        cost=lambda i, theta, mu: 0.05 * mu["R"] if i == "S" else 36.5 * int(i == "I"),
        bounds=(0, 10),
        discount=0.03,
        terminal=0,
        horizon=1,
        parameters={waning: 1 / 70},
    )


def endemic_state(rate):
    """Half are susceptible, and they are indifferent to the vaccine. Return the share of the ill, and the control."""
    recovered = 0.05 * rate / 0.03
    ill = 0.05 * (0.03 + rate) / 73 / ((36.5 + 36.5 * recovered) / 36.53 - recovered - 0.05)
    return ill, 2 * rate * (0.5 - ill) - 73 * ill


@pytest.mark.parametrize("rate", [1 / 70, 2e-3, 1])
def test_an_endemic_state_with_a_tiny_share_and_a_mixed_control(rate):
    healthy, endemic = lifelong_immunity().stationary(parameters={waning: rate})
    assert healthy.theta.tolist() == [1, 0, 0]
    np.testing.assert_allclose([endemic.theta[1], endemic.controls[2]], endemic_state(rate), rtol=1e-7)
    (near,) = lifelong_immunity().stationary(endemic, {waning: 1.1 * rate})
    assert near.theta[1] == pytest.approx(endemic_state(1.1 * rate)[0], rel=1e-8)


def test_a_list_without_any_state_that_lasts_says_that_one_is_missing(monkeypatch):
    every = points._candidates
    monkeypatch.setattr(points, "_candidates", lambda *x: [[y for y in next(every(*x)) if not y.theta[1]]])
    with pytest.warns(ResultWarning, match="one in which they remain is probably missing"):
        assert len(lifelong_immunity().stationary(parameters={waning: 2e-3})) == 1


def test_its_branch_is_followed():
    endemic = max(lifelong_immunity().branches(waning, (0.01, 0.1)), key=lambda branch: branch.theta[0, 1])
    np.testing.assert_allclose(endemic.theta[:, 1], endemic_state(endemic.values)[0], rtol=1e-7)
    assert np.ptp(endemic.values) == pytest.approx(0.09)


def test_a_point_that_misses_its_equations_is_never_reported(monkeypatch):
    right = Outcome.miss
    monkeypatch.setattr(Outcome, "miss", lambda self, system: right(self._replace(W=1.001 * self.W), system))
    with pytest.raises(SolveError, match=r"no point that was reached met its equations\. Give a `guess`"):
        build(**three(lambda i, theta: i + theta[i], discount=0.1, rate=lambda i, j, _, mu: 1 + mu[j])).stationary()


@pytest.mark.parametrize(("states", "slip"), [(30, 0.1), (12, 1e-4), (400, 0.5)])
def test_a_chain_with_two_wells_has_its_one_law(states, slip):
    """Players drift away from the ridge, and step towards it at the rate `slip`. The law is by detailed balance."""
    ridge = int(0.4 * states)
    solver = build(
        states=list(range(states)),
        moves=[(i, j) for i in range(states) for j in (i + 1, i - 1) if 0 <= j < states],
        rate=lambda i, j, theta, mu: 1 if (j > i) == (min(i, j) >= ridge) else slip,
        cost=lambda i, theta, mu: theta[i] + 0.1 * i,
        terminal=0,
        horizon=1,
        discount=0.1,
    )
    law = np.cumprod([1] + [1 / slip if i >= ridge else slip for i in range(states - 1)])
    (rest,) = solver.stationary()
    np.testing.assert_allclose(rest.theta, law / law.sum(), rtol=1e-10)


def test_households_whose_cost_ties_saving_to_spending():
    """Huggett's economy. The bonds are from upwind policy iteration and Brent's method."""
    wealth, bonds = -0.15 + 4.15 * np.linspace(0, 1, 30) ** 2, sp.Symbol("B")
    states = [(n, z) for n in range(30) for z in (0, 1)]

    def income(n, z):
        return (0.1, 0.2)[z] + sp.Min(sp.Max(0.03 - 0.5 * bonds, 0), 0.049) * wealth[n]

    solver = build(
        states=states,
        moves=[((n, z), j) for n, z in states for j in ((n - 1, z), (n + 1, z), (n, 1 - z)) if 0 <= j[0] < 30],
        means={bonds: lambda i: wealth[i[0]]},
        rate=lambda i, j, theta, mu: income(*i) * mu[j] / abs(wealth[j[0]] - wealth[i[0]]) if i[1] == j[1] else 1.2,
        cost=lambda i, theta, mu: 1 / (income(*i) * (1 - sum((j[0] - i[0]) * m for j, m in mu.items()))),
        bounds=lambda i, j: (0, 0.99) if j[0] > i[0] else (0, 20),
        discount=0.05,
        terminal=0,
        horizon=50,
    )
    assert solver.stationary()[0].means["B"] == pytest.approx(0.00304393182, abs=1e-6)


@cache
def two_types():
    """They crowd two places. All moves are listed, but those between the types have the rate 0."""
    rho = sp.Symbol("rho", nonnegative=True)
    return build(
        states=[(kind, place) for kind in "ab" for place in range(2)],
        rate=lambda i, j, theta, mu: mu[j] + 0.5 if i[0] == j[0] else 0,
        cost=lambda i, theta, mu: (
            effort(mu) + theta["a", i[1]] + theta["b", i[1]] + {"a": 0.15, "b": -0.1}[i[0]] * i[1]
        ),
        terminal=0,
        horizon=200,
        discount=rho,
        parameters={rho: 0.1},
    )


@pytest.mark.parametrize("rho", [0.1, 0])
def test_some_shares_give_each_group_its_mass(rho):
    start, options = [0.15, 0.15, 0.35, 0.35], {"parameters": {"rho": rho}}
    middle = two_types().equilibrium(start, times=[100], **options).theta[0]
    (rest,) = two_types().stationary(start, **options)
    close(rest.theta, middle, 1e-8)
    assert rest.is_isolated and rest.stability == "determinate" and len(rest.eigenvalues) == 4
    path = two_types().equilibrium(start, horizon=math.inf, **options)
    close(path.theta[-1], middle, 1e-6)
    if not rho:  # Each group then pays nothing beyond its own long-run rate.
        close((path.theta * path.U)[-1].reshape(2, 2).sum(axis=1), 0, 1e-6)


def test_without_shares_the_masses_are_said_to_be_free():
    with pytest.warns(ResultWarning, match="2 groups that never mix.*`guess`"):
        (rest,) = two_types().stationary()
    assert not rest.is_isolated and rest.theta[:2].sum() == pytest.approx(0.5)
    (branch,) = two_types().branches("rho", (0.1, 1), guess=[0.3, 0, 0, 0.7])
    close(branch.theta[:, :2].sum(axis=1), 0.3, 1e-9)
    data = two_types().sweep({"rho": [0.1, 1]}, "stationary", theta0=[0.3, 0, 0, 0.7])
    close(data.theta, branch.theta[[0, -1]], 1e-8)


@cache
def chosen_contacts():
    """An SIRS in days. It has a state without disease too, whose values are far lower."""
    death = 1 / (80 * 365)
    return build(
        states=["S", "I", "R"],
        moves=[("S", "I"), ("I", "R"), ("I", "S"), ("R", "S")],
        rate=lambda i, j, theta, mu: {"SI": 0.4 * mu[j] * theta["I"], "IR": 1 / 7, "IS": death, "RS": 1 / 365 + death}[
            i + j
        ],
        cost=lambda i, theta, mu: 200 * (1 - mu["I"]) ** 2 if i == "S" else 2000 * int(i == "I"),
        bounds=(0, 1),
        discount=0.04 / 365,
        terminal=0,
        horizon=365,
    )


@pytest.mark.parametrize("is_misled", [False, True])
def test_a_path_ends_on_the_values_of_the_state_where_it_rests(is_misled, monkeypatch):
    """The cost is by collocation. A path that is sent to the state without disease finds the other by itself."""
    if is_misled:
        monkeypatch.setattr(points, "would_be_left", lambda *_: False)
    (path,) = chosen_contacts().equilibria([0.999, 0.001, 0], math.inf)
    assert path.cost == pytest.approx(226219.085, rel=1e-7)
    assert path.U[-1, 0] == pytest.approx(222931.335, rel=1e-6)


def test_without_a_first_case_the_path_ends_without_disease():
    path = chosen_contacts().equilibrium([0.5, 0, 0.5], horizon=math.inf)
    close([path.cost, *path.theta[-1]], [0, 1, 0, 0], 1e-6)


def test_a_path_to_a_mixed_state():
    """A leaky vaccine at a flat price. The limit is from the condition of indifference."""
    solver = build(
        states=["S", "I", "V"],
        moves=[("S", "I"), ("I", "S"), ("S", "V"), ("V", "S"), ("V", "I")],
        rate=lambda i, j, theta, mu: {"SI": 30 * theta["I"], "IS": 12, "SV": mu[j], "VS": 0.2, "VI": 3 * theta["I"]}[
            i + j
        ],
        cost=lambda i, theta, mu: 300 * mu["V"] if i == "S" else 6000 * int(i == "I"),
        bounds=(0, 2),
        discount=0.03,
        terminal=0,
        horizon=5,
    )
    path = solver.equilibrium([0.335, 0.0056, 0.6594], horizon=math.inf)
    close(path.theta[-1], [0.33395252, 0.00557271, 0.66047476], 1e-5)
    assert path.U[-1, 0] == pytest.approx(2741.3127, rel=1e-6)


def test_a_long_ladder():
    solver = build(
        states=30,
        moves=[(i, i + 1) for i in range(1, 30)],
        rate=lambda i, j, theta, mu: mu[j] + 0.5,
        cost=lambda i, theta, mu: effort(mu) + 0.1 * theta[i] + (30 - i) / 30,
        terminal=0,
        horizon=400,
        discount=0.1,
    )
    close(solver.equilibrium({1: 1}, horizon=math.inf).cost, solver.equilibrium({1: 1}).cost, 1e-7)


def test_a_planner_whose_path_settles_far_more_slowly_than_the_discount_acts():
    """The cost is by direct optimisation of 500 steps over 6,000 days."""
    solver = build(
        states=["S", "I", "R", "D"],
        moves=[("S", "I"), ("I", "R"), ("I", "D")],
        rate=lambda i, j, theta, mu: {"SI": 0.35 * mu[j] * theta["I"], "IR": 0.994 / 7, "ID": 0.006 / 7}[i + j],
        cost=lambda i, theta, mu: mu["I"] - 1 - sp.log(mu["I"]) if i == "S" else 90 / 7 * int(i == "I"),
        bounds=(0.01, 1),
        discount=0.72 / 365,
        terminal=0,
        horizon=540,
    )
    assert solver.optimum([0.999, 0.001, 0, 0], horizon=math.inf).cost == pytest.approx(53.382, rel=1e-4)
