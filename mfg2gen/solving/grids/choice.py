"""The grid that suits a number of states."""

from mfg2gen.records.network import Network
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.grids.grid import Grid
from mfg2gen.solving.grids.line import LineGrid


def grid_for(network: Network, game: Game | None) -> Grid:
    """Return the line for two states, and otherwise the simplex, which takes longer to import."""
    if len(network.states) == 2:
        return LineGrid(game)
    from mfg2gen.solving.grids.simplex import SimplexGrid

    return SimplexGrid(game)
