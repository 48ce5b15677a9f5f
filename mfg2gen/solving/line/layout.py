"""Where each node of a grid lies in memory.

The nodes, with a few ghosts at each end, are cut into lanes of equal length. Eight lanes make a chunk, and are
interleaved: row r of a chunk holds the r-th node of each. A vector then never straddles two cache lines, and a
node's neighbours are the rows above and below. Each lane has a halo of rows that copy its neighbours' nodes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.kernels.declarations import Role, Size

LANES = Size.LANES

_IN_CACHE = 640  # Up to this n, the whole grid stays in the L1 cache.
_THREADED = 16_000  # From this n, a block of steps is worth the start of a thread.
_CHUNK = 25_000  # Nodes. In a smaller chunk, the halos would cost more than 5%.
_DEEPEST_HALO, _ROWS_PER_HALO_ROW, _ROWS_FOR_WHOLE_STEPS = 128, 16, 500  # The halo's rows are computed twice.
_PAGE, _STAGGER = 512, 200  # Doubles. Rows that start this much further into a page fall in other sets of the cache.
_KEPT_UP_TO = 5000


class LineLayout(NamedTuple):
    stride: int
    chunks: int
    rows: int
    halo: int
    places: Indices
    """This is the place of each node."""
    nodes: Indices
    """This is the node at each place, or the nearest one."""
    roles: Array
    edges: Indices


def layout(n: int, order: int, staged: bool) -> LineLayout:
    """Lay out the memory of a run. `staged` says whether the steps are those of the Runge–Kutta method."""
    return (_small_layout if n <= _KEPT_UP_TO else _layout)(n, order, staged)


def _layout(n: int, order: int, staged: bool) -> LineLayout:
    reach = 1 if order == 1 else Size.GHOSTS
    chunks = 1 if n < _THREADED else min(Size.MAX_CHUNKS, max(2, 2 ** (n // _CHUNK).bit_length() // 2))
    rows = max(4, -(-(n + 1 + 2 * reach) // (LANES * chunks)))
    if order == 1:
        halo = 1 if n <= _IN_CACHE else min(_DEEPEST_HALO, rows // _ROWS_PER_HALO_ROW)
        if staged and halo > 1:  # Only the state is exchanged, so a block of stages must be whole steps.
            halo = Size.STAGES * max(1, halo // Size.STAGES)
    else:
        halo = Size.STAGES * reach if rows >= _ROWS_FOR_WHOLE_STEPS else reach
    length = (rows + 2 * halo) * LANES
    stride = chunks * length
    if n > _IN_CACHE:
        stride += (_STAGGER - stride) % _PAGE

    lane, row = np.arange(chunks * LANES).reshape(chunks, 1, LANES), np.arange(-halo, rows + halo)[:, None]
    nodes = np.full(stride, n + reach + 1)
    nodes[: chunks * length] = (lane * rows + row - reach).ravel()
    beyond = np.maximum(-nodes, nodes - n)
    roles = np.select([beyond <= 0, beyond <= reach], [Role.GRID_NODE, Role.GHOST], Role.PADDING).astype(float)

    def place(node: Indices) -> Indices:
        lane, row = np.divmod(np.clip(node + reach, 0, n + 2 * reach), rows)
        return np.asarray(lane // LANES * length + (row + halo) * LANES + lane % LANES)

    inwards = np.arange(Size.EDGE) - Size.GHOSTS
    edges = place(np.concatenate([inwards, n - inwards]))
    return LineLayout(stride, chunks, rows, halo, place(np.arange(n + 1)), np.clip(nodes, 0, n), roles, edges)


_small_layout = lru_cache(32)(_layout)
