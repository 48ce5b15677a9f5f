"""Editing a number in a model compiles nothing, and gives the edited model's answer."""

from functools import partial

import numpy as np
import pytest
import sympy as sp
from helpers import close, game, source_of
from networks import build, confirm, effort, three

import mfg2gen
from mfg2gen import t
from mfg2gen.compiling import binary
from mfg2gen.emit.loops import emit_loops
from mfg2gen.emit.simplex import emit_simplex
from mfg2gen.programs.adjoint import planners_game
from mfg2gen.programs.storage import restore


def crowding(a, b, c):
    return game(lambda m: a * m**2, lambda i, theta: b * theta[i] ** 2 + c * i * theta[1], discount=c / 7)


def saturating(a, b, c):
    def coupling(i, theta):
        return sp.exp(a * theta[i] + b * theta[i] ** 2) + sp.Max(0, theta[i] - c / 9) + theta[i] ** (1.01 + c / 11)

    return game(lambda m: a * m**2 + b * m, coupling, bounds=(0, c))


def tariff(a, b, c):
    prices = [(1.07 + abs(np.sin(a * k + b)), t < (k + 1) / (37.3 + c)) for k in range(39)]
    return game(coupling=lambda i, theta: theta[i] + (i - 1) * sp.Piecewise(*prices, (c, True)))


NUMBERS = [(1.3, 0.7, 3), (1.7, 4.1, 5), (0.043, 1250.0, 0.35)]


@pytest.mark.parametrize("model", [crowding, saturating, tariff])
def test_two_states_share_their_kernels(model):
    assert len({binary.module_name(source_of(model(*numbers)).line) for numbers in NUMBERS}) == 1


@pytest.mark.parametrize(("a", "b", "c"), NUMBERS)
def test_each_model_keeps_its_own_numbers(a, b, c):
    solver, zeta = mfg2gen.build(crowding(a, b, c)), np.array([0.2, 0.9])
    close(solver.h(1, 1.5, zeta), b * zeta**2 + c * zeta - 1.5**2 / (4 * a), 1e-12)
    times = (np.arange(36) + 0.5) / (37.3 + c)
    close(mfg2gen.build(tariff(a, b, c)).h(2, 0, 1, times), 1.07 + abs(np.sin(a * np.arange(36) + b)), 1e-15)


def market(a, b, c):
    def cost(i, theta, mu):
        crowding = b * theta[i] ** 2 + c * i * theta[1] + sp.exp(a * theta[2] - c * theta[3]) * sp.sin(b * t)
        return sum(a * m**2 + c * m for m in mu) + crowding

    def rate(i, j, theta, mu):
        return c * mu[j] + b * theta[j] + a

    return mfg2gen.Model(cost, None, lambda i, theta: a * i, 1, bounds=(0, b), rate=rate, discount=c / 7, states=3)


@pytest.mark.parametrize("model", [crowding, saturating, tariff, market])
def test_any_number_of_states_share_their_loops_and_those_of_their_planner(model):
    programs = [restore(source_of(model(*numbers)).program) for numbers in NUMBERS]
    assert len(set(map(emit_loops, programs))) == len({emit_loops(planners_game(x)) for x in programs}) == 1


@pytest.mark.parametrize(("a", "b", "c"), NUMBERS[:2])
def test_each_network_keeps_its_own_numbers(a, b, c):
    arguments = three(lambda i, theta: b * theta[i] ** 1.3 + c * i / 9, lambda mu: a * effort(mu), discount=c / 7)
    confirm(arguments, partial(build(**arguments).equilibrium, [0.6, 0.3, 0.1]))


def test_the_simplex_shares_its_schemes():
    assert len({emit_simplex(restore(source_of(market(*numbers)).program))[0] for numbers in NUMBERS}) == 1
