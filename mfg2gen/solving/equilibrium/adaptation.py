"""Solving on a mesh, and fitting the mesh to the solution, in turn."""

import copy
from collections.abc import Callable

import numpy as np

from mfg2gen.numerics.failures import Stalled
from mfg2gen.solving.equilibrium import refinement, small_shares
from mfg2gen.solving.equilibrium.alternation import alternate, newton_krylov, respond
from mfg2gen.solving.equilibrium.newton import newton
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine, NotFinite, fits_newton
from mfg2gen.solving.games.mesh import Trajectory

ROUGH = 1e-3
"""This is the tolerance of a guess, and of the paths on the way to the one that is wanted."""

MISSED = 100
"""A path whose error is larger than so many tolerances says so."""

FIRST_INTERVALS = 4
SMALL = 32
"""Up to so many states, Newton's method on the whole path is quicker than that on the passes."""

_ITERATION = 0.03  # The tolerance of an iteration, relative to that of the mesh.
_CUT_UP = 2  # Passes that need so many times the intervals converge badly, and Newton's method takes over.
_PASSES, _MERGING_PASSES, _ALIGNING_PASSES = 60, 3, 5

Method = Callable[[Engine, Trajectory, float], Trajectory]
_NAMES: dict[Method, str] = {alternate: "Anderson's method", newton_krylov: "Newton–Krylov", newton: "Newton's method"}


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
        self._methods: list[Method] = [alternate, newton_krylov, newton] if engine.d > SMALL else [alternate, newton]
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
        """Give up the alternation, which may wander off from a good guess."""
        self._give_up(alternate)

    def _give_up(self, *methods: Method) -> None:
        self._methods[:] = [method for method in self._methods if method not in methods]

    def solve_on_mesh(self, path: Trajectory, tolerance: float) -> Trajectory:
        """Return the solution on this mesh."""
        if self._latest and self._latest[0] is path and self._latest[1] == tolerance:
            return path
        self._latest = self._by_any_method(path, tolerance), tolerance
        return self._latest[0]

    def _by_any_method(self, path: Trajectory, tolerance: float) -> Trajectory:
        methods = [x for x in self._methods if x is not newton or fits_newton(self.engine.d, len(path.y))]
        if self.engine.smoothing and newton in methods:  # Differences of responses are of no use on a ramp.
            methods = [x for x in methods if x is not newton_krylov]
        *earlier, last = methods or [newton_krylov]
        for method in earlier:
            try:
                found = method(self.engine, path, _ITERATION * tolerance)
                if last is not newton or len(found.y) <= _CUT_UP * len(path.y):
                    self.method = _NAMES[method]
                    return found
                self._give_up(alternate, newton_krylov)
                path = found.on(path.edges)
                break
            except Stalled:
                self._give_up(method)
        self.method = _NAMES[last]
        return last(self.engine, path, _ITERATION * tolerance)

    def fit(self, path: Trajectory, tolerance: float) -> Trajectory:
        """Return the solution on a mesh that meets the tolerance."""
        engine, aligned = self.engine, 0
        enough = tolerance if engine.smoothing else max(tolerance, ROUGH)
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
            path, enough = path.on(estimate.edges), max(tolerance, min(enough, estimate.error * tolerance * 1e-2))
        raise NotFinite(
            f"The path cannot be resolved near t = {estimate.worst:.6g}. Look for a cost or a rate that is infinite "
            "there and has no integral, and cap it with sp.Min."
        )

    def respond(self, belief: Trajectory) -> Trajectory:
        """Return the best response to some shares, and the shares that it brings about, on a mesh that roughly fits
        them.
        """
        for _ in range(_PASSES):
            outcome = respond(self.engine, belief, ROUGH**2)[1]
            if small_shares.lower_floors(self.engine, outcome):
                continue
            estimate = refinement.examine(self.engine, outcome, 10 * ROUGH, may_merge=False, seeks_kinks=False)
            if estimate.is_fine or np.array_equal(estimate.edges, outcome.edges):
                break
            self.engine.require_room(len(estimate.edges))
            belief = belief.on(estimate.edges)
        return outcome


def first_response(fitter: Fitter) -> Trajectory:
    """Start from the belief that the shares stay as they are; or if a pole makes that absurd, that they spread out."""
    engine = fitter.engine
    belief = (engine.theta0 + 1 / engine.d) / 2 if engine.game.analysis.has_poles else engine.theta0
    start = Trajectory.constant(engine.tools, first_mesh(engine), belief)
    return engine.integrate(start.on(fitter.respond(start).edges), False, ROUGH**2)
