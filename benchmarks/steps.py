"""The cost of a step: the paper's run, the entropic cost, and automatic steps."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import mfg2gen
from benchmarks.common import agree, example, race, table, times
from benchmarks.peers import with_arrays, with_numba
from mfg2gen.records.settings import FORMULATIONS

GRID_SCHEMES = [name for name, formulation in FORMULATIONS.items() if formulation.orders]


def ours(solver: mfg2gen.Solver, name: str, n: int, dt: float, steps: int, **options: Any) -> Callable[[], Any]:
    """A whole call of `solve`, that gives the first field at t = 0."""
    formulation = FORMULATIONS[name]
    options |= {"upsilon_range": (-2, 2)} if formulation.is_dual else {}

    return lambda: solver.solve(name, n, dt, horizon=dt * steps, **options).fields[formulation.fields[0]][0]


def _paper() -> Iterator[list[object]]:
    solver, size = example("shock"), (200, 1e-5, 500_000)
    for name in GRID_SCHEMES:
        jobs = {"ours": ours(solver, name, *size), "Numba": partial(getattr(with_numba, name), *size)}
        if name in ("players", "potential"):
            jobs["JAX"] = partial(with_arrays.with_jax, name, *size)
            short = partial(with_arrays.with_numpy, name, 200, 1e-5, 5000)
            agree({"ours": ours(solver, name, 200, 1e-5, 5000), "NumPy": short})
        agree(jobs)
        first = {"forget": solver._games.recent.cache_clear, "first": jobs["ours"]}
        best = race(first | jobs | ({"NumPy": short} if "JAX" in jobs else {}), 25)
        best |= {"NumPy": 100 * best["NumPy"]} if "NumPy" in best else {}
        ratios = [times(best[peer] / best["ours"]) if peer in best else "" for peer in ("Numba", "JAX", "NumPy")]
        at_first = times(best["Numba"] / best["first"])
        yield [f"`{name}`", best["ours"] * 1e3, best["ours"] / 201 / 500_000 * 1e9, at_first, *ratios]


def _entropic() -> Iterator[list[object]]:
    solver, size = example("entropic"), (2000, 1e-4, 10_000)
    for name in ("players", "potential"):
        peers = {exp: partial(schemes[name], *size) for exp, schemes in with_numba.entropic.items()}
        agree(jobs := {"ours": ours(solver, name, *size), **peers})
        best = race(jobs)
        yield [f"`{name}`", best["ours"] / 2001 / 10_000 * 1e9, *(times(best[exp] / best["ours"]) for exp in peers)]


def _automatic() -> Iterator[list[object]]:
    """The cost of controlling the error in time: Euler steps at 0.8 of their limit have none."""
    solver = example("shock")
    for name, rate in (("players", 2**0.5), ("potential", 1.0)):  # The greatest in Example I, over n.
        row: list[object] = [f"`{name}`"]
        for n in (200, 2000, 20_000):
            solve = partial(solver.solve, name, n, threads=1)
            best = race({"automatic": solve, "fixed": partial(solve, dt=0.8 / (rate * (n + 1)))}, 40_000 // n + 1)
            row.append(f"{best['automatic'] * 1e3:.3g} ms, {times(best['automatic'] / best['fixed'])}")
        yield row


def run() -> None:
    header = (
        "Formulation | ms | ns per node and step | Lead over Numba, first call | later calls | over JAX | over NumPy"
    )
    table("The paper's run: Example I, n = 200, dt = 1e-5", header, _paper())
    header = "Formulation | ns per node and step | Lead over Numba with `np.exp` | with an `exp` that vectorises"
    table("The entropic cost, n = 2,000", header, _entropic())
    table(
        "Example I: automatic steps, and their time over that of the longest fixed ones",
        "Formulation | n = 200 | n = 2,000 | n = 20,000",
        _automatic(),
    )
