"""Models with a calendar, from writing them down to their first answers."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from unittest import mock

import numpy as np
import sympy as sp

import mfg2gen
from benchmarks.common import table
from mfg2gen import t

PRICES = np.random.default_rng(0).uniform(0, 0.01, 365).tolist()
CALENDARS: dict[str, Callable[[], sp.Expr]] = {
    "365 daily values, by `t < day`": lambda: sp.Piecewise(
        *((price, t < day) for day, price in enumerate(PRICES[:-1], 1)), (PRICES[-1], True)
    ),
    "The same, by two conditions a day": lambda: sp.Piecewise(
        *((price, (t >= day) & (t < day + 1)) for day, price in enumerate(PRICES)), (0, True)
    ),
    "A weekly schedule": lambda: sp.Piecewise((0.01, sp.Mod(t, 7) < 5), (-0.02, True)),
    "A daily season": lambda: sp.sin(2 * sp.pi * t) / 10,
}


def _row(name: str) -> Iterator[object]:
    started = time.perf_counter()

    def lap() -> float:
        nonlocal started
        started, before = time.perf_counter(), started
        return started - before

    yield name
    tax = CALENDARS[name]()
    model = mfg2gen.Model(lambda i, theta, mu: mu[3 - i] ** 2 / 2 + theta[i] / 100 + tax * (2 - i), None, 0, 365)
    solver = mfg2gen.build(model)
    yield lap()
    solver.solve()
    yield lap()
    solver.equilibria(0.3)
    yield lap()


def run() -> None:
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, MFG2GEN_CACHE=empty):
        table(
            "A year with a calendar, in seconds", "Cost | Cold build | First solve | Equilibrium", map(_row, CALENDARS)
        )
