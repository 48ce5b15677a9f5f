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

    def __init__(self, code: Code, rates: Array, shift: float, unit: float = 1.0) -> None:
        """Factorise. The rates are divided by the unit, and the shift is not."""
        layout, self._kernels = code.chain_layout, code.kernels
        self._entries, self._scratch = np.empty(len(layout.column)), np.empty(2 * len(layout.state))
        self._pattern = Pattern.from_buffer_copy(code.chain_pattern)
        self._pattern.blocks = address(self._entries)
        self._kernels.factor_chain(self._pattern, np.ascontiguousarray(rates), shift, unit, self._scratch)

    def solve(self, right: Array, is_transposed: bool = False) -> Array:
        found = np.empty(len(right))
        self._kernels.solve_chain(self._pattern, np.ascontiguousarray(right), found, self._scratch, is_transposed)
        return found


def long_run_law(code: Code, rates: Array, start: Array) -> Array:
    """Return the shares that these tend to at fixed rates. Groups that never mix keep their masses."""
    law = Chain(code, rates, _VANISHING, rates.max() or 1).solve(np.maximum(start, 0), is_transposed=True)
    law[law < LEAST_SHARE / _VANISHING] = 0
    return _VANISHING * law
