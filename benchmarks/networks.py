"""Many states: cold builds, and how time and memory grow with the moves."""

import json
import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial

import numpy as np
import sympy as sp

import mfg2gen
from benchmarks.common import EXAMPLES, race, table, times
from mfg2gen.programs.program import DRIFT
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import Trajectory

_INTERVALS = 64


def complete(d: int) -> mfg2gen.Model:
    return mfg2gen.Model(
        lambda i, theta, mu: sum(m**2 for m in mu) / 2 + theta[i] + sp.sin(i) / 2, terminal=0, horizon=1, states=d
    )


def ring(d: int) -> mfg2gen.Model:
    return mfg2gen.Model(
        states=d,
        moves=[(i, (i + step - 1) % d + 1) for i in range(1, d + 1) for step in (1, -1)],
        rate=lambda i, j, theta, mu: 0.01 * d**2 + d * mu[j],
        cost=lambda i, theta, mu: sum(m**2 for m in mu) / 2 + sp.sin(2 * sp.pi * i / d) + d * theta[i],
        terminal=0,
        horizon=1,
    )


def cold_build(model: str) -> None:
    """In a new process with an empty cache, so the kernels that all such models share are compiled too."""
    code = f"import mfg2gen\nfrom benchmarks.networks import *\nmfg2gen.build({model})"
    with tempfile.TemporaryDirectory() as empty:
        subprocess.run(
            [sys.executable, "-c", code], check=True, cwd=EXAMPLES.parent, env=os.environ | {"MFG2GEN_CACHE": empty}
        )


def _builds() -> None:
    models = {
        "Example I": "'examples/shock.py'",
        "`ring`, 200 states": "ring(200)",
        "100 states, all moves": "complete(100)",
    }
    found = race({name: partial(cold_build, model) for name, model in models.items()}, 3)
    table("Cold builds", "Model | s | Takes", ([name, x, times(x / found["Example I"])] for name, x in found.items()))


def _growth() -> None:
    jobs, solves, peaks = {}, {}, {}
    for d in (200, 600, 2000):
        solver, start = mfg2gen.build(ring(d)), np.full(d, 1 / d)
        engine, path = (
            Engine(solver._games(), start),
            Trajectory.constant(solver._games.model.code.tools, np.linspace(0, 1, _INTERVALS + 1), start),
        )
        path.U[...] = np.sin(np.arange(d))[:, None]
        jobs[d] = partial(engine.evaluate, DRIFT, path.times, path.y, engine.game.code.drift)
        solves[d] = partial(solver.equilibrium, start, times=[0, 1])
        tracemalloc.start()
        solves[d]()
        peaks[d] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    seconds, whole = race(jobs, 30), race(solves, 2)
    rows = ([d, 2 * d, seconds[d] / path.times.size / (2 * d) * 1e9, whole[d], peaks[d] / (2 * d) / 1e3] for d in jobs)
    table(
        "Rings of more and more states",
        "States | Moves | h and g, ns a move | `equilibrium`, s | Its memory, kB a move",
        rows,
    )


def _solves() -> None:
    sys.path.append(str(EXAMPLES.parent / "tests"))
    from reference.many_states import MODELS

    values, rows = json.loads((EXAMPLES.parent / "tests/reference/many_states.json").read_text()), []
    for name in ("contacts", "cyclic", "migration", "vaccination", "botnet", "standards"):
        solver, start = mfg2gen.build(mfg2gen.Model(**MODELS[name])), values[name]["starts"][0]
        path = solver.equilibrium(start["theta0"])
        error = min(np.abs(path.U[0] - expected["U"]).max() for expected in start["equilibria"])
        one, every = race(
            {job: partial(job, start["theta0"]) for job in (solver.equilibrium, solver.equilibria)}, 3
        ).values()
        rows.append([f"`{name}`", one * 1e3, every * 1e3, f"{error:.0e}"])
    table("The reference models of many states", "Model | `equilibrium`, ms | `equilibria`, ms | Error in U(0)", rows)


def run() -> None:
    _builds()
    _growth()
    _solves()
