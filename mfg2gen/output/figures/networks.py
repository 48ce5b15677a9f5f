"""Pictures of paths, by the names of their states and moves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError, unknown
from mfg2gen.output.figures.style import axes, finish, label, plain
from mfg2gen.output.files.schema import BY_LABEL, arrays_of
from mfg2gen.records.labels import name_of_state
from mfg2gen.records.network import Network
from mfg2gen.records.results import FiniteGameData, Path

MAX_CURVES = 10
"""More states or moves than this make a heat map."""

LABELS = {
    "theta": r"share $\theta$",
    "U": "value $U$",
    "controls": r"control $\alpha^*$",
    "rates": "rate",
    "means": "mean",
    "taxes": "tax",
}

_BRIGHTEST = 0.999  # Quantile. A point mass at the start would leave the rest of a heat map one colour.
_MAX_COLUMNS = 300


def names_along(network: Network, axis: str) -> list[str]:
    if axis == "move":
        pairs = [list(map(name_of_state, move)) for move in network.moves]
        return [plain(" → ".join(f"“{x}”" if "→" in x else x for x in pair)) for pair in pairs]
    return [plain(name_of_state(x)) for x in network.states] if axis == "state" else list(map(label, network.means))


def name_the_ticks(axis: Any, names: Sequence[str]) -> None:
    axis.set_major_locator(MaxNLocator(integer=True, nbins=8, min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(lambda place, _: names[int(place)] if 0 <= place < len(names) else ""))


def paths(members: Sequence[Path], field: str, ax: Axes | None) -> Axes:
    """Draw paths, with a colour for each state or move.

    Of several paths the first is drawn bold, and alone in a heat map.
    """
    if field not in (known := arrays_of(members[0])):
        raise SolveError(unknown("field of this path", field, known))
    ax, series, names = (
        axes(ax),
        [arrays_of(path)[field] for path in members],
        names_along(members[0].network, BY_LABEL[field].axis),
    )
    shown: Any = np.flatnonzero(np.any([x.any(axis=0) for x in series], axis=0)) if field == "controls" else []
    shown = shown if len(shown) else np.arange(len(names))  # A control that is idle says nothing.
    first = (
        "lowest potential"
        if members[0].potential is not None
        else "lowest cost"
        if len(members[0].states) > 2
        else "first"
    )
    if len(shown) > MAX_CURVES:
        if BY_LABEL[field].axis == "move":  # Moves that go the same way lie together, as all the steps up a ladder do.
            shown = shown[np.argsort(np.diff(members[0].network.links[shown])[:, 0], kind="stable")]
        _heat_map(ax, members[0].t, series[0][:, shown], [names[k] for k in shown], LABELS[field])
        return finish(
            ax,
            label("t"),
            BY_LABEL[field].axis,
            (f"Of {len(members)} equilibria, that of {first}" if len(members) > 1 else ""),
        )
    for k, (path, values) in enumerate(zip(members, series, strict=True)):
        style: dict[str, Any] = (
            {"linewidth": 0.8, "alpha": 0.6} if k else {"linewidth": 2.2 if len(members) > 1 else 1.5, "zorder": 3}
        )
        for colour, column in enumerate(shown):
            ax.plot(path.t, values[:, column], color=f"C{colour}", label=None if k else names[column], **style)
    if field == "theta":
        ax.update_datalim([(0, 0)])
    ax.margins(x=0)
    return finish(
        ax,
        label("t"),
        LABELS[field],
        (f"{len(members)} equilibria; the bold one has the {first}" if len(members) > 1 else ""),
    )


def finite_game(play: FiniteGameData, samples: int, ax: Axes | None) -> Axes:
    """Draw each state's law as a fraction of its greatest value at each time, its mean, and sample paths."""
    ax, shares = axes(ax), np.linspace(0, 1, play.players + 1)
    for k, name in enumerate(names_along(play.network, "state")):
        law, shades = play.marginal(k), LinearSegmentedColormap.from_list("", [to_rgba(f"C{k}", x) for x in (0, 0.45)])
        ax.pcolormesh(
            play.t, shares, (law.T / law.max(axis=1)), cmap=shades, vmin=0, shading="nearest", rasterized=True
        )
        for path in play.paths[:, : samples // 2, k].T:
            ax.step(play.t, path, where="post", color=f"C{k}", linewidth=0.4)
        ax.plot(play.t, play.mean[:, k], "--", color=f"C{k}", linewidth=1.6, label=name)
    ax.set(xlim=play.t[[0, -1]], ylim=(-0.02, 1.02))
    return finish(ax, label("t"), LABELS["theta"], f"The law of {play.players} players, with its mean dashed", True)


def _columns(t: Array, values: Array) -> Array:
    """Return a row for each series, over even steps of time. A pulse that is shorter than a step fills that step."""
    edges = np.linspace(t[0], t[-1], _MAX_COLUMNS + 1)
    at_edges = np.array([np.interp(edges, t, series) for series in values.T])
    image = (at_edges[:, 1:] + at_edges[:, :-1]) / 2
    low, high, column = image.T.copy(), image.T.copy(), np.searchsorted(edges[1:-1], t)
    np.minimum.at(low, column, values)
    np.maximum.at(high, column, values)
    above, below = high.T - image, image - low.T
    is_a_pulse = np.maximum(above, below) > np.abs(np.diff(at_edges))
    return np.where(is_a_pulse, np.where(above > below, high.T, low.T), image)


def _heat_map(ax: Axes, t: Array, values: Array, names: Sequence[str], text: str) -> None:
    image = _columns(t, values)
    top = np.quantile(image, _BRIGHTEST) if image.max() > 2 * np.quantile(image, _BRIGHTEST) > 0 else image.max()
    extent = (t[0], t[-1] if len(t) > 1 else t[0] + 1, -0.5, len(names) - 0.5)
    picture = ax.imshow(image, origin="lower", aspect="auto", extent=extent, vmax=top, interpolation="nearest")
    ax.figure.colorbar(picture, ax=ax, label=text, extend="max" if top < image.max() else "neither")
    name_the_ticks(ax.yaxis, names)
