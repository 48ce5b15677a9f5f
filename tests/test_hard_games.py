"""Games of many states as applied researchers write them. Each path is checked against the user's own formulas."""

from functools import partial

import numpy as np
import pytest
import sympy as sp
from helpers import close
from networks import build, confirm, effort, reference, three
from reference.many_states import MODELS, SIR, ring
from scipy.integrate import solve_ivp

from mfg2gen import ResultWarning, SolveError, t

K, p = sp.symbols("K p")
UNEVEN, SEED = [0.6, 0.3, 0.1], [1 - 1e-6, 1e-6, 0]


def epidemic(infection=lambda theta: 0.3 * theta["I"], recovery=0.1, **changes):
    """In dollars and days."""
    arguments = dict(
        states=SIR,
        moves=[("S", "I"), ("I", "R")],
        rate=lambda i, j, theta, mu: infection(theta) * mu[j] if i == "S" else recovery if i == "I" else 1 / 365,
        cost=lambda i, theta, mu: 500 * (1 - mu["I"]) ** 2 if i == "S" else 300 * int(i == "I"),
        bounds=(0, 1),
        terminal=0,
        horizon=300,
    )
    return arguments | changes


def chain(d, **arguments):
    moves = [(i, j) for i in range(1, d + 1) for j in (i - 1, i + 1) if 1 <= j <= d]
    return dict(states=d, moves=moves, terminal=0, **arguments)


def cycle(i, theta):
    return theta[i % 3 + 1] - theta[(i + 1) % 3 + 1]


def entropy(*shares):
    return sum(m * sp.log(m) for m in shares)


def linear(price, **changes):
    return three(cost=lambda mu: price * sum(mu), **{"bounds": (0, 1), "terminal": 0, "horizon": 4} | changes)


GAMES = {
    "a long horizon": (MODELS["cyclic"] | {"horizon": 200}, UNEVEN),
    "a long horizon with herding": (MODELS["standards"] | {"horizon": 100}, [0.3, 0.33, 0.37]),
    "a strong coupling": (three(lambda i, theta: 1e4 * theta[i], horizon=10), UNEVEN),
    "a strong rotation": (three(lambda i, theta: 50 * cycle(i, theta), horizon=10), UNEVEN),
    "stiff rates": (three(rate=lambda i, j, theta, mu: 3000 * i + mu[j], horizon=5), UNEVEN),
    "one case in a million": (epidemic(), SEED),
    "a fast epidemic": (epidemic(lambda theta: 3000 * theta["I"], 1000, horizon=1), SEED),
    "ten years of seasons": (
        epidemic(
            lambda theta: (0.3 + 0.09 * sp.cos(2 * sp.pi * t / 365)) * theta["I"],
            moves=[("S", "I"), ("I", "R"), ("R", "S")],
            horizon=3650,
        ),
        SEED,
    ),
    "large units": (
        three(
            lambda i, theta: 1e6 * theta[i], lambda mu: 1e10 * effort(mu), terminal=lambda i, _: 1e7 * i, horizon=365
        ),
        UNEVEN,
    ),
    "small units": (
        three(
            lambda i, theta: 1e-3 * theta[i],
            lambda mu: 1e-13 * effort(mu),
            terminal=lambda i, _: 1e-8 * i,
            horizon=1e-5,
        ),
        UNEVEN,
    ),
    "a fee above a share": (
        three(lambda i, theta: sp.Piecewise((0.5, theta[i] > 0.5), (0, True)) + i / 3, horizon=3),
        [0.2, 0.3, 0.5],
    ),
    "a pole at an empty state": (three(lambda i, theta: sp.log(theta[i])), [1, 0, 0]),
    "congestion": (three() | {"cost": lambda i, theta, mu: (1 + 5 * theta[i]) * effort(mu) + i}, UNEVEN),
    "no closed form": (three(cost=lambda mu: sum(m**2.11 + m**2 + sp.Abs(m - 0.05) / 9 for m in mu)), UNEVEN),
    "a power that is a parameter": (three(cost=lambda mu: sum(m**p / p for m in mu), parameters={p: 1.3}), UNEVEN),
    "one control for two rates": (
        three(cost=lambda mu: next(iter(mu)) ** 2, rate=lambda i, j, theta, mu: next(iter(mu)) * (0.1 + theta[j])),
        UNEVEN,
    ),
    "a budget with a barrier": (
        three(cost=lambda mu: effort(mu) - sp.log(0.3 - sum(mu)) / 100, horizon=3),
        [0.9, 0.1, 0],
    ),
    "a fee on the total": (three(cost=lambda mu: effort(mu) + sp.Max(0, sum(mu) - 0.2), horizon=3), [0.9, 0.1, 0]),
    "a total with linear parts": (three(cost=lambda mu: sum(mu) ** 2 + sum(j * m / 50 for j, m in mu.items())), UNEVEN),
    "a concave total in a convex cost": (three(cost=lambda mu: effort(mu) - sum(mu) ** 2 / 10), UNEVEN),
    "a nested logit": (
        three(cost=lambda mu: entropy(*mu, 1 - sum(mu), sum(list(mu)[:2]), sum(list(mu)[2:])) / 5, states=5, horizon=5),
        np.full(5, 0.2),
    ),
    "mixed arcs": (linear(0.05, rate=lambda i, j, theta, mu: mu[j] + 0.1 * i), [0.9, 0.1, 0]),
    "a mixed arc that a date ends": (
        linear(0.05, coupling=lambda i, theta: theta[i] + 0.1 * i * sp.Heaviside(2 - t)),
        [0.9, 0.1, 0],
    ),
    "linear costs with herding": (linear(0.1, coupling=lambda i, theta: -theta[i]), [0.4, 0.35, 0.25]),
    "a tariff with two prices": (
        three(cost=lambda mu: sum(sp.Max(m / 10, 0.6 * m - 0.2) for m in mu), bounds=(0, 2), horizon=3),
        [0.9, 0.1, 0],
    ),
    "linear contacts": (
        epidemic(cost=lambda i, theta, mu: 20 * (1 - mu["I"]) if i == "S" else 300 * int(i == "I"), bounds=(0.2, 1)),
        [0.999, 0.001, 0],
    ),
    "a queue with a price on its mean": (
        chain(
            25,
            means={K: lambda i: i / 25},
            rate=lambda i, j, theta, mu: 1 if j > i else 0.2 + mu[j],
            cost=lambda i, theta, mu: i / 10 + ((1 + 2 * K) * mu[i - 1] if i > 1 else 0),
            bounds=(0, 2),
            horizon=20,
        ),
        np.eye(25)[5],
    ),
    "a crowd that starts in one cell": (ring(40) | {"horizon": 5}, np.eye(40)[0]),
}


