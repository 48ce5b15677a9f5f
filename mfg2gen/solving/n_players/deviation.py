"""What one of N players gains by leaving the mean-field strategy, while the others keep to it.

That strategy gives each state its controls as a function of time. The player who leaves it sees where the others are,
so her value solves the scheme of `players`, with their rates given.
"""

import numpy as np

from mfg2gen.base.arrays import Indices
from mfg2gen.kernels.declarations import Followers
from mfg2gen.records import lattice
from mfg2gen.records.results import Path
from mfg2gen.records.settings import ON_THE_SIMPLEX, Settings
from mfg2gen.solving.equilibrium import solver
from mfg2gen.solving.equilibrium.report import inside
from mfg2gen.solving.equilibrium.starts import Samples
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.simplex.march import SimplexMarch
from mfg2gen.solving.simplex.view import Simplex

SLICES = 256
"""There are at least so many slices. The controls are held still over each."""

TOLERANCE = 1e-7


def gain(own: Game, start: Indices, guess: Path) -> float:
    """Return the most that one player gains by deviating from the equilibrium that the guess leads to."""
    game, players = own.view(Simplex), int(start.sum())
    solved = solver.solve(game.game, start / players, Samples(guess.t, np.hstack([guess.U, guess.theta])), TOLERANCE)
    edges = np.unique([*np.linspace(0, game.horizon, SLICES + 1), *solved.coarse.edges, *solved.strategy.switches])
    controls = solved.strategy.at(inside((edges[:-1] + edges[1:]) / 2, game.horizon))
    held = np.flatnonzero(start)
    others = lattice.index_of(start - np.eye(game.d, dtype=np.intp)[held])

    def value(followers: int) -> np.ndarray:
        march = SimplexMarch(game, Settings(ON_THE_SIMPLEX["players"], players - 1, edges))
        march.record.followers, march.controls[:] = followers, controls[-1]

        def next_slice(now: int) -> None:
            march.controls[:] = controls[max(now - 1, 0)]

        march.visit(next_slice)
        return march.values()[others, held]

    return float(max(0, (value(Followers.EVERYONE) - value(Followers.THE_OTHERS)).max()))
