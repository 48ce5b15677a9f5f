"""Large games, planners and loops: each whole call against a peer that was written for it, on one core."""

import gc
import json
import os
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from threadpoolctl import threadpool_limits

import mfg2gen
from benchmarks.common import EXAMPLES, example, race, table
from benchmarks.peers import in_a_loop, of_an_economy, on_a_plane, with_casadi

REFERENCE = EXAMPLES.parent / "tests/reference"
sys.path.append(str(REFERENCE))

import large  # noqa: E402

VALUES = json.loads((REFERENCE / "large.json").read_text())
TOLERANCE = 1e-6
_NAMES = ("beta", "gamma", "conformity")


def _file(folder: str, arguments: str) -> Path:
    path = Path(folder, "model.py")
    path.write_text(f"import large, mfg2gen, sympy\nmodel = mfg2gen.Model(**large.{arguments})\n")
    return path


@cache
def _built(arguments: str) -> mfg2gen.Solver:
    """Build from a file, so that only the first run of the benchmarks traces it."""
    with tempfile.TemporaryDirectory() as folder:
        return mfg2gen.build(_file(folder, arguments))


@contextmanager
def _one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        with threadpool_limits(1):
            yield
    finally:
        os.sched_setaffinity(0, cores)


def _error(found: Any, expected: Any, most: float) -> str:
    """The largest difference over the largest value, in U(0) or θ(T). The run stops if that is too large."""
    error = max(np.abs(np.subtract(x, y)).max() / np.abs(y).max() for x, y in zip(found, expected, strict=True))
    if not error <= most:
        raise SystemExit(f"An answer is off by {error:.1e}.")
    return f"{error:.0e}"


def _ends(path: mfg2gen.Equilibrium) -> tuple[Any, Any]:
    return path.U[0], path.theta[-1]


def _row(
    work: str, ours: Callable[[], Any], peer: Callable[[], Any], expected: Any, rounds: int, most: float = 2e-6
) -> list[Any]:
    expected = [VALUES[expected][x] for x in ("U0", "theta_T")] if isinstance(expected, str) else expected
    errors = _error(ours(), expected, TOLERANCE), _error(peer(), expected, most)
    own, other = race({"ours": ours, "peer": peer}, rounds).values()
    return [work, own, errors[0], other, errors[1], f"{other / own:.2g}×"]


def _paths() -> Iterator[list[Any]]:
    def path(arguments: str, start: Any) -> tuple[Any, Any]:
        return _ends(_built(arguments).equilibrium(start, tolerance=TOLERANCE))

    for n, rounds in ((40, 7), (100, 2)):
        jobs = partial(path, f"plane({n})", large.crowd(n)), partial(on_a_plane.solve, large.crowd(n))
        yield _row(f"Plane, {n} × {n}", *jobs, f"plane {n}", rounds)
    jobs = partial(path, "economy(1000)", start := large.households(1000)), partial(of_an_economy.transition, start)
    yield _row("Transition, 2,000 households", *jobs, "economy 1000", 3)


def _stationary(points: int, levels: int) -> list[Any]:
    solver, start = _built(f"economy({points}{'' if levels == 2 else f', {levels}'})"), large.households(points, levels)
    jobs = lambda: [solver.stationary()[0].means["K"]], lambda: of_an_economy.stationary(start, levels)[:1]
    return _row(f"Stationary, {len(start):,} households", *jobs, [VALUES["stationary K"][f"{points} x {levels}"]], 9)


def _planner(groups: int) -> list[Any]:
    optimum = partial(_built(f"epidemic({groups})").optimum, start := large.outbreak(groups), tolerance=TOLERANCE)
    jobs = lambda: _ends(optimum(search=False)), partial(with_casadi.solve, *large.ages(groups), start)
    return _row(f"`optimum(search=False)`, {len(start)} states", *jobs, f"planner {groups}", 3, most=1e-4)


