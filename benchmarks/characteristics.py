"""`characteristics`, against the very same search with each path followed by SciPy's solve_ivp."""

import time
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.common import example, race, table, times
from mfg2gen.solving.paths.characteristics import sample
from mfg2gen.solving.paths.columns import GAIN, OTHER, POTENTIAL, SHARE, VALUE
from mfg2gen.solving.paths.flow import Flow

UNKNOWNS = [SHARE, GAIN, VALUE, POTENTIAL]


def _field(tau: float, y: Any) -> list[float]:
    zeta, w, _, _ = y.tolist()
    a, b = max(w, 0.0), max(-w, 0.0)
    effort = (zeta * a * a + (1 - zeta) * b * b) / 2
    return [zeta * a - (1 - zeta) * b, 1 - 2 * zeta - w * abs(w) / 2, zeta - b * b / 2, zeta * (1 - zeta) + effort]


def _leaves(tau: float, y: Any) -> float:
    return 0.55 - abs(y[0] - 0.5)


_leaves.terminal = True


class SciPyFlow(Flow):
    def follow(self, paths: Any, first: Any, taus: Any, origin: Any = None) -> None:
        options = {"events": _leaves, "rtol": self.tolerance, "atol": self.tolerance}
        for k, (path, start) in enumerate(zip(paths, first, strict=True)):
            span = taus[0 if origin is None else origin[k] :][start : len(path)]
            path[start + 1 :] = path[start]
            if len(span) > 1 and _leaves(0, path[start]) > 0:
                run = solve_ivp(_field, span[[0, -1]], path[start, UNKNOWNS], "DOP853", span, **options)
                path[start:, UNKNOWNS] = run.y_events[0][0] if run.status else 0
                path[start : start + len(run.t), UNKNOWNS] = run.y.T
                path[start:, OTHER] = 1 - path[start:, SHARE]


def run() -> None:
    solver = example("shock")

    def ours(tolerance: float = 1e-8) -> Any:
        solver._case.recent.cache_clear()
        return solver.solve("characteristics", 200, times=[0], tolerance=tolerance, threads=1).w[0]

    started = time.perf_counter()
    theirs = sample(SciPyFlow(solver._game(), 1e-11), 200, np.zeros(1))[1]["w"][0]
    peer, mine = time.perf_counter() - started, race({"ours": ours})["ours"]
    # At ζ = ½ two equilibria tie, with opposite signs of w.
    errors = [np.abs(np.abs(w) - np.abs(ours(1e-11))).max() for w in (ours(), theirs)]
    if not errors[0] < 1e-8 or not errors[1] < 1e-6:
        raise SystemExit(f"The characteristics miss their tolerance: {errors}.")
    header = "mfg2gen on one core, ms | its error in w | solve_ivp (DOP853), ms | its error in w | Faster by"
    table(
        "`characteristics`: Example I, n = 200",
        header,
        [[mine * 1e3, f"{errors[0]:.0e}", round(peer * 1e3), f"{errors[1]:.0e}", times(peer / mine)]],
    )
