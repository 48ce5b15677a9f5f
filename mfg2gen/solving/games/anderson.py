"""Anderson's acceleration, for a fixed point of a response. See kernels/network/anderson.pxi."""

import math
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array, aligned
from mfg2gen.kernels import declarations
from mfg2gen.kernels.declarations import Patience, address
from mfg2gen.numerics.failures import Stalled
from mfg2gen.numerics.krylov import NEARLY


class History:
    """This is the memory of the method, for vectors of whole slots. Rows that it never needs are never touched."""

    def __init__(self, length: int, memory: int, mixing: float = 1.0, adapts: bool = False) -> None:
        self._rows, self._gram = aligned(2, memory, length, is_cleared=False), np.zeros((2, memory, memory))
        self.record = declarations.History(length, memory, *map(address, (*self._rows, self._gram)), mixing, adapts)


class Belief(Protocol):
    """This is an expectation that can be answered. Its two vectors may change their length in a response."""

    expected: Array
    residual: Array
    noise: float
    """This is the error that the last response may have, in the units of its size."""

    def respond(self, tolerance: float, least: float) -> float:
        """Find the residual, and return its size. It may work roughly while the `least` size so far is large."""


class Persistence(NamedTuple):
    """This says how long the method keeps on."""

    memory: int
    """The next iterate draws on so many earlier ones."""
    patience: int
    """It is given up after so many rounds that fail to halve the residual,"""
    rounds: int
    """or after so many in all."""


QUICK = Persistence(memory=12, patience=5, rounds=80)
"""This serves where Newton's method is at hand."""

DOGGED = Persistence(memory=8, patience=25, rounds=500)


class Anderson:
    """This iterates on one belief. Asked again for a finer tolerance, it goes on with all that it has learnt."""

    def __init__(self, kernels: ModuleType, belief: Belief, persistence: Persistence, mixing: float) -> None:
        self._kernels, self._belief, self._persistence, self.mixing = kernels, belief, persistence, mixing
        self._history: History | None = None
        self._size = math.inf

    def converge(self, tolerance: float, is_near: bool) -> None:
        """Iterate until the belief's last response is within the tolerance, or raise Stalled.

        Unless it `is_near`, it keeps away from fixed points that the responses lead away from.
        """
        belief, patience = self._belief, Patience(self._persistence.patience, is_near, math.inf, 0)
        for _ in range(self._persistence.rounds):
            if max(self._size, belief.noise) <= tolerance:
                return
            # If only the noise is too large, the same belief is answered again.
            if tolerance < self._size < math.inf and not self._advance(patience):
                break
            self._size = belief.respond(tolerance, min(self._size, patience.best))
            progress.note(residual=self._size)
            if not self._size < math.inf:
                break
        if not max(self._size, belief.noise) <= NEARLY * tolerance:
            raise Stalled(f"iterating the responses left a residual of {min(patience.best, self._size):.1e}")

    def _advance(self, patience: Any) -> bool:
        belief = self._belief
        if self._history is None or self._history.record.length != len(belief.expected):
            self._history = History(len(belief.expected), self._persistence.memory, self.mixing, adapts=True)
        record = self._history.record
        has_hope = self._kernels.advance_by_anderson(record, patience, belief.expected, belief.residual, self._size)
        self.mixing = record.mixing
        return bool(has_hope)
