"""Pictures of the fields on a grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mfg2gen.base.arrays import Array
from mfg2gen.output.figures.style import MAX_LABELS, axes, colour_scale, distinct, finish, label, shades
from mfg2gen.records.results import EventsData, SolutionData

STATE_STYLES = ("-", "--")
_MAX_PROFILES = 21


def title(result: SolutionData, name: str) -> str:
    return f"{label(name)}, by {result.formulation}" + (" (see its warnings)" if result.warnings else "")


def profiles(result: SolutionData, name: str, values: Array, ax: Axes | None) -> Axes:
    """Draw a field at several times. `values` may have a last axis for the state."""
    ax = axes(ax)
    shown = np.unique(np.linspace(0, len(result.t) - 1, _MAX_PROFILES).round().astype(int))
    colours = shades(ax, result.t[shown], label("t"))
    has_bar = len(shown) > MAX_LABELS
    for now, colour, time in zip(shown, colours, distinct(result.t[shown]), strict=True):
        for state, row in enumerate(np.atleast_2d(values[now].T)):
            text = None if state or has_bar else f"$t$ = {time}"
            ax.plot(result.grid, row, STATE_STYLES[state], color=colour, label=text)
    for state, style in enumerate(STATE_STYLES if values.ndim > 2 else (), 1):
        ax.plot([], [], style, color="0.4", label=f"state {state}")
    return finish(ax, label(result.grid_name), label(name), title(result, name))


def time_map(
    result: SolutionData,
    name: str,
    values: Array,
    shocks: Sequence[Array],
    paths: Array | None,
    found: EventsData | None,
    ax: Axes | None,
) -> Axes:
    ax = axes(ax)
    colours, exceeded = colour_scale(values, is_signed=name == "w")
    mesh = ax.pcolormesh(result.grid, result.t, values, shading="nearest", rasterized=True, **colours)
    whole_ticks = MaxNLocator(integer=True, min_n_ticks=1) if name == "count" else None
    ax.figure.colorbar(mesh, ax=ax, label=label(name), extend=exceeded, ticks=whole_ticks)
    ink = "0.2" if colours["cmap"] == "RdBu_r" else "0.9"
    for path in () if paths is None else paths:
        ax.plot(path, result.t, color=ink, linewidth=0.5)
    if paths is not None:
        ax.plot([], [], color="0.4", linewidth=0.7, label="paths")
    if points := [(x, t) for t, places in zip(result.t, shocks, strict=True) for x in places]:
        ax.plot(*np.transpose(points), "k.", markersize=3.5, label="shock")
    if found is not None:
        _mark(ax, found, result.t[0])
    ax.set(xlim=result.grid[[0, -1]], ylim=result.t[[0, -1]] if len(result.t) > 1 else None)
    return finish(ax, label(result.grid_name), label("t"), title(result, name), is_filled=True)


def fold(result: SolutionData, zeta: Array, w: Array, ax: Axes | None) -> Axes:
    """Draw the curve of all characteristics at the first time, next to the solution."""
    ax = axes(ax)
    is_inside = np.convolve(np.abs(zeta - 0.5) <= 0.5, np.ones(3), "same") > 0
    ax.plot(zeta, np.where(is_inside, w, np.nan), color="0.55", linewidth=3, alpha=0.6, label="every equilibrium")
    ax.plot(result.grid, result.fields["w"][0], color="C3", linewidth=1.2, label=result.formulation)
    ax.set_xlim(0, 1)
    return finish(ax, label("zeta"), label("w"), f"$t$ = {result.t[0]:.3g}")


def events(found: EventsData, ax: Axes | None) -> Axes:
    ax = axes(ax)
    _mark(ax, found, 0)
    ax.set(xlim=(0, 1), ylim=(0, found.horizon))
    heading = None if found.shock or found.monotonicity_loss else "no events"
    return finish(ax, label("zeta"), label("t"), heading, is_filled=True)


def _mark(ax: Axes, found: EventsData, earliest: float) -> None:
    style: dict[str, Any] = {"color": "gold", "markeredgecolor": "k", "markersize": 10, "clip_on": False, "zorder": 5}
    for event, marker, text in (
        (found.monotonicity_loss, "o", "loss of monotonicity"),
        (found.shock, "*", "first shock"),
    ):
        if event is not None and found.horizon - event.time_to_go >= earliest:
            ax.plot(event.zeta, found.horizon - event.time_to_go, marker, label=text, **style)
