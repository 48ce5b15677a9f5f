"""The pictures behind each result's `plot` method."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError, unknown
from mfg2gen.output.figures import SYMBOLS, axes, finish
from mfg2gen.results.records import Equilibrium, Events, FiniteGame
from mfg2gen.results.solution import Solution
from mfg2gen.solving.paths import events as event_search
from mfg2gen.solving.paths.curve import Curve
from mfg2gen.solving.paths.flow import GAIN, SHARE, Flow

_MAX_PROFILES = 11


def solution(result: Solution, ax: Axes | None, kind: str, field: str) -> Axes:
    kinds = {"profiles": _profiles, "map": _map, "fold": _fold}
    if kind not in kinds:
        raise SolveError(unknown("kind of plot", kind, kinds))
    return kinds[kind](result, ax, field)


def through_time(result: Solution, count: int) -> Solution:
    """The solution at `count` or more times, if it has them or can be solved again."""
    if len(result.t) >= count or result._game is None:
        return result
    return result._again("draw it", times=np.linspace(result.t[0], result.settings["horizon"], count))


def _profiles(result: Solution, ax: Axes | None, field: str) -> Axes:
    ax = axes(ax)
    shown = np.unique(np.linspace(0, len(result.t) - 1, _MAX_PROFILES).round().astype(int))
    for now, shade in zip(shown, np.linspace(0, 0.85, len(shown)), strict=True):
        ax.plot(
            result._grid,
            result.fields[field][now],
            color=colormaps["viridis"](shade),
            label=f"$t = {result.t[now]:.3g}$",
        )
    doubt = " (see its warnings)" if result.warnings else ""
    return finish(ax, result._grid_name, field, result.formulation + doubt)


def _map(result: Solution, ax: Axes | None, field: str) -> Axes:
    ax, result = axes(ax), through_time(result, 41 if result.formulation == "characteristics" else 161)
    values, game, standing = result.fields[field], result._game, result.shocks()
    size = np.nanmax(np.abs(values))
    colours = {"cmap": "RdBu_r", "vmin": -size, "vmax": size} if field == "w" else {"cmap": "viridis"}
    mesh = ax.pcolormesh(result._grid, result.t, values, shading="nearest", rasterized=True, **colours)
    ax.figure.colorbar(mesh, ax=ax, label=SYMBOLS[field])
    if "w" in result.fields and game is not None and not game.jumps:
        taus = np.linspace(0, game.horizon - result.t[0], 400)
        paths = Flow(game, 1e-8).fan(41, taus)
        for k, path in enumerate(paths):
            ax.plot(
                _until_absorbed(path[:, SHARE], game.horizon - taus, result.t, standing),
                game.horizon - taus,
                color="0.25",
                linewidth=0.5,
                label=None if k else "characteristics",
            )
        _mark(ax, event_search.find(game))
    shocks = [(x, t) for t, places in zip(result.t, standing, strict=True) for x in places]
    if shocks:
        ax.plot(*np.transpose(shocks), "k.", markersize=3.5, label="shock")
    ax.set(xlim=result._grid[[0, -1]], ylim=(result.t[0], result.settings["horizon"]))
    return finish(ax, result._grid_name, "t", result.formulation)


def _until_absorbed(zeta: Array, t: Array, times: Array, shocks: list[Array]) -> Array:
    """ζ(t) along a characteristic, until it leaves the grid or runs into one of the `shocks` at `times`."""
    alive = np.abs(zeta - 0.5) <= 0.5
    for now, places in zip(times, shocks, strict=True):
        j = max(1, int(np.searchsorted(-t, -now).clip(max=len(t) - 1)))
        before = zeta[max(0, j - len(t) // len(times) - 1)]
        alive[j] &= not ((before - places) * (zeta[j] - places) <= 0).any()
    return np.where(np.logical_and.accumulate(alive), zeta, np.nan)


def _fold(result: Solution, ax: Axes | None, field: str) -> Axes:
    if field != "w":
        raise SolveError('The "fold" plot shows w. Solve a formulation on the ζ grid, and leave `field` out.')
    game, _ = result._setup("follow the characteristics")
    curve = Curve.resolved(Flow(game, 1e-9), np.array([game.horizon - result.t[0]]), 513)
    zeta, w = curve.at(-1).T[[SHARE, GAIN]]
    ax = axes(ax)
    ax.plot(
        zeta,
        np.where(np.abs(zeta - 0.5) < 0.52, w, np.nan),
        color="0.55",
        linewidth=3,
        alpha=0.6,
        label="every equilibrium",
    )
    ax.plot(result.zeta, result.w[0], color="C3", linewidth=1.2, label=result.formulation)
    ax.set_xlim(0, 1)
    return finish(ax, "zeta", "w", f"$t = {result.t[0]:.3g}$")


def _mark(ax: Axes, found: Events) -> None:
    for event, marker, label in (
        (found.monotonicity_loss, "o", "loss of monotonicity"),
        (found.shock, "*", "first shock"),
    ):
        if event is not None:
            t = found.horizon - event.time_to_go
            ax.plot(
                event.zeta,
                t,
                marker,
                color="gold",
                markeredgecolor="k",
                markersize=10,
                clip_on=False,
                label=label,
                zorder=5,
            )


def events(found: Events, ax: Axes | None) -> Axes:
    ax = axes(ax)
    _mark(ax, found)
    ax.set(xlim=(0, 1), ylim=(0, found.horizon))
    return finish(ax, "zeta", "t", None if found.shock or found.monotonicity_loss else "no events")


def equilibria(members: Sequence[Equilibrium], ax: Axes | None) -> Axes:
    ax = axes(ax)
    for k, member in enumerate(members):
        label = (
            rf"$\zeta(T) = {member.zeta[-1]:.3f}$" if member.potential is None else f"potential {member.potential:.4g}"
        )
        ax.plot(member.t, member.zeta, "-" if k == 0 or member.potential is None else "--", label=label)
    ax.set_ylim(0, 1)
    return finish(ax, "t", "zeta")


def finite_game(game: FiniteGame, ax: Axes | None) -> Axes:
    ax = axes(ax)
    low, high = (game.shares[np.argmax(game.law.cumsum(axis=1) >= level, axis=1)] for level in (0.05, 0.95))
    ax.fill_between(game.t, low, high, color="C9", alpha=0.25, linewidth=0, label="central 90%")
    for k, path in enumerate(game.paths.T[:30]):
        ax.step(game.t, path, where="post", color="0.4", linewidth=0.4, label=None if k else "sample paths")
    ax.plot(game.t, game.mean, color="C9", label=f"mean, {len(game.shares) - 1} players")
    ax.set_ylim(0, 1)
    return finish(ax, "t", "zeta")
