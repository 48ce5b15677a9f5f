"""Why a run on a grid is refused or stopped."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.errors import DoesNotApply, SolveError
from mfg2gen.records.settings import Settings
from mfg2gen.solving.setup.game import Game

MAX_UPDATES = 1e14
MAX_AUTOMATIC_STAGES = 1e9
"""Beyond this a model is too stiff for explicit steps."""

_LEAST_NODES = 100  # A step on a smaller grid takes as long as one on this.


def refuse_endless(steps: float, settings: Settings) -> None:
    updates = steps * max(settings.n + 1, _LEAST_NODES)
    if updates > MAX_UPDATES:
        fix = "raise `dt`" if settings.dt else "the rates of the model"
        raise DoesNotApply(
            f"This run would take about {steps:.2g} steps, or {updates:.2g} node updates, and the limit is "
            f"{MAX_UPDATES:.0e}. Lower `n` or the horizon, or {fix}."
        )


def refuse_stiff(stages: float, rate: float, game: Game, settings: Settings) -> None:
    refuse_endless(stages, settings)
    if stages > MAX_AUTOMATIC_STAGES:
        fix = "Narrow `upsilon_range`, or use a primal form" if settings.formulation.is_dual else "Lower `n` or T"
        raise DoesNotApply(
            f"`{settings.formulation.name}` would take about {stages:.2g} Euler steps, because the rates are so high "
            f"that the stable one is {1 / rate:.2g} ({game.describe()}). {fix}. To run it all the same, give a `dt` "
            "below that step."
        )


def unstable(limit: float, t: float, settings: Settings) -> SolveError:
    return SolveError(
        f"dt = {settings.dt:g} is above the stable limit, which is {limit:.4g} at t = {t:.6g} and may fall further. "
        "Lower `dt`, or leave it out for automatic steps."
    )


def not_finite(state: Array, grid: Array, t: float, game: Game, settings: Settings) -> SolveError:
    """It names the first quantity that is not finite: a field, an optimal rate, h, or else the speed."""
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
