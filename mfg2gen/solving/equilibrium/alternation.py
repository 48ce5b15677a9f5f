"""Solving by passes alone: the shares that players expect must be those that their response brings about.

Both methods here need memory only in proportion to the path.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, aligned
from mfg2gen.numerics.krylov import krylov
from mfg2gen.solving.games.anderson import QUICK, Anderson, Persistence
from mfg2gen.solving.games.code import NEWTON_STATES
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import LANES, Trajectory
from mfg2gen.solving.games.passes import FEW_STATES, Accuracy

RELAXING_ROUNDS = 400

FINEST = 1e-13
"""No pass has a finer tolerance than this."""

_INNER = 1e-4  # The tolerance of a pass, relative to the residual.
_FOR_DIFFERENCES = 1e-11  # The tolerance of a pass, at most, if responses are subtracted from each other.
_ROUGHEST = 1e-6  # The tolerance of a pass, far from the solution.
_REDUCTION = 0.03  # What a pass of a large game may leave of an interval's first change.
_LAST_PASS = 0.03  # Its tolerance, relative to that of the iteration.
_CAUTIOUS = 0.3  # The first mixing, where the method is not soon given up.
_TINY = 1e-300
_RELAXED = 3e-3  # A residual from which Newton's method can go on.
_REMESHED = (10, 40, 150)  # Rounds.


def _vectors(path: Trajectory) -> Array:
    """Return the path's shares as a vector, and room for a residual. See kernels/network/beliefs.pxi."""
    vectors = aligned(2, LANES * (len(path.y) * path.d + math.ceil(path.d / LANES)), is_cleared=False)
    path.tools.kernels.compare_shares(path, None, None, vectors[0])
    return vectors


def _floors(engine: Engine) -> Array:
    return engine.floors if engine.game.analysis.has_poles else np.full(engine.d, 1 / engine.d)


class Round(NamedTuple):
    """This is one response. The vectors hold shares, weighted so that their norm is that of a function of time."""

    outcome: Trajectory
    expected: Array
    residual: Array
    size: float
    """This is the largest residual, relative to the scales of the shares."""

    @classmethod
    def to(cls, engine: Engine, path: Trajectory, tolerance: float, near: Trajectory | None = None) -> "Round":
        outcome = engine.respond(path.copy(), Accuracy(tolerance), near=near)[0]
        expected, residual = _vectors(path if outcome.edges is path.edges else path.on(outcome.edges))
        size = engine.kernels.compare_shares(outcome, expected, _floors(engine), residual)
        return cls(outcome, expected, residual, size)

    def expecting(self, x: Array) -> Trajectory:
        path = self.outcome.copy()
        path.tools.kernels.expect_shares(path, x)
        return path


def accuracy_of_passes(engine: Engine, tolerance: float, residual: float) -> Accuracy:
    """Return how well a round must be solved, in an iteration with this tolerance.

    A large game leaves a part of each change to the next round. Such an error shrinks with the steps themselves.
    """
    if engine.d > FEW_STATES:
        return Accuracy(max(FINEST, _LAST_PASS * tolerance), _REDUCTION)
    return Accuracy(min(max(_INNER * residual, FINEST, 10 * _INNER * tolerance), _ROUGHEST))


class _BelievedShares:
    """This is the belief in a whole path of the shares. It works on one copy of the path."""

    def __init__(self, engine: Engine, path: Trajectory) -> None:
        self._engine, self.path = engine, path.copy()
        (self.expected, self.residual), self.noise = _vectors(path), 0.0

    def respond(self, tolerance: float, least: float) -> float:
        engine, kernels, edges = self._engine, self._engine.kernels, self.path.edges
        accuracy = accuracy_of_passes(engine, tolerance, least)
        # A belief is a sum, in which a tiny share loses its digits. If that may multiply, it is a poor guess.
        near = self.path.copy() if engine.game.analysis.rates_follow_shares and engine.d <= NEWTON_STATES else None
        kernels.expect_shares(self.path, self.expected)
        self.path, self.noise = engine.respond(self.path, accuracy, near=near)
        if self.path.edges is not edges:  # A pass has cut the mesh.
            believed = Trajectory.constant(engine.tools, edges, engine.theta0)
            kernels.expect_shares(believed, self.expected)
            self.expected, self.residual = _vectors(believed.on(self.path.edges))
        return float(kernels.compare_shares(self.path, self.expected, _floors(engine), self.residual))


