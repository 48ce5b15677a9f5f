"""The record of a pass, and the rule by which it solves the linear equations of an interval.

1. Where the rates are mild, a step is explicit. The kernel sees that on each interval, from the rates themselves.
2. Where they are stiff, scalar factors precondition the iteration. They are kept for the next pass.
3. Block factors are exact, and are the last resort. Where they are cheap, as on a chain, they take over once the
   iteration would cost more than they do. Where they fill in, as on a plane, the interval is first cut a few times.

A game of a few states that has proved hard gets the block factors at once, since they cost only a few iterations.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base import resources
from mfg2gen.base.arrays import Array, aligned
from mfg2gen.kernels.declarations import Factorisation, LinearSolver, Neighbours, Pass, Pattern, Scratch, address
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.anderson import History
from mfg2gen.solving.games.code import NEWTON_STATES
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import DERIVATIVES, LANES, MODES, Trajectory
from mfg2gen.solving.games.sparsity import Blocks


class Believed(NamedTuple):
    """These are the aggregates that players expect, in the place of those of the path's shares."""

    values: Array
    """This has a slot for each aggregate on each interval, and then for each of the terminal cost."""
    width: int
    """So many are on each interval."""

    def moved(self, edges: Array, other: Array) -> "Believed":
        """Move them from one mesh to another."""
        running, final = np.split(self.values, [(len(edges) - 1) * self.width])
        running = mesh.moved(running.reshape(len(edges) - 1, self.width, LANES), edges, other)
        return self._replace(values=np.concatenate([running.reshape(-1, LANES), final]))


Given = Array | Trajectory | Believed | None
"""These are the controls at the nodes of a pass's mesh; or a path on it, to which they are the best response; or the
aggregates to which they are; or none.
"""


class Accuracy(NamedTuple):
    """This says when an interval is done."""

    tolerance: float
    reduction: float = 0.0
    """It is also done once its error is this share of its first change."""


FEW_STATES = 16
"""Up to so many states, nothing is gained by keeping factors, or by leaving a part of an interval's error for later."""

KEPT_BLOCKS = 2**24
"""Block factors are kept up to so many doubles. Scalar ones are smaller than the path, and are always kept."""

_FEW_ITERATIONS = 10  # Block factors that cost no more are used at once in a game of few states.
_PRODUCT, _INVERSE, _LINK = 1.2, 5.0, 0.25  # What these cost, where an iteration costs 1 for each state.
_STIFF = 1 / 3  # Of the intervals. Once scalar factors have failed on so many, they are not tried again on that mesh.
_MEMORY = 5  # Of Anderson's method on one interval.


def _price(game: Game, blocks: Blocks) -> float:
    """Return the number of iterations that cost as much as block factors do."""
    return (_PRODUCT * blocks.products + _INVERSE * game.d) / (game.d + _LINK * len(game.network.links))


class Passes:
    """This is the memory of both directions. It is made on first use, and the variants of an engine share it."""

    def __init__(self, game: Game, is_easy: bool = False) -> None:
        """With `is_easy`, even a game of few states is first taken to be mild."""
        self._game, self._is_easy, self._directions = game, is_easy, dict[bool, _Direction]()
        self._blocks = game.code.cheap_blocks
        self.cuts = 0
        """So many intervals have resisted a pass."""

    def record(self, forwards: bool, edges: Array, accuracy: Accuracy, given: Given, floors: Array) -> Any:
        """Return the record that the kernel takes."""
        if forwards not in self._directions:
            self._directions[forwards] = _Direction(self._game, forwards, self._blocks, self._is_easy)
        record = self._directions[forwards].record(edges, accuracy, given)
        record.floors = address(floors)
        return record

    def take_the_last_resort(self) -> bool:
        """Lay out block factors that were too dear to have ready. Tell whether the next pass has any new ones."""
        if self._blocks or not (blocks := self._game.code.any_blocks):
            return False
        if is_affordable := resources.fits(2 * len(blocks.layout.column) * LANES**2):
            self._blocks, self._directions = blocks, {}
        return is_affordable


