"""The schemes on the simplex against Numba, on one core and on two; and their memory."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import mfg2gen
from benchmarks.common import agree, race, table, times
from benchmarks.peers.on_the_simplex import Peer
from mfg2gen.records import lattice

_DT = 2e-4
_STEPS = {"players": 2000, "potential": 10_000}


def standards(d: int) -> mfg2gen.Solver:
    def cost(i: int, theta: dict, mu: dict) -> object:
        return sum(m**2 for m in mu) / 2 + 1 - theta[i] + 0.03 * i

    return mfg2gen.build(mfg2gen.Model(cost, terminal=0, horizon=1, states=d))


def _ours(solver: mfg2gen.Solver, name: str, n: int, steps: int, threads: int, dt: float = _DT) -> object:
    solution = solver.solve(name, n, dt, horizon=dt * steps, times=[0], threads=threads)
    return solution.fields[solution.main_field][0]


def _speed() -> Iterator[list[object]]:
    for d, n in ((3, 400), (4, 100)):
        solver, peer = standards(d), Peer(d, n)
        for name, steps in _STEPS.items():
            jobs = {threads: partial(_ours, solver, name, n, steps, threads) for threads in (1, 2)}
            jobs[0] = partial(getattr(peer, name), _DT, steps)
            agree(jobs)
            best = race(jobs, 5)
            each = best[1] / steps / lattice.size(d, n) * 1e9
            yield [f"`{name}`", d, n, each, times(best[0] / best[1]), times(best[1] / best[2])]


def _memory() -> Iterator[list[object]]:
    """With ten times the nodes, and for three states with ten times the n."""
    for d, sizes in ((3, (400, 1265, 4000)), (4, (100, 218))):
        solver = standards(d)
        for n in sizes:
            row: list[object] = [d, n, f"{lattice.size(d, n):,}"]
            for name in _STEPS:
                tracemalloc.start()
                _ours(solver, name, n, 2, 2, 1e-5)
                row.append(round(tracemalloc.get_traced_memory()[1] / lattice.size(d, n)))
                tracemalloc.stop()
            yield row


def run() -> None:
    header = "Formulation | States | n | ns per node and step, one core | Faster than Numba | Two cores against one"
    table("On the simplex, with Euler's steps", header, _speed())
    table("Its memory, in bytes per node", "States | n | Nodes | `players` | `potential`", _memory())