def _loops() -> Iterator[list[Any]]:
    solver, rows, start = example("contacts"), large.nearby_parameters(), in_a_loop.START

    def calls() -> Any:
        each = (dict(zip(_NAMES, row, strict=True)) for row in rows)
        return np.swapaxes(
            [_ends(solver.equilibrium(start, tolerance=TOLERANCE, parameters=x)) for x in each][::100], 0, 1
        )

    yield _row("1,000 calls of `equilibrium`", calls, lambda: [x[::100] for x in in_a_loop.solve(rows)], "contacts", 5)

    # A sweep is a grid. This one goes through the peer's values of beta, in their order, so that its starts stay near.
    line = np.column_stack([np.sort(rows[:, 0]), np.tile(rows[0, 1:], (len(rows), 1))])

    def sweep() -> Any:
        with ThreadPoolExecutor(1) as one:
            data = solver.sweep({"beta": line[:, 0]}, "equilibrium", executor=one, theta0=start, tolerance=TOLERANCE)
        return data.U.values[:, 0], data.theta.values[:, -1]

    yield _row("A sweep of 1,000 points", sweep, partial(in_a_loop.solve, line), in_a_loop.solve(line, 800, 1e-11), 5)


def _measured(job: Callable[[], Any]) -> tuple[float, float]:
    """The seconds of a job, and the megabytes of its arrays at their peak."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return race({"": job}, 2)[""], peak / 1e6


def _growth() -> Iterator[list[Any]]:
    for points in (100, 1000, 10_000):
        solver, start = _built(f"economy({points})"), large.households(points)
        yield ["Transition", len(start), *_measured(partial(solver.equilibrium, start, tolerance=TOLERANCE)), ""]
    for points in (100, 1000, 10_000):
        yield ["Stationary", 2 * points, *_measured(_built(f"economy({points})").stationary), ""]
    for n in (32, 100):
        ours = _measured(partial(_built(f"plane({n})").equilibrium, large.crowd(n), tolerance=TOLERANCE))
        yield ["Plane", n * n, *ours, _measured(partial(on_a_plane.solve, large.crowd(n)))[0]]


def _harder() -> Iterator[list[Any]]:
    def path(arguments: str, start: Any, **parameters: float) -> Callable[[], Any]:
        return partial(_built(arguments).equilibrium, start, tolerance=TOLERANCE, parameters=parameters)

    crowded = path("plane(20)", large.crowd(20), diffusion=0.01, crowding=1)
    _error(_ends(crowded()), VALUES["crowded plane 20"].values(), TOLERANCE)
    jobs = {
        "Plane, 20 × 20, tenfold crowding": crowded,
        "Plane, 40 × 40, tenfold crowding": path("plane(40)", large.crowd(40), diffusion=0.01, crowding=1),
        "Plane, 20 × 20, moving costs √density": path("plane(20, sympy.sqrt)", large.crowd(20)),
        "Ergodic torus, 50 × 50, viscosity 0.01": _built("torus(50)").stationary,
        "Two means, 2,000 households, stationary": _built("economy(1000, has_two_means=True)").stationary,
        "Two means, 2,000 households, transition": path("economy(1000, has_two_means=True)", large.households(1000)),
    }
    yield from map(list, race(jobs, 2).items())


def _builds() -> list[Any]:
    _built.cache_clear()  # Python's collector would go through all the other models meanwhile.
    gc.collect()
    with tempfile.TemporaryDirectory() as folder:
        path, earlier, seconds = _file(folder, "economy(1000)"), os.environ.get("MFG2GEN_CACHE", ""), []
        os.environ["MFG2GEN_CACHE"] = folder
        for _ in range(2):
            sp.core.cache.clear_cache()
            started = time.perf_counter()
            mfg2gen.build(path)
            seconds.append(time.perf_counter() - started)
        os.environ["MFG2GEN_CACHE"] = earlier
    return [*seconds, f"{seconds[1] / seconds[0]:.2g}"]


def run() -> None:
    with _one_core():
        rows = [*_paths(), _stationary(1000, 2), _stationary(250, 40), _planner(3), _planner(12), *_loops()]
        table("Large games, planners and loops", "Work | s | Its error | The peer, s | Its error | Lead", rows)
        table("Ten times the states", "Game | States | s | MB | The peer, s", _growth())
        table("Harder games of the same kinds", "Game | s", _harder())
    table("The economy of 2,000 households, from a file", "First build, s | Unchanged, s | Takes", [_builds()])
