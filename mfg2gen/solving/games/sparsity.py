"""Where the entries lie in the LU factors of a pass or of a chain. It depends only on the moves."""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfg2gen.base.arrays import Indices
from mfg2gen.solving.games.mesh import LANES

CHEAP, FEW_PRODUCTS = 5, 100_000
"""Block factors are laid out beforehand if they take no more products of blocks than the first for each state and
move, as on a chain; or than the second in all, in a game that is small enough for dense matrices.
"""

AFFORDABLE = 4_000_000
"""Block factors that take more products in all are never used, and stiff rates then take short intervals."""

_STRETCH, _FRONT = 64, 4  # The least length of a stretch of states, and the states that its fronts should have.
_CLEARLY_LESS = 0.8  # The user's own order of the states suits the memory, and is left only for so much less fill.


class Sparsity(NamedTuple):
    """These are the places of exact factors, as the struct Pattern has them."""

    state: Indices
    row_start: Indices
    column: Indices
    diagonal: Indices
    block_of_link: Indices
    is_plain: Indices


class Blocks(NamedTuple):
    layout: Sparsity
    products: int
    """It takes so many products of blocks to factorise."""


class Neighbours(NamedTuple):
    """These are the links at one end of which each state lies, as the struct Neighbours has them."""

    earlier: NDArray[np.intc]
    later: NDArray[np.intc]


class Ordering(NamedTuple):
    leaving: Neighbours
    entering: Neighbours
    opposite: NDArray[np.intc]
    """This is the link that leads back along each, or −1."""


def ordering(states: int, links: Indices) -> Ordering:
    """Order the states for scalar factors, which leave out all fill and so are best where there would be least.

    That is the user's order, or else Cuthill and McKee's in reverse, which goes along a chain and across a grid.
    """

    def fill(order: Indices) -> float:
        later = np.bincount(np.argsort(order)[pairs].min(axis=1))
        return float(later @ (later - 1))

    def rows(own: Indices, others: Indices, turn: Indices) -> NDArray[np.intc]:
        """List the links with states whose turn comes first. The one just before is waited for last."""
        kept = np.flatnonzero(turn[others] < turn[own])
        state, link = np.append(others[kept], np.arange(states)), np.append(kept, np.full(states, -1))
        by = np.lexsort([turn[state], np.append(turn[own[kept]], turn)])
        return np.column_stack([LANES * state[by], link[by]]).astype(np.intc)

    order, codes = np.arange(states), np.unique(np.sort(links, axis=1) @ [states, 1])
    pairs: Indices = np.column_stack(np.divmod(codes, states))
    if states > _STRETCH // _FRONT:  # Fewer are not worth the import.
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        banded = reverse_cuthill_mckee(_graph(states, links).tocsr(), symmetric_mode=True)
        order = banded if fill(banded) < _CLEARLY_LESS * fill(order) else order
    turn = _interleaved(np.argsort(order), pairs)
    leaving, entering = (Neighbours(rows(i, j, turn), rows(i, j, -turn)) for i, j in (links.T, links.T[::-1]))
    by = np.argsort(keys := links @ [states, 1])
    nearest = by[np.searchsorted(keys, back := links @ [1, states], sorter=by).clip(0, len(by) - 1)]
    return Ordering(leaving, entering, np.where(keys[nearest] == back, nearest, -1).astype(np.intc))


def _interleaved(turn: Indices, pairs: Indices) -> Indices:
    """Return other turns that keep the order of each pair, but in which a state seldom needs the one just before it.

    The processor can then work on several at once. Each stretch of states is taken front by front.
    """
    first, second = np.sort(turn[pairs], axis=1).T
    stretch, front = np.arange(len(turn)) // max(_STRETCH, _FRONT * (second - first).max()), [0] * len(turn)
    by = np.argsort(second)
    for earlier, later in np.column_stack([first, second])[by][(stretch[first] == stretch[second])[by]].tolist():
        front[later] = max(front[later], front[earlier] + 1)
    return np.argsort(np.lexsort(np.array([front, stretch])))[turn]


