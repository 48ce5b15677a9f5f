"""Sweeps of Example I over the strength κ of its potential, κ θ₁ θ₂."""

import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import sympy as sp

import mfg2gen
from benchmarks.common import agree, race, table, times
from benchmarks.peers import with_numba


def run() -> None:
    kappa = sp.Symbol("kappa", positive=True)
    model = mfg2gen.Model(
        lambda i, theta, mu: mu[3 - i] ** 2 / 2,
        lambda theta: kappa * theta[1] * theta[2],
        lambda i, theta: theta[i],
        5,
        {kappa: 1},
    )
    solver = mfg2gen.build(model)

    def ours(points: int, dt: float, executor: Any = None) -> Any:
        return solver.sweep(
            {"kappa": np.linspace(0.5, 1.5, points)}, executor=executor, dt=dt, times=[0]
        ).Upsilon.values[:, 0]

    def speeds() -> Iterator[list[object]]:
        for dt, rounds in ((1e-5, 2), (1e-4, 5), (2e-3, 9)):
            peer = partial(with_numba.sweep, np.linspace(0.5, 1.5, 1000), 200, dt, round(5 / dt))
            jobs = {"ours": partial(ours, 1000, dt), "Numba": peer}
            agree(jobs)
            with ThreadPoolExecutor(1) as one:
                best = race(jobs | {"one": partial(ours, 1000, dt, one)}, rounds)
            yield [f"{dt:g}", best["ours"], times(best["one"] / best["ours"]), times(best["Numba"] / best["ours"])]

    def phases() -> Iterator[list[object]]:
        grid = {"kappa": np.linspace(0.5, 1.5, 100), "horizon": np.linspace(1, 5, 100)}
        diagram = partial(solver.sweep, grid, times=[0], events=True, equilibria=0.3)
        with ThreadPoolExecutor(1) as one, ProcessPoolExecutor(mp_context=get_context("spawn")) as processes:
            executors = {"One core": one, "The default threads": None, "Processes": processes}
            best = race({name: partial(diagram, executor=x) for name, x in executors.items()}, 1)
        yield from ([name, seconds, times(best["One core"] / seconds)] for name, seconds in best.items())

    def growth() -> Iterator[list[object]]:
        for points, seconds in race({points: partial(ours, points, 1e-4) for points in (1000, 10_000)}, 2).items():
            tracemalloc.start()
            ours(points, 2e-3)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield [f"{points:,}", seconds / points * 1e3, peak / points / 1e3]

    table("A sweep of 1,000 points, n = 200", "dt | s | Faster than on one core | than parallel Numba", speeds())
    table("A 100 × 100 phase diagram of events and equilibria", "Executor | s | Against one core", phases())
    table("Growth of a sweep, dt = 1e-4", "Points | ms per point | Peak kB per point", growth())
