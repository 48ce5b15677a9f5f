"""What a player could gain by leaving a strategy. This solves the player's own problem, and does not use w."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.progress import check_for_stop
from mfg2gen.kernels.declarations import Mode
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states.columns import CONTROLS, GAIN, REGRETS, SHARE, SHARES
from mfg2gen.solving.two_states.flow import path_settings, segments

TOLERANCE = 1e-12
"""This is the tolerance of one step."""


def regrets(game: Line, t: Array, shares: Array, controls: Array) -> Array:
    """Return the most, over the starting state.

    Both arrays have the shape (strategies, len(t), 2), and are linear between.
    """
    functions = game.on_paths()
    record = path_settings(game, functions, TOLERANCE, Mode.REGRETS)
    states = np.zeros((len(shares), len(t), record.width))
    states[..., SHARES], states[..., CONTROLS] = shares[:, ::-1], controls[:, ::-1]
    terminal = functions.terminal(shares[:, -1, 0], shares[:, -1, 1])
    states[:, 0, GAIN] = terminal.U1 - terminal.U2
    whole = segments(len(t) * np.arange(len(shares)), 0, len(t) - 1)
    game.path_kernels.follow(record, check_for_stop, states, game.horizon - t[::-1], whole, None)
    return np.asarray(np.maximum(0, states[:, -1, REGRETS].max(axis=1)) + 0 * states[:, -1, SHARE])
