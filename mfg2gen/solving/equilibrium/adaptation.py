"""Solving on a mesh, and fitting the mesh to the solution, in turn."""

import copy
from collections.abc import Callable
from enum import Enum

import numpy as np

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array
from mfg2gen.numerics.failures import Stalled
from mfg2gen.solving.equilibrium import refinement, small_shares
from mfg2gen.solving.equilibrium.alternation import Alternation, newton_krylov
from mfg2gen.solving.equilibrium.by_aggregates import ByAggregates
from mfg2gen.solving.equilibrium.newton import newton
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.anderson import DOGGED, QUICK
from mfg2gen.solving.games.code import NEWTON_STATES
from mfg2gen.solving.games.engine import Engine, NotFinite, fits_newton
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import Trajectory
from mfg2gen.solving.games.passes import FEW_STATES, Accuracy

ROUGH = 1e-3
"""This is the tolerance of a guess, and of the paths on the way to the one that is wanted."""

MISSED = 100
"""A path whose error is larger than so many tolerances says so."""

FIRST_INTERVALS = 4
SMALL = 32
"""Up to so many states, Newton's method on the whole path is quicker than that on the passes."""

ITERATION = 0.03
"""This is the tolerance of an iteration, relative to that of the mesh."""

_DEAR_ITERATION = 0.1  # The same for all the shares of a large game, where each digit takes two rounds.
_ON_TRIAL = 10  # In a large game, a mesh that may yet be changed is solved on only to so many tolerances.
_CUT_UP = 2  # Passes that need so many times the intervals converge badly, and Newton's method takes over.
_PASSES, _MERGING_PASSES, _ALIGNING_PASSES = 60, 3, 5


class Method(Enum):
    """These are the ways to solve on one mesh, from the quick to the sure."""

    AGGREGATES = "Anderson's method on the aggregates"
    ANDERSON = "Anderson's method"
    KRYLOV = "Newton–Krylov"
    NEWTON = "Newton's method"


def methods_for(engine: Engine) -> dict[Method, Callable[[Engine, Trajectory, float], Trajectory]]:
    """Return the ladder of methods that suits the structure of a game."""
    is_large = engine.d > NEWTON_STATES
    return {
        **({Method.AGGREGATES: ByAggregates()} if is_large and engine.game.code.aggregates else {}),
        Method.ANDERSON: Alternation(DOGGED if is_large else QUICK),
        **({Method.KRYLOV: newton_krylov} if engine.d > SMALL else {}),
        Method.NEWTON: newton,
    }


def first_mesh(engine: Engine) -> np.ndarray:
    knots = engine.game.calendar.knots
    return mesh.cut(knots, np.ceil(FIRST_INTERVALS * (knots[1:] - knots[:-1]) / knots[-1]).astype(np.intp))


