"""The ways to place n players in d states, in the order of a dictionary. Divided by n, they are the nodes of a grid."""

import math

import numpy as np

from mfg2gen.base.arrays import Array, Indices

MAX_STATES = 5


def size(d: int, n: int) -> int:
    return math.comb(n + d - 1, d - 1)


def counts(d: int, n: int) -> Indices:
    """Return the counts of players at every node, in the shape (size, d)."""
    found = np.array([[n]], np.intp)
    for _ in range(d - 1):
        ways = found[:, -1] + 1
        found = np.repeat(found, ways, axis=0)
        taken = np.arange(len(found)) - np.repeat(ways.cumsum() - ways, ways)
        found = np.column_stack([found[:, :-1], taken, found[:, -1] - taken])
    return found


def index_of(placed: Indices) -> Indices:
    """Return the row of `counts` that each is."""
    d, left = placed.shape[-1], np.cumsum(placed[..., ::-1], axis=-1)[..., ::-1]
    sizes, index = np.ones(left.max(initial=0) + 1, np.intp), np.zeros(placed.shape[:-1], np.intp)
    for state in range(d - 2, -1, -1):
        sizes = sizes.cumsum()
        index += sizes[left[..., state]] - sizes[left[..., state + 1]]
    return index


def after_move(placed: Indices, i: int, j: int) -> Indices:
    """Return the index of each once a player has gone from state i to j; or its own, if there is nobody to go."""
    moved, can = placed.copy(), placed[:, i] > 0
    moved[:, i] -= can
    moved[:, j] += can
    return index_of(moved)


def nearest(shares: Array, n: int) -> Indices:
    """Round shares to counts. The largest remainders are rounded up."""
    placed = np.floor(shares * n).astype(np.intp)
    placed[np.argsort(placed - shares * n, kind="stable")[: n - placed.sum()]] += 1
    return placed


def cells(shares: Array, n: int) -> tuple[Indices, Array]:
    """Return, for shares of shape (..., d), the corners of the small simplex that each lies in, and their weights."""
    sums = np.maximum.accumulate(np.cumsum(shares[..., :-1] * n, axis=-1).clip(0, n), axis=-1)
    base = np.minimum(np.floor(sums), n - 1)
    # Of equal remainders the later goes first, so that the sums still ascend.
    order = sums.shape[-1] - 1 - np.argsort((base - sums)[..., ::-1], axis=-1, kind="stable")
    remainders = np.take_along_axis(sums - base, order, axis=-1)
    is_raised = np.argsort(order, axis=-1)[..., None, :] < np.arange(shares.shape[-1])[:, None]
    corners = np.diff(base.astype(np.intp)[..., None, :] + is_raised, axis=-1, prepend=0, append=n)
    return index_of(corners), -np.diff(remainders, axis=-1, prepend=1, append=0)