class _BelievedMagnitudes:
    """This is the same belief, in the logarithms of the shares that are above their floors.

    Near a pole, the formulas feel a share's order of magnitude. A sum of beliefs would lose that, or turn negative.
    """

    def __init__(self, engine: Engine, path: Trajectory) -> None:
        self._plain, self._floors, self.noise = _BelievedShares(engine, path), engine.floors, 0.0
        self._take_the_mesh()

    def _take_the_mesh(self) -> None:
        tools, edges = self.path.tools, self.path.edges
        self._weights, self._units = (
            np.maximum(_vectors(Trajectory.constant(tools, edges, x))[0], _TINY)
            for x in (np.ones(self.path.d), self._floors)
        )
        self.expected = self.residual = self._coordinates(self._plain.expected)

    def _coordinates(self, shares: Array) -> Array:
        return np.asarray(self._weights * np.log1p(np.abs(shares) / self._units))

    @property
    def path(self) -> Trajectory:
        return self._plain.path

    def respond(self, tolerance: float, least: float) -> float:
        plain, most = self._plain, -np.log(self._floors.min())
        plain.expected = self._units * np.expm1(np.minimum(np.abs(self.expected / self._weights), most))
        size, self.noise = plain.respond(tolerance, least), plain.noise
        if len(plain.expected) != len(self.expected):
            self._take_the_mesh()
        self.residual = self._coordinates(plain.expected + plain.residual) - self.expected
        return size


class Alternation:
    """This alternates the two passes, with Anderson's acceleration. It keeps the mixing from one mesh to the next."""

    def __init__(self, persistence: Persistence) -> None:
        self._persistence, self.is_near = persistence, False
        self._last: tuple[Engine, _BelievedShares | _BelievedMagnitudes, Anderson] | None = None

    def __call__(self, engine: Engine, path: Trajectory, tolerance: float) -> Trajectory:
        if not (self._last and self._last[0] is engine and self._last[1].path is path):
            self._last = self._start(engine, path)
        _, belief, iteration = self._last
        iteration.converge(tolerance, self.is_near)
        return belief.path

    def _start(
        self, engine: Engine, path: Trajectory
    ) -> tuple[Engine, _BelievedShares | _BelievedMagnitudes, Anderson]:
        mixing = 1.0 if self._persistence is QUICK else self._last[2].mixing if self._last else _CAUTIOUS
        has_own_poles = engine.d > NEWTON_STATES and engine.game.analysis.has_poles_in_shares
        belief = (_BelievedMagnitudes if has_own_poles else _BelievedShares)(engine, path)
        return engine, belief, Anderson(engine.kernels, belief, self._persistence, mixing)


def relax(engine: Engine, path: Trajectory, fitted: Callable[[Trajectory], Trajectory]) -> Trajectory:
    """Move the beliefs a part of the way to each response, and return the best that they reach.

    Where players overreact, as to strong crowding, the part shrinks until the responses cease to swing. That is slow,
    but it needs no good start. From time to time the mesh is taken from `fitted`, which responds on one that suits.
    """
    part, last, best, least = 0.5, np.zeros(0), path, np.inf
    for done in range(RELAXING_ROUNDS):
        if done in _REMESHED:
            path = path.on(fitted(path).edges)
        now = Round.to(engine, path, _ROUGHEST)
        if (norm := float(np.linalg.norm(now.residual))) < least:
            best, least = now.expecting(now.expected), norm
        if now.size <= _RELAXED:
            break
        if len(last) == len(now.residual):
            part = part / 2 if last @ now.residual < 0 else min(0.5, 1.1 * part)
        path, last = now.expecting(now.expected + part * now.residual), now.residual
    return best


def newton_krylov(engine: Engine, path: Trajectory, tolerance: float) -> Trajectory:
    def respond_to(now: Round, expected: Array) -> Round:
        return Round.to(engine, now.expecting(expected), inner, now.outcome)

    inner = min(max(FINEST, _INNER * tolerance), _FOR_DIFFERENCES)
    return krylov(Round.to(engine, path, inner), respond_to, tolerance).outcome
