"""The size of w, from a small finite game. Errors and distances in w are relative to it."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from mfg2gen.errors import Error
from mfg2gen.records.settings import FORMULATIONS, Settings
from mfg2gen.solving.line import schemes
from mfg2gen.solving.line.view import Line

_SETTINGS = Settings(FORMULATIONS["players"], 16, np.zeros(1))


def scale_of_w(game: Line) -> float:
    return game.remember("scale", lambda game: _scale(schemes.integrate(game, _SETTINGS), game))


def find_all(games: Sequence[Line]) -> None:
    """Find the scales of some games ahead of time, for as many as one compiled call serves."""
    with suppress(Error):
        for game, marched in zip(games, schemes.integrate_all([(x, _SETTINGS) for x in games]), strict=False):
            game.remember("scale", partial(_scale, marched))


def _scale(marched: schemes.Marched, game: Line) -> float:
    sizes = list(marched.extent)
    if not game.formulas.is_plain:
        terminal = game.on_grid(_SETTINGS.n).terminal_gain(game.formulas.in_terminal_share.probes())
        sizes += terminal[np.isfinite(terminal)].tolist()
    return float(max(map(abs, sizes))) or 1.0
