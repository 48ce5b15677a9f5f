"""Many boxes at once, and cutting them up."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfg2gen.base.arrays import Array, Indices, Mask, combinations
from mfg2gen.formulas.inputs import Input
from mfg2gen.formulas.intervals import Interval

FEW = 32
"""A pass over this many boxes costs about as much as one over a single box, so they are cut into more pieces."""

_TIE = 1e-6
"""Between sides whose cuts help equally to within this, the longer one is cut."""


class Boxes(NamedTuple):
    names: tuple[Input, ...]
    low: Array
    """This has the shape (len(names), count), as has `high`."""
    high: Array

    @classmethod
    def between(cls, sides: Mapping[Input, Interval]) -> "Boxes":
        """Return every combination of one interval from each side."""
        return cls(tuple(sides), *map(combinations, zip(*sides.values(), strict=True)))

    @property
    def number(self) -> int:
        return int(self.low.shape[1])

    @property
    def intervals(self) -> dict[Input, Interval]:
        return dict(zip(self.names, map(Interval, self.low, self.high), strict=True))

    @property
    def centres(self) -> dict[Input, Array]:
        return dict(zip(self.names, (self.low + self.high) / 2, strict=True))

    @property
    def corners(self) -> dict[Input, Array]:
        """These are the corners of the boxes. Each coordinate has the shape (corners, count)."""
        ends = np.array(list(product(*zip(self.low, self.high, strict=True))))
        return dict(zip(self.names, ends.swapaxes(0, 1), strict=True))

    def only(self, chosen: Mask | Indices) -> "Boxes":
        return Boxes(self.names, self.low[:, chosen], self.high[:, chosen])

    def best_sides(self, badness: Callable[["Boxes"], Any], lengths: NDArray[Any]) -> Indices:
        """Return the side of each box to cut: that which, shrunk to its middle, leaves the least `badness`.

        `lengths` has the shape of `low`, and says how long each side is by comparison with the others.
        """
        if len(self.names) == 1:
            return np.zeros(self.number, np.intp)
        left = np.empty(self.low.shape)
        for side, middle in enumerate(self.centres.values()):
            flat = Boxes(self.names, self.low.copy(), self.high.copy())
            flat.low[side] = flat.high[side] = middle
            left[side] = np.nan_to_num(badness(flat))
        return np.asarray(np.argmin(left - _TIE * lengths / lengths.max(axis=0), axis=0))

    def cut(self, sides: Indices, pieces: int | None = None) -> "Boxes":
        """Cut each box in equal pieces along its side."""
        pieces = pieces or (8 if self.number <= FEW else 2)
        each = np.arange(self.number)
        edges = np.linspace(self.low[sides, each], self.high[sides, each], pieces + 1, axis=1)
        low, high = (np.repeat(ends[..., None], pieces, axis=2) for ends in (self.low, self.high))
        low[sides, each], high[sides, each] = edges[:, :-1], edges[:, 1:]
        return Boxes(self.names, low.reshape(len(low), -1), high.reshape(len(high), -1))
