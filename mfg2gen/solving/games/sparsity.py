"""Where the entries lie in the LU factors of a pass or of a chain. It depends only on the moves."""

import heapq
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Indices

CHEAP = 3
"""A factorisation is always used if it takes no more products of blocks than this, for each state and move."""

AFFORDABLE = 4_000_000
"""A factorisation that takes more products in all is never used, and stiff rates then take short intervals."""


class Sparsity(NamedTuple):
    """These are the places of the factors, as the struct Pattern has them."""

    is_exact: bool
    state: Indices
    row_start: Indices
    column: Indices
    diagonal: Indices
    block_of_link: Indices
    is_plain: Indices


def layouts(states: int, links: Indices) -> list[Sparsity]:
    """Return the one to try first, and perhaps another. Without the blocks of the moves, it is Jacobi's method."""
    each = np.arange(states)
    jacobi = Sparsity(False, each, np.arange(states + 1), each, each, np.full(links.shape, -1), 0 * each)
    if (found := _eliminate(states, links)) is None:
        return [jacobi]
    order, later, filled, products = found
    exact = _exact_layout(links, order, later)
    place, keys = np.argsort(order), np.repeat(each, np.diff(exact.row_start)) * states + exact.column
    rows, columns = np.repeat(each, [len(x) for x in later]), place[[j for x in later for j in x]]
    is_unfilled = [j not in filled[i] for i, x in zip(order, later, strict=True) for j in x]
    exact.is_plain[np.searchsorted(keys, [rows * states + columns, columns * states + rows])] = is_unfilled
    return [exact] if products <= CHEAP * (states + len(links)) else [jacobi, exact]


def chain_layout(states: int, links: Indices) -> Sparsity:
    """Return the places of an elimination in single numbers, which is cheap enough for any game."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    graph = sparse.csc_array((np.ones(len(links)), tuple(links.T)), (states, states))
    dominant = (graph + graph.T + 2 * states * sparse.identity(states)).tocsc()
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
    return Sparsity(True, np.array(order), starts, keys % states, diagonal, blocks, np.zeros(len(keys), np.intp))


def _eliminate(states: int, links: Indices) -> tuple[list[int], list[set[int]], list[set[int]], int] | None:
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
        if (products := products + degree * (degree + 1)) > AFFORDABLE:
            return None
        order[i] = neighbours[i]
        for j in order[i]:
            neighbours[j] |= order[i]
            neighbours[j] -= {i, j}
            filled[j] |= order[i] - {j}
            changed[j] = len(order)
            heapq.heappush(queue, (len(neighbours[j]), changed[j], j))
    return list(order), list(order.values()), filled, products
