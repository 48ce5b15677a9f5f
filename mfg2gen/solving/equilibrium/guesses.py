"""The equilibrium that an earlier path leads to."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.records.results import Path
from mfg2gen.solving.equilibrium import search, solver
from mfg2gen.solving.equilibrium.solver import Solved
from mfg2gen.solving.equilibrium.starts import Start
from mfg2gen.solving.games.game import Game

NEAR = 0.02
"""Shares that differ from those of a guess by no more than this, at each of its times, are near it."""

_SAME_START = 1e-12


def follow(game: Game, theta0: Array, guess: Path, tolerance: float) -> tuple[Solved, tuple[str, ...]]:
    """Return the equilibrium near the guess, with a warning if the guess could not tell it from others.

    A guess with another horizon is stretched to this one.
    """
    t = guess.t * game.horizon / (guess.t[-1] or 1)
    is_of_this_game = guess.parameters == game.parameters and guess.formulas == game.formulas
    is_of_this_game &= (
        not guess.t[0] and guess.t[-1] == game.horizon and np.allclose(guess.theta[0], theta0, 0, _SAME_START)
    )
    solved = solver.solve(game, theta0, (t, np.hstack([guess.U, guess.theta])), tolerance)

    def distance(found: Solved) -> float:
        return float(np.abs(found.path.at(t)[:, game.d :] - guess.theta).max())

    def is_resolved(found: Solved) -> bool:
        """Tell whether straight lines between the guess's times are near this path."""
        nodes = found.coarse.times.ravel()
        lines = np.column_stack([np.interp(nodes, t, shares) for shares in found.path.at(t)[:, game.d :].T])
        return bool(np.abs(lines - found.path.at(nodes)[:, game.d :]).max() <= NEAR)

    if distance(solved) <= NEAR:
        return solved, ()
    # The guess of another game is rightly far from the answer, if it was whole and Newton's method led from it.
    is_thin = np.abs(np.diff(guess.theta, axis=0)).max(initial=0) > 5 * NEAR or not is_resolved(solved)
    if (solved.start is Start.GUESS and not is_thin and not is_of_this_game) or game.monotonicity.holds:
        return solved, ()
    found = search.find(game, theta0, tolerance)
    nearest = min([solved, *found.paths], key=distance)
    if distance(nearest) <= NEAR or not found.warnings:
        return nearest, ()
    cause = f"has only {len(t)} times" if is_thin else "led to no equilibrium by itself"
    return nearest, (
        f"The guess {cause}, and this is the nearest that a search found, {distance(nearest):.2g} from it in the "
        "shares. There may be a nearer one. Give a guess from nearer parameters, with the default `times`.",
    )
