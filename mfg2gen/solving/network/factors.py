"""The records of the two sweeps, with the memory for their matrices."""

from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array, aligned
from mfg2gen.kernels.declarations import Pattern, Sweep, address
from mfg2gen.solving.network.mesh import DERIVATIVES, LANES, Trajectory
from mfg2gen.solving.network.patterns import Layout

Given = Array | Trajectory | None
"""The controls at the nodes of a sweep's mesh; or a path on it, to which they are the best response; or none."""

KEPT_FROM, KEPT_DOUBLES = 17, 2**24
"""From so many states, and up to this size, the factors of each interval serve the next sweeps on the same mesh."""


class Sweeps:
    def __init__(self, layouts: list[Layout], floors: Array) -> None:
        d, first = len(floors), layouts[0]
        self._scratch = aligned(d, LANES), np.zeros(d, np.intp)
        self._blocks = aligned(max(len(x.column) for x in layouts) + 1, LANES, LANES, is_cleared=False)
        patterns = tuple(Pattern(len(x.column), x.is_exact, *map(address, (*x[1:], self._blocks))) for x in layouts)
        self._records = [
            Sweep(
                forwards=forwards,
                derivative=address(derivative),
                floors=address(floors),
                patterns=patterns,
                change=address(self._scratch[0]),
                position=address(self._scratch[1]),
            )
            for forwards, derivative in enumerate(DERIVATIVES)
        ]
        self._size = (len(first.column) + 1) * LANES**2 if d >= KEPT_FROM else 0
        self._edges: list[Array | None] = [None, None]
        self._kept = [(np.zeros(0), np.zeros(0))] * 2

    def record(self, forwards: bool, edges: Array, tolerance: float, given: Given) -> Any:
        record, count = self._records[forwards], len(edges) - 1
        record.tolerance, record.controls, record.policy = tolerance, None, None
        if isinstance(given, Trajectory):
            record.policy = address(given.y)
        elif given is not None:
            record.controls = address(given)
        if edges is not self._edges[forwards]:
            self._edges[forwards], record.kept = edges, None
            if 0 < count * self._size <= KEPT_DOUBLES:
                blocks = self._kept[forwards][0]
                blocks = blocks if len(blocks) >= count * self._size else aligned(count * self._size, is_cleared=False)
                self._kept[forwards] = blocks, np.zeros(count)
                record.kept, record.ratios = map(address, self._kept[forwards])
        return record
