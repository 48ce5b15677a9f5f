"""The five grid formulations: their terminal data, and their fields."""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.kernels.declarations import Row
from mfg2gen.records.settings import Formulation, Settings
from mfg2gen.solving.line.march import March
from mfg2gen.solving.setup.functions import Functions
from mfg2gen.solving.setup.game import Game

PAPER_LIMITS = (1.0, 0.0)


class Marched(NamedTuple):
    grid: Array
    fields: dict[str, Array]
    """At `settings.times`."""
    steps: int
    extent: tuple[float, float]
    """The least and the greatest w or Z over the whole run. With a fixed step, it is kept only if an audit needs it."""
    rate: float
    """The reciprocal of the stable Euler step, at the earliest time."""


def terminal_fields(functions: Functions, formulation: Formulation, grid: Array) -> dict[str, Array]:
    with np.errstate(invalid="ignore"):
        if formulation.is_dual:
            Z = functions.terminal_inverse(grid)
            return {"Z": Z, "Phi": grid * Z - functions.terminal(Z).Upsilon}
        terminal = functions.terminal(grid)
        return vars(terminal) | {"w": terminal.U1 - terminal.U2}


def integrate(game: Game, settings: Settings, limits: tuple[float, float] = PAPER_LIMITS) -> Marched:
    formulation, n, times = settings.formulation, settings.n, settings.times
    grid = np.arange(n + 1) / n if settings.upsilon_range is None else np.linspace(*settings.upsilon_range, n + 1)
    functions = game.on_grid(n)
    march = March(game, functions, settings, grid, limits)
    terminal = terminal_fields(functions, formulation, grid)
    marched = formulation.fields[: 2 if formulation.name == "players" else 1]
    derived, unit = formulation.fields[-1], march.dx if formulation.potential else 1.0
    march.start(np.array([terminal[name] for name in marched]) / unit)
    fields = {name: np.empty((len(times), n + 1)) for name in formulation.fields}

    def snapshot(now: int) -> None:
        for row, name in enumerate(marched):
            fields[name][now] = march.row(Row.STATE + row)
        if settings.order > 1 and formulation.potential:
            fields[derived][now] = (march.row(Row.BEHIND) + march.row(Row.AHEAD)) / 2

    march.visit(snapshot)
    if formulation.name == "players":
        np.subtract(fields["U1"], fields["U2"], out=fields["w"])
    elif formulation.potential:
        if settings.order == 1:
            _differences(fields[formulation.potential], fields[derived])
        fields[formulation.potential] *= unit
    if times[-1] == game.horizon:
        for name, values in fields.items():
            values[-1] = terminal[name]
    seen = march.pace.seen[0]
    return Marched(grid, fields, march.pace.taken, (seen.low, seen.high), march.pace.rate)


def _differences(u: Array, out: Array) -> None:
    """Central differences, and one-sided ones at the ends."""
    np.subtract(u.ravel()[2:], u.ravel()[:-2], out=out.ravel()[1:-1])
    out[:, 0], out[:, -1] = 2 * (u[:, 1] - u[:, 0]), 2 * (u[:, -1] - u[:, -2])
    out *= 0.5
