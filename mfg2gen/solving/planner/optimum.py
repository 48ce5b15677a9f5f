"""The planner's optimum, and how the equilibria compare with it."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.result_warnings import Kind
from mfg2gen.errors import SolveError
from mfg2gen.records.results import PARTIAL, UNIQUE, OptimumData, Path
from mfg2gen.solving import dispatch
from mfg2gen.solving.equilibrium import report, search, solver
from mfg2gen.solving.equilibrium.report import Ending
from mfg2gen.solving.equilibrium.solver import Solved
from mfg2gen.solving.equilibrium.starts import Samples
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.planner import taxes
from mfg2gen.solving.stationary.system import DENSE, refuse_time

_NO_WORSE = 1e-7  # Of the costs. An equilibrium that is cheaper than a path by more shows that it is not the optimum.


def best_plan(game: Game, theta0: Array, tolerance: float, times: Array | None, searches: bool = True) -> OptimumData:
    """Return the best optimum that a search finds; or without one, the first that is reached."""
    taxes.refuse_jumps(game.finite)
    if game.is_endless:
        refuse_time(game.finite, "An infinite horizon")
    try:
        return _best_plan(game, theta0, tolerance, times, searches)
    except SolveError as failure:
        raise SolveError(
            f"The optimum is an equilibrium of the game with its taxes, and that failed. {failure}"
        ) from None


def _best_plan(asked: Game, theta0: Array, tolerance: float, times: Array | None, searches: bool) -> OptimumData:
    game, planners = asked.finite, asked.finite.planners()
    candidates: list[tuple[Solved, Ending | None]]
    warnings: tuple[str, ...]
    if asked.is_endless:
        candidates, warnings = list(dispatch.transitions(planners, theta0, tolerance, times, searches)), ()
        completeness = UNIQUE if planners.monotonicity.holds else PARTIAL
    elif not searches:
        candidates, warnings = [(solver.solve(planners, theta0, None, tolerance), None)], ()
        completeness = UNIQUE if planners.d <= DENSE and search.is_unique(candidates[0][0]) else PARTIAL
    else:
        found, completeness, of_the_search = search.find(planners, theta0, tolerance)
        warnings = tuple(
            Kind.LOCAL_OPTIMUM.warning(f"in the planner's game, {warning.reason}") for warning in of_the_search
        )
        candidates = [(solved, None) for solved in found]
        if completeness != UNIQUE:
            candidates, more = _no_worse_than_an_equilibrium(game, theta0, tolerance, found)
            completeness, warnings = PARTIAL if more else completeness, warnings + more
    solved, ending = min(candidates, key=lambda pair: report.rank(*taxes.social_cost(game, *pair)))
    path = report.path_of(solved, times, tolerance, warnings, ending, with_potential=False)
    return taxes.plan_of(game, solved, replace(path, formulas=dict(game.formulas)), ending, completeness)


def _no_worse_than_an_equilibrium(
    game: Game, theta0: Array, tolerance: float, found: list[Solved]
) -> tuple[list[tuple[Solved, Ending | None]], tuple[str, ...]]:
    """Make sure that no equilibrium costs less.

    An equilibrium is a path that the planner could choose. If it is cheaper than those found, start there.
    """

    def least() -> float:
        return min(taxes.social_cost(game, solved, None)[0] for solved in found)

    warnings: tuple[str, ...] = ()
    with suppress(SolveError):
        path = solver.solve(game, theta0, None, tolerance).path
        bound = theta0 @ path.ends[0, : path.d] + _NO_WORSE * np.abs(path.U).max()
        if least() > bound:
            warnings, t = (
                (Kind.LOCAL_OPTIMUM.warning("an equilibrium costs less."),),
                np.append(path.times, path.edges[-1]),
            )
            found = [*found, solver.solve(game.planners(), theta0, Samples(t, path.at(t)), tolerance)]
            warnings = warnings if least() > bound else ()
    return [(solved, None) for solved in found], warnings


class Anarchy(NamedTuple):
    best: float
    worst: float
    """These are the costs of the equilibria."""
    gap: float
    price: float
    """These are the worst less the optimum; and the worst over the optimum, or NaN unless both are positive."""


def anarchy(plan: Path, equilibria: list[Path]) -> Anarchy:
    best, worst = min(path.cost for path in equilibria), max(path.cost for path in equilibria)
    return Anarchy(best, worst, worst - plan.cost, worst / plan.cost if min(worst, plan.cost) > 0 else np.nan)
