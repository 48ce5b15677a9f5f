"""The points at which claims are sampled: where the solution goes, and in every feature of the formulas."""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states.scale import scale_of_w

COUNT = 200
MARGIN = 0.002
"""The points keep so far from the ends, where a model may be infinite."""


class SamplePoints(NamedTuple):
    w: Array
    zeta: Array
    t: Array
    scale: float
    """This is the size of w."""

    def first(self, count: int) -> "SamplePoints":
        return SamplePoints(self.w[:count], self.zeta[:count], self.t[:count], self.scale)

    @property
    def shown(self) -> dict[str, Array]:
        return {"w": self.w, "zeta": self.zeta, "t": self.t}


def points(game: Line) -> SamplePoints:
    """Draw seeded points. Each cell of the formulas is as likely as any other, however narrow it is."""
    random, formulas = np.random.default_rng(0), game.formulas
    try:
        scale = scale_of_w(game)
    except SolveError:  # The line on `players` will say why.
        scale = 1.0

    def within(knots: Array, low: float, high: float) -> Array:
        edges = np.unique(np.clip(knots, low, high))
        cell = random.permutation(np.arange(COUNT) * (len(edges) - 1) // COUNT)
        return np.asarray(edges[cell] + np.diff(edges)[cell] * random.uniform(0.1, 0.9, COUNT))

    shares = np.union1d(formulas.in_share.knots, formulas.in_terminal_share.knots)
    w = scale * random.choice([-1, 1], COUNT) * 10 ** random.uniform(-2, 0, COUNT)
    return SamplePoints(w, within(shares, MARGIN, 1 - MARGIN), within(formulas.in_time.knots, 0, game.horizon), scale)
