"""The equilibrium that an earlier path leads to."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.records.results import Path
from mfg2gen.solving.equilibrium import direct, search, solver
from mfg2gen.solving.equilibrium.solver import Solved
from mfg2gen.solving.equilibrium.starts import Samples, Start
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import Trajectory

NEAR = 0.02
"""Shares that differ from those of a guess by no more than this, at each of its times, are near it."""

_SAME_START = 1e-12
_COMPARED = 200  # Of its times, at most.


def follow(game: Game, theta0: Array, guess: Path, tolerance: float) -> tuple[Solved, tuple[str, ...]]:
    """Return the equilibrium near the guess, with a warning if the guess could not tell it from others.

    A guess with another horizon is stretched to this one.
    """
    t = guess.t * game.horizon / (guess.t[-1] or 1)
    is_of_this_game = guess.parameters == game.parameters and guess.formulas == game.formulas
    is_of_this_game &= (
        not guess.t[0] and guess.t[-1] == game.horizon and np.abs(guess.theta[0] - theta0).max() <= _SAME_START
    )
    edges = None if guess._edges is None else guess._edges * (game.horizon / guess._edges[-1])
    samples = Samples(t, np.hstack([guess.U, guess.theta]), edges)
    solved = direct.solve(game, theta0, samples, tolerance)

    compared = np.linspace(0, len(t) - 1, min(len(t), _COMPARED)).astype(np.intp)

    def distance(found: Solved) -> float:
        return float(np.abs(found.path.at(t[compared])[:, game.d :] - guess.theta[compared]).max())

    def is_resolved(found: Solved) -> bool:
        """Tell whether straight lines between the guess's times are near this path."""
        lines = Trajectory.through(found.path.tools, found.coarse.edges, t, found.path.at(t))
        return bool(lines.gaps(found.path).largest[1] <= NEAR)

    if solved and distance(solved) <= NEAR:
        return solved, ()
    # Anderson's method may have strayed, where Newton's does not.
    solved = solved if solved and game.monotonicity.holds else solver.solve(game, theta0, samples, tolerance)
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
