"""Applied games in real units, and an integrator for them that shares nothing with mfg2gen."""

import math
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expit

import mfg2gen


def draw(random, congested=False):
    """A monotone game whose costs are about `money`, and whose horizon is `days`."""
    money, days = 10 ** random.uniform(-6, 6), random.choice([0.01, 1, 365, 7300])
    length = 10 ** random.uniform(-3, -1)
    values = dict(
        money=money,
        days=days,
        fee=random.choice([0, random.uniform(0, 0.2)]),
        congestion=random.uniform(0.5, 3) if congested else 0,
        crowding=random.uniform(0.2, 2),
        pole=random.choice([0, 0.1]),
        noise=random.uniform(0, 0.5),
        discount=random.uniform(0, 1),
        tax=random.normal(0, 0.3) / length,
        start=random.uniform(0, 0.9) * days,
        length=length * days,
        season=random.normal(0, 3),
        period=days / 10 ** random.uniform(0, 1.7),
        lift=random.normal(0, 0.5),
        date=random.uniform(0.1, 0.9) * days,
        speed=10 ** random.uniform(1, 3.5) / days,
    )
    return {name: float(value) for name, value in values.items()}


def model(values, literal=False):
    """With `literal`, the values stand in the formulas as floats, and otherwise as parameters."""
    p = SimpleNamespace(**(values if literal else {name: sp.Symbol(name) for name in values}))
    t, congestion = mfg2gen.t, p.congestion if values["congestion"] else 0
    tax = sp.Piecewise((p.tax, (t > p.start) & (t < p.start + p.length)), (0, True))
    calendar = tax + p.season * sp.sin(2 * sp.pi * t / p.period) + p.lift / (1 + sp.exp(-p.speed * (t - p.date)))

    def cost(i, theta, mu):
        m = mu[3 - i] * p.days
        own = p.fee * m + (1 + congestion * theta[i]) * m**2 / 2 + p.crowding * theta[i] + p.pole * sp.log(theta[i])
        return p.money / p.days * (own + (calendar if i == 1 else 0))

    return mfg2gen.Model(
        cost=cost,
        terminal=lambda i, theta: p.money * theta[i] / 2,
        rate=lambda i, j, theta, mu: mu[j] + p.noise / p.days,
        discount=p.discount / p.days,
        horizon=values["days"],
        parameters={} if literal else {name: x for name, x in values.items() if name != "congestion" or x},
    )


def equilibrium(values, zeta0):
    """ζ(T) and w(0), by shooting with DOP853 in units where money = days = 1, split at each feature."""
    p = SimpleNamespace(**values)
    start, stop, date, speed = p.start / p.days, (p.start + p.length) / p.days, p.date / p.days, p.speed * p.days
    edges = np.unique(np.clip([0, 1, start, stop, date - 30 / speed, date, date + 30 / speed], 0, 1))[::-1]

    def field(t, y, tax):
        zeta, w = min(max(y[0], 1e-9), 1 - 1e-9), y[1]
        prices = 1 + p.congestion * zeta, 1 + p.congestion * (1 - zeta)
        a, b = max(w - p.fee, 0) / prices[0], max(-w - p.fee, 0) / prices[1]
        calendar = tax + p.season * math.sin(2 * math.pi * t * p.days / p.period) + p.lift * expit(speed * (t - date))
        gap = p.crowding * (2 * zeta - 1) + p.pole * math.log(zeta / (1 - zeta)) + calendar
        q = gap - prices[0] * a * a / 2 + prices[1] * b * b / 2 - 2 * p.noise * w
        return [(1 - y[0]) * (b + p.noise) - y[0] * (a + p.noise), p.discount * w - q]

    def shoot(end):
        y = [end, end - 0.5]
        for late, early in pairwise(edges):
            tax = p.tax if start < (late + early) / 2 < stop else 0
            options = dict(rtol=1e-10, atol=1e-11, max_step=p.period / p.days / 4, args=(tax,))
            y = solve_ivp(field, [late, early], y, "DOP853", **options).y[:, -1]
        return y

    end = brentq(lambda end: shoot(end)[0] - zeta0, 0.01, 0.99, xtol=1e-10)
    return end, shoot(end)[1] * p.money