def blocks(states: int, links: Indices, most: float) -> Blocks | None:
    """Lay out the block factors, unless they take more products than `most`."""
    if (found := _eliminate(states, links, most)) is None:
        return None
    each, (order, later, filled, products) = np.arange(states), found
    exact = _exact_layout(links, order, later)
    place, keys = np.argsort(order), np.repeat(each, np.diff(exact.row_start)) * states + exact.column
    rows, columns = np.repeat(each, [len(x) for x in later]), place[[j for x in later for j in x]]
    is_unfilled = [j not in filled[i] for i, x in zip(order, later, strict=True) for j in x]
    exact.is_plain[np.searchsorted(keys, [rows * states + columns, columns * states + rows])] = is_unfilled
    return Blocks(exact, products)


def _graph(states: int, links: Indices) -> Any:
    """Return the symmetric sparse matrix that has an entry wherever a move joins two states."""
    from scipy import sparse

    graph = sparse.csc_array((np.ones(len(links)), tuple(links.T.astype(np.intc))), (states, states))
    return graph + graph.T


def chain_layout(states: int, links: Indices) -> Sparsity:
    """Return the places of an elimination in single numbers, which is cheap enough for any game."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    dominant = (_graph(states, links) + 2 * states * sparse.identity(states)).tocsc()
    place = splu(dominant, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c
    later: list[set[int]] = [set() for _ in range(states)]
    for first, second in np.sort(place[links], axis=1).tolist():
        later[first].add(second)
    for own in later:  # The neighbours of a state become those of the next among them.
        if own:
            following = min(own)
            later[following] |= own - {following}
    order = np.argsort(place).tolist()
    return _exact_layout(links, order, [{order[k] for k in own} for own in later])


def _exact_layout(links: Indices, order: list[int], later: list[set[int]]) -> Sparsity:
    """Lay out the factors, from the order of the states and the neighbours that each has when its turn comes."""
    states, place = len(order), np.argsort(order)
    each = np.arange(states)
    rows, columns = np.repeat(each, [len(x) for x in later]), place[[j for x in later for j in x]]
    keys = np.unique(np.concatenate([rows * states + columns, columns * states + rows, each * (states + 1)]))
    origin, target = place[links.T]
    blocks = np.searchsorted(keys, np.column_stack([origin * states + target, target * states + origin]))
    starts, diagonal = np.searchsorted(keys, np.arange(states + 1) * states), np.searchsorted(keys, each * (states + 1))
    return Sparsity(np.array(order), starts, keys % states, diagonal, blocks, np.zeros(len(keys), np.intp))


def _eliminate(
    states: int, links: Indices, most: float
) -> tuple[list[int], list[set[int]], list[set[int]], int] | None:
    """Eliminate by least degree.

    Return the order, the neighbours that each state has when its turn comes, those of them whose blocks are filled by
    then, and the work.

    Of equals, the one that has waited longest comes first. Then a row seldom needs the one just before it.
    """
    neighbours: list[set[int]] = [set() for _ in range(states)]
    for i, j in links.tolist():
        neighbours[i].add(j)
        neighbours[j].add(i)
    queue, changed = sorted((len(own), 0, i) for i, own in enumerate(neighbours)), [0] * states
    order: dict[int, set[int]] = {}
    filled, products = [set[int]() for _ in range(states)], 0
    while queue:
        degree, since, i = heapq.heappop(queue)
        if i in order or since != changed[i]:
            continue
        if (products := products + degree * (degree + 1)) > most:
            return None
        order[i] = neighbours[i]
        for j in order[i]:
            neighbours[j] |= order[i]
            neighbours[j] -= {i, j}
            filled[j] |= order[i] - {j}
            changed[j] = len(order)
            heapq.heappush(queue, (len(neighbours[j]), changed[j], j))
    return list(order), list(order.values()), filled, products
