"""Equilibria on one core, against peers that are set as loosely as an error of 1e-8 allows."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import mfg2gen
from benchmarks.common import EXAMPLES, example, race, table, times
from benchmarks.networks import complete
from benchmarks.peers import along_paths, with_bvp, with_scipy

ERROR = 1e-8
REFERENCE = EXAMPLES.parent / "tests" / "reference"

Job = Callable[[], Any]


def _loosest(peer: Callable[[Any], Any], settings: Iterable[Any], error_of: Callable[[Any], float]) -> tuple[Job, Any]:
    for setting in settings:
        if error_of(peer(setting)) <= ERROR:
            return partial(peer, setting), setting
    raise SystemExit("A peer does not reach the error.")


def _row(work: str, ours: Job, error: float, peer: str, theirs: Job, rounds: int) -> list[object]:
    if not error <= ERROR:
        raise SystemExit(f"{work}: mfg2gen has an error of {error:.1e}.")
    mine, other = race({"ours": ours, "theirs": theirs}, rounds).values()
    return [work, mine * 1e3, f"{error:.0e}", peer, other * 1e3, times(other / mine)]


def _anew(solver: mfg2gen.Solver, job: Job) -> Any:
    """As for parameters that it has not seen."""
    solver._games.recent.cache_clear()
    return job()


def _two_states() -> Iterator[list[object]]:
    solver, grid, steps = example("shock"), np.arange(201) / 200, (250, 350, 500, 700, 1000, 1400, 2000, 2800, 4000)
    checked = np.arange(1, 100)
    exact = np.array([with_scipy.example_one(share)[0] for share in grid[checked]])

    def error_of_all(found: Any) -> float:
        return max(np.abs(found[1][found[0] == k] - w).min() for k, w in zip(checked, exact, strict=True))

    ours = partial(_anew, solver, partial(solver.solve, "characteristics", 200, times=[0], threads=1))
    theirs, count = _loosest(partial(along_paths.example_one, grid), steps, error_of_all)
    error = np.abs(ours().w[0, checked] - exact).max()
    yield _row("`characteristics`, Example I, n = 200", ours, error, f"Numba, {count} steps", theirs, 40)

    exact = np.sort([x["w"] for x in json.loads((REFERENCE / "values.json").read_text())["shock"][1]["equilibria"]])
    ours = partial(_anew, solver, partial(solver.equilibria, 0.3))
    peer = partial(along_paths.example_one, np.array([0.3]))
    theirs, count = _loosest(peer, steps, lambda found: np.abs(np.sort(found[1]) - exact).max())
    error = np.abs(np.sort([path.w[0] for path in ours()]) - exact).max()
    yield _row("`equilibria(0.3)`, Example I", ours, error, f"Numba, {count} steps, only w", theirs, 100)


def _against(work: str, solver: mfg2gen.Solver, start: Any, exact: Any, name: str, *peer: Any) -> list[object]:
    ours = partial(solver.equilibrium, start)
    theirs, setting = _loosest(*peer, lambda U: np.abs(U - exact).max())
    return _row(work, ours, np.abs(ours().U[0] - exact).max(), name.format(setting), theirs, 9)


def _many_states() -> Iterator[list[object]]:
    sys.path.append(str(REFERENCE.parent))
    from reference.many_states import MODELS

    k = np.arange(1.0, 101)
    peer = partial(along_paths.all_moves, np.sin(k) / 2, k / k.sum(), damping=1.0)
    loose, exact = partial(peer, tolerance=3e-9), peer(1000, tolerance=1e-13)
    solver, steps = mfg2gen.build(complete(100)), (25, 35, 50, 70, 100, 140, 200)
    yield _against("`equilibrium`, 100 states, all moves", solver, k / k.sum(), exact, "Numba, {} steps", loose, steps)

    start = np.full(200, 1 / 200)
    peer = partial(along_paths.ring, np.sin(np.arange(1, 201) * np.pi / 100), start, damping=0.3)
    loose, exact = partial(peer, tolerance=3e-10), peer(4000, tolerance=1e-12)
    solver, steps = mfg2gen.build(mfg2gen.Model(**MODELS["ring"])), (700, 850, 1000, 1400, 2000)
    yield _against("`equilibrium`, `ring`", solver, start, exact, "Numba, {} steps", loose, steps)

    values = json.loads((REFERENCE / "many_states.json").read_text())
    for name in ("contacts", "cyclic", "migration"):
        case, solver = values[name]["starts"][0], mfg2gen.build(mfg2gen.Model(**MODELS[name]))
        start, exact = np.array(case["theta0"]), case["equilibria"][0]["U"]
        peer = partial(getattr(with_bvp, name), start)
        for tolerances in ((1e-5, 1e-6, 1e-7, 1e-8), (1e-8,)):
            yield _against(
                f"`equilibrium`, `{name}`", solver, start, exact, "`solve_bvp`, tol = {:g}", peer, tolerances
            )


def run() -> None:
    with threadpool_limits(1):
        rows = [*_two_states(), *_many_states()]
    table("Equilibria, on one core", "Work | ms | Its error | Peer | ms | Lead", rows)
