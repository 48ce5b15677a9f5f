"""A player's Markov chain at given rates: her values, and her law in the long run. See kernels/network/chain.pxi."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.kernels.declarations import Pattern, address
from mfg2gen.solving.games.code import Code

LEAST_SHARE = 1e-270
"""A share of a law that is smaller counts as 0."""

_VANISHING = 1e-290  # Of the fastest rate. A law is the limit of the discounted one as the discount goes to 0.


class Chain:
    """This is the factors of shift − Q, where Q is the generator of the moves at these rates."""

    def __init__(self, code: Code, rates: Array, shift: float) -> None:
        layout, self._kernels = code.chain_layout, code.kernels
        self._order, self._entries = layout.state, np.zeros(len(layout.column))
        self._entries[layout.block_of_link[:, 0]] = rates.clip(0)
        self._pattern = Pattern(len(layout.column), *map(address, (*layout[1:], self._entries)))
        self._kernels.factor_chain(self._pattern, np.full(len(self._order), shift), np.empty_like(self._order))

    def solve(self, right: Array, is_transposed: bool = False) -> Array:
        ordered, found = right[self._order], np.empty(len(right))
        self._kernels.solve_chain(self._pattern, ordered, is_transposed)
        found[self._order] = ordered
        return found


def long_run_law(code: Code, rates: Array, start: Array) -> Array:
    """Return the shares that these tend to at fixed rates. Groups that never mix keep their masses."""
    law = _VANISHING * Chain(code, rates / (rates.max() or 1), _VANISHING).solve(start.clip(0), is_transposed=True)
    return np.asarray(np.where(law < LEAST_SHARE, 0, law))
