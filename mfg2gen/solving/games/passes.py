"""The record of a pass, with the memory for its matrices."""

from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array, aligned
from mfg2gen.kernels.declarations import LinearSolver, Pass, Pattern, Scratch, address
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import DERIVATIVES, LANES, Trajectory
from mfg2gen.solving.games.sparsity import Sparsity

Given = Array | Trajectory | None
"""These are the controls at the nodes of a pass's mesh; or a path on it, to which they are the best response; or
none.
"""

NEWTON_STATES = 64
"""Up to so many states, a dense Jacobian on an interval can be afforded."""

KEPT_FROM, KEPT_DOUBLES = 17, 2**24
"""From so many states, and up to this size, the factors of each interval serve the next passes on the same mesh."""


# These are the ratios that the struct LinearSolver describes, for Jacobi's method and for exact factors.
_WORN, _HOPELESS = (0.3, 0.03), (0.6, 0.5)
_STIFF = 1 / 3  # Of the intervals. Once Jacobi's method has failed on so many, it is not tried again on that mesh.


class Passes:
    """This is the memory of both directions. It is made on first use, and the variants of an engine share it."""

    def __init__(self, game: Game) -> None:
        self._game, self._directions = game, dict[bool, _Direction]()
        self.cuts = 0
        """So many intervals have resisted a pass."""

    def record(self, forwards: bool, edges: Array, tolerance: float, given: Given, floors: Array) -> Any:
        """Return the record that the kernel takes."""
        if forwards not in self._directions:
            game = self._game
            # If rates follow the shares, taxes follow the values.
            has_jacobian = game.analysis.rates_follow_shares and game.d <= NEWTON_STATES and (forwards or game.untaxed)
            self._directions[forwards] = _Direction(game.code.layouts, game.d, forwards, bool(has_jacobian))
        record = self._directions[forwards].record(edges, tolerance, given)
        record.floors = address(floors)
        return record


class _Direction:
    def __init__(self, layouts: list[Sparsity], d: int, forwards: bool, has_jacobian: bool) -> None:
        """With `has_jacobian`, an interval on which the rates cannot be held gets Newton's method in full."""
        self._jacobian = aligned(has_jacobian * (Scratch.FACTOR_DOUBLES * d * d + LANES), is_cleared=False)
        self._places, self._direction = np.empty(has_jacobian * d * (d + 2), np.intp), np.zeros((2 * d + 1, LANES))
        self._scratch = aligned(d, LANES), np.zeros(d, np.intp)
        self._blocks = aligned(max(len(x.column) for x in layouts) + 1, LANES, LANES, is_cleared=False)
        has_a_successor = len(layouts) > 1, has_jacobian
        self._solvers = [
            LinearSolver(
                pattern=Pattern(len(layout.column), *map(address, (*layout[1:], self._blocks))),
                is_transposed=forwards,
                derivative=address(DERIVATIVES[int(forwards)]),
                position=address(self._scratch[1]),
                is_direct=layout.is_exact,
                worn=_WORN[layout.is_exact],
                hopeless=_HOPELESS[layout.is_exact] if has_a_successor[layout.is_exact] else np.inf,
            )
            for layout in layouts
        ]
        self._record = Pass(
            forwards=forwards,
            derivative=address(DERIVATIVES[int(forwards)]),
            change=address(self._scratch[0]),
            jacobian=address(self._jacobian),
            places=address(self._places),
            direction=address(self._direction),
        )
        self._keeps, self._edges, self._kept, self._ratios = d >= KEPT_FROM, np.zeros(0), np.zeros(0), np.zeros(0)

    def record(self, edges: Array, tolerance: float, given: Given) -> Any:
        record, count = self._record, len(edges) - 1
        record.tolerance, record.controls, record.policy = tolerance, None, None
        if isinstance(given, Trajectory):
            record.policy = address(given.y)
        elif given is not None:
            record.controls = address(given)
        if edges is not self._edges:
            self._start(edges, *self._solvers)
        elif record.fallbacks > _STIFF * count:
            self._start(edges, self._solvers[1])
        record.fallbacks = record.iterations = 0
        return record

    def _start(self, edges: Array, first: Any, second: Any = None) -> None:
        record, size = self._record, (len(edges) - 1) * (first.pattern.count + 1) * LANES**2
        self._edges, record.solvers, record.kept = edges, (first, second or LinearSolver()), None
        if self._keeps and size <= KEPT_DOUBLES:
            self._kept = self._kept if len(self._kept) >= size else aligned(size, is_cleared=False)
            self._ratios = np.zeros(len(edges) - 1)
            record.kept, record.ratios = address(self._kept), address(self._ratios)
