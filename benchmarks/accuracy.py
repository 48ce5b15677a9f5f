"""Time to a given error in Υ, against hj-reachability. It draws output/error_against_time.png."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from benchmarks.common import example, race, table, times
from benchmarks.peers import with_hj, with_scipy
from mfg2gen.output.figures import style

SHARES = np.array([0.1, 0.2, 0.3, 0.4])
GOALS = (1e-4, 1e-6)
SIZES = (10, 20, 30, 40, 60, 80, 120, 160, 240, 320, 640, 1280, 2560, 5120)


def _series(
    make: Callable[[int], Callable[[], Any]], exact: Any, sizes: Iterable[int]
) -> list[tuple[float, float, int]]:
    """(seconds, error, n) on finer and finer grids, until the error is well past the goals or a run is slow."""
    points = []
    for n in sizes:
        job = make(n)
        error = float(np.abs(job()[np.rint(SHARES * n).astype(int)] - exact).max())
        points.append((race({"job": job}, 25)["job"], error, n))
        if error < GOALS[-1] / 30 or points[-1][0] > 0.02:
            break
    return points


def run() -> None:
    solver = example("shock")
    exact = np.array([with_scipy.example_one(share)[1] for share in SHARES])

    def grid(order: int, n: int) -> Callable[[], Any]:
        return lambda: solver.solve("potential", n, order=order, times=[0]).Upsilon[0]

    ours = {f"order {order}": _series(partial(grid, order), exact, SIZES) for order in (1, 5)}
    theirs = {
        f"{accuracy}, {dissipation.partition('_')[0]}": _series(
            partial(with_hj.solver, accuracy=accuracy, dissipation=dissipation, horizon=solver.horizon), exact, SIZES
        )
        for accuracy, dissipation in product(with_hj.ACCURACIES, with_hj.DISSIPATIONS)
    }

    def row(goal: float) -> list[object]:
        mine, peer = (
            min(
                (seconds, f"{name}, n = {n}")
                for name, points in side.items()
                for seconds, error, n in points
                if error <= goal
            )
            for side in (ours, theirs)
        )
        return [
            f"{goal:.0e}",
            f"{mine[0] * 1e3:.3g} ({mine[1]})",
            f"{peer[0] * 1e3:.3g} ({peer[1]})",
            times(peer[0] / mine[0]),
        ]

    table(
        "Example I: time to an error in Υ at ζ = 0.1, 0.2, 0.3 and 0.4, away from the shock",
        "Error | mfg2gen, ms | hj-reachability at its best, ms | Faster by",
        map(row, GOALS),
    )
    figure = style.offscreen((6.4, 4.2))
    ax = figure.subplots()
    for tool, side, marker in (("mfg2gen", ours, "o-"), ("hj-reachability", theirs, ".--")):
        for name, points in side.items():
            ax.loglog(*np.transpose(points)[:2], marker, label=f"{tool}, {name}")
    style.finish(
        ax, "seconds", r"largest error in $\Upsilon$ at $\zeta$ = 0.1, 0.2, 0.3, 0.4", "Example I, away from its shock"
    )
    style.save(figure, "output/error_against_time.png")
