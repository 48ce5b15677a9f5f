"""Seeded draws of applied games: against an independent integrator, and against themselves in other words."""

from functools import cache

import applied
import numpy as np
import pytest
import sympy as sp
from helpers import close

import mfg2gen
from mfg2gen import Model, t


@cache
def family(congested):
    return mfg2gen.build(applied.model(applied.draw(np.random.default_rng(0), congested)))


def agrees_with_the_integrator(solver, values, zeta0, **game):
    end, w = applied.equilibrium(values, zeta0)
    (path,) = solver.equilibria(zeta0, **game)
    close([path.zeta[-1], path.w[0] / values["money"]], [end, w / values["money"]], 1e-7)
    solution = solver.solve(**game)
    assert solution.formulation == ("players" if values["congestion"] else "potential")
    close(solution.interpolate(zeta0, 0), w, 0.01 * np.abs(solution.w).max())
    return solution


@pytest.mark.parametrize("seed", range(12))
def test_a_drawn_game(seed):
    random = np.random.default_rng(seed)
    values = applied.draw(random, congested=seed % 2 == 1)
    solver = family(seed % 2 == 1)
    game = dict(horizon=values["days"], parameters={name: values[name] for name in solver.parameters})
    agrees_with_the_integrator(solver, values, random.uniform(0.2, 0.8), **game)


@pytest.mark.parametrize("seed", [100, 103])
def test_a_drawn_game_written_in_floats(seed):
    values = applied.draw(np.random.default_rng(seed), congested=seed % 2 == 1)
    literal = agrees_with_the_integrator(mfg2gen.build(applied.model(values, literal=True)), values, 0.4)
    solver = family(seed % 2 == 1)
    named = solver.solve(horizon=values["days"], parameters={name: values[name] for name in solver.parameters})
    close(literal.w, named.w, 1e-4 * np.abs(named.w).max())


def spellings(random):
    """One game with a shock, in several ways: each with how to read its w at ζ in the units of the first."""
    herding, premium, tax, date = (int(x) for x in random.integers([2, 1, 2, 1], [4, 3, 6, 3]))
    k = sp.Symbol("k")

    def levy(time=t, number=sp.Integer):
        return number(premium) / 8 + sp.Piecewise(
            (number(tax), (time > date) & (time < date + number(1) / 16)), (0, True)
        )

    def effort(i, mu):
        return mu[3 - i] ** 2 / 2

    def spelt(cost, **others):
        return Model(cost=cost, **(dict(terminal=lambda i, theta: theta[i], horizon=3) | others))

    def same(w):
        return w

    money, days = 2500.0, 365.0
    yield spelt(lambda i, th, mu: effort(i, mu) + herding * th[3 - i] + int(i == 1) * levy()), same
    yield spelt(lambda i, th, mu: effort(i, mu), potential=lambda th: herding * th[1] * th[2] + th[1] * levy()), same
    yield (
        spelt(
            lambda i, th, mu: 0.5 * mu[3 - i] ** 2.0 + int(i == 1) * levy(number=float),
            potential=lambda th: k * th[1] * th[2],
            parameters={k: herding},
        ),
        same,
    )
    yield spelt(lambda i, th, mu: effort(i, mu) - herding * th[i] + int(i == 2) * levy()), lambda w: -w[..., ::-1]
    yield (
        spelt(
            lambda i, th, mu: (
                money / days * ((days * mu[3 - i]) ** 2 / 2 + herding * th[3 - i] + int(i == 1) * levy(t / days))
            ),
            terminal=lambda i, theta: money * theta[i],
            horizon=3 * days,
        ),
        lambda w: w / money,
    )


def test_one_game_in_several_spellings():
    answers = []
    for model, read in spellings(np.random.default_rng(0)):
        solver = mfg2gen.build(model)
        solutions = [solver.solve(name, 40) for name in (None, "players", "characteristics")]
        assert solutions[0].formulation == "potential"
        answers.append([read(solution.w) for solution in solutions])
        answers[-1].append(solver.events().shock.time_to_go / solver.horizon)
    assert np.diff(answers[0][2][0]).min() < -1  # It has a shock.
    for answer in answers[1:]:
        for ours, first, tolerance in zip(answer, answers[0], (1e-4, 1e-3, 1e-7, 1e-5), strict=True):
            close(ours, first, tolerance)
