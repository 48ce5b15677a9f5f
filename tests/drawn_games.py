"""Applied games drawn from a seed, and checks of their answers that use none of the solver's code.

Each family is written once, for symbols and for arrays alike. Every move has the rate `base + weight × control` and the
cost `price × control + curvature × control² / 2`, with the control between 0 and its cap, so that the best control has
a closed form. Money and time have units of their own, from 1e-6 to 1e6.
"""

from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.interpolate import Akima1DInterpolator

import mfg2gen


class Move(NamedTuple):
    base: object = 0
    weight: object = 0
    price: object = 0
    curvature: object = 0
    cap: object = 0


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def spread_over(random, states, groups):
    """Shares that favour the first states of each group."""
    shares = random.dirichlet(np.ones(len(states))) * 0.5 ** (np.arange(len(states)) % (len(states) // groups))
    return shares / shares.sum()


class Epidemic:
    """SIRS in groups that never mix, but infect each other. Time is in infectious periods."""

    sizes = (1, 2, 3, 5, 10)

    def __init__(self, groups):
        self.groups, self.states = groups, [(g, x) for g in range(groups) for x in "SIR"]

    def mean(self, state):
        return int(state[1] == "I")

    def costs(self, p, theta, mean):
        return {(g, x): 1 + g / self.groups if x == "I" else 0 for g, x in self.states}

    def moves(self, p, theta, mean):
        found = {}
        for g in range(self.groups):
            infection, vaccination = self.protection(p, p.spread * (1 + g / 20) * mean)
            found |= {
                ((g, "S"), (g, "I")): infection,
                ((g, "I"), (g, "R")): Move(1),
                ((g, "R"), (g, "S")): Move(p.waning),
            }
            found |= {((g, "S"), (g, "R")): vaccination} if vaccination else {}
        return found

    def draw(self, random):
        """Where immunity wanes slowly, the endemic share is as small as 1e-6."""
        spread, waning = random.uniform(1.3, 3), between(random, 2e-6, 0.1)
        force, period = waning * (spread - 1), 2 * np.pi / np.sqrt(waning * (spread - 1))
        discount = between(random, 0.5, 5) / period
        gain = force / (discount + waning + force)
        values = dict(spread=spread, waning=waning, discount=discount, **self.prices(random, gain, force))
        ill = force / spread * between(random, 0.3, 3)
        well = (1 + random.uniform(-1, 1) * np.sqrt(waning)) / spread / (1 + (self.groups - 1) / 40)
        well = min(well, 0.95 - ill)
        start = np.outer(random.dirichlet(np.full(self.groups, 20)), [well, ill, 1 - well - ill]).ravel()
        return values, start, period * random.uniform(1, 4)


class Vaccine(Epidemic):
    """A vaccine has a flat price."""

    def protection(self, p, force):
        return Move(force), Move(weight=1, price=p.price, cap=p.cap)

    def prices(self, random, gain, force):
        return dict(price=gain * between(random, 0.2, 1.2), cap=force * between(random, 0.5, 30))


class Contacts(Epidemic):
    """The susceptible may give up some of their contacts, at a convex cost."""

    def protection(self, p, force):
        return Move(force, -force, 0, p.effort, 0.9), None

    def prices(self, random, gain, force):
        return dict(effort=force * between(random, 2, 30))


class Repairs:
    """Machines wear by stages. Repairs have a flat price, which rises with the mean wear."""

    sizes = (3, 4, 6, 11, 18, 30)

    def __init__(self, stages):
        self.groups, self.states = 1, list(range(stages))

    def mean(self, state):
        return state / len(self.states)

    def costs(self, p, theta, mean):
        return {k: (k / len(self.states)) ** 2 + p.crowding * theta[k] for k in self.states}

    def moves(self, p, theta, mean):
        repair = Move(0.1, 1, p.price * (1 + p.scarcity * mean), 0, p.cap)
        return {move: x for k in self.states[1:] for move, x in (((k - 1, k), Move(1)), ((k, k - 1), repair))}

    def draw(self, random):
        d = len(self.states)
        values = dict(
            price=between(random, 0.1, 1),
            scarcity=between(random, 0.1, 3),
            crowding=between(random, 0.01, 1),
            cap=between(random, 0.7, 4),
            discount=between(random, 0.3, 3) / d,
        )
        return values, spread_over(random, self.states, 1), d * random.uniform(1, 4)


class Commuters:
    """Three permanent types crowd a row of places. Moving has a fee and a convex cost."""

    sizes = (2, 3, 5, 10)

    def __init__(self, places):
        self.groups, self.places, self.states = 3, places, [(g, k) for g in range(3) for k in range(places)]

    def mean(self, state):
        return state[1] / self.places

    def costs(self, p, theta, mean):
        crowds = [sum(theta[g, k] for g in range(3)) for k in range(self.places)]
        return {
            (g, k): p.crowding * crowds[k] + (k / self.places - g / 2) ** 2 + p.rent * mean * k / self.places
            for g, k in self.states
        }

    def moves(self, p, theta, mean):
        step = Move(p.noise, 1, p.fee, p.effort, 5)
        return {((g, k), (g, j)): step for g, k in self.states for j in (k - 1, k + 1) if 0 <= j < self.places}

    def draw(self, random):
        values = dict(
            crowding=between(random, 0.1, 5),
            rent=between(random, 0.1, 2),
            noise=between(random, 1e-3, 1),
            fee=between(random, 0.01, 0.5),
            effort=between(random, 0.1, 3),
            discount=between(random, 0.03, 0.5),
        )
        return values, spread_over(random, self.states, 3), random.uniform(3, 20)


FAMILIES = (Vaccine, Repairs, Contacts, Commuters)


@cache
def compiled(family, size):
    game, mean = family(size), sp.Symbol("mean")
    values = game.draw(np.random.default_rng(0))[0] | {"money": 1, "day": 1}
    p = SimpleNamespace(**{name: sp.Symbol(name, positive=True) for name in values})
    moves = game.moves(p, None, mean)

    def cost(i, theta, mu):
        efforts = (moves[i, j].price * m + moves[i, j].curvature * m**2 / 2 for j, m in mu.items())
        return p.money / p.day * (game.costs(p, theta, mean)[i] + sum(efforts))

    model = mfg2gen.Model(
        states=game.states,
        moves=list(moves),
        means={mean: game.mean},
        cost=cost,
        rate=lambda i, j, theta, mu: (moves[i, j].base + moves[i, j].weight * mu[j]) / p.day,
        bounds=lambda i, j: (0, moves[i, j].cap),
        discount=p.discount / p.day,
        terminal=0,
        horizon=1,
        parameters={getattr(p, name): value for name, value in values.items()},
    )
    return mfg2gen.build(model)


class Drawn:
    """A game with its parameters, its start and its horizon. The checks work in its natural units."""

    def __init__(self, seed):
        random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
        odds = 1 / np.array(family.sizes)  # The large games take longer.
        self.key = family, int(random.choice(family.sizes, p=odds / odds.sum()))
        self.game = family(self.key[1])
        values, self.start, horizon = self.game.draw(random)
        self.money, self.day = 10 ** random.uniform(-6, 6, 2)
        self.p, self.horizon = SimpleNamespace(**values), horizon * self.day
        self.parameters = values | {"money": self.money, "day": self.day}
        states, moves = self.game.states, self.game.moves(self.p, None, 0)
        self.leaving, self.entering = (np.eye(len(states))[[states.index(move[k]) for move in moves]] for k in (0, 1))

    def __repr__(self):
        return f"{self.key[0].__name__} of {len(self.start)} states"

    @property
    def solver(self):
        return compiled(*self.key)

    def formulas(self, theta):
        """The costs of the states, and the fields of the moves, with a row for each row of shares."""
        states, zero = self.game.states, 0 * theta[:, 0]
        point = self.p, dict(zip(states, theta.T, strict=True)), theta @ [self.game.mean(x) for x in states]
        fields = zip(*self.game.moves(*point).values(), strict=True)
        costs = np.column_stack([x + zero for x in self.game.costs(*point).values()])
        return costs, Move(*(np.column_stack([x + zero for x in field]) for field in fields))

    def running(self, theta, controls):
        """The cost of each state, and the rate of each move."""
        costs, move = self.formulas(theta)
        efforts = move.price * controls + move.curvature * controls**2 / 2
        return costs + efforts @ self.leaving, move.base + move.weight * controls

    def regrets(self, theta, U, controls):
        """What each state would save per unit of time by its best controls."""
        move = self.formulas(theta)[1]
        slope = move.price + move.weight * (U @ (self.entering - self.leaving).T)
        assert (controls >= 0).all() and (controls <= move.cap * (1 + 1e-12)).all()
        best = np.clip(-slope / np.maximum(move.curvature, 1e-100), 0, move.cap)
        return (slope * (controls - best) + move.curvature * (controls**2 - best**2) / 2) @ self.leaving

    def taxes(self, theta, U, controls):
        """Σₖ θₖ ∂hₖ/∂θᵢ, by complex steps."""
        found = []
        for way in np.eye(theta.shape[1]):
            costs, rates = self.running(theta + 1e-30j * way, controls)
            h = costs + (rates * (U @ (self.entering - self.leaving).T)) @ self.leaving
            found.append((theta * h.imag).sum(axis=1) / 1e-30)
        return np.column_stack(found)

    def generators(self, rates):
        return np.einsum("tm,mi,mj->tij", rates, self.leaving, self.entering - self.leaving, optimize=True)

    def confirm_rest(self, rest, tolerance=1e-6):
        """Every share balances its flows to a relative error, however small it is."""
        theta, U, controls = rest.theta[None], rest.U[None] / self.money, rest.controls[None]
        costs, rates = self.running(theta, controls)
        flows, jumps = rates * (theta @ self.leaving.T), rates * (U @ (self.entering - self.leaving).T)
        assert (abs(flows @ (self.entering - self.leaving)) <= tolerance * flows @ self.leaving).all(), "flows"
        size = tolerance * (abs(costs) + abs(jumps) @ self.leaving + self.p.discount * abs(U).max())
        assert (abs(costs + jumps @ self.leaving - self.p.discount * U) <= size).all(), "values"
        assert (self.regrets(theta, U, controls) <= size).all(), "controls"

    def confirm_path(self, path, is_planned=False, tolerance=1e-4):
        """Integrate the shares and the values of the path's own strategy, and bound what a deviation could gain.

        The integrator is Radau's, of order three, with a step between each two times of the path.
        """
        t, d = path.t / self.day, len(self.start)
        widths, given = np.diff(t), np.hstack([path.theta, path.U / self.money, path.controls])
        nodes = t[:-1] + widths * np.array([[0], [1 / 3], [2 / 3], [1]])
        theta, U, controls = np.split(Akima1DInterpolator(t, given)(nodes.ravel().clip(0, t[-1])), [d, 2 * d], axis=1)
        controls = controls.clip(0, self.formulas(theta)[1].cap)
        costs, rates = self.running(theta, controls)
        generators, costs = self.generators(rates), np.stack([costs, costs + self.taxes(theta, U, controls)], axis=2)

        def steps(matrices, first, second):
            """The matrices that take y' = A y across each step, from A at these two of the four nodes."""
            A, B = (
                matrices.reshape(4, len(widths), *matrices.shape[1:])[k] * widths[:, None, None]
                for k in (first, second)
            )
            one = np.broadcast_to(np.eye(A.shape[1]), A.shape)
            system = np.block([[one - 5 / 12 * A, B / 12], [-3 / 4 * A, one - B / 4]])
            return np.linalg.solve(system, np.concatenate([one, one], axis=1))[:, A.shape[1] :]

        shares = [self.start]
        for step in steps(generators.swapaxes(1, 2), 1, 3):
            shares.append(step @ shares[-1])
        assert np.abs(shares - path.theta).max() < tolerance, "shares"
        assert (np.abs(shares - path.theta) <= 100 * tolerance * path.theta.max(axis=0) + 1e-12).all(), "small shares"

        # Two more states hold 1, and feed the values without and with the taxes.
        affine = np.zeros((len(generators), d + 2, d + 2))
        affine[:, :d, :d], affine[:, :d, d:] = generators - self.p.discount * np.eye(d), costs
        values = [np.vstack([np.tile(path.U[-1, :, None] / self.money * path.is_endless, 2), np.eye(2)])]
        for step in steps(affine, 2, 0)[::-1]:
            values.append(step @ values[-1])
        values, scale = np.array(values[::-1])[:, :d], np.abs(path.U).max() / self.money
        assert np.abs(values[..., int(is_planned)] - path.U / self.money).max() < tolerance * scale, "values"
        assert abs(self.start @ values[0, :, 0] - path.cost / self.money) < tolerance * scale, "cost"
        regrets = self.regrets(theta, U, controls).max(axis=1) * np.exp(-self.p.discount * nodes.ravel())
        assert np.tile(widths, 4) / 4 @ regrets < tolerance * scale, "controls"

    def ask_for_the_path(self):
        path = self.solver.equilibrium(self.start, horizon=self.horizon, parameters=self.parameters)
        self.confirm_path(path)
        return path

    def ask_for_the_stationary_states(self):
        found = self.solver.stationary(self.start if self.game.groups > 1 else None, self.parameters)
        for rest in found:
            self.confirm_rest(rest)
            masses = (x.reshape(self.game.groups, -1).sum(axis=1) for x in (rest.theta, self.start))
            np.testing.assert_allclose(*masses, rtol=1e-9)
        assert any(rest.theta.min() > 0 for rest in found), "every family has a state in which nothing is empty"
        return found

    def ask_for_the_infinite_horizon(self):
        path = self.solver.equilibrium(self.start, horizon=np.inf, parameters=self.parameters)
        self.confirm_path(path)
        long = self.solver.equilibrium(
            self.start, horizon=25 / self.p.discount * self.day, times=[0], tolerance=1e-6, parameters=self.parameters
        )
        assert np.abs(path.U[0] - long.U[0]).max() < 1e-4 * np.abs(long.U).max(), "a long finite horizon"
        return path

    def ask_for_the_optimum(self):
        options = dict(horizon=self.horizon, parameters=self.parameters)
        plan, path = self.solver.optimum(self.start, **options), self.solver.equilibrium(self.start, **options)
        self.confirm_path(plan, is_planned=True)
        assert plan.cost <= path.cost + 1e-6 * np.abs(path.U).max(), "an equilibrium costs less"
        return plan


QUESTIONS = {name.removeprefix("ask_for_the_"): ask for name, ask in vars(Drawn).items() if name.startswith("ask_")}
