"""Where the nodes of the simplex lie in memory.

A row holds the nodes that differ only in the last two states, and is padded to whole vectors with at least one zero.
A slab holds all the rows with some consecutive counts in the first state, so a move leads at most into the next slab.
"""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Indices
from mfg2gen.kernels.declarations import Size
from mfg2gen.records import lattice

_RING_SLABS = 3


class SimplexLayout(NamedTuple):
    rows: np.ndarray
    """This is the table that `Entry` describes, with a last row that only says where the others end."""
    slab_rows: Indices
    places: Indices
    """This is the place of each node in a field."""
    stride: int
    width: int
    """This is the length of a field, and of a row of a ring."""


def _odd_vectors(length: int) -> int:
    """Round a length to an odd number of vectors.

    Arrays that lie so far apart fall into different sets of the cache.
    """
    return int(length // Size.LANES + 2 | 1) * Size.LANES


def layout(d: int, n: int, least_slab: int) -> SimplexLayout:
    counts = lattice.counts(d - 1, n)  # Of each row, with the last two states as one.
    left, kinds = counts[:, -1], range(d - 1)
    vectors = (left + 1) // Size.LANES + 1
    starts = Size.LANES * np.concatenate([[1], 1 + vectors.cumsum()])

    firsts = [0]
    for row in np.flatnonzero(np.diff(counts[:, 0])) + 1:
        if starts[row] - starts[firsts[-1]] >= least_slab:
            firsts.append(int(row))
    slab_rows = np.array([*firsts, len(left)], np.intp)
    slab = np.repeat(np.arange(len(firsts)), np.diff(slab_rows))
    room = int(np.diff(starts[slab_rows]).max()) + 2 * Size.LANES
    rings = slab % _RING_SLABS * room + Size.LANES + starts[:-1] - starts[slab_rows[slab]]

    beside = np.column_stack([lattice.after_move(counts, i, j) for i in kinds for j in kinds])
    table = np.column_stack([starts[:-1], rings, vectors, left, counts[:, :-1], starts[beside], rings[beside]])
    places = np.repeat(starts[:-1] - (left + 1).cumsum() + left + 1, left + 1)
    places += np.arange(len(places))
    rows = np.vstack([table, np.full(table.shape[1], starts[-1])]).astype(np.int32)
    return SimplexLayout(rows, slab_rows, places, _odd_vectors(starts[-1]), _odd_vectors(_RING_SLABS * room))
