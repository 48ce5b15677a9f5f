"""One equilibrium: reaching it roughly, by whatever means it takes, and then to the tolerance."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from mfg2gen.base.algebra import on_one_thread
from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.numerics.failures import Stalled
from mfg2gen.numerics.work import Work
from mfg2gen.solving.equilibrium import poles, refinement, small_shares, smoothing
from mfg2gen.solving.equilibrium.adaptation import MISSED, ROUGH, Fitter
from mfg2gen.solving.equilibrium.smoothing import Narrowed
from mfg2gen.solving.equilibrium.starts import (
    Guess,
    Start,
    WayIn,
    all_ways_in,
    from_guess,
    quick_ways_in,
    rough_tolerance,
)
from mfg2gen.solving.equilibrium.strategy import Strategy
from mfg2gen.solving.equilibrium.verification import smoothing_error, verify, verify_smoothed
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.code import NEWTON_STATES
from mfg2gen.solving.games.engine import Engine, NotFinite, TooLarge
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import Trajectory

RESTARTS = 3
"""A smoothed game is started again so often, with less smoothing, when the equilibrium that was followed is lost."""

NEAR_A_GUESS = 1 / 64
"""This is the smoothing at which a guess is taken up. More would blur what tells it from other equilibria."""

SUSPICIOUS = 1e-5
"""A path whose relative error or exploitability is larger is kept only if no other way gives a better one."""

USELESS = 0.1
"""One whose relative error or exploitability is larger still is no answer."""

SECOND_CHANCE = 3
"""The other ways to an equilibrium may take so many times the work that reached a suspicious one."""

_LOCAL = 10  # The tolerance of an interval, relative to that of the path. The scheme's order at the edges allows it.
_TIGHTENINGS, _TIGHTENING = 4, 30
_MILDEST = 1e-3  # A narrower ramp is no place to start.
_FINEST_LOCAL = 1e-12
_STEPS_BACK = 3
_HALVING = 4


class Solved(NamedTuple):
    """This is an equilibrium as the solver holds it. Its engine has the smoothing that was reached."""

    engine: Engine
    path: Trajectory
    strategy: Strategy
    error: Array
    """These are the largest errors in U, and in θ."""
    exploitability: float
    coarse: Trajectory
    """This is the solution that the path was refined from, with the ramps that it then had."""
    miss: float
    """This is the measure that the tolerance applies to: the worst of the relative errors and the exploitability."""
    shortfall: str | None
    """This is what kept the path from being refined further, if anything did."""
    iteration: str
    """This names the method that solved the equations on the last mesh."""
    start: Start

    @property
    def method(self) -> str:
        return f"{self.iteration}, from {self.start.value}"

    def is_sound(self, tolerance: float) -> bool:
        return self.miss <= max(SUSPICIOUS, MISSED * tolerance)


def engine_for(game: Game, theta0: Array, work: Work | None = None) -> Engine:
    """Return an engine whose floors and smoothing suit the game, or raise a SolveError."""
    engine = Engine(game, theta0, work)
    try:
        engine.floors = small_shares.first_floors(game, engine.theta0)
        return smoothing.prepared(engine)
    except Stalled as failure:
        raise explained(game, failure) from None


def local_tolerance(tolerance: float) -> float:
    """Return the tolerance of an interval on the first mesh that is to meet this one."""
    return max(_LOCAL * tolerance, _FINEST_LOCAL)


def _halved(fitter: Fitter, coarse: Trajectory, tolerance: float) -> tuple[Trajectory, Array]:
    """Solve with every interval halved. Return that path, and the largest change in U and in θ."""
    path = fitter.solve_on_mesh(coarse.on(mesh.cut(coarse.edges, np.full(len(coarse.y), 2))), tolerance)
    return path, np.array(path.gaps(coarse).largest)


def _scale(engine: Engine, path: Trajectory) -> Array:
    """Return the sizes to which errors in U and in θ are relative.

    Among thousands of states every share is small. Halving a mesh gains at least a factor of 4, kinks and all, so this
    scale makes the error of the halved path relative to the largest share.
    """
    shares = 1 if engine.d <= NEWTON_STATES else min(1, _HALVING * path.ends[:, engine.d :].max())
    return np.array([path.value_scale().max() + engine.is_costless, shares])


def _refined(
    fitter: Fitter, coarse: Trajectory, tolerance: float
) -> tuple[Trajectory, Trajectory, Array, Stalled | None]:
    """Refine the mesh until halving it changes the path by less than the tolerance, or until that cannot be done.

    Return the coarse path, the halved one, the change between them, and what stopped the refinement early.
    """
    engine, local, failure = fitter.engine, local_tolerance(tolerance), None
    best: tuple[Trajectory, Trajectory, Array] | None = None
    for _ in range(1 + _TIGHTENINGS):
        try:
            coarse = coarse if engine.smoothing and not best else fitter.fit(coarse, local)
            path, error = _halved(fitter, coarse, min(local, tolerance))
        except Stalled as stop:
            if isinstance(stop, NotFinite) and not best:
                raise
            coarse, failure = fitter.latest or coarse, stop
            break
        scale = _scale(engine, path)
        if best and (error / scale).max() >= (best[2] / scale).max() and engine.smoothing:  # Round-off has taken over.
            break
        best, excess = (coarse, path, error), (error / scale).max() / tolerance
        if excess <= 1:
            break
        local = max(_FINEST_LOCAL, local * float(np.clip(1 / excess / 3, 1 / _TIGHTENING**2, 1 / 3)))
        engine.floors[engine.game.analysis.delicate] /= _TIGHTENING**2 if excess > _TIGHTENING else 1
        coarse = path if not engine.smoothing else coarse
    if best is None:  # All that is known of the error is how far the polynomials miss each other.
        best = coarse, coarse, refinement.examine(engine, coarse, 1, False, False).error * _scale(engine, coarse)
    return *best, failure


def _narrowed(fitter: Fitter, path: Trajectory, tolerance: float) -> Narrowed | None:
    poles.refuse_a_start_on_one(fitter.engine, path)
    return smoothing.narrow(fitter, path, tolerance) if fitter.engine.smoothing else None


def _finished(fitter: Fitter, path: Trajectory, narrowed: Narrowed | None, tolerance: float, start: Start) -> Solved:
    """Refine and verify a path. If round-off spoils that on the narrowest ramps, those before them may serve."""
    found = _verified(fitter, path, narrowed, tolerance, start)
    for _ in range(_STEPS_BACK):
        narrowed = narrowed.before if narrowed else None
        if found.is_sound(tolerance) or not narrowed or not MISSED * narrowed.error < found.miss:
            break
        with suppress(Stalled):
            found = min(found, _verified(fitter, path, narrowed, tolerance, start), key=lambda x: x.miss)
    return found


def _verified(fitter: Fitter, path: Trajectory, narrowed: Narrowed | None, tolerance: float, start: Start) -> Solved:
    if narrowed:  # A mesh that is much more accurate than the smoothing would be wasted.
        fitter, path = narrowed.fitter, narrowed.path
        tolerance = float(np.clip(narrowed.error / _LOCAL, tolerance, ROUGH))
    engine, (coarse, path, error, failure) = fitter.engine, _refined(fitter, path, tolerance)
    scale, unit = _scale(engine, path), smoothing.value_unit(engine, path)
    if narrowed:
        verified = verify_smoothed(engine, narrowed := narrowed._replace(path=path), tolerance)
    else:
        verified = verify(engine, Strategy(engine, path), coarse.edges, tolerance)
    misses = [*error / scale, verified.played.distance(path, unit), verified.exploitability / (unit + scale[0])]
    if narrowed:
        misses, failure = [*misses, narrowed.error], narrowed.failure or failure
        path, error = verified.played, error + smoothing_error(verified, narrowed)
    return Solved(
        engine=engine,
        path=path,
        strategy=verified.strategy,
        error=error,
        exploitability=verified.exploitability,
        coarse=coarse,
        miss=float(np.max(misses)),
        shortfall=str(failure) if failure else None,
        iteration=fitter.method,
        start=start,
    )


def refine(fitter: Fitter, path: Trajectory, tolerance: float) -> Solved:
    """Bring a rough path that a search found as near to the tolerance as it will go, and say how near that is."""
    return _finished(fitter, path, _narrowed(fitter, path, tolerance), tolerance, Start.SEARCH)


def _attempt(engine: Engine, way_in: WayIn, tolerance: float) -> tuple[Solved | Stalled, float]:
    """Return the outcome of one way to an equilibrium, and the least smoothing at which it had a path."""
    fitter, narrowed = Fitter(engine, is_near=way_in.start is Start.GUESS), None
    found: Solved | Stalled
    try:
        path = fitter.fit(way_in.reach(fitter), rough_tolerance(engine))
        narrowed = _narrowed(fitter, path, tolerance)
        found = _finished(fitter, path, narrowed, tolerance, way_in.start)
    except Stalled as failure:
        found = failure
    return found, (narrowed.fitter if narrowed else fitter).engine.smoothing


def _attempts(engine: Engine, guess: Guess | None, tolerance: float) -> Iterator[Solved | Stalled]:
    """Yield the outcome of each way to an equilibrium, from the likeliest on."""

    def has_arrived(found: Solved | Stalled) -> bool:
        """Tell whether the smoothing has ceased to matter, so that another way in would lead to the same place."""
        return bool(engine.smoothing) and isinstance(found, Solved) and found.miss < ROUGH

    widest, mild = engine.smoothing, engine.mild_smoothing
    if guess is not None:
        way_in = WayIn(Start.GUESS, partial(from_guess, guess=guess))
        yield _attempt(engine.smoothed(NEAR_A_GUESS * mild * widest), way_in, tolerance)[0]
    # Wide ramps make the game easy, but they may also make it another, as when they vaccinate a disease away.
    if widest and _MILDEST <= mild < 1 / smoothing.NARROWING**0.5:
        for way_in in quick_ways_in(engine):
            found, reached = _attempt(engine.smoothed(mild), way_in, tolerance)
            yield found
            if has_arrived(found):
                return
            if reached < mild:
                break
    # An equilibrium may cease to be one as the ramps narrow. The next is then sought where that happened.
    for _ in range(1 + RESTARTS):
        for way_in in all_ways_in(engine):
            found, reached = _attempt(engine.smoothed(widest), way_in, tolerance)
            yield found
            if reached < widest or (widest and isinstance(found, Solved)):
                break
        else:
            return
        if has_arrived(found):
            return
        widest = reached / smoothing.NARROWING


@on_one_thread()
def solve(game: Game, theta0: Array, guess: Guess | None, tolerance: float, budget: float = np.inf) -> Solved:
    """Return the first sound equilibrium that is reached; or failing that the best path, if it is of any use.

    `budget` limits the engine's work.
    """
    engine = engine_for(game, theta0, work := Work())
    best, failures, work.limit = None, list[Stalled](), budget
    for found in _attempts(engine, guess, tolerance):
        if isinstance(found, Stalled):
            failures.append(found)
        elif found.is_sound(tolerance):
            best = found
            break
        elif found.miss <= USELESS and (best is None or found.miss < best.miss):
            best, work.limit = found, min(work.limit, (1 + SECOND_CHANCE) * work.done)
        elif best is None:
            failures.append(Stalled(found.shortfall or f"the path that it reached has an error of {found.miss:.1e}"))
    if best is not None:
        work.limit = np.inf
        return best
    # Trouble that names a formula is the most use.
    raise explained(game, next((x for x in failures if isinstance(x, NotFinite)), failures[-1]))


def explained(game: Game, failure: Stalled) -> SolveError:
    """Return the error for the user, with the advice that suits this game and this failure."""
    if isinstance(failure, NotFinite):
        return SolveError(f"With {game.describe()}: {failure}")
    if isinstance(failure, TooLarge):  # Even a rough path was, so the tolerance has no part in it.
        advice = "Try a shorter horizon, or fewer states"
    else:
        advice = "Try a shorter horizon or a weaker coupling, and pass that path as `guess` on the way back"
    if game.analysis.has_thresholds:
        advice += "; or write each threshold in θ as a logistic curve"
    return SolveError(f"No equilibrium was found with {game.describe()}: {failure}. {advice}.")
