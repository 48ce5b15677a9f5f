"""Where each node of a grid lies in memory.

The nodes, with a few ghosts at each end, are cut into lanes of equal length. Eight lanes make a chunk, and are
interleaved: row r of a chunk holds the r-th node of each. A vector then never straddles two cache lines, and a
node's neighbours are the rows above and below. Each lane has a halo of rows that copy its neighbours' nodes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfg2gen.base.arrays import Array

# As in kernels/arithmetic.pxi, controls.pxi and stages.pxi.
BEHIND, AHEAD, NODE, ROLE, COUNTS, COEFFICIENTS = 10, 11, 16, 17, 18, 22
LANES, MAX_CHUNKS, STAGES = 8, 64, 10

_IN_CACHE = 640  # Up to this n, the whole grid stays in the L1 cache.
_THREADED = 16_000  # From this n, a block of steps is worth the start of a thread.
_CHUNK = 25_000  # Nodes. In a smaller chunk, the halos would cost more than 5%.


class Layout(NamedTuple):
    stride: int
    chunks: int
    rows: int
    halo: int
    places: NDArray[np.intp]
    """The place of each node."""
    nodes: NDArray[np.intp]
    """The node at each place, or the nearest one."""
    roles: Array
    edges: NDArray[np.intp]

    def allocate(self, rows: int) -> Array:
        """Zeroed rows that start on a cache line."""
        block = np.zeros(rows * self.stride + LANES)
        start = -block.__array_interface__["data"][0] % 64 // 8
        return block[start : start + rows * self.stride].reshape(rows, self.stride)


def layout(n: int, order: int, staged: bool) -> Layout:
    """`staged` says whether the steps are those of the Runge–Kutta method."""
    return (_small_layout if n <= 5000 else _layout)(n, order, staged)


def _layout(n: int, order: int, staged: bool) -> Layout:
    reach = 1 if order == 1 else 3
    chunks = 1 if n < _THREADED else min(MAX_CHUNKS, max(2, 2 ** (n // _CHUNK).bit_length() // 2))
    rows = max(4, -(-(n + 1 + 2 * reach) // (LANES * chunks)))
    if order == 1:
        halo = 1 if n <= _IN_CACHE else min(128, rows // 16)
        if staged and halo > 1:  # Only the state is exchanged, so a block of stages must be whole steps.
            halo = STAGES * max(1, halo // STAGES)
    else:
        halo = STAGES * reach if rows >= 500 else reach
    length = (rows + 2 * halo) * LANES
    stride = chunks * length
    if n > _IN_CACHE:
        stride += (200 - stride) % 512  # Spread the rows over the sets of the cache.

    lane, row = np.arange(chunks * LANES).reshape(chunks, 1, LANES), np.arange(-halo, rows + halo)[:, None]
    nodes = np.full(stride, n + reach + 1)
    nodes[: chunks * length] = (lane * rows + row - reach).ravel()
    roles = 1.0 * ((nodes >= 0) & (nodes <= n)) + ((nodes >= -reach) & (nodes <= n + reach))

    def place(node: NDArray[np.intp]) -> NDArray[np.intp]:
        lane, row = np.divmod(np.clip(node + reach, 0, n + 2 * reach), rows)
        return np.asarray(lane // LANES * length + (row + halo) * LANES + lane % LANES)

    edges = place(np.concatenate([np.arange(-3, 6), n - np.arange(-3, 6)]))
    return Layout(stride, chunks, rows, halo, place(np.arange(n + 1)), np.clip(nodes, 0, n), roles, edges)


_small_layout = lru_cache(32)(_layout)
