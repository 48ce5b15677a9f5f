"""Numbers read off the fields on the simplex: values between nodes, the policy, shocks and errors."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.records import lattice
from mfg2gen.records.results import Policy, SolutionData
from mfg2gen.solving.line import fronts
from mfg2gen.solving.simplex.view import Simplex, respond

_SHORTEST_LINE = 2 * fronts.SHARP  # Nodes. On a shorter one, nothing can stand out.


def counts_of(result: SolutionData) -> Indices:
    return np.rint(result.grid * result.settings["n"]).astype(np.intp)


def interpolate(result: SolutionData, values: Array, theta: Array, t: Array) -> Array:
    """Interpolate linearly in each small simplex, and in t. `values` has the shape (times, nodes, ...)."""
    corners, weights = lattice.cells(theta, result.settings["n"])
    row, trailing = np.interp(t, result.t, np.arange(len(result.t))), (None,) * (values.ndim - 2)

    def at(rows: Array) -> Array:
        own = weights[(..., *trailing)]
        return np.sum(own * np.where(own > 0, values[rows.astype(int)[..., None], corners], 0), axis=t.ndim)

    early, late = at(np.floor(row)), at(np.ceil(row))
    return np.asarray(early + (row % 1)[(..., *trailing)] * (late - early))


def neighbours(counts: Indices) -> Indices:
    """Return where a move from i to j leads, by [node, i, j].

    If state i is empty, it is where that move leads from the node with a player more there. [node, i, i] is that node.
    """
    d, found = counts.shape[1], np.empty((*counts.shape, counts.shape[1]), np.intp)
    for i in range(d):
        held, is_empty = counts.copy(), counts[:, i] == 0
        held[is_empty, counts[is_empty].argmax(axis=1)] -= 1
        held[is_empty, i] += 1
        found[:, i] = np.column_stack([lattice.after_move(held, i, j) for j in range(d)])
    return found


def values_by_state(result: SolutionData, now: int, beside: Indices | None = None) -> Array:
    """Return U at the nodes; or of a potential, the values that each state's players act on, of shape (nodes, d, d)."""
    if "U" in result.fields:
        return np.asarray(result.fields["U"][now])
    Psi = result.fields["Psi"][now][neighbours(counts_of(result)) if beside is None else beside]
    return np.asarray(result.settings["n"] * (Psi - np.einsum("nii->ni", Psi)[..., None]))


def policy(game: Simplex, result: SolutionData) -> Policy:
    """Return the policy at each time and node. The last axis is the move."""
    shares = game.seen(result.grid, result.settings["n"] if result.has_grid_error else None)
    beside, found = None if "U" in result.fields else neighbours(counts_of(result)), []
    engine = game.engine()
    for now, t in enumerate(result.t.clip(*game.calendar.inside)):
        U = values_by_state(result, now, beside)
        is_known = np.isfinite(U).reshape(len(U), -1).all(axis=1, keepdims=True)
        own = respond(
            engine, np.nan_to_num(U), shares, np.full(len(U), t), engine.game.slots.controls, engine.game.slots.rates
        )
        found.append(np.where(is_known, own, np.nan))
    return Policy(*np.swapaxes(found, 0, 1))


def _lines(counts: Indices, i: int, j: int) -> Iterator[Indices]:
    """Return the nodes along each line on which state i gains what state j loses."""
    others = np.delete(counts, [i, j], axis=1)
    order = np.lexsort((counts[:, i], *others.T))
    return (x for x in np.split(order, np.flatnonzero(counts[order, i] == 0)[1:]) if len(x) >= _SHORTEST_LINE)


def shocks(result: SolutionData, now: int) -> Array:
    """Return the places where Uⁱ − Uʲ drops at once as players go from j to i, in the shape (places, d)."""
    counts, places = counts_of(result), [np.zeros((0, result.grid.shape[1]))]
    values = result.fields[result.main_field][now]
    for i, j in combinations(range(counts.shape[1]), 2):
        for line in _lines(counts, i, j):
            gain = values[line, i] - values[line, j] if values.ndim > 1 else np.gradient(values[line])
            along = fronts.shocks(np.linspace(0, 1, len(line)), gain, True, None)[:, None]
            places.append(result.grid[line[0]] + along * (result.grid[line[-1]] - result.grid[line[0]]))
    return np.vstack(places)


def richardson(coarse: SolutionData, fine: SolutionData) -> dict[str, Array]:
    """Estimate the error from a run on a grid twice as fine. Near a shock in U it is the whole jump."""
    counts, name = counts_of(coarse), coarse.main_field
    ours, theirs = coarse.fields[name], fine.fields[name]
    error = 2 * np.abs(ours - theirs[:, lattice.index_of(2 * counts)])
    for i, j in combinations(range(counts.shape[1]), 2) if name == "U" else ():
        for line in _lines(counts, i, j):
            share = np.arange(2 * len(line) - 1)[:, None] * (
                np.eye(counts.shape[1], dtype=np.intp)[[i]] - np.eye(counts.shape[1], dtype=np.intp)[[j]]
            )
            finer = lattice.index_of(2 * counts[line[0]] + share)
            for now in range(len(coarse.t)):
                jump = np.zeros(len(line))
                fronts.cover(
                    jump, ours[now, line, i] - ours[now, line, j], theirs[now, finer, i] - theirs[now, finer, j]
                )
                error[now, line] = np.maximum(error[now, line], jump[:, None])
    return {name: error}
