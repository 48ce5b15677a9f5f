"""Games of hundreds to thousands of states, as the arguments of a Model, and their starts."""

import numpy as np
import sympy as sp

WAYS = ((1, 0), (-1, 0), (0, 1), (0, -1))


def middles(n):
    return (np.arange(n) + 0.5) / n


def plane(n, friction=lambda density: 1):
    """A crowd on n × n cells of the unit square, with walls, heads for (0.7, 0.6). `friction` makes moving dear."""
    diffusion, crowding = sp.symbols("diffusion crowding", positive=True)
    cells, x = [(a, b) for a in range(n) for b in range(n)], middles(n)

    def cost(i, theta, mu):
        density, distance = n**2 * theta[i], float((x[i[0]] - 0.7) ** 2 + (x[i[1]] - 0.6) ** 2)
        return friction(density) * sum(m**2 for m in mu) / 2 + 2 * distance + crowding * density

    return dict(
        states=cells,
        moves=[((a, b), (a + p, b + q)) for a, b in cells for p, q in WAYS if 0 <= a + p < n and 0 <= b + q < n],
        rate=lambda i, j, theta, mu: diffusion * n**2 + n * mu[j],
        cost=cost,
        terminal=0,
        horizon=1,
        parameters={diffusion: 0.02, crowding: 0.1},
    )


def crowd(n):
    """The start on the plane: a bell of width 0.15 around (0.3, 0.25)."""
    bell = np.exp(-np.add.outer((middles(n) - 0.3) ** 2, (middles(n) - 0.25) ** 2) / (2 * 0.15**2))
    return bell.ravel() / bell.sum()


def landscape(n):
    """The cost of each place on the torus."""
    angle = 2 * np.pi * np.arange(n) / n
    return -np.add.outer(np.sin(angle) + np.cos(2 * angle), np.sin(angle))


def torus(n, coupling=lambda density: density**2):
    """An ergodic game on n × n cells without walls."""
    viscosity, cells, place = sp.Symbol("viscosity", positive=True), list(np.ndindex(n, n)), landscape(n)
    return dict(
        states=cells,
        moves=[((a, b), ((a + p) % n, (b + q) % n)) for a, b in cells for p, q in WAYS],
        rate=lambda i, j, theta, mu: viscosity * n**2 + n * mu[j],
        cost=lambda i, theta, mu: sum(m**2 for m in mu) / 2 + float(place[i]) + coupling(n**2 * theta[i]),
        terminal=0,
        horizon=1,
        parameters={viscosity: 0.01},
    )


def economy(points, levels=2, has_two_means=False):
    """Aiyagari's economy, with so many levels of productivity from 1 to 2.

    With two means, labour L sets the prices too, and more capital helps households to rise.
    """
    K, L, risk = *sp.symbols("K L", real=True), sp.Symbol("risk", positive=True)
    step, capital = (40 - 1e-10) / (points - 1), sp.Min(sp.Max(K, 0.2), 0.8)
    labour = sp.Min(sp.Max(L, 1.5), 1.6) if has_two_means else 1.5
    interest, wage = 0.033 * (labour / capital) ** 0.67 - 0.05, 0.067 * (capital / labour) ** 0.33
    states = list(np.ndindex(points, levels))

    def wealth(i):
        return 1e-10 + step * i[0]

    def productivity(i):
        return 1 + i[1] / (levels - 1)

    def income(i):
        return wage * productivity(i) + interest * wealth(i)

    def rate(i, j, theta, mu):
        if i[0] != j[0]:
            return income(i) * mu[j] / step
        return risk * levels**2 / 4 * (0.8 + capital if has_two_means and j[1] > i[1] else 1)

    return dict(
        states=states,
        moves=[
            ((k, z), (k + p, z + q)) for k, z in states for p, q in WAYS if 0 <= k + p < points and 0 <= z + q < levels
        ],
        means={K: wealth} | ({L: productivity} if has_two_means else {}),
        rate=rate,
        bounds=lambda i, j: (0, 1) if j[0] > i[0] else (0, 20),
        cost=lambda i, theta, mu: -sp.log(income(i)) - sum(sp.log(1 - (j[0] - i[0]) * m) for j, m in mu.items()),
        terminal=lambda i, theta: -sp.log(income(i)) / 0.05,
        discount=0.05,
        horizon=100,
        parameters={risk: 0.11},
    )


def households(points, levels=2):
    """The start of the economy: wealth is geometric, with the mean 0.25."""
    shares = np.repeat((1 + 4 * (40 - 1e-10) / (points - 1)) ** -np.arange(points), levels)
    return shares / shares.sum()


def ages(groups):
    """Who meets whom among so many age groups, and the daily cost of illness in each."""
    contacts = 0.5 + np.exp(-4 * np.abs(np.subtract.outer(middles(groups), middles(groups))))
    return contacts / contacts.mean(), 2 + 16 * middles(groups) ** 2


def epidemic(groups):
    """An SEIR epidemic of 200 days in age groups, whose susceptible choose their contacts."""
    beta, (contacts, harm) = sp.Symbol("beta", positive=True), ages(groups)

    def rate(i, j, theta, mu):
        exposure = sum(float(x) * theta["I", g] for g, x in enumerate(contacts[i[1]]))
        return beta * mu[j] * exposure if i[0] == "S" else {"E": 0.2, "I": 0.1}[i[0]]

    def cost(i, theta, mu):
        return 2 * (1 - mu["E", i[1]]) ** 2 if i[0] == "S" else float(harm[i[1]]) * (i[0] == "I")

    return dict(
        states=[(stage, g) for g in range(groups) for stage in "SEIR"],
        moves=[((a, g), (b, g)) for g in range(groups) for a, b in ("SE", "EI", "IR")],
        rate=rate,
        cost=cost,
        bounds=(0, 1),
        terminal=0,
        horizon=200,
        parameters={beta: 0.3},
    )


def outbreak(groups):
    return np.tile([0.99, 0.005, 0.005, 0], groups) / groups


def nearby_parameters(count=1000):
    """Rows of beta, gamma and conformity for examples/contacts.py, each within about 0.5% of the one before."""
    return np.array([0.25, 0.1, 5]) * (1 + 0.2 * np.sin(np.outer(np.arange(count), [0.021, 0.013, 0.029])))