@pytest.mark.parametrize("name", GAMES)
def test_the_path_is_an_equilibrium(name):
    arguments, start = GAMES[name]
    confirm(arguments, partial(build(**arguments).equilibrium, start))


@pytest.mark.parametrize("seed", range(4))
def test_drawn_games(seed):
    """A random graph, in random units, with a date, a season, congestion and a fee."""
    random = np.random.default_rng(seed)
    d, money, day = random.integers(3, 9), *10 ** random.uniform(-6, 6, 2)
    moves = sorted(
        {(i, i % d + 1) for i in range(1, d + 1)} | {tuple(random.choice(d, 2, replace=False) + 1) for _ in range(d)}
    )
    pull, own = random.normal(size=(d + 1, d + 1)), random.uniform(0.2, 1.8, (6, d + 1))
    names = sp.symbols("money day date", positive=True)

    def cost(i, theta, mu):
        (money, day, date), others = names, sum(pull[i, k] * theta[k] for k in theta.keys())  # noqa: SIM118
        moving = sum((1 + own[0, i] * theta[j]) * (day * m) ** 2 + own[1, j] * day * m / 9 for j, m in mu.items())
        return (
            money
            / day
            * (moving + others + own[2, i] * sp.sin(t / day + own[3, i]) + own[4, i] * sp.Heaviside(t - date))
        )

    arguments = dict(
        states=d,
        moves=moves,
        cost=cost,
        rate=lambda i, j, theta, mu: mu[j] + own[5, i] / 10 / names[1],
        terminal=lambda i, theta: names[0] * theta[i],
        discount=0.1 / names[1],
        horizon=8 * day,
        parameters=dict(zip(names, (money, day, random.uniform(0, 8) * day), strict=True)),
    )
    confirm(arguments, partial(build(**arguments).equilibrium, random.dirichlet(np.full(d, 0.5))))


def test_stiff_rates_between_all_of_many_states():
    """No control matters, and any excess share decays at the rate 60 × 50."""
    path = build(**three(states=60, rate=50, terminal=0)).equilibrium({1: 1})
    excess = np.eye(60)[0] - 1 / 60
    close(path.theta, 1 / 60 + np.outer(np.exp(-3000 * path.t), excess), 1e-8)
    close(path.U[0], 1 / 60 + excess / 6000, 1e-11)


def test_a_tiny_share_keeps_its_digits():
    """Without illness to fear nobody holds back, and the epidemic is the textbook's."""
    solver = build(**epidemic(cost=lambda i, theta, mu: 500 * (1 - mu["I"]) ** 2 if i == "S" else 0))
    times = np.linspace(0, 300, 31)
    for seed in (1e-6, 1e-14):
        logs = solve_ivp(
            lambda _, y: [-0.3 * np.exp(y[1]), 0.3 * np.exp(y[0]) - 0.1], (0, 300), np.log([1 - seed, seed]),
            "DOP853", times, rtol=1e-13, atol=1e-13,
        ).y.T  # fmt: skip
        close(np.log(solver.equilibrium({"S": 1 - seed, "I": seed}, times=times).theta[:, :2]), logs, 1e-6)
    assert not solver.equilibrium({"S": 1}).theta[:, 1].any()


