"""The schemes on the simplex in plain Python, from the model's own functions and a numerical minimiser."""

from itertools import product
from types import SimpleNamespace

import numpy as np
from networks import Twin
from scipy.optimize import minimize


class Lattice:
    def __init__(self, arguments, solution):
        self.twin, self.n = Twin(arguments, solution), solution.settings["n"]
        self.d = d = len(solution.states)
        self.nodes = [k for k in product(range(self.n + 1), repeat=d) if sum(k) == self.n]
        self.place, self.theta = {k: row for row, k in enumerate(self.nodes)}, np.array(self.nodes) / self.n
        self.links = [(solution.states.index(i), solution.states.index(j)) for i, j in solution.moves]

    def moved(self, k, i, j):
        return self.place[tuple(x + (s == j) - (s == i) for s, x in enumerate(k))]

    def best(self, t, theta, U):
        """h − ρU, and the rates, at one point."""
        point, start = (np.array([t]), U[None], theta[None]), np.full((1, len(self.links)), 0.05)
        low, high = (bound(point[0], point[2], start)[0] for bound in self.twin.bounds)

        def cost(controls):
            return np.nan_to_num(self.twin.drift(*point, controls[None])[0].sum(), nan=1e3)

        options = dict(ftol=1e-15, gtol=1e-10)
        limits = np.column_stack([low + 1e-12, high])
        found = minimize(cost, start[0], jac="3-point", method="L-BFGS-B", bounds=limits, options=options).x[None]
        return self.twin.drift(*point, found)[0][0], self.twin.rates(point[0], point[2], found)[0]

    def players(self, t, U):
        """dU/dτ."""
        change, rates = map(np.array, zip(*(self.best(t, *x) for x in zip(self.theta, U, strict=True)), strict=True))
        for (row, k), i, (link, (mover, j)) in product(enumerate(self.nodes), range(self.d), enumerate(self.links)):
            if k[mover]:
                rate = k[mover] * rates[self.moved(k, mover, i), link]
                change[row, i] += rate * (U[self.moved(k, mover, j), i] - U[row, i])
        return change

    def potential(self, t, Psi, F):
        """dΨ/dτ, for a game whose efforts are 0 without any control."""
        change = F - self.twin.discount * Psi
        for (row, k), i in product(enumerate(self.nodes), range(self.d)):
            if k[i]:
                U = self.n * (Psi[[self.moved(k, i, j) for j in range(self.d)]] - Psi[row])
                idle = self.twin.costs(np.array([t]), self.theta[[row]], np.full((1, len(self.links)), 1e-300))[0, i]
                change[row] += self.theta[row, i] * (self.best(t, self.theta[row], U)[0][i] - idle)
        return change


def joint_chain(arguments, solution, players):
    """Every player's own state, for a game without any choice: the generator and the cost of the first player."""
    d, twin = len(solution.states), Twin(arguments, solution)
    links = [(solution.states.index(i), solution.states.index(j)) for i, j in solution.moves]
    cases = list(product(range(d), repeat=players))
    generator, idle = np.zeros((len(cases),) * 2), np.zeros((1, len(links)))
    for (row, case), player in product(enumerate(cases), range(players)):
        others = np.bincount(np.delete(case, player), minlength=d)[None] / (players - 1)
        for (i, j), rate in zip(links, twin.rates(np.zeros(1), others, idle)[0], strict=True):
            if case[player] == i:
                generator[row, cases.index((*case[:player], j, *case[player + 1 :]))] += rate
    return SimpleNamespace(cases=np.array(cases), generator=generator - np.diag(generator.sum(axis=1)))
