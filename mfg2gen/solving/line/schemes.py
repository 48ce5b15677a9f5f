"""The five grid formulations: their terminal data, and their fields."""

from collections.abc import Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.progress import check_for_stop
from mfg2gen.errors import Error
from mfg2gen.kernels.declarations import Row, Terminal, fields_of
from mfg2gen.records.settings import Formulation, Settings
from mfg2gen.solving.line.functions import Functions
from mfg2gen.solving.line.march import LineMarch
from mfg2gen.solving.line.view import Line

PAPER_LIMITS = (1.0, 0.0)

_BATCH_NODES = 2**15  # Of all the runs in a batch, whose snapshots should stay in the cache.


class Marched(NamedTuple):
    grid: Array
    fields: dict[str, Array]
    """These are the fields at `settings.times`."""
    steps: int
    extent: tuple[float, float]
    """These are the least and the greatest w or Z over the whole run.

    With a fixed step, it is kept only if an audit needs it.
    """
    rate: float
    """This is the reciprocal of the stable Euler step, at the earliest time."""


def terminal_fields(functions: Functions, formulation: Formulation, grid: Array) -> dict[str, Array]:
    if not formulation.is_dual:
        return _with_w(functions.terminal(grid))
    with np.errstate(invalid="ignore"):
        Z = functions.terminal_inverse(grid)
        return {"Z": Z, "Phi": grid * Z - functions.terminal(Z).Upsilon}


def _with_w(terminal: SimpleNamespace) -> dict[str, Array]:
    with np.errstate(invalid="ignore"):
        return vars(terminal) | {"w": terminal.U1 - terminal.U2}


def integrate(game: Line, settings: Settings, limits: tuple[float, float] = PAPER_LIMITS) -> Marched:
    formulation, n, kept = settings.formulation, settings.n, _kept(settings)
    grid = np.arange(n + 1) / n if settings.upsilon_range is None else np.linspace(*settings.upsilon_range, n + 1)
    functions = game.on_grid(n)
    march = LineMarch(game, functions, settings, grid, limits)
    terminal = terminal_fields(functions, formulation, grid)
    marched = formulation.fields[: 2 if formulation.name == "players" else 1]
    march.start(np.array([terminal[name] for name in marched]) / (march.dx if formulation.potential else 1.0))
    rows = [np.empty((len(settings.times), n + 1)) for _ in kept]

    def snapshot(now: int) -> None:
        for row, index in zip(rows, kept, strict=True):
            row[now] = march.memory[index][march.layout.places]

    march.visit(snapshot)
    fields = _fields(march, rows)
    for name in fields if settings.times[-1] == game.horizon else ():
        fields[name][-1] = terminal[name]
    return _marched(grid, fields, march.control)


def integrate_all(runs: Sequence[tuple[Line, Settings]]) -> list[Marched]:
    """Make runs on the shares whose settings differ only in their times.

    The list ends before any that fails or is long.
    """
    (first, settings), ready = runs[0], []
    with suppress(Error):
        for game, own in runs[: max(1, _BATCH_NODES // settings.n)]:
            if len(own.times) != len(settings.times):
                break
            check_for_stop()
            game.prepare_for_grids()
            ready.append((game, own))
    if len(ready) < 2:
        return []
    grid = np.arange(settings.n + 1) / settings.n
    march = LineMarch(first, first.on_grid(settings.n), settings, grid, PAPER_LIMITS)
    terminal, snapshots, step_controls = march.run_all(ready, _kept(settings))
    keeps_the_end = np.array([own.times[-1] == game.horizon for game, own in ready[: len(step_controls)]], bool)
    fields = _fields(march, list(np.moveaxis(snapshots, 2, 0)))
    if keeps_the_end.any():
        for name, values in _with_w(fields_of(Terminal, terminal[keeps_the_end])).items():
            if name in fields:
                fields[name][keeps_the_end, -1] = values
    return [
        _marched(grid, {name: x[k] for name, x in fields.items()}, control) for k, control in enumerate(step_controls)
    ]


def _kept(settings: Settings) -> list[int]:
    """Return the rows of memory that the fields come from."""
    if settings.order > 1 and settings.formulation.potential:
        return [Row.STATE, Row.BEHIND, Row.AHEAD]
    return [Row.STATE, Row.STATE + 1] if settings.formulation.name == "players" else [Row.STATE]


def _fields(march: LineMarch, rows: list[Array]) -> dict[str, Array]:
    """Make the fields from the kept rows, whose last two axes are the time and the node."""
    settings = march.settings
    if settings.formulation.name == "players":
        rows = [*rows, rows[0] - rows[1]]
    elif settings.formulation.potential:
        rows = [rows[0], (rows[1] + rows[2]) / 2 if settings.order > 1 else _differences(rows[0])]
        rows[0] *= march.dx
    return dict(zip(settings.formulation.fields, rows, strict=True))


def _marched(grid: Array, fields: dict[str, Array], control: Any) -> Marched:
    seen = control.seen[0]
    return Marched(grid, fields, control.taken, (seen.low, seen.high), control.rate)


def _differences(u: Array) -> Array:
    """Return central differences, and one-sided ones at the ends."""
    out = np.empty(u.shape)
    np.subtract(u[..., 2:], u[..., :-2], out=out[..., 1:-1])
    out[..., 0], out[..., -1] = 2 * (u[..., 1] - u[..., 0]), 2 * (u[..., -1] - u[..., -2])
    out *= 0.5
    return out