def drifting(extra, **changes):
    """Players leave state 1 at the rate 1, and only there do they pay. So U¹(0) = ∫ e^(−t) extra."""
    fixed = dict(states=3, moves=[(1, 2), (2, 3)], rate=1, terminal=0, horizon=1)
    return build(cost=lambda i, theta, mu: extra(theta) if i == 1 else 0, **fixed, **changes)


def test_nothing_hides_between_the_nodes():
    root_pi, tax = np.sqrt(np.pi), sp.Piecewise((1000, (t > p) & (t < p + 0.001)), (0, True))
    pulses = sp.exp(-(((t - 0.3) / 1e-4) ** 2)) * 1e4 + tax
    solver = drifting(lambda _: pulses, parameters={p: 0.5})
    for date in (0.5, 0.777):
        expected = root_pi * np.exp(-0.3 + 25e-10) - 1000 * np.exp(-date) * np.expm1(-0.001)
        assert solver.equilibrium({1: 1}, parameters={p: date}).cost == pytest.approx(expected, abs=1e-7)
    # As θ₁ = e^(−t), the integral is that over θ₁.
    bump, band = sp.exp(-(((K - 0.53) / 1e-4) ** 2)), sp.Piecewise((1, abs(K - 0.8) < 5e-4), (0, True))
    solver = drifting(lambda _: 1e4 * bump + 1e3 * band, means={K: lambda i: int(i == 1)})
    assert solver.equilibrium({1: 1}).cost == pytest.approx(root_pi + 1, abs=1e-6)


def test_hundreds_of_seasons_a_table_and_a_switch_that_overflows():
    values = np.random.default_rng(0).uniform(size=100)
    table = sp.Piecewise(*((x, t < (k + 1) / 100) for k, x in enumerate(values[:-1])), (values[-1], True))
    step = 1 / (1 + sp.exp(5000 * (t - 0.18)))
    expected = 600 * np.pi * (1 - np.exp(-1)) / (1 + (600 * np.pi) ** 2) - values @ np.diff(
        np.exp(-np.arange(101) / 100)
    )
    expected += 1 - np.exp(-0.18) * (np.pi / 5000) / np.sin(np.pi / 5000)
    assert drifting(lambda _: sp.sin(600 * sp.pi * t) + table + step).equilibrium({1: 1}).cost == pytest.approx(
        expected, abs=1e-9
    )


def test_resting_on_a_threshold_is_said():
    lockdown = epidemic(lambda theta: sp.Piecewise((0.1, theta["I"] > 0.05), (0.3, True)) * theta["I"])
    with pytest.warns(ResultWarning, match="rest on a threshold"):
        path = build(**lockdown).equilibrium([0.999, 0.001, 0])
    close(path.theta[(path.t > 40) & (path.t < 100), 1], 0.05, 1e-8)


def test_a_cost_that_turns_linear_at_a_parameter():
    arguments = linear(0.05) | {
        "cost": lambda i, theta, mu: sum(mu) / 20 + p * effort(mu) + theta[i],
        "parameters": {p: 1},
    }
    literal, solver = build(**linear(0.05)).equilibrium(UNEVEN), build(**arguments)
    close(solver.equilibrium(UNEVEN, parameters={p: 0}).U[0], literal.U[0], 1e-7)
    close(solver.equilibrium(UNEVEN, parameters={p: 1e-5}).U[0], literal.U[0], 1e-5)
    with pytest.raises(SolveError, match=r"p = -1.*state 1 is not convex"):
        solver.equilibrium(UNEVEN, parameters={p: -1})


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda theta: 1 / (1 - t), "near t = (1|0.99999)"),
        (lambda theta: sp.Max(sp.sqrt(theta[1] - 0.5), theta[2]), "cost of state 1 is not finite at t = 0.99999"),
    ],
)
def test_a_formula_without_a_value_stops_the_run(extra, message):
    with pytest.raises(SolveError, match=message):
        drifting(extra).equilibrium({1: 1})


def test_a_cost_that_levels_off_below_the_gain_has_no_minimum():
    solver = build(
        **three(lambda i, _: p * i, lambda mu: sum(3 * m - sp.log(m) for m in mu), terminal=0, parameters={p: 1})
    )
    assert solver.equilibrium(UNEVEN).exploitability < 1e-9
    with pytest.raises(SolveError, match="no minimum"):
        solver.equilibrium(UNEVEN, parameters={p: 90})


def test_a_failure_says_what_to_try(monkeypatch):
    monkeypatch.setattr("mfg2gen.solving.games.engine.MAX_INTERVALS", 6)
    with pytest.raises(SolveError, match=r"No equilibrium was found with T = 200: .*intervals.*Try a shorter horizon"):
        reference("cyclic").equilibrium(UNEVEN, horizon=200)