class _Direction:
    def __init__(self, game: Game, forwards: bool, blocks: Blocks | None, is_easy: bool) -> None:
        # An interval on which the rates cannot be held gets Newton's method in full. If rates follow the shares, taxes
        # follow the values.
        d, follows = game.d, game.analysis.rates_follow_shares and (forwards or game.untaxed is not None)
        has_jacobian = follows and d <= NEWTON_STATES
        self._jacobian = aligned(has_jacobian * (Scratch.FACTOR_DOUBLES * d * d + LANES), is_cleared=False)
        self._places, self._direction = np.empty(has_jacobian * d * (d + 2), np.intp), np.zeros((2 * d + 1, LANES))
        self._change, self._work, self._position = aligned(d, LANES), aligned(d, LANES), np.zeros(d, np.intp)
        self._solvers, self._factors = list[Any](), list[Array]()
        self._record = Pass(
            forwards=forwards,
            is_linear=not game.analysis.rates_hold_shares if forwards else not follows,
            derivative=address(DERIVATIVES[int(forwards)]),
            change=address(self._change),
            jacobian=address(self._jacobian),
            places=address(self._places),
            direction=address(self._direction),
        )
        price = _price(game, blocks) if blocks else math.inf
        if is_easy or d > FEW_STATES or price > _FEW_ITERATIONS:
            self._add_scalars(game, patience=2 * price)
        if blocks:
            self._add_blocks(blocks, patience=0 if has_jacobian else math.inf)
        self._keeps, self._edges, self._kept, self._ratios = d > FEW_STATES, np.zeros(0), np.zeros(0), np.zeros(0)

    def _add(self, kind: int, size: int, **fields: Any) -> None:
        self._factors.append(aligned(size, is_cleared=False))
        memory = {"factors": address(self._factors[-1]), "size": size, "work": address(self._work)}
        self._solvers.append(LinearSolver(kind, self._record.forwards, **memory, **fields))

    def _add_scalars(self, game: Game, patience: float) -> None:
        forwards, size = self._record.forwards, LANES * (game.d + len(game.network.links) // LANES + 1)
        leaving, entering = (Neighbours(*map(address, x)) for x in game.code.ordering[:2])
        own, modes = entering if forwards else leaving, address(MODES[forwards])
        self._add(
            Factorisation.SCALARS,
            size,
            patience=patience,
            modes=modes,
            leaving=leaving,
            own=own,
            opposite=address(game.code.ordering.opposite),
        )
        self._history = History(LANES * game.d, _MEMORY)
        self._record.history = self._history.record

    def _add_blocks(self, blocks: Blocks, patience: float) -> None:
        count = len(blocks.layout.column)
        self._add(
            Factorisation.BLOCKS,
            count * LANES**2,
            patience=patience,
            derivative=self._record.derivative,
            pattern=Pattern(count, *map(address, blocks.layout)),
            position=address(self._position),
        )

    def record(self, edges: Array, accuracy: Accuracy, given: Given) -> Any:
        record, count = self._record, len(edges) - 1
        record.tolerance, record.reduction = accuracy
        record.controls = record.policy = record.believed = None
        if isinstance(given, Trajectory):
            record.policy = address(given.y)
        elif isinstance(given, Believed):
            record.believed, record.aggregates = address(given.values), given.width
        elif given is not None:
            record.controls = address(given)
        if edges is not self._edges:
            self._start(edges, *self._solvers)
        elif record.fallbacks > _STIFF * count and count * self._solvers[1].size <= KEPT_BLOCKS:
            self._start(edges, self._solvers[1])
        record.fallbacks = record.iterations = record.left = 0
        return record

    def _start(self, edges: Array, first: Any, second: Any = None) -> None:
        record, size = self._record, (len(edges) - 1) * first.size
        self._edges, record.solvers, record.kept = edges, (first, second or LinearSolver()), None
        if self._keeps:
            self._kept = self._kept if len(self._kept) >= size else aligned(size, is_cleared=False)
            self._ratios = np.zeros(len(edges) - 1)
            record.kept, record.ratios = address(self._kept), address(self._ratios)
