"""The kinds of array that pass between modules, and some helpers."""

import ctypes
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_CACHE_LINE = 64  # Bytes.


def aligned(*shape: int, is_cleared: bool = True) -> Array:
    """Return a new array.

    It starts on a cache line, so that no vector straddles two. Unless `is_cleared`, it holds anything.
    """
    size = math.prod(shape)
    block = (np.zeros if is_cleared else np.empty)(size + _CACHE_LINE // 8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(block.data)) % _CACHE_LINE // 8
    return block[start : start + size].reshape(shape)


def combinations(axes: Sequence[Array]) -> Array:
    """Return a row for each axis, and a column for each way to take one entry from each. The last varies fastest."""
    found = np.empty((len(axes), *map(len, axes)))
    for k, axis in enumerate(axes):
        found[k] = axis.reshape(-1, *[1] * (len(axes) - 1 - k))
    return found.reshape(len(axes), -1)


def distances(points: Array, knots: Array) -> Array:
    """Return the distance from each point to the nearest of the ascending knots. It is negative beyond their ends."""
    after = knots.searchsorted(points).clip(1, len(knots) - 1)
    return np.asarray(np.minimum(points - knots[after - 1], knots[after] - points))


def components(count: int, pairs: Indices) -> Indices:
    """Return the number of each node's connected part. The parts are in the order of their first nodes."""
    least = np.arange(count)
    while (least[pairs[:, 0]] != least[pairs[:, 1]]).any():
        ends = least[pairs]
        np.minimum.at(least, ends.max(axis=1), ends.min(axis=1))
        while (least != least[least]).any():
            least = least[least]
    return np.unique(least, return_inverse=True)[1]
