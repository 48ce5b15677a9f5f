"""Why a run on the line met a value that is not finite."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.records.settings import Settings
from mfg2gen.solving.line.view import Line


def not_finite(state: Array, grid: Array, t: float, game: Line, settings: Settings) -> SolveError:
    """Return an error that names the first quantity that is not finite: a field, an optimal rate, h, or else
    the speed.
    """
    formulation = settings.formulation
    suspects = list(zip(formulation.fields, state, strict=False))
    with np.errstate(all="ignore"):
        unknowns = [state[0] - state[1] if formulation.name == "players" else state[0]]
        if formulation.potential:
            slopes = np.pad(np.diff(state[0]), 1, "edge")
            unknowns = [slopes[1:], slopes[:-1]]
        for unknown in unknowns:
            w, zeta = (grid, unknown) if formulation.is_dual else (unknown, grid)
            best = game.on_grid(settings.n).optimum(w, zeta, t)
            suspects += ("the optimal rate", best.a + best.b), ("h", best.h1 + best.h2)
    broken = ((name, np.argmin(np.isfinite(values))) for name, values in suspects if not np.isfinite(values).all())
    name, node = next(broken, ("the speed", 0))
    narrow = " A narrower `upsilon_range` may avoid the place." if formulation.is_dual else ""
    return SolveError(
        f"{name} is not finite at {'υ' if formulation.is_dual else 'ζ'} = {grid[node]:.6g}, t = {t:.6g} "
        f"(`{formulation.name}`, {game.describe()}). Check that the costs and rates are defined there, "
        f"and that the cost has a minimum.{narrow}"
    )
