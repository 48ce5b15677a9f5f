"""Large grids."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

from benchmarks.common import agree, example, race, table, times
from benchmarks.peers import with_numba
from benchmarks.steps import ours


def _against_numba() -> Iterator[list[object]]:
    solver, size = example("shock"), (100_000, 2e-6, 10_000)
    for name in ("players", "potential"):
        peers = {
            kind: partial(getattr(with_numba, prefix + name), *size)
            for kind, prefix in (("serial", ""), ("parallel", "parallel_"))
        }
        jobs = {"one": ours(solver, name, *size, threads=1), "all": ours(solver, name, *size), **peers}
        agree(jobs)
        best = race(jobs, 5)
        leads = best["serial"] / best["one"], best["one"] / best["all"], min(map(best.get, peers)) / best["all"]
        yield [f"`{name}`", best["one"] / size[0] / size[2] * 1e9, *map(times, leads)]


def _scaling() -> Iterator[list[object]]:
    solver, sizes = example("shock"), {200: 2_000_000, 2000: 200_000, 100_000: 8000, 1_000_000: 4000}
    for name in ("players", "potential"):
        best = race({n: ours(solver, name, n, 1e-7, steps, threads=1) for n, steps in sizes.items()}, 4)
        cost = {n: best[n] / (n + 1) / steps * 1e9 for n, steps in sizes.items()}
        tracemalloc.start()
        solution = solver.solve(name, 1_000_000, 1e-7, horizon=1e-6)
        spare = tracemalloc.get_traced_memory()[1] - sum(values.nbytes for values in solution.fields.values())
        tracemalloc.stop()
        yield [f"`{name}`", *cost.values(), times(cost[1_000_000] / cost[200]), round(spare / 1e6)]


def run() -> None:
    header = "Formulation | ns per node and step | Lead over Numba, per core | Two cores against one | Their lead"
    table("n = 100,000", header, _against_numba())
    header = (
        "Formulation | n = 200 | 2,000 | 100,000 | 1,000,000 | Last over first | Bytes per node besides the snapshots"
    )
    table("ns per node and step, on one core", header, _scaling())