class Fitter:
    """This solves on meshes that it adapts.

    It has a ladder of methods, from the quick to the sure, and starts from the one that served last.
    """

    def __init__(self, engine: Engine, is_near: bool = False) -> None:
        """With `is_near` the guesses are good, and the fitter must not wander off as an alternation may."""
        self.engine = engine
        self._methods = methods_for(engine)
        self._latest: tuple[Trajectory, float] | None = None
        self.method = ""
        """This names the method that found the latest solution."""
        if is_near:
            self.keep_near()

    def on(self, engine: Engine) -> "Fitter":
        """Return a fitter for a variant of the engine. What either learns about the methods holds for both."""
        other = copy.copy(self)
        other.engine, other._latest = engine, None
        return other

    @property
    def latest(self) -> Trajectory | None:
        """This is the last solution that it found on any mesh."""
        return self._latest[0] if self._latest else None

    def keep_near(self) -> None:
        """Keep the alternation from wandering off from a good guess. Where Newton's method is at hand, give it up."""
        if self.engine.d <= NEWTON_STATES:
            self._give_up(Method.ANDERSON)
        elif isinstance(alternation := self._methods.get(Method.ANDERSON), Alternation):
            alternation.is_near = True

    def _give_up(self, *methods: Method) -> None:
        for method in methods:
            self._methods.pop(method, None)

    def solve_on_mesh(self, path: Trajectory, tolerance: float) -> Trajectory:
        """Return the solution on this mesh."""
        if self._latest and self._latest[0] is path and self._latest[1] == tolerance:
            return path
        self._latest = self._by_any_method(path, tolerance), tolerance
        return self._latest[0]

    def _by_any_method(self, path: Trajectory, tolerance: float) -> Trajectory:
        is_dear = self.engine.d > NEWTON_STATES and Method.AGGREGATES not in self._methods
        tolerance *= _DEAR_ITERATION if is_dear else ITERATION
        progress.note(intervals=len(path.y))
        fits = fits_newton(self.engine.d, len(path.y))
        methods = [x for x in self._methods if x is not Method.NEWTON or fits]
        if self.engine.smoothing and Method.NEWTON in methods:  # Differences of responses are of no use on a ramp.
            methods = [x for x in methods if x is not Method.KRYLOV]
        *earlier, last = methods or [Method.KRYLOV]
        for method in earlier:
            try:
                found = self._methods[method](self.engine, path, tolerance)
                if last is not Method.NEWTON or len(found.y) <= _CUT_UP * len(path.y):
                    self.method = method.value
                    return found
                self._give_up(*earlier)
                path = found.on(path.edges)
                break
            except Stalled:
                self._give_up(method)
        self.method = last.value
        return self._methods.get(last, newton_krylov)(self.engine, path, tolerance)

    def fit(self, path: Trajectory, tolerance: float) -> Trajectory:
        """Return the solution on a mesh that meets the tolerance."""
        engine, aligned = self.engine, 0
        finest = tolerance * (1 if engine.d <= NEWTON_STATES else _ON_TRIAL)
        enough = tolerance if engine.smoothing else max(finest, ROUGH)
        for attempt in range(_PASSES):
            path = self.solve_on_mesh(path, enough)
            while small_shares.lower_floors(engine, path):
                path = self.solve_on_mesh(self.respond(path), enough)
            estimate = refinement.examine(
                engine, path, tolerance, attempt < _MERGING_PASSES, aligned < 2 * _ALIGNING_PASSES
            )
            aligned += not estimate.is_aligned
            if estimate.is_fine and (estimate.is_aligned or aligned > _ALIGNING_PASSES):
                return path if enough == tolerance else self.solve_on_mesh(path, tolerance)
            if np.array_equal(estimate.edges, path.edges):
                break
            engine.require_room(len(estimate.edges))
            path, enough = (
                path.on(estimate.edges),
                max(min(finest, enough), min(enough, estimate.error * tolerance * 1e-2)),
            )
        raise NotFinite(
            f"The path cannot be resolved near t = {estimate.worst:.6g}. Look for a cost or a rate that is infinite "
            "there and has no integral, and cap it with sp.Min."
        )

    def respond(self, belief: Trajectory) -> Trajectory:
        """Return the best response to some shares, and the shares that it brings about, on a mesh that roughly fits
        them.
        """
        for _ in range(_PASSES):
            # On a fine grid the rates follow differences of the values, which are a tiny part of their spread.
            outcome = self.engine.respond(belief.copy(), Accuracy(ROUGH**2))[0]
            if small_shares.lower_floors(self.engine, outcome):
                continue
            estimate = refinement.examine(self.engine, outcome, 10 * ROUGH, may_merge=False, seeks_kinks=False)
            if estimate.is_fine or np.array_equal(estimate.edges, outcome.edges):
                break
            self.engine.require_room(len(estimate.edges))
            belief = belief.on(estimate.edges)
            belief.U[...] = outcome.on(belief.edges).U
        return outcome


def first_response(fitter: Fitter, belief: Array | None = None) -> Trajectory:
    """Return the values that answer a belief in constant shares, on a mesh that roughly fits the response.

    By default the belief is that the shares stay as they are; or if a pole makes that absurd, that they spread out.
    """
    engine = fitter.engine
    start = Trajectory.constant(
        engine.tools, first_mesh(engine), first_belief(engine.game, engine.theta0) if belief is None else belief
    )
    if engine.d > FEW_STATES:  # Its first iterates count, and the values are often nearer to the last ones than to 0.
        start.U[...] = np.nan_to_num(engine.terminal(start.ends[-1, engine.d :]), posinf=0, neginf=0)[:, None]
    outcome = fitter.respond(start)
    start = start.on(outcome.edges)
    start.U[...], start.ends[:, : engine.d] = outcome.U, outcome.ends[:, : engine.d]
    return start


def first_belief(game: Game, theta0: Array) -> Array:
    return (theta0 + 1 / game.d) / 2 if game.analysis.has_poles else theta0
