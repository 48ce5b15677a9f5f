"""Twelve models whose equilibria are known from an independent method: see `values.json` and `README.md`."""

import sympy as sp

from mfg2gen import t

kappa = sp.Symbol("kappa", positive=True)


def quadratic(i, theta, mu):
    return sum(m**2 for m in mu) / 2


def own_share(i, theta):
    return theta[i]


def nothing(i, theta):
    return 0


def herding(theta):
    return theta[1] * theta[2]


MODELS = {
    # The paper's Example I, at its own horizon and while w is still increasing.
    "shock": dict(cost=quadratic, potential=herding, terminal=own_share, horizon=5),
    "shock_early": dict(cost=quadratic, potential=herding, terminal=own_share, horizon=0.4),
    # The paper's Example II.
    "monotonicity": dict(
        cost=quadratic,
        potential=lambda theta: kappa * theta[1] ** 2 * theta[2] ** 2,
        terminal=own_share,
        horizon=0.25,
        parameters={kappa: 12},
    ),
    # Example I with state 1 dearer by 0.1: the shock moves off the centre.
    "tilted": dict(
        cost=quadratic, potential=lambda theta: herding(theta) + theta[1] / 10, terminal=own_share, horizon=3.5
    ),
    "entropic": dict(
        cost=lambda i, theta, mu: sum(m * sp.log(m) - m for m in mu) + theta[i] ** 2, terminal=own_share, horizon=1
    ),
    "cubic": dict(cost=lambda i, theta, mu: sum(m**3 for m in mu) / 3 + theta[i], terminal=own_share, horizon=0.5),
    # Its first-order condition is a quintic: no closed form.
    "sextic": dict(
        cost=lambda i, theta, mu: sum(m**2 / 2 + m**6 / 6 for m in mu) + 2 * theta[i], terminal=own_share, horizon=1
    ),
    "capped": dict(
        cost=lambda i, theta, mu: quadratic(i, theta, mu) + 2 * theta[i],
        bounds=(0.1, 0.5),
        terminal=own_share,
        horizon=1,
    ),
    "noisy_discounted": dict(
        cost=quadratic,
        potential=herding,
        rate=lambda i, j, theta, mu: mu[j] + 0.25,
        discount=0.3,
        terminal=nothing,
        horizon=2,
    ),
    # Leaving a crowded state costs more: not a potential game.
    "congestion": dict(
        cost=lambda i, theta, mu: (1 + 2 * theta[i]) * quadratic(i, theta, mu) + theta[i], terminal=own_share, horizon=1
    ),
    "seasonal": dict(
        cost=lambda i, theta, mu: quadratic(i, theta, mu) + theta[i] + (sp.sin(3 * t) if i == 1 else 0),
        terminal=nothing,
        horizon=2,
    ),
    # State 1 is susceptible and picks a contact level; state 2 is infected and recovers at a fixed rate.
    "sis": dict(
        cost=lambda i, theta, mu: (1 - mu[2]) ** 2 if i == 1 else 1,
        rate=lambda i, j, theta, mu: 2 * mu[j] * theta[2] if i == 1 else 0.5,
        bounds=(0, 1),
        terminal=nothing,
        horizon=3,
    ),
}
