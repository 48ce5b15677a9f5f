"""Pictures on a triangle: a face of the simplex, with a state at each corner."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.tri import Triangulation

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError, brief, unknown
from mfg2gen.output.figures.networks import names_along
from mfg2gen.output.figures.style import axes, colour_scale, finish
from mfg2gen.records import lattice
from mfg2gen.records.labels import States, as_label, name_of_state, names_of_moves
from mfg2gen.records.network import Network
from mfg2gen.records.results import Path, Policy, SolutionData

KINDS = ("values", "policy", "shocks")

_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
_TICKS = (0.2, 0.4, 0.6, 0.8)
_ARROWS = 14  # Along a side.
_ON_THE_FACE = 1e-9
_OUTLINE = [patheffects.withStroke(linewidth=2.6, foreground="black")]


def face_of(network: Network, states: Sequence[Any] | None) -> list[int]:
    if states is None:
        return [0, 1, 2]
    places = [network.labels.find(state) for state in states]
    if None in places:
        raise SolveError(f"In `states`, {network.labels.unknown(states[places.index(None)])}")
    if len(face := [place for place in places if place is not None]) != 3 or len(set(face)) != 3:
        raise SolveError(f"`states` must be three different states, not {brief(states)}.")
    return face


def _move_named(network: Network, given: Any) -> int | None:
    """Return the place of a move that is given as a pair of states, or as text."""
    label = as_label(given)
    return network.moves.index(label) if label in network.moves else States(names_of_moves(network.moves)).find(given)


def _state(network: Network, place: int) -> str:
    return ("state " if isinstance(network.states[place], int) else "") + names_along(network, "state")[place]


def _values(result: SolutionData, now: int, field: Any) -> tuple[Array, str]:
    own, states = result.fields, list(map(name_of_state, result.states))
    if "U" in own and (state := result.network.labels.find(field)) is not None:
        return own["U"][now, :, state], f"value in {_state(result.network, state)}"
    if field in (None, "U") and "U" in own:
        return (own["U"][now] * result.grid).sum(axis=1), r"mean value $\theta \cdot U$"
    if (name := field or "Psi") not in own:
        raise SolveError(unknown(f"field of `{result.formulation}`:", field, [*own, *states * ("U" in own)]))
    return own[name][now], r"potential $\Psi$" if name == "Psi" else "number of equilibria"


def _rates(result: SolutionData, rates: Array, field: Any) -> tuple[Array, str]:
    moves = names_of_moves(result.moves)
    if field is None:
        return (rates * result.grid[:, result.network.links[:, 0]]).sum(axis=1), "mean rate of moving"
    if (move := _move_named(result.network, field)) is None:
        raise SolveError(unknown("move", field, moves))
    return rates[:, move], f"rate of {names_along(result.network, 'move')[move]}"


def solution(
    result: SolutionData,
    now: int,
    face: list[int],
    kind: str,
    field: Any,
    policy: Policy | None,
    shocks: Array | None,
    paths: Sequence[Path],
    ax: Axes | None,
) -> Axes:
    values, text = _values(result, now, field) if policy is None else _rates(result, policy.rates[now], field)
    ax, n, d = axes(ax), result.settings["n"], len(result.states)
    counts, placed = lattice.counts(3, n), np.zeros((lattice.size(3, n), d), np.intp)
    placed[:, face] = counts
    nodes = lattice.index_of(placed)
    _colours(ax, counts, values[nodes], text, is_pale=kind == "shocks")
    if policy is not None:
        flows, (origins, targets) = policy.rates[now, nodes], result.network.links.T
        flows = flows * result.grid[nodes][:, origins]
        _arrows(ax, counts, (flows @ (np.eye(d)[targets] - np.eye(d)[origins]))[:, face])
    if shocks is not None:
        x, y = (shocks[shocks[:, face].sum(axis=1) > 1 - _ON_THE_FACE][:, face] @ _CORNERS).T
        ax.plot(x, y, ".", color="C3", markersize=3, label="shock" if len(x) else "no shock on this grid", zorder=4)
    for k, path in enumerate(paths):
        if path.states != result.states:
            raise SolveError("One of `paths` is from a game with other states.")
        x, y = (path.theta[:, face] / np.maximum(path.theta[:, face].sum(axis=1, keepdims=True), 1e-300) @ _CORNERS).T
        style: dict[str, Any] = {"color": "white", "clip_on": False, "zorder": 5}
        ax.plot(x, y, linewidth=1.1, path_effects=_OUTLINE, **style)
        ax.plot(x[0], y[0], "o", markersize=4, markeredgecolor="black", label=None if k else "path from t = 0", **style)
        ax.plot(x[-1], y[-1], "s", markersize=3.5, label=None if k else "its end", color="black", zorder=5)
    _frame(ax, [_state(result.network, k) for k in face])
    where = ", with the other states empty" if d > 3 else ""
    finish(ax, "", "", f"{result.formulation}, n = {n}, at t = {result.t[now]:.4g}{where}", is_filled=True)
    return ax


def _colours(ax: Axes, counts: np.ndarray, values: Array, text: str, is_pale: bool) -> None:
    held, both = counts[:, 2] > 0, (counts[:, 2] > 0) & (counts[:, 1] > 0)
    own, (first, second, across) = (
        np.arange(len(counts)),
        (lattice.after_move(counts, i, j) for i, j in ((2, 0), (2, 1), (1, 0))),
    )
    triangles = np.vstack([np.column_stack([own, first, second])[held], np.column_stack([own, first, across])[both]])
    x, y = (counts / counts[0].sum() @ _CORNERS).T
    mesh = Triangulation(x, y, triangles, ~np.isfinite(values[triangles]).all(axis=1))
    if not np.isfinite(values).any():
        return
    inner = values[(counts.min(axis=1) > 0) & np.isfinite(values)]
    scale, beyond = colour_scale(values, False, inner if len(inner) > len(counts) / 2 else values)
    scale |= {"cmap": "Blues"} if is_pale else {}
    picture = ax.tripcolor(mesh, np.nan_to_num(values), shading="gouraud", rasterized=True, **scale)
    ax.figure.colorbar(picture, ax=ax, label=text, shrink=0.8, extend=beyond)


def _arrows(ax: Axes, counts: np.ndarray, drift: Array) -> None:
    """Draw where the population goes."""
    n = counts[0].sum()
    chosen = np.unique(lattice.cells(lattice.counts(3, _ARROWS) / _ARROWS, n)[0][:, 0])
    way = np.nan_to_num((drift[chosen] - drift[chosen].mean(axis=1, keepdims=True)) @ _CORNERS)
    if (longest := np.linalg.norm(way, axis=1).max()) > 0:
        places = counts[chosen] / n @ _CORNERS
        ax.quiver(
            *places.T,
            *way.T,
            color="white",
            edgecolor="0.2",
            linewidth=0.3,
            angles="xy",
            scale_units="xy",
            scale=_ARROWS * longest,
            width=0.005,
        )


def _frame(ax: Axes, names: Sequence[str]) -> None:
    """Draw the triangle. Each side has the scale of the share of the corner that it leads to."""
    ax.fill(*_CORNERS.T, fill=False, edgecolor="black", linewidth=0.8, zorder=3)
    for k, name in enumerate(names):
        corner, before, after = _CORNERS[k], _CORNERS[k - 1], _CORNERS[(k + 1) % 3]
        outward = (before - after) * 0.03
        ax.annotate(
            f"all in {name}",
            corner,
            (0, 7 if k == 2 else -17),
            textcoords="offset points",
            ha="center",
            fontsize="small",
            annotation_clip=False,
        )
        for share in _TICKS:
            start, end = before + share * (corner - before), after + share * (corner - after)
            ax.plot(*np.array([start + outward / 2, end]).T, color="black", linewidth=0.3, alpha=0.35, zorder=2)
            ax.annotate(f"{share:g}", start + 1.6 * outward, ha="center", va="center", fontsize="x-small")
    ax.set(aspect="equal", xlim=(-0.09, 1.09), ylim=(-0.1, 0.94))
    ax.set_axis_off()
